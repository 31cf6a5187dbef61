"""Learns samples under fixed hyperparameters, and keeps the error bars honest."""

import copy
from collections import deque
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ..config.system import SystemConfig
from ..gp.dataset import Dataset, Forecast, Observations
from ..gp.hyperparameters import Hyperparameters
from ..gp.posterior import Posterior, lags_of
from ..gp.regression import CONSTANT
from ..plant.symbolic.prior_mean import describe_system, prior_mean_of
from ..streams.sample import Sample
from .misfit import MisfitTracker, misfit_variance
from .monitor import Monitor
from .trial import FADING, ODD, Trial, Verdict

_MATERIAL = 0.02  # Of the prior standard deviation. Smaller errors are corrected silently.
_ESTABLISHED = 0.1  # Of the prior variance. Where more is left, a surprise is only news.
_OUTLIER = 2.0  # Deviations, beyond which a sample of a fitted log counts for less.
_SUSPECTED = 0.75  # Of a suspected bias, as a deviation: a margin of two or more then holds it.
_RECURRENCE = 100  # Samples. What happens more often than this, a 99% band has to hold.

# The index of the first sample after each change of the plant, and its size in each row.
Changes = Sequence[tuple[int, np.ndarray]]


@dataclass(frozen=True, eq=False)
class TrackerSettings:
    """All that a tracker needs besides its samples."""

    hyper: Hyperparameters
    misfit: np.ndarray
    budget: int
    exact: bool  # Take given derivatives with the configured noise, whatever the errors say.
    inherited: Observations | None = None
    stationary: bool = False  # A surprise is an outlier, not a change of the plant.
    system: str = ""  # From describe_system(). With it, a change is put on trial.
    controls: np.ndarray = field(default_factory=lambda: np.ones(1))  # The full ones.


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
        self._suspicion = np.zeros(len(self._A))  # Variance of a bias that the model does not have.
        self._outliers = np.zeros(len(self._A))
        self.changes: deque[tuple[int, np.ndarray]] = deque(maxlen=settings.budget)
        self._trial: Trial | None = None
        self._recurs_until = 0
        self.dataset = Dataset(settings.hyper, settings.budget)
        if settings.inherited is not None:
            self.dataset.start_from(settings.inherited)
        for sample in samples:
            self.learn(sample)

    def copy(self) -> "Tracker":
        twin = copy.copy(self)
        twin._errors, twin.monitor = copy.deepcopy((self._errors, self.monitor))
        twin.dataset, twin.changes = self.dataset.copy(), self.changes.copy()
        twin._trial = self._trial and self._trial.copy()
        return twin

    def learn(self, sample: Sample) -> Outcome:
        settings = self.settings
        self.dataset.make_room()
        forecast = self.dataset.forecast(sample.x, sample.u)
        adapt = sample.noise_gain > 0.0 or not settings.exact
        sensor, noise = self._noise_of(sample) if adapt else (self._least_noise,) * 2
        prior_variance = forecast.prior_variance * self._A
        error, total = sample.y - forecast.mean, noise + forecast.variance * self._A
        z = error / np.sqrt(total)
        outcome, changes = self._check(sample, forecast, noise)
        widens = adapt and not settings.stationary and changes.any()
        if adapt and not settings.stationary:
            self._suspect(total, where=changes == 0.0)
        if adapt:
            noise = noise + self._errors.ripple(prior_variance)
        if adapt and not settings.stationary:
            self._errors.update(sample.prior, prior_variance, sensor, total, z)
        if sample.noise_gain > 0.0:  # In a given derivative, misfit is the noise of measuring it.
            self._errors.count_as_motion(sensor)
        if widens:
            self._allow_for_change(changes > 0.0, sample, noise / self._A)
        else:
            taken = np.maximum(noise, self._discount(error, z)) if adapt else noise
            self.dataset.append(sample, forecast, taken / self._A)
            self._weigh(sample, noise / self._A, forecast)
        return outcome

    def watch(self, sample: Sample) -> Outcome:
        """Predict a sample and monitor the error, but learn nothing."""
        forecast, (_, noise) = self.dataset.forecast(sample.x, sample.u), self._noise_of(sample)
        outcome, _ = self._check(sample, forecast, noise)
        self._suspect(noise + forecast.variance * self._A, where=True)
        return outcome

    def largest_gains(self, x: np.ndarray) -> np.ndarray:
        """The most that the data may yet add to each of the prior's gains at x: (l, m)."""
        mean, variance = self._published.gains(x)
        return np.abs(mean) + ODD * np.sqrt(self._A[:, None] * variance)

    @property
    def _published(self) -> Dataset:
        trial = self._trial
        return self.dataset if trial is None or trial.favours_change else trial.cover

    def _noise_of(self, sample: Sample) -> tuple[np.ndarray, np.ndarray]:
        """The variance from measuring it, and that with the misfit."""
        sensor = np.maximum(self._least_noise, sample.variance)
        return sensor, sensor + misfit_variance(self._errors.misfit, sample.prior)

    def _check(
        self, sample: Sample, forecast: Forecast, noise: np.ndarray
    ) -> tuple[Outcome, np.ndarray]:
        """What was published of the sample, and each row's change if it has left its band."""
        published = self._published
        told = forecast if published is self.dataset else published.forecast(sample.x, sample.u)
        std = np.sqrt(noise + told.variance * self._A)
        self.monitor.count((sample.y - told.mean) / std)
        error = sample.y - forecast.mean
        alarms = self.monitor.alarms(error / np.sqrt(noise + forecast.variance * self._A))
        changes = alarms * error**2 / (forecast.prior_variance * self._A)
        if changes.max() <= _MATERIAL**2:
            return Outcome(told.mean, std, None), changes
        self.monitor.report_mismatch()
        return Outcome(told.mean, std, int(changes.argmax())), changes

    def _discount(self, error: np.ndarray, z: np.ndarray) -> np.ndarray:
        """The least noise of an outlier. In a fitted log, the samples just after one share it."""
        if not self.settings.stationary:
            return (np.abs(z) > ODD) * error**2
        self._outliers = np.maximum(FADING * self._outliers, (np.abs(z) > _OUTLIER) * error**2)
        return self._outliers

    def _suspect(self, variance: np.ndarray, where: np.ndarray | bool) -> None:
        suspected = (_SUSPECTED * self.monitor.bias) ** 2 * variance
        self._suspicion = np.maximum(FADING * self._suspicion, suspected) * where

    def _allow_for_change(self, rows: np.ndarray, sample: Sample, noise: np.ndarray) -> None:
        """Widen the model as it was before the errors began, and learn the samples since."""
        settings, dataset = self.settings, self.dataset
        earlier = dataset.take_back(0 if self._trial else self.monitor.onset)
        since = [*((s, self._noise_of(s)[1] / self._A) for s in earlier), (sample, noise)]
        forecast = dataset.forecast(sample.x, sample.u)
        changes = rows * (sample.y - forecast.mean) ** 2 / (forecast.prior_variance * self._A)
        material = changes > _MATERIAL**2
        established = forecast.variance < _ESTABLISHED * forecast.prior_variance
        tried = self._trial is None and settings.system and (material & established).any()
        trusted = dataset.copy() if tried else None
        dataset.widen(changes)
        if trusted is not None:
            prior, recurs = prior_mean_of(settings.system), sample.index < self._recurs_until
            self._trial = Trial(trusted, dataset, self._A, prior, settings.controls, recurs)
        if material.any():
            self.changes.append((since[0][0].index, changes))
        for later, level in since:
            self._weigh(later, level, self.dataset.learn(later, level))

    def _weigh(self, sample: Sample, noise: np.ndarray, expected: Forecast) -> None:
        if (trial := self._trial) is None:
            return
        verdict = trial.weigh(sample, noise, self.dataset, expected)
        if verdict is Verdict.UNCHANGED:
            self.dataset = trial.restored()
            while self.changes and self.changes[-1][0] >= trial.began.index:
                self.changes.pop()
        elif verdict is Verdict.UNDECIDED:
            self.dataset = trial.cover
        if verdict is not Verdict.OPEN:
            self._trial, self._recurs_until = None, sample.index + _RECURRENCE

    def with_suspicion(self, disturbance: np.ndarray) -> np.ndarray:
        disturbance = disturbance.copy()
        disturbance[CONSTANT] += self._suspicion
        if self._trial is not None and not self._trial.favours_change:
            disturbance[CONSTANT] += self._trial.beyond_prior
        return disturbance

    def posterior(
        self, system: SystemConfig, state_noise: np.ndarray, samples: int, caution: str
    ) -> Posterior:
        X, U, alpha, W = self._published.solution()
        return Posterior(
            system=describe_system(system),
            delay=system.delay,
            rate_limited=system.control_rate is not None,
            lags=lags_of(system),
            hyper=self.settings.hyper,
            X=X,
            U=U,
            alpha=alpha,
            W=W,
            state_noise=state_noise.copy(),
            misfit=self._errors.misfit.copy(),
            disturbance=self.with_suspicion(self._errors.disturbance),
            samples=samples,
            coverage=float(self.monitor.coverage),
            mismatch=self.monitor.mismatch,
            caution=caution,
        )
