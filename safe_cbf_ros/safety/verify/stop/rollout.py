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

from ....compiled import compiled
from ....gp.local_model import LEARNED, LocalModel, expand, jacobian, rate_std, rate_under
from ....matrices import add_to, exponential, multiply, scale, times
from ....plant.actuator import Actuator, follow
from .law import Backup, backup_law

MOST_STEPS = 96  # Bounds a decision's time. A stop takes 6 to 40.
AT_REST, UNFINISHED = range(2)

_CONTROL_ERROR = 0.02  # Of a span: how far a step may miss the backup's reaching a limit.
_LONGEST_RAMP = 0.25  # Of a span, in one step, which takes the ramp at its mean.
_DEFECT = 0.04  # Of a rate's peak: a step that misses the next rate by more halves the next one.
_SETTLING = 3.0  # Time constants for which the backup is followed at least.
_OVERRUN = 0.5  # Of the time so far: the longest step near or after the end of that.
_STILL = 0.03  # Of a rate's peak: exp(-3.5). What travel remains is estimated.
_CRAWL = 1e-3  # Units a second. No scale that a backup states lets a faster rate pass as rest.
_FIRST_STEPS = 4  # Periods in a step under a held command, until the defects say otherwise.


class Rollout(NamedTuple):
    """Knots 0 to T and the steps between them, in arrays that the next rollout overwrites."""

    x: np.ndarray  # (T + 1, n)
    u: np.ndarray  # (T + 1, m) from each knot on
    rate: np.ndarray  # (T + 1, n) under that command
    sigma: np.ndarray  # (T + 1, n) the deviation of that rate
    u_std: np.ndarray  # (T + 1, m) the change of command that would make up for that deviation
    time: np.ndarray  # (T + 1,) since the state was measured
    seconds: np.ndarray  # (T,)
    defect: np.ndarray  # (T, n) the rate at the step's end, less its linearisation
    Phi: np.ndarray  # (T, n, n)
    S: np.ndarray  # (T, n, n)
    feedback: np.ndarray  # (T, n, n) what an error in the measured state adds to the rate
    lever: np.ndarray  # (T, n, m) what a change of the held command adds to it


def empty_rollout(n: int, m: int) -> Rollout:
    shapes = (n,), (m,), (n,), (n,), (m,), (), (), (n,), (n, n), (n, n), (n, n), (n, m)
    return Rollout(*(np.zeros((MOST_STEPS + 1, *shape)) for shape in shapes))


@compiled
def _limited(actuator: Actuator, c: int, wanted: float, last: float, periods: float) -> float:
    """The nearest to `wanted` that control c can be, so many periods after it was `last`."""
    law = actuator.rate[c], actuator.lag[c], periods * actuator.period
    low, high = follow(last, actuator.low[c], *law)[0], follow(last, actuator.high[c], *law)[0]
    return min(max(wanted, low), high)


@compiled
def _ramped(
    rate: np.ndarray, g: np.ndarray, ramp: np.ndarray, periods: float, mean: np.ndarray
) -> None:
    """Fill in the rate under the mean of a command that gains `ramp` after each period."""
    times(g, ramp, mean)
    for i in range(mean.size):
        mean[i] = rate[i] + 0.5 * (periods - 1.0) * mean[i]


@compiled
def _is_still(
    path: Rollout, k: int, J: np.ndarray, backup: Backup, settles: np.ndarray, peak: np.ndarray
) -> bool:
    """Rates count as zero within the model's doubt, and within the creep that this doubt causes."""
    still, floor = True, 1e-4  # Of a rate's scale, for a plant that hardly moved at all.
    largest = backup.rate_scales.max()
    for i in range(peak.size):
        size = backup.rate_scales[i]
        if settles[i] or size > floor * largest:
            doubt = path.sigma[k, i]
            for j in range(peak.size):
                doubt += abs(J[i, j]) * path.sigma[k, j] / backup.bandwidth
            still &= abs(path.rate[k, i]) <= _STILL * peak[i] + doubt + min(floor * size, _CRAWL)
    return still


