"""The mean path: the commands in flight, the command for its hold, then the backup until rest.

    x_next = x + S xdot,    dx_next = Phi dx + S e

Each step linearises the plant and the backup, and takes the map of one period to a power of two.
That is exact for a linear plant under a backup that acts once a period, so steps can be long. Phi
and S also carry a deviation dx and an error e of the rate. See "The stopping path" in
docs/guarantee.md.
"""

import math
from typing import NamedTuple

import numpy as np

from ...compiled import compiled
from ...gp.regression import Regression
from .backup import Backup, backup_law
from .local_model import PriorTape, gains, jacobian, mean_dynamics, rate_std, rate_under
from .matrices import add_product, doubled, exponential, product, store, times

MOST_STEPS = 96  # Bounds a decision's time. A stop takes 6 to 40.
AT_REST, UNFINISHED = range(2)

_CONTROL_ERROR = 0.02  # Of a span: how far a step may miss the backup's reaching a limit.
_LONGEST_RAMP = 0.25  # Of a span, in one step, which takes the ramp at its mean.
_DEFECT = 0.04  # Of a rate's peak: a step that misses the next rate by more halves the next one.
_SETTLING = 3.0  # Time constants for which the backup is followed at least.
_OVERRUN = 0.5  # Of the time so far: the longest step near or after the end of that.
_STILL = 0.03  # Of a rate's peak: exp(-3.5). What travel remains is estimated.
_FIRST_STEPS = 4  # Periods in a step under a held command, until the defects say otherwise.


class Actuator(NamedTuple):
    """What the m controls can do."""

    period: float
    low: np.ndarray
    high: np.ndarray
    slew: np.ndarray  # The largest change in one period.
    settles: np.ndarray  # (n,) whether a state must come to rest even if no control reaches it


class Rollout(NamedTuple):
    """Knots 0 to T and the steps between them, in arrays that the next rollout overwrites."""

    x: np.ndarray  # (T + 1, n)
    u: np.ndarray  # (T + 1, m) from each knot on
    rate: np.ndarray  # (T + 1, n) under that command
    sigma: np.ndarray  # (T + 1, n) the deviation of that rate
    u_std: np.ndarray  # (T + 1, m) the change of command that would make up for that deviation
    seconds: np.ndarray  # (T,)
    defect: np.ndarray  # (T, n) the rate at the step's end, less its linearisation
    Phi: np.ndarray  # (T, n, n)
    S: np.ndarray  # (T, n, n)
    feedback: np.ndarray  # (T, n, n) what an error in the measured state adds to the rate
    lever: np.ndarray  # (T, n, m) what a change of the held command adds to it


def empty_rollout(n: int, m: int) -> Rollout:
    shapes = (n,), (m,), (n,), (n,), (m,), (), (n,), (n, n), (n, n), (n, n), (n, m)
    return Rollout(*(np.zeros((MOST_STEPS + 1, *shape)) for shape in shapes))


@compiled
def _limited(actuator: Actuator, c: int, wanted: float, last: float, periods: float) -> float:
    slew = periods * actuator.slew[c]
    return min(max(min(max(wanted, last - slew), last + slew), actuator.low[c]), actuator.high[c])


@compiled
def _ramped(rate: np.ndarray, g: np.ndarray, ramp: np.ndarray, periods: float) -> np.ndarray:
    """The rate under the mean of a command that gains `ramp` in each period but the first."""
    mean = times(g, ramp)
    for i in range(mean.size):
        mean[i] = rate[i] + 0.5 * (periods - 1.0) * mean[i]
    return mean


@compiled
def _is_still(
    path: Rollout, k: int, J: np.ndarray, backup: Backup, actuator: Actuator, peak: np.ndarray
) -> bool:
    """Rates count as zero within the model's doubt, and within the creep that this doubt causes."""
    still, floor = True, 1e-4  # Of a rate's scale, for a plant that hardly moved at all.
    largest = backup.rate_scales.max()
    for i in range(peak.size):
        scale = backup.rate_scales[i]
        if actuator.settles[i] or scale > floor * largest:
            doubt = path.sigma[k, i]
            for j in range(peak.size):
                doubt += abs(J[i, j]) * path.sigma[k, j] / backup.bandwidth
            still &= abs(path.rate[k, i]) <= _STILL * peak[i] + doubt + floor * scale
    return still


