"""Estimates each row's noise from the state stream, with no model of the plant.

    variance of a measured rate = (noise_gain std)^2 + (timing switching)^2

`std` is the sensor's noise. `timing` is the row's answer to a full control, times the seconds by
which a command between two states is off, and `switching` is how much the command changed.

Three successive differences of a state, weighted to cancel a line, leave noise and whatever the
same combination of the states and controls explains. A regression removes the latter, and the
likelihood of what is left tells the two kinds of noise apart.
"""

import math
from collections import deque
from typing import NamedTuple

import numpy as np

from .sample import Sample

_ROWS = 96  # Gives the noise to about 10%, and follows a change within a second or so.
_SPARE_ROWS = 4  # Beyond the regression's unknowns, before anything is believed.
_REFRESH = 16  # Rows between estimates, each of which costs two regressions.
_PLAUSIBLE_GAIN = 3.0  # Times a row's scale for each full control.
_NEWEST_SHARE = 0.2  # Of a third difference's noise: its newest state gives 1 / sqrt(20).
_MISTIMING = 1e-3  # Seconds by which a command may well be off, on an ordinary computer.
_MISTIMING_DOUBT = 1.1  # Of its logarithm: a third of that, or three times, is as ordinary.
_LEAST_MISTIMING = 3e-4  # Seconds. A short run of punctual commands is no promise of the next.
# Of the states' spacing. Commands that follow the noise would pass any noise off as timing.
_MOST_MISTIMING = 0.3
_RATIOS = 10.0 ** np.arange(-1.5, 7.1, 0.5)  # Of timing's error at its largest, to the sensor's.
_LEAST_CONTROL = 1e-3  # Of a full one. Less shows nothing.
_AS_LIKELY = 2.0  # Log-likelihood within which an explanation is not ruled out.


class Step(NamedTuple):
    """The interval between two states."""

    end: float
    dt: float
    x: np.ndarray  # At its middle.
    u: np.ndarray
    prior: np.ndarray  # The prior's xdot, all rows.
    residual: np.ndarray  # The measured xdot minus `prior`.
    switching: float  # Changes of command within it, in full controls per second.


