"""The model as samples come: which hyperparameters it has, and when it is learned anew."""

import math
from collections import deque
from collections.abc import Callable, Sequence

import numpy as np

from ..config import Config
from ..config.system import SystemConfig
from ..gp.dataset import recover_observations
from ..gp.hyperparameters import default_hyperparameters
from ..gp.posterior import UNKNOWN_SCALE, Posterior
from ..streams.noise import NoiseEstimator
from ..streams.sample import Prediction, Sample
from ..streams.scales import Scales
from .cold_start import lower_sensor_noise, row_by_row
from .refit import Refitter, with_hyperparameters
from .tracker import Outcome, Tracker, TrackerSettings

UNKNOWN_NOISE = "the sensor noise is not known yet"
_SCALE_SAMPLES = 8  # Enough for a probe in each direction to have shown a row's size.
_NOISE_REVIEWS = (64, 96, 128)  # Samples, as a cold start leaves the noise estimate's memory.
_FIRST_REFIT = 32  # Samples. With fewer, the fit returns the defaults.
_REFIT_AFTER_MISMATCH = 64  # Samples, so that the fit sees the changed plant.
_LEAST_REFIT_SPACING = 256  # Samples. A fit takes about a second.
# Of a row's scale and of the prior's rate, if no noise is configured.
_FIRST_MISFIT, _FIRST_BLIND_MISFIT = (0.02, 0.1), (0.2, 0.0)


