"""The command to send when none can be certified: the one most likely to keep the conditions.

    minimise sum_b softplus(-z_b(u))^2,    z_b = (mean_b(u) - zeta_b) / std_b(u)

The paper assumes that its program is feasible; docs/status.md describes this addition.
While nothing is known of any gain, a large command is the better bet, and it is also what teaches
the gain. The search needs no solver, so it also serves when one has failed.
"""

import math

import numpy as np

from ...compiled import compiled
from ...gp.regression import affine, quadratic
from ..verify.condition.moments import COVARIANCE, MEAN

_GRID, _LEVELS, _SWEEPS = 8, 4, 6
_HINTED_GAIN = 0.5  # Standard deviations from zero.
_EVEN_ODDS = 1.5  # A margin, in standard deviations, up to which no bound is much above a half.


@compiled
def is_blind(q: np.ndarray) -> bool:
    """Whether not even the sign of any gain is hinted at."""
    blind = True
    for b in range(q.shape[0]):
        for c in range(1, q.shape[2]):
            blind &= abs(q[b, MEAN, c]) <= _HINTED_GAIN * math.sqrt(abs(q[b, COVARIANCE + c, c]))
    return blind


@compiled
def _deviations(q: np.ndarray, b: int, u: np.ndarray, fixed: np.ndarray) -> float:
    """A negative margin is measured by a fixed variance, unless that is infinite.

    Otherwise wild commands would win, by making failure less certain.
    """
    mean, variance = affine(q[b, MEAN], u), quadratic(q[b, COVARIANCE:], u)
    return mean / math.sqrt(variance if mean > 0.0 or fixed[b] == math.inf else fixed[b])


@compiled
def _cost(q: np.ndarray, u: np.ndarray, fixed: np.ndarray) -> float:
    """Falls as any margin grows, smoothly, and like -log(probability) for a negative one."""
    total = 0.0
    for b in range(q.shape[0]):
        z = _deviations(q, b, u, fixed)
        total += (max(-z, 0.0) + math.log1p(math.exp(-abs(z)))) ** 2
    return total


@compiled
def _descend(
    q: np.ndarray, start: np.ndarray, low: np.ndarray, high: np.ndarray, fixed: np.ndarray
) -> np.ndarray:
    """Search one control at a time, on ever finer grids. A tie goes to the start's side."""
    u = start.copy()
    least = _cost(q, u, fixed)
    for _ in range(_SWEEPS if u.size > 1 else 1):
        for c in range(u.size):
            spacing = math.copysign(high[c] - low[c], start[c]) / _GRID
            for _level in range(_LEVELS):
                centre = best = u[c]
                for step in range(_GRID, -_GRID - 1, -1):
                    u[c] = min(max(centre + step * spacing, low[c]), high[c])
                    cost = _cost(q, u, fixed)
                    if cost < least * (1.0 - 1e-9):
                        least, best = cost, u[c]
                u[c] = best
                spacing /= _GRID
    return u


@compiled
def best_effort(
    moments: np.ndarray, zetas: np.ndarray, nominal: np.ndarray, low: np.ndarray, high: np.ndarray
) -> np.ndarray:
    q, start, fixed = moments.copy(), nominal.copy(), np.empty(zetas.size)
    blind = is_blind(q)
    for c in range(start.size):
        start[c] = min(max(nominal[c], low[c]), high[c])
    for b in range(zetas.size):
        q[b, MEAN, 0] -= zetas[b]
        swing = abs(q[b, MEAN, 0])
        for c in range(start.size):
            swing += abs(q[b, MEAN, 1 + c]) * (high[c] - low[c])
        q[b, COVARIANCE, 0] += (1e-4 * swing) ** 2 + 1e-300  # Known dynamics have a ratio too.
    for b in range(zetas.size):
        fixed[b] = math.inf if blind else quadratic(q[b, COVARIANCE:], start)
    u = _descend(q, start, low, high, fixed)
    probe = False
    for b in range(zetas.size if blind else 0):
        if 0.0 <= _deviations(q, b, u, fixed) < _EVEN_ODDS:
            # No command has a probability worth stating, and holding back would teach nothing.
            q[b, MEAN, 0] -= 2.0 * affine(q[b, MEAN], u)
            probe = True
    return _descend(q, start, low, high, fixed) if probe else u
