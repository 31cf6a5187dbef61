"""Messages to vectors and back, by field, so that nodes and bags share one reading."""

from .commands import CommandReader, write_command
from .kinds import ROS_TYPES, command_type_of, kind_of, nominal_type_of, stamp_of, state_type_of
from .states import StateReader, check_interface

__all__ = [
    "ROS_TYPES",
    "CommandReader",
    "StateReader",
    "check_interface",
    "command_type_of",
    "kind_of",
    "nominal_type_of",
    "stamp_of",
    "state_type_of",
    "write_command",
]
