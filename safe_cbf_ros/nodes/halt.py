"""The optional `halt` topic, which is true while the robot does not follow commands."""

from collections.abc import Callable
from typing import Any

from rclpy.node import Node
from std_msgs.msg import Bool

from .topics import LATCHED, NEWEST, from_any_publisher

try:
    from rclpy.event_handler import SubscriptionEventCallbacks
except ImportError:  # Humble
    from rclpy.qos_event import SubscriptionEventCallbacks


def subscribe_halt(node: Node, callback: Callable[[bool], None]) -> None:
    """An emergency stop is often sent once: it must not be lost, nor missed by a late node."""
    subscribe_to_all(node, Bool, "halt", lambda message: callback(message.data))


def subscribe_to_all(node: Node, kind: Any, topic: str, callback: Callable[[Any], None]) -> None:
    """Hear every kind of publisher as well as it allows, so `callback` may get a message thrice."""
    for qos in (from_any_publisher(1), NEWEST, LATCHED):
        # By default, each subscription that a publisher does not match would warn of it.
        quiet = SubscriptionEventCallbacks(use_default_callbacks=False)
        node.create_subscription(
            kind, topic, lambda message: callback(message), qos, event_callbacks=quiet
        )
