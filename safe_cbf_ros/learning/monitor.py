"""Watches whether prediction errors stay within the model's bands."""

from collections import deque

import numpy as np

BAND = 1.959964  # Standard deviations that cover 95%.
_SHOCK = 5.0  # One error of this many standard deviations is an alarm by itself.
_SLACK, _LIMIT = 1.0, 6.0  # Of the two-sided CUSUM test, which finds a smaller, lasting bias.
_SUSPICIOUS = 1.5  # A sum that chance reaches in 3% of the samples. Doubt is cheaper than an alarm.
_CALM_SAMPLES = 20  # Without an alarm, before a mismatch ends: the CUSUM test's usual delay.
_COVERAGE_SAMPLES = 200  # Gives the share to within 1.5 points.


class Monitor:
    """Takes errors in standard deviations, one for each learned row."""

    def __init__(self, rows: int) -> None:
        self._sums = np.zeros((2, rows))
        self._inside: deque[float] = deque(maxlen=_COVERAGE_SAMPLES)
        self._since_mismatch = _CALM_SAMPLES
        self._runs = np.zeros((2, rows))  # Samples since each sum was zero.
        self.bias = np.zeros(rows)  # In deviations, where one is suspected or has just alarmed.
        self.onset = 0  # How many samples before the last one the errors of an alarm began.

    @property
    def coverage(self) -> float:
        """Share of the recent errors that fell inside the 95% band."""
        return sum(self._inside) / len(self._inside) if self._inside else float("nan")

    @property
    def mismatch(self) -> bool:
        return self._since_mismatch < _CALM_SAMPLES

    def report_mismatch(self) -> None:
        self._since_mismatch = 0

    def count(self, z: np.ndarray) -> None:
        """Enter errors in the coverage."""
        self._inside.append(np.count_nonzero(np.abs(z) <= BAND) / z.size)

    def alarms(self, z: np.ndarray) -> np.ndarray:
        """Which rows have outgrown their band."""
        self._since_mismatch += 1
        self._sums[0] += z - _SLACK
        self._sums[1] -= z + _SLACK
        np.maximum(self._sums, 0.0, out=self._sums)
        alarms = (np.abs(z) > _SHOCK) | (self._sums.max(axis=0) > _LIMIT)
        self._runs = (self._runs + 1.0) * (self._sums > 0.0)
        means = _SLACK + self._sums / np.maximum(self._runs, 1.0)
        self.bias = (means * (self._sums > _SUSPICIOUS)).max(axis=0)
        drifted = self._runs * (self._sums > _LIMIT) * (np.abs(z) <= _SHOCK)
        self.onset = max(int(drifted.max()) - 1, 0)
        self._sums[:, alarms] = self._runs[:, alarms] = 0.0
        return alarms
