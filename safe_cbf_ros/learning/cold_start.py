"""Gets the most from a cold start, which switches at full effort at times that nobody knows well.

That blurs the rows which the control drives. Under the Kronecker form's one noise level it would
blur the others too, and it passes for sensor noise until the commands have calmed.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..gp.cholesky import factorise
from ..gp.kernels import gram
from ..gp.posterior import Posterior
from ..streams.sample import Sample
from ..streams.scales import Scales
from .misfit import misfit_variance

_OVERRATED = 16.0  # Times the variance that the sensor now seems to have.


def row_by_row(model: Posterior, samples: Sequence[Sample], scales: Scales) -> Posterior:
    """Regress each row with its own noise, so that a best effort sees where the state is going.

    The covariance is the least noisy row's. That is a guess, and must certify nothing.
    """
    hyper, count = model.hyper, len(samples)
    XX, U, Y = (np.array(part) for part in zip(*((s.x, s.u, s.y) for s in samples), strict=True))
    # A row's gain, and so what mistiming does to it, is no more than what the row has shown.
    full_effect = scales.rows * np.abs(U / scales.controls).max()
    driven = np.abs(Y).max(axis=0) / np.maximum(full_effect, np.abs(Y).max(axis=0) + 1e-300)
    variances = [
        s.sensor_variance + misfit_variance(model.misfit, s.prior) + driven**2 * s.timing_variance
        for s in samples
    ]
    noise = np.array(variances) / np.diag(hyper.A) + hyper.noise_std**2
    K = gram(hyper.kernel, XX, U)

    def whitening(diagonal: np.ndarray) -> np.ndarray:
        L, W = np.zeros((2, count, count))
        factorise(K + np.diag(diagonal), L, W)
        return W

    rows = zip(map(whitening, noise.T), Y.T, strict=True)
    alpha = np.array([W @ y @ W for W, y in rows])
    return replace(model, X=XX, U=U, alpha=alpha, W=whitening(noise.min(axis=1)))


def lower_sensor_noise(samples: Sequence[Sample], std: np.ndarray) -> bool:
    """Give samples the sensors' `std`, if theirs was far higher and mistiming can explain that.

    Returns whether any changed.
    """
    timing = np.max([s.timing_variance + np.zeros(len(std)) for s in samples], axis=0)
    changed = False
    for sample in samples:
        was, now = sample.sensor_variance, (sample.noise_gain * std) ** 2
        if (overrated := (_OVERRATED * now < was) & (was <= timing)).any():
            sample.sensor_variance, changed = np.where(overrated, now, was), True
    return changed
