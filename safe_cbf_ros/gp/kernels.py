"""The column covariance B0(x, x') = sum over terms t of k_t(x, x') B_t, and its derivatives.

With z = x / lengthscales, s = |z - z'|^2 and r = sqrt(5 s):

    constant             1
    linear               z . z'
    squared_exponential  exp(-s / 2)
    matern52             (1 + r + r^2 / 3) exp(-r)

An angle enters z as (cos, sin), which makes every kernel periodic in it. B0 is the kernel of the
paper's Section 4, and its derivatives are those of the appendix on differentiating a process.
"""

import math
from typing import NamedTuple

import numpy as np

from ..compiled import compiled
from .exponential import decay

KINDS = ("constant", "linear", "squared_exponential", "matern52")
CONSTANT, LINEAR, SQUARED_EXPONENTIAL, MATERN52 = range(4)


class Kernel(NamedTuple):
    """T terms over n states and m controls."""

    kinds: np.ndarray  # (T,) index into KINDS
    weights: np.ndarray  # (T, n) 1 / lengthscale^2; zero where a term ignores a state
    B: np.ndarray  # (T, 1 + m, 1 + m)
    angles: np.ndarray  # (n,) bool


class Points(NamedTuple):
    """N training inputs, with the point index last so that loops over them vectorise."""

    features: np.ndarray  # (n, 2, N) a state and 0, or an angle's cosine and sine
    loads: np.ndarray  # (T, 1 + m, N) B_t [1; u]


def make_points(kernel: Kernel, X: np.ndarray, U: np.ndarray) -> Points:
    """Lay out states X (N, n) and controls U (N, m)."""
    features = np.zeros((X.shape[1], 2, len(X)))
    features[:, 0] = X.T
    angles = X.T[kernel.angles]
    features[kernel.angles, 0], features[kernel.angles, 1] = np.cos(angles), np.sin(angles)
    return Points(features, np.ascontiguousarray(kernel.B[:, :, :1] + kernel.B[:, :, 1:] @ U.T))


@compiled
def profile(kind: int, s: float, order: int) -> float:
    """The order-th derivative of a stationary kernel by s. Matern 5/2 has two."""
    if kind == SQUARED_EXPONENTIAL:
        return (-0.5) ** order * math.exp(-0.5 * s)
    r = math.sqrt(5.0 * s)
    if order == 0:
        return (1.0 + r + r * r / 3.0) * math.exp(-r)
    if order == 1:
        return -5.0 / 6.0 * (1.0 + r) * math.exp(-r)
    return 25.0 / 12.0 * math.exp(-r) if order == 2 else math.nan


@compiled
def fill_cross(
    kernel: Kernel, points: Points, x: np.ndarray, profiles: np.ndarray, cross: np.ndarray
) -> None:
    """The covariance of the columns of F(x) with each training derivative: (1 + m, N).

    `profiles` (1 + T, N) gets scratch, and then -2 dk/ds of each stationary term.
    """
    features, loads = points
    (_, columns, count), value = loads.shape, profiles[0]
    for column in range(columns):
        for i in range(count):
            cross[column, i] = 0.0
    for term in range(kernel.kinds.size):
        kind, rate = kernel.kinds[term], profiles[1 + term]
        for i in range(count):
            value[i] = 1.0 if kind == CONSTANT else 0.0
            rate[i] = 1.0
        for j in range(x.size):
            weight = kernel.weights[term, j] * (0.5 if kind == SQUARED_EXPONENTIAL else 1.0)
            if weight == 0.0:
                continue
            for part in range(2 if kernel.angles[j] else 1):
                own = x[j] if not kernel.angles[j] else math.sin(x[j]) if part else math.cos(x[j])
                if kind == LINEAR:
                    for i in range(count):
                        value[i] += weight * own * features[j, part, i]
                else:
                    for i in range(count):
                        value[i] += weight * (own - features[j, part, i]) ** 2
        if kind == SQUARED_EXPONENTIAL:
            decay(value, rate)
        elif kind == MATERN52:
            for i in range(count):
                rate[i] = -2.0 * profile(kind, value[i], 1)
                value[i] = profile(kind, value[i], 0)
        for column in range(columns):
            for i in range(count):
                cross[column, i] += value[i] * loads[term, column, i]


