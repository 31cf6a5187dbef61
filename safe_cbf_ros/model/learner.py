"""Keeps the posterior up to date as a robot runs."""

import math
from collections import deque
from collections.abc import Callable
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from ..config import Config
from ..errors import InputError
from .dataset import recover_observations
from .first_lessons import lower_sensor_noise, row_by_row
from .hyperparameters import Scales
from .posterior import UNKNOWN_SCALE, Posterior, as_vector
from .refit import Refitter, with_hyperparameters
from .sample import Event, Prediction, Sample
from .status import LearnerStatus
from .streams import Sampler, is_measurement
from .tracker import Recipe, Tracker

UNKNOWN_NOISE = "the sensor noise is not known yet"
_SCALE_SAMPLES = 8
_NOISE_REVIEWS = (64, 96, 128)  # Samples, as a cold start leaves the noise estimate's memory.
_FIRST_REFIT = 32
_REFIT_AFTER_MISMATCH = 64
_LEAST_REFIT_SPACING = 256
# Of a row's scale and of the prior's rate, if no noise is configured.
_FIRST_MISFIT, _FIRST_BLIND_MISFIT = (0.02, 0.1), (0.2, 0.0)


def _measurement(values: ArrayLike, size: int, name: str) -> np.ndarray:
    vector = as_vector(values, size, name)
    if not is_measurement(vector):
        raise InputError(f"{name} is too large to be a measurement")
    return vector


