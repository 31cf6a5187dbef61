"""Signed distances between an arm's capsules and solids, along a path.

    h = n . (p - p') - r - r',    dh/dq = n . (dp/dq - dp'/dq)

p and p' are the nearest points of the two axes or surfaces, and n the direction in which p leads
away. A distance changes no faster than its capsules move. So a pair is measured again only once
that bound lets it be the nearest. See "Barriers in space" in docs/arms.md.
"""

import math
from typing import NamedTuple

import numpy as np

from ...box import Box, borrowed
from ...compiled import compiled, inlined
from ...plant.arm.kinematics import (
    Tree,
    Vector,
    add_slopes,
    dot,
    moved,
    place_bodies,
    turned,
    vector_at,
)

# What a capsule is held against. Each of its ends is held against a plane by itself.
CAPSULE, IN_CAPSULE, PLANE, PLANE_END, BOX = range(5)
FIRST, KIND, SECOND, GROUP = range(4)  # Columns of `pairs`.

_CENTRE, _BALL = 7, 10  # A placed capsule's columns after its own: a ball around it.
_NEAR = 0.1  # Metres. A farther pair is ranked by the balls around it.
FAR = 10.0  # Metres, for a part that holds no pair.
_GOLDEN, _SECTIONS = 0.5 * (math.sqrt(5.0) - 1.0), 20  # To 0.01% of a capsule's length.


class Scene(NamedTuple):
    """C capsules and P pairs. A solid's capsule belongs to the base."""

    capsules: np.ndarray  # (C, 7) in their bodies' frames
    bodies: np.ndarray  # (C,)
    boxes: np.ndarray  # (B, 15) centre, half sizes, three axes. A plane: its point, zeros, normal.
    pairs: np.ndarray  # (P, 4) a capsule, the kind, a capsule or box, and the pair's group
    margins: np.ndarray  # (P,)
    levers: np.ndarray  # (P, m) the most that a unit of each joint changes a pair's distance


@compiled
def _unit(v: Vector) -> tuple[float, Vector]:
    size = math.sqrt(dot(v, v))
    return size, (v[0] / size, v[1] / size, v[2] / size) if size > 1e-12 else (0.0, 0.0, 1.0)


@compiled
def _share(start: Vector, way: Vector, point: Vector) -> float:
    """Where on a segment a point is nearest."""
    return min(max(dot(moved(point, -1.0, start), way) / (dot(way, way) + 1e-300), 0.0), 1.0)


@inlined
def _between_segments(a: Vector, u: Vector, b: Vector, v: Vector) -> tuple[Vector, Vector]:
    gap, uu, uv, vv = moved(b, -1.0, a), dot(u, u), dot(u, v), dot(v, v)
    skew = uu * vv - uv * uv
    s = (dot(gap, u) * vv - dot(gap, v) * uv) / skew if skew > 1e-12 * uu * vv + 1e-300 else 0.0
    other = moved(b, _share(b, v, moved(a, min(max(s, 0.0), 1.0), u)), v)
    return moved(a, _share(a, u, other), u), other


@inlined
def _from_box(boxes: np.ndarray, box: int, point: Vector) -> tuple[float, Vector]:
    offset, outside = moved(point, -1.0, vector_at(boxes, box, 0)), (0.0, 0.0, 0.0)
    depth, face = -math.inf, outside
    for i in range(3):
        axis = vector_at(boxes, box, 6 + 3 * i)
        along = dot(offset, axis)
        beyond, sign = abs(along) - boxes[box, 3 + i], math.copysign(1.0, along)
        outside = moved(outside, sign * max(beyond, 0.0), axis)
        if beyond > depth:
            depth, face = beyond, (sign * axis[0], sign * axis[1], sign * axis[2])
    return _unit(outside) if depth > 1e-9 else (depth, face)


@compiled
def _nearest_to_box(boxes: np.ndarray, box: int, a: Vector, u: Vector) -> Vector:
    """By golden sections: the distance from a box is convex."""
    low, high, left, right = 0.0, 1.0, 1.0 - _GOLDEN, _GOLDEN
    at_left = _from_box(boxes, box, moved(a, left, u))[0]
    at_right = _from_box(boxes, box, moved(a, right, u))[0]
    for _ in range(_SECTIONS):
        if at_left < at_right:
            high, right, at_right, left = right, left, at_left, right - _GOLDEN * (right - low)
            at_left = _from_box(boxes, box, moved(a, left, u))[0]
        else:
            low, left, at_left, right = left, right, at_right, left + _GOLDEN * (high - left)
            at_right = _from_box(boxes, box, moved(a, right, u))[0]
    return moved(a, 0.5 * (low + high), u)


