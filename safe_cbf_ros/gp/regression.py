"""The posterior of the paper's Section 4, with noise, and with the data term subtracted.

    M_k(x) = M_0(x) + alpha cross(x)'
    B_k(x) = B_0(x) - (W cross(x)')' (W cross(x)')

M_k is the mean of F = [f g], and B_k (x) A its covariance. cross(x) is the prior covariance of F's
columns with the N samples, K their Gram matrix, Y their residuals from M_0,
W'W = (K + noise)^-1 and alpha = Y W'W.

Rows that share their noise form a group, with one W and so one B_k. Either all l learned rows are
one group, as in the paper, or A is diagonal and each is its own. In both cases

    cov(F[r, a], F[s, b]) = A[r, s] S[group of r][a, b],    S = B_k of each of the G groups
"""

import math
from typing import NamedTuple

import numpy as np

from ..compiled import compiled
from .kernels import Kernel, Points

CONSTANT, RELATIVE = range(2)  # Rows of a misfit or a disturbance (2, l).

_ROUNDING = 1e-13  # Of the prior variance: what the subtraction above can lose.
_IMPOSSIBLE = 1e-6  # A variance this far below zero comes from a broken model, not from rounding.


def by_group(W: np.ndarray) -> np.ndarray:
    """A posterior's W, which has no first axis if the rows share it, as (G, N, N)."""
    return W[None] if W.ndim == 2 else W


class Regression(NamedTuple):
    """A posterior as compiled code reads it: l learned rows out of n, and N points."""

    kernel: Kernel
    points: Points
    alpha: np.ndarray  # (l, N)
    W: np.ndarray  # (G, N, N) lower triangular
    groups: np.ndarray  # (n,) each row's index into W; zero for a known row
    learned: np.ndarray  # (l,) row of each
    A: np.ndarray  # (n, n) zero on known rows
    inverse_lengthscales: np.ndarray  # (n,) 1 / the shortest length scale
    state_noise: np.ndarray  # (n,) standard deviations
    disturbance: np.ndarray  # (2, l) see learning/misfit.py; as multiples of A's diagonal
    delay_std: float  # Seconds by which all commands may act earlier or later than assumed.


@compiled
def fill_residual_mean(model: Regression, cross: np.ndarray, mean: np.ndarray) -> None:
    """As `residual_mean`, into the learned rows of `mean`."""
    alpha, last = model.alpha, cross.shape[0] - 1
    for row in range(alpha.shape[0]):
        for a in range(0, cross.shape[0], 4):  # Four columns at a time share the loads of alpha.
            b, c, d = min(a + 1, last), min(a + 2, last), min(a + 3, last)
            ta = tb = tc = td = 0.0
            for i in range(cross.shape[1]):
                ta, tb = ta + alpha[row, i] * cross[a, i], tb + alpha[row, i] * cross[b, i]
                tc, td = tc + alpha[row, i] * cross[c, i], td + alpha[row, i] * cross[d, i]
            j = model.learned[row]
            mean[j, a], mean[j, b], mean[j, c], mean[j, d] = ta, tb, tc, td


@compiled
def residual_mean(model: Regression, cross: np.ndarray) -> np.ndarray:
    """What the data adds to the prior mean of the columns in `cross`: (n, columns)."""
    mean = np.zeros((model.A.shape[0], cross.shape[0]))
    fill_residual_mean(model, cross, mean)
    return mean


