"""The safety filter: one call from a nominal command to a decision."""

import logging
import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from ..config import Config
from ..config.method import SafetyConfig
from ..config.schema import build_section, nearest, quote
from ..errors import ConfigError, InputError
from ..gp.posterior import Posterior, as_vector, lags_of
from ..gp.regression import affine, quadratic
from ..plant.actuator import Actuator
from ..plant.sent import SentCommands
from ..plant.symbolic.prior_mean import describe_system, frame_of
from ..world.surroundings import Surroundings
from .decider import Decider, Situate
from .decision import Decision, Status
from .factory import Parts
from .governor.governor import Governor, between
from .governor.joints import JointGovernor
from .governor.speeds import SpeedGovernor
from .propose.task import never
from .simplex import Simplex
from .verify.condition.conditions import StartCheck
from .verify.condition.moments import COVARIANCE, MEAN, Problem
from .verify.condition.program import with_draws
from .verify.condition.tube import initial_path_point
from .verify.own_stop.driver_observer import DriverObserver
from .verify.own_stop.servo_observer import ServoObserver
from .verify.situation import Situation, clipped
from .warm_up import warm_up, warm_up_governor

_MOMENT_SAMPLES = 100_000  # For moments(), which is in no hurry.
_OLDEST_STATE = 10.0  # Seconds.

_log = logging.getLogger(__name__)


def _decider_of(
    parts: Parts, sent: SentCommands, on_failure: Callable[[str, str], None]
) -> Decider:
    if parts.drive is not None:
        return SpeedGovernor(parts, DriverObserver(parts.config, sent), on_failure)
    if parts.config.served:
        return JointGovernor(parts, ServoObserver(parts.config), on_failure)
    return Simplex(parts, on_failure)


