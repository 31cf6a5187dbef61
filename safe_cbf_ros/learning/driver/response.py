"""Fits a driver's law to the measured speeds, by least squares on its simulated response.

    cost = sum over states of (weight (simulated - measured))^2 + sum over parameters of prior^2

Differences of speeds would be mostly noise and timing, so none is taken. The weights allow for
outliers and for errors that last, and the prior has heavy tails, so that data can overrule it. The
doubt is the cost's curvature. A limit that the log never reached is left out. See docs/bases.md.
"""

import math
from dataclasses import replace

import numpy as np
from scipy.optimize import least_squares

from ...box import borrowed
from ...compiled import compiled
from ...plant.drive.drive import Drive, Tapes
from ...plant.drive.driver import LEAST_DRIFT, UNKNOWN_DELAY_STD, UNKNOWN_DOUBT, Driver
from ...plant.drive.law import (
    BRAKE,
    COUPLING,
    DEADBAND,
    DRIFT,
    GAIN,
    LAG_DOWN,
    LAG_UP,
    ROWS,
    SCALES,
    SPEED_UP,
    TOP,
    UNLIMITED,
    advance,
)
from .recording import LONGEST_DELAY, Stretch, asked, speed_noise

# The parameters are a law's rows and then the delay. Scales are logarithms, and LAG_DOWN and BRAKE
# are relative to speeding up, since a load slows both. All speeds share the first coupling.
_LEAST = np.log([0.2, 0.015, 0.1, 0.02, 0.05, 0.02])
_MOST = np.log([3.0, 5.0, 10.0, UNLIMITED, 20.0, UNLIMITED])
_RATIO_DOUBT = (0.02, 0.15)  # Least and most.
_LEAST_DOUBT = np.array([0.015, 0.04, 0.04, 0.03, 0.03, 0.02])  # Floors and batteries differ.
_LEAST_DELAY_STD = 0.008
_COUPLING_STD = 0.3
_EVIDENCE = 25.0  # Cost that a limit, a deadband or a drift must save: five deviations.
_OUTLIER = 3.0  # Deviations, beyond which a state counts for less.
_RESOLUTION = 0.002  # Of the fastest that is asked.
_LONGEST_MEMORY = 0.95  # Of the correlation of successive errors.
_DELAY_STEP, _WIDEST_DEADBAND = 0.04, 0.3  # Seconds, and of the fastest that is asked.
# Starts for the lag in seconds, and for the limit over the steepest change that was seen.
_RATES = ((0.4, 0.95), (0.05, 0.7))
# Starts for the top speeds, over the fastest that was seen: of wheels, and of speeds clipped apart.
_TOPS = ((1.1, 3.0, 1.0), (0.97, 0.97, 0.0))
_NONE = math.log(UNLIMITED)
_STEP = 1e-3


