"""The `learner` node: states and applied commands in, the posterior out."""

import math
import time
from concurrent.futures import Future
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
from rcl_interfaces.msg import SetParametersResult
from rclpy.node import Node
from std_srvs.srv import Trigger

from ...adapters import CommandReader, StateReader, check_interface, command_type_of, stamp_of
from ...config import Config
from ...errors import InputError
from ...learning.driver.identify import warm_up_identification
from ...learning.learner import Learner
from ...learning.response.gate import lasting
from ..diagnostics import Diagnostics, wrong_types
from ..halt import subscribe_halt
from ..lockstep import Rendezvous
from ..logbook import Logbook
from ..parameters import declare_config, option
from ..shell import LONGEST_WAIT, Every, run_node
from ..timebase import Timebase
from ..topics import LOSSLESS, STATE_TOPICS, from_any_publisher, message_type, subscribe, to_stamp
from .model_publisher import ModelPublisher
from .model_store import ModelStore

ARM_PAUSE = 0.05  # Seconds between models. An arm's takes the filter half a decision to read.
QUEUE_DEPTH = 200  # every message is data, so a short stall should lose none
GOOD_NEWS = ("refit", "responsive", "consistent", "halt", "resume")


def warm_up_learner(config: Config) -> None:
    """Load the compiled code by filling a throwaway model, so that no real sample waits for it."""
    small = replace(config, model=replace(config.model, budget=8, fit=False, learn=True))
    learner, rng = Learner(small), np.random.default_rng(0)
    n, m = len(config.system.states), len(config.system.controls)
    for _ in range(24):
        with suppress(InputError):  # the prior need not have a value at these states
            learner.add(rng.uniform(0.1, 1.0, n), rng.uniform(0.1, 1.0, m), rng.normal(size=n))
    for step in range(4):
        learner.observe_control(step * config.system.period, np.zeros(m))
        learner.observe_state(step * config.system.period, np.full(n, 0.5))
    learner.posterior().to_wire()
    if config.drive is not None:
        warm_up_identification(config)