class SafetyFilter:
    """Changes a command as little as the barriers require. One thread at a time may use it.

    `on_failure(activity, text)` hears of each exception that a decision has outlived.
    """

    def __init__(self, config: Config) -> None:
        self._config = self._as_configured = config
        self.surroundings = Surroundings(config)
        self.on_failure: Callable[[str, str], None] = lambda activity, text: _log.warning(text)
        self._parts = Parts(config, self.surroundings)
        self.path_barriers, self._ramps = self._parts.outside, self._parts.own_paths is None
        self._sent = SentCommands(Actuator.of(config.system, self._ramps), self._parts.fallback)
        self._decider = _decider_of(self._parts, self._sent, lambda *what: self.on_failure(*what))
        self._observer = self._decider.observer if isinstance(self._decider, Governor) else None
        self._lags = lags_of(config.system)  # Of the last model.
        self._start_check = StartCheck(config.relative)
        self._start_checked = self._has_state = False
        self._enabled = {name: barrier.enabled for name, barrier in config.barriers.items()}
        self._description, self._checked_system = describe_system(config.system), ""
        self._adapted: tuple[Posterior, Posterior] | None = None
        self._arrange(config.safety.probability)

    def decide(
        self,
        posterior: Posterior,
        x: ArrayLike,
        u_nominal: ArrayLike,
        t: float | None = None,
        age: float = 0.0,
        overdue: Callable[[], bool] = never,
    ) -> Decision:
        """Return a finite command within the limits, whatever the numbers passed in.

        `t` is now and `age` the seconds since x was true. The commands that this filter sent during
        `age` and the delay act first. Without `t`, calls are taken to be one period apart.
        Once `overdue()` is true, the search ends with the backup's command.
        """
        now = t if t is not None and math.isfinite(t) else self._sent.next_time()
        try:
            state, nominal = self._state(x, age), self._command(u_nominal, "the nominal command")
            self.prepare(model := self._checked(posterior))
            fallback = partial(self._fallback, now, model, state)
            unheld = not self._has_state and self._observer is None
            if unheld and self._parts.idle is not self._parts.fallback:
                self._sent.start_with(fallback())
            situate, self._has_state = self._situate(now, state, age), True
            timed = None if t is None else now
            decision = self._decider.decide(situate, model, nominal, fallback, timed, overdue)
            decision = self._with_remarks(decision, model, state)
        except InputError as error:
            return self._stop(posterior, x, now, age, str(error), None, u_nominal)
        except Exception as error:  # The stop in hand does not depend on what failed.
            text = f"the filter failed: {type(error).__name__}: {error}"
            self.on_failure("the filter", text)
            return self._stop(posterior, x, now, age, text, None, u_nominal)
        return self._noted(now, state, decision)

    def stop(
        self,
        posterior: Posterior,
        x: ArrayLike,
        t: float | None = None,
        age: float = 0.0,
        reason: str = "there is no nominal command",
        fallback: ArrayLike | None = None,
    ) -> Decision:
        """As `decide`, with no command to filter: the backup's, or else the fallback.

        The fallback goes out where it stops the plant as safely, and once it holds it at rest.
        """
        now = t if t is not None and math.isfinite(t) else self._sent.next_time()
        return self._stop(posterior, x, now, age, reason, fallback, ())

    def is_moving(self, posterior: Posterior, x: ArrayLike) -> bool:
        """Whether the plant moves, and a stop other than the fallback is in hand to end that."""
        return self._decider.is_stopping(self._checked(posterior), self._state(x, 0.0))

    def no_more_than(self, u: np.ndarray, nominal: np.ndarray) -> np.ndarray:
        """An earlier command, cut to what is asked now if the robot's own driver stops it."""
        speeds = self._observer is not None and self._config.system.command_interface != "position"
        return between(u, 0.0 * u, nominal) if speeds else u

    def forget_place(self) -> None:
        """Say that the robot may have been moved, so that the backup does not lead it back."""
        self._decider.forget_place()

    def blind_fallback(
        self, t: float, posterior: Posterior, x: np.ndarray | None, final: bool = False
    ) -> np.ndarray | None:
        """None if it needs a state, and none was ever known. A `final` one stays in force."""
        hold, observer = self._parts.hold, self._observer
        own = self._config.operation.fallback is None
        if own and isinstance(observer, ServoObserver) and observer.servos.positions:
            return observer.holding(x)
        return self._parts.fallback if hold is None else hold.command(t, posterior, x, final)

    def note_sent(self, t: float, u: ArrayLike) -> None:
        """Say that u went out at t, where that is not what `decide` answered."""
        self._note(t, self._command(u, "the command"))

    def moments(
        self, posterior: Posterior, x: ArrayLike, u: ArrayLike
    ) -> dict[str, tuple[float, float]]:
        """Mean and variance of each barrier's condition, sensor noise included."""
        state = as_vector(x, len(self._config.system.states), "x")
        command = self._command(u, "u")
        posterior = self._checked(posterior)
        command = posterior.control(state, command)
        conditions = self._parts.conditions
        conditions.centre_on(state)
        sampled = with_draws(conditions.sampled, _MOMENT_SAMPLES, self._config.safety.seed)
        problem = Problem(posterior.regression, conditions.program, sampled)
        point, slopes, _ = initial_path_point(problem, state, np.zeros((0, 1 + len(command))), 1.0)
        noise = ((slopes.q @ np.r_[1.0, command]).T * posterior.state_noise) ** 2
        return {
            name: (affine(q[MEAN], command), quadratic(q[COVARIANCE:], command) + float(sum(row)))
            for name, q, row in zip(conditions.names, point.q, noise, strict=True)
        }

    def barrier_values(self, x: ArrayLike) -> dict[str, float]:
        """Each barrier's h at x."""
        state = as_vector(x, len(self._config.system.states), "x")
        return self._parts.values(state)

    def start_warnings(self, posterior: Posterior, x: ArrayLike) -> list[str]:
        """Why keeping the conditions from x on would not keep the state safe."""
        self._start_checked = True
        state = as_vector(x, len(self._config.system.states), "x")
        posterior = self._checked(posterior)
        values = self.barrier_values(state)
        outside = [name for name in self._parts.active if values[name] < 0.0]
        # The stopping check asks at every decision whether it is too late to brake.
        fast = [] if self._parts.checks.stop else self._start_check.too_fast(posterior, state)
        return [f"the starting state is outside the safe set of {name}" for name in outside] + [
            f"the starting state approaches {name} faster than its poles allow: it may cross"
            for name in fast
            if name in self._parts.active and name not in outside
        ]

    def set_probability(self, probability: float) -> None:
        if probability is None:  # A section would read it as the default.
            raise ConfigError("safety.probability: expected a number, found none")
        section = build_section(SafetyConfig, {"probability": probability}, "safety")
        self._arrange(section.probability)

    def set_enabled(self, barrier: str, enabled: bool) -> None:
        if barrier not in self._enabled:
            raise ConfigError(f"no barrier {quote(barrier)} ({nearest(barrier, self._enabled)})")
        self._enabled[barrier] = bool(enabled)
        self.surroundings.set_enabled(barrier, bool(enabled))
        self._start_checked &= not enabled
        self._arrange(self._probability)

    def is_enabled(self, barrier: str) -> bool:
        return self._enabled[barrier]

    def warm_up(self) -> None:
        """Compile the hot path, or load it from the cache, so that no decision waits for that."""
        posterior, x = Posterior.prior(self._config), np.full(len(self._config.system.states), 0.1)
        Posterior.from_wire(*posterior.to_wire(), self._config).predict(x, self._parts.fallback)
        self._start_check.too_fast(posterior, x)
        self.surroundings.warm_up()
        self.prepare(posterior)
        with suppress(InputError):  # The model need not have a value there.
            if self._observer is None:
                warm_up(self._parts, self._situate(0.0, x, 0.0)(posterior))
            else:
                warm_up_governor(self._parts, posterior, x)

    def prepare(self, posterior: Posterior) -> None:
        """Do ahead of time what the first decision under this posterior would have to."""
        posterior = self._checked(posterior)
        if posterior.lags != self._lags:  # A model's samples fit its own lags alone.
            self._lags, before = posterior.lags, lags_of(self._config.system)
            self._config = posterior.as_identified(self._as_configured)
            if lags_of(self._config.system) != before:
                self._sent.use(Actuator.of(self._config.system, self._ramps))
                self._arrange(self._probability)
        if self._observer is not None:
            return
        self._parts.checks.conditions.use(posterior.regression)
        if self._parts.checks.stop is not None:
            self._parts.models(posterior)

    def _arrange(self, probability: float) -> None:
        self._probability = probability
        self._parts.arrange(self._config, self._enabled, probability)
        if self._parts.checks.stop is None:
            self._decider.forget_stop()

    def _state(self, x: ArrayLike, age: float) -> np.ndarray:
        state = as_vector(x, len(self._config.system.states), "the state")
        if not age <= _OLDEST_STATE:
            raise InputError("the state is stale")
        return state

    def _command(self, u: ArrayLike, name: str) -> np.ndarray:
        return as_vector(u, len(self._parts.fallback), name)

    def _situate(self, t: float, x: np.ndarray, age: float) -> Situate:
        made: dict[int, Situation] = {}
        sent, age = self._sent, max(age, 0.0)

        def under(posterior: Posterior) -> Situation:
            if id(posterior) not in made and self._observer is not None:
                made[id(posterior)] = self._observer.situation(posterior, t, x, age)
            elif id(posterior) not in made:
                in_flight = sent.pieces(t, age + self._delay(posterior), posterior.delay_std)
                acting = sent.acting_at(t) if sent.ramps else None
                frame = frame_of(posterior.system, self._description)
                facts = posterior, x, in_flight, sent.actuator, t - age, acting, frame
                made[id(posterior)] = Situation(*facts)
            return made[id(posterior)]

        return under

    def _stop(
        self,
        posterior: Posterior,
        x: ArrayLike,
        t: float,
        age: float,
        reason: str,
        fallback: ArrayLike | None,
        nominal: ArrayLike,
    ) -> Decision:
        state, decision = None, None
        with suppress(InputError):
            state = self._state(x, age)
        u = self._fallback(t, posterior, state, nominal)
        if fallback is not None:
            u = clipped(self._command(fallback, "the fallback"), self._sent.actuator[1:3])
        if state is None:
            self.forget_place()
        else:
            model = None
            with suppress(InputError):
                model = self._checked(posterior)
            with suppress(InputError):  # Not even the backup's model has a value here.
                decision = self._decider.stop(self._situate(t, state, age), model, u, reason)
        if decision is None:
            decision = Decision(u, Status.FALLBACK, 0.0, self._config.system.period, reason)
        return self._noted(t, state, decision)

    def _fallback(
        self, t: float, posterior: Posterior, x: np.ndarray | None, nominal: ArrayLike = ()
    ) -> np.ndarray:
        if (u := self.blind_fallback(t, posterior, x)) is not None:
            return u.copy()
        with suppress(InputError):  # With no state ever, only the controller knows where it is.
            return clipped(self._command(nominal, "u"), self._sent.actuator[1:3])
        return self._parts.fallback.copy()

    def _note(self, t: float, u: np.ndarray) -> None:
        self._sent.note(t, u)
        self._parts.parking.note(t, u.tolist())
        if isinstance(self._observer, ServoObserver):
            self._observer.note(t, u)

    def _noted(self, t: float, x: np.ndarray | None, decision: Decision) -> Decision:
        if self._has_state or x is not None or self._observer is None:  # Else it was a guess.
            self._note(t, decision.u)
        if self._parts.hold is not None and x is not None:
            self._parts.hold.note(x, decision)
        return decision

    def _delay(self, posterior: Posterior) -> float:
        """A model that has weighed the delay against its data knows better than the setting."""
        system, weighed = self._config.system, posterior.delay_std > 0.0
        delay = posterior.delay if weighed else system.delay or posterior.delay
        # A ramp over one period acts as a step half a period later would.
        return delay + (0.5 * system.period if system.ramps else 0.0)

    def _checked(self, posterior: Posterior) -> Posterior:
        """The model, or its twin if its controls are not the configuration's."""
        if posterior.system == self._checked_system and (self._parts.drive or not posterior.driver):
            return posterior
        if self._adapted is None or self._adapted[0] is not posterior:
            self._adapted = posterior, posterior.adapted_to(self._config)
            self._checked_system = self._adapted[1].system
        return self._adapted[1]

    def _with_remarks(self, decision: Decision, posterior: Posterior, x: np.ndarray) -> Decision:
        active, values = self._parts.active, decision.barriers
        if self._start_checked and active and min(values.values(), default=0.0) >= 0.0:
            return decision
        remarks = [] if self._start_checked else self.start_warnings(posterior, x)
        for warning in remarks:
            _log.warning(warning)
        if outside := [name for name in active if values[name] < 0.0]:
            remarks = [f"outside the safe set of {', '.join(outside)}"]
        remarks += ["no barrier is enabled"] * (not active)
        return replace(decision, reason="; ".join(filter(None, [*remarks, decision.reason])))
