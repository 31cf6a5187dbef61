"""From the deviations along a stopping path to its risk.

    risk = Phi(-c / r) + sum over knots t and parts b of Phi(-h_tb / (kappa std_tb))

r is the share by which the brakes may be weaker than the model's mean, in deviations. That
lengthens a stop more than in proportion, by kappa = 1 / (1 - z r), which holds up to z r = c. A
boxed part adds no term: it must keep its cover. See "The risk of a stop" in docs/guarantee.md.
"""

import math

import numpy as np

from ....compiled import compiled
from ....plant.actuator import Actuator
from ...barriers.barrier import COVER
from .deviation import STD, VALUE
from .law import Backup
from .rollout import Rollout

MOST_WEAKENING = 0.8  # c. Beyond it the brakes count as having failed.
_NEVER = 12.0  # Deviations. The tail beyond is 1e-33.


@compiled
def _upper_tail(z: float) -> float:
    if z > _NEVER:
        return 0.0
    return 0.5 * math.erfc(z / math.sqrt(2.0)) if z == z else 1.0


@compiled
def _doubt_of_damping(path: Rollout, k: int, last: int, scales: np.ndarray) -> float:
    """The deviation of the rates that slow the plant at knot k, over their size.

    What is in doubt even at rest is no damping.
    """
    doubt = size = 0.0
    for i in range(scales.size):
        if path.sigma[k, i] > 0.0:
            doubt += (max(path.sigma[k, i] - path.sigma[last, i], 0.0) / scales[i]) ** 2
            slowing = math.hypot(path.rate[k, i] - path.rate[last, i], path.sigma[last, i])
            size += (slowing / scales[i]) ** 2
    return math.sqrt(doubt / size) if size > 0.0 else 0.0


@compiled
def weakness(
    path: Rollout,
    first: int,
    last: int,
    backup: Backup,
    actuator: Actuator,
    idle: np.ndarray,
    z: float,
) -> float:
    """r, over the backup's knots.

    Near a limit it is the deviation of the control that the backup needs, over the room that the
    limit leaves. Under the fallback only the plant's damping brakes, so it is the doubt of that.
    """
    worst, coasting = 0.0, first if backup.coasts else last
    for c in range(idle.size):
        for limit in (actuator.low[c], actuator.high[c]):
            room = abs(limit - path.u[last, c])
            for k in range(first, last + 1):
                std = path.u_std[k, c]
                if limit == idle[c]:
                    coasting = min(coasting, k) if path.u[k, c] == limit else coasting
                elif abs(limit - path.u[k, c]) < 2.0 * z * std:
                    worst = max(worst, std / room)
    return max(worst, _doubt_of_damping(path, coasting, last, backup.rate_scales))


@compiled
def lengthening(r: float, z: float) -> float:
    """kappa"""
    return 1.0 / (1.0 - min(z * r, MOST_WEAKENING))


@compiled
def path_risk(table: np.ndarray, rows: np.ndarray, boxed: np.ndarray, r: float, z: float) -> float:
    """The risk, apart from that of the boxes. z times the table's STD is then each part's doubt."""
    risk, kappa = _upper_tail(MOST_WEAKENING / r), lengthening(r, z)
    for t in range(table.shape[0]):
        for b in range(table.shape[1]):
            h, cover = table[t, b, VALUE], rows[t, b, COVER]
            table[t, b, STD] = std = cover / z if boxed[b] else kappa * table[t, b, STD]
            if boxed[b] or std == 0.0:
                risk += 0.0 if h >= cover else 1.0
            else:
                risk += _upper_tail(h / std)
    return risk