class LearnerNode(Node):
    """Publishes the model whenever it has changed, at most twice in a period."""

    def __init__(self) -> None:
        super().__init__("learner")
        self._config = config = declare_config(self, changeable=lambda name: name == "model.learn")
        check_interface(config)
        self._lockstep = option(self, "lockstep")
        self._store = ModelStore(config, option(self, "model_file"), option(self, "save_file"))
        self._save_due = Every(option(self, "save_period") or math.inf).due
        # In lockstep the plant waits, so a refit in line holds up nothing and repeats exactly.
        self._learner = Learner(config, self._store.initial, background=not self._lockstep)
        warm_up_learner(config)
        self._states = StateReader(config)
        self._commands = CommandReader(config, command_type_of(config))
        self._timebase = Timebase(self, config)
        self._command_timeout = config.operation.timeouts(config.system.period).command
        self._log, self._diagnostics = Logbook(self), Diagnostics(self)

        self._changed = True
        self._early_command: tuple[float, np.ndarray] | None = None
        self._heard_state, self._last_time = False, 0.0
        self._command_ends = math.inf
        self._publish_after = 0.0
        self._models = ModelPublisher(self, self._timebase, with_updates=not self._lockstep)
        self.create_service(Trigger, "~/save_model", self._on_save)
        self.add_on_set_parameters_callback(self._on_parameters)
        self._subscribe()
        self.get_logger().info(f"learning, from {self._store.source or 'the prior'}")

    def poll(self) -> float:
        self._timebase.now()  # so that it sees each tick of /clock
        if self._changed and not self._lockstep:
            if (rest := self._publish_after - time.monotonic()) > 0.0:
                return rest
            self._changed = False
            if (posterior := self._learner.posterior()) is not self._models.last:
                # A fast sensor must not have the filter read many models for each decision.
                pause = max(self._config.system.period / 2, ARM_PAUSE if self._config.arm else 0.0)
                self._publish_after = time.monotonic() + pause
                self._models.publish(posterior)
        self._models.poll()
        for event in self._learner.pop_events():
            if event.kind in GOOD_NEWS:
                self._log.info(event.kind, event.text)
            else:
                self._warn(event.kind, event.text)
        if self._save_due():
            self._save()
        if self._diagnostics.due():
            self._report()
        return LONGEST_WAIT

    def finish(self) -> None:
        self._save().result()
        if self._store.error:
            self._log.error(self._store.error, self._store.error)
        self._learner.close()

    def _subscribe(self) -> None:
        on_state, on_command = self._on_state, self._on_command
        qos = from_any_publisher(QUEUE_DEPTH)
        if self._lockstep:
            rendezvous = Rendezvous(2, self._on_lockstep)
            on_state, on_command, qos = rendezvous.input(0), rendezvous.input(1), LOSSLESS  # type: ignore[assignment]
            on_command(None, 0.0)  # no command comes before the first state
        kind = self._states.kind
        subscribe(self, message_type(kind), STATE_TOPICS[kind], on_state, qos)
        subscribe(self, message_type(self._commands.kind), "command", on_command, qos)
        subscribe_halt(self, self._on_halt)

    def _on_state(self, message: Any, waited: float) -> None:
        now = self._timebase.now()
        try:
            x = self._states.read(message, self._timebase.received(now, waited))
        except InputError as error:
            return self._warn("state", f"invalid state: {error}")
        if x is None:
            return
        stamp = stamp_of(message)
        t, age = self._timebase.state_time(stamp, now, waited)
        for text in self._timebase.pop_warnings():
            self._warn(text, text)
        if now - age >= self._command_ends:
            return
        if not self._heard_state and self._early_command is not None:
            sent, u = self._early_command
            self._learner.observe_control(self._timebase.states.control_time(sent), u)
        self._heard_state, self._last_time = True, t
        self._learner.observe_state(t, x)
        self._models.state_stamp = to_stamp(max(t, 0.0)) if stamp is None else message.header.stamp
        self._changed = True

    def _on_command(self, message: Any, waited: float) -> None:
        now = self._timebase.now()
        received = self._timebase.received(now, waited)
        try:
            u = self._commands.read(message, received)
        except InputError as error:
            return self._warn("command", f"invalid command: {error}")
        # A base's driver may drop a twist that is not renewed, as in shadow mode with a silent
        # controller. What acts then is unknown, and nothing can be learned until the next one.
        self._command_ends = math.inf
        if self._commands.kind != "array" and u.any():
            age = self._timebase.command_age(self._commands.stamp(message, now), now, waited)
            self._command_ends = max(now, received) - age + self._command_timeout
        if self._heard_state:
            self._learner.observe_control(self._timebase.states.control_time(received), u)
            self._changed = True  # A late command can complete a sample.
        else:  # Until a state has shown which clock it is on, a command's time means nothing.
            self._early_command = received, u

    def _on_lockstep(self, state: Any, previous_command: Any) -> None:
        if previous_command is not None:
            self._on_command(previous_command, 0.0)  # the time is still the previous state's
        self._timebase.fix(stamp_of(state) or 0.0)
        self._on_state(state, 0.0)
        self._models.publish(self._learner.posterior())

    def _on_halt(self, halted: bool) -> None:
        self._learner.set_halted(self._last_time, halted)
        self._changed = True

    def _on_parameters(self, parameters: list[Any]) -> SetParametersResult:
        """rclpy has refused the read-only ones, and a value of another type."""
        for parameter in parameters:
            if parameter.name != "model.learn" or parameter.value is None:
                reason = f"{parameter.name} cannot be changed or unset while running"
                return SetParametersResult(successful=False, reason=reason)
        for parameter in parameters:
            self._learner.set_learning(parameter.value)
            self.get_logger().info(f"model.learn is now {parameter.value}")
        return SetParametersResult(successful=True)

    def _save(self) -> "Future[None]":
        return self._store.save(lasting(self._learner.posterior()))

    def _on_save(self, _request: Any, response: Any) -> Any:
        if self._store.path is None:
            response.message = "there is nowhere to save to: start the learner with save_file"
            return response
        self._save().result()
        response.success = not self._store.error
        response.message = self._store.error or f"saved {self._store.path}"
        return response

    def _warn(self, subject: str, text: str) -> None:
        self._log.warning(subject, text)
        self._diagnostics.note(subject, text)

    def _report(self) -> None:
        errors, warnings = list(filter(None, [self._store.error])), []
        for name, kind, setting in (
            (STATE_TOPICS[self._states.kind], self._states.kind, "interface.state_type"),
            ("command", self._commands.kind, "interface.command_type"),
        ):
            topic = self.resolve_topic_name(name)
            publishers = self.get_publishers_info_by_topic(topic)
            errors += wrong_types(publishers, topic, kind, setting)
            if not publishers:
                warnings.append(f"nothing publishes {topic}")
        for error in errors:
            self._log.error(error, error)
        status = self._learner.status()
        if status.mismatch:
            warnings.append("prediction errors have outgrown the model")
        if caution := self._learner.posterior().caution:
            warnings.append(caution)
        warnings += filter(None, (status.unresponsive, status.contradiction))
        if status.halted:
            warnings.append("halted: nothing is learned")
        counts = ("samples", "points", "spikes", "gaps", "jumps", "invalid", "refits", "mismatches")
        values = {name: getattr(status, name) for name in counts} | {
            "calibration (share inside the 95% band)": float(status.coverage),
            "samples without response": status.stalled,
            "delay (s)": status.delay,
            "delay uncertainty (s)": status.delay_std,
            "derivative window (s)": float(status.window),
            "sensor noise": " ".join(f"{noise:.3g}" for noise in status.sensor_noise),
            "clock offset (s)": self._timebase.offset,
        }
        doing = "learning" if status.learning else "watching: model.learn is false"
        self._diagnostics.publish(errors, warnings, doing, values)


def main() -> int:
    return run_node("learner", LearnerNode)
