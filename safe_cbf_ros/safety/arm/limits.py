"""The URDF's limits on each joint's position and speed."""

import math

import numpy as np

from ...compiled import compiled
from ...plant.arm.system import Arm
from ..stopping.path_barrier import MeanPath, PathBarrier


class UrdfLimits(PathBarrier):
    """h = half the range - |state - its middle|: one part for both of a state's limits."""

    def __init__(
        self, name: str, arm: Arm, states: tuple[str, ...], margin: float, pole: float
    ) -> None:
        self.name, self.pole = name, pole
        lower, upper, speed = arm.limits()
        low, high = np.r_[lower + margin, -speed], np.r_[upper - margin, speed]
        self._states = limited = np.flatnonzero(np.isfinite(high - low))
        self._middle, self._half = 0.5 * (high[limited] + low[limited]), 0.5 * (high - low)[limited]
        self.parts = [f"{name}/{states[i]}" for i in limited]

    def prepare(self, t: float, x: np.ndarray) -> None:
        """Nothing changes."""

    def along(self, path: MeanPath, sigmas: float) -> np.ndarray:
        return _room_along(self._states, self._middle, self._half, path.x, path.rate, path.time)

    def value(self, x: np.ndarray) -> float:
        return float((self._half - np.abs(x[self._states] - self._middle)).min())


@compiled
def _room_along(
    states: np.ndarray,
    middle: np.ndarray,
    half: np.ndarray,
    X: np.ndarray,
    rates: np.ndarray,
    times: np.ndarray,
) -> np.ndarray:
    table = np.zeros((len(X), states.size, 1 + X.shape[1]))
    for knot in range(len(X)):
        before = max(knot - 1, 0)
        for part, i in enumerate(states):
            start, offset = X[before, i] - middle[part], X[knot, i] - middle[part]
            slope = (times[knot] - times[before]) * rates[before, i]
            bend = offset - start - slope
            if slope * (slope + 2.0 * bend) < 0.0:  # It turns round within the step.
                apex = start - 0.25 * slope**2 / bend
                offset = apex if abs(apex) > max(abs(start), abs(offset)) else offset
            table[knot, part, 0] = half[part] - abs(offset)
            table[knot, part, 1 + i] = math.copysign(1.0, -offset)
    return table
