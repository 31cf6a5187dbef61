"""The trigger time: how long a command keeps every condition.

    hold = the first t at which  mean_b(t) - beta_b std_b(t) < 0  for some barrier b

mean_b and std_b bound the condition across the tube of tube.py. This replaces the closing theorem
of the paper's Section 5. See "The trigger time" in docs/guarantee.md.
"""

import math
from typing import NamedTuple

import numpy as np

from ....compiled import compiled
from ....gp.regression import affine, quadratic
from .moments import COVARIANCE, MEAN, PLAIN, UNCERTAIN, Problem, evaluate
from .tube import ERROR, MODEL_STD, NOISE, PathPoint, advance, longest_step, predict, travel_rate

# Rows of an assessment (2, k), with one entry for each barrier: the least margin in standard
# deviations during the hold, and the most by which the first period falls short.
DEVIATIONS, SHORTFALL = range(2)

_CURVATURE_FACTOR = 1.5  # Covers curvature that varies within a step.
_FAR = 0.05  # Length scales. Over a shorter step the posterior deviation is as good as convex.


class HoldSettings(NamedTuple):
    """For k barriers, as compiled code reads them."""

    betas: np.ndarray  # (k,) deviations of margin that each barrier needs
    tube_sigmas: float  # The tube's half-width, in deviations.
    error: float  # Deviations by which a sampled mean may be off.
    period: float


@compiled
def bounds(
    inverse_lengthscales: np.ndarray, path_point: PathPoint, u: np.ndarray, tube_sigmas: float
) -> np.ndarray:
    """A lower bound on each condition's mean and an upper one on its deviation: (2, k).

    They hold at the true state, which lies somewhere in the tube around the point.
    """
    point, slopes, tube = path_point
    n, count = tube.shape[0], point.q.shape[0]
    sources, groups = tube.shape[1] - NOISE, point.S.shape[0]
    result, scratch = np.empty((2, count)), np.empty((3, sources))
    width, noise, rate_variance = scratch[0], scratch[1], scratch[2]
    stretch = 0.0  # The tube's width in length scales: the model's error varies across it.
    for j in range(n):
        squares = 0.0
        for k in range(sources):
            squares += tube[j, NOISE + k] ** 2
        width[j] = tube_sigmas * (tube[j, MODEL_STD] + math.sqrt(squares))
        stretch += width[j] * inverse_lengthscales[j]
    for group in range(groups):
        rate_variance[group] = quadratic(point.S[group], u)
    for b in range(count):
        mean, variance = affine(point.q[b, MEAN], u), quadratic(point.q[b, COVARIANCE:], u)
        extra = stretch * math.sqrt(variance)
        for k in range(sources):
            noise[k] = 0.0
        for j in range(n):
            slope = affine(slopes.q[j, b], u)
            mean -= abs(slope) * tube[j, ERROR]
            turned = 0.0
            for group in range(groups):
                turned += slopes.normal[j, b, group] * rate_variance[group]
            extra += abs(slope) * tube[j, MODEL_STD] + width[j] * math.sqrt(abs(turned))
            for k in range(sources):
                noise[k] += slope * tube[j, NOISE + k]
        for k in range(sources):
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
def _add_curvature(
    problem: Problem, start: PathPoint, end: PathPoint, u: np.ndarray, dt: float, apex: np.ndarray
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
    if dt * travel_rate(problem.model.inverse_lengthscales, start.point.F, u) > _FAR:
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
    problem: Problem,
    settings: HoldSettings,
    path_point: PathPoint,
    u: np.ndarray,
    first: np.ndarray,
    must: float,
    longest: float,
) -> tuple[float, np.ndarray]:
    """Step along the path until a margin ends. The first `must` seconds are kept or lost whole."""
    betas, inverse_lengthscales = settings.betas, problem.model.inverse_lengthscales
    result, t = np.zeros((2, betas.size)), 0.0
    for b in range(betas.size):
        result[DEVIATIONS, b] = math.inf
    while t < longest:
        required = t < must
        limit = must if required else longest
        end = t + longest_step(
            inverse_lengthscales, path_point.point.F, path_point.slopes.F, u, settings.period
        )
        end = limit if end > limit * (1.0 - 1e-9) else end
        previous = path_point
        path_point = advance(problem, previous, u, end - t, t > 0.0 or not required)
        last = bounds(inverse_lengthscales, path_point, u, settings.tube_sigmas)
        apex = np.empty_like(last)
        for b in range(betas.size):
            for row in range(2):
                apex[row, b] = 0.5 * (first[row, b] + last[row, b])
        _add_curvature(problem, previous, path_point, u, end - t, apex)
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
    problem: Problem, settings: HoldSettings, path_point: PathPoint, u: np.ndarray, longest: float
) -> tuple[float, np.ndarray]:
    """The hold of u up to `longest`, zero if it is under a period, and the rows named above."""
    first = bounds(problem.model.inverse_lengthscales, path_point, u, settings.tube_sigmas)
    promising = longest > settings.period
    for b in range(settings.betas.size):
        margin = first[0, b] - settings.betas[b] * first[1, b]
        rate = _rate(path_point.slopes.q, path_point.point.F, b, u)
        promising &= margin >= 0.0 and margin + rate * longest >= 0.0
    if promising:  # Save the short first step.
        hold, result = _march(problem, settings, path_point, u, first, 0.0, longest)
        if hold == longest:
            return hold, result
    return _march(problem, settings, path_point, u, first, settings.period, longest)
