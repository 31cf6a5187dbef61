"""Commands in `trajectory_msgs/JointTrajectory` of a single point, as MoveIt Servo streams them."""

from __future__ import annotations

import array
from collections.abc import Iterable
from importlib import import_module
from typing import TYPE_CHECKING, Any

from ..config.schema import quote
from ..errors import ConfigError, InputError

if TYPE_CHECKING:
    from ..config import Config

_FIELDS = {"position": "positions", "velocity": "velocities", "effort": "effort"}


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
        self.labels = [f"{joint}/{self._field}" for joint in self._joints]

    def read(self, msg: Any) -> list[float]:
        names = list(msg.joint_names)
        if len(msg.points) != 1:
            raise InputError(
                f"the JointTrajectory has {len(msg.points)} points: only streamed commands of a "
                "single point can be filtered"
            )
        for name in (*self._joints, *names):
            if names.count(name) != 1 or name not in self._joints:
                raise InputError(
                    f"the JointTrajectory names joint {quote(name)} {names.count(name)} time(s), "
                    f"expected {int(name in self._joints)}"
                )
        values = getattr(msg.points[0], self._field)
        if len(values) != len(names):
            raise InputError(
                f"the JointTrajectory has {len(values)} {self._field} for {len(names)} joints"
            )
        return [float(values[names.index(joint)]) for joint in self._joints]

    def write(self, u: Iterable[float], msg: Any) -> None:
        """A point to be reached in one period. With no stamp, it starts when it arrives."""
        point = import_module(type(msg).__module__.rpartition(".")[0]).JointTrajectoryPoint()
        setattr(point, self._field, array.array("d", u))
        due = point.time_from_start
        due.sec, due.nanosec = divmod(round(self._period * 1e9), 10**9)
        msg.joint_names, msg.points = self._joints, [point]
