"""A laser or a depth camera as a source of obstacles."""

import math
from collections import deque
from dataclasses import replace
from types import SimpleNamespace
from typing import Any

import numpy as np

from ...config import BarrierConfig
from ...errors import InputError
from ..clearance import SPEED, WAIT
from ..footprint import body_of, guarded_of
from ..frames import Frames, frame_of, planar, rigid_of
from ..poses import PoseHistory
from ..source import OLDEST, STANDING_WAIT, Source
from .cloud import points_of, sweep_of_cloud
from .coverage import Coverage, seen_arcs
from .returns import RETURN_COLUMNS, View, drop_body, mark_moving, place, still_remembered
from .sweep import Sweep, sweep_of_scan

_MOST_REMEMBERED = 20_000
_USUAL_NOISE = 0.01  # Metres, as on the data sheets of small lasers, until the scans show theirs.
_NOISE_RANGE, _NOISE_RAYS = 3.0, 30  # Noise is judged on returns so near, if there are so many.
_NOISE_WEIGHT = 0.2  # Of each scan in the estimate.
_MOTION_BASELINE = 0.35  # Seconds. A slow walker moves clear of the noise in this time.
_SAME_TIME = 1e-5  # Seconds: above the rounding of a repeated stamp.
_SURROUNDED = 0.1  # Of the rays. So many returns do not all vanish between two scans.
_SWEPT = 0.8  # Of a sweep's duration. A scan that is younger is not stamped at its first ray.
_ONE_RETURN = SimpleNamespace(  # As a scan, and as a cloud.
    angle_min=0,
    angle_increment=1,
    range_min=0,
    range_max=99,
    ranges=[50],
    height=1,
    width=1,
    point_step=12,
    row_step=12,
    is_bigendian=False,
    fields=[SimpleNamespace(name=name, offset=4 * i, datatype=7) for i, name in enumerate("xyz")],
    data=np.full(3, 50.0, "<f4").tobytes(),
)


