"""The trigger time: how long a command keeps every condition. docs/guarantee.md derives it."""

import math
from typing import NamedTuple

import numpy as np

from ..compiled import compiled
from ..model.regression import affine, quadratic
from .moments import COVARIANCE, MEAN, PLAIN, UNCERTAIN, Problem, evaluate
from .tube import DOUBT, ERROR, NOISE, Station, advance, longest_step, predict, travel_rate

# Rows of an assessment, each with one entry for each barrier: the least margin in standard
# deviations during the hold, and the most by which the first period falls short.
DEVIATIONS, SHORTFALL = range(2)

_CURVATURE_FACTOR = 1.5  # Covers curvature that varies within a step.
_FAR = 0.05  # Length scales.


class Rules(NamedTuple):
    """The settings of a search, as compiled code reads them."""

    probability: float
    betas: np.ndarray  # From here to fixed_risk: see RiskBudget.
    reach: float
    error: float
    fixed_risk: float
    period: float
    max_hold: float
    low: np.ndarray
    high: np.ndarray
    zeta: float  # NaN for the default.
    pull: np.ndarray  # Each barrier's gain on h.


@compiled
def bounds(sharpness: np.ndarray, station: Station, u: np.ndarray, reach: float) -> np.ndarray:
    """A lower bound on each condition's mean and an upper one on its deviation: (2, k).

    They hold at the true state, which lies somewhere in the tube around the point.
    """
    point, slopes, tube = station
    n, count = tube.shape[0], point.q.shape[0]
    result, scratch = np.empty((2, count)), np.empty((2, n))
    width, noise = scratch[0], scratch[1]
    stretch = 0.0  # The tube's width in length scales: the model's error varies across it.
    for j in range(n):
        squares = 0.0
        for k in range(n):
            squares += tube[j, NOISE + k] ** 2
        width[j] = reach * (tube[j, DOUBT] + math.sqrt(squares))
        stretch += width[j] * sharpness[j]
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
def _rate(slopes_of_q: np.ndarray, F: np.ndarray, b: int, u: np.ndarray) -> float:
    """How fast barrier b's condition changes under the mean dynamics."""
    total = 0.0
    for j in range(F.shape[0]):
        total += affine(slopes_of_q[j, b], u) * affine(F[j], u)
    return total


@compiled
def _bend(
    problem: Problem, start: Station, end: Station, u: np.ndarray, dt: float, apex: np.ndarray
) -> None:
    """Move the middle of a step's straight bounds out, so that the two halves cover its curve.

    A convex mean lies above its tangents. The deviation is convex unless the step goes far.
    """
    count = apex.shape[1]
    for b in range(count):
        change = affine(end.point.q[b, PLAIN], u) - affine(start.point.q[b, PLAIN], u)
        leaving = dt * _rate(start.slopes.q, start.point.F, b, u)
        arriving = dt * _rate(end.slopes.q, end.point.F, b, u)
        sag = 0.5 * max(change - leaving, arriving - change)
        apex[0, b] -= _CURVATURE_FACTOR * (0.0 if sag < 0.0 else sag)
    if dt * travel_rate(problem.model.sharpness, start.point.F, u) > _FAR:
        halfway = evaluate(problem, predict(start, u, 0.5 * dt), UNCERTAIN)
        for b in range(count):
            bulge = 0.0
            for point, weight in ((start.point, -1.0), (halfway, 2.0), (end.point, -1.0)):
                bulge += weight * math.sqrt(quadratic(point.q[b, COVARIANCE:], u))
            apex[1, b] += _CURVATURE_FACTOR * (0.0 if bulge < 0.0 else bulge)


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
def _march(
    problem: Problem, rules: Rules, station: Station, u: np.ndarray, first: np.ndarray, must: float
) -> tuple[float, np.ndarray]:
    """Step along the path until a margin ends. The first `must` seconds are kept or lost whole."""
    betas, sharpness = rules.betas, problem.model.sharpness
    result, t = np.zeros((2, betas.size)), 0.0
    for b in range(betas.size):
        result[DEVIATIONS, b] = math.inf
    while t < rules.max_hold:
        required = t < must
        limit = must if required else rules.max_hold
        end = t + longest_step(sharpness, station.point.F, station.slopes.F, u, rules.period)
        end = limit if end > limit * (1.0 - 1e-9) else end
        previous = station
        station = advance(problem, previous, u, end - t, t > 0.0 or not required)
        last = bounds(sharpness, station, u, rules.reach)
        apex = np.empty_like(last)
        for b in range(betas.size):
            for row in range(2):
                apex[row, b] = 0.5 * (first[row, b] + last[row, b])
        _bend(problem, previous, station, u, end - t, apex)
        kept = 0.5 * _follow(first, apex, betas, required, result)
        if kept == 0.5:
            kept += 0.5 * _follow(apex, last, betas, required, result)
        if kept < 1.0:
            return t + kept * (end - t), result
        first, t = last, end
        for b in range(betas.size if t == must else 0):
            if result[SHORTFALL, b] > 0.0:
                return 0.0, result
    return t, result


@compiled
def assess(
    problem: Problem, rules: Rules, station: Station, u: np.ndarray
) -> tuple[float, np.ndarray]:
    """Return the hold of u, zero if it cannot last one period, and the rows named above."""
    first, promising = bounds(problem.model.sharpness, station, u, rules.reach), True
    for b in range(rules.betas.size):
        margin = first[0, b] - rules.betas[b] * first[1, b]
        rate = _rate(station.slopes.q, station.point.F, b, u)
        promising &= margin >= 0.0 and margin + rate * rules.max_hold >= 0.0
    if promising:  # Save the short first step.
        hold, result = _march(problem, rules, station, u, first, 0.0)
        if hold == rules.max_hold:
            return hold, result
    return _march(problem, rules, station, u, first, rules.period)
