"""Follows the mean dynamics under a held command, with a tube for where the true state can be.

    d rho / dt <= |J| rho + sigma

rho is each state's deviation from the path, J the Jacobian of the mean dynamics and sigma the
posterior deviation of xdot. This is the paper's Proposition 1, taken about the predicted path. See
"The trigger time" in docs/guarantee.md.

If the delay is longer than assumed by d, every change of command comes d later, the new command's
start too. Counted from that start, the path is the same but for the oldest command, which acts for
d more. So an uncertain delay is an error d xdot in the measured state, and spreads as noise does.
"""

import math
from typing import NamedTuple

import numpy as np

from ....compiled import compiled
from ....gp.regression import affine, quadratic
from .moments import UNCERTAIN, Point, Problem, Slopes, evaluate, slopes_at

# Columns of a tube (n, 3 + n): the standard deviation that unknown dynamics cause, a bound on the
# integration error, and how each sensor's noise has spread, and after them the delay's error.
MODEL_STD, ERROR, NOISE = range(3)

_STEP_FRACTION = 0.5  # Of a time constant, and of a length scale.
_MOST_STEPS = 16  # In one period.


class PathPoint(NamedTuple):
    """A point on the predicted path."""

    point: Point
    slopes: Slopes
    tube: np.ndarray


def empty_path_point() -> PathPoint:
    """One of the right type, to hold the place of the first."""
    vector, matrix, block = (np.zeros((0,) * axes) for axes in (1, 2, 3))
    point = Point(vector, matrix, block, matrix, block)
    return PathPoint(point, Slopes(block, block, block), matrix)


@compiled
def _jacobian(slopes_of_F: np.ndarray, u: np.ndarray) -> np.ndarray:
    n = slopes_of_F.shape[0]
    J = np.empty((n, n))
    for i in range(n):
        for j in range(n):
            J[i, j] = affine(slopes_of_F[j, i], u)
    return J


@compiled
def travel_rate(inverse_lengthscales: np.ndarray, F: np.ndarray, u: np.ndarray) -> float:
    """Length scales per second."""
    total = 0.0
    for i in range(inverse_lengthscales.size):
        total += (affine(F[i], u) * inverse_lengthscales[i]) ** 2
    return math.sqrt(total)


@compiled
def longest_step(
    inverse_lengthscales: np.ndarray,
    F: np.ndarray,
    slopes_of_F: np.ndarray,
    u: np.ndarray,
    period: float,
) -> float:
    """How far local bounds can be trusted: the dynamics must neither turn nor travel far."""
    growth = 1e-12  # Stands for the squared eigenvalues, in any units.
    for i in range(inverse_lengthscales.size):
        for j in range(inverse_lengthscales.size):
            growth += abs(affine(slopes_of_F[j, i], u) * affine(slopes_of_F[i, j], u))
    step = _STEP_FRACTION / max(math.sqrt(growth), travel_rate(inverse_lengthscales, F, u))
    return step if step > period / _MOST_STEPS else period / _MOST_STEPS


@compiled
def predict(start: PathPoint, u: np.ndarray, dt: float) -> np.ndarray:
    """The mean state after dt, to second order."""
    point, x = start.point, start.point.x.copy()
    for j in range(x.size):
        move = dt * affine(point.F[j], u)
        x[j] += move
        for i in range(x.size):
            x[i] += 0.5 * dt * affine(start.slopes.F[j, i], u) * move
    return x


@compiled
def _grow(tube: np.ndarray, J: np.ndarray, source: np.ndarray, dt: float) -> np.ndarray:
    """Gronwall's inequality for each state, d tube / dt <= |J| tube + source, by the midpoint rule.

    Noise is a linear map of the sensors' errors, so it keeps the signs of J.
    """
    n, grown = J.shape[0], tube
    for fraction in (0.5, 1.0):
        base, grown = grown, tube.copy()
        for i in range(n):
            grown[i, MODEL_STD] += fraction * dt * source[i]
            for j in range(n):
                signed = fraction * dt * J[i, j]
                for column in range(tube.shape[1] if signed != 0.0 else 0):
                    factor = signed if column >= NOISE or i == j else abs(signed)
                    grown[i, column] += factor * base[j, column]
    return grown


@compiled
def advance(
    problem: Problem, start: PathPoint, u: np.ndarray, dt: float, fresh_slopes: bool
) -> PathPoint:
    """Hold u for dt."""
    first, last = start.point, evaluate(problem, predict(start, u, dt), UNCERTAIN)
    source = np.empty(first.x.size)
    for i in range(source.size):
        group = problem.model.groups[i]
        variance = max(quadratic(first.S[group], u), quadratic(last.S[group], u))
        source[i] = math.sqrt(variance * problem.model.A[i, i])
    tube = _grow(start.tube, _jacobian(start.slopes.F, u), source, dt)
    for i in range(source.size):  # The trapezoid rule errs to the other side of the prediction.
        rate = 0.5 * (affine(first.F[i], u) + affine(last.F[i], u))
        tube[i, ERROR] += abs(first.x[i] + dt * rate - last.x[i])
    return PathPoint(last, slopes_at(problem, last) if fresh_slopes else start.slopes, tube)


@compiled
def _first_tube(
    state_noise: np.ndarray, delay_std: float, F: np.ndarray, in_flight: np.ndarray
) -> np.ndarray:
    n, rows = state_noise.size, in_flight.shape[0]
    tube = np.zeros((n, NOISE + n + 1))
    for i in range(n):
        tube[i, NOISE + i] = state_noise[i]
        if delay_std > 0.0:
            rate = affine(F[i], in_flight[0, 1:]) if rows else F[i, 0]
            tube[i, NOISE + n] = delay_std * rate
            if rows > 1 and in_flight[0, 0] == 0.0:  # A shorter delay cuts the next one short.
                tube[i, MODEL_STD] = delay_std * abs(affine(F[i], in_flight[1, 1:]) - rate)
    return tube


@compiled
def initial_path_point(
    problem: Problem, x: np.ndarray, in_flight: np.ndarray, period: float
) -> PathPoint:
    """Where a new command takes effect, after the rows [seconds, u...] of `in_flight` have.

    A first row of no seconds is the command that would still act under a longer delay.
    """
    point = evaluate(problem, x, UNCERTAIN)
    tube = _first_tube(problem.model.state_noise, problem.model.delay_std, point.F, in_flight)
    path_point = PathPoint(point, slopes_at(problem, point), tube)
    stale = 0.0
    for row in range(in_flight.shape[0]):
        left, u = in_flight[row, 0], in_flight[row, 1:]
        while left > 0.0:
            F, slopes = path_point.point.F, path_point.slopes.F
            dt = min(left, longest_step(problem.model.inverse_lengthscales, F, slopes, u, period))
            left, stale = left - dt, stale + dt
            path_point = advance(problem, path_point, u, dt, stale > period)
            stale = 0.0 if stale > period else stale
    return path_point
