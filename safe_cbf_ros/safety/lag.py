"""An actuator that no sensor reads, and that follows its command u with a first-order lag.

    da/dt = (u - a) / lag,    w = u + (a - u) exp(-period / lag)

The model is of the plant under a. So the filter chooses w, the value of a one period on, among
those that the control limits reach, and sends the u that leads there. See docs/response.md.
"""

import numpy as np

from ..config.system import SystemConfig


def kept_per_period(system: SystemConfig) -> np.ndarray:
    """exp(-period / lag) for each control: zero without a lag."""
    lags = np.array(system.control_lag or [0.0] * len(system.controls))
    return np.exp(-system.period / np.maximum(lags, 1e-300))


class ActuatorLag:
    """Follows a from the commands that were sent. Before the first one it is `idle`."""

    def __init__(self, system: SystemConfig, idle: np.ndarray) -> None:
        self._period, self._kept = system.period, kept_per_period(system)
        self._time, self._acting, self._command = -np.inf, idle, idle

    def outcome(self, t: float, u: np.ndarray) -> np.ndarray:
        """w, if u is sent at t."""
        return u + (self._acting_at(t) - u) * self._kept

    def command(self, t: float, w: np.ndarray) -> np.ndarray:
        """The u to send at t for w."""
        return (w - self._kept * self._acting_at(t)) / (1.0 - self._kept)

    def note(self, t: float, u: np.ndarray) -> None:
        self._time, self._acting, self._command = t, self._acting_at(t), u.copy()

    def _acting_at(self, t: float) -> np.ndarray:
        kept = self._kept ** (max(t - self._time, 0.0) / self._period)
        return self._command + (self._acting - self._command) * kept
