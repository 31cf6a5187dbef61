"""Keeps the posterior up to date as a robot runs."""

import math
from collections import deque
from collections.abc import Callable
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from ..config import Config
from ..errors import InputError
from ..gp.posterior import Posterior, as_vector
from ..streams.sample import Event, Prediction, Sample
from ..streams.sampler import Sampler, is_measurement
from ..streams.scales import Scales
from .online_model import OnlineModel
from .status import LearnerStatus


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
        start = initial or Posterior.prior(config)
        self._prior = start.prior_mean
        scales = Scales(config, self._prior)
        self._sampler = Sampler(config, scales, self._learn, self._record)
        noise = self._sampler.noise
        self._model = OnlineModel(config, start, scales, noise, self._report, background)
        self._events: deque[Event] = deque(maxlen=1000)
        self._posterior: Posterior | None = start
        self.on_prediction: Callable[[Prediction], None] | None = None

    def observe_state(self, t: float, x: ArrayLike) -> None:
        """Take a measured state. A bad one is counted and dropped."""
        if (state := self._checked(t, x, len(self._config.system.states), "state")) is None:
            return
        noise = self._sampler.noise.std
        self._sampler.observe_state(float(t), state)
        if self._model.await_noise() or self._sampler.noise.std is not noise:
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
        count = self._model.samples
        self._learn(Sample(count, state, command, prior, rate - prior, np.zeros(len(rows))))

    def posterior(self) -> Posterior:
        """The model now: the same object until something changes."""
        if self._posterior is None:
            self._posterior = self._model.posterior(self._config.system)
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
        self._model.close()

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
            self._model.forget()
            self._posterior = None

    def _learn(self, sample: Sample) -> None:
        prediction, self._posterior = self._model.learn(sample), None
        if self.on_prediction is not None and prediction is not None:
            self.on_prediction(prediction)
