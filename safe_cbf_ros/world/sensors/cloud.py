"""Reduces a `PointCloud2` to a sweep: in each direction, the nearest point in a band of heights.

A sweep's `vertical` columns are the height of that point over the sensor, and the least and the
greatest slope of all points in that direction. They say what the sensor could have seen.
"""

import math
from typing import Any

import numpy as np

from ...compiled import compiled
from ...errors import InputError
from ..footprint import signed_distance
from .sweep import Sweep

MAX_POINTS = 2_000_000
HEIGHT, LOWEST, HIGHEST = range(3)
_BINS = 720
_SAME_THING = 0.05  # Metres of range, within which two points in one direction are one obstacle.
_LEAST_RANGE = 2.0  # Metres. A camera that faces a near wall does not show how far it sees.
_FLOAT_TYPES = {7: "f4", 8: "f8"}  # By PointField's number.


def points_of(cloud: Any) -> list[np.ndarray]:
    """x, y and z, each (height, width). They are views of the message where that is possible."""
    height, width = int(cloud.height), int(cloud.width)
    if height * width > MAX_POINTS:
        raise InputError(f"a cloud has {height * width:,} points, and the limit is {MAX_POINTS:,}")
    fields, columns = {field.name: field for field in cloud.fields}, []
    data = np.frombuffer(
        bytes(cloud.data) if isinstance(cloud.data, list) else cloud.data, np.uint8
    )
    strides = int(cloud.row_step or width * cloud.point_step), int(cloud.point_step)
    for name in "xyz" if height * width else "":
        if name not in fields or fields[name].datatype not in _FLOAT_TYPES:
            raise InputError(f"a cloud has no floating-point field {name}")
        kind = (">" if cloud.is_bigendian else "<") + _FLOAT_TYPES[fields[name].datatype]
        offset = int(fields[name].offset)
        end = offset + (height - 1) * strides[0] + (width - 1) * strides[1] + int(kind[2])
        # NumPy's own check lets any view of an empty buffer pass, which then reads foreign memory.
        if min(height, offset, *strides) < 0 or end > data.size:
            raise InputError("a cloud's data are shorter than its size says")
        columns.append(np.ndarray((height, width), kind, data, offset, strides))
    return columns or [np.zeros((0, 0), np.float32)] * 3


def sweep_of_cloud(
    columns: list[np.ndarray],
    mount: np.ndarray,
    origin: np.ndarray,
    band: tuple[float, ...],
    corners: np.ndarray,
    rounding: float,
) -> Sweep:
    """`mount` takes the points to the robot's frame, in which the sensor is at `origin` (3,)."""
    with np.errstate(over="ignore"):
        x, y, z = (np.array(column, dtype=np.float32).ravel() for column in columns)
    reach = rounding + float(np.hypot(*corners.T).max())
    bins, farthest = _bin(x, y, z, mount, origin.copy(), band[0], band[1], corners, rounding, reach)
    step = math.tau / _BINS
    return Sweep(
        bins[:, 3].copy(),
        0.5 * step - math.pi,
        step,
        float(origin[0]),
        float(origin[1]),
        0.0,
        max(farthest, _LEAST_RANGE),
        0.0,
        bins[:, :3].copy(),
    )


@compiled
def _bearing(x: float, y: float) -> float:
    """atan2 to 0.0003 rad, in a quarter of its time."""
    ratio = min(abs(x), abs(y)) / max(abs(x), abs(y))
    square = ratio * ratio
    angle = ratio * (1.0 + square * (-0.327622764 + square * (0.15931422 - 0.0464964749 * square)))
    angle = 0.5 * math.pi - angle if abs(y) > abs(x) else angle
    return math.copysign(math.pi - angle if x < 0.0 else angle, y)


@compiled
def _bin(
    xs: np.ndarray,
    ys: np.ndarray,
    zs: np.ndarray,
    mount: np.ndarray,
    origin: np.ndarray,
    low: float,
    high: float,
    corners: np.ndarray,
    rounding: float,
    reach: float,
) -> tuple[np.ndarray, float]:
    """Rows of the three vertical columns and the range, and the distance of the farthest point."""
    bins, farthest = np.empty((_BINS, 4)), 0.0
    for i in range(_BINS):
        bins[i, HEIGHT], bins[i, 3] = 0.0, math.inf
        bins[i, LOWEST], bins[i, HIGHEST] = math.inf, -math.inf
    for p in range(xs.size):
        a, b, c = float(xs[p]), float(ys[p]), float(zs[p])
        x = mount[0, 0] * a + mount[0, 1] * b + mount[0, 2] * c + mount[0, 3]
        y = mount[1, 0] * a + mount[1, 1] * b + mount[1, 2] * c + mount[1, 3]
        z = mount[2, 0] * a + mount[2, 1] * b + mount[2, 2] * c + mount[2, 3]
        dx, dy, dz = x - origin[0], y - origin[1], z - origin[2]
        distance = math.sqrt(dx * dx + dy * dy)
        if not 1e-3 < distance < 1e6:  # Drivers put invalid points at the sensor, or make them NaN.
            continue
        if x * x + y * y < reach * reach and signed_distance(corners, x, y)[0] < rounding:
            continue
        i = min(max(int((_bearing(dx, dy) + math.pi) * (_BINS / math.tau)), 0), _BINS - 1)
        slope, farthest = dz / distance, max(farthest, distance)
        bins[i, LOWEST], bins[i, HIGHEST] = (
            min(bins[i, LOWEST], slope),
            max(bins[i, HIGHEST], slope),
        )
        if low <= z <= high and distance < bins[i, 3] + _SAME_THING:
            if distance < bins[i, 3] - _SAME_THING or abs(dz) < abs(bins[i, HEIGHT]):
                bins[i, HEIGHT] = dz
            bins[i, 3] = min(bins[i, 3], distance)
    for i in range(_BINS):
        if bins[i, LOWEST] == math.inf:
            bins[i, 3] = math.nan
    return bins, farthest
