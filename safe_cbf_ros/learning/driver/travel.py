"""How well a driver predicts travel, by the pose and not by the measured speeds.

    error = predicted integral of a speed over the next second - what the pose shows of it

Each prediction starts as the filter's does. Its errors give the spread of plant/drive/driver.py, by
maximum likelihood, and that is widened until it holds their tail and the stops among them.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...box import borrowed
from ...compiled import compiled
from ...plant.drive.drive import BY_SPEED, KNOWN, SIDEWAYS, Drive, Tapes
from ...plant.drive.driver import BAND, HORIZON, Driver
from ...plant.drive.law import Commands, advance, correct
from ...plant.symbolic.plant import difference
from ...plant.symbolic.tape import run
from ...streams.consistency.slip import LONGEST_SLIP
from .recording import Stretch

MEMORY = 60.0  # Seconds of earlier motion that still count.

_LONGEST_AGE, _AGE_STD = 0.3, 0.05  # Seconds.
_LEAST_SLIP, _LEAST_SLIP_STD = 0.02, 0.002  # Metres. Less slip is left to the doubt.
_POSE_NOISE = 0.003  # Metres or radians over the horizon, at least.
_LEAST_SPREAD = np.array([5e-4, 0.01, 0.004])[:, None]
_TAIL, _TAIL_SIGMAS = 0.99, 2.58
_FIRST_WEIGHT = 1.0  # Seconds that a guess counts for.
_STOP = 0.25  # Of the fastest speed in the log: a stop from less shows little.
_PARTS = 5  # Of a horizon, over which the changes of speed are summed.


class Predictions(NamedTuple):
    """(W, k) each, from W of the states."""

    errors: np.ndarray
    gone: np.ndarray
    changed: np.ndarray
    stops: np.ndarray  # Whether the speed is told to stop, and loses over half.
    starts: np.ndarray  # (W,) which states

    def std(self, spread: np.ndarray) -> np.ndarray:
        return np.sqrt(
            spread[0] ** 2 + (spread[1] * self.gone) ** 2 + (spread[2] * self.changed) ** 2
        )

    def where(self, kept: np.ndarray) -> "Predictions":
        return Predictions(*(part[kept] for part in self))


class Travel:
    """What the poses of a stretch show."""

    def __init__(self, drive: Drive, stretch: Stretch) -> None:
        self._drive, self._stretch, (t, X, fresh, _) = drive, stretch, stretch
        ends, runs = t.searchsorted(t + HORIZON - 1e-6), fresh.cumsum()
        whole = (ends < len(t)) & (runs[np.minimum(ends, len(t) - 1)] == runs)
        self._starts, self._ends = np.flatnonzero(whole), ends[whole]
        steps, self._dt = difference(X[1:], X[:-1], drive.angles), np.diff(t) * ~fresh[1:]
        self._rates = _kinematics(drive.tapes, X[:-1] + 0.5 * steps)
        self._means = (X[:-1] + 0.5 * steps)[:, drive.speeds]
        self._misses = (steps - self._dt[:, None] * self._rates[:, :, KNOWN]) * ~fresh[1:, None]
        self._misses[:, drive.speeds] = 0.0
        self._sideways = self._dt[:, None] * self._rates[:, :, SIDEWAYS]

    def with_odometry(self, driver: Driver, before: Driver) -> Driver:
        """With the slip, and the age of the measured speeds. Their delay stays."""
        slip, slip_std = before.slip, before.slip_std
        if self._drive.planar:
            turns, shifts = self._summed(self._sideways), self._summed(self._misses)
            slip, slip_std = self._regress(turns, shifts, slip, slip_std, self._drive.angles)
            slip = float(np.clip(slip, -LONGEST_SLIP, LONGEST_SLIP))
            if abs(slip) < _LEAST_SLIP:
                slip, slip_std = 0.0, np.hypot(slip_std, 0.5 * slip)
            slip_std = max(slip_std, _LEAST_SLIP_STD, 0.05 * abs(slip))
        speeds = self._stretch.X[:, self._drive.speeds]
        changes = speeds[self._ends] - speeds[self._starts]
        age, _ = self._regress(
            changes, self._summed(self._beyond(slip)), before.speed_age, _AGE_STD
        )
        age = float(np.clip(age, 0.0, min(_LONGEST_AGE, driver.speed_delay)))
        delay = driver.speed_delay - age
        return replace(driver, slip=slip, slip_std=float(slip_std), speed_age=age, delay=delay)

    def predictions(self, driver: Driver) -> Predictions:
        drive, windows = self._drive, (self._starts, self._ends)
        timing = driver.speed_delay, driver.speed_age
        found = _predict(
            drive.tapes, driver.law, *timing, BAND * driver.ripple, self._stretch, *windows
        )
        predicted, gone, changed, first, last, target = found
        seen = self._summed(self._dt[:, None] * self._means + self._beyond(driver.slip))
        fast = np.abs(first) > _STOP * np.abs(first).max(axis=0, initial=0.0) + 3.0 * driver.ripple
        stops = (
            fast & (np.abs(last) < 0.5 * np.abs(first)) & (np.abs(target) < 0.05 * np.abs(first))
        )
        return Predictions(predicted - seen, gone, changed, stops, self._starts)

    def spread(self, found: Predictions, before: Driver) -> np.ndarray:
        if not len(found.errors):
            return before.spread
        windows = min(before.seconds, MEMORY) + _FIRST_WEIGHT
        earlier = windows / 3.0 / float(np.median(self._dt[self._dt > 0.0]))  # For each term.
        terms = np.square([np.ones_like(found.gone), found.gone, found.changed])
        variances = np.square(before.spread)
        for _ in range(20):
            parts = variances[:, None] * terms
            shares = parts / parts.sum(axis=0)
            shown = variances * (shares * found.errors**2 / parts.sum(axis=0)).sum(axis=1)
            weights = shares.sum(axis=1) + earlier
            variances = np.maximum((shown + earlier * before.spread**2) / weights, _LEAST_SPREAD**2)
        z = np.abs(found.errors) / found.std(np.sqrt(variances))
        in_stops = np.sqrt(
            (z**2 * found.stops).sum(axis=0) / np.maximum(found.stops.sum(axis=0), 1)
        )
        wider = np.maximum(np.quantile(z, _TAIL, axis=0) / _TAIL_SIGMAS, np.maximum(in_stops, 1.0))
        return np.sqrt(variances) * wider

    def _beyond(self, slip: float) -> np.ndarray:
        """(N - 1, k) the travel that the poses show beyond the measured speeds'."""
        K, misses = self._rates[:, :, BY_SPEED:], self._misses - slip * self._sideways
        gram = K.swapaxes(1, 2) @ K + 1e-3 * np.eye(K.shape[2])
        return np.linalg.solve(gram, K.swapaxes(1, 2) @ misses[:, :, None])[:, :, 0]

    def _summed(self, steps: np.ndarray) -> np.ndarray:
        total = np.concatenate([np.zeros((1, steps.shape[1])), steps.cumsum(axis=0)])
        return total[self._ends] - total[self._starts]

    def _regress(
        self,
        a: np.ndarray,
        b: np.ndarray,
        mean: float,
        std: float,
        unused: np.ndarray | None = None,
    ) -> tuple[float, float]:
        """b = slope a, given what was known of the slope. The windows overlap."""
        if not len(a):
            return mean, std
        used = a.any(axis=0) if unused is None else a.any(axis=0) & ~unused
        a, b, overlap = a[:, used], b[:, used], float(np.mean(self._ends - self._starts))
        slope = (a * b).sum() / ((a * a).sum() + 1e-12)
        variances = overlap * (np.square(b - slope * a).mean(axis=0) + _POSE_NOISE**2)
        precision = (a * a / variances).sum() + std**-2
        return ((a * b / variances).sum() + mean / std**2) / precision, precision**-0.5


