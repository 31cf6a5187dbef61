"""The posterior of the paper's Section 4, with noise, and with the data term subtracted.

    M_k(x) = M_0(x) + alpha cross(x)'
    B_k(x) = B_0(x) - (W cross(x)')' (W cross(x)')

M_k is the mean of F = [f g], and B_k (x) A its covariance. cross(x) is the prior covariance of F's
columns with the N samples, K their Gram matrix, Y their residuals from M_0,
W'W = (K + noise)^-1 and alpha = Y W'W.
"""

import math
from typing import NamedTuple

import numpy as np

from ..compiled import compiled
from .kernels import Kernel, Points

CONSTANT, RELATIVE = range(2)  # Rows of a misfit or a disturbance (2, l).

_ROUNDING = 1e-13  # Of the prior variance: what the subtraction above can lose.
_IMPOSSIBLE = 1e-6  # A variance this far below zero comes from a broken model, not from rounding.


class Regression(NamedTuple):
    """A posterior as compiled code reads it: l learned rows out of n, and N points."""

    kernel: Kernel
    points: Points
    alpha: np.ndarray  # (l, N)
    W: np.ndarray  # (N, N) lower triangular
    learned: np.ndarray  # (l,) row of each
    A: np.ndarray  # (n, n) zero on known rows
    inverse_lengthscales: np.ndarray  # (n,) 1 / the shortest length scale
    state_noise: np.ndarray  # (n,) standard deviations
    disturbance: np.ndarray  # (2, l) see learning/misfit.py; as multiples of A's diagonal


@compiled
def residual_mean(model: Regression, cross: np.ndarray) -> np.ndarray:
    """What the data adds to the prior mean of the columns in `cross`: (n, columns)."""
    alpha = model.alpha
    mean = np.zeros((model.A.shape[0], cross.shape[0]))
    last = cross.shape[0] - 1
    for row in range(alpha.shape[0]):
        for a in range(0, cross.shape[0], 4):  # Four columns at a time share the loads of alpha.
            b, c, d = min(a + 1, last), min(a + 2, last), min(a + 3, last)
            ta = tb = tc = td = 0.0
            for i in range(cross.shape[1]):
                ta, tb = ta + alpha[row, i] * cross[a, i], tb + alpha[row, i] * cross[b, i]
                tc, td = tc + alpha[row, i] * cross[c, i], td + alpha[row, i] * cross[d, i]
            j = model.learned[row]
            mean[j, a], mean[j, b], mean[j, c], mean[j, d] = ta, tb, tc, td
    return mean


@compiled
def condition_on_data(W: np.ndarray, cross: np.ndarray, S: np.ndarray) -> None:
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
        if S[a, a] < -_IMPOSSIBLE * prior:
            S[a, a] = math.nan
        else:
            S[a, a] = abs(S[a, a]) + _ROUNDING * prior


@compiled
def add_disturbance(
    model: Regression, registers: np.ndarray, prior_slots: np.ndarray, S: np.ndarray
) -> None:
    """Add the motion that the model does not explain to the covariance of the columns of F."""
    constant, columns = 0.0, model.kernel.B.shape[1]
    for i in range(model.learned.size):
        constant = max(constant, model.disturbance[CONSTANT, i])
        relative, row = model.disturbance[RELATIVE, i], model.learned[i]
        for c in range(columns if relative > 0.0 else 0):
            for e in range(columns):
                S[c, e] += (
                    relative * registers[prior_slots[row, c]] * registers[prior_slots[row, e]]
                )
    S[0, 0] += constant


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
