"""How a driver's speeds answer its commands.

    target = gain aim(u) / max(1, load) + drift,    load = sum over speeds of |gain aim| / top
    ds/dt = clip((target - s) / lag, -limit, limit)

An aim within the deadband counts as zero. The other speeds' part of the load counts by `coupling`:
1 for wheels that are scaled down together, 0 for speeds that are clipped apart. Speeding up and
slowing down each have a lag and a limit. The second line is `follow`, of plant/actuator.py.
"""

from typing import NamedTuple

import numpy as np

from ...box import borrowed
from ...compiled import compiled, inlined
from ..actuator import follow
from ..symbolic.tape import run
from .drive import Tapes

# Rows of a law (9, k). The first six are scales, and have a doubt.
GAIN, LAG_UP, LAG_DOWN, SPEED_UP, BRAKE, TOP, DEADBAND, COUPLING, DRIFT = range(9)
SCALES, ROWS = 6, 9
UNLIMITED = 1e6

_TRUST = (
    0.25  # Seconds over which a measured speed is believed. A trot is then mostly averaged out.
)


class Commands(NamedTuple):
    """Each acts from its time on, and the first one before that too."""

    times: np.ndarray  # (M,)
    U: np.ndarray  # (M, m)


@inlined
def fill_targets(tapes: Tapes, law: np.ndarray, z: np.ndarray, targets: np.ndarray) -> None:
    """z is the states and then the command."""
    registers, load = run(tapes.aim, z), 0.0
    for c in range(targets.size):
        aim = registers[tapes.aims[c, 0]]
        targets[c] = 0.0 if abs(aim) < law[DEADBAND, c] else law[GAIN, c] * aim
        load += abs(targets[c]) / law[TOP, c]
    for c in range(targets.size):
        own = abs(targets[c]) / law[TOP, c]
        targets[c] = targets[c] / max(1.0, own + law[COUPLING, c] * (load - own)) + law[DRIFT, c]


@inlined
def _respond(
    law: np.ndarray, c: int, speed: float, target: float, seconds: float
) -> tuple[float, float]:
    """The speed after so long, and the travel."""
    travel = 0.0
    if speed * (target - speed) < 0.0:
        limit, lag = law[BRAKE, c], law[LAG_DOWN, c]
        slowing = seconds
        if speed * target < 0.0:  # It slows until it stands, and then speeds up the other way.
            knee = max(min(limit * lag, abs(target - speed)), abs(target))
            ramp = (abs(target - speed) - knee) / limit
            slowing = min(ramp + lag * np.log(knee / abs(target)), seconds)
        speed, travel = follow(speed, target, limit, lag, slowing)
        if slowing == seconds:
            return speed, travel
        seconds -= slowing
    speed, more = follow(speed, target, law[SPEED_UP, c], law[LAG_UP, c], seconds)
    return speed, travel + more


@compiled
def advance(
    tapes: Tapes,
    law: np.ndarray,
    commands: Commands,
    start: float,
    end: float,
    z: np.ndarray,
    work: np.ndarray,
) -> None:
    """Move the speeds in z on. `work` (2, k) is left with the last targets and the travel."""
    (times, U), n = commands, z.size - commands.U.shape[1]
    i, high = 0, times.size
    while high - i > 1:
        middle = (i + high) // 2
        i, high = (middle, high) if times[middle] <= start else (i, middle)
    for c in range(tapes.speeds.size):
        work[1, c] = 0.0
    while True:
        until = min(end, times[i + 1]) if i + 1 < times.size else end
        for c in range(U.shape[1]):
            z[n + c] = U[i, c]
        fill_targets(tapes, law, z, work[0])
        for c, row in enumerate(tapes.speeds):
            z[row], travel = _respond(law, c, z[row], work[0, c], max(until - start, 0.0))
            work[1, c] += travel
        if not until < end:
            return
        start, i = until, i + 1


@compiled
def correct(tapes: Tapes, x: np.ndarray, seconds: float, band: np.ndarray, z: np.ndarray) -> None:
    """Draw the predicted speeds in z towards those measured in x, to within `band` at least."""
    share = seconds / (seconds + _TRUST)
    for c, row in enumerate(tapes.speeds):
        off = (1.0 - share) * (z[row] - x[row])
        z[row] = x[row] + min(max(off, -band[c]), band[c])


@compiled
def response(
    tapes: Tapes, law: np.ndarray, x: np.ndarray, u: np.ndarray, seconds: float
) -> np.ndarray:
    """(2, k): the targets under u, and the speeds after so long."""
    tapes, z, result = borrowed(tapes), np.concatenate((x, u)), np.empty((2, tapes.speeds.size))
    fill_targets(tapes, law, z, result[0])
    for c, row in enumerate(tapes.speeds):
        result[1, c] = _respond(law, c, x[row], result[0, c], seconds)[0]
    return result
