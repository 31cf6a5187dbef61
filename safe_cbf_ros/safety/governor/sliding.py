"""The joint speeds nearest to the wished ones that close on no edge too fast. Nothing is trusted.

    slope_b . speeds >= -pole_b (room_b - reserve)

room_b is what a part has left, doubt included, if the arm is stopped after this command. So the arm
slides along an edge, and comes to rest just off it. See "Choosing the command" in docs/arms.md.
"""

import numpy as np

from ..barriers.barrier import GRADIENT
from ..propose.cuts import as_cones
from ..propose.solvers import NearestControl, Program
from ..verify.situation import Limits
from ..verify.stop.check import Stop
from ..verify.stop.deviation import NOISE_STD

SPEED_SHARE = 0.85  # Of a limit on speed. A servo overshoots a stream of steps.

_RESERVE, _NOISES = 0.004, 3.0  # Of h, and deviations of the sensors.
_REGAIN = 0.05  # Of h a second: the most by which room that was lost is won back.
_LEAST_SHARE = 0.3  # Of a limit on speed, that the doubt leaves.


def cuts_of(stop: Stop, poles: np.ndarray, regains: bool) -> np.ndarray:
    """(k, 1 + m): each part's offset and slope in the speeds. Their sum must not be negative."""
    g, m = stop.g, stop.path.x.shape[1] // 2
    knots, parts = g.argmin(axis=0), np.arange(g.shape[1])
    room, slopes = g[knots, parts], stop.rows[knots, parts, GRADIENT:]
    reserve = _RESERVE + _NOISES * stop.table[knots, parts, NOISE_STD]
    lacking = np.clip(poles * (room - 0.5 * reserve), -_REGAIN * regains, 0.0)
    by_place = np.column_stack([np.maximum(poles * (room - reserve), 0.0) + lacking, slopes[:, :m]])
    # A part that limits a speed has room for so much of it, wherever the arm is.
    used = -(slopes[:, m:] * stop.path.x[knots, m:]).sum(axis=1)
    most = np.maximum(room + used, _LEAST_SHARE * (stop.h[knots, parts] + used))
    by_speed = np.column_stack([SPEED_SHARE * np.maximum(most, 0.0), slopes[:, m:]])
    return np.where(slopes[:, m:].any(axis=1, keepdims=True), by_speed, by_place)


def slack(cuts: np.ndarray, speeds: np.ndarray) -> np.ndarray:
    """(k,) in units of the speeds."""
    return (cuts[:, 0] + cuts[:, 1:] @ speeds) / (np.abs(cuts[:, 1:]).sum(axis=1) + 1e-9)


def nearest_speeds(
    solver: NearestControl, cuts: np.ndarray, wished: np.ndarray, box: Limits
) -> np.ndarray | None:
    """None if the box holds none."""
    middle, half = 0.5 * (box[0] + box[1]), 0.5 * (box[1] - box[0])
    size = np.abs(cuts[:, 1:]) @ half
    binds = (cuts[:, 0] + cuts[:, 1:] @ middle < size) & (size > 1e-9)
    if not binds.any():
        return np.clip(wished, *box)
    cuts = cuts[binds] / np.linalg.norm(cuts[binds, 1:], axis=1)[:, None]
    none = np.zeros(len(cuts))
    return solver(Program(as_cones(cuts), none, none, wished, box))
