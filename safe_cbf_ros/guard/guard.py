"""Timeouts, holds, modes and the fallback, shared by simulation, replay and the filter node."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from ..config import Config
from ..config.operation import MODES
from ..config.schema import nearest, quote
from ..errors import ConfigError
from ..gp.posterior import Posterior
from ..safety.decision import Decision, Status
from ..safety.filter import SafetyFilter
from ..safety.propose.task import never
from ..safety.verify.situation import is_within
from .belief import Belief
from .failures import Failures
from .fallback import Fallback
from .inputs import TIME_TOLERANCE, Input
from .sensing import Sensing


class Guard(Sensing):
    """Says what goes out at each moment. Time is an argument; no clock is read.

    Store inputs with `on_state` and `on_nominal`, and call `step` for each nominal command and at
    the latest at `next_due`. Whatever `step` returns is finite and within the control limits.
    In shadow mode, send it only in answer to a nominal command. Never send it while `withheld`.
    """

    def __init__(
        self,
        config: Config,
        safety: SafetyFilter | None = None,
        posterior: Posterior | None = None,
    ) -> None:
        system, operation = config.system, config.operation
        self.config = config
        self.safety = SafetyFilter(config) if safety is None else safety
        self.posterior = Posterior.prior(config) if posterior is None else posterior
        self.mode = operation.mode
        self._period = system.period
        self._low, self._high = np.array(system.control_min), np.array(system.control_max)
        state_timeout, command_timeout = operation.timeouts(system.period)
        self.state = Input("state", len(system.states), state_timeout)
        self.nominal = Input("nominal command", len(system.controls), command_timeout)
        self._fallback = Fallback(config)
        self._silent_nominal = Fallback(config)
        self._aimless = False  # The fallback depends on the state, and none has ever been known.
        self.belief = Belief(config)
        self.halted = False
        # For a caller with a clock: the seconds from a step until its command is sent, and whether
        # the step has used up its time.
        self.latency = 0.0
        self.overdue: Callable[[], bool] = never

        self.last: Decision | None = None
        self.advice: Decision | None = None  # what enforcing gave, or in shadow mode would have
        self.next_due = -math.inf
        self.solves = 0
        self.edge = Failures()
        self.safety.on_failure = self.edge.note
        self._released = False
        self.withheld = False  # in shadow mode: the last decision is not the controller's command
        self.overruns = 0  # certified commands that stayed out half a period beyond their hold
        self.time_jumps = 0
        self.time_uncertified = 0.0  # in all: uncertified, in fallback, or beyond a hold
        self.uncertified_since: float | None = None

        self._now = -math.inf
        self._stepped = -math.inf
        self._expiry = -math.inf
        self._held: Decision | None = None

    @property
    def failures(self) -> int:
        """How many exceptions and unusable answers have come from the filter."""
        return self.edge.count

    def set_posterior(self, posterior: Posterior) -> None:
        """Use a newer model. One that casts doubt on the old model ends the current hold."""
        doubts = bool(posterior.caution), posterior.mismatch
        if any(doubts) and doubts != (bool(self.posterior.caution), self.posterior.mismatch):
            self.invalidate()
        self.posterior = posterior
        with self.edge.contained("preparing the model"):
            self.safety.prepare(self.belief.with_noise(posterior))

    def set_mode(self, mode: str) -> None:
        """Switch between `enforce` and `shadow`."""
        if mode not in MODES:
            raise ConfigError(
                f"operation.mode: unknown value {quote(mode)} ({nearest(str(mode), MODES)})"
            )
        self.mode = mode
        self.safety.forget_place()
        self.invalidate()

    def set_probability(self, probability: float) -> None:
        """Change the probability, from the next step on."""
        self.safety.set_probability(probability)
        self.invalidate()

    def set_enabled(self, barrier: str, enabled: bool) -> None:
        """Switch one barrier on or off, from the next step on."""
        self.safety.set_enabled(barrier, enabled)
        self.invalidate()

    def set_halted(self, halted: bool) -> None:
        """While the robot is halted, nothing is certified and the fallback goes out."""
        if halted != self.halted:
            self.halted = bool(halted)
            self.invalidate()

    def accept_state(self) -> str:
        """Trust the states again after a jump or a contradiction. Returns what that ends."""
        problem = self.belief.problem(lambda barrier: True)
        self.belief.check.accept()
        self.safety.forget_place()
        self.invalidate()
        return problem

    def invalidate(self) -> None:
        """End the current hold: a step is due now, and it decides afresh."""
        self._held = None
        self.next_due = min(self.next_due, self._now)

    def on_state(
        self, t: float, x: ArrayLike, age: float = 0.0, stamp: float | None = None
    ) -> None:
        """Store a state that arrived at `t` and was `age` seconds old then, if it is possible.

        `stamp` is when it was true on its sender's clock, if that may run at another rate.
        """
        self._advance(t)
        time = t - max(age, 0.0)
        if (state := self.state.read(time, x)) is not None:
            with self.edge.contained("the check on the states"):
                jumps = self.belief.check.jumps
                if (state := self.belief.admit(time, state, stamp)) is not None:
                    self.state.keep(time, state)
                    self._locate(time, state, jumps)
            if self.distrust() or self.belief.doubts(t):
                self.invalidate()
        self._note_input(self.state)

    def on_nominal(self, t: float, u: ArrayLike, age: float = 0.0) -> None:
        """Store a nominal command that arrived at `t` and was `age` seconds old then."""
        self._advance(t)
        if age >= self.nominal.timeout:
            self.nominal.expire()
        else:
            self.nominal.accept(t - max(age, 0.0), u)
        self._note_input(self.nominal)

    def note_applied(self, t: float, u: np.ndarray) -> None:
        """Say that the robot got `u` at `t`, and not what `step` returned."""
        self.safety.note_sent(t, u)
        self.belief.note_command(t, u)

    def reject_state(self, t: float, reason: str) -> None:
        """Note a state message that could not be read."""
        self._advance(t)
        self.state.reject(reason)
        self.invalidate()

    def reject_nominal(self, t: float, reason: str) -> None:
        """Note a nominal command that could not be read."""
        self._advance(t)
        self.nominal.reject(reason)
        self.invalidate()

    def restart(self, t: float, reason: str) -> None:
        """Go on from `t` on a new clock. Nothing from before counts as fresh."""
        self.belief.restart()
        self.safety.surroundings.restart()
        self.safety.forget_place()
        self.state.forget(reason)
        self.nominal.forget(reason)
        self._held = self.last = self.uncertified_since = None
        self._fallback.reset()
        self._now = self.next_due = t

    def skip_ramp(self) -> None:
        """Note that the last command is too old for a fallback to ramp down from it."""
        self._fallback.skip_ramp()
        self._silent_nominal.skip_ramp()

    def is_stopping(self, t: float) -> bool:
        """Whether the robot still moves, and the backup may yet be needed to stop it."""
        if self._released or self.halted or self.distrust() or self.state.problem(t):
            return False
        return self._stops_by_backup and self.safety.is_moving(self._model, self.state.value)

    def release(self) -> None:
        """Say that others may drive the robot until the next nominal command: no backup acts."""
        self._released = True
        self.safety.forget_place()

    def distrust(self) -> str:
        """Why the states allow no certificate however fresh they are, or an empty string."""
        return self.belief.problem(self.safety.is_enabled)

    def state_age(self, t: float) -> float:
        """Seconds since the last good state was true; infinite if there is none."""
        return max(t - self.state.time, 0.0)

    def nominal_age(self, t: float) -> float:
        """Seconds since the last good nominal command; infinite if there is none."""
        return max(t - self.nominal.time, 0.0)

    def step(self, t: float) -> Decision:
        """Return what goes out at `t`."""
        t = self._advance(t)
        overran = self._account(t)
        solves = self.solves
        self.advice = self._enforced(t)
        decision = self._shadowed(t, self.advice) if self.mode == "shadow" else self.advice
        unsendable = self.mode == "shadow" or self._aimless
        self.withheld = unsendable and decision.status is Status.FALLBACK
        noted = self.solves > solves and decision.certified and self.mode == "enforce"
        if not (noted or self.withheld):
            self.safety.note_sent(t + self.latency, decision.u)
        if overran:
            late = "the previous command outlived its hold"
            decision = replace(decision, reason="; ".join(filter(None, (decision.reason, late))))
        return self._sent(t, decision)

    def stop(self, t: float, reason: str) -> Decision:
        """Return the last command before the filter stops: the fallback, with no ramp."""
        t = self._advance(t)
        self._account(t)
        self._held = None
        self._fallback.reset()
        self.nominal.forget("the filter stopped")
        self._aim_fallback(t, final=True)
        u = self._fallback.target.copy()
        self.withheld = self.mode == "shadow" or self._aimless
        if not self.withheld:
            self.safety.note_sent(t + self.latency, u)
        self.advice = Decision(u, Status.FALLBACK, 0.0, self._period, reason, {})
        return self._sent(t, self.advice)

    @property
    def _model(self) -> Posterior:
        return self.belief.with_noise(self.posterior)

    @property
    def _stops_by_backup(self) -> bool:
        return self.config.operation.on_controller_silence != "fallback" and self.mode == "enforce"

    def _enforced(self, t: float) -> Decision:
        halt = "halted: the halt input is true" if self.halted else ""
        if problem := halt or self.distrust() or self.state.problem(t):
            self.safety.forget_place()
            return self._fall_back(t, problem)
        silence = self.nominal.problem(t)
        if not silence:
            self._silent_nominal.reset()
            self._released = False
            return self._filtered(t, self.nominal.value)
        if self._released or not self._stops_by_backup:
            return self._fall_back(t, silence)
        if self.config.operation.on_controller_silence == "backup":
            return self._stopped(t, silence)
        self._aim_fallback(t)
        last = self.nominal.value if math.isfinite(self.nominal.time) else self._fallback.target
        decision = self._filtered(t, self._silent_nominal.command(t, last))
        status = Status.MODIFIED if decision.certified else decision.status
        reason = "; ".join(filter(None, (f"{silence}; filtering the fallback", decision.reason)))
        return replace(decision, status=status, reason=reason)

    def _filtered(self, t: float, nominal: np.ndarray) -> Decision:
        if self.last is not None and self.belief.doubts(t):
            return self._await_next_state(t, self.last)
        held, left = self._held, self._expiry - t
        # The loop cannot come back sooner than one period, so a shorter rest of a hold is no use.
        lasts = held is not None and left >= self._period - TIME_TOLERANCE
        if held is not None and lasts and np.array_equal(self._as_asked(t, held.u), held.u):
            unchanged = np.array_equal(held.u, nominal)
            return Decision(
                held.u.copy(),
                Status.PASS if unchanged else Status.MODIFIED,
                held.probability,
                left,
                "" if unchanged else "held until the trigger time",
                self._barrier_values(t),
            )
        self._held = None
        decision = self._solve(t, nominal)
        if decision.status is Status.FALLBACK:
            return self._fall_back(t, decision.reason)
        operation = self.config.operation
        if not (decision.certified or decision.backup) and operation.on_uncertified == "fallback":
            return self._fall_back(t, f"uncertified: {decision.reason}")
        if decision.certified and operation.trigger == "self_triggered" and self.mode == "enforce":
            self._held = replace(decision, u=decision.u.copy())
        return decision

    def _await_next_state(self, t: float, last: Decision) -> Decision:
        """A spike would be answered at full effort, and a real push must not be certified away."""
        reason = "the state jumped implausibly"
        if self.config.operation.on_uncertified == "fallback":
            return self._fall_back(t, f"uncertified: {reason}")
        reason += ": the last command stays until the next state"
        values = self._barrier_values(t)
        return Decision(
            self._as_asked(t, last.u.copy()), Status.UNCERTIFIED, 0.0, self._period, reason, values
        )

    def _solve(self, t: float, nominal: np.ndarray) -> Decision:
        self.solves += 1
        with self.edge.contained("the filter"):
            decision = self.safety.decide(
                self._model,
                self.state.value,
                nominal,
                t=t + self.latency,
                age=self.state_age(t) + self.latency,
                overdue=self.overdue,
            )
            if self._is_usable(decision):
                return decision
        return self._stopped(t, self.edge.last)

    def _stopped(self, t: float, reason: str) -> Decision:
        """With a state that is believed, and no command: the backup, or the fallback if it does."""
        fallback = self._fall_back(t, reason)
        if self.last is not None and self.last.backup and self.belief.doubts(t):
            return replace(self._await_next_state(t, self.last), backup=True)
        with self.edge.contained("the stop"):
            timing = t + self.latency, self.state_age(t) + self.latency
            decision = self.safety.stop(self._model, self.state.value, *timing, reason, fallback.u)
            if decision.backup and self._is_usable(decision):
                return replace(decision, barriers=fallback.barriers)
        return fallback

    def _is_usable(self, decision: Decision) -> bool:
        within = is_within(decision.u, (self._low, self._high))
        if not (usable := within and 0 < decision.hold < math.inf):
            self.edge.note("the filter", "the filter gave an unusable command")
        return usable

    def _fall_back(self, t: float, reason: str) -> Decision:
        self._held = None
        self._aim_fallback(t)
        u = self._fallback.command(t, self._fallback.target if self.last is None else self.last.u)
        values = self._barrier_values(t)
        return Decision(self._as_asked(t, u), Status.FALLBACK, 0.0, self._period, reason, values)

    def _as_asked(self, t: float, u: np.ndarray) -> np.ndarray:
        """No hold and no ramp outlasts the controller's own stop."""
        return u if self.nominal.problem(t) else self.safety.no_more_than(u, self.nominal.value)

    def _aim_fallback(self, t: float, final: bool = False) -> None:
        state, u = None if self.distrust() or self.state.problem(t) else self.state.value, None
        with self.edge.contained("the fallback"):
            u = self.safety.blind_fallback(t, self.posterior, state, final)
        self._aimless = u is None
        if u is not None:
            self._fallback.target = self._silent_nominal.target = u

    def _shadowed(self, t: float, advice: Decision) -> Decision:
        """Pass the nominal command on, and claim for it only what was shown for it."""
        if silence := self.nominal.problem(t):
            return replace(advice, reason=silence)
        u = np.clip(self.nominal.value, self._low, self._high)
        if advice.certified and np.array_equal(u, advice.u):
            return advice
        reason = ": ".join(filter(None, (f"shadow mode, would be {advice.status}", advice.reason)))
        return Decision(u, Status.UNCERTIFIED, 0.0, self._period, reason, advice.barriers)

    def _sent(self, t: float, decision: Decision) -> Decision:
        if decision.status is not Status.FALLBACK:
            self._fallback.reset()
        if decision.certified:
            self.uncertified_since = None
        elif self.uncertified_since is None:
            self.uncertified_since = t
        # With the controller silent, a mux may have given the robot to another.
        followed = not (self.halted or self.nominal.problem(t))
        self.belief.note_command(t, decision.u if followed else None)
        self.last, self._stepped, self._expiry = decision, t, t + decision.hold
        self.next_due = min(self._expiry, self.state.stale_at(t), self.nominal.stale_at(t))
        return decision

    def _account(self, t: float) -> bool:
        """Count the time since the last step that no certificate covered. True on an overrun."""
        if self.last is None:
            return False
        uncovered = max(t - (self._expiry if self.last.certified else self._stepped), 0.0)
        self.time_uncertified += uncovered
        overran = self.last.certified and uncovered > self._period / 2
        self.overruns += overran
        return overran

    def _advance(self, t: float) -> float:
        """Take `t` as now. After a jump back, nothing from before counts as fresh."""
        if not math.isfinite(t):
            self.state.forget("the clock failed")
            self.nominal.forget("the clock failed")
            return max(self._now, 0.0)
        if t < self._now - self._period:
            self.time_jumps += 1
            self.restart(t, "time jumped back")
        elif t < self._stepped - TIME_TOLERANCE:
            self._held = None  # or the small step back would lengthen the hold
        self._now = max(self._now, t)
        return t

    def _note_input(self, source: Input) -> None:
        """A hold rests on both inputs, so a bad one ends it, and an old one may shorten it."""
        if source.problem(self._now):
            self.invalidate()
        elif self.last is not None:
            stale = min(self.state.stale_at(self._now), self.nominal.stale_at(self._now))
            overdue = self.next_due <= self._now
            self.next_due = self.next_due if overdue else min(self._expiry, stale)

    def _barrier_values(self, t: float) -> dict[str, float]:
        if not self.state.problem(t):
            with self.edge.contained("evaluating the barriers"):
                return self.safety.barrier_values(self.state.value)
        return {}
