"""The chance constraints as second-order cones, and their closed form for one control.

    mean(u) - zeta >= beta std(u)

This is the program of the paper's Section 5 and its Proposition 3. zeta is the margin that pays for
the hold. Each function takes the array q of a Point: the moments of the coefficients of [1; u].
"""

import math

import numpy as np

from ...compiled import compiled
from ...gp.regression import affine, quadratic
from ..verify.condition.moments import COVARIANCE, MEAN

_INSIDE = 1e-10  # Relative. A root lands this far inside, so that rounding cannot put it outside.


@compiled
def margins(q: np.ndarray, betas: np.ndarray, u: np.ndarray) -> np.ndarray:
    """mean(u) - beta std(u) for each barrier."""
    result = np.empty(betas.size)
    for b in range(betas.size):
        result[b] = affine(q[b, MEAN], u) - betas[b] * math.sqrt(quadratic(q[b, COVARIANCE:], u))
    return result


@compiled
def default_margins(
    q: np.ndarray, low: np.ndarray, high: np.ndarray, h_gains: np.ndarray, zeta: float
) -> np.ndarray:
    """zeta, or if that is NaN: 1% of the condition at zero control, and enough to keep a plant at
    rest off the edge.

    The latter is what h = 0.001 adds (`h_gains` is the gain on h), or a thousandth of what the
    controls can do if that is less.
    """
    zetas = np.empty(h_gains.size)
    for b in range(h_gains.size):
        swing = 0.0
        for c in range(low.size):
            swing += 0.5 * (high[c] - low[c]) * abs(q[b, MEAN, 1 + c])
        zetas[b] = 0.01 * abs(q[b, MEAN, 0]) + 0.001 * min(h_gains[b], swing)
        zetas[b] = zetas[b] if math.isnan(zeta) else zeta
    return zetas


@compiled
def satisfies(q: np.ndarray, betas: np.ndarray, zetas: np.ndarray, u: np.ndarray) -> bool:
    found = margins(q, betas, u)
    kept = 0
    for b in range(betas.size):
        kept += found[b] >= zetas[b]
    return kept == betas.size


@compiled
def raise_margins(
    q: np.ndarray,
    betas: np.ndarray,
    zetas: np.ndarray,
    u: np.ndarray,
    shortfall: np.ndarray,
    boost: float,
) -> bool:
    """Ask each barrier that u left short for that much more than u gave it, if that is finite."""
    found, total = margins(q, betas, u), 0.0
    for b in range(betas.size):
        if shortfall[b] > 0.0:
            zetas[b] = max(zetas[b], found[b]) + boost * shortfall[b]
            total += zetas[b]
    return math.isfinite(total)


@compiled
def nearest_scalar(
    q: np.ndarray, betas: np.ndarray, zetas: np.ndarray, nominal: float, low: float, high: float
) -> float:
    """The feasible set is an interval: the answer is the clipped nominal, a root, or NaN."""
    u = np.empty(1)
    u[0] = min(max(nominal, low), high)
    if satisfies(q, betas, zetas, u):
        return u[0]
    best = math.nan
    for k in range(betas.size):
        a, b, square = q[k, MEAN, 0] - zetas[k], q[k, MEAN, 1], betas[k] ** 2
        c, d, e = q[k, COVARIANCE, 0], q[k, COVARIANCE, 1], q[k, COVARIANCE + 1, 1]
        a -= _INSIDE * (abs(a) + abs(b) * (high - low)) + 1e-6 * _least_std(c, d, e) * betas[k]
        # (a + b u)^2 = beta^2 (c + 2 d u + e u^2), in the form that cancels least.
        half = a * b - square * d
        discriminant = square * (b * b * c - 2.0 * a * b * d + a * a * e - square * (c * e - d * d))
        pivot = -half - math.copysign(math.sqrt(max(discriminant, 0.0)), half)
        for root in (pivot / (b * b - square * e), (a * a - square * c) / pivot):
            u[0] = root
            nearer = not abs(root - nominal) >= abs(best - nominal)
            if low <= root <= high and nearer and satisfies(q, betas, zetas, u):
                best = root
    return best


@compiled
def _least_std(c: float, d: float, e: float) -> float:
    return math.sqrt(abs(c - d * d / e)) if e > 0.0 else math.sqrt(abs(c))
