"""The fallback command, and the ramp that leads to it."""

import math

import numpy as np

from ..config import Config


class Fallback:
    """Moves in a straight line from the last command to the fallback."""

    def __init__(self, config: Config) -> None:
        system, operation = config.system, config.operation
        wanted = operation.fallback or (0.0,) * len(system.controls)
        self._low, self._high = np.array(system.control_min), np.array(system.control_max)
        self._duration = operation.fallback_ramp
        self._start: tuple[float, np.ndarray] | None = None
        self.target = np.clip(wanted, self._low, self._high)

    def command(self, t: float, last: np.ndarray) -> np.ndarray:
        """Return the command at `t`. The first call after `reset` starts the ramp from `last`."""
        if self._start is None:
            self._start = (t, np.clip(last, self._low, self._high))
        since, origin = self._start
        if not 0 <= t - since < self._duration:
            return self.target.copy()
        moved = origin + (t - since) / self._duration * (self.target - origin)
        return np.clip(moved, self._low, self._high)

    def skip_ramp(self) -> None:
        """Give the fallback itself, until the next `reset`."""
        self._start = (-math.inf, self.target)

    def reset(self) -> None:
        """End the ramp: another command has gone out."""
        self._start = None