@compiled
def _measure(
    placed: np.ndarray, boxes: np.ndarray, first: int, kind: int, second: int
) -> tuple[float, Vector, Vector, Vector]:
    """h, p, p' and n."""
    a, end, radius = vector_at(placed, first, 0), vector_at(placed, first, 3), placed[first, 6]
    u = moved(end, -1.0, a)
    if kind in (PLANE, PLANE_END):
        normal = vector_at(boxes, second, 6)
        p = end if kind == PLANE_END else a
        return dot(moved(p, -1.0, vector_at(boxes, second, 0)), normal) - radius, p, p, normal
    if kind == BOX:
        p = _nearest_to_box(boxes, second, a, u)
        distance, normal = _from_box(boxes, second, p)
        return distance - radius, p, p, normal
    b = vector_at(placed, second, 0)
    v = moved(vector_at(placed, second, 3), -1.0, b)
    if kind == CAPSULE:
        p, other = _between_segments(a, u, b, v)
        distance, normal = _unit(moved(p, -1.0, other))
        return distance - radius - placed[second, 6], p, other, normal
    distance, normal = _unit(moved(moved(b, _share(b, v, a), v), -1.0, a))
    farther, inward = _unit(moved(moved(b, _share(b, v, end), v), -1.0, end))
    if farther > distance:
        return placed[second, 6] - farther - radius, end, end, inward
    return placed[second, 6] - distance - radius, a, a, normal


@inlined
def _at_least(placed: np.ndarray, boxes: np.ndarray, first: int, kind: int, second: int) -> float:
    """A lower bound on h, from the ball around each capsule."""
    centre = vector_at(placed, first, _CENTRE)
    if kind == BOX:
        return _from_box(boxes, second, centre)[0] - placed[first, _BALL]
    if kind != CAPSULE:
        return -math.inf
    gap = moved(centre, -1.0, vector_at(placed, second, _CENTRE))
    return math.sqrt(dot(gap, gap)) - placed[first, _BALL] - placed[second, _BALL]


@compiled
def _unplaced(capsules: np.ndarray) -> np.ndarray:
    placed = np.zeros((len(capsules), _BALL + 1))
    for c in range(len(capsules)):
        axis = moved(vector_at(capsules, c, 3), -1.0, vector_at(capsules, c, 0))
        placed[c, 6] = capsules[c, 6]
        placed[c, _BALL] = capsules[c, 6] + 0.5 * math.sqrt(dot(axis, axis))
    return placed


@compiled
def _place_capsules(
    scene: Scene, poses: np.ndarray, placed: np.ndarray, travel: np.ndarray
) -> None:
    """Move the capsules in `placed`, and add how far each went to `travel`."""
    capsules, bodies = scene.capsules, scene.bodies
    for c in range(bodies.size):
        most = 0.0
        for first in range(0, 6, 3):
            end = turned(poses, bodies[c], vector_at(capsules, c, first), 1.0)
            way = moved(end, -1.0, vector_at(placed, c, first))
            most = max(most, dot(way, way))
            placed[c, first], placed[c, first + 1], placed[c, first + 2] = end
        travel[c] += math.sqrt(most)
        for i in range(3):
            placed[c, _CENTRE + i] = 0.5 * (placed[c, i] + placed[c, 3 + i])


@compiled
def group_distances(arm: Box, groups: int, Q: np.ndarray) -> np.ndarray:
    """Each group's least h, (N, groups), for each row of Q. `arm` holds a Tree and a Scene."""
    tree, scene = borrowed(arm.content)
    poses, placed = np.empty((tree.parents.size + 1, 3, 4)), _unplaced(scene.capsules)
    travel, least = np.zeros(len(placed)), np.full((len(Q), groups), math.inf)
    for row in range(len(Q)):
        place_bodies(tree, Q[row], poses)
        _place_capsules(scene, poses, placed, travel)
        _lower_groups(scene, placed, least[row])
    return least


@compiled
def _lower_groups(scene: Scene, capsules: np.ndarray, least: np.ndarray) -> None:
    placed, pairs, boxes = borrowed(capsules), scene.pairs, scene.boxes
    for p in range(len(pairs)):
        first, kind, second = pairs[p, FIRST], pairs[p, KIND], pairs[p, SECOND]
        group = pairs[p, GROUP]
        if _at_least(placed, boxes, first, kind, second) - scene.margins[p] < least[group]:
            h = _measure(placed, boxes, first, kind, second)[0] - scene.margins[p]
            least[group] = min(least[group], h)


