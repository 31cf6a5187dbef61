"""Keeps the footprint clear of one source's obstacles, and its centre in space that was seen.

world/clearance.py has the equation. See "What is certified" in docs/surroundings.md.
"""

import math

import numpy as np

from ...world.clearance import FAR, RELEVANT, SECTORS, clearances
from ...world.footprint import guarded_of
from ...world.source import Source
from ...world.surroundings import Surroundings
from ..stopping.path_barrier import MeanPath, PathBarrier

AT_REST = 0.02  # m/s of any point of the robot: about what wheel odometry resolves.
_UNFINISHED = 1.25  # Times a path's duration, if it ends a little faster than that.
_WAY_OUT = 5.0  # Metres within which the way out of an obstacle is looked for.


class ObstacleBarrier(PathBarrier):
    """A part for each sector around the robot, and for a sensor one more for unseen space."""

    def __init__(self, source: Source, world: Surroundings, pole: float) -> None:
        self.name, self.pole, self.source, self.world = source.name, pole, source, world
        self._footprint = guarded_of(source.settings)
        self._minds_unseen = source in world.sensors and source.settings.unseen == "blocked"
        self.parts = [f"{self.name}/{part}" for part in SECTORS + ("unseen",) * self._minds_unseen]
        self._columns = [0, *(1 + state for state in world.pose_states)]
        self._lead = self._sigmas = 0.0
        self._way_out: np.ndarray | None = None

    def prepare(self, t: float, x: np.ndarray) -> None:
        self.world.note_state(t, x)
        self.source.prepare(t)
        self._lead, self._way_out = self.source.lead(t), self._nearest_border(x)

    def along(self, path: MeanPath, sigmas: float) -> np.ndarray:
        self._sigmas = sigmas
        knots = np.empty((len(path.time), 7))
        knots[:, :3], knots[:, 3:6] = self.world.pose_of(path.x), self.world.pose_of(path.rate)
        knots[:, 6] = path.time
        result = np.zeros((len(knots), len(self.parts), 1 + path.x.shape[1]))
        if not np.abs(knots).max() < 1e12:  # The rollout diverged.
            result[:, :, 0] = -FAR
            return result
        used = len(self._columns)
        sectors = self._sectors(knots, self._way_out)
        result[:, : len(SECTORS), self._columns] = sectors[:, :, :used]
        if self._minds_unseen:
            result[:, -1, self._columns[:3]] = self.world.coverage.depth(knots[:, :2])
        return result

    def value(self, x: np.ndarray) -> float:
        knot = np.zeros((1, 7))
        knot[0, :3] = self.world.pose_of(x)
        h = float(self._sectors(knot, self._nearest_border(x))[0, :, 0].min())
        seen = self.world.coverage.depth(knot[:, :2])[0, 0] if self._minds_unseen else 0.0
        return h if seen >= 0.0 else min(h, float(seen))

    def _sectors(self, knots: np.ndarray, way_out: np.ndarray | None) -> np.ndarray:
        footprint, offsets = self._footprint, knots[:, :2] - knots[0, :2]
        if way_out is not None:
            result = np.zeros((len(knots), len(SECTORS), 4))
            result[:, :, 0] = FAR
            result[:, 0, 0] = knots[:, :2] @ way_out[:2] - way_out[2] - footprint.radius
            result[:, 0, 1:3] = way_out[:2]
            return result
        extent = math.sqrt((offsets * offsets).sum(axis=1).max())
        table = self.source.near(knots[0, :2], extent + footprint.radius + RELEVANT)
        stop = self._stopping_time(knots) if self._may_move else 0.0
        return clearances(table, *footprint, knots, extent, self._lead, stop, self._sigmas)

    @property
    def _may_move(self) -> bool:
        settings = self.source.settings
        return settings.obstacle_speed > 0.0 or settings.type == "tracks"

    def _stopping_time(self, knots: np.ndarray) -> float:
        """When the robot is last faster than AT_REST. A disc that turns on the spot is at rest."""
        speeds = np.hypot(knots[:, 3], knots[:, 4]) + self._footprint.reach * np.abs(knots[:, 5])
        moving, times = np.flatnonzero(speeds > AT_REST), knots[:, 6]
        if not len(moving):
            return 0.0
        if (k := moving[-1]) == len(knots) - 1:
            return float(_UNFINISHED * times[-1])
        share = (speeds[k] - AT_REST) / (speeds[k] - speeds[k + 1])
        return float(times[k] + share * (times[k + 1] - times[k]))

    def _nearest_border(self, x: np.ndarray) -> np.ndarray | None:
        """For a centre inside an obstacle: the direction out, and the border's offset along it."""
        position = self.world.pose_of(x)[:2]
        if not self.source.encloses(position):
            return None
        offsets = self.source.near(position, _WAY_OUT)[:, :2] - position
        if not len(offsets):
            return np.array([0.0, 0.0, _WAY_OUT])
        offset = offsets[np.argmin((offsets * offsets).sum(axis=1))]
        direction = offset / max(math.hypot(*offset), 1e-12)
        return np.array([*direction, direction @ (position + offset)])
