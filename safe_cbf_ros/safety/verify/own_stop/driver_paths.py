"""A robot's path under the commands in flight, one command for its hold, and then its stop.

    centre = x_0 + sum over sources of ((x_+ + x_-) / 2 - x_0),    deviation = (x_+ - x_-) / (2 z)

x_0 follows the driver's law. x_+ and x_- follow it with one source of doubt at z deviations to
either side, so nothing is linearised. The sources are each speed's law, with all its scales at
their worst together and no harder braking than was seen; each speed's travel, as far off as the log
has shown; the delay; the slip; and each angle's noise. See "The robot's own stop" in
docs/guarantee.md.
"""

import math
from typing import NamedTuple

import numpy as np

from ....box import borrowed
from ....compiled import compiled, inlined
from ....plant.drive.drive import KNOWN, SIDEWAYS, Drive, Tapes
from ....plant.drive.driver import HORIZON, Driver
from ....plant.drive.law import BRAKE, DRIFT, GAIN, LAG_DOWN, Commands, advance
from ....plant.symbolic.tape import run
from ...barriers.barrier import GRADIENT, H, MeanPath
from ..situation import Limits, Situation
from ..stop.check import Paths
from ..stop.deviation import LEVER, NOISE_STD, STD, VALUE
from ..stop.law import Backup
from .driver_observer import Driven

_STILL = 1e-3  # Units a second, at which the path ends.
_CREEP = 0.02  # The same: a drift that the stop cancels so nearly is left to the next decisions.
_DRIFT_DOUBT = 0.05  # Of a drift, over the horizon.
_TURN, _SECONDS, _TRAVEL = 0.25, 0.25, 0.5  # The most in one step: radians, seconds and metres.
_FEWEST, _MOST = 4, 12  # Steps of the stop itself.
# Columns of the shifts. The speeds' errors take k, the states' n.
_DELAY, _SLIP, _ERRORS = range(3)
_TARGET, _STEP, _GONE, _CHANGED, _OFF = range(5)  # Rows of a path's work. `advance` fills two.


class _Doubts(NamedTuple):
    """The mean first, and then two rows for each of S sources."""

    laws: np.ndarray  # (1 + 2 S, 9, k)
    shifts: np.ndarray  # (1 + 2 S, 2 + k + n)
    farthest: np.ndarray  # (9, k)
    spread: np.ndarray  # (3, k)
    noise: np.ndarray  # (n,) the deviation that each state keeps along the whole path
    turns: np.ndarray  # (k,) which speeds are turns
    places: np.ndarray  # (n,) which states are positions
    speed_age: float
    z: float


class DriverPaths(Paths):
    """For a `Driven` situation and an `own_stop`."""

    def __init__(self, drive: Drive) -> None:
        self._drive = drive
        self._made: tuple[Driver, tuple, _Doubts] | None = None

    def follow(
        self,
        situation: Situation,
        backup: Backup,
        brakes: Limits,
        w: np.ndarray,
        hold: float,
        z: float,
    ) -> tuple[MeanPath, float]:
        assert isinstance(situation, Driven)
        doubts, stop = self._doubts(situation, z), situation.stop
        timing = situation.age, hold
        found = _follow(
            self._drive.tapes, doubts, situation.x, situation.commands, w, stop, *timing
        )
        x, rate, time, self._deviations, ends = found
        self._noise = doubts.noise
        return MeanPath(x, rate, time, ends and backup.u_rest.tolist() == stop.tolist()), 0.0

    def deviations(self, rows: np.ndarray) -> np.ndarray:
        return _table(rows, self._deviations, self._noise)

    def _doubts(self, situation: Driven, z: float) -> _Doubts:
        driver, noise, drift = situation.driver, situation.posterior.state_noise, situation.drift
        key = z, noise.tolist(), drift.tolist()
        if self._made is None or self._made[0] is not driver or self._made[1] != key:
            self._made = driver, key, _doubts_of(self._drive, driver, noise, drift, z)
        return self._made[2]


def _doubts_of(
    drive: Drive, driver: Driver, noise: np.ndarray, drift: np.ndarray, z: float
) -> _Doubts:
    k, angles = len(drift), np.flatnonzero(drive.angles)
    sizes = np.r_[driver.delay_std, driver.slip_std, np.ones(k), noise]
    columns = [c for c in (*range(_ERRORS + k), *(_ERRORS + k + angles)) if sizes[c]]
    laws = np.array([driver.law] * (1 + 2 * (k + len(columns))))
    shifts = np.zeros((len(laws), len(sizes)))
    far, near = driver.extreme(z), driver.extreme(-z)
    for c in range(k):
        laws[1 + 2 * c, :, c], laws[2 + 2 * c, :, c] = far[:, c], near[:, c]
    for source, c in enumerate(columns, k):
        shifts[1 + 2 * source : 3 + 2 * source, c] = z * sizes[c], -z * sizes[c]
    shifts[:, _DELAY] = np.maximum(shifts[:, _DELAY] + driver.delay, 0.0)
    shifts[:, _SLIP] += driver.slip
    # A drift is known by the command that cancels it, whatever the gain is.
    laws[:, DRIFT], far[DRIFT] = (drift * g / driver.law[GAIN] for g in (laws[:, GAIN], far[GAIN]))
    spread, lasting, places = driver.spread.copy(), noise * ~drive.angles, ~drive.angles
    unseen = _DRIFT_DOUBT * HORIZON * drift
    if not driver.seconds:  # Otherwise the log's errors include the speeds' noise.
        unseen = np.hypot(unseen, noise[drive.speeds] * np.sqrt(far[LAG_DOWN] * drive.lags))
    spread[0] = np.hypot(spread[0], unseen)
    lasting[drive.speeds] = np.maximum(noise[drive.speeds], driver.ripple)
    places[drive.speeds] = False
    return _Doubts(laws, shifts, far, spread, lasting, ~drive.travels, places, driver.speed_age, z)


