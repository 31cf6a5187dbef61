"""Follows a filter through a run, and keeps what its sensors saw and how near things came."""

import numpy as np

from ..safety.barriers.obstacles import ObstacleBarrier
from ..safety.barriers.timed import TimedBarrier
from ..safety.filter import SafetyFilter
from ..world.clearance import FAR
from ..world.footprint import body_of
from ..world.regions import Region
from .run import Run
from .sight import Sight

_AROUND = 3.0  # Metres of a map or a zone that are kept around the robot's path.


class Lookout:
    """For the barriers on sensors, maps, signals and the time. Call `note` after each decision."""

    def __init__(self, safety: SafetyFilter) -> None:
        self._safety, self._world = safety, safety.surroundings
        self._values: dict[str, list[float]] = {
            name: []
            for name, barrier in safety.path_barriers.items()
            if isinstance(barrier, ObstacleBarrier | TimedBarrier) and safety.is_enabled(name)
        }
        self._seen = {sensor.name: sensor.newest for sensor in self._world.sensors}
        self._traced = np.full(2, np.inf)
        self.sight: Sight | None = None
        for source in self._world.sources.values():
            self.sight = Sight(self._world.pose_states, body_of(source.settings).outline())

    def note(self, t: float, x: np.ndarray | None) -> None:
        if x is not None and np.isnan(self._world.started):  # With the filter off, none has said.
            self._world.started = t
        for name, values in self._values.items():
            if isinstance(barrier := self._safety.path_barriers[name], TimedBarrier):
                barrier.set_time(t)
            values.append(FAR if x is None else barrier.values(x)[name])
        if self.sight is None or x is None:
            return
        for sensor in self._world.sensors:
            if sensor.newest is not self._seen[sensor.name]:
                self._seen[sensor.name] = sensor.newest
                self.sight.add_scan(t, sensor.newest)
        position = self._world.pose_of(x)[:2]
        if np.hypot(*(position - self._traced)) > 0.5 * _AROUND:
            for source in self._world.sources.values():
                if isinstance(source, Region) and len(table := source.near(position, _AROUND)):
                    self._traced = position
                    self.sight.borders.append(table[::2, :2].astype(np.float32))

    def complete(self, run: Run) -> Run:
        """Add each h at the noted states, and what was seen."""
        run.barriers |= {name: np.array(values) for name, values in self._values.items()}
        run.sight = self.sight
        return run
