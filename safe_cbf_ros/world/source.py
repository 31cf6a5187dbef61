"""What every source of obstacles is to a barrier, and when it counts as silent."""

import math
from abc import ABC, abstractmethod
from collections import deque
from typing import Any

import numpy as np

from ..config import BarrierConfig
from ..errors import InputError
from .clearance import COLUMNS
from .frames import Frames

OLDEST = 1.5  # Seconds. An older measurement is not placed.
# Seconds of approach that are always set aside for what stands still. Any motion that ends within
# them is then free, so a robot that has stopped at a wall can leave it.
STANDING_WAIT = 0.4

_MISSED = 3.0  # Usual spacings of silence: one lost message and some jitter stay below.
_SHORTEST_TIMEOUT, _LONGEST_TIMEOUT = 0.5, 2.0
_SPACINGS = 9


class Feed:
    """When a topic's last good message came, and why later ones were refused."""

    def __init__(self, name: str, timeout: float | None) -> None:
        self.name, self._timeout = name, timeout
        self.rejected = 0
        self.forget()

    def forget(self) -> None:
        self.received = self.time = -math.inf
        self.fault = ""
        self.spacing = self.usual_age = 0.0
        self._recent: deque[tuple[float, float]] = deque(maxlen=_SPACINGS)

    @property
    def timeout(self) -> float:
        usual = _MISSED * self.spacing if self.spacing else 2.0 * _SHORTEST_TIMEOUT
        return self._timeout or min(max(usual, _SHORTEST_TIMEOUT), _LONGEST_TIMEOUT)

    def note(self, received: float, time: float) -> None:
        """A good message, which was true at `time`."""
        if time > self.time > -math.inf:
            self._recent.append((time - self.time, received - self.time))
            middle = (len(self._recent) - 1) // 2
            self.spacing, self.usual_age = (sorted(column)[middle] for column in zip(*self._recent))
        if time > self.time:  # A driver that repeats its last message has seen nothing since.
            self.received, self.time, self.fault = received, time, ""

    def reject(self, reason: str) -> None:
        self.rejected += 1
        self.fault = reason

    def check(self, t: float) -> None:
        """Raise InputError unless the last good message can still be used."""
        if t - self.received < self.timeout:
            return
        if self.fault:
            raise InputError(f"{self.name} is unreadable: {self.fault}")
        if self.received == -math.inf:
            raise InputError(f"nothing from {self.name} yet")
        raise InputError(f"{self.name} is silent: nothing new for {self.timeout:.2g} s")


class Source(ABC):
    """Obstacles in the frame of the states, as a table of world/clearance.py."""

    def __init__(self, name: str, settings: BarrierConfig, frames: Frames) -> None:
        self.name, self.settings, self._frames = name, settings, frames
        self.feed = Feed(name, settings.timeout)
        self._table = np.zeros((0, COLUMNS))

    def on_message(self, received: float, time: float, message: Any) -> None:
        """Take a message that is stamped at `time`, or note why it cannot be used."""
        try:
            self._take(received, time - self.settings.latency, message)
        except InputError as error:
            self.feed.reject(str(error))
        except (AttributeError, TypeError, ValueError, OverflowError) as error:
            self.feed.reject(f"the message is not of the expected kind ({error})")

    def prepare(self, t: float) -> None:
        """Begin a decision. Raises InputError if the source cannot be relied on."""
        self.feed.check(t)

    def near(self, position: np.ndarray, reach: float) -> np.ndarray:
        """At least the obstacles within `reach`."""
        return self._table

    def lead(self, t: float) -> float:
        """Seconds for which the obstacles may have moved by `t`."""
        return max(t - self.feed.time, 0.0) if len(self._table) else 0.0

    def forget(self) -> None:
        """Drop whatever rests on earlier times and poses."""
        self._table = self._table[:0]
        self.feed.forget()

    @abstractmethod
    def _take(self, received: float, time: float, message: Any) -> None:
        """Raises InputError."""