@compiled
def _follow(
    tapes: Tapes,
    doubts: _Doubts,
    x: np.ndarray,
    sent: Commands,
    u: np.ndarray,
    stop: np.ndarray,
    age: float,
    hold: float,
) -> tuple:
    """The knots' states, rates and times, their deviations (T, 2 S, n), and whether it rests."""
    tapes, doubts, count = borrowed(tapes), borrowed(doubts), sent.times.size
    commands = Commands(np.empty(count + 2), np.empty((count + 2, u.size)))
    for i in range(count + 2):
        commands.times[i] = sent.times[i] if i < count else age + (i - count) * hold
        for c in range(u.size):
            commands.U[i, c] = sent.U[i, c] if i < count else u[c] if i == count else stop[c]
    grid = _grid(tapes, doubts, x, commands)
    paths, ends = np.empty((len(doubts.laws), grid.size, x.size)), True
    for p in range(len(paths)):
        rests = _roll(tapes, doubts, p, x, commands, grid, paths[p])
        ends &= rests or p > 0
    centre, deviations = _centred(paths, doubts.places, doubts.z)
    knots, rate, time = np.empty((len(deviations), x.size)), np.empty(x.size), grid[::2].copy()
    rates = np.zeros(knots.shape)
    for t in range(len(knots)):
        for i in range(x.size):
            knots[t, i] = centre[2 * t, i]
            if t:  # That of the parabola through the step's middle.
                rate[i] = 4.0 * centre[2 * t - 1, i] - 3.0 * centre[2 * t - 2, i] - knots[t, i]
                rates[t - 1, i] = rate[i] / (time[t] - time[t - 1])
            ends &= math.isfinite(knots[t, i])
    return knots, rates, time, deviations, ends


@compiled
def _grid(tapes: Tapes, doubts: _Doubts, x: np.ndarray, commands: Commands) -> np.ndarray:
    """The times of the knots and of the steps' middles, until the farthest law is at rest."""
    law, delay, latest = doubts.farthest, doubts.shifts[0, _DELAY], 0.0
    for p in range(len(doubts.shifts)):
        latest = max(latest, doubts.shifts[p, _DELAY])
    sent, stopped = commands.times[-2], commands.times[-1]
    z, work = np.zeros(x.size + commands.U.shape[1]), np.empty((2, tapes.speeds.size))
    for i in range(x.size):
        z[i] = x[i]
    advance(tapes, law, commands, -latest - doubts.speed_age, stopped, z, work)
    seconds, steps, turning, turn = 0.01, float(_FEWEST), 0.0, 0.0
    for c, row in enumerate(tapes.speeds):
        speed, lag = max(abs(z[row]), _STILL), law[LAG_DOWN, c]
        knee = max(min(speed, law[BRAKE, c] * lag), _STILL)
        ramp = (speed - knee) / law[BRAKE, c]
        seconds = max(seconds, ramp + lag * math.log(knee / _STILL))
        steps += speed * (0.5 * ramp + lag) / (_TURN if doubts.turns[c] else _TRAVEL)
        if doubts.turns[c]:
            turning, turn = max(turning, abs(x[row])), max(turn, speed, abs(x[row]))
    ends = (0.0, sent + delay, stopped + delay, stopped + latest + seconds)
    paces = (max(turning / _TURN, 1.0 / _SECONDS), max(turn / _TURN, 0.5 / _SECONDS))
    grid, size = np.zeros(1 + 6 * _MOST), 1
    for phase in range(3):
        length = ends[phase + 1] - ends[phase]
        wanted = steps if phase == 2 else np.ceil(length * paces[phase] - 1e-6)
        count = int(wanted) if wanted < _MOST else _MOST
        for step in range(1, count + 1):
            share = (step / count) ** (2 if phase == 2 else 1)  # A stop is quickest at first.
            grid[size + 1] = ends[phase] + share * length
            grid[size], size = 0.5 * (grid[size - 1] + grid[size + 1]), size + 2
    return grid[:size]


