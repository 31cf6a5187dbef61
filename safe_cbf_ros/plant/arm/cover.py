"""Capsules that together contain the convex hull of a link's collision geometry.

A capsule is a row [a (3), b (3), radius]: all points within the radius of the segment from a to b.
The hull is cut into pieces until each one's capsule fits closely. A capsule is convex and holds its
piece's corners, so it holds the piece.
"""

import itertools
import math
from functools import lru_cache
from pathlib import Path

import numpy as np

from ...config.schema import quote
from ...errors import ConfigError
from .sources import locate, optional
from .urdf import LARGEST, Shape, Urdf

_SLACK = 0.012  # Metres by which a capsule may stand out before its piece is cut again.
_MOST_CAPSULES = 6  # For each link.
_SIDES = 16  # Of the prism around a cylinder: 2% wider at its edges.
_WIDENINGS = np.array([1.0, 1.04, 1.1, 1.2, 1.35])  # A wider capsule can be shorter.
_CUBE = np.array([d for d in itertools.product((-2, -1, 0, 1, 2), repeat=3) if 2 in np.abs(d)])
_DIRECTIONS = _CUBE / np.linalg.norm(_CUBE, axis=1, keepdims=True)


@lru_cache(maxsize=256)
def link_cover(urdf: Urdf, name: str) -> np.ndarray:
    """Capsules (k, 7) in the frame of the link's joint. None for a link with no geometry."""
    link = urdf.links[name]
    balls = [(link.placement @ s.origin, s.size[0]) for s in link.shapes if s.kind == "sphere"]
    capsules = [np.r_[at[:3, 3], at[:3, 3], abs(radius)] for at, radius in balls]
    if solids := [_corners(urdf, name, s) for s in link.shapes if s.kind != "sphere"]:
        points = np.vstack(solids) @ link.placement[:3, :3].T + link.placement[:3, 3]
        capsules += cover(points)
    return np.array(capsules).reshape(-1, 7)


def cover(points: np.ndarray) -> list[np.ndarray]:
    """Capsules that contain the hull of the points (N, 3)."""
    whole, _ = _hull(points)
    reach = (whole @ _DIRECTIONS.T).max(axis=0)
    pieces = [(*_capsule(whole, reach), whole)]
    while len(pieces) < _MOST_CAPSULES:
        pieces.sort(key=lambda piece: piece[0])
        if pieces[-1][0] <= _SLACK:
            break
        piece = pieces.pop()[2]
        cuts = [
            [(*_capsule(half, reach), half) for half in _halves(piece, a)] for a in _axes(piece)
        ]
        pieces += cuts[int(np.argmin([first[0] + second[0] for first, second in cuts]))]
    return [capsule for _, capsule, _ in pieces]


def _corners(urdf: Urdf, link: str, shape: Shape) -> np.ndarray:
    """Points in the link's frame whose hull contains the shape."""
    if shape.kind == "box":
        points = np.array(list(itertools.product((-0.5, 0.5), repeat=3))) * shape.size
    elif shape.kind == "cylinder":
        r, angles = (
            shape.size[0] / math.cos(math.pi / _SIDES),
            np.arange(_SIDES) * math.tau / _SIDES,
        )
        ends = -0.5 * shape.size[1], 0.5 * shape.size[1]
        points = np.array([[r * math.cos(a), r * math.sin(a), z] for a in angles for z in ends])
    elif shape.kind == "mesh":
        points = _vertices(locate(shape.file, urdf.folder), shape.file, link) * shape.size
    else:
        raise ConfigError(f"system.urdf: link {quote(link)} has the unknown shape <{shape.kind}>")
    return points @ shape.origin[:3, :3].T + shape.origin[:3, 3]


def _vertices(path: Path, name: str, link: str) -> np.ndarray:
    problem = f"system.urdf: the collision mesh {name} of link {quote(link)}"
    if not path.is_file():
        raise ConfigError(f"{problem} is not found")
    # Assimp, as in RViz and MoveIt, so that a COLLADA file's units and axes mean the same.
    try:
        points = np.array(optional("coal").MeshLoader().load(str(path)).vertices())
    except (ValueError, RuntimeError):
        points = np.zeros((0, 3))
    if not points.size or not (np.abs(points) <= LARGEST).all():
        raise ConfigError(f"{problem} cannot be read")
    return points.reshape(-1, 3)


def _hull(points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Its corners, and its edges as pairs of points (E, 2, 3)."""
    from scipy.spatial import ConvexHull

    # Qhull needs four points, and its joggling lets it take flat shapes.
    padded = np.vstack([points, points[0] + 1e-6 * np.eye(3)])
    hull = ConvexHull(padded, qhull_options="QJ")
    edges = np.sort(hull.simplices[:, [[0, 1], [1, 2], [0, 2]]].reshape(-1, 2), axis=1)
    return padded[hull.vertices], padded[np.unique(edges, axis=0)]


def _axes(points: np.ndarray) -> np.ndarray:
    """Principal axes, as rows, of the outline: many corners in one place must not tilt them."""
    outline = points[(points @ _DIRECTIONS.T).argmax(axis=0)]
    return np.linalg.eigh(np.cov(outline.T))[1].T


def _halves(points: np.ndarray, axis: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    corners, edges = _hull(points)
    along = corners @ axis
    middle = 0.5 * (along.min() + along.max())
    first, second = (edges @ axis - middle).T
    crossing = first * second < 0.0
    share = (first[crossing] / (first - second)[crossing])[:, None]
    section = (1.0 - share) * edges[crossing, 0] + share * edges[crossing, 1]
    return np.vstack([corners[along <= middle], section]), np.vstack(
        [corners[along >= middle], section]
    )


def _capsule(points: np.ndarray, reach: np.ndarray) -> tuple[float, np.ndarray]:
    """How far the closest capsule stands out beyond the link's `reach`, and that capsule."""
    found = []
    for axis in (*_axes(points), *np.eye(3)):
        along = points @ axis
        across = points - np.outer(along, axis)
        centre = 0.5 * (across.min(axis=0) + across.max(axis=0))
        centre -= (centre @ axis) * axis
        for step in range(4, 16):  # Towards the least enclosing circle.
            centre += (across[((across - centre) ** 2).sum(axis=1).argmax()] - centre) / step**1.5
        squares = ((across - centre) ** 2).sum(axis=1)
        radii = math.sqrt(squares.max()) * _WIDENINGS + 1e-6
        caps = np.sqrt(radii[:, None] ** 2 - squares)
        ends = np.sort([(along + caps).min(axis=1), (along - caps).max(axis=1)], axis=0)
        a, b = centre + ends[:, :, None] * axis
        slack = (np.maximum(a @ _DIRECTIONS.T, b @ _DIRECTIONS.T) - reach).max(axis=1) + radii
        best = slack.argmin()
        found.append((float(slack[best]), np.r_[a[best], b[best], radii[best]]))
    return min(found, key=lambda fit: fit[0])
