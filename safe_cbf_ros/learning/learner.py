"""Keeps the posterior up to date as a robot runs."""

import math
from collections import deque
from collections.abc import Callable
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from ..config import Config
from ..errors import InputError
from ..gp.posterior import Posterior, as_vector, lags_of
from ..streams.intake import Intake
from ..streams.noise import Step
from ..streams.sample import Event, Prediction, Sample
from ..streams.sampler import Sampler, is_measurement
from ..streams.scales import Scales
from .driver.gate import DriverGate
from .online_model import OnlineModel
from .response.gate import ResponseGate, lasting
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
        mispaired = ""
        if initial is not None:
            initial = initial.adapted_to(config)
            config = initial.as_identified(config)
            if config.system.control_rate and not initial.rate_limited:
                mispaired = "control_rate"
            elif lags_of(config.system) and not initial.lags:
                mispaired = "control_lag"
            mispaired = (
                mispaired if len(initial.X) and config.model.learn and not initial.driver else ""
            )
            if mispaired:  # It paired the motion with commands that the robot never followed.
                initial = replace(Posterior.prior(config), state_noise=initial.state_noise)
            if initial.delay and not config.system.delay:
                config = replace(config, system=replace(config.system, delay=initial.delay))
            initial = lasting(initial)
        self._config = config
        start = initial or Posterior.prior(config)
        self._prior = start.prior_mean
        scales = Scales(config, self._prior)
        self._made: list[Sample] = []
        self._sampler = sampler = Sampler(
            config, scales, self._made.append, self._record, self._on_step
        )
        self._intake = Intake(config, self._report, self._interrupt)
        self._model = model = OnlineModel(
            config, start, scales, sampler.noise, self._report_of_process, background
        )
        model.learning = config.model.learn
        self._gate: DriverGate | ResponseGate = (
            DriverGate(config, sampler, model, start, self._report)
            if config.drive
            else ResponseGate(sampler, model, scales, self.posterior, start, self._report)
        )
        self._recording = self._gate.recording if isinstance(self._gate, DriverGate) else None
        self._events: deque[Event] = deque(maxlen=1000)
        if start.delay != config.system.delay:
            start = replace(start, delay=config.system.delay)
        self._posterior: Posterior | None = start
        self._streaming = self._halted = False
        self._last_sample = -math.inf
        self.on_prediction: Callable[[Prediction], None] | None = None
        if mispaired:
            text = (
                f"the saved model was learned without system.{mispaired}, so learning starts anew"
            )
            self._report(math.nan, "other_rate", f"{text}; fit it again with that setting")

    def observe_state(self, t: float, x: ArrayLike) -> None:
        """Take a measured state. A bad one is counted and dropped."""
        if (state := self._checked(t, x, len(self._config.system.states), "state")) is None:
            return
        noise, self._streaming = self._sampler.noise.std, True
        state = self._intake.evened(float(t), state)
        if self._intake.admit(float(t), state) and not self._halted:
            if self._recording is not None:
                self._recording.observe_state(float(t), state)
            self._sampler.observe_state(float(t), state)
            self._learn_from_streams()
        if self._model.await_noise() or self._sampler.noise.std is not noise:
            self._posterior = None

    def observe_control(self, t: float, u: ArrayLike) -> None:
        """Take the command that is held from t on. A bad one is counted and dropped."""
        if (command := self._checked(t, u, len(self._config.system.controls), "control")) is None:
            return
        self._intake.check.observe_control(float(t), None if self._halted else command)
        if self._recording is not None:
            self._recording.observe_control(float(t), command)
        self._sampler.observe_control(float(t), command)
        self._learn_from_streams()

    def set_halted(self, t: float, halted: bool) -> None:
        """Say whether the robot is stopped by other means. Nothing is learned while it is."""
        if bool(halted) == self._halted:
            return
        self._halted = bool(halted)
        self._interrupt()
        if halted:
            self._intake.check.observe_control(float(t), None)
            self._gate.suspend()
            self._posterior = None
            self._report(t, "halt", "the robot is halted; the model is kept as it is")
        else:
            self._report(t, "resume", "the halt has ended")

    def set_learning(self, learn: bool) -> None:
        """Change `model.learn`."""
        self._model.learning = bool(learn)

    def add(self, x: ArrayLike, u: ArrayLike, xdot: ArrayLike) -> None:
        """Take a measured derivative. Bad input raises InputError and changes nothing."""
        system, rows = self._config.system, self._prior.learned
        state = _measurement(x, len(system.states), "x")
        command = _measurement(u, len(system.controls), "u")
        command = (
            self.posterior().control(state, command)
            if self._recording
            else self._prior.relative(state, command)
        )
        rate = _measurement(xdot, len(system.states), "xdot")[rows]
        prior = _measurement(self._prior.rate(state, command)[rows], len(rows), "the prior at x")
        count = self._model.samples
        self._learn(Sample(count, state, command, prior, rate - prior, np.zeros(len(rows))))

    def posterior(self) -> Posterior:
        """The model now: the same object until something changes."""
        if self._posterior is None:
            model = self._model.posterior(self._config.system)
            self._posterior = self._gate.complete(model, self._streaming)
        return self._posterior

    def status(self) -> LearnerStatus:
        status = LearnerStatus.of(self.posterior(), self._sampler.counts, self._sampler.window)
        return replace(
            status,
            learning=self._model.learning,
            halted=self._halted,
            contradiction=self._intake.check.contradiction,
            unresponsive=self._gate.unresponsive,
        )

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

    def _report_of_process(self, t: float, kind: str, text: str) -> None:
        """Rates are too rough a measure of a driver, which has its own alarm."""
        if kind != "mismatch" or self._recording is None:
            self._report(t, kind, text)

    def _interrupt(self) -> None:
        self._sampler.interrupt()
        if self._recording is not None:
            self._recording.interrupt()

    def _record(self, event: Event) -> None:
        self._events.append(event)
        if event.kind == "clock_offset":  # All samples so far paired the wrong commands.
            self._model.forget()
            self._gate.start_again()
            self._posterior = None
        elif event.kind == "contradiction":
            self._gate.suspend(self._intake.check.contradicted_since)
            self._posterior = None

    def _on_step(self, step: Step) -> None:
        self._gate.observe(step)

    def _learn_from_streams(self) -> None:
        if not self._made:
            return
        admitted, t = [self._gate.admit(sample) for sample in self._made], self._made[-1].time
        self._made.clear()
        if not self._model.learning:
            self._gate.exclude(self._last_sample, t)
        self._last_sample, self._posterior = t, None
        if not self._gate.revise_delay(t):
            for sample in filter(None, admitted):
                self._learn(sample)

    def _learn(self, sample: Sample) -> None:
        prediction, self._posterior = self._model.learn(sample), None
        if self.on_prediction is not None and prediction is not None:
            self.on_prediction(prediction)
