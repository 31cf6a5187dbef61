"""The sensors' errors, correlated ones too, from the summed residual R of each known row.

    variance(lag) = mean (R(t) - 2 R(t - lag) + R(t - 2 lag))^2 / 6
    rate error    = rms (R(t) - R(t - lag)) / lag

The variance is the state's noise, once the lag outlasts the noise's correlation. A bias cancels in
it, and shows in the rate error, which goes to the states that the row reads. See docs/states.md.
"""

import math
from typing import Any

import numpy as np

from ...compiled import compiled
from .channels import Reader
from .steps import LEAST_FAULT

_GRID = 0.019  # Least seconds between the points that are kept.
_LAGS = 8  # Of 1, 2, 4, ... points.
_KEPT = 2**_LAGS + 1
_LONGEST_LAG = 2.7  # Seconds. Beyond it the rate's own small errors add up to more.
_MEMORY = 20.0  # Seconds: some ten independent looks at the longest lag.
_NEW_REGIME = 25.0  # Squared deviations, at which a short lag's memory is cut to a second.
_RATE_LAG, _RATE_MEMORY = 0.45, 5.0  # Seconds. An error that lasts so long outlasts a stop.
_SUDDEN_LAG, _SUDDEN_DEVIATIONS = 0.07, 4.0  # A new bias counts at once if it is so clear.
_MOST_SUDDEN = 0.25  # Units a second. More is a passing lag, or soon a contradiction.
# A rate that lags its state, or is off by a share, makes R follow the motion. That is no noise of
# the state, up to so many seconds and so large a share.
_LONGEST_DELAY, _LARGEST_SHARE = 0.5, 0.2
_HEADROOM, _STALE = 1.05, 1.2  # Times the estimate: so the published figure seldom changes.

# Mean products of the second differences of R, of the rate and of its integral, and their number.
_LAG = np.dtype([("products", "f8", (3, 3)), ("count", "f8")])
_ROW = np.dtype(
    [
        (name, "f8")
        for name in (
            "total",
            "travel",
            "slope_square",
            "rate_variance",
            "count",
            "sudden",
            "steepness",
        )
    ]
)
_TOTAL, _RATE, _TRAVEL = range(3)


class Variogram:
    """`noise` (n,) is a deviation for each state. It is replaced when it changes materially."""

    def __init__(self, channels: np.ndarray, read: Reader) -> None:
        n = channels.size
        self.noise = np.zeros(n)
        self._working = np.zeros(n)
        self._rows, self._lags = np.zeros(n, _ROW), np.zeros((n, _LAGS), _LAG)
        self._times, self._points = np.zeros(_KEPT), np.zeros((_KEPT, n, 3))
        self._count, self._newest = 0, -math.inf
        gradients = [read(x)[:, -n:] for x in np.random.default_rng(0).uniform(-1.5, 1.5, (15, n))]
        self._rows["steepness"] = np.median(np.square(gradients).sum(axis=2), axis=0)

    def interrupt(self) -> None:
        """Compare nothing that follows with what came before."""
        self._count, self._newest = 0, -math.inf

    def forget(self, row: int) -> None:
        """What a contradicted row showed was no noise."""
        self._lags[row] = 0
        self._rows["rate_variance"][row] = self._rows["count"][row] = 0.0
        self.interrupt()

    def observe(
        self, t: float, channels: np.ndarray, reading: np.ndarray, corrections: np.ndarray
    ) -> None:
        """Add the step just taken, and the `corrections` by which its states leapt."""
        _add(channels, self._rows, corrections)
        if t - self._newest < _GRID:
            return
        _measure(channels, self._rows, self._lags, self._times, self._points, self._count, t)
        self._count, self._newest = self._count + 1, t
        if _publish(channels, self._rows, reading, self._working):
            self.noise = self._working.copy()


@compiled
def _add(channels: np.ndarray, rows: np.ndarray, corrections: np.ndarray) -> None:
    for i in range(rows.size):
        rows[i]["total"] += channels[i]["residual"] + corrections[i]
        rows[i]["travel"] += channels[i]["implied"]


@compiled
def _motion(lags: np.ndarray) -> tuple[float, float]:
    """The delay and the share with which R follows the rate and its integral, by least squares."""
    sums = np.zeros((3, 3))
    for k in range(_LAGS):
        for a in range(3):
            for b in range(3):
                sums[a, b] += lags[k]["count"] / 2**k * lags[k]["products"][a, b]
    rate, mixed = sums[_RATE, _RATE] + 1e-30, sums[_RATE, _TRAVEL]
    apart = 1.001 * sums[_TRAVEL, _TRAVEL] - mixed**2 / rate + 1e-30
    share = (sums[_TOTAL, _TRAVEL] - mixed * sums[_TOTAL, _RATE] / rate) / apart
    share = min(max(share, -_LARGEST_SHARE), _LARGEST_SHARE)
    delay = (sums[_TOTAL, _RATE] - share * mixed) / rate
    return min(max(delay, -_LONGEST_DELAY), _LONGEST_DELAY), share


@compiled
def _variance(lag: Any, motion: tuple[float, float]) -> float:
    """Feedback makes the motion follow the noise, so the motion must explain over half to count."""
    weights, left = (1.0, -motion[0], -motion[1]), 0.0
    for a in range(3):
        for b in range(3):
            left += weights[a] * weights[b] * lag["products"][a, b]
    return max(min(lag["products"][_TOTAL, _TOTAL], 2.0 * left), 0.0) / 6.0


