"""Learns samples under fixed hyperparameters, and keeps the error bars honest."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..config.symbolic.prior_mean import describe_system
from ..config.system import SystemConfig
from ..gp.dataset import Dataset, Observations
from ..gp.hyperparameters import Hyperparameters
from ..gp.posterior import Posterior
from ..streams.sample import Sample
from .misfit import MisfitTracker, misfit_variance
from .monitor import Monitor

_LARGEST_CHANGE = 10.0  # Of the prior. Beyond it old data counts for nothing anyway.
_MATERIAL = 0.02  # Of the prior standard deviation. Smaller errors are corrected silently.
_OUTLIER = 2.0  # Deviations, beyond which a sample of a fitted log counts for less.
_LATEST = 8.0  # Times the usual mistiming. Schedulers and networks have long tails.
_COLD_SAMPLES = 64  # By then the gains are known, and the commands have calmed.


@dataclass(frozen=True, eq=False)
class TrackerSettings:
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

    def __init__(self, settings: TrackerSettings, samples: Iterable[Sample] = ()) -> None:
        self.settings = settings
        self._A = np.diag(settings.hyper.A).copy()
        self._least_noise = settings.hyper.noise_std**2 * self._A
        self._errors = MisfitTracker(settings.misfit)
        self.monitor = Monitor(len(self._A))
        self.dataset = Dataset(settings.hyper, settings.budget)
        if settings.inherited is not None:
            self.dataset.start_from(settings.inherited)
        for sample in samples:
            self.learn(sample)

    def learn(self, sample: Sample) -> Outcome:
        self.dataset.make_room()
        forecast = self.dataset.forecast(sample.x, sample.u)
        adapt = sample.noise_gain > 0.0 or not self.settings.exact
        noise = sensor = self._least_noise
        if adapt:
            sensor = np.maximum(sensor, sample.variance)
            noise = sensor + misfit_variance(self._errors.misfit, sample.prior)
        prior_variance = forecast.prior_variance * self._A
        total = noise + forecast.variance * self._A
        error = sample.y - forecast.mean
        outcome = Outcome(forecast.mean, np.sqrt(total), None)
        self.monitor.count(error / outcome.std)
        late = np.clip(np.abs(error) - outcome.std, 0.0, self._excusable(sample))
        noise = noise + late**2
        z = (error - np.copysign(late, error)) / outcome.std
        alarms = self.monitor.alarms(z)
        if alarms.any():
            changes = alarms * error**2 / prior_variance
            if changes.max() > _MATERIAL**2:
                self.monitor.report_mismatch()
                outcome = outcome._replace(surprising_row=int(changes.argmax()))
            if adapt and not self.settings.stationary:
                self.dataset.widen(np.array([min(float(changes.max()), _LARGEST_CHANGE)]))
                forecast = self.dataset.forecast(sample.x, sample.u)
        if adapt:
            noise = noise + self._errors.ripple(prior_variance)
        if adapt and not self.settings.stationary:
            self._errors.update(sample.prior, prior_variance, sensor, total, z)
        if sample.noise_gain > 0.0:  # In a given derivative, misfit is the noise of measuring it.
            self._errors.count_as_motion(sensor)
        if self.settings.stationary and np.abs(z).max() > _OUTLIER:
            noise = np.maximum(noise, error**2)
        # The Kronecker form has one noise level for all rows: take the worst.
        self.dataset.append(sample, forecast, (noise / self._A).max(keepdims=True))
        return outcome

    def watch(self, sample: Sample) -> Outcome:
        """Predict a sample and monitor the error, but learn nothing."""
        forecast = self.dataset.forecast(sample.x, sample.u)
        noise = np.maximum(self._least_noise, sample.variance)
        noise = noise + misfit_variance(self._errors.misfit, sample.prior)
        std = np.sqrt(noise + forecast.variance * self._A)
        error = sample.y - forecast.mean
        self.monitor.count(error / std)
        changes = self.monitor.alarms(error / std) * error**2 / (forecast.prior_variance * self._A)
        if changes.max() <= _MATERIAL**2:
            return Outcome(forecast.mean, std, None)
        self.monitor.report_mismatch()
        return Outcome(forecast.mean, std, int(changes.argmax()))

    def _excusable(self, sample: Sample) -> np.ndarray | float:
        """How much of an error to put down to one late command, and not to the model.

        A cold start cannot afford to doubt its few samples. Later, a changed plant must show.
        """
        settings = self.settings
        cold = (
            sample.index <= _COLD_SAMPLES and settings.inherited is None and not settings.stationary
        )
        return _LATEST * np.sqrt(sample.timing_variance) if cold else 0.0

    def posterior(
        self, system: SystemConfig, state_noise: np.ndarray, samples: int, caution: str
    ) -> Posterior:
        X, U, alpha, W = self.dataset.solution()
        return Posterior(
            system=describe_system(system),
            delay=system.delay,
            hyper=self.settings.hyper,
            X=X,
            U=U,
            alpha=alpha,
            W=W,
            state_noise=state_noise.copy(),
            misfit=self._errors.misfit.copy(),
            disturbance=self._errors.disturbance.copy(),
            samples=samples,
            coverage=float(self.monitor.coverage),
            mismatch=self.monitor.mismatch,
            caution=caution,
        )