@inlined
def _move(tapes: Tapes, slip: float, at: np.ndarray, seconds: float, x: np.ndarray) -> None:
    registers = run(tapes.motion, at)
    for i in range(x.size):
        rate = registers[tapes.rates[i, KNOWN]] + slip * registers[tapes.rates[i, SIDEWAYS]]
        x[i] += seconds * rate


@inlined
def _error(spread: np.ndarray, sigmas: float, gone: float, changed: float, seconds: float) -> float:
    """Of a speed's travel so far. One of timing or scale cannot take back more than the travel."""
    fixed = sigmas * spread[0] * math.sqrt(min(seconds / HORIZON, 1.0))
    part = abs(sigmas) * math.hypot(spread[1] * gone, spread[2] * changed)
    return math.copysign(math.hypot(fixed, min(part, gone)), sigmas)


@compiled
def _roll(
    tapes: Tapes,
    doubts: _Doubts,
    p: int,
    start: np.ndarray,
    commands: Commands,
    grid: np.ndarray,
    path: np.ndarray,
) -> bool:
    """Fill in the states under row p of the doubts. Returns whether the last targets are rest."""
    law, shifts, spread = doubts.laws[p], doubts.shifts[p], doubts.spread
    n, k, delay, slip = start.size, tapes.speeds.size, shifts[_DELAY], shifts[_SLIP]
    z, middle = np.zeros(n + commands.U.shape[1]), np.empty(n)
    x, table = z[:n], np.zeros((5, k))
    for i in range(n):
        x[i] = path[0, i] = start[i] + shifts[_ERRORS + k + i]
    advance(tapes, law, commands, -delay - doubts.speed_age, -delay, z, table)
    for t in range(1, grid.size):
        seconds = grid[t] - grid[t - 1]
        for i in range(n):
            middle[i] = x[i]
        advance(tapes, law, commands, grid[t - 1] - delay, grid[t] - delay, z, table)
        for c, row in enumerate(tapes.speeds):
            travel, sigmas = table[_STEP, c], shifts[_ERRORS + c]
            if sigmas != 0.0:
                table[_GONE, c] += abs(travel)
                table[_CHANGED, c] += abs(x[row] - middle[row])
                error = _error(spread[:, c], sigmas, table[_GONE, c], table[_CHANGED, c], grid[t])
                travel += error - table[_OFF, c]
                table[_OFF, c] = error
            middle[row] = travel / seconds
        _move(tapes, slip, middle, 0.5 * seconds, middle)
        _move(tapes, slip, middle, seconds, x)
        for i in range(n):
            path[t, i] = x[i]
    rests = True
    for c in range(k):
        rests &= abs(table[_TARGET, c]) <= _CREEP
    return rests


@compiled
def _centred(paths: np.ndarray, places: np.ndarray, z: float) -> tuple[np.ndarray, np.ndarray]:
    """Each source has a second deviation: how far the mean's position bulges from its two ends."""
    sources, n, centre = len(paths) // 2, paths.shape[2], paths[0].copy()
    deviations = np.zeros((len(centre) // 2 + 1, 2 * sources, n))
    for s in range(sources):
        for t in range(len(centre)):
            along, size = 0.0, 1e-30
            for i in range(n):
                plus, minus = paths[1 + 2 * s, t, i], paths[2 + 2 * s, t, i]
                half, shift = 0.5 * (plus - minus), 0.5 * (plus + minus) - paths[0, t, i]
                centre[t, i] += shift
                if t % 2 == 0:
                    deviations[t // 2, 2 * s, i] = half / z
                    deviations[t // 2, 2 * s + 1, i] = places[i] * shift / z
                    along, size = along + places[i] * shift * half, size + places[i] * half * half
            for i in range(n if t % 2 == 0 else 0):
                share = places[i] * min(max(along / size, -1.0), 1.0)
                deviations[t // 2, 2 * s + 1, i] -= share * deviations[t // 2, 2 * s, i]
    return centre, deviations


@compiled
def _table(rows: np.ndarray, deviations: np.ndarray, noise: np.ndarray) -> np.ndarray:
    """The columns of stop/deviation.py, with no lever. A row may lie anywhere in its step."""
    table = np.empty((rows.shape[0], rows.shape[1], LEVER))
    for t in range(rows.shape[0]):
        for b in range(rows.shape[1]):
            measured, variance = 0.0, 0.0
            for i in range(noise.size):
                measured += (rows[t, b, GRADIENT + i] * noise[i]) ** 2
            for s in range(deviations.shape[1]):
                before = after = 0.0
                for i in range(noise.size):
                    before += rows[t, b, GRADIENT + i] * deviations[max(t - 1, 0), s, i]
                    after += rows[t, b, GRADIENT + i] * deviations[t, s, i]
                variance += max(before**2, after**2)
            table[t, b, VALUE], table[t, b, STD] = rows[t, b, H], math.sqrt(measured + variance)
            table[t, b, NOISE_STD] = math.sqrt(measured)
    return table
