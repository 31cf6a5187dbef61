"""Tracks the part of the prediction errors that neither the sensors nor the model explain.

Each row's misfit is a variance: a constant, plus a multiple of the squared rate that the prior
expects. The second part is what rate limits and uneven timing cause, in transients only.
"""

import numpy as np

from ..gp.regression import CONSTANT, RELATIVE

_RISE, _FALL, _FAST_FALL = 0.1, 0.03, 0.25  # Rising faster errs on the safe side.
_TOO_WIDE = 0.1  # Recent squared errors, in variances, below which the band shrinks fast.
_MEMORY = 0.2  # Weight of the newest error: five small ones in a row are no chance.
_LARGEST_STEP = 9.0  # Squared standard deviations: one wild error moves the misfit only so far.
_USEFUL = 0.05  # Of the prior standard deviation: a noisier sample says little of the misfit.
_TRANSIENT = 0.05  # Of the prior standard deviation: a smaller rate is a steady state.
_RIPPLE = 0.03  # Of the prior standard deviation: the size of a transient that counts.
_WANDER = 0.8  # Of the sensor's variance: so much misfit arises by chance.
_WHITE_WANDER = 2.0  # The same, at its peaks. It applies while the errors keep to no one side.
_SIDE_MEMORY, _ONE_SIDED = 0.1, 0.6  # A running mean of z, and 2.6 of its deviations under noise.


def misfit_variance(misfit: np.ndarray, prior_rate: np.ndarray) -> np.ndarray:
    return misfit[CONSTANT] + misfit[RELATIVE] * prior_rate**2


class MisfitTracker:
    """`disturbance` is the misfit that is more than chance, and so counts as real motion."""

    def __init__(self, misfit: np.ndarray) -> None:
        self.misfit = misfit.copy()
        self.disturbance = np.zeros_like(misfit)
        self._recent = np.ones(misfit.shape[1])
        self._side = np.zeros(misfit.shape[1])
        self._faint = np.zeros(misfit.shape[1])  # The sensor's variance over recent squared rates.

    def update(
        self,
        prior_rate: np.ndarray,
        prior_variance: np.ndarray,
        sensor: np.ndarray,
        total: np.ndarray,
        z: np.ndarray,
    ) -> None:
        """Step toward errors of one standard deviation, as far as misfit is what they show."""
        squares = np.minimum(z**2, _LARGEST_STEP)
        self._recent += _MEMORY * (squares - self._recent)
        self._side += _SIDE_MEMORY * (np.copysign(np.sqrt(squares), z) - self._side)
        own = misfit_variance(self.misfit, prior_rate)
        useful = np.minimum(sensor, _USEFUL**2 * prior_variance)
        noise = useful + own
        fall = np.where(self._recent < _TOO_WIDE, _FAST_FALL, _FALL)
        share = noise / total
        step = noise * np.where(squares > 1.0, _RISE * np.sqrt(share), fall * share)
        # The two parts share the step as they share the variance, and either can grow from zero.
        reference = prior_rate**2 + _TRANSIENT**2 * prior_variance
        relative = (self.misfit[RELATIVE] + 0.5 * useful / reference) / noise
        steps = [
            (1.0 - relative * prior_rate**2) * (squares - 1.0),
            relative * prior_rate**2 / reference * (squares - 1.0 - _WANDER * useful / noise),
        ]
        self.misfit = np.maximum(self.misfit + step * steps, 0.0)
        gap = useful / reference - self._faint
        self._faint += np.where(gap > 0.0, _RISE, _FALL) * prior_rate**2 / reference * gap

    def ripple(self, prior_variance: np.ndarray) -> np.ndarray:
        """Noise to learn with besides, or ripples on a steady state would outvote transients."""
        return np.minimum(self.misfit[RELATIVE], 1.0) * _RIPPLE**2 * prior_variance

    def count_as_motion(self, sensor: np.ndarray) -> None:
        wander = np.where(np.abs(self._side) > _ONE_SIDED, _WANDER, _WHITE_WANDER)
        chance = np.array([wander * sensor, _WANDER * self._faint])
        self.disturbance = np.maximum(self.misfit - chance, 0.0)
