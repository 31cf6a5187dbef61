"""Shadow mode's way from the controller to the robot, on which the guard has no say."""

import array
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from ...adapters import CommandReader, command_type_of, nominal_type_of
from ...adapters.commands import copy_twist_fields, write_command
from ...adapters.trajectory import TrajectoryFields
from ...config import Config
from ...errors import InputError
from ..packed_array import PlainArray, pack
from ..topics import message_type, to_stamp

_CUT = "shadow mode: a command beyond the control limits was cut to them"


class ShadowRelay:
    """Turns each of the controller's messages into the robot's, changing only what it must."""

    def __init__(self, config: Config, warn: Callable[[str, str], None]) -> None:
        lenient = replace(config, interface=replace(config.interface, uncovered="zero"))
        self._reader = CommandReader(lenient, nominal_type_of(config))
        self._config, self._kind, self._warn = config, command_type_of(config), warn
        self._timeout = config.operation.timeouts(config.system.period).command
        whole = self._kind == self._reader.kind == "joint_trajectory"
        self._trajectory = TrajectoryFields(config) if whole else None

    def relay(
        self,
        message: Any,
        stamp: float,
        frame: str,
        age: float,
        held_up: float,
        x: np.ndarray | None,
    ) -> tuple[np.ndarray, Any] | None:
        """Return the controls and the message for the robot, or None if it must get nothing.

        `stamp` and `frame` are for a command that came without a header. `age` is the command's
        age, and `held_up` the part of it that this process caused. x is the state, if fresh.
        """
        try:
            if self._trajectory is not None:
                sampled = np.array(self._trajectory.sample(message, stamp))
                if self._trajectory.cut_to_limits(message):
                    self._warn("limits", _CUT)
                    sampled = np.array(self._trajectory.sample(message, stamp))
                return sampled, message
            wanted = self._reader.read(message, stamp)
        except InputError:  # the filter's inputs have named the fault
            return None
        system = self._config.system
        u = np.clip(wanted, system.control_min, system.control_max)
        if (u != wanted).any():
            self._warn("limits", _CUT)
        if self._kind == "array":
            # These controllers never time out: to drop a late command would leave an older one.
            if isinstance(message, PlainArray) or self._reader.kind != "array":
                return u, pack(u.tolist())
            message.data = array.array("d", u.tolist())
            return u, message
        if self._kind == "joint_trajectory":
            return u, write_command(
                self._config, self._kind, u.tolist(), message_type(self._kind)(), x
            )
        stamped = self._kind == self._reader.kind == "twist_stamped"
        moves = wanted.any() or self._reader.uncovered
        # A driver can judge an old command only by the controller's own stamp.
        if moves and (held_up if stamped else max(age, held_up)) >= self._timeout:
            return None
        sent = write_command(self._config, self._kind, u.tolist(), message_type(self._kind)())
        copy_twist_fields(self._reader.uncovered, message, sent)
        if stamped:
            sent.header = message.header
        elif self._kind == "twist_stamped":
            sent.header.stamp, sent.header.frame_id = to_stamp(max(stamp, 0.0)), frame
        return u, sent
