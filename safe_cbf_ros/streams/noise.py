"""Estimates each sensor's noise from the state stream, with no model of the plant.

Three successive differences of a state, weighted to cancel a line, leave noise and whatever the
same combination of the states and controls explains. A regression removes the latter.
"""

import math
from collections import deque
from typing import NamedTuple

import numpy as np

_ROWS = 96  # Gives the noise to about 10%, and follows a change within a second or so.
_SPARE_ROWS = 4  # Beyond the regression's unknowns, before anything is believed.
_REFRESH = 16  # Rows between estimates, each of which costs two regressions.
_PLAUSIBLE_GAIN = 3.0  # Times a row's scale for each full control.
_CALM = 0.05  # Full controls of switching, up to which a row shows the sensor and not the timing.
_PATIENCE = 32  # Rows for which the first estimate waits for calm ones.
MISTIMING = 3e-4  # Seconds by which a command between two states may well be off.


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
    """`std` is an upper estimate, and means something once `known` is true."""

    def __init__(self, least: np.ndarray, controls: np.ndarray) -> None:
        self._least = least
        self._controls = controls
        self._rows = np.zeros((_ROWS, 2 * len(least) + len(controls)))
        self._switching = np.zeros(_ROWS)  # Each row's error for a unit of mistiming and of scale.
        self._count = 0
        self._steps: deque[Step] = deque(maxlen=3)
        self.std = least
        self.known = False

    def reset(self) -> None:
        self._count, self.std, self.known = 0, self._least, False
        self.interrupt()

    def interrupt(self) -> None:
        self._steps.clear()

    def observe(self, step: Step, scale: np.ndarray) -> None:
        """`scale` is the size of each row's residual that control could cause."""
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
            self._estimate(scale)

    def _calm_rows(self, scale: np.ndarray, least: int) -> np.ndarray:
        """All but those where a mistimed command could outweigh the noise of every sensor."""
        switching = self._switching[: self._count]
        if not self.known:
            return switching <= (_CALM if self._count < _PATIENCE else np.inf)
        tolerable = np.max(self.std / scale) / MISTIMING
        return switching <= max(tolerable, np.sort(switching)[:least][-1])

    def _estimate(self, scale: np.ndarray) -> None:
        n = len(self._least)
        unknowns = min(n + len(self._controls), _ROWS // 2)
        rows, calm = self._rows[: self._count], self._calm_rows(scale, unknowns + 2 * _SPARE_ROWS)
        freedom = np.count_nonzero(calm) - unknowns
        if freedom < _SPARE_ROWS:
            return
        errors, states, controls = rows[:, :n], rows[:, n : 2 * n], rows[:, 2 * n :]
        gains = np.linalg.lstsq(rows[:, n:], errors, rcond=1e-9)[0][n:]
        # Feedback makes the control follow the noise. An absurd gain would explain it away.
        limit = _PLAUSIBLE_GAIN * scale / self._controls[:, None]
        errors = errors - controls @ np.where(np.abs(gains) <= limit, gains, 0.0)
        errors, states = errors[calm], states[calm]
        errors = errors - states @ np.linalg.lstsq(states, errors, rcond=1e-9)[0]
        size = np.abs(errors)
        typical = np.sort(size, axis=0)[int(0.8 * len(size))]
        variance = (np.minimum(size, 3.0 * typical) ** 2).sum(axis=0) / freedom
        # Neighbouring rows overlap, so they count for about half as many.
        self.std = np.maximum(self._least, np.sqrt(variance) * (1.0 + 1.0 / np.sqrt(freedom)))
        self.known = True
