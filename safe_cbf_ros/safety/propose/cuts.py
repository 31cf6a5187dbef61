"""The stopping check's constraints on a command v, in the form of the first layer's cones.

    g + lever . (v - u) >= wanted

Each is a condition with no variance. See "Choosing the command" in docs/guarantee.md.
"""

import math

import numpy as np

from ...compiled import compiled
from ..verify.condition.moments import COVARIANCE, MEAN
from ..verify.situation import Limits
from ..verify.stop.check import Stop
from ..verify.stop.deviation import LEVER
from .margins import Margins

_SLACK = 1e-6  # Of a lever's reach, so that the backup's own command is inside.
SAME = 1e-5  # Of a range. An answer so near that command is it, or a stopped plant would creep.


def stopping_cuts(stop: Stop, spare: np.ndarray, limits: Limits) -> np.ndarray:
    """The rows [offset, lever...] that an allowed control could break. `spare` is g - wanted."""
    return _cuts(stop.table, spare, stop.w, *limits)


def tightest_part(stop: Stop, margins: Margins, v: np.ndarray) -> int:
    """The one whose constraints v keeps by the fewest reserves."""
    return _tightest(stop.table, margins.g, margins.floor, margins.reserve, v - stop.w)


@compiled
def _cuts(
    table: np.ndarray, spare: np.ndarray, u: np.ndarray, low: np.ndarray, high: np.ndarray
) -> np.ndarray:
    (knots, k), m = spare.shape, u.size
    rows, count = np.empty((knots * k, 1 + m)), 0
    for t in range(knots):
        for b in range(k):
            reach, at_middle, offset = 0.0, 0.0, spare[t, b]
            for c in range(m):
                lever = table[t, b, LEVER + c]
                reach += abs(lever) * 0.5 * (high[c] - low[c])
                at_middle += lever * 0.5 * (high[c] + low[c])
                offset -= lever * u[c]
            offset += _SLACK * reach
            if -math.inf < (offset + at_middle) / reach < 1.0:
                rows[count, 0] = offset / reach
                for c in range(m):
                    rows[count, 1 + c] = table[t, b, LEVER + c] / reach
                count += 1
    return rows[:count]


@compiled
def _tightest(
    table: np.ndarray, g: np.ndarray, floor: np.ndarray, reserve: np.ndarray, change: np.ndarray
) -> int:
    tightest, least = 0, math.inf
    for b in range(g.shape[1]):
        for t in range(g.shape[0]):
            slack = g[t, b] - floor[t, b]
            for c in range(change.size):
                slack += table[t, b, LEVER + c] * change[c]
            if slack / reserve[b] < least:
                tightest, least = b, slack / reserve[b]
    return tightest


def box_cuts(low: np.ndarray, high: np.ndarray) -> np.ndarray:
    identity = np.eye(len(low))
    return np.vstack([np.column_stack([-low, identity]), np.column_stack([high, -identity])])


def as_cones(rows: np.ndarray) -> np.ndarray:
    """As the array q of a Point."""
    q = np.zeros((len(rows), COVARIANCE + rows.shape[1], rows.shape[1]))
    q[:, MEAN] = rows
    return q
