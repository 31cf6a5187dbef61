"""Keeps the footprint clear of one source's obstacles, and its centre in space that was seen.

world/clearance.py has the equation. See "What is certified" in docs/surroundings.md.
"""

import math

import numpy as np
from scipy.linalg import block_diag

from ...world.clearance import FAR, RELEVANT, SECTORS, clearances
from ...world.footprint import guarded_of
from ...world.regions import Region
from ...world.source import Source
from ...world.surroundings import Surroundings
from ..stopping.path_barrier import MeanPath, PathBarrier

AT_REST = 0.02  # m/s of any point of the robot: about what wheel odometry resolves.
_UNFINISHED = 1.25  # Times a path's duration, if it ends a little faster than that.
_WAY_OUT = 5.0  # Metres within which the way out of an obstacle is looked for.


class ObstacleBarrier(PathBarrier):
    """A part for each sector around the robot, and for a sensor one more for unseen space."""

    def __init__(self, source: Source, world: Surroundings, pole: float, states: int) -> None:
        self.name, self.pole, self.source, self.world = source.name, pole, source, world
        self._footprint = guarded_of(source.settings)
        self._minds_unseen = source in world.sensors and source.settings.unseen == "blocked"
        self.parts = [f"{self.name}/{part}" for part in SECTORS + ("unseen",) * self._minds_unseen]
        # As matrices, since on so few numbers one product is quicker than any indexing.
        to_pose = world.pose_of(np.eye(states))
        self._to_knots = block_diag(to_pose, to_pose, 1.0)
        self._to_states = block_diag(1.0, to_pose.T)
        self._state: np.ndarray | None = None
        self._at_state: np.ndarray | None = None  # Each part's h there, once a path has shown it.
        self._lead = self._sigmas = 0.0
        self._way_out: np.ndarray | None = None

    def prepare(self, t: float, x: np.ndarray) -> None:
        self.world.note_state(t, x)
        self.source.prepare(t)
        self._lead, self._way_out = self.source.lead(t), self._nearest_border(x)
        self._state, self._at_state = x, None

    def along(self, path: MeanPath, sigmas: float) -> np.ndarray:
        self._sigmas = sigmas
        rows = self._rows(
            np.concatenate((path.x, path.rate, path.time[:, None]), 1) @ self._to_knots,
            self._way_out,
        )
        if path.time[0] == 0.0:
            self._at_state = rows[0, :, 0]
        return rows @ self._to_states

    def value(self, x: np.ndarray) -> float:
        if (h := self._at_state) is None or x is not self._state:
            knot = (x @ self._to_knots[: len(x)])[None]
            h = self._rows(knot, self._nearest_border(x))[0, :, 0]
        # How deep the robot is in seen space says nothing of obstacles, unless it has left it.
        sectors, unseen = h[: len(SECTORS)].tolist(), h[len(SECTORS) :].tolist()
        return min(sectors + [depth for depth in unseen if depth < 0.0])

    def _rows(self, knots: np.ndarray, way_out: np.ndarray | None) -> np.ndarray:
        """h and its gradient in the pose, (T, k, 4), from rows of pose, rate and time."""
        footprint, positions = self._footprint, knots[:, :2]
        rows, listed = np.zeros((len(knots), len(self.parts), 4)), knots.tolist()
        if not abs(sum(map(sum, listed))) < 1e15:  # The rollout diverged.
            rows[:, :, 0] = -FAR
        elif way_out is not None:
            rows[:, :, 0] = FAR
            rows[:, 0, 0] = positions @ way_out[:2] - way_out[2] - footprint.radius
            rows[:, 0, 1:3] = way_out[:2]
        else:
            extent = max(math.dist(knot[:2], listed[0][:2]) for knot in listed)
            table = self.source.near(positions[0], extent + footprint.radius + RELEVANT)
            stop = self._stopping_time(listed) if self._may_move else 0.0
            rows[:, : len(SECTORS)] = clearances(
                table, *footprint, knots, extent, self._lead, stop, self._sigmas
            )
            if self._minds_unseen:
                rows[:, -1, :3] = self.world.coverage.depth(positions)
        return rows

    @property
    def _may_move(self) -> bool:
        settings = self.source.settings
        return settings.obstacle_speed > 0.0 or settings.type == "tracks"

    def _stopping_time(self, knots: list[list[float]]) -> float:
        """When the robot is last faster than AT_REST. A disc that turns on the spot is at rest."""
        reach, times = self._footprint.reach, [knot[6] for knot in knots]
        speeds = [math.hypot(knot[3], knot[4]) + reach * abs(knot[5]) for knot in knots]
        k = next((k for k in reversed(range(len(knots))) if speeds[k] > AT_REST), None)
        if k is None:
            return 0.0
        if k == len(knots) - 1:
            return _UNFINISHED * times[-1]
        share = (speeds[k] - AT_REST) / (speeds[k] - speeds[k + 1])
        return times[k] + share * (times[k + 1] - times[k])

    def _nearest_border(self, x: np.ndarray) -> np.ndarray | None:
        """For a centre inside an obstacle: the direction out, and the border's offset along it."""
        if not isinstance(self.source, Region):
            return None
        position = self.world.pose_of(x)[:2]
        if not self.source.encloses(position):
            return None
        offsets = self.source.near(position, _WAY_OUT)[:, :2] - position
        if not len(offsets):
            return np.array([0.0, 0.0, _WAY_OUT])
        offset = offsets[np.argmin((offsets * offsets).sum(axis=1))]
        direction = offset / max(math.hypot(*offset), 1e-12)
        return np.array([*direction, direction @ (position + offset)])
