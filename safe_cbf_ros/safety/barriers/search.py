"""The one search between a path's knots: each part's least value on each step.

A parabola through two neighbouring points finds a smooth minimum. A dip that it cannot see, such as
a thin post, is ruled out by the barrier's floor, or else the gap is cut into pieces and searched
again. A place on the path is a knot's number, plus the share of the step after it. See "The
stopping path" in docs/guarantee.md.
"""

import math

import numpy as np

from ...compiled import compiled, inlined
from .barrier import COVER, GRADIENT, Barrier, H, MeanPath, Points

_ROUNDS, _MOST_PIECES, _MOST_POINTS = 5, 8, 1000  # They bound the time.
_NARROWEST = 1e-3  # Of a step.
_DIP = 0.5  # Of the lower end. A floor above this shows that nothing else lies in a gap.
_SHALLOW = 1e-3  # Of the lower end: a minimum that is no deeper has been found.


def least_along(barrier: Barrier, path: MeanPath, box: np.ndarray, sigmas: float) -> np.ndarray:
    """The rows (T, k, 2 + n): at the first knot, and then for each step.

    A step's row is its end's, unless the part is lower inside the step than at both ends.
    """
    barrier.begin(path, box, sigmas)
    curve, pieces = path[:3], barrier.pieces if path.ends else 1
    places = np.arange((len(path.x) - 1) * pieces + 1) / pieces
    points = Points(*_points(*curve, box, places))
    rows = barrier.at(points)
    for _ in range(_ROUNDS if path.ends else 0):
        more = _doubtful(*curve, places, rows, barrier.floors(points, rows))
        if not more.size:
            break
        places, rows = _merged(places, rows, more, barrier.at(Points(*_points(*curve, box, more))))
        points = Points(*_points(*curve, box, places))
    return _by_step(len(path.x), places, points.x, rows)


def warm_up_search(barrier: Barrier, x: np.ndarray) -> None:
    """Load what only a path that ends, and has a dip, would need."""
    path = MeanPath(np.array([x, x]), np.zeros((2, len(x))), np.arange(2.0))
    axes = barrier.axes(path).shape[1] if barrier.parts[barrier.boxed] else 0
    rows = least_along(barrier, path, np.zeros((2, axes)), 0.0)
    _merged(path.time, rows, path.time, rows)


@inlined
def _state(
    X: np.ndarray, rates: np.ndarray, times: np.ndarray, place: float, i: int
) -> tuple[float, float]:
    """State i at a place, and its change for a unit of place from there on."""
    k = int(place)
    if k == len(X) - 1:
        return X[k, i], 0.0
    s, linear = place - k, (times[k + 1] - times[k]) * rates[k, i]
    bend = X[k + 1, i] - X[k, i] - linear
    return X[k, i] + s * (linear + s * bend), linear + 2.0 * s * bend


@compiled
def _points(
    X: np.ndarray, rates: np.ndarray, times: np.ndarray, box: np.ndarray, places: np.ndarray
) -> tuple:
    count, n = places.size, X.shape[1]
    x, time, boxes = np.empty((count, n)), np.empty(count), np.empty((count, box.shape[1]))
    low, high = np.empty((count - 1, n)), np.empty((count - 1, n))
    for p in range(count - 1, -1, -1):
        k = int(places[p])
        following, s = min(k + 1, len(X) - 1), places[p] - k
        time[p] = times[k] + s * (times[following] - times[k])
        for axis in range(box.shape[1]):
            boxes[p, axis] = box[k, axis] + s * (box[following, axis] - box[k, axis])
        for i in range(n):
            x[p, i], slope = _state(X, rates, times, places[p], i)
            if p < count - 1:  # A parabola stays within its ends and their tangents' crossing.
                apex = x[p, i] + 0.5 * (places[p + 1] - places[p]) * slope
                low[p, i] = min(x[p, i], apex, x[p + 1, i])
                high[p, i] = max(x[p, i], apex, x[p + 1, i])
    return x, time, boxes, low, high


@inlined
def _room(rows: np.ndarray, p: int, b: int) -> float:
    return rows[p, b, H] - rows[p, b, COVER]


