"""The URDF's limits on each joint's position and speed."""

import numpy as np

from ...config.arm.system import Arm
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
        offset = path.x[:, self._states] - self._middle
        start, end = offset[:-1], offset[1:]
        slope = np.diff(path.time)[:, None] * path.rate[:-1, self._states]
        bend = end - start - slope
        turns = slope * (slope + 2.0 * bend) < 0.0
        apex = np.where(turns, start - 0.25 * slope**2 / np.where(turns, bend, 1.0), end)
        offset[1:] = np.where(np.abs(apex) > np.maximum(np.abs(start), np.abs(end)), apex, end)
        table = np.zeros((*offset.shape, 1 + path.x.shape[1]))
        table[:, :, 0] = self._half - np.abs(offset)
        table[:, np.arange(len(self.parts)), 1 + self._states] = np.copysign(1.0, -offset)
        return table

    def value(self, x: np.ndarray) -> float:
        return float((self._half - np.abs(x[self._states] - self._middle)).min())
