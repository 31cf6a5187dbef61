"""What goes to stderr: progress, warnings, and the one message of a refusal."""

import re
import sys
import time
from collections.abc import Iterable

_CONTROL_CHARACTERS = re.compile("[\x00-\x09\x0b-\x1f\x7f-\x9f]")


def complain(message: str) -> None:
    """Print why the command stops."""
    _say(f"safe-cbf: error: {message}")


def warn(warnings: Iterable[str]) -> None:
    """Print warnings. Call it once nothing can be refused any more."""
    for text in dict.fromkeys(warnings):
        _say(f"warning: {text}")


class Progress:
    """Prints a line every few seconds, and so none for quick work. Start it on checked input."""

    def __init__(self, interval: float = 3.0) -> None:
        self._interval = interval
        self._due = time.monotonic() + interval

    def __call__(self, text: str) -> None:
        if time.monotonic() >= self._due:
            _say(text)
            self._due = time.monotonic() + self._interval


def _say(text: str) -> None:
    print(_CONTROL_CHARACTERS.sub("?", text), file=sys.stderr, flush=True)
