"""Reports on /diagnostics (REP 107), and the checks of the graph that feed them."""

import math
import time
from collections.abc import Iterable, Mapping
from typing import Any

from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue
from rclpy.node import Node

from ..adapters import ROS_TYPES
from .shell import Every

MEMORY = 3.0  # seconds for which a passing fault stays in the report


class Diagnostics:
    """One node's entry on /diagnostics, once a second."""

    def __init__(self, node: Node) -> None:
        self.due = Every(1.0).due
        self._node = node
        self._publisher = node.create_publisher(DiagnosticArray, "/diagnostics", 10)
        self._recent: dict[str, tuple[str, float]] = {}

    def note(self, subject: str, text: str) -> None:
        """Remember a fault that may be over before the next report."""
        self._recent[subject] = text, time.monotonic()

    def publish(
        self, errors: list[str], warnings: list[str], normal: str, values: Mapping[str, Any]
    ) -> None:
        since = time.monotonic() - MEMORY
        warnings = warnings + [text for text, when in self._recent.values() if when > since]
        level = DiagnosticStatus.WARN if warnings else DiagnosticStatus.OK
        status = DiagnosticStatus(
            level=DiagnosticStatus.ERROR if errors else level,
            name=self._node.get_fully_qualified_name().lstrip("/"),
            message="; ".join(dict.fromkeys(errors + warnings)) or normal,
            hardware_id="none",
            values=[KeyValue(key=key, value=_shown(value)) for key, value in values.items()],
        )
        message = DiagnosticArray(status=[status])
        message.header.stamp = self._node.get_clock().now().to_msg()
        self._publisher.publish(message)


def wrong_types(endpoints: Iterable[Any], topic: str, kind: str, setting: str) -> list[str]:
    """Describe each of a topic's publishers or subscribers that DDS silently fails to connect."""
    kinds = {name: kind for kind, name in ROS_TYPES.items()}
    return [
        f"{topic} is {other} at the other end but {ROS_TYPES[kind]} here: "
        + (f"set {setting} to {kinds[other]}" if other in kinds else f"{setting} cannot take it")
        for other in sorted({endpoint.topic_type for endpoint in endpoints} - {ROS_TYPES[kind]})
    ]


def _shown(value: Any) -> str:
    if isinstance(value, float):
        return f"{value:.6g}" if math.isfinite(value) else "none"
    return str(value)
