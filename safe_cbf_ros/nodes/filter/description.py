"""Finds an arm's description for a node: beside its parameter file, or on a topic."""

import sys
import time
from pathlib import Path
from typing import Any

from rclpy.executors import SingleThreadedExecutor
from rclpy.node import Node
from std_msgs.msg import String

from ...errors import ConfigError
from ...plant.arm.sources import TOPIC, from_folder, is_xml
from ..topics import LATCHED

_PATIENCE = 60.0  # Seconds, for a robot whose launch file is still starting.


def with_descriptions(node: Node, given: dict[str, Any]) -> dict[str, Any]:
    """The node's parameters, with `system.urdf` and `system.srdf` found."""
    files = [name for flag, name in zip(sys.argv, sys.argv[1:]) if flag == "--params-file"]
    given = dict(given)
    for key in {"system.urdf", "system.srdf"} & set(given):
        for file in files:
            given[key] = from_folder(given[key], Path(file).parent)
    if given.get("system.urdf") == TOPIC:
        given["system.urdf"] = _await_description(node)
    return given


def _await_description(node: Node) -> str:
    texts: list[str] = []
    subscription = node.create_subscription(String, TOPIC, lambda m: texts.append(m.data), LATCHED)
    topic, executor = subscription.topic_name, SingleThreadedExecutor(context=node.context)
    node.get_logger().info(f"waiting for the URDF on {topic}")
    executor.add_node(node)
    try:
        end = time.monotonic() + _PATIENCE
        while not texts and time.monotonic() < end:
            executor.spin_once(timeout_sec=0.1)
    finally:
        executor.remove_node(node)
        node.executor = None
        node.destroy_subscription(subscription)
    if not (texts and is_xml(texts[-1])):
        raise ConfigError(
            f"system.urdf: no URDF came on {topic}; is robot_state_publisher running?"
        )
    return texts[-1]
