"""Keeps sensor noise from passing for information about slopes and gains."""

import numpy as np

_SINGLE, _SUM = 3.5, 3.0  # Deviations of one value, and of the sum: noise seldom reaches them.


class JitterFilter:
    """Replaces each input by its running mean, for as long as it only jitters.

    A robot at rest shows a noisy speed that its acceleration does not answer, and under feedback
    a command that follows the noise. Regression on those would grow ever surer of a wrong slope.
    """

    def __init__(self, size: int) -> None:
        self._mean, self._count, self._drift = np.zeros((3, size))

    def __call__(self, values: np.ndarray, std: np.ndarray) -> np.ndarray:
        deviation = values - self._mean
        self._drift += deviation
        within_noise = np.abs(deviation) < _SINGLE * std
        within_noise &= np.abs(self._drift) < _SUM * std * np.sqrt(self._count + 1.0)
        self._drift *= within_noise
        self._count = self._count * within_noise + 1.0
        self._mean = values - deviation * (1.0 - 1.0 / self._count)
        return self._mean
