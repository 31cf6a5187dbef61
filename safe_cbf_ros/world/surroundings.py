"""All sources of one configuration, with the poses, frames and coverage that they share."""

import math
from typing import Any

import numpy as np

from ..config import Config
from ..config.schema import nearest, quote
from ..errors import ConfigError
from ..plant.symbolic.surroundings import SOURCE_TYPES, pose_states
from .frames import Frames
from .occupancy import Occupancy
from .poses import PoseHistory
from .sensors.coverage import Coverage
from .sensors.sensor import CloudSensor, Sensor
from .source import Feed, Source
from .tracks import Tracks
from .zones import Zone

_SENSORS = {"scan": Sensor, "cloud": CloudSensor}
_REGIONS: dict[str, type[Occupancy | Zone]] = {"map": Occupancy, "zone": Zone}


class Signal:
    """A number from outside, for expressions."""

    def __init__(self, name: str, timeout: float | None) -> None:
        self.feed, self.value = Feed(f"the signal {name}", timeout), 0.0

    def on_value(self, received: float, time: float, value: Any) -> None:
        try:
            number = float(value)
        except (TypeError, ValueError, OverflowError):
            number = math.nan
        if not math.isfinite(number):
            self.feed.reject("it is no finite number")
        elif time >= self.feed.time:
            self.value = number
            self.feed.note(received, time)


class Surroundings:
    """Times are the guard's."""

    def __init__(self, config: Config) -> None:
        self.frames, self.poses, self.coverage = Frames(), PoseHistory(), Coverage()
        self.sources: dict[str, Source] = {}
        self.signals: dict[str, Signal] = {}
        self.pose_states: list[int] = []
        self.started = math.nan  # The time of the first state.
        for name, barrier in config.barriers.items():
            if barrier.type in SOURCE_TYPES:
                self.pose_states = list(pose_states(barrier, config.system, name))
            if barrier.type in _SENSORS:
                shared = self.frames, self.poses, self.coverage
                self.sources[name] = _SENSORS[barrier.type](name, barrier, *shared)
            elif barrier.type == "tracks":
                self.sources[name] = Tracks(name, barrier, self.frames, self.poses)
            elif barrier.type in _REGIONS:
                self.sources[name] = _REGIONS[barrier.type](name, barrier, self.frames)
            for signal in barrier.signals:
                self.signals.setdefault(signal, Signal(signal, barrier.timeout))
        self.sensors = [source for source in self.sources.values() if isinstance(source, Sensor)]

    def source(self, name: str, kind: str) -> Source:
        """The source of a barrier, which must be of this type."""
        names = [name for name, source in self.sources.items() if source.settings.type == kind]
        if name not in names:
            hint = nearest(name, names) if names else "there is none"
            raise ConfigError(f"no barrier {quote(name)} of type {kind} ({hint})")
        return self.sources[name]

    def pose_of(self, x: np.ndarray) -> np.ndarray:
        """x, y and yaw, (..., 3), from states or their rates. With no heading, the yaw is zero."""
        pose = np.zeros((*x.shape[:-1], 3))
        pose[..., : len(self.pose_states)] = x[..., self.pose_states]
        return pose

    def note_state(self, t: float, x: np.ndarray) -> None:
        if math.isnan(self.started):
            self.started = t
        if self.sources and t > self.poses.newest:
            self.poses.add(t, self.pose_of(x))
            for sensor in self.sensors:
                sensor.settle()

    def note_noise(self, state_noise: np.ndarray) -> None:
        if self.sensors:
            x, y, yaw = self.pose_of(state_noise)
            self.poses.noise[:] = max(x, y), yaw

    def set_enabled(self, name: str, enabled: bool) -> None:
        if isinstance(sensor := self.sources.get(name), Sensor):
            sensor.enabled = enabled
            if not enabled:
                self.coverage.drop(name)

    def forget(self) -> None:
        """After a jump of the pose."""
        self.poses.clear()
        self.coverage.forget()
        for source in self.sources.values():
            source.forget()
        for signal in self.signals.values():
            signal.feed.forget()

    def restart(self) -> None:
        """On a new clock."""
        self.started = math.nan
        self.forget()

    def warm_up(self) -> None:
        """Compile what the sensors need."""
        for sensor in self.sensors:
            sensor.warm_up()
