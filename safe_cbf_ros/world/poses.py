"""Where the robot was, so that a measurement can be placed at its own time."""

import math
from bisect import bisect_left

import numpy as np

KEPT = 3.0  # Seconds: beyond the oldest measurement that is taken.
_BASELINE = 0.08  # Seconds over which a speed is taken, so that noise does not make it.
_SLACK = 0.1  # Seconds before the first pose, in which the robot is taken to have been there.


class PoseHistory:
    """Poses are x, y and yaw. The yaw is unwrapped."""

    def __init__(self) -> None:
        self.noise = np.zeros(2)  # Of a position, and of a heading.
        self._times: list[float] = []
        self._poses: list[np.ndarray] = []

    @property
    def newest(self) -> float:
        return self._times[-1] if self._times else -math.inf

    def add(self, t: float, pose: np.ndarray) -> None:
        if t <= self.newest:
            return
        if self._poses:
            last = self._poses[-1][2]
            pose[2] = last + math.remainder(pose[2] - last, math.tau)
        self._times.append(t)
        self._poses.append(pose)
        if t - self._times[0] > 2.0 * KEPT:
            first = max(bisect_left(self._times, t - KEPT) - 1, 0)
            del self._times[:first], self._poses[:first]

    def clear(self) -> None:
        self._times, self._poses = [], []

    def at(self, t: float) -> np.ndarray | None:
        """Interpolated, or continued from the newest. None if the history does not reach back."""
        times, poses = self._times, self._poses
        if not times or t < times[0] - _SLACK:
            return None
        if len(times) == 1 or t <= times[0]:
            return poses[0]
        after = min(bisect_left(times, t), len(times) - 1)
        before = (
            after - 1 if t <= times[-1] else max(bisect_left(times, times[-1] - _BASELINE) - 1, 0)
        )
        share = (t - times[before]) / (times[after] - times[before])
        return poses[before] + share * (poses[after] - poses[before])
