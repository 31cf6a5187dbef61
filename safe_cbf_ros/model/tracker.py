"""Learns samples under fixed hyperparameters, and keeps the error bars honest."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .dataset import Dataset, Observations
from .hyperparameters import Hyperparameters
from .monitor import Monitor
from .posterior import Posterior
from .sample import Sample

_MISFIT_RATE = 0.05
_LARGEST_STEP = 9.0  # Squared standard deviations: one wild error moves the misfit only so far.
_LARGEST_CHANGE = 10.0  # Of the prior. Beyond it old data counts for nothing anyway.
_MATERIAL = 0.02  # Of the prior standard deviation. Smaller errors are corrected silently.
_OUTLIER = 3.0


@dataclass(frozen=True, eq=False)
class Recipe:
    """All that a tracker needs besides its samples."""

    hyper: Hyperparameters
    misfit: np.ndarray
    budget: int
    exact: bool  # Take given derivatives with the configured noise, whatever the errors say.
    inherited: Observations | None = None
    stationary: bool = False  # A surprise is an outlier, not a change of the plant.


class Outcome(NamedTuple):
    mean: np.ndarray
    std: np.ndarray
    surprising_row: int | None


class Tracker:
    """A data set, with the noise and the doubt that its prediction errors call for."""

    def __init__(self, recipe: Recipe, samples: Iterable[Sample] = ()) -> None:
        self.recipe = recipe
        self._A = np.diag(recipe.hyper.A).copy()
        self._least_noise = recipe.hyper.noise_std**2 * self._A
        self.misfit = recipe.misfit.copy()
        self.disturbance = 0.0
        self.monitor = Monitor(len(self._A))
        self.dataset = Dataset(recipe.hyper.kernel, len(self._A), recipe.budget)
        if recipe.inherited is not None:
            self.dataset.start_from(recipe.inherited)
        for sample in samples:
            self.learn(sample)

    def learn(self, sample: Sample) -> Outcome:
        self.dataset.make_room()
        forecast = self.dataset.forecast(sample.x, sample.u)
        adapt = sample.noise_gain > 0.0 or not self.recipe.exact
        noise = self._least_noise
        if adapt:
            noise = np.maximum(noise, sample.variance) + self.misfit
        total = noise + forecast.variance * self._A
        error, std = sample.y - forecast.mean, np.sqrt(total)
        z = error / std
        alarms = self.monitor.alarms(z)
        outcome = Outcome(forecast.mean, std, None)
        if alarms.any():
            changes = alarms * error**2 / (forecast.prior_variance * self._A)
            if changes.max() > _MATERIAL**2:
                self.monitor.report_mismatch()
                outcome = outcome._replace(surprising_row=int(changes.argmax()))
            if adapt and not self.recipe.stationary:
                self.dataset.widen(min(float(changes.max()), _LARGEST_CHANGE))
                forecast = self.dataset.forecast(sample.x, sample.u)
        if adapt:
            self._update_misfit(sample, noise, total, z)
        if self.recipe.stationary and np.abs(z).max() > _OUTLIER:
            noise = np.maximum(noise, error**2)
        # The Kronecker form has one noise level for all rows: take the worst.
        self.dataset.append(sample, forecast, float((noise / self._A).max()))
        return outcome

    def posterior(
        self, system: str, state_noise: np.ndarray, samples: int, caution: str
    ) -> Posterior:
        X, U, alpha, W = self.dataset.solution()
        return Posterior(
            system=system,
            hyper=self.recipe.hyper,
            X=X,
            U=U,
            alpha=alpha,
            W=W,
            state_noise=state_noise.copy(),
            misfit=self.misfit.copy(),
            disturbance=self.disturbance,
            samples=samples,
            coverage=float(self.monitor.coverage),
            mismatch=self.monitor.mismatch,
            caution=caution,
        )

    def _update_misfit(
        self, sample: Sample, noise: np.ndarray, total: np.ndarray, z: np.ndarray
    ) -> None:
        """Move toward errors of one standard deviation, as far as noise is what they show."""
        excess = np.minimum(z**2, _LARGEST_STEP) - 1.0
        step = _MISFIT_RATE * noise * np.sqrt(noise / total) * excess
        self.misfit = np.maximum(self.misfit + step, 0.0)
        if sample.noise_gain > 0.0:
            # The estimate itself wanders by up to half the noise that was expected.
            unexplained = self.misfit - 0.5 * (noise - self.misfit)
            self.disturbance = max(float((unexplained / self._A).max()), 0.0)
