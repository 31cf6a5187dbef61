"""What every log is to the learner and to a replay: states and commands in order of arrival."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterator
from pathlib import Path
from typing import Literal, NamedTuple

import numpy as np


class Entry(NamedTuple):
    """A state or a command. `value` is None, with a `problem`, if its message was invalid."""

    kind: Literal["state", "control"]
    received: float
    time: float  # on the clock that the learner aligns both streams by
    value: np.ndarray | None
    age: float = 0.0
    problem: str = ""


class Log(ABC):
    """A log that can be streamed any number of times. Use it in a `with` block."""

    path: Path
    source: str  # the topics or columns that are read
    warnings: list[str]  # complete after the first full reading
    command_kind: str | None = None  # the kind of message that the robot got, if a bag shows it

    @abstractmethod
    def entries(self) -> Iterator[Entry]:
        """Yield the log from its start. Raises InputError if either stream stays empty."""

    def count(self) -> int:
        """Read the whole log once, so that a fault in it shows before any long work."""
        return sum(1 for _ in self.entries())

    def records(self) -> Iterator[tuple[str, float, np.ndarray]]:
        """Yield the valid entries as `fit_model` takes them."""
        return ((e.kind, e.time, e.value) for e in self.entries() if e.value is not None)

    def close(self) -> None:  # noqa: B027
        """Release what reading needed."""

    def __enter__(self) -> Log:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()
