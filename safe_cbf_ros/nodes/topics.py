"""Topic names, message types and qualities of service that the nodes share."""

import inspect
from collections.abc import Callable
from importlib import import_module
from typing import Any

from builtin_interfaces.msg import Time
from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy
from std_msgs.msg import Float64MultiArray

from ..adapters import ROS_TYPES
from .packed_array import unpack
from .waiting import QueueWait

STATE_TOPICS = {"joint_state": "joint_states", "odometry": "odom", "array": "state"}

NEWEST = QoSProfile(depth=1)
LATCHED = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
# One lost message would stall a lockstep for good, so none is lost, even to slow discovery.
LOSSLESS = QoSProfile(depth=1000, durability=DurabilityPolicy.TRANSIENT_LOCAL)


def from_any_publisher(depth: int) -> QoSProfile:
    """Best effort, which hears reliable and best-effort publishers alike."""
    return QoSProfile(depth=depth, reliability=ReliabilityPolicy.BEST_EFFORT)


def update_topic(node: Node) -> str:
    """`posterior_update`, which follows a remapping of `posterior`."""
    return f"{node.resolve_topic_name('posterior')}_update"


def message_type(kind: str) -> Any:
    """Return the message class of a kind such as `twist`."""
    package, _, name = ROS_TYPES[kind].split("/")
    return getattr(import_module(f"{package}.msg"), name)


def to_stamp(seconds: float) -> Time:
    whole = int(seconds)
    carry, nanosec = divmod(round((seconds - whole) * 1e9), 10**9)
    return Time(sec=whole + carry, nanosec=nanosec)


def to_seconds(stamp: Time) -> float:
    return float(stamp.sec + 1e-9 * stamp.nanosec)


def subscribe(
    node: Node, kind: Any, topic: str, callback: Callable[[Any, float], None], qos: QoSProfile
) -> Any:
    """Subscribe `callback(message, waited)`: `waited` is the seconds it has waited for this node.

    Without that, whatever arrives while the process is held up would look newer than it is. Of a
    Float64MultiArray, only `data` is sure to be there.
    """
    packed, wait_of = kind is Float64MultiArray, QueueWait()

    def deliver(*arguments: Any) -> None:
        # Executors pass the message and its information as two arguments, as a pair, or not at all.
        message, *information = arguments[0] if type(arguments[0]) is tuple else arguments
        waited = wait_of(information[0] if information else {})
        callback(unpack(message) if packed else message, waited)

    deliver.__signature__ = inspect.signature(lambda message, information: None)  # type: ignore[attr-defined]
    deliver.takes_information = True  # type: ignore[attr-defined]
    return node.create_subscription(kind, topic, deliver, qos, raw=packed)
