"""Shelves and people for a base with a laser, and the true clearance from both."""

import math
from types import SimpleNamespace

import numpy as np

from ..config import Config
from ..errors import ConfigError
from ..record.run import Run
from ..record.sight import Sight
from ..world.footprint import body_of
from ..world.frames import moved, planar
from .floor import Floor, Laser, Walker, box

# Down an aisle, across the walkway, back up the next aisle, and then straight at a shelf.
TOUR = (4.5, 0.0, 9.3, 0.0, 9.3, 3.1, 6.0, 3.1, 3.5, 3.1, 3.0, 1.0)
_SCAN_PERIOD = 0.1
_WALK = 0.5  # m/s
_AT_REST = 0.05  # m/s, which noisy feedback leaves of standing still.


class Warehouse:
    """The people's timing and the laser's noise come from the seed. The robot is a disc."""

    def __init__(self, config: Config, seed: int) -> None:
        lasers = [(name, b) for name, b in config.barriers.items() if b.type == "scan"]
        if (
            len(lasers) != 1
            or lasers[0][1].radius is None
            or len(lasers[0][1].sensor_pose or ()) != 3
        ):
            raise ConfigError(
                "the warehouse scenario needs one barrier of type scan, with a radius and a "
                "sensor_pose of x, y and yaw"
            )
        self.barrier, self.settings = lasers[0]
        self._rng = np.random.default_rng([seed, 2])
        starts = self._rng.uniform(0.0, 2.0, 2)
        shelves = [(1.8, y, 7.2, y + 0.7) for y in (-1.9, 1.2, 4.3)]
        self.floor = Floor(
            np.vstack(
                [box(-2.0, -2.5, 11.0, 5.5), box(8.5, -2.3, 9.5, -1.5), *(box(*s) for s in shelves)]
            ),
            walkers=(
                Walker((7.9, -2.0), (7.9, 5.0), _WALK, 20.0 + starts[0]),
                Walker((1.1, 5.0), (1.1, -2.0), _WALK, 2.0 + starts[1]),
            ),
        )
        self._laser = Laser(dropped=0.02, pose=self.settings.sensor_pose or ())
        self.sight = Sight([0, 1, 2], body_of(self.settings).outline(), walls=self.floor.walls)
        self.scanned = -math.inf
        self._scan = SimpleNamespace()

    def scan(self, t: float, x: np.ndarray) -> SimpleNamespace:
        """The newest scan, which was taken at `scanned`."""
        if t >= self.scanned + _SCAN_PERIOD - 1e-6:
            self.scanned, self._scan = t, self._laser.scan(self.floor, t, x, self._rng)
        return self._scan

    def draw(self, t: float, x: np.ndarray, scan: SimpleNamespace) -> None:
        """Put a scan in the picture, from the true pose."""
        ranges = np.array(scan.ranges)
        rays = np.flatnonzero(np.isfinite(ranges))
        bearings = scan.angle_min + scan.angle_increment * rays
        points = ranges[rays, None] * np.column_stack([np.cos(bearings), np.sin(bearings)])
        self.sight.add_scan(t, moved(planar(*x[:3]) @ planar(*self._laser.pose), points))

    def judge(self, run: Run) -> None:
        """Give the run its true clearances. People may walk into a robot that is at rest."""
        radius = self.settings.radius or 0.0
        gaps = [self.floor.distance_to_people(t, x[:2]) - radius for t, x in zip(run.time, run.x)]
        resting = np.abs(run.x[:, 3]) <= _AT_REST
        arrives = np.diff(np.array(gaps) < 0.0, prepend=False) & (np.array(gaps) < 0.0)
        run.barriers.pop(self.barrier, None)
        run.barriers["shelves"] = self.floor.distance(run.x[:, :2]) - radius
        run.barriers["people"] = np.where(arrives & ~resting, gaps, np.maximum(gaps, 0.0))
        self.sight.people = np.array([self.floor.people(t) for t in run.time])
        run.sight = self.sight
        run.extra["reached_by_people"] = int(arrives.sum())
