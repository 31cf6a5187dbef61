"""The filter's end of the topics of sensors, maps, zones, tracks, signals and tf."""

from collections.abc import Callable
from importlib import import_module
from typing import Any

from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile

from ...adapters.surroundings import TF_TOPICS, TF_TYPE, SourceReader, source_topics
from ...guard.guard import Guard
from ..halt import subscribe_to_all
from ..timebase import Timebase
from ..topics import from_any_publisher, subscribe
from .health import FilterHealth

_TF_DEPTH = 100  # As tf2's own listener.


def _message_class(type_name: str) -> Any:
    package, _, name = type_name.split("/")
    return getattr(import_module(f"{package}.msg"), name)


class SurroundingTopics:
    """In lockstep, the sensors' topics are left to the caller: each brings one message a step."""

    def __init__(
        self, node: Node, guard: Guard, timebase: Timebase, health: FilterHealth, lockstep: bool
    ) -> None:
        self._node, self._guard, self._timebase, self._health = node, guard, timebase, health
        self.in_lockstep: list[tuple[Any, str, Callable[[Any, float], None]]] = []
        for source in source_topics(guard.config):
            kind, take = _message_class(source.type_name), self._taker(SourceReader(guard, source))
            if source.is_sent_once:
                subscribe_to_all(node, kind, source.topic, take)
            elif lockstep:
                self.in_lockstep.append((kind, source.topic, take))
            else:
                subscribe(node, kind, source.topic, take, from_any_publisher(1))
        sources = guard.safety.surroundings.sources.values()
        if any(source.settings.sensor_pose is None for source in sources):
            self._listen_to_tf()

    def _taker(self, reader: SourceReader) -> Callable[..., None]:
        timebase, health, (name, kind, topic) = self._timebase, self._health, reader.source
        world = self._guard.safety.surroundings
        feed = world.signals[name].feed if kind == "signal" else world.sources[name].feed

        def take(message: Any, waited: float = 0.0) -> None:
            with health.edge.contained(f"reading {topic}"):
                now, rejected = timebase.now(), feed.rejected
                received = min(timebase.received(now, waited), now)
                reader.deliver(now, message, timebase.states.control_time(received), now - received)
                if feed.rejected > rejected:
                    health.warn(topic, f"bad message on {topic}: {feed.fault}")
                if reader.on_own_clock:
                    text = f"{topic} is stamped on another clock than the state: its lag is unknown"
                    health.warn(text, text)

        return take

    def _listen_to_tf(self) -> None:
        try:
            kind = _message_class(TF_TYPE)
        except ImportError:
            self._node.get_logger().info(
                "tf2 is not installed: only the odometry's frames are known"
            )
            return

        def take(message: Any) -> None:
            with self._health.edge.contained("reading tf"):
                self._guard.on_transforms(message)

        static = QoSProfile(depth=_TF_DEPTH, durability=DurabilityPolicy.TRANSIENT_LOCAL)
        for topic, qos in zip(TF_TOPICS, (from_any_publisher(_TF_DEPTH), static), strict=True):
            self._node.create_subscription(kind, topic, take, qos)