@compiled
def _kinematics(tapes: Tapes, X: np.ndarray) -> np.ndarray:
    rates = np.empty((len(X), tapes.rates.shape[0], tapes.rates.shape[1]))
    for i in range(len(X)):
        registers = run(tapes.motion, X[i])
        for row in range(rates.shape[1]):
            for column in range(rates.shape[2]):
                rates[i, row, column] = registers[tapes.rates[row, column]]
    return rates


@compiled
def _predict(
    tapes: Tapes,
    law: np.ndarray,
    delay: float,
    age: float,
    band: np.ndarray,
    stretch: Stretch,
    starts: np.ndarray,
    ends: np.ndarray,
) -> np.ndarray:
    """(6, W, k): travel, its sizes' sum, that of the changes, first and last speed, last target."""
    tapes, (t, X, fresh, _), k = borrowed(tapes), borrowed(stretch), tapes.speeds.size
    commands: Commands = borrowed(stretch).commands
    found, work, w = np.zeros((6, starts.size, k)), np.empty((2, k)), 0
    z = np.zeros(X.shape[1] + commands.U.shape[1])
    for i in range(t.size):
        if fresh[i] or not i:
            for e in range(X.shape[1]):
                z[e] = X[i, e]
        else:
            advance(tapes, law, commands, t[i - 1] - delay, t[i] - delay, z, work)
            correct(tapes, X[i], t[i] - t[i - 1], band, z)
        if w == starts.size or starts[w] != i:
            continue
        ahead, now, step = z.copy(), t[i] - delay + age, (t[ends[w]] - t[i]) / _PARTS
        advance(tapes, law, commands, t[i] - delay, now, ahead, work)
        for c, row in enumerate(tapes.speeds):
            found[3, w, c] = found[4, w, c] = ahead[row]
        for part in range(_PARTS):
            advance(tapes, law, commands, now + part * step, now + (part + 1) * step, ahead, work)
            for c, row in enumerate(tapes.speeds):
                found[0, w, c] += work[1, c]
                found[1, w, c] += abs(work[1, c])
                found[2, w, c] += abs(ahead[row] - found[4, w, c])
                found[4, w, c], found[5, w, c] = ahead[row], work[0, c]
        w += 1
    return found
