"""Signed distances between an arm's capsules and solids, along a path.

    h = n . (p - p') - r - r',    dh/dq = n . (dp/dq - dp'/dq)

p and p' are the nearest points of the two axes or surfaces, and n the direction in which p leads
away. A distance changes no faster than its capsules move. So a pair is measured again only once
that bound lets it be the nearest of its part. A path is sampled the closer the less room it has.
See "Barriers in space" in docs/arms.md.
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

CAPSULE, IN_CAPSULE, PLANE, BOX = range(4)  # What a capsule is held against.
FIRST, KIND, SECOND, GROUP = range(4)  # Columns of `pairs`.

_CENTRE, _BALL = 7, 10  # A placed capsule's columns after its own: a ball around it.
_FINEST = 0.01  # Metres of bounded travel between samples. The bound is about twice the true one.
# In one step, and on a path that has touched something or does not end, and so certifies nothing.
_MOST_SAMPLES, _ROUGH_SAMPLES = 400, 4
_DEEP = 0.02  # Metres of overlap, beyond which a path has surely touched.
FAR = 10.0  # Metres, for a part that holds no pair.
_GOLDEN, _SECTIONS = 0.5 * (math.sqrt(5.0) - 1.0), 20  # To 0.01% of a capsule's length.


class Scene(NamedTuple):
    """C capsules and P pairs. A solid's capsule belongs to the base."""

    capsules: np.ndarray  # (C, 7) in their bodies' frames
    bodies: np.ndarray  # (C,)
    boxes: np.ndarray  # (B, 15) centre, half sizes, three axes. A plane: its point, zeros, normal.
    pairs: np.ndarray  # (P, 4) a capsule, the kind, a capsule or box, and the pair's group
    margins: np.ndarray  # (P,)
    levers: np.ndarray  # (m,) the most that a unit of each joint moves any capsule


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
    if kind == PLANE:
        normal = vector_at(boxes, second, 6)
        p = end if dot(u, normal) < 0.0 else a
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
        first, kind, second, group = (
            pairs[p, FIRST],
            pairs[p, KIND],
            pairs[p, SECOND],
            pairs[p, GROUP],
        )
        if _at_least(placed, boxes, first, kind, second) - scene.margins[p] < least[group]:
            h = _measure(placed, boxes, first, kind, second)[0] - scene.margins[p]
            least[group] = min(least[group], h)


@compiled
def _sample(
    tree: Tree,
    scene: Scene,
    parts: np.ndarray,
    q: np.ndarray,
    work: tuple,
    found: np.ndarray,
) -> float:
    """Fill `found` (k, 1 + m) with each part's h and slopes at q. Returns the least h."""
    poses, placed, travel, credit, nearest = borrowed(work)
    pairs, boxes, margins = scene.pairs, scene.boxes, scene.margins
    place_bodies(tree, q, poses)
    _place_capsules(scene, poses, placed, travel)
    for part in range(len(found)):
        for column in range(found.shape[1]):
            found[part, column] = 0.0 if column else FAR
    for turn in range(len(found) + len(pairs)):  # The last nearest ones first: they rule out most.
        p = nearest[turn] if turn < len(found) else turn - len(found)
        if p < 0:
            continue
        first, kind, second, part = (
            pairs[p, FIRST],
            pairs[p, KIND],
            pairs[p, SECOND],
            parts[pairs[p, GROUP]],
        )
        gone = travel[first] + (travel[second] if kind == CAPSULE else 0.0)
        if credit[p] - gone < found[part, 0]:
            h = _at_least(placed, boxes, first, kind, second) - margins[p]
            if h < found[part, 0]:
                h = _measure(placed, boxes, first, kind, second)[0] - margins[p]
            credit[p] = h + gone
            if h < found[part, 0]:
                found[part, 0], nearest[part] = h, p
    least = FAR
    for part, p in enumerate(nearest):
        if p >= 0:
            first, kind, second = pairs[p, FIRST], pairs[p, KIND], pairs[p, SECOND]
            _, point, other, n = _measure(placed, boxes, first, kind, second)
            add_slopes(tree, poses, scene.bodies[first], point, n, found[part, 1:])
            if kind == CAPSULE:
                add_slopes(
                    tree, poses, scene.bodies[second], other, (-n[0], -n[1], -n[2]), found[part, 1:]
                )
            least = min(least, found[part, 0])
    return least


@compiled
def distances_along(
    arm: Box,
    parts: np.ndarray,
    k: int,
    X: np.ndarray,
    rates: np.ndarray,
    times: np.ndarray,
    ends: bool,
) -> np.ndarray:
    """The table of `PathBarrier.along`, where each group of pairs belongs to one of k `parts`."""
    tree, scene = borrowed(arm.content)
    m, placed = scene.levers.size, _unplaced(scene.capsules)
    poses, credit = np.empty((tree.parents.size + 1, 3, 4)), np.full(len(scene.pairs), -math.inf)
    work = poses, placed, np.zeros(len(placed)), credit, np.full(k, -1)
    table, found, q = np.zeros((len(X), k, 1 + 2 * m)), np.empty((k, 1 + m)), np.empty(m)
    before, least, most = np.empty(k), FAR, _MOST_SAMPLES if ends else _ROUGH_SAMPLES
    for knot in range(len(X)):
        start, s, travel = max(knot - 1, 0), 0.0, 1e-9
        seconds, entry = times[knot] - times[start], table[knot]
        for c in range(m):
            slope = seconds * rates[start, c]
            travel += scene.levers[c] * max(
                abs(slope), abs(2.0 * (X[knot, c] - X[start, c]) - slope)
            )
        for part in range(k):
            entry[part, 0] = math.inf
        while s < 1.0:
            step = max(0.5 * least, _FINEST) / travel
            s = min(s + (step if step > 1.0 / most else 1.0 / most), 1.0)
            for c in range(m):
                slope = seconds * rates[start, c]
                q[c] = X[start, c] + s * (slope + s * (X[knot, c] - X[start, c] - slope))
            least = _sample(tree, scene, parts, q, work, found)
            most = most if least >= -_DEEP else _ROUGH_SAMPLES
            for part in range(k):
                lower = found[part, 0] < entry[part, 0]
                if lower or (s == 1.0 and entry[part, 0] >= before[part]):
                    for column in range(1 + m):
                        entry[part, column] = found[part, column]
        for part in range(k):
            before[part] = found[part, 0]
    return table
