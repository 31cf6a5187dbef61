"""How far the footprint stays from a table of obstacles along a path, in each of six sectors.

    h = distance(footprint at pose(t), p + v e) - pad - z std - speed e
    e = lead + max(wait, min(t, stop))

Each obstacle is a point p with a velocity v. It may also come nearer at `speed`, but only the time
until the robot is at rest, `stop`, counts. `lead` is how old the table is, and z the number of
deviations. Only what was seen to stand still has a `wait`. Where h is negative from the start,
nothing is certified, and the wait alone counts for those, so that the robot can leave.
See "What is certified" in docs/surroundings.md.
"""

import math

import numpy as np

from ..compiled import compiled
from .footprint import signed_distance

X, Y, PAD, STD, VX, VY, SPEED, WAIT, COLUMNS = range(9)
# Dead ahead is a border, so the two posts of a door constrain the command separately.
SECTORS = ("front_left", "left", "rear_left", "front_right", "right", "rear_right")
FAR = 100.0  # Metres: h where there is nothing.
RELEVANT = 0.5  # Metres beyond the path's reach. Farther obstacles cannot bind.

_SECTOR_COUNT = len(SECTORS)
_FINEST, _MOST_POSES = 0.01, 64  # Metres between the poses tried on a step, and how many.
_STRIDE = 0.3  # Of the clearance that a step surely has. Poses so far apart miss little of it.
_CREEP = 0.25  # m/s. The time of a slower stop hardly says how far it goes.


def obstacles_at(points: np.ndarray, speed: float = 0.0, wait: float = 0.0) -> np.ndarray:
    """A table of the exact points (p, 2)."""
    table = np.zeros((len(points), COLUMNS))
    table[:, :2], table[:, SPEED], table[:, WAIT] = points, speed, wait
    return table


@compiled
def _candidates(
    table: np.ndarray, x: float, y: float, yaw: float, reach: float, longest: float
) -> tuple[np.ndarray, np.ndarray]:
    """The rows that can bind, or are their sector's nearest, and the sector of each."""
    rows, sectors, count = np.empty(table.shape[0], np.int64), np.empty(table.shape[0], np.int64), 0
    nearest, least = np.full(_SECTOR_COUNT, -1), np.full(_SECTOR_COUNT, math.inf)
    cos, sin = math.cos(yaw), math.sin(yaw)
    for p in range(table.shape[0]):
        dx, dy = table[p, X] - x, table[p, Y] - y
        ahead, distance = cos * dx + sin * dy, math.sqrt(dx * dx + dy * dy)
        sector = 0 if ahead > 0.5 * distance else 2 if ahead < -0.5 * distance else 1
        sector += 3 if cos * dy - sin * dx < 0.0 else 0
        fastest = table[p, SPEED] + abs(table[p, VX]) + abs(table[p, VY])
        gap = distance - table[p, PAD] - fastest * (longest + table[p, WAIT])
        if gap < reach:
            rows[count], sectors[count], count = p, sector, count + 1
        elif gap < least[sector]:
            nearest[sector], least[sector] = p, gap
    for sector in range(_SECTOR_COUNT):
        if nearest[sector] >= 0:
            rows[count], sectors[count], count = nearest[sector], sector, count + 1
    return rows[:count], sectors[:count]


@compiled
def _least_at(
    table: np.ndarray,
    rows: np.ndarray,
    sectors: np.ndarray,
    corners: np.ndarray,
    rounding: float,
    reach: float,
    pose: np.ndarray,
    lead: float,
    moving: float,
    sigmas: float,
    too_close: bool,
    least: np.ndarray,
    nearest: np.ndarray,
) -> None:
    """Fill `least` (6, 5) with h, its gradient, and how fast it falls while the robot moves.

    Each sector's `nearest` of the last pose is tried first, which rules most others out at once.
    """
    cos, sin = math.cos(pose[2]), math.sin(pose[2])
    for sector in range(_SECTOR_COUNT):
        for c in range(5):
            least[sector, c] = 0.0 if c else FAR
    for turn in range(-_SECTOR_COUNT if rows.size else 0, rows.size):
        j = turn if turn >= 0 else nearest[turn + _SECTOR_COUNT]
        p, sector = rows[j], sectors[j]
        waits = moving <= table[p, WAIT] or (too_close and table[p, WAIT] > 0.0)
        elapsed = lead + (table[p, WAIT] if waits else moving)
        dx = table[p, X] + table[p, VX] * elapsed - pose[0]
        dy = table[p, Y] + table[p, VY] * elapsed - pose[1]
        size = rounding + table[p, PAD] + sigmas * table[p, STD] + table[p, SPEED] * elapsed
        if dx * dx + dy * dy > (least[sector, 0] + size + reach) ** 2:
            continue
        ahead, left = cos * dx + sin * dy, cos * dy - sin * dx
        distance, n_ahead, n_left = signed_distance(corners, ahead, left)
        if distance - size < least[sector, 0]:
            n_x, n_y = cos * n_ahead - sin * n_left, sin * n_ahead + cos * n_left
            closing = table[p, SPEED] - n_x * table[p, VX] - n_y * table[p, VY]
            least[sector, 0], least[sector, 1], least[sector, 2] = distance - size, -n_x, -n_y
            least[sector, 3], nearest[sector] = n_ahead * left - n_left * ahead, j
            least[sector, 4] = 0.0 if waits else max(closing, 0.0)