@compiled
def _subtract_data(W: np.ndarray, cross: np.ndarray, S: np.ndarray) -> None:
    """Turn the prior column covariance S into the posterior's, in place."""
    size, count = cross.shape
    V = np.empty((size, count))
    # Two rows by four columns at a time: the product is bound by loads, not by arithmetic.
    for a in range(0, size, 4):
        b, c, d = min(a + 1, size - 1), min(a + 2, size - 1), min(a + 3, size - 1)
        for i in range(0, count, 2):
            j = min(i + 1, count - 1)
            ia = ib = ic = id_ = ja = jb = jc = jd = 0.0
            for k in range(min((i + 5) & ~3, count)):  # Whole vectors; the excess of W is zero.
                wi, wj = W[i, k], W[j, k]
                ia, ja = ia + wi * cross[a, k], ja + wj * cross[a, k]
                ib, jb = ib + wi * cross[b, k], jb + wj * cross[b, k]
                ic, jc = ic + wi * cross[c, k], jc + wj * cross[c, k]
                id_, jd = id_ + wi * cross[d, k], jd + wj * cross[d, k]
            V[a, i], V[b, i], V[c, i], V[d, i] = ia, ib, ic, id_
            V[a, j], V[b, j], V[c, j], V[d, j] = ja, jb, jc, jd
    for a in range(size):
        prior = S[a, a]
        for b in range(a + 1):
            total = 0.0
            for i in range(count):
                total += V[a, i] * V[b, i]
            S[a, b] -= total
            S[b, a] = S[a, b]
        S[a, a] = _as_variance(S[a, a], prior)


@compiled
def _as_variance(difference: float, prior: float) -> float:
    return math.nan if difference < -_IMPOSSIBLE * prior else abs(difference) + _ROUNDING * prior


@compiled
def condition_on_data(W: np.ndarray, cross: np.ndarray, prior: np.ndarray) -> np.ndarray:
    """Each group's posterior covariance of the columns in `cross`: (G, columns, columns)."""
    size = prior.shape[0]
    S = np.empty((W.shape[0], size, size))
    for group in range(W.shape[0]):
        for a in range(size):
            for b in range(size):
                S[group, a, b] = prior[a, b]
        _subtract_data(W[group], cross, S[group])
    return S


@compiled
def add_disturbance(
    model: Regression, registers: np.ndarray, prior_slots: np.ndarray, S: np.ndarray
) -> None:
    """Add the motion that the model does not explain to the covariance of the columns of F."""
    constant, columns = 0.0, model.kernel.B.shape[1]
    for i in range(model.learned.size):
        relative, row = model.disturbance[RELATIVE, i], model.learned[i]
        group = model.groups[row]
        for c in range(columns if relative > 0.0 else 0):
            for e in range(columns):
                S[group, c, e] += (
                    relative * registers[prior_slots[row, c]] * registers[prior_slots[row, e]]
                )
        if S.shape[0] > 1:
            S[group, 0, 0] += model.disturbance[CONSTANT, i]
        else:
            constant = max(constant, model.disturbance[CONSTANT, i])
    S[0, 0, 0] += constant


@compiled
def posterior_variance(W: np.ndarray, cross: np.ndarray, prior: float) -> float:
    """Of one column, in units of A, from its `cross` (N,) and one group's W."""
    explained, count = 0.0, cross.size
    for a in range(0, count, 4):
        b, c, d = min(a + 1, count - 1), min(a + 2, count - 1), min(a + 3, count - 1)
        ta = tb = tc = td = 0.0
        for k in range(min((a + 11) & ~7, count)):  # Whole vectors; the excess of W is zero.
            ta, tb = ta + W[a, k] * cross[k], tb + W[b, k] * cross[k]
            tc, td = tc + W[c, k] * cross[k], td + W[d, k] * cross[k]
        explained += ta * ta + tb * tb * (b > a) + tc * tc * (c > b) + td * td * (d > c)
    return _as_variance(prior - explained, prior)


@compiled
def affine(coefficients: np.ndarray, u: np.ndarray) -> float:
    """coefficients . [1; u]"""
    total = coefficients[0]
    for c in range(u.size):
        total += coefficients[1 + c] * u[c]
    return total


@compiled
def quadratic(S: np.ndarray, u: np.ndarray) -> float:
    """[1; u]' S [1; u], a variance: rounding may not make it negative."""
    total = affine(S[0], u)
    for c in range(u.size):
        total += u[c] * affine(S[1 + c], u)
    return abs(total)
