"""Joints' velocities as the differences of their positions."""

from __future__ import annotations

from collections import deque
from typing import TYPE_CHECKING

import numpy as np

from ..plant.symbolic.plant import difference

if TYPE_CHECKING:
    from ..config import Config

_BASELINE = 0.02  # Seconds. Over less, one count of a coarse encoder is a high speed.
_LONGEST_GAP = 1.0  # Seconds.


class Differences:
    """For one stream of a configuration's states."""

    def __init__(self, config: Config) -> None:
        joints = config.arm.joints if config.arm else ()
        self._endless = np.array([joint.kind == "continuous" for joint in joints])
        self._in_steps = config.served and config.system.command_interface == "position"
        self._history: deque[tuple[np.ndarray, np.ndarray]] = deque(maxlen=200)

    def evened(self, t: float, x: np.ndarray) -> np.ndarray:
        """The state, with mean velocities if it is a position servo's.

        A quick servo moves in a spurt after each target, so the velocity that it reports at one
        instant of each period says little of its travel.
        """
        if not self._in_steps:
            return x
        q = x[: len(self._endless)].copy()
        return x if (speeds := self.speeds(np.full(len(q), t), q)) is None else np.r_[q, speeds]

    def speeds(self, times: np.ndarray, q: np.ndarray) -> np.ndarray | None:
        """None without an earlier position. Each joint has its own time."""
        history = self._history
        if history and not np.abs(times - history[-1][0]).max() <= _LONGEST_GAP:
            history.clear()
        if not history or (times > history[-1][0]).all():
            history.append((times, q))
        while len(history) > 2 and (times - history[1][0]).min() >= _BASELINE - 1e-6:
            history.popleft()
        then, before = history[0]
        return self.change(before, q) / (times - then) if (times > then).all() else None

    def change(self, before: np.ndarray, q: np.ndarray) -> np.ndarray:
        return difference(q, before, self._endless)
