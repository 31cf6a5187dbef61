"""The topics of scans, clouds, maps, tracks, zones and signals, for nodes and bags alike."""

import math
from typing import Any, NamedTuple

from ..config import Config
from ..guard.guard import Guard
from ..plant.symbolic.surroundings import SOURCE_TYPES, topic_of
from ..streams.clock import StreamClock
from ..world.frames import frame_of
from ..world.source import OLDEST
from . import stamp_of

TF_TYPE, TF_TOPICS = "tf2_msgs/msg/TFMessage", ("/tf", "/tf_static")
SOURCE_ROS_TYPES = {
    "scan": "sensor_msgs/msg/LaserScan",
    "cloud": "sensor_msgs/msg/PointCloud2",
    "map": "nav_msgs/msg/OccupancyGrid",
    "tracks": "safe_cbf_ros/msg/TrackedObstacles",
    "zone": "geometry_msgs/msg/PolygonStamped",
    "signal": "std_msgs/msg/Float64",
}
_LEAD = 0.15  # Seconds by which a stamp may seem to lie ahead, since the states' lag is not known.


class SourceTopic(NamedTuple):
    """`name` is a barrier's or a signal's."""

    name: str
    kind: str
    topic: str

    @property
    def type_name(self) -> str:
        return SOURCE_ROS_TYPES[self.kind]

    @property
    def is_sent_once(self) -> bool:
        return self.kind in ("map", "zone")


def source_topics(config: Config) -> list[SourceTopic]:
    topics = []
    for name, barrier in config.barriers.items():
        if barrier.type in SOURCE_TYPES and (topic := topic_of(barrier)):
            topics.append(SourceTopic(name, barrier.type, topic))
        topics += [SourceTopic(signal, "signal", signal) for signal in barrier.signals]
    return list(dict.fromkeys(topics))


def note_frames(guard: Guard, state: Any) -> None:
    """Odometry names the frame of the pose and that of the robot."""
    if hasattr(state, "child_frame_id"):
        guard.set_frames(frame_of(state), state.child_frame_id or "base_link")


class SourceReader:
    """Dates one topic's messages and hands them to the guard.

    Stamps are on the states' clock, unless they have never been near it.
    """

    def __init__(self, guard: Guard, source: SourceTopic) -> None:
        self.source, self._guard = source, guard
        self.on_own_clock = False
        self._clock, self._agreed = StreamClock(guard.config), False

    def deliver(self, now: float, message: Any, state_time: float, waited: float = 0.0) -> None:
        """It came `waited` seconds before `now`, when the states' clock read `state_time`."""
        name, kind, _ = self.source
        if kind == "signal":
            self._guard.on_signal(now, name, message.data, waited)
        elif self.source.is_sent_once:
            self._guard.on_source(now, name, kind, message)
        else:
            age = waited + self._age(stamp_of(message), now - waited, state_time)
            self._guard.on_source(now, name, kind, message, age)

    def _age(self, stamp: float | None, received: float, state_time: float) -> float:
        mode = self._guard.config.interface.clock
        if mode == "receive" or not stamp or not math.isfinite(stamp):
            return 0.0
        age = state_time - stamp
        self._agreed |= mode == "stamp" or -_LEAD <= age <= OLDEST
        self.on_own_clock = not self._agreed or (age < -_LEAD and mode == "auto")
        if not self.on_own_clock:
            return max(age, 0.0)
        self._clock.state_time(stamp, received)
        return self._clock.age
