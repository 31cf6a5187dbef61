"""Ready-made barriers. Each gives its parts' h, in the unit of the states, by part name."""

import math

import numpy as np
import sympy as sp

from ...config.barrier_section import BarrierConfig
from ...config.schema import check_length, state_indices
from ...errors import ConfigError
from .plant import Plant

MAX_CORNERS = 32


def limits(barrier: BarrierConfig, plant: Plant, where: str) -> dict[str, sp.Expr]:
    """Lower and upper limits on states: joint limits, speed limits."""
    indices = state_indices(barrier.states, plant.names, f"{where}.states")
    if not indices or (barrier.min is None and barrier.max is None):
        raise ConfigError(f"{where}: limits need `states`, and `min` or `max`")
    lows = _one_each(barrier.min, -math.inf, barrier.states, f"{where}.min")
    highs = _one_each(barrier.max, math.inf, barrier.states, f"{where}.max")
    parts = {}
    for index, low, high in zip(indices, lows, highs, strict=True):
        state, low, high = plant.states[index], low + barrier.margin, high - barrier.margin
        if low >= high:
            raise ConfigError(f"{where}: min, max and margin leave no room for {state}")
        if barrier.min is not None:
            parts[f"{state}_min"] = state - low
        if barrier.max is not None:
            parts[f"{state}_max"] = high - state
    return parts


def circle(barrier: BarrierConfig, plant: Plant, where: str) -> dict[str, sp.Expr]:
    """Keep out of a circle."""
    if barrier.center is None or barrier.radius is None:
        raise ConfigError(f"{where}: a circle needs `center` and `radius`")
    check_length(barrier.center, ("x", "y"), f"{where}.center")
    x, y, clearance = _guarded_disc(barrier, plant, where)
    distance = sp.sqrt((x - barrier.center[0]) ** 2 + (y - barrier.center[1]) ** 2)
    return {"": distance - (barrier.radius + clearance)}


def geofence(barrier: BarrierConfig, plant: Plant, where: str) -> dict[str, sp.Expr]:
    """Stay inside a convex polygon: one part for each edge."""
    corners = corners_of(barrier, where)
    edges = np.roll(corners, -1, axis=0) - corners
    lengths = np.hypot(*edges.T)
    winding = _winding(corners, f"{where}.vertices", "; use a barrier of type zone for any other")
    x, y, clearance = _guarded_disc(barrier, plant, where)
    inward = winding * np.column_stack([-edges[:, 1], edges[:, 0]]) / lengths[:, None]
    return {
        f"edge{i + 1}": float(normal[0]) * x + float(normal[1]) * y - float(normal @ at + clearance)
        for i, (normal, at) in enumerate(zip(inward, corners, strict=True))
    }


def corners_of(barrier: BarrierConfig, where: str = "geofence") -> np.ndarray:
    """Return a geofence's corners, (k, 2), without repeats such as a closing corner."""
    return _corners(barrier.vertices or (), f"{where}.vertices")


def convex_corners(vertices: tuple[float, ...], where: str) -> np.ndarray:
    """Return the corners of a convex polygon, counter-clockwise."""
    corners = _corners(vertices, where)
    return corners if _winding(corners, where) > 0 else corners[::-1].copy()


def _corners(vertices: tuple[float, ...], where: str) -> np.ndarray:
    if len(vertices) % 2 == 0:
        corners = np.reshape(vertices, (-1, 2))
        corners = corners[np.any(corners != np.roll(corners, -1, axis=0), axis=1)]
        if 3 <= len(corners) <= MAX_CORNERS:
            return corners
    raise ConfigError(f"{where}: expected x, y of 3 to {MAX_CORNERS} different corners")


def _winding(corners: np.ndarray, where: str, hint: str = "") -> float:
    """1 for a convex polygon that runs counter-clockwise, and -1 for one that runs clockwise."""
    edges = np.roll(corners, -1, axis=0) - corners
    following = np.roll(edges, -1, axis=0)
    cross = edges[:, 0] * following[:, 1] - edges[:, 1] * following[:, 0]
    turns = np.arctan2(cross, np.sum(edges * following, axis=1))
    winding = 1.0 if turns.sum() > 0 else -1.0
    once_round = math.isclose(abs(turns.sum()), 2 * math.pi)
    if not (once_round and np.all((winding * turns > -1e-9) & (np.abs(turns) < math.pi - 1e-9))):
        raise ConfigError(f"{where}: not a convex polygon with its corners in order{hint}")
    return winding


def _guarded_disc(
    barrier: BarrierConfig, plant: Plant, where: str
) -> tuple[sp.Expr, sp.Expr, float]:
    """The centre and radius of a disc that covers `margin` around the position."""
    ahead = barrier.lookahead
    needed = ("x", "y", "yaw") if ahead else ("x", "y")
    names = barrier.states or needed
    check_length(names if ahead or len(names) != 3 else names[:2], needed, f"{where}.states")
    x, y, *heading = (plant.states[i] for i in state_indices(names, plant.names, f"{where}.states"))
    if ahead:
        x, y = x + ahead * sp.cos(heading[0]), y + ahead * sp.sin(heading[0])
    return x, y, barrier.margin + ahead


def _one_each(
    values: tuple[float, ...] | None, unset: float, names: tuple[str, ...], where: str
) -> tuple[float, ...]:
    values = values or (unset,)
    if len(values) == 1:
        return values * len(names)
    check_length(values, names, where)
    return values
