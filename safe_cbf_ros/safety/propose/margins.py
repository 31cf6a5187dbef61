"""From a stopping path to linear constraints on the control.

    g_tb(v) = h_tb - doubt_tb + lever_tb . (v - w)  >=  m_b + (1 - gamma_b hold) (G_b - m_b)

g is the margin under a control v, linearised about the w that was checked. G is its least value if
the backup began now, and m a reserve. So G may fall towards m no faster than at the rate gamma:
the command then changes smoothly, and noise does not use up the margin that certifies it. See
"Choosing the command" in docs/guarantee.md.
"""

import math
from typing import NamedTuple

import numpy as np

from ...compiled import compiled
from ..backups.backups import HOPELESS
from ..barriers.barrier import GRADIENT
from ..verify.situation import Limits
from ..verify.stop.check import Stop
from ..verify.stop.deviation import LEVER, NOISE_STD, STD, VALUE

# gamma over a barrier's pole. With strong brakes the first layer then binds first. Feedback gets
# less, since it turns sensor noise into more jitter of the command.
_BRAKING_PACE, _FEEDBACK_PACE = 2.0, 1.5
# The reserve m: for the next state's noise, for the sum over knots, for integration, and at least.
_NOISE_RESERVE, _RISK_RESERVE, _TRAVEL_RESERVE, _LEAST_RESERVE = 3.0, 0.15, 0.05, 1e-4
_RETREAT = 0.1  # Of h: the most of the model's doubt that a command sets out to win back.
_REACHABLE = 0.9  # Of what the limits allow, asked of a command that must win a reserve back.


class Margins(NamedTuple):
    """Of one command, for T knots and k barriers. Knot 0 is where the command takes effect."""

    score: float  # Of the backup: see HOPELESS.
    g: np.ndarray  # (T, k)
    least: np.ndarray  # (k,) G
    reserve: np.ndarray  # (k,) m
    floor: np.ndarray  # (T, k) what g must keep; the backup's own control does
    regain: np.ndarray  # (T, k) what it should gain besides, where G is below m
    smooth: bool  # Whether g keeps both.


def margins_of(stop: Stop, own: np.ndarray, limits: Limits, poles: np.ndarray) -> Margins:
    """`own` is the backup's control in place of the stop's, and `limits` are those on it."""
    braking, start = stop.backup.braking, (stop.rows[0], stop.path.rate[0])
    pace = stop.hold * (_BRAKING_PACE if braking else _FEEDBACK_PACE)
    score, *rest = _margins(
        stop.table, *start, stop.w, own, *limits, poles, pace, stop.z, stop.weak, braking
    )
    return Margins(score if stop.path.ends else -math.inf, *rest)


@compiled
def _margins(
    table: np.ndarray,
    first_rows: np.ndarray,
    first_rate: np.ndarray,
    w: np.ndarray,
    own: np.ndarray,
    low: np.ndarray,
    high: np.ndarray,
    poles: np.ndarray,
    pace: float,
    z: float,
    weak: bool,
    braking: bool,
) -> tuple:
    """`pace` times a part's pole is gamma times the hold."""
    knots, k, m = table.shape[0], table.shape[1], w.size
    score, by_the_mean, smooth = math.inf, math.inf, True
    g, floor, regain = np.empty((knots, k)), np.empty((knots, k)), np.empty((knots, k))
    least, reserve, gain = np.empty(k), np.empty(k), np.empty(knots)
    for b in range(k):
        least[b], nearest, critical, most = math.inf, math.inf, 0, 1e-300
        for t in range(knots):
            h, std, shift = table[t, b, VALUE], table[t, b, STD], 0.0
            gain[t] = 0.0  # The most that any command adds to the backup's margin.
            for c in range(m):
                lever = table[t, b, LEVER + c]
                shift += lever * (own[c] - w[c])
                gain[t] += max(lever * (low[c] - own[c]), lever * (high[c] - own[c]))
            g[t, b], nearest, most = h - z * std, min(nearest, h + shift), max(most, gain[t])
            if g[t, b] + shift < least[b]:
                least[b], critical = g[t, b] + shift, t
        now, approach = table[0, b, VALUE], 0.0
        for i in range(first_rate.size if braking else 0):  # Only then must the conditions be kept.
            approach -= first_rows[b, GRADIENT + i] * first_rate[i]
        travel = max(now - nearest, 0.0)
        reserve[b] = (
            _NOISE_RESERVE * table[critical, b, NOISE_STD]
            + _TRAVEL_RESERVE * travel
            + _LEAST_RESERVE
            # With this, weak brakes start early enough for the first layer's condition to hold.
            + min(max(approach, 0.0) / poles[b], travel)
        )
        # The model's doubt can be of any size, and winning it back at once would be a flight.
        regained, doubt = reserve[b], _RISK_RESERVE * z * table[critical, b, STD]
        reserve[b] += doubt
        regained += max(-nearest, 0.0)  # That is no doubt: the edge comes nearer by itself.
        if least[b] < 0.0:  # A slow backup's path gathers far more noise than h has.
            gathered = table[critical, b, NOISE_STD] - table[0, b, NOISE_STD]
            regained -= _NOISE_RESERVE * max(gathered, 0.0)
        # Under feedback only these constraints hold the plant off an edge.
        regained += doubt if not braking and least[b] >= 0.0 else min(doubt, _RETREAT * abs(now))
        surplus = least[b] - reserve[b]
        score = min(score, surplus / (abs(now) + _LEAST_RESERVE))
        by_the_mean = min(by_the_mean, min(nearest - now, 0.0) / (abs(now) + _LEAST_RESERVE))
        step = -min(poles[b] * pace, 1.0) * max(surplus, -regained)
        for t in range(knots):
            floor[t, b] = least[b] + min(step, 0.0) if t else -math.inf
            # Knots that the command hardly moves would ask for all of it.
            more = min(max(step, 0.0) * (gain[t] / most) ** 2, _REACHABLE * gain[t])
            regain[t, b] = more if now >= 0.0 else 0.0
            smooth &= g[t, b] >= floor[t, b] + regain[t, b]
    if weak or not (least >= 0.0).all():
        score = by_the_mean + HOPELESS
    return score, g, least, reserve, floor, regain, smooth
