"""Kernel derivatives of any order, for conditions with three or more learned derivatives.

A derivative is named by its orders, one for each state: (2, 0, 1) is d^3 / dx_0^2 dx_2.

    cov(D^a f(x), D^b f(x')) = D^a D'^b B0(x, x')[0, 0] A

This repeats the lemma on differentiating a Gaussian process, in the paper's appendix.
"""

import math

import numpy as np

from ..compiled import compiled
from .kernels import CONSTANT, LINEAR, Kernel, Points, prior_covariance, profile


@compiled
def _inner_derivative(angle: bool, x: float, a: float, b: float, order: int) -> float:
    """A derivative by x of the product of its features with the features (a, b)."""
    if angle:
        phase = x + 0.5 * math.pi * order
        return a * math.cos(phase) + b * math.sin(phase)
    return x * a if order == 0 else a if order == 1 else 0.0


@compiled
def _stationary_derivatives(
    kernel: Kernel, term: int, x: np.ndarray, other: np.ndarray, orders: np.ndarray, out: np.ndarray
) -> None:
    """Faa di Bruno's formula for k = profile(s_0(x_0) + s_1(x_1) + ...)."""
    n, top = x.size, 0
    for row in range(orders.shape[0]):
        top = max(top, orders[row].sum())
    bell = np.zeros((n, top + 1, top + 1))  # Partial Bell polynomials of each s_j.
    s = 0.0
    for j in range(n):
        weight, angle, a, b = kernel.weights[term, j], kernel.angles[j], other[j, 0], other[j, 1]
        own_a, own_b = (math.cos(x[j]), math.sin(x[j])) if angle else (x[j], 0.0)
        s += weight * ((own_a - a) ** 2 + (own_b - b) ** 2)
        bell[j, 0, 0] = 1.0
        for i in range(1, top + 1):
            if angle:
                bell[j, i, 1] = -2.0 * weight * _inner_derivative(True, x[j], a, b, i)
            elif i <= 2:
                bell[j, i, 1] = 2.0 * weight * (x[j] - a if i == 1 else 1.0)
        for order in range(2, top + 1):
            for parts in range(2, order + 1):
                binomial = 1.0
                for i in range(1, order):
                    bell[j, order, parts] += (
                        binomial * bell[j, i, 1] * bell[j, order - i, parts - 1]
                    )
                    binomial *= (order - i) / i
    scratch = np.empty((2, top + 1))
    outer, product = scratch[0], scratch[1]
    for parts in range(top + 1):
        outer[parts] = profile(kernel.kinds[term], s, parts)
        if s < 1e-24 and 2 * parts > top:  # These meet only odd derivatives of s, which vanish.
            outer[parts] = 0.0
    for row in range(orders.shape[0]):
        for parts in range(top + 1):
            product[parts] = 1.0 if parts == 0 else 0.0
        for j in range(n):
            for parts in range(top if orders[row, j] else -1, -1, -1):
                total = 0.0
                for i in range(1, parts + 1):
                    total += product[parts - i] * bell[j, orders[row, j], i]
                product[parts] = total
        out[row] = 0.0
        for parts in range(top + 1):
            out[row] += product[parts] * outer[parts]


@compiled
def jet_cross_covariance(
    kernel: Kernel, points: Points, x: np.ndarray, orders: np.ndarray
) -> np.ndarray:
    """Covariance of the listed derivatives of f(x) with each training derivative: (J, N)."""
    count = points.loads.shape[2]
    cross = np.zeros((orders.shape[0], count))
    derivatives = np.empty(orders.shape[0])
    other = np.empty((x.size, 2))
    for term in range(kernel.kinds.size):
        if kernel.kinds[term] == CONSTANT:
            continue
        for i in range(count):
            for j in range(x.size):
                other[j, 0], other[j, 1] = points.features[j, 0, i], points.features[j, 1, i]
            if kernel.kinds[term] == LINEAR:
                for row in range(orders.shape[0]):
                    j = _only_state(orders, row)
                    derivatives[row] = 0.0
                    if j >= 0:
                        derivatives[row] = kernel.weights[term, j] * _inner_derivative(
                            kernel.angles[j], x[j], other[j, 0], other[j, 1], orders[row, j]
                        )
            else:
                _stationary_derivatives(kernel, term, x, other, orders, derivatives)
            for row in range(orders.shape[0]):
                cross[row, i] += derivatives[row] * points.loads[term, 0, i]
    return cross


@compiled
def _only_state(orders: np.ndarray, row: int) -> int:
    """The one state that a derivative is taken by; -1 if there are several, -2 if none."""
    only = -2
    for j in range(orders.shape[1]):
        if orders[row, j]:
            only = j if only == -2 else -1
    return only


@compiled
def jet_prior_covariance(kernel: Kernel, x: np.ndarray, orders: np.ndarray) -> np.ndarray:
    """Prior covariance of the columns of F(x), followed by the listed derivatives of f(x)."""
    n, columns = x.size, kernel.B.shape[1]
    size = columns + orders.shape[0]
    every = np.zeros((size, n), dtype=np.int64)
    sums = np.empty((size * size, n), dtype=np.int64)
    origin = np.zeros((n, 2))
    for j in range(n):
        origin[j, 0] = 1.0 if kernel.angles[j] else 0.0
        for row in range(columns, size):
            every[row, j] = orders[row - columns, j]
        for pair in range(size * size):
            sums[pair, j] = every[pair // size, j] + every[pair % size, j]
    S, values = np.zeros((size, size)), prior_covariance(kernel, x, False)
    derivatives = np.zeros(size * size)
    for term in range(kernel.kinds.size):
        kind = kernel.kinds[term]
        if kind != CONSTANT and kind != LINEAR:
            _stationary_derivatives(kernel, term, np.zeros(n), origin, sums, derivatives)
        for pair in range(size * size):
            row, column = pair // size, pair % size
            if row < columns and column < columns:
                S[row, column] = values[row, column]
                continue
            j, value = _only_state(sums, pair), 0.0
            if kind == LINEAR and j >= 0:
                left, right = every[row, j], every[column, j]
                value = math.cos(0.5 * math.pi * (left - right))
                if not kernel.angles[j]:
                    value = _inner_derivative(False, x[j], 1.0, 0.0, left)
                    value *= _inner_derivative(False, x[j], 1.0, 0.0, right)
                value *= kernel.weights[term, j]
            elif kind != CONSTANT and kind != LINEAR:
                value = derivatives[pair] * (-1.0 if every[column].sum() % 2 else 1.0)
            B = kernel.B[term, row if row < columns else 0, column if column < columns else 0]
            S[row, column] += value * B
    return S