@compiled
def _doubtful(
    X: np.ndarray,
    rates: np.ndarray,
    times: np.ndarray,
    places: np.ndarray,
    rows: np.ndarray,
    floors: np.ndarray,
) -> np.ndarray:
    """The further places to look at, in order."""
    k, tangent = rows.shape[1], np.empty(X.shape[1])
    more, count = np.empty(places.size * max(k, _MOST_PIECES)), 0
    most = min(_MOST_PIECES, _MOST_POINTS // places.size)
    for p in range(places.size - 1):
        width, pieces, first = places[p + 1] - places[p], 1.0, count
        for b in range(k if floors.size and width > _NARROWEST else 0):
            lower = min(_room(rows, p, b), _room(rows, p + 1, b))
            if lower > 0.0 and not floors[p, b] >= _DIP * lower:
                needed = (lower - floors[p, b]) / ((1.0 - _DIP) * lower)
                pieces = max(pieces, np.ceil(needed) if needed < most else most)
        for piece in range(1, int(pieces)):
            more[count], count = places[p] + width * piece / pieces, count + 1
        for i in range(tangent.size):
            tangent[i] = width * _state(X, rates, times, places[p], i)[1]
        for b in range(k if pieces == 1.0 else 0):
            start, end, slope = rows[p, b, H], rows[p + 1, b, H], 0.0
            for i in range(tangent.size):
                slope += rows[p, b, GRADIENT + i] * tangent[i]
            bend, lower = end - start - slope, min(start, end)
            # Where a cover tells another member's slope, the floor alone is relied on.
            if 0.0 < -slope < 2.0 * bend and rows[p, b, COVER] == rows[p + 1, b, COVER] == 0.0:
                if lower - start + 0.25 * slope**2 / bend <= _SHALLOW * abs(lower):
                    continue
                slot, place = count, places[p] - width * 0.5 * slope / bend
                while slot > first and more[slot - 1] > place:
                    more[slot], slot = more[slot - 1], slot - 1
                more[slot], count = place, count + 1
    return more[:count]


@compiled
def _merged(
    places: np.ndarray, rows: np.ndarray, more: np.ndarray, more_rows: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    count, old = places.size + more.size, 0
    merged, both = np.empty(count), np.empty((count, rows.shape[1], rows.shape[2]))
    for p in range(count):
        new = p - old
        is_new = new < more.size and (old == places.size or more[new] < places[old])
        merged[p], source = (more[new], more_rows[new]) if is_new else (places[old], rows[old])
        old += not is_new
        for b in range(source.shape[0]):
            for column in range(source.shape[1]):
                both[p, b, column] = source[b, column]
    return merged, both


@compiled
def _fall_on(x: np.ndarray, rows: np.ndarray, b: int) -> None:
    """From a contact on, go along its tangent. Beyond a post, more speed would seem to help."""
    contact = -1
    for p in range(1, len(x) if _room(rows, 0, b) >= 0.0 else 0):
        if contact < 0:
            contact = p if _room(rows, p, b) < 0.0 else -1
            continue
        fall = 0.0
        for i in range(x.shape[1]):
            fall += rows[contact, b, GRADIENT + i] * (x[p, i] - x[contact, i])
        room = _room(rows, contact, b) + fall
        if room < _room(rows, p, b):
            h = min(rows[p, b, H], rows[contact, b, H] + fall)
            for column in range(rows.shape[2]):
                rows[p, b, column] = rows[contact, b, column]
            rows[p, b, H], rows[p, b, COVER] = h, h - room


@compiled
def _by_step(knots: int, places: np.ndarray, x: np.ndarray, rows: np.ndarray) -> np.ndarray:
    table = np.empty((knots, rows.shape[1], rows.shape[2]))
    for b in range(rows.shape[1]):
        _fall_on(x, rows, b)
        knot, least, lowest = 0, 0, math.inf
        for p in range(places.size):
            room = _room(rows, p, b)
            if not room >= lowest and lowest == lowest:  # A value that is no number stays.
                least, lowest = p, room
            if places[p] == knot:
                dips = places[least] != knot - 1
                for column in range(rows.shape[2]):
                    table[knot, b, column] = rows[least if dips else p, b, column]
                knot, least, lowest = knot + 1, p, room
    return table
