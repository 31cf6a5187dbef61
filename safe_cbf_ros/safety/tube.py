"""Follows the mean dynamics under a held command, with a tube for where the true state can be."""

import math
from typing import NamedTuple

import numpy as np

from ..compiled import compiled
from ..model.regression import affine, quadratic
from .moments import Point, Problem, Slopes, evaluate, slopes_at

# Columns of a tube (n, 2 + n): the standard deviation that unknown dynamics cause, a bound on the
# integration error, and how each sensor's noise has spread.
DOUBT, ERROR, NOISE = range(3)

_STEP_FRACTION = 0.5  # Of a time constant, and of a length scale.
_MOST_STEPS = 16  # In one period.


class Station(NamedTuple):
    """A point on the predicted path."""

    point: Point
    slopes: Slopes
    tube: np.ndarray


@compiled
def inverse_lengthscale(problem: Problem, j: int) -> float:
    most = 0.0
    for term in range(problem.model.kernel.kinds.size):
        most = max(most, problem.model.kernel.weights[term, j])
    return math.sqrt(most)


@compiled
def _jacobian(slopes: Slopes, u: np.ndarray) -> np.ndarray:
    n = slopes.F.shape[0]
    J = np.empty((n, n))
    for i in range(n):
        for j in range(n):
            J[i, j] = affine(slopes.F[j, i], u)
    return J


@compiled
def longest_step(problem: Problem, station: Station, u: np.ndarray, period: float) -> float:
    """How far local bounds can be trusted: the dynamics must neither turn nor travel far."""
    J = _jacobian(station.slopes, u)
    n, growth, travel = J.shape[0], 0.0, 0.0
    for i in range(n):
        for j in range(n):
            growth += abs(J[i, j] * J[j, i])  # Bounds the eigenvalues, in any units.
        travel += (affine(station.point.F[i], u) * inverse_lengthscale(problem, i)) ** 2
    step = _STEP_FRACTION / math.sqrt(max(growth, travel) + 1e-12)
    return step if step > period / _MOST_STEPS else period / _MOST_STEPS


@compiled
def _grow(tube: np.ndarray, J: np.ndarray, source: np.ndarray, dt: float) -> np.ndarray:
    """Gronwall's inequality for each state, d tube / dt <= |J| tube + source, by the midpoint rule.

    Noise is a linear map of the sensors' errors, so it keeps the signs of J.
    """
    n, grown = J.shape[0], tube
    for fraction in (0.5, 1.0):
        base, grown = grown, tube.copy()
        for i in range(n):
            grown[i, DOUBT] += fraction * dt * source[i]
            for j in range(n):
                signed = fraction * dt * J[i, j]
                for column in range(tube.shape[1] if signed != 0.0 else 0):
                    factor = signed if column >= NOISE or i == j else abs(signed)
                    grown[i, column] += factor * base[j, column]
    return grown


@compiled
def advance(
    problem: Problem, start: Station, u: np.ndarray, dt: float, fresh_slopes: bool
) -> tuple[Point, Station]:
    """Hold u for dt. Returns the point halfway, and the station at the end."""
    first, n, certain = start.point, start.point.x.size, np.bool_(False)
    half, whole = np.empty(n), np.empty(n)
    for i in range(n):
        half[i] = first.x[i] + 0.5 * dt * affine(first.F[i], u)
    guess = evaluate(problem, half, certain)
    for i in range(n):
        whole[i] = first.x[i] + dt * affine(guess.F[i], u)
    last = evaluate(problem, whole, not certain)
    for i in range(n):
        bend = affine(first.F[i], u) - affine(last.F[i], u)
        half[i] = 0.5 * (first.x[i] + whole[i]) + dt * bend / 8.0
    middle = evaluate(problem, half, not certain)

    variance = quadratic(first.S, u) + quadratic(last.S, u) + 4.0 * quadratic(middle.S, u)
    source = np.empty(n)
    for i in range(n):
        source[i] = math.sqrt(variance / 6.0 * problem.model.A[i, i])
    tube = _grow(start.tube, _jacobian(start.slopes, u), source, dt)
    for i in range(n):  # Simpson's rule is two orders better, so the difference is the error.
        rate = affine(first.F[i], u) + 4.0 * affine(middle.F[i], u) + affine(last.F[i], u)
        tube[i, ERROR] += abs(first.x[i] + dt * rate / 6.0 - whole[i])
    return middle, Station(last, slopes_at(problem, last) if fresh_slopes else start.slopes, tube)


@compiled
def starting_station(
    problem: Problem, x: np.ndarray, in_flight: np.ndarray, period: float
) -> Station:
    """Where a new command takes effect, after the rows [seconds, u...] of `in_flight` have."""
    tube = np.zeros((x.size, NOISE + x.size))
    for i in range(x.size):
        tube[i, NOISE + i] = problem.model.state_noise[i]
    point = evaluate(problem, x, np.bool_(True))
    station = Station(point, slopes_at(problem, point), tube)
    stale = 0.0
    for row in range(in_flight.shape[0]):
        left, u = in_flight[row, 0], in_flight[row, 1:]
        while left > 0.0:
            dt = min(left, longest_step(problem, station, u, period))
            left, stale = left - dt, stale + dt
            station = advance(problem, station, u, dt, stale > period)[1]
            stale = 0.0 if stale > period else stale
    return station
