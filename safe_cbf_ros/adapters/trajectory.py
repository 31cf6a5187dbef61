"""Commands in `trajectory_msgs/JointTrajectory`: a point, or a rolling window as MoveIt Servo's."""

from __future__ import annotations

import array
from collections.abc import Iterable
from importlib import import_module
from typing import TYPE_CHECKING, Any

import numpy as np

from ..config.schema import quote
from ..errors import ConfigError, InputError
from .kinds import stamp_of

if TYPE_CHECKING:
    from ..config import Config

_FIELDS = {"position": "positions", "velocity": "velocities", "effort": "effort"}
_LONGEST_WINDOW = 1.0  # Seconds. A longer one is a plan, which no further message follows.
_RUN_OUT = 2  # Periods in which a velocity falls to zero, unless another is sent.


class TrajectoryFields:
    """Each control is one joint's position, velocity or effort, matched by name."""

    def __init__(self, config: Config) -> None:
        system, self._joints = config.system, list(config.interface.joints)
        if system.command_interface is None or len(self._joints) != len(system.controls):
            raise ConfigError(
                "a JointTrajectory needs system.command_interface, and in interface.joints one "
                "joint for each control"
            )
        self._field, self._period = _FIELDS[system.command_interface], system.period
        self._limits = system.control_min, system.control_max
        self.labels = [f"{joint}/{self._field}" for joint in self._joints]

    def read(self, msg: Any, now: float | None = None) -> list[float]:
        """What it asks for one period from `now`. With a stamp and no clock, its last point."""
        if (times := _times_of(msg))[-1] - times[0] > _LONGEST_WINDOW:
            raise InputError(
                f"the JointTrajectory has {len(times)} points over {times[-1] - times[0]:.3g} s: "
                f"only a stream of points, or of windows up to {_LONGEST_WINDOW:g} s, is filtered"
            )
        return self.sample(msg, now)

    def sample(self, msg: Any, now: float | None) -> list[float]:
        """As `read`, however long it is."""
        times, values, stamp = _times_of(msg), self._values(msg), stamp_of(msg)
        elapsed = 0.0 if not stamp else times[-1] if now is None else now - stamp
        return [float(np.interp(elapsed + self._period, times, column)) for column in values.T]

    def stamp(self, msg: Any, now: float) -> float | None:
        """A window is stamped with its start, and is fresh until it has run out."""
        stamp = stamp_of(msg)
        if not stamp or len(msg.points) < 2 or stamp > now + _LONGEST_WINDOW:
            return stamp
        return min(now, stamp + _seconds(msg.points[-1]))

    def cut_to_limits(self, msg: Any) -> bool:
        """Whether any point had to be changed."""
        values, order = self._values(msg), [self._joints.index(name) for name in msg.joint_names]
        if beyond := bool(((within := np.clip(values, *self._limits)) != values).any()):
            for point, row in zip(msg.points, within, strict=True):
                setattr(point, self._field, array.array("d", row[order]))
        return beyond

    def write(self, u: Iterable[float], msg: Any, x: np.ndarray | None = None) -> None:
        """A point to be reached in one period. With no stamp, it starts when it arrives.

        `joint_trajectory_controller` takes no point without positions, and no last one that moves.
        """
        command, period = np.array(list(u)), self._period
        points = {period: {self._field: command}}
        if x is not None and self._field != "positions":
            q, speeds = x[: len(command)], command * (self._field == "velocities")
            points[period]["positions"] = q + period * speeds
            if speeds.any():
                end = q + (1 + 0.5 * _RUN_OUT) * period * speeds
                points[(1 + _RUN_OUT) * period] = {"positions": end, "velocities": 0.0 * speeds}
        new_point = import_module(type(msg).__module__.rpartition(".")[0]).JointTrajectoryPoint
        msg.joint_names, msg.points = self._joints, [new_point() for _ in points]
        for point, (seconds, fields) in zip(msg.points, points.items(), strict=True):
            for name, values in fields.items():
                setattr(point, name, array.array("d", values))
            due = point.time_from_start
            due.sec, due.nanosec = divmod(round(seconds * 1e9), 10**9)

    def _values(self, msg: Any) -> np.ndarray:
        """(points, controls)"""
        names = list(msg.joint_names)
        for name in (*self._joints, *names):
            if names.count(name) != 1 or name not in self._joints:
                raise InputError(
                    f"the JointTrajectory names joint {quote(name)} {names.count(name)} time(s), "
                    f"expected {int(name in self._joints)}"
                )
        rows = [getattr(point, self._field) for point in msg.points]
        for row in rows:
            if len(row) != len(names):
                raise InputError(
                    f"the JointTrajectory has {len(row)} {self._field} for {len(names)} joints"
                )
        values = np.array(rows, dtype=float)[:, [names.index(joint) for joint in self._joints]]
        if not (finite := np.isfinite(values).all(axis=0)).all():
            raise InputError(f"the command's {self.labels[finite.argmin()]} is not finite")
        return values


def _seconds(point: Any) -> float:
    return float(point.time_from_start.sec + 1e-9 * point.time_from_start.nanosec)


def _times_of(msg: Any) -> np.ndarray:
    if not len(msg.points):
        raise InputError("the JointTrajectory has 0 points")
    times = np.array([_seconds(point) for point in msg.points] if len(msg.points) > 1 else [0.0])
    if (np.diff(times) <= 0.0).any():
        raise InputError(f"the JointTrajectory has {len(times)} points whose times do not increase")
    return times