@compiled
def _note(
    lag: Any, first: np.ndarray, then: np.ndarray, now: np.ndarray, spacing: float, short: bool
) -> None:
    products = lag["products"]
    surprise = (now[_TOTAL] - 2.0 * then[_TOTAL] + first[_TOTAL]) ** 2
    memory = 1.0 if short and surprise > _NEW_REGIME * products[_TOTAL, _TOTAL] else _MEMORY
    lag["count"] = min(lag["count"] + 1.0, 1.0 + memory / spacing)
    for a in range(3):
        for b in range(3):
            product = (now[a] - 2.0 * then[a] + first[a]) * (now[b] - 2.0 * then[b] + first[b])
            products[a, b] += (product - products[a, b]) / lag["count"]


@compiled
def _wander(lags: np.ndarray, motion: tuple[float, float]) -> float:
    """The largest deviation at any lag. One with few independent looks leans on the lag before."""
    variance = largest = _variance(lags[0], motion)
    for k in range(1, _LAGS):
        looks = lags[k]["count"] / 2**k
        variance += looks / (looks + 1.0) * (_variance(lags[k], motion) - variance)
        largest = max(largest, variance)
    return math.sqrt(largest)


@compiled
def _own_rise(lags: np.ndarray, motion: tuple[float, float], wander: float, back: int) -> float:
    """The mean square by which the state's own noise moves R over `back` points.

    It spreads no faster than a random walk, which the short lags measure. A rate's noise is smooth.
    """
    white = _variance(lags[0], motion)
    walk = back * max(_variance(lags[2], motion) - white, 0.0)
    return min(2.0 * white + walk, 2.0 * wander**2)


@compiled
def _measure(
    channels: np.ndarray,
    rows: np.ndarray,
    lags: np.ndarray,
    times: np.ndarray,
    points: np.ndarray,
    count: int,
    t: float,
) -> None:
    """Keep a point, and compare it with the earlier ones at each lag."""
    times[count % _KEPT] = t
    for i in range(rows.size):
        channel, row, now = channels[i], rows[i], points[count % _KEPT, i]
        if not channel["known"]:
            continue
        now[_TOTAL], now[_RATE], now[_TRAVEL] = row["total"], channel["rate"], row["travel"]
        motion, row["sudden"] = _motion(lags[i]), 0.0
        for k in range(_LAGS):
            back, lag = 2**k, lags[i, k]
            seconds = t - times[(count - back) % _KEPT]
            if count < back or seconds > _LONGEST_LAG:
                break
            then, first = points[(count - back) % _KEPT, i], points[(count - 2 * back) % _KEPT, i]
            rise, change = now[_TOTAL] - then[_TOTAL], now[_RATE] - then[_RATE]
            asked = now[_TRAVEL] - then[_TRAVEL]
            if channel["driven"] and abs(asked) > LEAST_FAULT and rise / asked < -0.5:
                break  # A robot that is held shows nothing of its sensors.
            error = min(abs(rise), abs(rise - motion[0] * change))
            if _SUDDEN_LAG <= seconds < 2.0 * _RATE_LAG and lag["count"] > 0.0:
                usual = _SUDDEN_DEVIATIONS * math.sqrt(2.0 * _variance(lag, motion))
                row["sudden"] = max(row["sudden"], min((error - usual) / seconds, _MOST_SUDDEN))
            if _RATE_LAG <= seconds < 2.0 * _RATE_LAG:
                row["count"] = min(row["count"] + 1.0, _RATE_MEMORY * back / seconds)
                row["slope_square"] += ((error / seconds) ** 2 - row["slope_square"]) / row["count"]
                own = _own_rise(lags[i], motion, channel["wander"], back)
                row["rate_variance"] = row["slope_square"] - own / seconds**2
            if count >= 2 * back:
                _note(lag, first, then, now, seconds / back, seconds < 2.0 * _RATE_LAG)
        channel["wander"] = _wander(lags[i], motion)


@compiled
def _publish(
    channels: np.ndarray, rows: np.ndarray, reading: np.ndarray, noise: np.ndarray
) -> bool:
    """Share each rate error among the states, by least norm. Returns whether `noise` changed."""
    n, changed = rows.size, False
    gradients, variances = reading[:, reading.shape[1] - n :], np.zeros(n)
    for i in range(n):
        row = rows[i]
        square, steepness = max(row["rate_variance"], row["sudden"] ** 2), 0.0
        for j in range(n):
            steepness += gradients[i, j] ** 2
        # Where a row hardly depends on the states, its error says little of theirs.
        steepness = max(steepness, 0.25 * row["steepness"])
        variances[i] += channels[i]["wander"] ** 2
        if steepness == 0.0:  # It reads no sensor: the error is in where the state will be.
            variances[i] += square * _RATE_LAG**2
        for j in range(n if steepness > 0.0 else 0):
            variances[j] += square * (gradients[i, j] / steepness) ** 2
    for j in range(n):
        std = math.sqrt(variances[j])
        if std > noise[j] or std * _STALE < noise[j]:
            noise[j], changed = _HEADROOM * std, True
    return changed
