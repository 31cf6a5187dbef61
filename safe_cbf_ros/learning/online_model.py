"""The model as samples come: which hyperparameters it has, and when it is learned anew."""

import math
from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from ..config import Config
from ..config.system import SystemConfig
from ..gp.dataset import recover_observations
from ..gp.hyperparameters import default_hyperparameters, is_diagonal
from ..gp.posterior import UNKNOWN_SCALE, Posterior
from ..streams.noise import NoiseEstimator
from ..streams.sample import Prediction, Sample
from ..streams.scales import Scales
from .checkpoints import Checkpoints
from .refit import Refitter, with_hyperparameters
from .tracker import Outcome, Tracker, TrackerSettings

UNKNOWN_NOISE = "the sensor noise is not known yet"
_SCALE_SAMPLES = 8  # Enough for a probe in each direction to have shown a row's size.
_MISJUDGED = 4.0  # A variance that was off by this factor is worth relearning for.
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
        self._scales_in_use = self._first_scales = scales.rows
        self._awaiting_noise = False
        if self._resumed:
            noise.expect(start.state_noise)
        self._noise_in_use = self._bounded_for = noise.std
        self._checkpoints = Checkpoints()
        self._tracker = Tracker(self._first_settings())
        self._first_hyper = self._tracker.settings.hyper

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
        if self.learning:
            sample.index = self.samples
            self._review_assumptions(sample)
        was_mismatch = self._tracker.monitor.mismatch
        outcome = self._take(sample) if self.learning else self._tracker.watch(sample)
        self._bound_gains(sample)
        if outcome.surprising_row is not None and not was_mismatch and not self._caution():
            name = self._config.system.states[self._rows[outcome.surprising_row]]
            then = "relearning" if self.learning else "learning is off"
            text = f"errors in the rate of {name} outgrew the model's band; {then}"
            self._report(sample.time, "mismatch", text)
            self._refit_soon()
        if self.learning and self._config.model.fit:
            self._refit_if_due(sample.time)
        if self._caution():
            return None
        rows, prior = self._config.plant.learned, sample.prior
        return Prediction(sample.time, rows, prior + sample.y, prior + outcome.mean, outcome.std)

    def relearn(self, samples: Sequence[Sample]) -> None:
        """Replace all samples since the start, as when they were made with a wrong delay."""
        if not self.learning and not self._recent:
            return
        self.forget()
        self.samples = max(self.samples, len(samples))
        for index, sample in enumerate(samples, self.samples - len(samples) + 1):
            sample.index = index
        self._recent.extend(samples)
        if self._noise.known and self._noise.settling:
            self._revise_noise()
        self._measure_scales()
        self._scales_in_use = self._scales.rows
        self._tracker = Tracker(self._first_settings(), self._recent)
        if self._refitted:
            self._refitted = False
            self._refit_soon()

    def unlearn(self, since: float) -> None:
        """Drop what the samples from `since` on have taught."""
        history, dropped = self._history(), math.inf
        while self._recent and self._recent[-1].time >= since:
            dropped = self._recent.pop().index
        if dropped == math.inf:
            return
        if not self._recent:  # It may reach back to the samples that the data set kept.
            dropped = next(sample.index for sample in history if sample.time >= since)
        self._refitter.discard()
        first, self._tracker = self._checkpoints.before(since) or (
            0,
            Tracker(self._tracker.settings),
        )
        for sample in history:
            if first <= sample.index < dropped:
                self._tracker.learn(sample)

    def posterior(self, system: SystemConfig) -> Posterior:
        noise, start, tracker = self._noise, self._start, self._tracker
        std = noise.std if noise.known else np.maximum(noise.std, start.state_noise)
        if self.samples or not self._resumed:
            return tracker.posterior(system, std, start.samples + self.samples, self._caution())
        coverage = tracker.monitor.coverage
        return replace(
            start,
            state_noise=std.copy(),
            disturbance=tracker.with_suspicion(start.disturbance),
            coverage=start.coverage if math.isnan(coverage) else float(coverage),
            mismatch=tracker.monitor.mismatch,
        )

    def disinherit(self) -> None:
        """Leave out the saved model's data from the next `relearn` on: its controls were others."""
        self._resumed = False

    def forget(self) -> None:
        """Go back to the start: the samples so far were wrong."""
        self._recent.clear()
        self._checkpoints.clear()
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

    def _take(self, sample: Sample) -> Outcome:
        if sample.noise_gain > 0.0:  # A given derivative is never taken back.
            self._checkpoints.note(self._tracker, sample)
        self._recent.append(sample)
        self._refitter.note(sample)
        return self._tracker.learn(sample)

    def _bound_gains(self, sample: Sample) -> None:
        """Under feedback, a gain above the true one would pass for the cause of the sensors' noise.

        One as low as zero stays plausible: a slow actuator has it for a quick change of command.
        """
        noise = self._noise
        if sample.noise_gain > 0.0 and noise.std is not self._bounded_for and not noise.settling:
            self._bounded_for = noise.std
            prior = np.abs(self._start.prior_mean(sample.x)[self._rows, 1:])
            noise.largest_gains[:, self._rows] = (prior + self._tracker.largest_gains(sample.x)).T

    def _first_settings(self) -> TrackerSettings:
        start, model, scales = self._start, self._config.model, self._scales
        hyper, misfit, inherited = start.hyper, start.misfit, None
        if self._resumed:
            inherited = recover_observations(hyper.kernel, start.X, start.U, start.alpha, start.W)
            if model.A is None or is_diagonal(scales.given_A()):  # Version 1 fitted correlations.
                hyper = replace(hyper, A=np.diag(np.diag(hyper.A)))
        else:
            if scales.rows is not self._first_scales:
                hyper = default_hyperparameters(scales)
            if model.noise_std is None:
                constant, relative = _FIRST_BLIND_MISFIT if scales.guessed else _FIRST_MISFIT
                misfit = np.array([constant * scales.rows, np.full(len(hyper.A), relative)]) ** 2
        exact = not model.fit and model.noise_std is not None
        return TrackerSettings(
            hyper,
            misfit,
            model.budget,
            exact,
            inherited,
            system=start.system,
            controls=scales.controls,
        )

    def _history(self) -> list[Sample]:
        """The recent samples, and the older ones that the data set kept for being unlike them."""
        kept = {sample for sample in self._tracker.dataset.sources if sample is not None}
        return sorted(kept.union(self._recent), key=lambda sample: sample.index)

    def _review_assumptions(self, sample: Sample) -> None:
        """Relearn when the sensor noise becomes known or proves less, or the defaults too small."""
        noise, settings, relearn, revised = self._noise, self._tracker.settings, False, False
        if noise.known and noise.settling and noise.std is not self._noise_in_use:
            self._noise_in_use, revised = noise.std, self._revise_noise()
        if self._awaiting_noise and noise.known:
            self._awaiting_noise, relearn = False, True
            self._measure_scales()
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
        if relearn or revised:
            self._tracker = Tracker(settings, self._history())
            self._checkpoints.clear()

    def _measure_scales(self) -> None:
        self._scales.forget_sizes()
        for sample in self._history():
            self._scales.observe(sample)

    def _revise_noise(self) -> bool:
        """Give the samples so far the noise as it is now known, if they were far off from that."""
        samples = [sample for sample in self._recent if sample.noise_gain > 0.0]
        if not samples:
            return False
        variances = [self._noise.variances(sample, self._rows) for sample in samples]
        hyper = self._tracker.settings.hyper
        least = hyper.noise_std**2 * np.diag(hyper.A)
        now = np.maximum(np.sum(variances, axis=1), least)
        ratios = now / np.maximum([s.sensor_variance + s.timing_variance for s in samples], least)
        if not self._awaiting_noise and np.abs(np.log(ratios)).max() < math.log(_MISJUDGED):
            return False
        for sample, (sensor, timing) in zip(samples, variances, strict=True):
            sample.sensor_variance, sample.timing_variance = sensor, timing
        return True

    def _refit_soon(self) -> None:
        soon = max(self.samples + _REFIT_AFTER_MISMATCH, self._last_refit + _LEAST_REFIT_SPACING)
        self._next_refit = min(self._next_refit, soon)

    def _refit_if_due(self, t: float) -> None:
        if self.samples >= self._next_refit and not self._refitter.busy:
            self._last_refit, self._next_refit = self.samples, 2 * self.samples
            default = self._first_hyper if self._resumed else default_hyperparameters(self._scales)
            self._refitter.start(self._tracker, default, self._history())
        try:
            tracker = self._refitter.collect()
        except RuntimeError as error:
            self._report(t, "refit_failed", f"hyperparameters are unchanged: {error}")
            return
        if tracker is not None:
            tracker.monitor, self._tracker = self._tracker.monitor, tracker
            self._refitted = True
            self._report(t, "refit", f"hyperparameters refitted after {self.samples} samples")
