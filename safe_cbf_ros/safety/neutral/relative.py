"""Restates one decision in commands relative to the neutral one, and its answer as a command.

    u = n(x) + D(x) w

x is where the mean model expects the plant when u takes effect. See docs/neutral.md.
"""

import math
from typing import NamedTuple

import numpy as np

from ...errors import InputError
from ...gp.posterior import Posterior
from ...plant.symbolic.neutral import CommandFrame
from ..stopping.check import Situation

_RESTING = 0.03  # Of `reach`: an unchanged command so near the neutral one asks to stand still.
_ROUNDING = 1e-6  # Of a control's range.


class RelativeProblem(NamedTuple):
    situation: Situation
    nominal: np.ndarray  # (m,) as w
    command: np.ndarray  # (m,) the nominal command within its limits
    frame: CommandFrame
    n: np.ndarray
    D: np.ndarray
    limits: np.ndarray  # The situation's rows.

    def absolute(self, w: np.ndarray) -> tuple[np.ndarray, bool]:
        """The command for w, and whether that is w indeed, uncut by the limits."""
        if (w == self.nominal).all():
            return self.command, True
        wanted, low, high = self.n + self.D @ w, self.frame.low, self.frame.high
        u = np.minimum(np.maximum(wanted, low), high)
        return u, bool((np.abs(u - wanted) <= _ROUNDING * (high - low)).all())


def relative_problem(
    frame: CommandFrame, situation: Situation, nominal: np.ndarray, unchanged: bool, period: float
) -> RelativeProblem:
    """`unchanged` says that the nominal command is the same as the last one."""
    posterior = situation.posterior
    in_flight, x = _follow(frame, posterior, situation.x, situation.in_flight)
    F = posterior.relative_mean(x)
    n, D = frame.over(x, period, F)
    command = np.minimum(np.maximum(nominal, situation.low), situation.high)
    w = _solve(D, command - n)
    weakest, strongest = frame.brakes(x, F)
    rows = frame.further_limits(x, F)
    if len(rows) or np.count_nonzero(D) > len(D):
        # No change of command needs more than the controller or the backup asks for.
        low, high = np.minimum(weakest, -np.abs(w)), np.maximum(strongest, np.abs(w))
        limits = np.empty((2, len(n), 1 + len(n)))
        limits[:, :, 0], limits[:, :, 1:] = (situation.high - n, n - situation.low), (-D, D)
        rows = np.concatenate([rows, *limits])
        rows /= (np.abs(rows[:, 1:]) @ (high - low))[:, None] + 1e-300
    else:
        low, high = ((limit - n) / D.diagonal() for limit in (situation.low, situation.high))
        w = np.minimum(np.maximum(w, low), high)
    if not np.isfinite(rows.sum() + low.sum() + high.sum()):
        raise InputError("the model has no finite value at this state")
    resting = bool(
        unchanged
        and (np.abs(_solve(D, command - frame.neutral(x))) <= _RESTING * frame.reach).all()
    )
    limited = low, high, situation.overdue, rows, (weakest, strongest)
    relative = Situation(posterior, situation.x, in_flight, *limited, frame, resting)
    return RelativeProblem(relative, w, command, frame, n, D, rows)


def _follow(
    frame: CommandFrame, posterior: Posterior, x: np.ndarray, in_flight: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The commands in flight as w, and the state that they lead to."""
    relative, prior = in_flight.copy(), posterior.prior_mean
    for row in relative:
        seconds, F = row[0], posterior.relative_mean(x)
        n, D = frame.over(x, seconds, F)
        w = row[1:] = _solve(D, row[1:] - n)
        if seconds:
            rate = F[:, 0] + F[:, 1:] @ w
            rate += prior.rate(x + 0.5 * seconds * rate, w) - prior.rate(x, w)
            x = x + seconds * rate
    return relative, x


def _solve(D: np.ndarray, offset: np.ndarray) -> np.ndarray:
    from scipy.linalg.lapack import dgesv  # NumPy's wrapper takes ten times as long as this.

    *_, w, singular = dgesv(D, offset)
    if singular or not math.isfinite(sum(w.tolist())):
        raise InputError("the neutral command has no finite value at this state")
    return w
