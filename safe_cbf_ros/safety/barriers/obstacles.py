"""Keeps the footprint clear of one source's obstacles, and its centre in space that was seen.

world/clearance.py has the equation. See "What is certified" in docs/surroundings.md.
"""

import math

import numpy as np

from ...world.clearance import FAR, RELEVANT, SECTORS, VX, VY, candidates, clearances
from ...world.footprint import guarded_of
from ...world.regions import Region
from ...world.source import Source
from ...world.surroundings import Surroundings
from .barrier import COVER, GRADIENT, Barrier, H, MeanPath, Points, floors_by_travel, point_at

AT_REST = 0.02  # m/s of any point of the robot: about what wheel odometry resolves.
_UNFINISHED = 1.25  # Times a path's duration, if it ends a little faster than that.
_CREEP = 0.25  # m/s. The time of a slower stop hardly says how far it goes.
_WAY_OUT = 5.0  # Metres within which the way out of an obstacle is looked for.


class ObstacleBarrier(Barrier):
    """A boxed part for each sector around the robot, and for a sensor one for unseen space.

    The box lies along the robot and across it. Unless the robot is a disc, it has the heading too.
    """

    boxed = slice(len(SECTORS))

    def __init__(self, source: Source, world: Surroundings, pole: float, states: int) -> None:
        self.source, self._world, self._footprint = source, world, guarded_of(source.settings)
        self._minds_unseen = source in world.sensors and source.settings.unseen == "blocked"
        self.parts = [f"{source.name}/{p}" for p in SECTORS + ("unseen",) * self._minds_unseen]
        self.poles = [pole] * len(self.parts)
        self._may_move = source.settings.obstacle_speed > 0.0 or source.settings.type == "tracks"
        self._axes = 3 if self._footprint.reach else 2
        # As matrices, since on so few numbers one product is quicker than any indexing.
        self._to_pose = world.pose_of(np.eye(states))
        self._to_states = np.zeros((GRADIENT + 3, GRADIENT + states))
        self._to_states[:GRADIENT, :GRADIENT] = np.eye(GRADIENT)
        self._to_states[GRADIENT:, GRADIENT:] = self._to_pose.T
        self._lead = self._sigmas = 0.0

    def prepare(self, t: float, x: np.ndarray) -> None:
        self._world.note_state(t, x)
        self.source.prepare(t)
        self._lead = self.source.lead(t)

    def axes(self, path: MeanPath) -> np.ndarray:
        yaw, axes = path.x @ self._to_pose[:, 2], np.zeros((len(path.x), 3, 3))
        axes[:, 0, 0] = axes[:, 1, 1] = np.cos(yaw)
        axes[:, 0, 1] = np.sin(yaw)
        axes[:, 1, 0], axes[:, 2, 2] = -axes[:, 0, 1], 1.0
        return axes[:, : self._axes] @ self._to_pose.T

    def begin(self, path: MeanPath, box: np.ndarray, sigmas: float) -> None:
        poses, rates = (path.x @ self._to_pose).tolist(), (path.rate @ self._to_pose).tolist()
        self._sigmas, self._start = sigmas, np.array(poses[0])
        extent = max(math.dist(pose[:2], poses[0][:2]) for pose in poses)
        extent += (2.0 + self._footprint.reach) * box.max()
        self._diverged = not abs(extent + sum(map(sum, poses + rates))) < 1e15
        self._way_out = None if self._diverged else self._nearest_border(self._start[:2])
        if self._diverged or self._way_out is not None:
            return
        stop = self._stopping_time(rates, path.time.tolist()) if self._may_move else 0.0
        reach = extent + self._footprint.radius + RELEVANT
        self._table = self.source.near(self._start[:2], reach)
        self._near = candidates(self._table, self._start, reach, self._lead + stop)
        top = max(_CREEP, *(math.hypot(*rate[:2]) for rate in rates))
        self._timing = self._lead, stop, top, False
        if self._may_move and self.at(point_at(path.x[0], self._axes))[0, self.boxed, H].min() < 0:
            self._timing = self._lead, stop, top, True

    def at(self, points: Points) -> np.ndarray:
        poses, way_out = points.x @ self._to_pose, self._way_out
        rows = np.zeros((len(poses), len(self.parts), GRADIENT + 3))
        if self._diverged:
            rows[:, :, H] = -FAR
        elif way_out is not None:
            rows[:, :, H] = FAR
            rows[:, 0, H] = poses[:, :2] @ way_out[:2] - way_out[2] - self._footprint.radius
            rows[:, 0, GRADIENT : GRADIENT + 2] = way_out[:2]
            rows[:, 0, COVER] = np.hypot(points.box[:, 0], points.box[:, 1])
        else:
            around = self._table, *self._near, *self._footprint, self._start, *self._timing
            clearances(*around, self._sigmas, poses, points.time, points.box, rows)
            if self._minds_unseen:
                rows[:, -1, [H, GRADIENT, GRADIENT + 1]] = self._world.coverage.depth(poses[:, :2])
        return rows @ self._to_states

    def floors(self, points: Points, rows: np.ndarray) -> np.ndarray:
        moved = (points.high - points.low) @ self._to_pose
        box = np.hypot(points.box[:, 0], points.box[:, 1])
        travel = np.hypot(moved[:, 0], moved[:, 1]) + np.abs(box[1:] - box[:-1])
        travel += (self._footprint.reach + box[1:]) * moved[:, 2]
        if self._may_move and not self._diverged and self._way_out is None:
            speeds = np.hypot(self._table[:, VX], self._table[:, VY])
            travel += speeds.max(initial=0.0) * np.diff(points.time)
        return floors_by_travel(rows, travel)

    def values(self, x: np.ndarray) -> dict[str, float]:
        point = point_at(x, self._axes)
        self.begin(MeanPath(point.x, 0.0 * point.x, point.time), point.box, self._sigmas)
        h = self.at(point)[0, :, H].tolist()
        # How deep the robot is in seen space says nothing of obstacles, unless it has left it.
        unseen = [depth for depth in h[len(SECTORS) :] if depth < 0.0]
        return {self.source.name: min(h[self.boxed] + unseen)}

    def _stopping_time(self, rates: list[list[float]], times: list[float]) -> float:
        """When the robot is last faster than AT_REST. A disc that turns on the spot is at rest."""
        speeds = [math.hypot(*rate[:2]) + self._footprint.reach * abs(rate[2]) for rate in rates]
        k = next((k for k in reversed(range(len(rates))) if speeds[k] > AT_REST), None)
        if k is None:
            return 0.0
        if k == len(rates) - 1:
            return _UNFINISHED * times[-1]
        share = (speeds[k] - AT_REST) / (speeds[k] - speeds[k + 1])
        return times[k] + share * (times[k + 1] - times[k])

    def _nearest_border(self, position: np.ndarray) -> np.ndarray | None:
        """For a centre inside an obstacle: the direction out, and the border's offset along it."""
        if not (isinstance(self.source, Region) and self.source.encloses(position)):
            return None
        offsets = self.source.near(position, _WAY_OUT)[:, :2] - position
        if not len(offsets):
            return np.array([0.0, 0.0, _WAY_OUT])
        offset = offsets[np.argmin((offsets * offsets).sum(axis=1))]
        direction = offset / max(math.hypot(*offset), 1e-12)
        return np.array([*direction, direction @ (position + offset)])