@compiled
def roll_out(
    model: Regression,
    prior: PriorTape,
    backup: Backup,
    actuator: Actuator,
    start: np.ndarray,
    commands: np.ndarray,
    path: Rollout,
) -> tuple[int, int, int, int]:
    """Follow the rows [seconds, u...] of `commands`, the last being the one held, then the backup.

    Returns the ending, and the knots at which the hold starts, the backup starts and the path ends.
    """
    n, m, rows = start.size, commands.shape[1] - 1, commands.shape[0]
    x, last, peak = start.copy(), np.zeros(m), np.zeros(n)
    expected, expected_u = np.zeros(n), np.zeros(m)  # By the step that has just ended.
    slewing, was_free = np.ones(m, np.bool_), np.zeros(m, np.bool_)
    row, left, elapsed, longest, periods = -1, 0.0, 0.0, float(_FIRST_STEPS), 1.0
    hold_knot = backup_knot = 0
    for k in range(MOST_STEPS + 1):
        while left <= 1e-9 * actuator.period and row < rows:
            row += 1
            left = commands[row, 0] if row < rows else 0.0
            hold_knot, backup_knot = k if row == rows - 1 else hold_knot, k
        held, F = row < rows, mean_dynamics(model, prior, x)
        g, u, ramp, L = gains(F), np.empty(m), np.zeros(m), np.zeros((m, n))
        wanted = u
        if not held:
            wanted, L = backup_law(model, prior, backup, x, F)
        for c in range(m):
            u[c] = commands[row, 1 + c] if held else _limited(actuator, c, wanted[c], last[c], 1.0)
            if u[c] != _limited(actuator, c, wanted[c], last[c], math.inf) and not held:
                ramp[c] = u[c] - last[c]
        J, rate, sigma = (
            jacobian(model, prior, x, u),
            rate_under(F, u),
            rate_std(model, prior, x, u),
        )

        worst, total, actual = 0.0, 0.0, rate_under(F, expected_u)
        for i in range(n):
            path.x[k, i], path.rate[k, i], path.sigma[k, i] = x[i], rate[i], sigma[i]
            peak[i], total = max(peak[i], abs(rate[i])), total + rate[i] + sigma[i] + x[i]
            if k:
                # Within a long step the backup has drifted from its linearisation, too.
                drifted = (rate[i] - actual[i]) * (1.0 - 1.0 / periods) * (k > backup_knot)
                path.defect[k - 1, i] = defect = (
                    actual[i] - expected[i] + (0.0 if held else drifted)
                )
                size = peak[i] + sigma[i] + 0.01 * backup.rate_scales[i]
                worst = max(worst, abs(defect) / size)
        K, changed = product(L, J), k == backup_knot
        for c in range(m):
            path.u[k, c], squares = u[c], 0.0
            for i in range(n):
                squares += (L[c, i] * sigma[i]) ** 2
            path.u_std[k, c], free = math.sqrt(squares), u[c] == wanted[c] and not held
            changed, was_free[c] = changed or free != was_free[c], free
            slewing[c] &= held or ramp[c] != 0.0
        if not math.isfinite(total):
            return UNFINISHED, hold_knot, backup_knot, k
        if elapsed * backup.bandwidth >= _SETTLING and _is_still(
            path, k, J, backup, actuator, peak
        ):
            return AT_REST, hold_knot, backup_knot, k
        if k:
            longest = (
                periods / 2 if worst > _DEFECT else periods if worst > _DEFECT / 4 else longest * 2
            )
        if changed and not held:  # A new transient starts.
            longest = min(longest, 0.5 / (backup.bandwidth * actuator.period))
        elif not (held or backup.braking):  # Feedback overshoots, and a step holds only one peak.
            longest = min(longest, (0.6 / backup.bandwidth + 0.15 * elapsed) / actuator.period)

        active = np.zeros((m, n))
        for c in range(m):
            for i in range(n):
                active[c, i] = -K[c, i] if was_free[c] else 0.0
                path.lever[k, i, c] = g[i, c] if slewing[c] and row >= rows - 1 else 0.0
        # The doubt grows with the path's length, so the last step must not go far beyond its end.
        to_go = max(_SETTLING / backup.bandwidth - elapsed, _OVERRUN * elapsed, actuator.period)
        count = math.ceil(left / actuator.period - 1e-9) if held else to_go / actuator.period
        dt, feedback = left / count if held else actuator.period, product(g, active)
        Phi, S = exponential(J, dt)
        add_product(S, feedback, Phi)
        periods, move = 1.0, times(S, rate)
        while 2.0 * periods <= min(longest, count):
            Phi2, S2 = doubled(Phi, S)
            move2 = times(S2, _ramped(rate, g, ramp, 2.0 * periods))
            linear, answer, fits = times(active, move2), times(K, move2), True
            for c in range(0 if held else m):
                true = _limited(actuator, c, wanted[c] - answer[c], u[c], 2.0 * periods)
                miss = true - (u[c] + linear[c] + 2.0 * periods * ramp[c])
                fits &= abs(miss) <= _CONTROL_ERROR * backup.spans[c]
                fits &= 2.0 * periods * abs(ramp[c]) <= _LONGEST_RAMP * backup.spans[c]
            if not fits:
                break
            periods, Phi, S, move = 2.0 * periods, Phi2, S2, move2
        longest = max(min(longest, 2.0 * periods), 1.0)

        store(Phi, path.Phi[k])
        store(S, path.S[k])
        store(feedback, path.feedback[k])
        linear = times(active, move)
        for c in range(m):
            expected_u[c] = u[c] + linear[c] + periods * ramp[c]
            last[c] = expected_u[c] - (expected_u[c] - u[c]) / periods
        expected, drift = rate_under(F, expected_u), times(J, move)
        for i in range(n):
            x[i], expected[i] = x[i] + move[i], expected[i] + drift[i]
        path.seconds[k] = seconds = periods * dt
        left, elapsed = (left - seconds, 0.0) if held else (0.0, elapsed + seconds)
    return UNFINISHED, hold_knot, backup_knot, MOST_STEPS