@compiled
def roll_out(
    local: LocalModel,
    backup: Backup,
    actuator: Actuator,
    settles: np.ndarray,
    start: np.ndarray,
    commands: np.ndarray,
    path: Rollout,
) -> tuple[int, int, int, int]:
    """Follow the rows [seconds, u...] of `commands`, the last being the one held, then the backup.

    `settles` says which states must come to rest even if no control reaches them.
    Returns the ending, and the knots at which the hold starts, the backup starts and the path ends.
    """
    n, m, rows = start.size, commands.shape[1] - 1, commands.shape[0]
    x, g = start.copy(), local.g
    peak, actual, move, move2 = np.zeros(n), np.zeros(n), np.zeros(n), np.zeros(n)
    last, wanted, ramp = np.zeros(m), np.zeros(m), np.zeros(m)
    linear, answer, spare = np.zeros(m), np.zeros(m), np.zeros(n)
    expected, expected_u = np.zeros(n), np.zeros(m)  # By the step that has just ended.
    J, S2, square = np.zeros((n, n)), np.zeros((n, n)), np.zeros((n, n))
    L, K, active = np.zeros((m, n)), np.zeros((m, n)), np.zeros((m, n))
    slewing, was_free = np.ones(m, np.bool_), np.zeros(m, np.bool_)
    row, left, elapsed, longest, periods = -1, 0.0, 0.0, float(_FIRST_STEPS), 1.0
    hold_knot = backup_knot = 0
    for k in range(MOST_STEPS + 1):
        while left <= 1e-9 * actuator.period and row < rows:
            row += 1
            left = commands[row, 0] if row < rows else 0.0
            hold_knot, backup_knot = k if row == rows - 1 else hold_knot, k
        held, u, rate, sigma = row < rows, path.u[k], path.rate[k], path.sigma[k]
        expand(local, x)
        if not held:
            backup_law(local, backup, wanted, L)
            if backup.coasts:
                L.fill(0.0)
        for c in range(m):
            u[c] = commands[row, 1 + c] if held else _limited(actuator, c, wanted[c], last[c], 1.0)
            slews = u[c] != _limited(actuator, c, wanted[c], last[c], math.inf) and not held
            ramp[c] = u[c] - last[c] if slews else 0.0
        jacobian(local, u, LEARNED, J)
        rate_under(local, u, rate)
        rate_std(local, u, sigma)
        rate_under(local, expected_u, actual)

        worst, total = 0.0, 0.0
        for i in range(n):
            path.x[k, i] = x[i]
            peak[i], total = max(peak[i], abs(rate[i])), total + rate[i] + sigma[i] + x[i]
            if k:
                # Within a long step the backup has drifted from its linearisation, too.
                drifted = (rate[i] - actual[i]) * (1.0 - 1.0 / periods) * (k > backup_knot)
                defect = actual[i] - expected[i] + (0.0 if held else drifted)
                path.defect[k - 1, i] = defect
                size = peak[i] + sigma[i] + 0.01 * backup.rate_scales[i]
                worst = max(worst, abs(defect) / size)
        changed = k == backup_knot
        for c in range(m):
            squares = 0.0
            for i in range(n):
                squares += (L[c, i] * sigma[i]) ** 2
            path.u_std[k, c], free = math.sqrt(squares), u[c] == wanted[c] and not held
            changed, was_free[c] = changed or free != was_free[c], free
            slewing[c] &= held or ramp[c] != 0.0
        if not math.isfinite(total):
            return UNFINISHED, hold_knot, backup_knot, k
        if elapsed * backup.bandwidth >= _SETTLING and _is_still(path, k, J, backup, settles, peak):
            return AT_REST, hold_knot, backup_knot, k
        if k:
            longest = (
                periods / 2 if worst > _DEFECT else periods if worst > _DEFECT / 4 else longest * 2
            )
        if changed and not held:  # A new transient starts.
            longest = min(longest, 0.5 / (backup.bandwidth * actuator.period))
        elif not (held or backup.braking):  # Feedback overshoots, and a step holds only one peak.
            longest = min(longest, (0.6 / backup.bandwidth + 0.15 * elapsed) / actuator.period)

        multiply(L, J, K)
        for c in range(m):
            for i in range(n):
                active[c, i] = -K[c, i] if was_free[c] else 0.0
                path.lever[k, i, c] = g[i, c] if slewing[c] and row >= rows - 1 else 0.0
        # The doubt grows with the path's length, so the last step must not go far beyond its end.
        to_go = max(_SETTLING / backup.bandwidth - elapsed, _OVERRUN * elapsed, actuator.period)
        count = math.ceil(left / actuator.period - 1e-9) if held else to_go / actuator.period
        dt, periods, Phi, S = left / count if held else actuator.period, 1.0, path.Phi[k], path.S[k]
        multiply(g, active, path.feedback[k])
        exponential(J, dt, Phi, S)
        multiply(S, path.feedback[k], square)
        add_to(square, 1.0, Phi)
        times(S, rate, move)
        while 2.0 * periods <= min(longest, count):
            multiply(Phi, S, S2)
            add_to(S, 1.0, S2)
            _ramped(rate, g, ramp, 2.0 * periods, spare)
            times(S2, spare, move2)
            times(active, move2, linear)
            times(K, move2, answer)
            fits = True
            for c in range(0 if held else m):
                true = _limited(actuator, c, wanted[c] - answer[c], u[c], 2.0 * periods)
                miss = true - (u[c] + linear[c] + 2.0 * periods * ramp[c])
                fits &= abs(miss) <= _CONTROL_ERROR * backup.spans[c]
                fits &= 2.0 * periods * abs(ramp[c]) <= _LONGEST_RAMP * backup.spans[c]
            if not fits:
                break
            multiply(Phi, Phi, square)
            scale(square, 1.0, Phi)
            scale(S2, 1.0, S)
            periods, move, move2 = 2.0 * periods, move2, move
        longest = max(min(longest, 2.0 * periods), 1.0)

        times(active, move, linear)
        for c in range(m):
            expected_u[c] = u[c] + linear[c] + periods * ramp[c]
            last[c] = expected_u[c] - (expected_u[c] - u[c]) / periods
        rate_under(local, expected_u, expected)
        times(J, move, spare)
        for i in range(n):
            x[i], expected[i] = x[i] + move[i], expected[i] + spare[i]
        path.seconds[k] = seconds = periods * dt
        if k < MOST_STEPS:
            path.time[k + 1] = path.time[k] + seconds
        left, elapsed = (left - seconds, 0.0) if held else (0.0, elapsed + seconds)
    return UNFINISHED, hold_knot, backup_knot, MOST_STEPS