@compiled
def clearances(
    table: np.ndarray,
    corners: np.ndarray,
    rounding: float,
    reach: float,
    path: np.ndarray,
    extent: float,
    lead: float,
    stop: float,
    sigmas: float,
) -> np.ndarray:
    """h and its gradient in x, y and yaw, (T, 6, 4), as `PathBarrier.along` defines them.

    A row of `path` (T, 7) is the pose, its rate and the time. No pose is over `extent` from the
    first. From a contact on, h goes on falling along its tangent: beyond a thin post the true
    distance would grow again, and advise more speed.
    """
    result = np.zeros((path.shape[0], _SECTOR_COUNT, 4))
    around = extent + reach + rounding + RELEVANT
    rows, sectors = _candidates(table, path[0, 0], path[0, 1], path[0, 2], around, lead + stop)
    least, ends = np.zeros((_SECTOR_COUNT, 5)), np.full(_SECTOR_COUNT, FAR)
    contacts = np.zeros((_SECTOR_COUNT, 8))  # A row of `least`, then x, y and the time.
    nearest = np.zeros(_SECTOR_COUNT, np.int64)
    pose, top, fastest, too_close = np.zeros(3), _CREEP, 0.0, False
    for k in range(path.shape[0]):
        top = max(top, math.hypot(path[k, 3], path[k, 4]))
    for p in rows:
        fastest = max(fastest, math.hypot(table[p, VX], table[p, VY]))
    for k in range(path.shape[0]):
        before, clear = max(k - 1, 0), FAR
        dt = path[k, 6] - path[before, 6]
        moved = math.hypot(path[k, 0] - path[before, 0], path[k, 1] - path[before, 1])
        moved += reach * abs(path[k, 2] - path[before, 2]) + fastest * dt
        for sector in range(_SECTOR_COUNT):
            result[k, sector, 0], clear = FAR, min(clear, ends[sector])
        poses = max(math.ceil(min(moved / max(_FINEST, _STRIDE * (clear - moved)), _MOST_POSES)), 1)
        for i in range(1, poses + 1):
            s = i / poses
            for c in range(3):
                linear = dt * path[before, 3 + c]
                bend = path[k, c] - path[before, c] - linear
                pose[c] = path[before, c] + s * (linear + s * bend)
            moving = min(path[before, 6] + s * dt, stop)
            _least_at(
                table, rows, sectors, corners, rounding, reach,
                pose, lead, moving, sigmas, too_close, least, nearest,
            )  # fmt: skip
            # A stop that goes farther also takes longer, by about that distance over `top`.
            went_x, went_y = pose[0] - path[0, 0], pose[1] - path[0, 1]
            longer = 1.0 / (top * max(math.hypot(went_x, went_y), 1e-3))
            for sector in range(_SECTOR_COUNT):
                row, contact = least[sector], contacts[sector]
                if contact[0] < 0.0:
                    fall = contact[1] * (pose[0] - contact[5]) + contact[2] * (pose[1] - contact[6])
                    tangent = contact[0] + fall - contact[4] * (moving - contact[7])
                    for c in range(5 if tangent < row[0] else 0):
                        row[c] = contact[c] if c else tangent
                elif row[0] < 0.0 and k > 0 and result[0, sector, 0] >= 0.0:
                    for c in range(5):
                        contact[c] = row[c]
                    contact[5], contact[6], contact[7] = pose[0], pose[1], moving
                h, kept = row[0], result[k, sector, 0]
                if h < min(kept, ends[sector]) or (i == poses and h <= kept):
                    result[k, sector, 0], result[k, sector, 3] = h, row[3]
                    result[k, sector, 1] = row[1] - row[4] * longer * went_x
                    result[k, sector, 2] = row[2] - row[4] * longer * went_y
                if i == poses:
                    ends[sector] = h
                    too_close |= k == 0 and h < 0.0
    return result
