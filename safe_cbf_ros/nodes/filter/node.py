"""The `safety_filter` node: a lifecycle shell around the guard."""

import re
import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

from lifecycle_msgs.srv import ChangeState
from rcl_interfaces.msg import SetParametersResult
from rclpy.lifecycle import LifecycleNode, TransitionCallbackReturn
from std_srvs.srv import Trigger

from ...adapters import check_interface, stamp_of
from ...config import SECTIONS
from ...config.schema import build_section
from ...errors import ConfigError, ModelError
from ...gp.posterior import Posterior
from ...guard.guard import Guard
from ...msg import Posterior as PosteriorMessage
from ...safety.decision import Decision, Status
from ..halt import subscribe_halt
from ..lockstep import Rendezvous
from ..parameters import declare_config, option
from ..shell import LONGEST_WAIT, run_node
from ..timebase import Timebase
from ..topics import (
    LATCHED,
    LOSSLESS,
    STATE_TOPICS,
    from_any_publisher,
    message_type,
    subscribe,
    update_topic,
)
from ..waiting import PULSE
from .health import FilterHealth
from .inputs import FilterInputs
from .markers import Markers
from .model_feed import ModelFeed
from .outputs import FilterOutputs
from .stopwatch import Stopwatch
from .surroundings import SurroundingTopics

CHANGEABLE = re.compile(r"operation\.mode|safety\.probability|barriers\.[^.]+\.enabled")
JOINT_STATE_DEPTH = 10  # several publishers may each carry some joints


