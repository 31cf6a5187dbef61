"""Where an arm's bodies are, and how fast each joint moves a point of one.

    T_j = T_parent(j) placement_j motion_j(q),    dp/dq_j = axis_j x (p - origin_j), or axis_j

A pose is [R t], (3, 4). There is one for each joint, and last the base's, so that it has index -1.
"""

import math
from typing import NamedTuple

import numpy as np

from ...compiled import compiled
from .body import Body

Vector = tuple[float, float, float]


class Tree(NamedTuple):
    """The kinematic part of a Body."""

    parents: np.ndarray
    slides: np.ndarray
    axes: np.ndarray
    placements: np.ndarray
    coupling: np.ndarray
    offsets: np.ndarray


def tree_of(body: Body) -> Tree:
    return Tree(*(getattr(body, name) for name in Tree._fields))


@compiled
def cross(a: Vector, b: Vector) -> Vector:
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


@compiled
def dot(a: Vector, b: Vector) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@compiled
def moved(a: Vector, by: float, b: Vector) -> Vector:
    """a + by b"""
    return a[0] + by * b[0], a[1] + by * b[1], a[2] + by * b[2]


@compiled
def vector_at(table: np.ndarray, row: int, first: int) -> Vector:
    return table[row, first], table[row, first + 1], table[row, first + 2]


@compiled
def turned(poses: np.ndarray, j: int, v: Vector, shift: float) -> Vector:
    """R v + shift t"""
    return (
        poses[j, 0, 0] * v[0]
        + poses[j, 0, 1] * v[1]
        + poses[j, 0, 2] * v[2]
        + shift * poses[j, 0, 3],
        poses[j, 1, 0] * v[0]
        + poses[j, 1, 1] * v[1]
        + poses[j, 1, 2] * v[2]
        + shift * poses[j, 1, 3],
        poses[j, 2, 0] * v[0]
        + poses[j, 2, 1] * v[1]
        + poses[j, 2, 2] * v[2]
        + shift * poses[j, 2, 3],
    )


@compiled
def place_bodies(tree: Tree, q: np.ndarray, poses: np.ndarray) -> None:
    """Fill `poses` (J + 1, 3, 4). Only the first m values of q are read."""
    parents, slides, axes, placements, coupling, offsets = tree
    for row in range(3):
        for column in range(4):
            poses[-1, row, column] = row == column
    for j in range(parents.size):
        value, axis = offsets[j], (axes[j, 0], axes[j, 1], axes[j, 2])
        for c in range(coupling.shape[1]):
            value += coupling[j, c] * q[c]
        cos, sin = (1.0, 0.0) if slides[j] else (math.cos(value), math.sin(value))
        for column in range(4):
            unit = 1.0 * (column == 0), 1.0 * (column == 1), 1.0 * (column == 2)
            along = value * slides[j] if column == 3 else (1.0 - cos) * dot(axis, unit)
            own = moved(moved(moved(unit, cos - 1.0, unit), sin, cross(axis, unit)), along, axis)
            shift = 1.0 * (column == 3)
            own = turned(poses, parents[j], turned(placements, j, own, shift), shift)
            for row in range(3):
                poses[j, row, column] = own[row]


@compiled
def point_motion(tree: Tree, poses: np.ndarray, j: int, point: Vector) -> Vector:
    """dp/dq_j, for a point that joint j carries."""
    axis = turned(poses, j, (tree.axes[j, 0], tree.axes[j, 1], tree.axes[j, 2]), 0.0)
    origin = poses[j, 0, 3], poses[j, 1, 3], poses[j, 2, 3]
    return axis if tree.slides[j] else cross(axis, moved(point, -1.0, origin))


@compiled
def add_slopes(
    tree: Tree, poses: np.ndarray, body: int, point: Vector, direction: Vector, slopes: np.ndarray
) -> None:
    """Add to `slopes` (m,) how fast each chosen joint moves a body's point in a direction."""
    j = body
    while j >= 0:
        slope = dot(direction, point_motion(tree, poses, j, point))
        for c in range(tree.coupling.shape[1]):
            slopes[c] += slope * tree.coupling[j, c]
        j = tree.parents[j]
