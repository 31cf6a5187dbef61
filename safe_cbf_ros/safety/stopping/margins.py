"""From deviations along the stopping path to a risk, and to linear constraints on the command.

    risk = Phi(-c / r) + sum over knots t and barriers b of Phi(-h_tb / (kappa std_tb))

r is the deviation of the control that the backup needs, over the room that its limits leave. Weaker
brakes lengthen a stop more than in proportion, by kappa = 1 / (1 - z r), which holds up to z r = c.

    g_tb(v) = h_tb - z kappa std_tb + lever_tb . (v - u)  >=  m_b + (1 - gamma_b hold) (G_b - m_b)

g is the margin under a command v, linearised about the u that was checked. G is its least value if
the backup began now, and m a reserve. So G may fall towards m no faster than at the rate gamma:
the command then changes smoothly, and noise does not use up the margin that certifies it. See "The
risk of a stop" and "Choosing the command" in docs/guarantee.md.
"""

import math
from typing import NamedTuple

import numpy as np

from ...compiled import compiled
from ...plant.actuator import Actuator
from .deviation import LEVER, NOISE_STD, STD, VALUE
from .rollout import Rollout

HOPELESS = -1e9  # The score of a backup that could not be certified even if it began now.

_MOST_WEAKENING = 0.8  # c. Beyond it the brakes count as having failed.
# The reserve m: for the next state's noise, for the sum over knots, for integration, and at least.
_NOISE_RESERVE, _RISK_RESERVE, _TRAVEL_RESERVE, _LEAST_RESERVE = 3.0, 0.15, 0.05, 1e-4
_RETREAT = 0.1  # Of h: the most of the model's doubt that a command sets out to win back.
_NEVER = 12.0  # Deviations. The tail beyond is 1e-33.
_REACHABLE = 0.9  # Of what the limits allow, asked of a command that must win a reserve back.


class Margins(NamedTuple):
    """Of one command, for T knots and k barriers. Knot 0 is where the command takes effect."""

    risk: float
    score: float  # Of the backup: the least (G - m) / h, or below HOPELESS by its mean path.
    g: np.ndarray  # (T, k)
    least: np.ndarray  # (k,) G
    reserve: np.ndarray  # (k,) m
    floor: np.ndarray  # (T, k) what g must keep; the backup's own command does
    goal: np.ndarray  # (T, k) the same, or more where G is below m
    smooth: bool  # Whether g keeps the goal.


@compiled
def _upper_tail(z: float) -> float:
    if z > _NEVER:
        return 0.0
    return 0.5 * math.erfc(z / math.sqrt(2.0)) if z == z else 1.0


@compiled
def weakness(
    path: Rollout, first: int, last: int, actuator: Actuator, idle: np.ndarray, z: float
) -> float:
    """r, over the backup's knots. A limit that is the fallback is taken to stop by itself."""
    worst = 0.0
    for c in range(idle.size):
        for limit in (actuator.low[c], actuator.high[c]):
            room = abs(limit - path.u[last, c])
            for k in range(first, last + 1 if limit != idle[c] else 0):
                std = path.u_std[k, c]
                if abs(limit - path.u[k, c]) < 2.0 * z * std:
                    worst = max(worst, std / room)
    return worst


@compiled
def margins_of(
    table: np.ndarray,
    approach: np.ndarray,
    change: np.ndarray,
    room: np.ndarray,
    poles: np.ndarray,
    pace: float,
    z: float,
    r: float,
    drifts: bool,
) -> Margins:
    """`table` is from `deviations`, and `approach` (k,) how fast each h falls now.

    `change` (m,) leads from the command to the backup's, and `room` (2, m) on to either limit.
    `pace` times a barrier's pole is gamma times the hold. `drifts` says that only these
    constraints hold the plant off an edge, and not the first layer too.
    """
    knots, k, m = table.shape[0], table.shape[1], change.size
    kappa = 1.0 / (1.0 - min(z * r, _MOST_WEAKENING))
    risk = _upper_tail(_MOST_WEAKENING / r)
    score, by_the_mean, smooth = math.inf, math.inf, True
    g, floor, goal = np.empty((knots, k)), np.empty((knots, k)), np.empty((knots, k))
    least, reserve, gain = np.empty(k), np.empty(k), np.empty(knots)
    for b in range(k):
        least[b], nearest, critical, most = math.inf, math.inf, 0, 1e-300
        for t in range(knots):
            h, std, shift = table[t, b, VALUE], kappa * table[t, b, STD], 0.0
            risk += _upper_tail(h / std) if std != 0.0 else 0.0 if h >= 0.0 else 1.0
            gain[t] = 0.0  # The most that any command adds to the backup's margin.
            for c in range(m):
                lever = table[t, b, LEVER + c]
                shift += lever * change[c]
                gain[t] += max(lever * room[0, c], lever * room[1, c])
            g[t, b], nearest, most = h - z * std, min(nearest, h + shift), max(most, gain[t])
            if g[t, b] + shift < least[b]:
                least[b], critical = g[t, b] + shift, t
        now = table[0, b, VALUE]
        travel = max(now - nearest, 0.0)
        reserve[b] = (
            _NOISE_RESERVE * table[critical, b, NOISE_STD]
            + _TRAVEL_RESERVE * travel
            + _LEAST_RESERVE
            # With this, weak brakes start early enough for the first layer's condition to hold.
            + min(max(approach[b], 0.0) / poles[b], travel)
        )
        # The model's doubt can be of any size, and winning it back at once would be a flight.
        regained, doubt = reserve[b], _RISK_RESERVE * z * kappa * table[critical, b, STD]
        reserve[b] += doubt
        regained += max(-nearest, 0.0)  # That is no doubt: the edge comes nearer by itself.
        if least[b] < 0.0:  # A slow backup's path gathers far more noise than h has.
            gathered = table[critical, b, NOISE_STD] - table[0, b, NOISE_STD]
            regained -= _NOISE_RESERVE * max(gathered, 0.0)
        regained += doubt if drifts and least[b] >= 0.0 else min(doubt, _RETREAT * abs(now))
        surplus = least[b] - reserve[b]
        score = min(score, surplus / (abs(now) + _LEAST_RESERVE))
        by_the_mean = min(by_the_mean, min(nearest - now, 0.0) / (abs(now) + _LEAST_RESERVE))
        step = -min(poles[b] * pace, 1.0) * max(surplus, -regained)
        for t in range(knots):
            floor[t, b] = least[b] + min(step, 0.0) if t else -math.inf
            # Knots that the command hardly moves would ask for all of it.
            more = min(max(step, 0.0) * (gain[t] / most) ** 2, _REACHABLE * gain[t])
            goal[t, b] = floor[t, b] + (more if now >= 0.0 else 0.0)
            smooth &= g[t, b] >= goal[t, b]
    if z * r > _MOST_WEAKENING or not (least >= 0.0).all():
        score = by_the_mean + HOPELESS
    return Margins(risk, score, g, least, reserve, floor, goal, smooth)
