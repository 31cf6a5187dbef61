"""Discs with velocities, from a tracker."""

from typing import Any

import numpy as np

from ..config import BarrierConfig
from ..errors import InputError
from .clearance import PAD, SPEED, STD, VX, VY, WAIT, obstacles_at
from .frames import Frames, frame_of, moved, planar
from .poses import PoseHistory
from .source import OLDEST, STANDING_WAIT, Source

MAX_TRACKS = 1000
_STANDING = 0.05  # m/s: about what a tracker reports of something at rest.


class Tracks(Source):
    """Takes the fields of `TrackedObstacles`. Each message replaces the last."""

    def __init__(
        self, name: str, settings: BarrierConfig, frames: Frames, poses: PoseHistory
    ) -> None:
        super().__init__(name, settings, frames)
        self._poses = poses

    def _take(self, received: float, time: float, message: Any) -> None:
        fields = [message.x, message.y, message.vx, message.vy, message.radius]
        if len({len(field) for field in fields}) > 1:
            raise InputError("x, y, vx, vy and radius differ in length")
        if len(message.x) > MAX_TRACKS:
            raise InputError(f"{len(message.x):,} obstacles, and the limit is {MAX_TRACKS:,}")
        rows = np.array(fields, dtype=float).T
        if not (np.abs(rows) < 1e9).all() or (rows[:, 4] < 0.0).any():
            raise InputError("a value is not finite, or a radius is negative")
        if received - time > OLDEST:
            raise InputError(f"older than {OLDEST:g} s on arrival")
        if time < self.feed.time:
            return
        transform = self._placement(frame_of(message), time)
        table = obstacles_at(moved(transform, rows[:, :2]))
        table[:, PAD], table[:, STD] = rows[:, 4], self.settings.noise or 0.0
        velocities = rows[:, 2:4] @ transform[:2, :2].T
        turning = self._may_turn(table, np.hypot(*velocities.T) <= _STANDING)
        table[:, [VX, VY]] = velocities
        self._table = np.vstack([table, turning])
        self.feed.note(received, time)

    def _placement(self, frame: str, time: float) -> np.ndarray:
        frames = self._frames
        if not frames.is_on_robot(frame):
            return frames.to_fixed(frame) if frames.fixed else np.eye(4)
        if (pose := self._poses.at(time)) is None:
            raise InputError("it came before the states")
        return planar(*pose) @ frames.to_base(frame)

    def _may_turn(self, table: np.ndarray, standing: np.ndarray) -> np.ndarray:
        """The same discs, free to go any way at `obstacle_speed`."""
        rows = table.copy()
        rows[:, SPEED], rows[:, WAIT] = self.settings.obstacle_speed, STANDING_WAIT * standing
        return rows if self.settings.obstacle_speed else rows[:0]
