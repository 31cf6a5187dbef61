"""The message types that are understood, and which of them a configuration means."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from .joints import looks_like_joints
from .odometry import looks_like_odometry

if TYPE_CHECKING:
    from ..config import Config

ROS_TYPES = {
    "joint_state": "sensor_msgs/msg/JointState",
    "odometry": "nav_msgs/msg/Odometry",
    "array": "std_msgs/msg/Float64MultiArray",
    "twist": "geometry_msgs/msg/Twist",
    "twist_stamped": "geometry_msgs/msg/TwistStamped",
    "joint_trajectory": "trajectory_msgs/msg/JointTrajectory",
}
_KINDS = {name: kind for kind, name in ROS_TYPES.items()} | {
    f"std_msgs/msg/{name}": "array" for name in ("Float32MultiArray", "Float64", "Float32")
}


def kind_of(type_name: str) -> str | None:
    """Return how a type in a bag is read, or None if it is foreign."""
    return _KINDS.get(type_name)


def state_type_of(config: Config) -> str:
    """Return the kind of message that carries the state."""
    if config.interface.state_type:
        return config.interface.state_type
    if config.interface.joints:
        return "joint_state"
    if looks_like_odometry(config):
        return "odometry"
    return "joint_state" if looks_like_joints(config) else "array"


def nominal_type_of(config: Config) -> str:
    """Return the kind of message that the controller sends."""
    interface = config.interface
    twist = interface.control_fields or state_type_of(config) == "odometry"
    return interface.nominal_type or interface.command_type or ("twist" if twist else "array")


def command_type_of(config: Config) -> str:
    """Return the kind of message that the robot takes."""
    return config.interface.command_type or nominal_type_of(config)


def stamp_of(msg: Any) -> float | None:
    """Return the header's stamp in seconds, or None if the message has no header."""
    header = getattr(msg, "header", None)
    return None if header is None else float(header.stamp.sec + 1e-9 * header.stamp.nanosec)