class Response:
    """The fit of one stretch. `before` is what was known without it."""

    def __init__(self, drive: Drive, stretch: Stretch, before: Driver) -> None:
        self._drive, self._stretch, self._before = drive, stretch, before
        self._k, self._measured = len(drive.speeds), stretch.X[:, drive.speeds]
        self._mean, self._std = _vector(before), _prior_std(drive, before)
        self._noise = np.maximum(speed_noise(drive, stretch), _RESOLUTION * drive.reach)
        self._weights = np.ones(self._measured.shape) / (3.0 * self._noise)
        low, high = np.full((2, ROWS, self._k), np.inf) * [[[-1.0]], [[1.0]]]
        low[:SCALES], high[:SCALES] = _LEAST[:, None], _MOST[:, None]
        low[COUPLING], high[COUPLING] = 0.0, 1.0
        self._bounds = np.r_[low.ravel(), 0.0], np.r_[high.ravel(), LONGEST_DELAY + 0.3]

    def errors(self, driver: Driver) -> np.ndarray:
        """(N, k) the simulated speeds less the measured ones."""
        return self._errors(_vector(driver))

    def search(self, start: Driver, steps: int) -> Driver:
        """Try other kinds of driver than `start`: drifting, lagging, limited and saturated."""
        first, drifting = _vector(start), _vector(start)
        self._rows(drifting)[DRIFT] -= np.median(self.errors(start), axis=0)
        starts = [first, drifting][: 1 + (np.abs(drifting - first).max() > 0.5 * LEAST_DRIFT)]
        self._reweigh(first)
        starts += [self._best_delay(self._with_rates(first.copy(), *guess)) for guess in _RATES]
        found = self._best_of(starts, steps)
        found = self._best_of([found, *(self._with_tops(found.copy(), *g) for g in _TOPS)], steps)
        found = self._with_deadband(self._best_delay(found))
        self._reweigh(found)
        return self._conclude(self._descend(found, steps))

    def refine(self, start: Driver, steps: int, used: np.ndarray | bool = True) -> Driver:
        """From a driver that is nearly right, by the states that are `used`."""
        self._reweigh(p := _vector(start))
        self._weights *= np.reshape(used, (-1, 1))
        return self._conclude(self._descend(p, steps))

    def _rows(self, p: np.ndarray) -> np.ndarray:
        return p[:-1].reshape(ROWS, self._k)

    def _free(self, p: np.ndarray) -> np.ndarray:
        free = np.ones(len(p), dtype=bool)
        rows, limited = self._rows(free), self._rows(p) < _NONE - 1.0
        rows[[SPEED_UP, BRAKE]], rows[TOP], rows[DEADBAND] = limited[SPEED_UP], limited[TOP], False
        rows[DRIFT] = self._rows(p)[DRIFT] != 0.0
        rows[COUPLING] = (np.arange(self._k) == 0) & limited[TOP].any() & (self._k > 1)
        return np.flatnonzero(free)

    def _residuals(self, p: np.ndarray) -> np.ndarray:
        errors = _weighted(self._drive.tapes, p, self._stretch, self._weights)
        return np.concatenate([errors, 2.0 * np.arcsinh(0.5 * (p - self._mean) / self._std)])

    def _slopes(self, p: np.ndarray, free: np.ndarray) -> np.ndarray:
        prior = np.diag(1.0 / np.hypot(self._std, 0.5 * (p - self._mean)))[:, free]
        return np.vstack([_slopes(self._drive.tapes, p, free, self._stretch, self._weights), prior])

    def _cost(self, p: np.ndarray) -> float:
        return float(np.square(self._residuals(p)).sum())

    def _descend(self, p: np.ndarray, steps: int) -> np.ndarray:
        free, p = self._free(p), p.copy()
        low, high = (bound[free] for bound in self._bounds)
        # About zero, so that the first step may be of any useful size.
        origin = np.clip(p[free], low + _STEP, high - _STEP)

        def at(change: np.ndarray) -> np.ndarray:
            p[free] = origin + change
            return p

        found = least_squares(
            lambda change: self._residuals(at(change)),
            np.zeros(len(free)),
            lambda change: self._slopes(at(change), free),
            (low - origin, high - origin),
            ftol=1e-3,
            x_scale=np.minimum(self._std[free], 0.3),
            max_nfev=steps,
        )
        return at(found.x)

    def _reweigh(self, p: np.ndarray) -> None:
        errors = self._errors(p)
        typical = np.maximum(np.quantile(np.abs(errors), 0.8, axis=0), self._noise)
        trust = 1.0 / np.hypot(1.0, errors / (_OUTLIER * typical))
        errors *= trust
        variance = np.maximum(np.square(errors).mean(axis=0), self._noise**2)
        memory = np.clip((errors[1:] * errors[:-1]).mean(axis=0) / variance, 0.0, _LONGEST_MEMORY)
        self._weights = trust / np.sqrt(variance * (1.0 + memory) / (1.0 - memory))

    def _best_of(self, starts: list[np.ndarray], steps: int) -> np.ndarray:
        """All are judged by the weights of the closest fit. A poor one's would let nothing tell."""
        fits = []
        for p in starts:
            self._weights = np.ones(self._measured.shape) / self._noise
            self._reweigh(p := self._descend(p, steps // 2))
            fits.append(self._descend(p, steps // 2))
        self._reweigh(min(fits, key=lambda p: np.log(self._squares(p) + self._noise**2).sum()))
        return min(map(self._without_idle_limits, fits), key=self._cost_of_claims)

    def _squares(self, p: np.ndarray) -> np.ndarray:
        return np.square(self._errors(p)).mean(axis=0)

    def _errors(self, p: np.ndarray) -> np.ndarray:
        return simulate(self._drive.tapes, _law(p), p[-1], self._stretch) - self._measured

    def _cost_of_claims(self, p: np.ndarray) -> float:
        rows = self._rows(p)
        claims = np.count_nonzero(rows[DRIFT]) + (rows[[SPEED_UP, TOP]] < _NONE - 1.0).sum()
        return self._cost(p) + _EVIDENCE * int(claims)

    def _with_rates(self, p: np.ndarray, lag: float, share: float) -> np.ndarray:
        """Limits about what was measured, where they have a slope to follow."""
        t, speeds, rows = self._stretch.t, self._measured, self._rows(p)
        later = np.minimum(t.searchsorted(t + 0.15), len(t) - 1)
        change = np.abs(speeds[later] - speeds) / np.maximum(t[later] - t, 0.15)[:, None]
        moved = np.abs(speeds).max(axis=0) > 5.0 * self._noise
        rows[SPEED_UP, moved] = np.log(share * np.quantile(change, 0.99, axis=0) + 1e-3)[moved]
        rows[LAG_UP, moved] = math.log(lag)
        return p

    def _with_tops(self, p: np.ndarray, travel: float, turn: float, coupling: float) -> np.ndarray:
        rows, fastest = self._rows(p), np.quantile(np.abs(self._measured), 0.98, axis=0)
        tops = fastest * np.where(self._drive.travels, travel, turn)
        rows[TOP] = np.where(fastest > 5.0 * self._noise, np.log(tops + 1e-3), rows[TOP])
        rows[GAIN] = np.maximum(rows[GAIN], self._rows(self._mean)[GAIN])
        rows[COUPLING] = coupling
        return p

    def _best_delay(self, p: np.ndarray) -> np.ndarray:
        delays = np.r_[p[-1], np.arange(0.0, LONGEST_DELAY + _DELAY_STEP, _DELAY_STEP)]
        return min((np.r_[p[:-1], delay] for delay in delays), key=self._cost)

    def _with_deadband(self, p: np.ndarray) -> np.ndarray:
        """The narrowest that explains the small commands which went unanswered."""
        for c, aims in enumerate(np.abs(asked(self._drive.tapes, self._stretch)).T):
            small = aims[(aims > 0.0) & (aims < _WIDEST_DEADBAND * self._drive.reach[c])]
            widths = 1.001 * np.quantile(small, np.linspace(0, 1, 12)) if len(small) else []
            options = [p.copy() for _ in range(1 + len(widths))]
            for option, width in zip(options, [0.0, *widths]):
                self._rows(option)[DEADBAND, c] = width
            self._reweigh(best := min(options, key=self._cost))
            if self._cost(best) < self._cost(p) - _EVIDENCE:
                p = best
        return p

    def _without_idle_limits(self, p: np.ndarray) -> np.ndarray:
        """A limit that the log does not show is as it was before, and such a drift is none."""
        for c in range(self._k):
            other = p.copy()
            self._rows(other)[DRIFT, c] = 0.0
            slight = abs(self._rows(p)[DRIFT, c]) < LEAST_DRIFT
            p = other if slight or self._cost(other) < self._cost(p) + _EVIDENCE else p
            for rows in ([TOP], [SPEED_UP, BRAKE]):
                other = p.copy()
                self._rows(other)[rows, c] = self._rows(self._mean)[rows, c]
                p = other if self._cost(other) < self._cost(p) + _EVIDENCE else p
        return p

    def _conclude(self, p: np.ndarray) -> Driver:
        free, k = self._free(p), self._k
        slopes, covariance = self._slopes(p, free), np.zeros((len(p), len(p)))
        curvature = slopes.T @ slopes + np.diag(np.full(len(free), 1.0))
        covariance[np.ix_(free, free)] = np.linalg.inv(curvature)
        to_law = np.eye(len(p))
        for row, base in ((LAG_DOWN, LAG_UP), (BRAKE, SPEED_UP)):
            to_law[row * k + np.arange(k), base * k + np.arange(k)] = 1.0
        std = np.sqrt(((to_law @ covariance) * to_law).sum(axis=1))
        doubt = np.clip(self._rows(std)[:SCALES], _LEAST_DOUBT[:, None], UNKNOWN_DOUBT[:, None] * 2)
        speed_age = min(self._before.speed_age, p[-1])
        return replace(
            self._before,
            law=_law(p),
            doubt=doubt,
            delay=float(p[-1] - speed_age),
            speed_age=float(speed_age),
            delay_std=float(np.clip(std[-1], _LEAST_DELAY_STD, 2.0 * UNKNOWN_DELAY_STD)),
        )


def _vector(driver: Driver) -> np.ndarray:
    rows = driver.law.copy()
    rows[:SCALES] = np.log(rows[:SCALES])
    rows[[LAG_DOWN, BRAKE]] -= rows[[LAG_UP, SPEED_UP]]
    return np.r_[rows.ravel(), driver.speed_delay]


def _prior_std(drive: Drive, before: Driver) -> np.ndarray:
    std = np.full(before.law.shape, UNLIMITED)
    std[:SCALES] = np.where(before.law[:SCALES] < UNLIMITED, before.doubt, UNLIMITED)
    ratios = np.square(before.doubt[[LAG_DOWN, BRAKE]]) - np.square(
        before.doubt[[LAG_UP, SPEED_UP]]
    )
    std[[LAG_DOWN, BRAKE]] = np.sqrt(np.clip(ratios, *np.square(_RATIO_DOUBT)))
    std[BRAKE, before.law[SPEED_UP] >= UNLIMITED] = _RATIO_DOUBT[1]
    std[COUPLING], std[DRIFT] = _COUPLING_STD, drive.reach
    return np.r_[std.ravel(), before.delay_std]


@compiled
def _law(p: np.ndarray) -> np.ndarray:
    law = p[:-1].copy().reshape(ROWS, -1)
    for c in range(law.shape[1]):
        law[LAG_DOWN, c] += law[LAG_UP, c]
        law[BRAKE, c] += law[SPEED_UP, c]
        law[COUPLING, c] = law[COUPLING, 0]
        for row in range(GAIN, SCALES):
            law[row, c] = math.exp(law[row, c]) if law[row, c] < _NONE - 4.0 else UNLIMITED
    return law


@compiled
def simulate(tapes: Tapes, law: np.ndarray, delay: float, stretch: Stretch) -> np.ndarray:
    """(N, k) the speeds from the commands alone. Each fresh state starts them anew."""
    tapes, (t, X, fresh, commands) = borrowed(tapes), borrowed(stretch)
    speeds, work = np.empty((t.size, tapes.speeds.size)), np.empty((2, tapes.speeds.size))
    z = np.zeros(X.shape[1] + commands.U.shape[1])
    for i in range(t.size):
        if fresh[i] or not i:
            for e in range(X.shape[1]):
                z[e] = X[i, e]
        else:
            advance(tapes, law, commands, t[i - 1] - delay, t[i] - delay, z, work)
        for c, row in enumerate(tapes.speeds):
            speeds[i, c] = z[row]
    return speeds


@compiled
def _weighted(tapes: Tapes, p: np.ndarray, stretch: Stretch, weights: np.ndarray) -> np.ndarray:
    errors = simulate(tapes, _law(p), p[-1], stretch)
    for i in range(len(errors)):
        for c, row in enumerate(tapes.speeds):
            errors[i, c] = weights[i, c] * (errors[i, c] - stretch.X[i, row])
    return errors.ravel()


@compiled
def _slopes(
    tapes: Tapes, p: np.ndarray, free: np.ndarray, stretch: Stretch, weights: np.ndarray
) -> np.ndarray:
    base = _weighted(tapes, p, stretch, weights)
    slopes = np.empty((base.size, free.size))
    for j, index in enumerate(free):
        other = p.copy()
        other[index] += _STEP
        moved = _weighted(tapes, other, stretch, weights)
        for i in range(base.size):
            slopes[i, j] = (moved[i] - base[i]) / _STEP
    return slopes
