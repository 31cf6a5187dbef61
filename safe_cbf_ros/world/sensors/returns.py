"""Places a sweep's returns on the floor, and ages the remembered ones against it.

    std^2 = noise^2 / k + position_noise^2 + (heading_noise range)^2,    pad >= range step / 2

A range is the mean of the k neighbouring rays that agree within the noise. The pad is for an edge
that ends between two rays, and grows by what a mean can take off a corner.
See "Scans and clouds" in docs/surroundings.md.
"""

import math
from typing import NamedTuple

import numpy as np

from ...compiled import compiled
from ..clearance import COLUMNS, PAD, STD, WAIT, X, Y
from ..footprint import signed_distance
from .cloud import HEIGHT, HIGHEST, LOWEST

# A return has two more columns: seconds for which it has been looked for in vain, and its height.
MISSED, Z, RETURN_COLUMNS = range(COLUMNS, COLUMNS + 3)

_PATCH, _MOST_NEIGHBOURS = 0.015, 12  # Metres, and rays, to either side that may be averaged.
_SAME_SURFACE = 4.5  # Deviations: three of the difference of two ranges.
_CONFIRMED = 0.01  # Metres, besides the noise: a new return so near replaces a remembered one.
_REMEMBERED = 3.0  # Metres. A farther return will be seen again before it matters.
_HAS_MOVED = 0.04  # Metres, besides the noise, that a return lies inside space seen free before.
_SLOPE_SLACK = 0.02


class View(NamedTuple):
    """A sweep as it lay on the floor."""

    ranges: np.ndarray
    covered: np.ndarray  # (n,) whether a ray lies in an arc that the sensor saw
    vertical: np.ndarray
    x: float
    y: float
    first: float
    step: float
    nearest: float


@compiled
def drop_body(
    ranges: np.ndarray,
    first: float,
    step: float,
    x: float,
    y: float,
    nearest: float,
    corners: np.ndarray,
    rounding: float,
    reach: float,
) -> None:
    """Make returns on the robot NaN, and put one that is too close to measure against its skin."""
    for i in range(ranges.size):
        if ranges[i] < reach + math.hypot(x, y):
            cos, sin = math.cos(first + i * step), math.sin(first + i * step)
            r, last = (ranges[i], ranges[i]) if ranges[i] > 0.0 else (1e-3, max(nearest, 1e-3))
            while r <= last and signed_distance(corners, x + r * cos, y + r * sin)[0] < rounding:
                r += 0.005
            ranges[i] = r if r <= last else math.nan


@compiled
def place(
    ranges: np.ndarray,
    vertical: np.ndarray,
    start: np.ndarray,
    end: np.ndarray,
    step: float,
    noise: float,
    pose_noise: np.ndarray,
) -> np.ndarray:
    """The returns. `start` and `end` are x, y and bearing of the first ray and of the last."""
    table, count, n = np.zeros((ranges.size, RETURN_COLUMNS)), 0, ranges.size
    for i in range(n):
        r = ranges[i]
        if not r < math.inf:
            continue
        total, gap, tolerance = r, r * abs(step), _SAME_SURFACE * noise
        most, before, after = int(min(_PATCH / gap, _MOST_NEIGHBOURS)), 0, 0
        while before < min(most, i) and abs(ranges[i - before - 1] - r) <= tolerance:
            before, total = before + 1, total + ranges[i - before - 1]
        while after < min(most, n - 1 - i) and abs(ranges[i + after + 1] - r) <= tolerance:
            after, total = after + 1, total + ranges[i + after + 1]
        rays = 1 + before + after
        r, share = total / rays, i / max(n - 1, 1)
        bearing = start[2] + share * (end[2] - start[2])
        table[count, X] = start[0] + share * (end[0] - start[0]) + r * math.cos(bearing)
        table[count, Y] = start[1] + share * (end[1] - start[1]) + r * math.sin(bearing)
        table[count, PAD] = gap * (0.5 + 0.5 * abs(before - after) + 0.25 * min(before, after))
        variance = noise**2 / rays + pose_noise[0] ** 2 + (pose_noise[1] * r) ** 2
        table[count, STD] = math.sqrt(variance)
        table[count, Z] = vertical[i, HEIGHT] if vertical.shape[0] else 0.0
        count += 1
    return table[:count]


@compiled
def _rays_beside(view: View, x: float, y: float) -> tuple[int, int, float]:
    """The rays to either side of a point, or -1 twice if it is out of view, and its distance."""
    n, whole = view.ranges.size, math.tau / abs(view.step)
    index = ((math.atan2(y - view.y, x - view.x) - view.first) / view.step + 1.0) % whole - 1.0
    distance = math.hypot(x - view.x, y - view.y)
    if not index < n:
        return -1, -1, distance
    return max(math.floor(index), 0), min(math.floor(index) + 1, n - 1), distance


@compiled
def still_remembered(table: np.ndarray, view: View, seconds: float, memory: float) -> np.ndarray:
    """Which returns to keep. One ages by `seconds` only if this sweep could have seen it."""
    keep = np.zeros(table.shape[0], np.bool_)
    for p in range(table.shape[0]):
        if math.hypot(table[p, X] - view.x, table[p, Y] - view.y) > _REMEMBERED:
            continue
        i, j, distance = _rays_beside(view, table[p, X], table[p, Y])
        keep[p] = True
        if i < 0 or not (view.covered[i] or view.covered[j]):
            continue
        a, b = view.ranges[i], view.ranges[j]
        near = _CONFIRMED + table[p, PAD] + 3.0 * table[p, STD]
        looked = distance >= view.nearest or a < math.inf or b < math.inf
        if view.vertical.shape[0] and (a == a or b == b):
            slope = table[p, Z] / distance
            looked = slope + _SLOPE_SLACK >= min(view.vertical[i, LOWEST], view.vertical[j, LOWEST])
            looked &= slope - _SLOPE_SLACK <= max(
                view.vertical[i, HIGHEST], view.vertical[j, HIGHEST]
            )
        table[p, MISSED] += seconds if looked else 0.0
        replaced = abs(a - distance) <= near or abs(b - distance) <= near
        keep[p] = table[p, MISSED] <= memory and not replaced
    return keep


@compiled
def mark_moving(table: np.ndarray, earlier: View) -> None:
    """A return where an earlier sweep saw free space is of something that moves: it has no wait."""
    for p in range(table.shape[0]):
        i, j, distance = _rays_beside(earlier, table[p, X], table[p, Y])
        beyond = distance + _HAS_MOVED + table[p, PAD] + 3.0 * table[p, STD]
        if i >= 0 and earlier.ranges[i] > beyond and earlier.ranges[j] > beyond:
            table[p, WAIT] = 0.0