@compiled
def fill_slopes(
    kernel: Kernel,
    points: Points,
    x: np.ndarray,
    u: np.ndarray,
    profiles: np.ndarray,
    slopes: np.ndarray,
) -> None:
    """After `fill_cross` at x: the same for d(f + g u) / dx_j, (n, N). An empty u is zero."""
    features, loads = points
    count, pull = loads.shape[2], profiles[0]
    for j in range(x.size):
        for i in range(count):
            slopes[j, i] = 0.0
    for term in range(kernel.kinds.size):
        kind = kernel.kinds[term]
        if kind == CONSTANT:
            continue
        for i in range(count):
            pull[i] = profiles[1 + term, i] * loads[term, 0, i]
        for c in range(u.size):
            weight = u[c]
            for i in range(count):
                pull[i] += profiles[1 + term, i] * weight * loads[term, 1 + c, i]
        for j in range(x.size):
            weight = kernel.weights[term, j]
            if weight == 0.0:
                continue
            a, b = (-math.sin(x[j]), math.cos(x[j])) if kernel.angles[j] else (1.0, 0.0)
            own = 0.0 if kind == LINEAR or kernel.angles[j] else x[j]
            for i in range(count):
                along = a * features[j, 0, i] + b * features[j, 1, i] - own
                slopes[j, i] += weight * along * pull[i]


@compiled
def cross_covariance(kernel: Kernel, points: Points, x: np.ndarray, slopes: bool) -> np.ndarray:
    """As `fill_cross`. With `slopes`, the n columns df/dx_j follow: (1 + m + n, N)."""
    terms, columns, count = points.loads.shape
    cross = np.empty((columns + (x.size if slopes else 0), count))
    profiles = np.empty((1 + terms, count))
    fill_cross(kernel, points, x, profiles, cross)
    if slopes:
        fill_slopes(kernel, points, x, np.empty(0), profiles, cross[columns:])
    return cross


@compiled
def prior_covariance(kernel: Kernel, x: np.ndarray, slopes: bool) -> np.ndarray:
    """Prior covariance between the columns that `cross_covariance` lists."""
    n, columns = x.size, kernel.B.shape[1]
    size = columns + (n if slopes else 0)
    S = np.zeros((size, size))
    for term in range(kernel.kinds.size):
        kind = kernel.kinds[term]
        value = 0.0 if kind == LINEAR else 1.0
        for j in range(n):
            weight = kernel.weights[term, j]
            if kind == LINEAR:
                value += weight * (1.0 if kernel.angles[j] else x[j] ** 2)
            if not slopes:
                continue
            curvature = 5.0 / 3.0 if kind == MATERN52 else 1.0
            S[columns + j, columns + j] += curvature * weight * kernel.B[term, 0, 0]
            if kind == LINEAR and not kernel.angles[j]:
                for column in range(columns):
                    S[column, columns + j] += weight * x[j] * kernel.B[term, 0, column]
                    S[columns + j, column] = S[column, columns + j]
        for row in range(columns):
            for column in range(columns):
                S[row, column] += value * kernel.B[term, row, column]
    return S


def gram(kernel: Kernel, X: np.ndarray, U: np.ndarray) -> np.ndarray:
    """K[i, j] = [1; u_i]' B0(x_i, x_j) [1; u_j]."""
    points = make_points(kernel, X, U)
    K = np.empty((len(X), len(X)))
    for i, (x, u) in enumerate(zip(np.ascontiguousarray(X), U, strict=True)):
        cross = cross_covariance(kernel, points, x, False)
        K[i] = cross[0] + u @ cross[1:]
    return 0.5 * (K + K.T)