@compiled
def pair_distances(arm: Box, Q: np.ndarray) -> np.ndarray:
    """Each pair's least h over the rows of Q, or a lower bound if it is far."""
    tree, scene = borrowed(arm.content)
    poses, placed = np.empty((tree.parents.size + 1, 3, 4)), _unplaced(scene.capsules)
    travel, least = np.zeros(len(placed)), np.full(len(scene.pairs), math.inf)
    for row in range(len(Q)):
        place_bodies(tree, Q[row], poses)
        _place_capsules(scene, poses, placed, travel)
        _lower_pairs(scene, placed, least)
    return least


@compiled
def _lower_pairs(scene: Scene, capsules: np.ndarray, least: np.ndarray) -> None:
    placed, pairs = borrowed(capsules), scene.pairs
    for p in range(len(pairs)):
        first, kind, second = pairs[p, FIRST], pairs[p, KIND], pairs[p, SECOND]
        h = _at_least(placed, scene.boxes, first, kind, second)
        if h < _NEAR:
            h = _measure(placed, scene.boxes, first, kind, second)[0]
        least[p] = min(least[p], h - scene.margins[p])


@compiled
def _with_slopes(
    tree: Tree, scene: Scene, poses: np.ndarray, placed: np.ndarray, p: int, slopes: np.ndarray
) -> float:
    """Pair p's h. `slopes` (m,) gets its gradient."""
    first, kind, second = scene.pairs[p, FIRST], scene.pairs[p, KIND], scene.pairs[p, SECOND]
    h, point, other, n = _measure(placed, scene.boxes, first, kind, second)
    slopes.fill(0.0)
    add_slopes(tree, poses, scene.bodies[first], point, n, slopes)
    if kind == CAPSULE:
        add_slopes(tree, poses, scene.bodies[second], other, (-n[0], -n[1], -n[2]), slopes)
    return h - scene.margins[p]


@compiled
def _all_others(
    tree: Tree, scene: Scene, work: tuple, box: np.ndarray, worst: int, row: np.ndarray
) -> int:
    """Fill the row of the pairs that have no part of their own. Returns the worst in the box.

    `worst` is the last point's, which is tried first since it rules out most.
    """
    poses, placed, travel, credit, slopes = borrowed(work)
    pairs, m = scene.pairs, slopes.size
    least = room = FAR
    first_tried = worst
    for turn in range(-1 if worst >= 0 else 0, len(pairs)):
        p = turn if turn >= 0 else first_tried
        first, kind, second = pairs[p, FIRST], pairs[p, KIND], pairs[p, SECOND]
        gone = travel[first] + (travel[second] if kind == CAPSULE else 0.0)
        widest = 0.0
        for c in range(m):
            widest += scene.levers[p, c] * box[c]
        matters = max(room + widest, least)
        if credit[p] - gone >= matters:
            continue
        h = _at_least(placed, scene.boxes, first, kind, second) - scene.margins[p]
        if not h >= matters:
            h = in_box = _with_slopes(tree, scene, poses, placed, p, slopes)
            for c in range(m):
                in_box -= abs(slopes[c]) * box[c]
            least = min(least, h)
            if not in_box >= room and room == room:
                room, worst = in_box, p
                for c in range(m):
                    row[2 + c] = slopes[c]
        credit[p] = h + gone
    row[0], row[1] = least, least - room
    return worst


@compiled
def distances_at(arm: Box, own: np.ndarray, X: np.ndarray, boxes: np.ndarray) -> np.ndarray:
    """Rows of h, its cover and its gradient, (S, k, 2 + 2 m), at each state of X.

    There is one for each pair of `own`, and a last one for any others. The cover is how far their
    least h falls if each joint may be off by its entry of `boxes` (S, m).
    """
    tree, scene = borrowed(arm.content)
    m, placed, others = (
        scene.levers.shape[1],
        _unplaced(scene.capsules),
        own.size < len(scene.pairs),
    )
    poses, credit = np.empty((tree.parents.size + 1, 3, 4)), np.full(len(scene.pairs), -math.inf)
    travel, worst = np.zeros(len(placed)), int(np.intp(-1))
    work = poses, placed, travel, credit, np.empty(m)
    rows = np.zeros((len(X), own.size + others, 2 + 2 * m))
    for s in range(len(X)):
        place_bodies(tree, X[s], poses)
        _place_capsules(scene, poses, placed, travel)
        for part, p in enumerate(own):
            rows[s, part, 0] = _with_slopes(tree, scene, poses, placed, p, rows[s, part, 2 : 2 + m])
            credit[p] = math.inf
        if others:
            worst = _all_others(tree, scene, work, boxes[s], worst, rows[s, -1])
    return rows
