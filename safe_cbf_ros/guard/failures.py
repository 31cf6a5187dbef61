"""The guard's edge: what fails inside it is counted and logged, and the robot gets a command."""

import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager

_log = logging.getLogger(__name__)


class Failures:
    """`warn(activity, text)` hears of each. By default, the first of each activity is logged."""

    def __init__(self) -> None:
        self.count = 0
        self.last = ""
        self.warn: Callable[[str, str], None] = self._log_first
        self._logged: set[str] = set()

    def note(self, activity: str, text: str) -> None:
        self.count, self.last = self.count + 1, text
        self.warn(activity, text)

    @contextmanager
    def contained(self, activity: str) -> Iterator[None]:
        """Note whatever the block raises, and go on after it."""
        try:
            yield
        except Exception as error:
            self.note(activity, f"{activity} failed: {type(error).__name__}: {error}")

    def _log_first(self, activity: str, text: str) -> None:
        if activity not in self._logged:
            self._logged.add(activity)
            _log.warning(text)
