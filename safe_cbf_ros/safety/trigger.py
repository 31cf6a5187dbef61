"""The trigger time: how long a command keeps every condition. docs/guarantee.md derives it."""

import math

import numpy as np

from ..compiled import compiled
from ..model.regression import affine, quadratic
from .moments import COVARIANCE, MEAN, Point, Problem, Slopes
from .tube import DOUBT, ERROR, NOISE, Station, advance, inverse_lengthscale, longest_step

# Rows of an assessment, each with one entry for each barrier: the least margin in standard
# deviations during the hold, and the most by which the first period falls short.
DEVIATIONS, SHORTFALL = range(2)

_GROWTH = 3.0  # A step is at most this many times the hold so far.
# A parabola's end tangents meet at twice its sag. The rest covers curvature that varies.
_SAG_FACTOR = 3.0


@compiled
def bounds(
    problem: Problem, point: Point, slopes: Slopes, tube: np.ndarray, u: np.ndarray, reach: float
) -> np.ndarray:
    """A lower bound on each condition's mean and an upper one on its deviation: (2, k).

    They hold at the true state, which lies somewhere in the tube around the point.
    """
    n, count = tube.shape[0], point.q.shape[0]
    result, scratch = np.empty((2, count)), np.empty((2, n))
    width, noise = scratch[0], scratch[1]
    stretch = 0.0  # The tube's width in length scales: the model's error varies across it.
    for j in range(n):
        squares = 0.0
        for k in range(n):
            squares += tube[j, NOISE + k] ** 2
        width[j] = reach * (tube[j, DOUBT] + math.sqrt(squares))
        stretch += width[j] * inverse_lengthscale(problem, j)
    rate_std = math.sqrt(quadratic(point.S, u))
    for b in range(count):
        mean, variance = affine(point.q[b, MEAN], u), quadratic(point.q[b, COVARIANCE:], u)
        extra = stretch * math.sqrt(variance)
        for k in range(n):
            noise[k] = 0.0
        for j in range(n):
            slope = affine(slopes.q[j, b], u)
            mean -= abs(slope) * tube[j, ERROR]
            extra += abs(slope) * tube[j, DOUBT] + slopes.turn[j, b] * width[j] * rate_std
            for k in range(n):
                noise[k] += slope * tube[j, NOISE + k]
        for k in range(n):
            variance += noise[k] ** 2
        result[0, b], result[1, b] = mean, math.sqrt(variance) + extra
    return result


@compiled
def _apex(
    first: np.ndarray, last: np.ndarray, start: Point, halfway: Point, end: Point, u: np.ndarray
) -> np.ndarray:
    """The corner of the two straight pieces that bound a step, whose ends have the given bounds."""
    apex = np.empty_like(first)
    for b in range(first.shape[1]):
        sag = bulge = 0.0
        for point, weight in ((start, 0.5), (halfway, -1.0), (end, 0.5)):
            sag += weight * affine(point.q[b, MEAN], u)
            bulge -= weight * math.sqrt(quadratic(point.q[b, COVARIANCE:], u))
        apex[0, b] = 0.5 * (first[0, b] + last[0, b]) - _SAG_FACTOR * (0.0 if sag < 0.0 else sag)
        apex[1, b] = 0.5 * (first[1, b] + last[1, b]) + _SAG_FACTOR * (
            0.0 if bulge < 0.0 else bulge
        )
    return apex


@compiled
def _deviations(mean: float, std: float) -> float:
    if std > 0.0:
        return mean / std
    return math.inf if mean >= 0.0 and std == 0.0 else -math.inf


@compiled
def _follow(
    first: np.ndarray, last: np.ndarray, betas: np.ndarray, required: bool, result: np.ndarray
) -> float:
    """Enter a straight piece of the bounds in the result. Returns the fraction that is kept.

    A required piece is kept whole, and what it lacks is the shortfall.
    """
    kept = 1.0
    for b in range(betas.size):
        before, after = first[0, b] - betas[b] * first[1, b], last[0, b] - betas[b] * last[1, b]
        if after >= 0.0 and before >= 0.0:
            continue
        known = math.isfinite(before) and math.isfinite(after)
        if required:
            lack = -min(before, after) if known else math.inf
            result[SHORTFALL, b] = max(result[SHORTFALL, b], lack)
        else:
            kept = min(kept, before / (before - after) if known else 0.0)
    for b in range(betas.size if kept > 0.0 else 0):
        mean = first[0, b] + kept * (last[0, b] - first[0, b])
        std = first[1, b] + kept * (last[1, b] - first[1, b])
        least = min(_deviations(first[0, b], first[1, b]), _deviations(mean, std))
        if not required:  # It is cut where the margin ends, whatever rounding says.
            least = least if least > betas[b] else betas[b]
        result[DEVIATIONS, b] = min(result[DEVIATIONS, b], least if least == least else -math.inf)
    return kept


@compiled
def assess(
    problem: Problem,
    station: Station,
    u: np.ndarray,
    betas: np.ndarray,
    reach: float,
    period: float,
    max_hold: float,
) -> tuple[float, np.ndarray]:
    """Return the hold of u, zero if it cannot last one period, and the rows named above."""
    result = np.zeros((2, betas.size))
    for b in range(betas.size):
        result[DEVIATIONS, b] = math.inf
    first, t = bounds(problem, station.point, station.slopes, station.tube, u, reach), 0.0
    while t < max_hold:
        required = t < period
        step = longest_step(problem, station, u, period)
        end = min(t + step, period) if required else min(t + min(step, _GROWTH * t), max_hold)
        previous = station
        halfway, station = advance(problem, previous, u, end - t, t > 0.0)
        last = bounds(problem, station.point, station.slopes, station.tube, u, reach)
        apex = _apex(first, last, previous.point, halfway, station.point, u)
        kept = 0.5 * _follow(first, apex, betas, required, result)
        if kept == 0.5:
            kept += 0.5 * _follow(apex, last, betas, required, result)
        if kept < 1.0:
            return t + kept * (end - t), result
        first, t = last, end
        for b in range(betas.size if t == period else 0):
            if result[SHORTFALL, b] > 0.0:
                return 0.0, result
    return t, result
