"""The URDF's limits on each joint's position and speed."""

import numpy as np

from ...plant.arm.system import Arm
from .barrier import GRADIENT, Barrier, H, Points, point_at


class UrdfLimits(Barrier):
    """h = half the range - |state - its middle|: one part for both of a state's limits."""

    def __init__(
        self, name: str, arm: Arm, states: tuple[str, ...], margin: float, pole: float
    ) -> None:
        lower, upper, speed = arm.limits()
        low, high = np.r_[lower + margin, -speed], np.r_[upper - margin, speed]
        self._name, self._states = name, (limited := np.flatnonzero(np.isfinite(high - low)))
        self._middle, self._half = 0.5 * (high[limited] + low[limited]), 0.5 * (high - low)[limited]
        self.parts, self.poles = [f"{name}/{states[i]}" for i in limited], [pole] * len(limited)
        self._slopes = np.eye(GRADIENT + len(states))[GRADIENT + limited]

    def at(self, points: Points) -> np.ndarray:
        offsets = points.x.take(self._states, axis=1) - self._middle
        rows = np.copysign(1.0, -offsets)[:, :, None] * self._slopes
        rows[:, :, H] = self._half - np.abs(offsets)
        return rows

    def floors(self, points: Points, rows: np.ndarray) -> np.ndarray:
        low, high = (end.take(self._states, axis=1) for end in (points.low, points.high))
        return self._half - np.maximum(high - self._middle, self._middle - low)

    def values(self, x: np.ndarray) -> dict[str, float]:
        return {self._name: float(self.at(point_at(x))[0, :, H].min())}
