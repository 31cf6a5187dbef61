"""The newest value of one input, and whether it can still be used."""

import math

import numpy as np
from numpy.typing import ArrayLike

TIME_TOLERANCE = 1e-6  # above the rounding of seconds since 1970


class Input:
    """A vector that goes stale. `name` is how reasons speak of it."""

    def __init__(self, name: str, size: int, timeout: float) -> None:
        self.name = name
        self.timeout = timeout
        self.value = np.zeros(size)
        self.time = -math.inf
        self.rejected = 0
        self._fault = f"no {name} yet"

    def accept(self, time: float, value: ArrayLike) -> bool:
        """Keep a copy of a value that was true at `time`, or reject it and return False."""
        if (vector := self.read(time, value)) is not None:
            self.keep(time, vector)
        return vector is not None

    def read(self, time: float, value: ArrayLike) -> np.ndarray | None:
        """Return a copy of a value that could be kept, or reject it."""
        try:
            vector = np.array(value, dtype=float, ndmin=1)
        except (TypeError, ValueError, OverflowError):
            self.reject("it holds something other than numbers")
            return None
        if vector.shape != self.value.shape:
            self.reject(f"expected {self.value.size} value(s), found {vector.size}")
        elif not (all(map(math.isfinite, vector.tolist())) and math.isfinite(time)):
            self.reject("it holds a value that is not finite")
        else:
            return vector
        return None

    def keep(self, time: float, vector: np.ndarray) -> None:
        self.value, self.time, self._fault = vector, time, ""

    def reject(self, reason: str) -> None:
        """Stop using the last good value too: its sender has since tried to replace it."""
        self.rejected += 1
        self._fault = f"invalid {self.name}: {reason}"

    def expire(self) -> None:
        """Note a value that was stale when it came. It is not kept, so no ramp starts from it."""
        self._fault = f"stale {self.name}: older than {self.timeout:g} s on arrival"

    def forget(self, reason: str) -> None:
        """Count nothing as fresh until the next value."""
        self.time, self._fault = -math.inf, f"no {self.name} since {reason}"

    def problem(self, now: float) -> str:
        """Return why the value cannot be used, or an empty string."""
        if not self._fault and now >= self.time + self.timeout - TIME_TOLERANCE:
            return f"stale {self.name}: older than {self.timeout:g} s"
        return self._fault

    def stale_at(self, now: float) -> float:
        """Return when the value goes stale; never, if it is unusable already."""
        return math.inf if self.problem(now) else self.time + self.timeout
