"""An arm's path if it gets one more command, and then its last target is held or its speed is zero.

Each joint stays between the least and the largest of these, whatever the others do:

    the quickest and the slowest lag that are not ruled out, each with the offset that it has now;
    the likeliest, from the measured speed, poorly damped, and with weak motors;
    for a target, the likeliest with its offset going back to the sag: a slider is turned up.

That box stands for z deviations, and the sensors' noise adds to it. See "A servo's own stop" in
docs/guarantee.md.
"""

import math

import numpy as np

from ....box import borrowed
from ....compiled import compiled
from ....plant.arm.servo import NO_LIMIT, Law, Servos, nearest_turn, respond
from ....plant.drive.law import Commands
from ...barriers.barrier import GRADIENT, H, MeanPath
from ..situation import Limits, Situation
from ..stop.check import Paths
from ..stop.deviation import LEVER, NOISE_STD, STD, VALUE
from ..stop.law import Backup
from .servo_observer import Served

_LEAST_DAMPING = 0.6
_KNOTS = np.array([0.0, 0.04, 0.12, 0.26, 0.5, 1.0])  # Of the time to rest.
_SETTLING = 8.0  # Lags, which leave 0.3% of the way.


class ServoPaths(Paths):
    """For a `Served` situation and an `own_stop`."""

    def __init__(self, servos: Servos) -> None:
        self._servos = servos

    def follow(
        self,
        situation: Situation,
        backup: Backup,
        brakes: Limits,
        w: np.ndarray,
        hold: float,
        z: float,
    ) -> tuple[MeanPath, float]:
        assert isinstance(situation, Served)
        servos, (times, U), age = self._servos, situation.commands, situation.age
        if servos.positions:  # The stop is this very target.
            w = stop = nearest_turn(w, U[-1], servos.endless)
        else:
            stop = situation.stop
        times = np.concatenate([np.minimum(times, age), (age, age + hold)])
        commands = Commands(times, np.concatenate([U, (w, stop)]))
        facts = situation.x, situation.lags, situation.simulated, situation.sag
        x, rate, time, half = _envelope(servos, commands, *facts)
        self._deviations, self._noise = half / z, situation.posterior.state_noise.copy()
        ends = backup.u_rest is situation.stop and math.isfinite(x.sum())
        return MeanPath(x, rate, time, ends), 0.0

    def deviations(self, rows: np.ndarray) -> np.ndarray:
        return _table(rows, self._deviations, self._noise)


@compiled
def _envelope(
    servos: Servos,
    commands: Commands,
    x: np.ndarray,
    lags: np.ndarray,
    simulated: np.ndarray,
    sag: np.ndarray,
) -> tuple:
    """The knots' centres, rates and times, and half the box at each."""
    servos, commands, m, seconds = borrowed(servos), borrowed(commands), sag.size, 0.0
    for j in range(m):
        braking = 2.0 * abs(x[m + j]) / servos.weakest[j]
        seconds = max(seconds, _SETTLING * lags[2, j] + min(braking, 2.0))
    time = _KNOTS * (commands.times[-1] + seconds)
    low, high = np.full((time.size, 2 * m), math.inf), np.full((time.size, 2 * m), -math.inf)
    y = np.empty(6)
    for j in range(m):
        for case in range(4 if servos.positions else 3):
            k = min(case, 2) if case < 3 else 1
            offset, weak = x[j] - simulated[k, j, 0], case == 1
            damping, limit = (_LEAST_DAMPING, servos.weakest[j]) if weak else (1.0, NO_LIMIT)
            law = Law(servos.positions, lags[k, j], damping, limit)
            y[0], y[1] = x[j], x[m + j] if weak else simulated[k, j, 1]
            for t in range(time.size):
                q = y[0]
                y[2], y[3], y[4], y[5] = q, y[1], q, y[1]
                if t:
                    shift = sag[j] if case == 3 else offset
                    respond(law, commands, j, shift, time[t - 1], time[t], y)
                # A turning point counts at both ends of its step.
                for knot in range(max(t - 1, 0), t + 1):
                    least = y[2] if y[2] < min(q, y[0]) else y[0] if knot == t else math.inf
                    most = y[4] if y[4] > max(q, y[0]) else y[0] if knot == t else -math.inf
                    low[knot, j], high[knot, j] = min(low[knot, j], least), max(high[knot, j], most)
                if case < 3:  # How fast it catches up is not the filter's doing.
                    low[t, m + j] = min(low[t, m + j], y[3])
                    high[t, m + j] = max(high[t, m + j], y[5])
    centre, half, rates = np.empty(low.shape), np.empty(low.shape), np.zeros(low.shape)
    for t in range(time.size):
        for i in range(2 * m):
            centre[t, i] = 0.5 * (high[t, i] + low[t, i])
            half[t, i] = high[t, i] - centre[t, i]
            if t:
                rates[t - 1, i] = (centre[t, i] - centre[t - 1, i]) / (time[t] - time[t - 1])
    return centre, rates, time, half


@compiled
def _table(rows: np.ndarray, deviations: np.ndarray, noise: np.ndarray) -> np.ndarray:
    """The columns of stop/deviation.py, with no lever."""
    table = np.empty((rows.shape[0], rows.shape[1], LEVER))
    for t in range(rows.shape[0]):
        for b in range(rows.shape[1]):
            measured = in_box = 0.0
            for i in range(noise.size):
                slope = abs(rows[t, b, GRADIENT + i])
                measured += (slope * noise[i]) ** 2
                in_box += slope * deviations[t, i]
            table[t, b, VALUE], table[t, b, NOISE_STD] = rows[t, b, H], math.sqrt(measured)
            table[t, b, STD] = in_box + math.sqrt(measured)
    return table
