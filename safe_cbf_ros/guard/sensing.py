"""The guard's inputs from outside the robot: scans, clouds, maps, tracks, zones and signals."""

import math
from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from ..config.schema import nearest, quote
from ..errors import ConfigError
from ..gp.posterior import Posterior
from ..safety.filter import SafetyFilter
from .belief import Belief


class Sensing(ABC):
    """Each message arrived at `t` and was `age` seconds old then. It is read by its fields alone.

    A bad message raises nothing: the last good one serves until it is too old.
    """

    safety: SafetyFilter
    belief: Belief
    posterior: Posterior

    @abstractmethod
    def invalidate(self) -> None: ...

    @abstractmethod
    def _advance(self, t: float) -> float: ...

    def on_scan(self, t: float, barrier_name: str, scan: Any, age: float = 0.0) -> None:
        """Take a `LaserScan`."""
        self.on_source(t, barrier_name, "scan", scan, age)

    def on_cloud(self, t: float, barrier_name: str, cloud: Any, age: float = 0.0) -> None:
        """Take a `PointCloud2`."""
        self.on_source(t, barrier_name, "cloud", cloud, age)

    def on_map(self, t: float, barrier_name: str, grid: Any) -> None:
        """Take an `OccupancyGrid`."""
        self.on_source(t, barrier_name, "map", grid)

    def on_tracks(self, t: float, barrier_name: str, tracks: Any, age: float = 0.0) -> None:
        """Take a `TrackedObstacles`."""
        self.on_source(t, barrier_name, "tracks", tracks, age)

    def on_zone(self, t: float, barrier_name: str, polygon: Any) -> None:
        """Take a `PolygonStamped`."""
        self.on_source(t, barrier_name, "zone", polygon)

    def on_source(self, t: float, name: str, kind: str, message: Any, age: float = 0.0) -> None:
        """Take the message of a barrier whose type is `kind`."""
        source = self.safety.surroundings.source(name, kind)
        t = self._advance(t)
        if math.isnan(age):
            source.feed.reject("its age is no number")
        else:
            source.on_message(t, t - max(age, 0.0), message)
        if self.safety.is_enabled(name):  # What it shows may end the hold.
            self.invalidate()

    def on_signal(self, t: float, name: str, value: float, age: float = 0.0) -> None:
        """Take the value of a signal that expressions read."""
        signals = self.safety.surroundings.signals
        if name not in signals:
            raise ConfigError(f"no signal {quote(name)} ({nearest(name, signals)})")
        t = self._advance(t)
        signals[name].on_value(t, t - max(age, 0.0), value)
        self.invalidate()

    def on_transforms(self, message: Any) -> None:
        """Take a `TFMessage`, static or not."""
        self.safety.surroundings.frames.take(message)

    def set_frames(self, fixed: str, base: str) -> None:
        """Name the frame in which the states give the pose, and the robot's own."""
        frames = self.safety.surroundings.frames
        frames.fixed, frames.base = fixed.lstrip("/"), base.lstrip("/")

    def _locate(self, time: float, x: np.ndarray, jumps_before: dict[str, float]) -> None:
        """Note a believed state. What was seen before it jumped lies somewhere else now."""
        world = self.safety.surroundings
        if not self.safety.path_barriers:
            return
        if self.belief.check.jumps != jumps_before:
            world.forget()
        world.note_noise(self.belief.with_noise(self.posterior).state_noise)
        world.note_state(time, x)