class Learner:
    """Learns from streams of states and controls, or from measured derivatives.

    It goes on from `initial`, a saved model, if one is given. With `background`, hyperparameters
    are refitted in another process; without, in line, and the results repeat exactly.
    """

    def __init__(
        self, config: Config, initial: Posterior | None = None, background: bool = False
    ) -> None:
        if initial is not None:
            initial.check_system(config)
            if initial.delay and not config.system.delay:
                config = replace(config, system=replace(config.system, delay=initial.delay))
        self._config = config
        self._start = initial or Posterior.prior(config)
        self._prior = self._start.prior_mean
        self._scales = Scales(config, self._prior)
        self._sampler = Sampler(config, self._scales, self._learn, self._record)
        self._refitter = Refitter(background)
        self._events: deque[Event] = deque(maxlen=1000)
        self._recent: deque[Sample] = deque(maxlen=3 * config.model.budget)
        self._samples = 0
        # A model from before the noise was known has no error bars to build on.
        self._resumed = len(self._start.X) > 0 and self._start.caution != UNKNOWN_NOISE
        self._next_refit = math.inf if self._resumed else _FIRST_REFIT
        self._last_refit = -_LEAST_REFIT_SPACING
        self._scales_in_use = self._scales.rows
        self._awaiting_noise = False
        self._tracker = Tracker(self._first_recipe())
        self._posterior: Posterior | None = self._start
        self.on_prediction: Callable[[Prediction], None] | None = None

    def observe_state(self, t: float, x: ArrayLike) -> None:
        """Take a measured state. A bad one is counted and dropped."""
        if (state := self._checked(t, x, len(self._config.system.states), "state")) is None:
            return
        noise = self._sampler.noise.std
        self._sampler.observe_state(float(t), state)
        if not self._sampler.noise.known and not self._resumed and not self._awaiting_noise:
            self._awaiting_noise, self._posterior = True, None
        if self._sampler.noise.std is not noise:
            self._posterior = None

    def observe_control(self, t: float, u: ArrayLike) -> None:
        """Take the command that is held from t on. A bad one is counted and dropped."""
        if (command := self._checked(t, u, len(self._config.system.controls), "control")) is None:
            return
        self._sampler.observe_control(float(t), command)

    def add(self, x: ArrayLike, u: ArrayLike, xdot: ArrayLike) -> None:
        """Take a measured derivative. Bad input raises InputError and changes nothing."""
        system, rows = self._config.system, self._prior.learned
        state = _measurement(x, len(system.states), "x")
        command = _measurement(u, len(system.controls), "u")
        rate = _measurement(xdot, len(system.states), "xdot")[rows]
        prior = _measurement(self._prior.rate(state, command)[rows], len(rows), "the prior at x")
        self._learn(Sample(self._samples, state, command, prior, rate - prior, np.zeros(len(rows))))

    def posterior(self) -> Posterior:
        """The model now: the same object until something changes."""
        if self._posterior is None:
            samples = self._start.samples + self._samples
            self._posterior = self._tracker.posterior(
                self._config.system, self._state_noise(), samples, self._caution()
            )
            if self._posterior.caution == UNKNOWN_NOISE:
                first = list(self._recent)[-self._config.model.budget :]
                if any(np.any(sample.timing_variance) for sample in first):
                    self._posterior = row_by_row(self._posterior, first, self._scales)
        return self._posterior

    def status(self) -> LearnerStatus:
        return LearnerStatus.of(self.posterior(), self._sampler.counts, self._sampler.window)

    def pop_events(self) -> list[Event]:
        """What happened since the last call, oldest first."""
        events = list(self._events)
        self._events.clear()
        return events

    def close(self) -> None:
        """End the refitting process, if there is one."""
        self._refitter.close()

    def _checked(self, t: float, values: ArrayLike, size: int, name: str) -> np.ndarray | None:
        try:
            as_vector(t, 1, f"the {name}'s time")
            return _measurement(values, size, f"the {name}")
        except InputError as error:
            self._report(math.nan, "invalid", str(error))
            return None

    def _report(self, t: float, kind: str, text: str) -> None:
        self._sampler.counts[kind] += 1
        self._record(Event(t, kind, text))

    def _record(self, event: Event) -> None:
        self._events.append(event)
        if event.kind == "clock_offset":  # All samples so far paired the wrong commands.
            self._recent.clear()
            self._refitter.discard()
            self._tracker, self._posterior = Tracker(self._first_recipe()), None

    def _state_noise(self) -> np.ndarray:
        noise = self._sampler.noise
        return noise.std if noise.known else np.maximum(noise.std, self._start.state_noise)

    def _caution(self) -> str:
        if self._awaiting_noise and not self._sampler.noise.known:
            return UNKNOWN_NOISE
        if self._scales.guessed and self._start.samples + self._samples < _SCALE_SAMPLES:
            return UNKNOWN_SCALE
        return ""

    def _first_recipe(self) -> Recipe:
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
        return Recipe(start.hyper, misfit, model.budget, exact, inherited)

    def _history(self) -> list[Sample]:
        """The recent samples, and the older ones that the data set kept for being unlike them."""
        kept = {sample for sample in self._tracker.dataset.sources if sample is not None}
        return sorted(kept.union(self._recent), key=lambda sample: sample.index)

    def _learn(self, sample: Sample) -> None:
        self._samples += 1
        self._posterior = None
        if not sample.y.size:
            return
        sample.index = self._samples
        self._review_assumptions(sample)
        was_mismatch = self._tracker.monitor.mismatch
        outcome = self._tracker.learn(sample)
        self._recent.append(sample)
        self._refitter.note(sample)
        if self.on_prediction is not None and not self._caution():
            rows, prior = self._prior.plant.learned, sample.prior
            self.on_prediction(
                Prediction(sample.time, rows, prior + sample.y, prior + outcome.mean, outcome.std)
            )
        if outcome.surprising_row is not None and not was_mismatch and not self._caution():
            name = self._config.system.states[self._prior.learned[outcome.surprising_row]]
            text = f"errors in the rate of {name} outgrew the model's band; relearning"
            self._report(sample.time, "mismatch", text)
            self._refit_soon()
        if self._config.model.fit:
            self._refit_if_due(sample.time)

    def _review_assumptions(self, sample: Sample) -> None:
        """Relearn when the sensor noise becomes known or proves less, or the defaults too small."""
        noise, recipe, relearn = self._sampler.noise, self._tracker.recipe, False
        if self._awaiting_noise and noise.known:
            self._awaiting_noise, relearn = False, True
            for early in self._history():
                early.sensor_variance = (early.noise_gain * noise.std[self._prior.learned]) ** 2
            self._scales.forget_sizes()
            for early in self._history():
                self._scales.observe(early)
        self._scales.observe(sample)
        ratio = self._scales.rows / self._scales_in_use
        if self._scales.adaptive and (relearn or ratio.max() > 2.0):
            self._scales_in_use = self._scales.rows
            if self._resumed or self._sampler.counts["refit"]:
                self._refit_soon()
            else:
                misfit = recipe.misfit * [ratio**2, np.ones_like(ratio)]
                recipe = with_hyperparameters(recipe, self._scales.hyperparameters(), misfit)
                relearn = True
        if sample.index in _NOISE_REVIEWS and noise.known and self._recent and not self._resumed:
            relearn |= lower_sensor_noise(self._history(), noise.std[self._prior.learned])
        if relearn:
            self._tracker = Tracker(recipe, self._history())

    def _refit_soon(self) -> None:
        soon = max(self._samples + _REFIT_AFTER_MISMATCH, self._last_refit + _LEAST_REFIT_SPACING)
        self._next_refit = min(self._next_refit, soon)

    def _refit_if_due(self, t: float) -> None:
        if self._samples >= self._next_refit and not self._refitter.busy:
            self._last_refit, self._next_refit = self._samples, 2 * self._samples
            default = self._start.hyper if self._resumed else self._scales.hyperparameters()
            self._refitter.start(self._tracker.recipe, default, self._history())
        try:
            tracker = self._refitter.collect()
        except RuntimeError as error:
            self._report(t, "refit_failed", f"hyperparameters are unchanged: {error}")
            return
        if tracker is not None:
            tracker.monitor, self._tracker = self._tracker.monitor, tracker
            self._report(t, "refit", f"hyperparameters refitted after {self._samples} samples")
