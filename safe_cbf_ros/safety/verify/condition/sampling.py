"""Moments of the conditions of depth 3 and more, by Monte Carlo, as the paper's Section 6 ends.

    jet = mean + sqrt(A) Z sqrt(S)',    q = polynomial(x, jet)

A jet is F(x) and the derivatives of f that a condition needs, S their column covariance, and Z a
matrix of standard normal draws. Each row takes its own group's S.
"""

import math

import numpy as np

from ....compiled import compiled
from ....gp.jets import jet_cross_covariance, jet_prior_covariance
from ....gp.regression import Regression, condition_on_data, residual_mean
from ....plant.symbolic.tape import run
from .program import SampledProgram


@compiled
def square_root(S: np.ndarray) -> np.ndarray:
    """R with R R' = S, for a covariance that may be singular: Cholesky with pivoting."""
    size = S.shape[0]
    rest, R = S.copy(), np.zeros((size, size))
    for column in range(size):
        pivot, most = -1, 1e-14
        for i in range(size):
            if not rest[i, i] <= most * S[i, i]:
                pivot, most = i, rest[i, i] / S[i, i]
        if pivot < 0:
            break
        for i in range(size):
            R[i, column] = rest[i, pivot] / math.sqrt(rest[pivot, pivot])
        for i in range(size):
            for j in range(size):
                rest[i, j] -= R[i, column] * R[j, column]
    return R


@compiled
def _jet_cross(
    model: Regression, program: SampledProgram, x: np.ndarray, cross: np.ndarray
) -> np.ndarray:
    columns = model.kernel.B.shape[1]
    jets = jet_cross_covariance(model.kernel, model.points, x, program.orders)
    both = np.empty((columns + jets.shape[0], jets.shape[1]))
    for row in range(both.shape[0]):
        for i in range(both.shape[1]):
            both[row, i] = cross[row, i] if row < columns else jets[row - columns, i]
    return both


@compiled
def sample_conditions(
    model: Regression,
    program: SampledProgram,
    x: np.ndarray,
    cross: np.ndarray,
    of_columns: np.ndarray,
    uncertain: bool,
) -> np.ndarray:
    """Coefficients of [1; u] in each condition: (1 + samples, k, 1 + m).

    The first are those of the mean dynamics. Samples follow only if `uncertain`, and then
    `of_columns` is the covariance of the columns of F, with the disturbance.
    """
    cross = _jet_cross(model, program, x, cross)
    mean = residual_mean(model, cross)
    rows, size = model.learned.size, cross.shape[0]
    right, A = np.zeros((model.W.shape[0], size, size)), np.empty((rows, rows))
    if uncertain:
        S = condition_on_data(model.W, cross, jet_prior_covariance(model.kernel, x, program.orders))
        for group in range(S.shape[0]):
            for c in range(program.coefficients.shape[1]):
                for e in range(program.coefficients.shape[1]):
                    S[group, c, e] = of_columns[group, c, e]
            root = square_root(S[group])
            for c in range(size):
                for e in range(size):
                    right[group, c, e] = root[c, e]
    for i in range(rows):
        for j in range(rows):
            A[i, j] = model.A[model.learned[i], model.learned[j]]
    left = square_root(A)
    slots, draws, registers = program.coefficients, program.draws, program.tape.registers
    values = np.empty((1 + draws.shape[0] * uncertain, slots.shape[0], slots.shape[1]))
    spread = np.zeros((rows, size))
    for sample in range(values.shape[0]):
        for i in range(rows if sample else 0):
            for c in range(size):
                total = 0.0
                for k in range(rows):
                    total += left[i, k] * draws[sample - 1, k, c]
                spread[i, c] = total
        for i in range(rows):
            group = model.groups[model.learned[i]]
            for c in range(size):
                total = mean[model.learned[i], c]
                for k in range(size):
                    total += spread[i, k] * right[group, c, k]
                registers[program.first_jet + i * size + c] = total
        run(program.tape, x)
        for b in range(slots.shape[0]):
            for c in range(slots.shape[1]):
                values[sample, b, c] = registers[slots[b, c]]
    return values


@compiled
def sample_moments(
    values: np.ndarray, b: int, confidence: float, mean: np.ndarray, cov: np.ndarray
) -> None:
    """Fill barrier b's moments. The covariance is raised by `confidence` standard errors."""
    count, columns = values.shape[0] - 1, values.shape[2]
    kurtosis = 3.0
    for c in range(columns):
        total = 0.0
        for sample in range(1, count + 1):
            total += values[sample, b, c]
        mean[c] = total / count
        for e in range(c + 1):
            second = fourth = 0.0
            for sample in range(1, count + 1):
                product = (values[sample, b, c] - mean[c]) * (values[sample, b, e] - mean[e])
                second += product
                fourth += product * product
            cov[c, e] = cov[e, c] = second / (count - 1)
            if e == c and second > 0.0:
                kurtosis = max(kurtosis, count * fourth / second**2)
    factor = (1.0 + 0.5 * confidence * math.sqrt((kurtosis - 1.0) / count)) ** 2
    for c in range(columns):
        for e in range(columns):
            cov[c, e] *= factor
