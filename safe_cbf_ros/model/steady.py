"""Keeps sensor noise from passing for information about slopes and gains."""

import numpy as np

_SINGLE, _SUM = 3.5, 3.0  # Standard deviations of one value, and of the sum so far.


class Steadier:
    """Replaces each input by its running mean, for as long as it only jitters.

    A robot at rest shows a noisy speed that its acceleration does not answer, and under feedback
    a command that follows the noise. Regression on those would grow ever surer of a wrong slope.
    """

    def __init__(self, size: int) -> None:
        self._mean, self._count, self._drift = np.zeros((3, size))

    def __call__(self, values: np.ndarray, std: np.ndarray) -> np.ndarray:
        deviation = values - self._mean
        self._drift += deviation
        steady = np.abs(deviation) < _SINGLE * std
        steady &= np.abs(self._drift) < _SUM * std * np.sqrt(self._count + 1.0)
        self._drift *= steady
        self._count = self._count * steady + 1.0
        self._mean = values - deviation * (1.0 - 1.0 / self._count)
        return self._mean
