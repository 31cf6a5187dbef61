"""How far the footprint is from a table of obstacles, in each of six sectors.

    h = distance(footprint at pose(t), p + v e) - pad - z std - speed e
    e = lead + max(wait, min(t, stop))

Each obstacle is a point p with a velocity v. It may also come nearer at `speed`, but only the time
until the robot is at rest, `stop`, counts. `lead` is how old the table is, and z the number of
deviations. Only what was seen to stand still has a `wait`. Where h is negative from the start,
nothing is certified, and the wait alone counts for those, so that the robot can leave.

The true pose lies in a box about the given one. A sector's cover is how much lower h is for the
footprint swept over that box, whichever point is then the nearest. See "What is certified" in
docs/surroundings.md.
"""

import math

import numpy as np

from ..compiled import compiled
from .footprint import signed_distance, swept, swing

X, Y, PAD, STD, VX, VY, SPEED, WAIT, COLUMNS = range(9)
# Dead ahead is a border, so the two posts of a door constrain the command separately.
SECTORS = ("front_left", "left", "rear_left", "front_right", "right", "rear_right")
FAR = 100.0  # Metres: h where there is nothing.
RELEVANT = 0.5  # Metres beyond the path's reach. Farther obstacles cannot bind.

_SECTOR_COUNT = len(SECTORS)


def obstacles_at(points: np.ndarray, speed: float = 0.0, wait: float = 0.0) -> np.ndarray:
    """A table of the exact points (p, 2)."""
    table = np.zeros((len(points), COLUMNS))
    table[:, :2], table[:, SPEED], table[:, WAIT] = points, speed, wait
    return table


@compiled
def candidates(
    table: np.ndarray, pose: np.ndarray, reach: float, longest: float
) -> tuple[np.ndarray, np.ndarray]:
    """The rows that can bind, or are their sector's nearest, and the sector of each."""
    rows, sectors, count = np.empty(table.shape[0], np.int64), np.empty(table.shape[0], np.int64), 0
    nearest, least = np.full(_SECTOR_COUNT, -1), np.full(_SECTOR_COUNT, math.inf)
    x, y, cos, sin = pose[0], pose[1], math.cos(pose[2]), math.sin(pose[2])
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
def clearances(
    table: np.ndarray,
    near: np.ndarray,
    sectors: np.ndarray,
    corners: np.ndarray,
    rounding: float,
    reach: float,
    start: np.ndarray,
    lead: float,
    stop: float,
    top_speed: float,
    too_close: bool,
    sigmas: float,
    poses: np.ndarray,
    times: np.ndarray,
    boxes: np.ndarray,
    rows: np.ndarray,
) -> None:
    """Fill the first six `rows` (S, k, 5) of each pose with h, its cover and the gradient.

    `near` and `sectors` are the `candidates` at the pose `start`. A row of `boxes` is how far the
    pose may be off along the robot, across it and, if there is a third, in its heading.
    """
    worst, room = np.zeros(_SECTOR_COUNT, np.int64), np.empty(_SECTOR_COUNT)
    for s in range(len(poses)):
        cos, sin, moving = math.cos(poses[s, 2]), math.sin(poses[s, 2]), min(times[s], stop)
        outline = swept(corners, boxes[s, 0], boxes[s, 1])
        off = math.hypot(boxes[s, 0], boxes[s, 1])
        angle = boxes[s, 2] if boxes.shape[1] > 2 else 0.0
        went_x, went_y = poses[s, 0] - start[0], poses[s, 1] - start[1]
        # A stop that goes farther also takes longer, by about that distance over the top speed.
        longer = 1.0 / (top_speed * max(math.hypot(went_x, went_y), 1e-3))
        for sector in range(_SECTOR_COUNT):
            rows[s, sector, 0] = room[sector] = FAR
        # Each sector's worst at the last pose is tried first, which rules most others out at once.
        for turn in range(-_SECTOR_COUNT if near.size else 0, near.size):
            j = turn if turn >= 0 else worst[turn + _SECTOR_COUNT]
            p, sector = near[j], sectors[j]
            waits = moving <= table[p, WAIT] or (too_close and table[p, WAIT] > 0.0)
            elapsed = lead + (table[p, WAIT] if waits else moving)
            dx = table[p, X] + table[p, VX] * elapsed - poses[s, 0]
            dy = table[p, Y] + table[p, VY] * elapsed - poses[s, 1]
            size = rounding + table[p, PAD] + sigmas * table[p, STD] + table[p, SPEED] * elapsed
            late = 0.0 if waits else off / top_speed
            fastest = table[p, SPEED] + abs(table[p, VX]) + abs(table[p, VY])
            most = off + reach * angle + late * fastest
            if dx * dx + dy * dy > (room[sector] + size + reach + most) ** 2:
                continue
            ahead, left = cos * dx + sin * dy, cos * dy - sin * dx
            h = signed_distance(corners, ahead, left)[0] - size
            rows[s, sector, 0] = min(rows[s, sector, 0], h)
            if h - most >= room[sector]:
                continue
            distance, n_ahead, n_left = signed_distance(outline, ahead, left)
            n_x, n_y = cos * n_ahead - sin * n_left, sin * n_ahead + cos * n_left
            closing = table[p, SPEED] - n_x * table[p, VX] - n_y * table[p, VY]
            closing = 0.0 if waits else max(closing, 0.0)
            turned = min(swing(corners, n_ahead, n_left, angle), reach * angle)
            in_box = distance - size - turned - closing * late
            if in_box < room[sector]:
                room[sector], worst[sector] = in_box, j
                rows[s, sector, 2] = -n_x - closing * longer * went_x
                rows[s, sector, 3] = -n_y - closing * longer * went_y
                rows[s, sector, 4] = n_ahead * left - n_left * ahead
        for sector in range(_SECTOR_COUNT):
            rows[s, sector, 1] = max(rows[s, sector, 0] - room[sector], 0.0)