class NoiseEstimator:
    """The estimates mean something once `known` is true.

    Where timing could explain the errors as well as the sensors, `std` takes them for the sensors'
    and `proven_std` does not. Both are upper estimates otherwise.
    """

    def __init__(self, least: np.ndarray, controls: np.ndarray) -> None:
        self._least = least
        self._expected = np.zeros_like(least)
        self._controls = controls
        self._rows = np.zeros((_ROWS, 2 * len(least) + len(controls)))
        self._switching = np.zeros(_ROWS)  # Each row's error for a unit of `timing`.
        self._steps: deque[Step] = deque(maxlen=3)
        self.reset()

    @property
    def settling(self) -> bool:
        """Whether the estimates still rest on every step so far, and so hold for all of them."""
        return self._count <= _ROWS

    def reset(self) -> None:
        self._count, self.known = 0, False
        # (m, n) how far off the prior's gains can be, if a model knows.
        self.largest_gains = np.full((len(self._controls), len(self._least)), np.inf)
        self.std = np.maximum(self._least, self._expected)
        self.proven_std = self._expected
        self._effect = self._largest_rate = np.zeros(len(self._least))
        self._mistiming = np.full(
            len(self._least), _MISTIMING * math.exp(0.5 * _MISTIMING_DOUBT**2)
        )
        self._largest_control = 0.0
        self.interrupt()

    def expect(self, std: np.ndarray) -> None:
        """Start from the noise that the sensors had before. The first estimates only raise it."""
        self._expected = std
        self.reset()

    def timing_variance(self, switching: float, rows: np.ndarray) -> np.ndarray:
        return (switching * self._mistiming[rows] * self._effect[rows]) ** 2

    def variances(self, sample: Sample, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """A sample's variance from the sensors and from timing, as the estimates now stand."""
        return (sample.noise_gain * self.std[rows]) ** 2, self.timing_variance(
            sample.switching, rows
        )

    def interrupt(self) -> None:
        self._steps.clear()

    def observe(self, step: Step, scale: np.ndarray) -> None:
        """`scale` is the size of each row's residual that control could cause."""
        # A row's answer to a full control is no more than the row has shown, in proportion.
        self._largest_rate = np.maximum(self._largest_rate, np.abs(step.prior + step.residual))
        self._largest_control = max(self._largest_control, np.abs(step.u / self._controls).max())
        shown = self._largest_rate / max(self._largest_control, _LEAST_CONTROL)
        self._effect = np.minimum(shown, scale)
        self._steps.append(step)
        if len(self._steps) < 3:
            return
        a, b, c = self._steps
        first, last = b.dt + c.dt, a.dt + b.dt
        weights = np.array([first, -first - last, last])
        rates = first / a.dt, -(first + last) / b.dt, last / c.dt
        gain = np.linalg.norm([rates[0], rates[0] - rates[1], rates[1] - rates[2], rates[2]])
        table = np.array([np.concatenate((s.residual, s.x, s.u)) for s in self._steps])
        self._rows[self._count % _ROWS] = weights @ table / gain
        switching = weights * [s.switching for s in self._steps]
        self._switching[self._count % _ROWS] = math.hypot(*switching) / gain
        self._count += 1
        if self._count < 2 * _REFRESH or self._count % _REFRESH == 0 or not self.known:
            self._estimate(scale, b.dt)

    def _estimate(self, scale: np.ndarray, dt: float) -> None:
        n = len(self._least)
        rows, switching = self._rows[: self._count], self._switching[: self._count]
        freedom = len(rows) - min(n + len(self._controls), _ROWS // 2)
        if freedom < _SPARE_ROWS:
            return
        limit = np.minimum(_PLAUSIBLE_GAIN * scale / self._controls[:, None], self.largest_gains)
        errors, states = _less_controls(rows[:, :n], rows[:, n:], limit, dt), rows[:, n : 2 * n]
        ratios = _RATIOS / switching.max() if switching.any() else np.zeros(1)
        stds, likelihood = _sensor_noise(
            errors, states, np.hypot(1.0, np.outer(ratios, switching)), freedom
        )
        if switching.any():
            seconds = np.maximum(ratios[:, None] * stds, 1e-300) / np.maximum(self._effect, 1e-12)
            likelihood -= 0.5 * (np.log(seconds / _MISTIMING) / _MISTIMING_DOUBT) ** 2
            likelihood[1:][seconds[1:] > _MOST_MISTIMING * dt] = -np.inf
            likelihood -= likelihood.max(axis=0)
            mean = np.average(seconds, axis=0, weights=np.exp(likelihood))
            self._mistiming = np.maximum(np.minimum(mean, _MOST_MISTIMING * dt), _LEAST_MISTIMING)
        stds = np.where(likelihood >= likelihood.max(axis=0) - _AS_LIKELY, stds, np.nan)
        # Neighbouring rows overlap, so they count for about half as many.
        stds *= 1.0 + 1.0 / math.sqrt(freedom)
        least = np.maximum(self._least, self._expected * (self._count < 2 * _REFRESH))
        self.std = np.maximum(least, np.nanmax(stds, axis=0))
        self.proven_std = np.maximum(least, np.nanmin(stds, axis=0))
        self.known = True


def _less_controls(
    errors: np.ndarray, inputs: np.ndarray, limit: np.ndarray, dt: float
) -> np.ndarray:
    """Take out what the controls, the last columns of `inputs`, explain with plausible gains.

    Feedback makes a control follow the noise, which an absurd gain would then explain away. It
    cannot follow the newest state's, so a gain that leaves less than that is real at any size.
    The exception is a slope of 2 / dt in the row's own state: a step's middle holds the newest
    state, and with the oldest, which the control betrays, it gives the measured rate exactly.
    """
    n = errors.shape[1]
    gains = np.linalg.lstsq(inputs, errors, rcond=1e-9)[0]
    left = np.linalg.norm(errors - inputs @ gains, axis=0)
    plausible = np.abs(gains[n:]) <= limit
    for row in np.flatnonzero(~plausible.all(axis=0)):
        used = np.r_[np.ones(n, dtype=bool), plausible[:, row]]
        fewer = np.linalg.lstsq(inputs * used, errors[:, row], rcond=1e-9)[0]
        rest = np.linalg.norm(errors[:, row] - inputs @ fewer)
        circular = abs(gains[row, row]) * dt > 1.0
        too_few = len(errors) < 2 * len(gains) + _SPARE_ROWS
        if left[row] >= _NEWEST_SHARE * rest or circular or too_few:
            gains[n:, row] = np.where(np.abs(fewer[n:]) <= limit[:, row], fewer[n:], 0.0)
    return errors - inputs[:, n:] @ gains[n:]


def _sensor_noise(
    errors: np.ndarray, states: np.ndarray, spreads: np.ndarray, freedom: int
) -> tuple[np.ndarray, np.ndarray]:
    """Each sensor's noise and its log-likelihood, (k, n) both, under each of k explanations.

    An explanation, a row of `spreads`, is each error's size in units of the sensor's part.
    """
    errors, states = errors / spreads[:, :, None], states / spreads[:, :, None]
    basis, sizes, _ = np.linalg.svd(states, full_matrices=False)
    used = sizes > 1e-9 * sizes[:, :1]
    basis = basis * used[:, None]
    size = np.abs(errors - basis @ (basis.swapaxes(1, 2) @ errors))
    typical = np.sort(size, axis=1)[:, int(0.8 * size.shape[1]), None]
    stds = np.sqrt((np.minimum(size, 3.0 * typical) ** 2).sum(axis=1) / freedom)
    # The restricted likelihood: the regression can always explain a few errors away.
    volume = np.log(spreads).sum(axis=1) + np.log(np.where(used, sizes, 1.0)).sum(axis=1)
    left = size.shape[1] - used.sum(axis=1)
    return stds, -0.5 * (left[:, None] * np.log(np.maximum(stds, 1e-150)) + volume[:, None])