class SafetyFilterNode(LifecycleNode):
    """Decides on each nominal command. In a flood it stores them, and `poll` serves the newest."""

    def __init__(self) -> None:
        super().__init__("safety_filter")
        config = declare_config(self, changeable=lambda name: bool(CHANGEABLE.fullmatch(name)))
        check_interface(config)
        if not config.barriers:
            raise ConfigError("barriers: there is none, so there is nothing to filter for")
        self._lockstep, self._autostart = option(self, "lockstep"), option(self, "autostart")
        self._release_after = option(self, "release_after")
        model_file = option(self, "model_file")
        model = Posterior.load(model_file, config) if model_file else None
        self._guard = guard = Guard(config, posterior=model)
        self._stopwatch = Stopwatch(config)
        if not self._lockstep:  # There the plant waits, and a run must repeat exactly.
            guard.overdue = self._stopwatch.overdue
        self._timebase = Timebase(self, config)
        self._timebase.on_first_tick = self._on_first_tick
        self._health = FilterHealth(self, guard, self._timebase)
        self._inputs = FilterInputs(guard, self._timebase, self._health.warn)
        self._models = ModelFeed(guard)
        self._refuse_loops()
        for warning in config.warnings:
            self.get_logger().warning(warning)
        # Before the topics exist: whoever finds them may take the filter to be ready.
        guard.safety.warm_up()
        guard.set_posterior(guard.posterior)  # A saved model's lags take long to lay out.

        self._active = self._start_checked = self._commanded = False
        self._rested = self._decided = self._last_filtered = 0.0
        self._decided_on_wall = time.time()
        self._outputs = FilterOutputs(
            self, guard, self._inputs, self._models, self._lockstep, self._health.warn
        )
        self._markers = Markers(self, guard, self._inputs)
        self._sources = SurroundingTopics(self, guard, self._timebase, self._health, self._lockstep)
        self._subscribe()
        subscribe_halt(self, guard.set_halted)
        self.create_service(Trigger, "~/accept_state", self._on_accept_state)
        self.add_on_set_parameters_callback(self._on_parameters)
        self._survive_invalid_transitions()

    def on_activate(self, state: Any) -> Any:
        self._active, self._start_checked = True, False
        self._last_filtered = self._timebase.now()
        self.get_logger().info(f"active, in {self._guard.mode} mode")
        return TransitionCallbackReturn.SUCCESS

    def on_deactivate(self, state: Any) -> Any:
        self._stop("the filter was deactivated")
        return TransitionCallbackReturn.SUCCESS

    def on_shutdown(self, state: Any) -> Any:
        self._stop("the filter is shutting down")
        return TransitionCallbackReturn.SUCCESS

    def finish(self) -> None:
        self._stop("the filter is shutting down")
        self._outputs.flush()

    def poll(self) -> float:
        if self._autostart:
            self._autostart = False
            self.trigger_configure()
            self.trigger_activate()
        now, guard = self._timebase.now(), self._guard
        running = self._active and not self._lockstep
        if running and not self._timebase.behind:
            jumped_back = now < self._decided - guard.config.system.period
            if self._commanded or jumped_back or now >= guard.next_due:
                if (rest := self._rested - time.monotonic()) > 0.0:
                    return rest
                self._decide(now)
        self._contained("reporting", self._report)(now)
        if not running:
            return LONGEST_WAIT
        # A tick of simulated time wakes the loop by itself.
        ticking = self._timebase.simulated and not self._timebase.stalled
        return LONGEST_WAIT if ticking else guard.next_due - self._timebase.now()

    def _decide(self, now: float) -> None:
        self._commanded, self._decided = False, now
        if not self._start_checked and not self._guard.state.problem(now):
            self._contained("checking the start", self._check_start)()
        wall = PULSE.beat()
        held_up = self._timebase.duration(PULSE.held_up_since(self._decided_on_wall))
        self._decided_on_wall = wall
        if held_up >= self._guard.nominal.timeout:  # the driver may have stopped the robot since
            self._guard.skip_ramp()
        self._stopwatch.start()
        decision = self._guard.step(now)
        self._stopwatch.stop()
        self._publish(decision, now, command=not self._released(decision, now))
        if not self._lockstep:
            self._guard.latency = self._timebase.duration(self._stopwatch.usual)
        # Time for the executor to empty its queue, or a flood of commands would hold up the states.
        started, ended = self._stopwatch.started, time.monotonic()
        self._rested = ended + min(ended - started, self._guard.config.system.period) / 4

    def _check_start(self) -> None:
        self._start_checked, guard = True, self._guard
        for warning in guard.safety.start_warnings(guard.posterior, guard.state.value):
            self._health.warn(warning, warning)

    def _report(self, now: float) -> None:
        if self._health.due():
            parts = self._inputs, self._outputs, self._models
            self._health.report(now, self._active, *parts)
        self._markers.poll(now)

    def _publish(self, decision: Decision, now: float, command: bool = True) -> None:
        stamp = self._timebase.stamp(now)
        if command:
            self._outputs.send(decision, now, stamp)
        falls_back, decision = decision.status is Status.FALLBACK, self._outputs.qualify(decision)
        if falls_back:
            causes = self._health.likely_causes(self._inputs, now)
            decision = replace(decision, reason="; ".join([decision.reason, *causes]))
        self._outputs.report(decision, now, stamp)
        self._health.note(decision)

    def _released(self, decision: Decision, now: float) -> bool:
        """Whether the robot rests, and the fallback has stood in for long enough."""
        if not self._release_after:
            return False
        if decision.status is not Status.FALLBACK or not self._guard.nominal.problem(now):
            self._last_filtered = now
        self._last_filtered = min(self._last_filtered, now)
        ramp = self._guard.config.operation.fallback_ramp
        # The fallback itself must have gone out, even if this process was held up.
        sent = self._outputs.last_was(decision)
        due = sent and now - self._last_filtered > ramp + self._release_after
        if released := due and not self._guard.is_stopping(now):
            self._guard.release()
        return released

    def _stop(self, reason: str) -> None:
        if self._active:
            self._active, now = False, self._timebase.now()
            decision = self._guard.stop(now, reason)
            self._outputs.send(decision, now, self._timebase.stamp(now))
            self._outputs.report(self._outputs.qualify(decision), now, self._timebase.stamp(now))
            why = "in shadow mode" if self._guard.mode == "shadow" else "as no state was ever known"
            sent = f"nothing, {why}" if self._guard.withheld else "the fallback"
            self.get_logger().info(f"{reason}: sent {sent}")

    def _on_first_tick(self, now: float) -> None:
        self._guard.restart(now, "simulated time started")
        self._decided = self._last_filtered = now

    def _on_nominal(self, message: Any, waited: float) -> None:
        self._take_nominal(message, waited)
        now = self._timebase.now()
        # While the time is behind, so is the age of the state.
        if self._active and time.monotonic() >= self._rested and not self._timebase.behind:
            self._decide(now)

    def _take_nominal(self, message: Any, waited: float) -> None:
        age, timebase = self._inputs.on_nominal(message, waited), self._timebase
        self._commanded = True
        if self._active and self._guard.mode == "shadow":
            stamp = timebase.stamp(timebase.received(now := timebase.now(), waited))
            self._outputs.relay(message, now, stamp, age, timebase.duration(waited))

    def _on_posterior(self, message: PosteriorMessage, _waited: float, whole: bool = True) -> None:
        try:
            self._models.take(message, self._timebase.now(), whole)
        except ModelError as error:
            self._health.warn("posterior", f"keeping the last model: {error}")

    def _on_accept_state(self, _request: Any, response: Any) -> Any:
        ended = self._guard.accept_state()
        response.success = True
        response.message = f"accepted: {ended}" if ended else "the state was not in doubt"
        self.get_logger().info(response.message)
        return response

    def _on_lockstep(self, state: Any, nominal: Any, posterior: Any, *sensed: Any) -> None:
        self._timebase.fix(stamp_of(state) or 0.0)
        self._on_posterior(posterior, 0.0)
        self._inputs.on_state(state, 0.0)
        for (*_, take), message in zip(self._sources.in_lockstep, sensed, strict=True):
            take(message, 0.0)
        self._take_nominal(nominal, 0.0)
        if self._active:
            self._decide(self._timebase.now())

    def _subscribe(self) -> None:
        kind = self._inputs.states.kind
        state_depth = JOINT_STATE_DEPTH if kind == "joint_state" else 1
        nominal_type = message_type(self._inputs.commands.kind)
        inputs: list[tuple[Any, str, Callable[..., None], int | None]] = [
            (message_type(kind), STATE_TOPICS[kind], self._inputs.on_state, state_depth),
            (nominal_type, "nominal_command", self._on_nominal, 1),
            (PosteriorMessage, "posterior", self._on_posterior, None),
        ]
        if not self._lockstep:
            on_update = partial(self._on_posterior, whole=False)
            inputs.append((PosteriorMessage, update_topic(self), on_update, None))
        inputs += [(*source, 1) for source in self._sources.in_lockstep]
        rendezvous = Rendezvous(len(inputs), self._on_lockstep)
        for index, (type_, topic, callback, depth) in enumerate(inputs):
            if self._lockstep:
                subscribe(
                    self, type_, topic, rendezvous.input(index), LOSSLESS if depth else LATCHED
                )
            else:
                qos = from_any_publisher(depth) if depth else LATCHED
                subscribe(self, type_, topic, self._contained(f"reading {topic}", callback), qos)

    def _contained(self, activity: str, function: Callable[..., None]) -> Callable[..., None]:
        """Nothing may end the filter. An input that keeps failing goes stale: the fallback."""

        def contained(*arguments: Any) -> None:
            with self._health.edge.contained(activity):
                function(*arguments)

        return contained

    def _refuse_loops(self) -> None:
        output = self.resolve_topic_name("command")
        for name in ("nominal_command", STATE_TOPICS[self._inputs.states.kind]):
            if self.resolve_topic_name(name) == output:
                raise ConfigError(
                    f"the input {name} and the output command are the same topic, {output}: "
                    "nothing would be filtered. Remap the controller's output instead"
                )

    def _on_parameters(self, parameters: list[Any]) -> SetParametersResult:
        """Check every change before making any. Parameters not in CHANGEABLE are read-only."""
        changes = {}
        try:
            for parameter in parameters:
                if not CHANGEABLE.fullmatch(parameter.name) or parameter.value is None:
                    raise ConfigError(f"{parameter.name} cannot be changed or unset while running")
                prefix, _, key = parameter.name.rpartition(".")
                section = build_section(
                    SECTIONS[prefix.split(".")[0]], {key: parameter.value}, prefix
                )
                changes[parameter.name] = getattr(section, key)
            for name, value in changes.items():
                if name == "operation.mode":
                    self._guard.set_mode(value)
                elif name == "safety.probability":
                    self._guard.set_probability(value)
                else:
                    self._guard.set_enabled(name.split(".")[1], value)
                    self._markers.set_enabled(name.split(".")[1], value)
                self.get_logger().info(f"{name} is now {value}")
        except ConfigError as error:
            return SetParametersResult(successful=False, reason=str(error))
        return SetParametersResult(successful=True)

    def _survive_invalid_transitions(self) -> None:
        """rclpy raises, and so ends the process, on a transition that the state does not allow."""
        service = next(s for s in self.services if s.srv_type is ChangeState)
        change_state = service.callback

        def answer(request: Any, response: Any) -> Any:
            try:
                return change_state(request, response)
            except RuntimeError:
                response.success = False
                return response

        service.callback = answer


def main() -> int:
    return run_node("safety_filter", SafetyFilterNode)
