"""The robot's outline: all points within `rounding` of a convex polygon, a segment or a point."""

import math
from typing import NamedTuple

import numpy as np

from ..compiled import compiled
from ..config import BarrierConfig
from ..plant.symbolic.shapes import convex_corners

# Metres. A corner can reach this far between two points of an outline, or two poses of a path.
_CORNER_SLIP = 0.015


class Footprint(NamedTuple):
    """In the robot's frame."""

    corners: np.ndarray  # (e, 2) counter-clockwise
    rounding: float
    reach: float  # From the origin to the farthest corner.

    @property
    def radius(self) -> float:
        return self.reach + self.rounding

    def outline(self) -> np.ndarray:
        """Points (k, 2) once around it, for a drawing."""
        angles = np.linspace(0.0, math.tau, 49)
        ways = np.column_stack([np.cos(angles), np.sin(angles)])
        return self.corners[np.argmax(ways @ self.corners.T, axis=1)] + self.rounding * ways


def body_of(barrier: BarrierConfig) -> Footprint:
    """The robot itself."""
    if barrier.footprint is None:
        return Footprint(np.zeros((1, 2)), float(barrier.radius or 0.0), 0.0)
    corners = convex_corners(barrier.footprint, "footprint")
    return Footprint(corners, 0.0, float(np.hypot(*corners.T).max()))


def guarded_of(barrier: BarrierConfig) -> Footprint:
    """The robot with its margin, which must stay clear."""
    body = body_of(barrier)
    if barrier.footprint is not None:
        return body._replace(rounding=math.hypot(barrier.margin, _CORNER_SLIP))
    corners = np.array([[0.0, 0.0], [barrier.lookahead, 0.0]])[: 2 if barrier.lookahead else 1]
    return Footprint(corners, body.rounding + barrier.margin, barrier.lookahead)


@compiled
def signed_distance(corners: np.ndarray, x: float, y: float) -> tuple[float, float, float]:
    """From the polygon to the point, negative inside, and its gradient in the point."""
    count, least, away_x, away_y = corners.shape[0], math.inf, 0.0, 0.0
    inside = count > 2
    for i in range(count):
        following = i + 1 if i + 1 < count else 0
        edge_x, edge_y = (
            corners[following, 0] - corners[i, 0],
            corners[following, 1] - corners[i, 1],
        )
        dx, dy = x - corners[i, 0], y - corners[i, 1]
        inside &= edge_x * dy - edge_y * dx > 0.0
        share = (dx * edge_x + dy * edge_y) / (edge_x**2 + edge_y**2 + 1e-300)
        share = min(max(share, 0.0), 1.0)
        dx, dy = dx - share * edge_x, dy - share * edge_y
        if dx * dx + dy * dy < least:
            least, away_x, away_y = dx * dx + dy * dy, dx, dy
    distance = max(math.sqrt(least), 1e-12) * (-1.0 if inside else 1.0)
    return distance, away_x / distance, away_y / distance


@compiled
def swept(corners: np.ndarray, along: float, across: float) -> np.ndarray:
    """The corners of all that the polygon covers if it may be off by so much in x and in y."""
    count, first = corners.shape[0], 0
    along, across = max(along, 1e-9), max(across, 1e-9)
    for i in range(count):
        if (corners[i, 1], corners[i, 0]) < (corners[first, 1], corners[first, 0]):
            first = i
    result, edge, side, made = np.empty((count + 4, 2)), 0, 0, 0
    while edge < count or side < 4:  # Merge its edges with the box's four, by their direction.
        i, following = (first + edge) % count, (first + edge + 1) % count
        result[made, 0] = corners[i, 0] + (along if side in (1, 2) else -along)
        result[made, 1] = corners[i, 1] + (across if side in (2, 3) else -across)
        dx, dy = corners[following, 0] - corners[i, 0], corners[following, 1] - corners[i, 1]
        lead = (-dy, dx, dy, -dx)[side % 4]  # Positive if the polygon's edge comes first.
        own, other = side == 4 or (edge < count and lead >= 0.0), edge == count or not lead > 0.0
        edge, side, made = edge + own, min(side + other, 4), made + 1
    return result[:made]


@compiled
def swing(corners: np.ndarray, x: float, y: float, angle: float) -> float:
    """How much farther the polygon can reach along the unit vector (x, y), turned by that much."""
    straight = turned = -math.inf
    for i in range(corners.shape[0]):
        along, across = x * corners[i, 0] + y * corners[i, 1], x * corners[i, 1] - y * corners[i, 0]
        straight = max(straight, along)
        turned = max(turned, along + angle * (abs(across) + 0.5 * angle * max(-along, 0.0)))
    return turned - straight
