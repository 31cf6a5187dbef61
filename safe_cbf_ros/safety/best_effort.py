"""The command to send when none can be certified: the one most likely to keep the conditions.

While a gain is unknown, a large command is the better bet, and it is also what teaches the gain.
The search needs no solver, so it also serves when one has failed.
"""

import math

import numpy as np

from ..compiled import compiled
from ..model.regression import affine, quadratic
from .moments import COVARIANCE, MEAN

_GRID, _LEVELS, _SWEEPS = 8, 4, 5
_KNOWN_GAIN = 2.0  # Standard deviations from zero.


@compiled
def _deviations(q: np.ndarray, b: int, u: np.ndarray) -> float:
    return affine(q[b, MEAN], u) / math.sqrt(quadratic(q[b, COVARIANCE:], u))


@compiled
def _cost(q: np.ndarray, u: np.ndarray) -> float:
    """Falls as any margin grows, smoothly, and like -log(probability) for a negative one."""
    total = 0.0
    for b in range(q.shape[0]):
        z = _deviations(q, b, u)
        total += (max(-z, 0.0) + math.log1p(math.exp(-abs(z)))) ** 2
    return total


@compiled
def _descend(q: np.ndarray, nominal: np.ndarray, low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """Search one control at a time, on ever finer grids. A tie goes to the nominal's side."""
    u = np.empty(nominal.size)
    for c in range(u.size):
        u[c] = min(max(nominal[c], low[c]), high[c])
    least = _cost(q, u)
    for _ in range(_SWEEPS if u.size > 1 else 1):
        for c in range(u.size):
            spacing = math.copysign(high[c] - low[c], nominal[c]) / _GRID
            for _level in range(_LEVELS):
                centre = best = u[c]
                for step in range(_GRID, -_GRID - 1, -1):
                    u[c] = min(max(centre + step * spacing, low[c]), high[c])
                    cost = _cost(q, u)
                    if cost < least * (1.0 - 1e-9):
                        least, best = cost, u[c]
                u[c] = best
                spacing /= _GRID
    return u


@compiled
def best_effort(
    moments: np.ndarray, zetas: np.ndarray, nominal: np.ndarray, low: np.ndarray, high: np.ndarray
) -> np.ndarray:
    q = moments.copy()
    for b in range(q.shape[0]):
        q[b, MEAN, 0] -= zetas[b]
        swing = abs(q[b, MEAN, 0])
        for c in range(nominal.size):
            swing += abs(q[b, MEAN, 1 + c]) * (high[c] - low[c])
        q[b, COVARIANCE, 0] += (1e-4 * swing) ** 2 + 1e-300  # Known dynamics have a ratio too.
    u = _descend(q, nominal, low, high)

    # Where the worst condition will probably fail though a gain is known, more variance is a
    # better bet only on paper. Push with the known gains, and leave the other controls alone.
    worst = 0
    for b in range(q.shape[0]):
        if _deviations(q, b, u) < _deviations(q, worst, u):
            worst = b
    if not _deviations(q, worst, u) < 0.0:
        return u
    can_push = False
    for b in range(q.shape[0]):
        variance = quadratic(q[b, COVARIANCE:], u)
        for c in range(1, q.shape[2]):
            if abs(q[b, MEAN, c]) <= _KNOWN_GAIN * math.sqrt(abs(q[b, COVARIANCE + c, c])):
                q[b, MEAN, c] = 0.0
            elif b == worst:
                can_push = True
        for c in range(q.shape[2]):
            for e in range(q.shape[2]):
                q[b, COVARIANCE + c, e] = variance if c == 0 and e == 0 else 0.0
    return _descend(q, nominal, low, high) if can_push else u
