"""One sweep of rays in the robot's frame, and how a `LaserScan` becomes one."""

import math
from typing import Any, NamedTuple

import numpy as np

from ...errors import InputError

MAX_RAYS = 100_000
_LEVEL = math.cos(math.radians(15.0))  # A laser that is tilted more sees the floor as a wall.


class Sweep(NamedTuple):
    """n rays. A range is inf for no return, -inf for one too close to measure, or NaN."""

    ranges: np.ndarray  # (n,) along the floor
    first: float  # The bearing of ray 0.
    step: float
    x: float  # Where the rays start.
    y: float
    nearest: float  # The ranges between which it sees.
    farthest: float
    seconds: float  # From the first ray to the last.
    vertical: np.ndarray  # (n, 3) of a cloud: see cloud.py. No rows for a laser.


def sweep_of_scan(scan: Any, mount: np.ndarray) -> Sweep:
    """`mount` (4, 4) is the laser's pose on the robot, which may be upside down."""
    if not 0 < len(scan.ranges) <= MAX_RAYS:
        raise InputError(f"a scan has {len(scan.ranges):,} rays; expected 1 to {MAX_RAYS:,}")
    ranges = np.array(scan.ranges, dtype=float).reshape(len(scan.ranges))
    first, step = float(scan.angle_min), float(scan.angle_increment)
    nearest, farthest = float(scan.range_min), float(scan.range_max)
    if not (math.isfinite(first) and 1e-7 < abs(step) < math.inf):
        raise InputError("a scan's angles are not finite, or its increment is zero")
    if abs(step) * (len(ranges) - 1) > 1.1 * math.tau:
        raise InputError("a scan's rays go round more than once: are its angles in degrees?")
    if not (farthest > max(nearest, 0.0) and math.isfinite(nearest)):
        raise InputError(f"a scan's range limits are {nearest:g} and {farthest:g}")
    if abs(mount[2, 2]) < _LEVEL:
        raise InputError("the laser is not level: send its points as a cloud")
    ranges[(ranges == 0.0) | (ranges >= farthest)] = math.inf  # Both are ways to say "no return".
    ranges[(ranges < 0.0) & (ranges > -math.inf)] = math.nan
    turn, yaw = math.copysign(1.0, mount[2, 2]), math.atan2(mount[1, 0], mount[0, 0])
    seconds = float(getattr(scan, "time_increment", 0.0)) * (len(ranges) - 1)
    return Sweep(
        ranges,
        yaw + turn * first,
        turn * step,
        float(mount[0, 3]),
        float(mount[1, 3]),
        nearest,
        farthest,
        seconds if seconds > 0.0 else 0.0,
        np.zeros((0, 3)),
    )