class OnlineModel:
    """Goes on from `start`. `report(t, kind, text)` hears of mismatches and refits."""

    def __init__(
        self,
        config: Config,
        start: Posterior,
        scales: Scales,
        noise: NoiseEstimator,
        report: Callable[[float, str, str], None],
        background: bool,
    ) -> None:
        self._config, self._start, self._scales, self._noise = config, start, scales, noise
        self._report = report
        self._rows = start.prior_mean.learned
        self._refitter = Refitter(background)
        self._recent: deque[Sample] = deque(maxlen=3 * config.model.budget)
        self.samples = 0
        self.learning = True  # While false, samples are predicted and monitored, but not learned.
        # A model from before the noise was known has no error bars to build on.
        self._resumed = len(start.X) > 0 and start.caution != UNKNOWN_NOISE
        self._refitted = False
        self._next_refit = math.inf if self._resumed else _FIRST_REFIT
        self._last_refit = -_LEAST_REFIT_SPACING
        self._scales_in_use = scales.rows
        self._awaiting_noise = False
        self._tracker = Tracker(self._first_settings())

    def await_noise(self) -> bool:
        """Note that samples will come from a stream. Returns whether that is a new caution."""
        if self._noise.known or self._resumed or self._awaiting_noise:
            return False
        self._awaiting_noise = True
        return True

    def learn(self, sample: Sample) -> Prediction | None:
        """Return what the model expected of the sample, if it could expect anything."""
        self.samples += self.learning
        if not sample.y.size:
            return None
        if not self.learning:
            return self._watch(sample)
        sample.index = self.samples
        self._review_assumptions(sample)
        was_mismatch = self._tracker.monitor.mismatch
        outcome = self._tracker.learn(sample)
        self._recent.append(sample)
        self._refitter.note(sample)
        if outcome.surprising_row is not None and not was_mismatch and not self._caution():
            name = self._config.system.states[self._rows[outcome.surprising_row]]
            text = f"errors in the rate of {name} outgrew the model's band; relearning"
            self._report(sample.time, "mismatch", text)
            self._refit_soon()
        if self._config.model.fit:
            self._refit_if_due(sample.time)
        return self._prediction(sample, outcome)

    def relearn(self, samples: Sequence[Sample]) -> None:
        """Replace all samples since the start, as when they were made with a wrong delay."""
        self.forget()
        for sample in samples if self.learning else ():
            self.samples += 1
            sample.index = self.samples
            self._tracker.learn(sample)
            self._recent.append(sample)
        if self._refitted:
            self._refit_soon()

    def unlearn(self, since: float) -> None:
        """Drop what the samples from `since` on have taught."""
        kept = [sample for sample in self._history() if sample.time < since]
        while self._recent and self._recent[-1].time >= since:
            self._recent.pop()
        self._refitter.discard()
        self._tracker = Tracker(self._tracker.settings, kept)

    def _watch(self, sample: Sample) -> Prediction | None:
        was_mismatch = self._tracker.monitor.mismatch
        outcome = self._tracker.watch(sample)
        if outcome.surprising_row is not None and not was_mismatch and not self._caution():
            name = self._config.system.states[self._rows[outcome.surprising_row]]
            text = f"errors in the rate of {name} outgrew the model's band; learning is off"
            self._report(sample.time, "mismatch", text)
        return self._prediction(sample, outcome)

    def _prediction(self, sample: Sample, outcome: Outcome) -> Prediction | None:
        if self._caution():
            return None
        rows, prior = self._config.plant.learned, sample.prior
        return Prediction(sample.time, rows, prior + sample.y, prior + outcome.mean, outcome.std)

    def posterior(self, system: SystemConfig) -> Posterior:
        noise = self._noise
        std = noise.std if noise.known else np.maximum(noise.std, self._start.state_noise)
        samples = self._start.samples + self.samples
        posterior = self._tracker.posterior(system, std, samples, self._caution())
        if posterior.caution == UNKNOWN_NOISE:
            first = list(self._recent)[-self._config.model.budget :]
            if any(np.any(sample.timing_variance) for sample in first):
                return row_by_row(posterior, first, self._scales)
        return posterior

    def forget(self) -> None:
        """Go back to the start: the samples so far were wrong."""
        self._recent.clear()
        self._refitter.discard()
        self._tracker = Tracker(self._first_settings())

    def close(self) -> None:
        self._refitter.close()

    def _caution(self) -> str:
        if self._awaiting_noise and not self._noise.known:
            return UNKNOWN_NOISE
        if self._scales.guessed and self._start.samples + self.samples < _SCALE_SAMPLES:
            return UNKNOWN_SCALE
        return ""

    def _first_settings(self) -> TrackerSettings:
        start, model = self._start, self._config.model
        misfit, inherited = start.misfit, None
        if self._resumed:
            kernel = start.hyper.kernel
            inherited = recover_observations(kernel, start.X, start.U, start.alpha, start.W)
        elif model.noise_std is None:
            constant, relative = _FIRST_BLIND_MISFIT if self._scales.guessed else _FIRST_MISFIT
            misfit = np.array([[constant * row, relative] for row in self._scales.rows]) ** 2
            misfit = misfit.reshape(-1, 2).T
        exact = not model.fit and model.noise_std is not None
        return TrackerSettings(start.hyper, misfit, model.budget, exact, inherited)

    def _history(self) -> list[Sample]:
        """The recent samples, and the older ones that the data set kept for being unlike them."""
        kept = {sample for sample in self._tracker.dataset.sources if sample is not None}
        return sorted(kept.union(self._recent), key=lambda sample: sample.index)

    def _review_assumptions(self, sample: Sample) -> None:
        """Relearn when the sensor noise becomes known or proves less, or the defaults too small."""
        noise, settings, relearn = self._noise, self._tracker.settings, False
        if self._awaiting_noise and noise.known:
            self._awaiting_noise, relearn = False, True
            for early in self._history():
                early.sensor_variance = (early.noise_gain * noise.std[self._rows]) ** 2
            self._scales.forget_sizes()
            for early in self._history():
                self._scales.observe(early)
        self._scales.observe(sample)
        ratio = self._scales.rows / self._scales_in_use
        if self._scales.adaptive and (relearn or ratio.max() > 2.0):
            self._scales_in_use = self._scales.rows
            if self._resumed or self._refitted:
                self._refit_soon()
            else:
                misfit = settings.misfit * [ratio**2, np.ones_like(ratio)]
                settings = with_hyperparameters(
                    settings, default_hyperparameters(self._scales), misfit
                )
                relearn = True
        if sample.index in _NOISE_REVIEWS and noise.known and self._recent and not self._resumed:
            relearn |= lower_sensor_noise(self._history(), noise.std[self._rows])
        if relearn:
            self._tracker = Tracker(settings, self._history())

    def _refit_soon(self) -> None:
        soon = max(self.samples + _REFIT_AFTER_MISMATCH, self._last_refit + _LEAST_REFIT_SPACING)
        self._next_refit = min(self._next_refit, soon)

    def _refit_if_due(self, t: float) -> None:
        if self.samples >= self._next_refit and not self._refitter.busy:
            self._last_refit, self._next_refit = self.samples, 2 * self.samples
            default = self._start.hyper if self._resumed else default_hyperparameters(self._scales)
            self._refitter.start(self._tracker.settings, default, self._history())
        try:
            tracker = self._refitter.collect()
        except RuntimeError as error:
            self._report(t, "refit_failed", f"hyperparameters are unchanged: {error}")
            return
        if tracker is not None:
            tracker.monitor, self._tracker = self._tracker.monitor, tracker
            self._refitted = True
            self._report(t, "refit", f"hyperparameters refitted after {self.samples} samples")