class Sensor(Source):
    """A sweep waits for the next state, or the next decision, to say where it was taken."""

    def __init__(
        self,
        name: str,
        settings: BarrierConfig,
        frames: Frames,
        poses: PoseHistory,
        coverage: Coverage,
    ) -> None:
        super().__init__(name, settings, frames)
        self._poses, self._coverage = poses, coverage
        self._body, self._radius = body_of(settings), guarded_of(settings).radius
        self.noise = _USUAL_NOISE if settings.noise is None else settings.noise
        self._measured = 0  # Scans that have shown their noise.
        self.enabled = settings.enabled
        self.newest = np.zeros((0, 2))  # The returns of the last sweep alone.
        self._table = np.zeros((0, RETURN_COLUMNS))
        self._waiting: tuple[float, float, Sweep] | None = None
        self._views: deque[tuple[float, View]] = deque()

    def prepare(self, t: float) -> None:
        self.settle(at_once=True)
        super().prepare(t)

    def lead(self, t: float) -> float:
        """At least the age that a sweep usually reaches, or h would rise and fall with each."""
        return max(super().lead(t), self.feed.usual_age)

    def forget(self) -> None:
        super().forget()
        self._waiting = None
        self._views.clear()

    def warm_up(self) -> None:
        """Let a twin take a made-up message twice, which calls each compiled function."""
        settings, poses = (
            replace(self.settings, sensor_pose=None, enabled=True, latency=0.0),
            PoseHistory(),
        )
        twin = type(self)(self.name, settings, Frames(), poses, Coverage())
        poses.add(1.0, np.zeros(3))
        for t in (0.95, 1.0):
            twin.on_message(t, t, _ONE_RETURN)

    def settle(self, at_once: bool = False) -> None:
        """Place the waiting sweep, if the poses reach its time."""
        if self._waiting is None:
            return
        received, time, sweep = self._waiting
        if at_once or self._poses.newest >= time + sweep.seconds - 1e-6:
            self._waiting = None
            start, end = self._poses.at(time), self._poses.at(time + sweep.seconds)
            if start is not None and end is not None:
                self._place(time, sweep, start, end)
                self.feed.note(received, time)

    def _take(self, received: float, time: float, message: Any) -> None:
        if received - time > OLDEST:
            raise InputError(f"older than {OLDEST:g} s on arrival")
        sweep, body = self._sweep(time, message), self._body
        drop_body(*sweep[:6], body.corners, body.rounding, body.radius)
        if np.isnan(sweep.ranges).all():
            raise InputError("no ray is valid and off the robot's body")
        if received - time < _SWEPT * sweep.seconds:
            sweep = sweep._replace(seconds=0.0)
        self.settle(at_once=True)
        if time > self.feed.time + _SAME_TIME:
            self._waiting = received, time, sweep
            self.settle()

    def _sweep(self, time: float, message: Any) -> Sweep:
        sweep = sweep_of_scan(message, self._mount(message))
        # Zero is "no return" to some drivers, and what others send once the laser has failed.
        if len(self.newest) > _SURROUNDED * len(sweep.ranges) and not np.any(message.ranges):
            raise InputError("all ranges are zero, where the last scan had many returns")
        return sweep

    def _mount(self, message: Any) -> np.ndarray:
        if self.settings.sensor_pose is not None:
            return rigid_of(self.settings.sensor_pose)
        try:
            return self._frames.to_base(frame_of(message))
        except InputError as error:
            raise InputError(f"{error}: publish it on tf, or set sensor_pose") from None

    def _place(self, time: float, sweep: Sweep, start: np.ndarray, end: np.ndarray) -> None:
        ranges, count, settings = sweep.ranges, len(sweep.ranges), self.settings
        first = _ray_at(start, sweep, sweep.first)
        last = _ray_at(end, sweep, sweep.first + (count - 1) * sweep.step)
        step = (last[2] - first[2]) / (count - 1) if count > 1 else sweep.step
        step = step if step * sweep.step > 0.0 else sweep.step
        arcs, covered = (
            seen_arcs(~np.isnan(ranges), step),
            np.full(count, settings.unseen == "free"),
        )
        for low, high in arcs:
            covered[low : high + 1] = True
        if arcs[-1][1] >= count:
            covered[: arcs[0][0]] = True
        x, y, _ = 0.5 * (first + last)
        view = View(ranges, covered, sweep.vertical, x, y, first[2], step, sweep.nearest)

        if settings.noise is None:
            self._measure_noise(ranges)
        table = place(ranges, sweep.vertical, first, last, step, self.noise, self._poses.noise)
        if settings.obstacle_speed:
            table[:, SPEED], table[:, WAIT] = settings.obstacle_speed, STANDING_WAIT
            self._mark_moving(time, table, view)
        # After a silence, one sweep must not wipe out the memory.
        seconds = min(time - self.feed.time, self.feed.spacing or 0.1)
        kept = self._table[still_remembered(self._table, view, seconds, settings.memory)]
        self._table, self.newest = np.concatenate([table, kept[:_MOST_REMEMBERED]]), table[:, :2]

        wedges = [
            (first[2] + 0.5 * (low + high) * step, 0.5 * (high - low + 1) * abs(step))
            for low, high in arcs
        ]
        reach = sweep.farthest - math.hypot(sweep.x, sweep.y) - self._radius
        if self.enabled:
            self._coverage.add(self.name, end, wedges, min(reach, 1e3))

    def _measure_noise(self, ranges: np.ndarray) -> None:
        """From the median bend of three neighbouring rays, which edges and corners hardly move."""
        near = np.where(ranges < _NOISE_RANGE, ranges, math.nan)
        bends = np.abs(near[:-2] - 2.0 * near[1:-1] + near[2:])
        bends = bends[~np.isnan(bends)]
        if len(bends) >= _NOISE_RAYS:
            median = np.partition(bends, len(bends) // 2)[len(bends) // 2]
            self._measured += 1
            found = float(median) / (0.6745 * math.sqrt(6.0))
            self.noise += (found - self.noise) * max(_NOISE_WEIGHT, 1.0 / self._measured)

    def _mark_moving(self, time: float, table: np.ndarray, view: View) -> None:
        views = self._views
        while len(views) > 1 and time - views[1][0] >= _MOTION_BASELINE:
            views.popleft()
        if views:
            mark_moving(table, views[0][1])
        views.append((time, view))


class CloudSensor(Sensor):
    """Heights are in the robot's frame."""

    def _sweep(self, time: float, message: Any) -> Sweep:
        columns, frames, body = points_of(message), self._frames, self._body
        if frames.fixed and frame_of(message) == frames.fixed:  # Its points are placed already.
            if (pose := self._poses.at(time)) is None:
                raise InputError("it came before the states")
            mount, origin = np.linalg.inv(planar(*pose)), np.zeros(3)
        else:
            mount = self._mount(message)
            origin = mount[:3, 3]
        band = self.settings.heights
        sweep = sweep_of_cloud(columns, mount, origin, band, body.corners, body.rounding)
        if self.settings.unseen == "free":  # Then the cloud may hold obstacles only.
            sweep.vertical[np.isnan(sweep.ranges), 1:] = -math.inf, math.inf
            sweep.ranges[np.isnan(sweep.ranges)] = math.inf
        return sweep


def _ray_at(pose: np.ndarray, sweep: Sweep, bearing: float) -> np.ndarray:
    """Where a ray starts on the floor, and its bearing there."""
    x, y, yaw = pose.tolist()
    cos, sin = math.cos(yaw), math.sin(yaw)
    return np.array(
        [x + cos * sweep.x - sin * sweep.y, y + sin * sweep.x + cos * sweep.y, yaw + bearing]
    )
