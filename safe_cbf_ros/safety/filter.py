"""The safety filter: one call from a nominal command to a decision."""

import logging
import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from ..config import Config
from ..config.barrier_section import ARM_KEYS
from ..config.method import SafetyConfig
from ..config.schema import build_section, nearest, quote
from ..errors import ConfigError, InputError
from ..gp.posterior import Posterior, as_vector, lags_of
from ..gp.regression import affine, quadratic
from ..plant.actuator import Actuator, followed, leading_to
from ..plant.sent import SentCommands
from ..plant.symbolic.prior_mean import describe_system, frame_of
from ..world.surroundings import Surroundings
from .arm.backups import JointBrakes
from .certificate.conditions import Conditions, StartCheck
from .certificate.moments import COVARIANCE, MEAN, Problem
from .certificate.program import with_draws
from .certificate.tube import initial_path_point
from .choice.backups import Backups
from .choice.proposal import Proposal
from .choice.search import Search
from .choice.shield import Shield
from .decision import Decision, Status
from .neutral.decisions import RelativeDecisions
from .neutral.hold import Hold, has_moving_fallback
from .neutral.limited_check import LimitedCheck
from .neutral.relative import relative_problem
from .path_barriers import build_path_barriers, enabled_path_barriers
from .stopping.check import RISK_SHARE, Situation, StoppingCheck, never
from .stopping.local_model import LocalModels

_MOMENT_SAMPLES = 100_000  # For moments(), which is in no hurry.
_BLIND_PROBE_SAMPLES = 12  # Under mistimed commands a gain's sign can take eight samples to show.
_KNOWN_GAIN = 5.0  # Deviations from zero. Mistimed probes can fake three.
_OLDEST_STATE = 10.0  # Seconds.

_log = logging.getLogger(__name__)


def _knows_each_gain(posterior: Posterior, x: np.ndarray) -> bool:
    """Then probes that alternate teach no more, however unsure a barrier's condition is."""
    mean, std = (part[:, 1:] for part in posterior.relative_dynamics(x))
    return bool((np.abs(mean) > _KNOWN_GAIN * std).any(axis=0).all())


class SafetyFilter:
    """Changes a command as little as the barriers require. One thread at a time may use it."""

    def __init__(self, config: Config) -> None:
        system = config.system
        self._config = self._as_configured = config
        self._conditions = Conditions(config.relative, config.constraints)
        self._start_check = StartCheck(config.relative)
        self._start_checked = False
        self._low, self._high = np.array(system.control_min), np.array(system.control_max)
        self._fallback = np.clip(config.operation.fallback or 0.0, self._low, self._high)
        self._in_flight = SentCommands(Actuator.of(system), self._fallback)
        self._lags = lags_of(system)  # Of the last model.
        self._hold = Hold(config) if has_moving_fallback(config) else None
        self._relative = RelativeDecisions(config, self._decide)
        self._models = LocalModels(config.relative.plant) if config.safety.stopping else None
        self.surroundings = Surroundings(config)
        self.path_barriers = build_path_barriers(config, self.surroundings)
        self._enabled = {name: barrier.enabled for name, barrier in config.barriers.items()}
        self._description, self._checked_system = describe_system(system), ""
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
        early = t is not None and posterior.samples < _BLIND_PROBE_SAMPLES
        t = t if t is not None and math.isfinite(t) else self._in_flight.next_time()
        state = None
        try:
            state = as_vector(x, len(self._config.system.states), "the state")
            nominal = as_vector(u_nominal, len(self._low), "the nominal command")
            if not age <= _OLDEST_STATE:
                raise InputError("the state is stale")
            self.prepare(posterior := self._checked(posterior))
            blind = early and not _knows_each_gain(posterior, state)
            tried = self._in_flight.sent_by(t - 1.5 * self._config.system.period) if blind else None
            if self._hold is not None and self._relative.last_nominal is None:
                self._in_flight.start_with(self._fallback_at(t, posterior, state))
            span = max(age, 0.0) + self._delay(posterior)
            in_flight = self._in_flight.pieces(t, span, posterior.delay_std)
            for barrier in self._on_path:
                barrier.prepare(t - max(age, 0.0), state)
            situation = Situation(posterior, state, in_flight, self._low, self._high, overdue)
            if self._in_flight.ramps:
                decision = self._decide_ramped(t, situation, nominal, tried)
            elif (frame := frame_of(posterior.system, self._description)) is None:
                decision = self._decide(t, situation, nominal, tried)
            else:
                how = tried is not None, self._search, bool(self._active)
                decision = self._relative(t, frame, situation, nominal, *how)
                if self._hold is not None:
                    self._hold.note(state, decision)
        except InputError as error:
            u = self._fallback_at(t, posterior, state if age <= _OLDEST_STATE else None, u_nominal)
            decision = Decision(u, Status.FALLBACK, 0.0, self._config.system.period, str(error))
        self._in_flight.note(t, decision.u)
        return decision

    def note_sent(self, t: float, u: ArrayLike) -> None:
        """Say that u went out at t, where that is not what `decide` answered."""
        self._in_flight.note(t, as_vector(u, len(self._low), "the command"))

    def moments(
        self, posterior: Posterior, x: ArrayLike, u: ArrayLike
    ) -> dict[str, tuple[float, float]]:
        """Mean and variance of each barrier's condition, sensor noise included."""
        state = as_vector(x, len(self._config.system.states), "x")
        command = as_vector(u, len(self._low), "u")
        posterior = self._checked(posterior)
        command = posterior.prior_mean.relative(state, command)
        conditions = self._conditions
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
        return self._conditions.values(state) | self._path_values(state)

    def start_warnings(self, posterior: Posterior, x: ArrayLike) -> list[str]:
        """Why keeping the conditions from x on would not keep the state safe."""
        self._start_checked = True
        state = as_vector(x, len(self._config.system.states), "x")
        posterior = self._checked(posterior)
        values = self.barrier_values(state)
        outside = [name for name in self._active if values[name] < 0.0]
        # The stopping check asks at every decision whether it is too late to brake.
        fast = [] if self._shield else self._start_check.too_fast(posterior, state)
        return [f"the starting state is outside the safe set of {name}" for name in outside] + [
            f"the starting state approaches {name} faster than its poles allow: it may cross"
            for name in fast
            if name in self._active and name not in outside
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
        Posterior.from_wire(*posterior.to_wire(), self._config).predict(x, self._fallback)
        self._start_check.too_fast(posterior, x)
        self._conditions.values(x)
        self.surroundings.warm_up()
        for barrier in self.path_barriers.values():
            barrier.value(x)
        self.prepare(posterior)
        in_flight = self._in_flight.pieces(0.0, 0.0)
        self._search.warm_up(x, in_flight, self._fallback)
        if self._config.arm is not None:
            self._path_values(x)
        situation = Situation(posterior, x, in_flight, self._low, self._high)
        if (frame := frame_of(posterior.system, self._description)) is not None:
            with suppress(InputError):  # The neutral command need not have a value there.
                relative_problem(
                    frame, situation, self._fallback, False, self._config.system.period
                )
            frame.load(x[None], self._fallback[None], x[None])
        if self._shield is not None:
            self._shield.warm_up(situation)

    def prepare(self, posterior: Posterior) -> None:
        """Do ahead of time what the first decision under this posterior would have to."""
        posterior = self._checked(posterior)
        if posterior.lags != self._lags:
            self._take_lags(posterior)
        self._search.use(posterior.regression)
        if self._models is not None:
            self._models(posterior)

    def _arrange(self, probability: float) -> None:
        """Lay out the enabled barriers, and share the risk among them."""
        config, conditions = self._config.relative, self._conditions
        rows = [i for i, c in enumerate(config.constraints) if self._enabled[c.barrier]]
        self._active = [conditions.names[i] for i in rows]
        self._probability = probability
        self._shield: Shield | None = None
        self._on_path = enabled_path_barriers(self._config, self.path_barriers, self._enabled)
        self._active += [
            name
            for name, barrier in config.barriers.items()
            if self._enabled[name] and (name in self.path_barriers or barrier.type in ARM_KEYS)
        ]
        if self._models is None or not self._active:
            self._search = Search(config, conditions, rows, probability)
            return
        self._search = Search(
            config, conditions, rows, probability + RISK_SHARE * (1 - probability)
        )
        constraints, relative = [config.constraints[i] for i in rows], config is not self._config
        idle = np.zeros_like(self._fallback) if relative else self._fallback
        checker = LimitedCheck if relative else StoppingCheck
        check = checker(config, self._models, constraints, self._on_path, probability, idle)
        backups = (JointBrakes if config.arm else Backups)(config, self._models, idle)
        self._shield = Shield(config, constraints, self._search, check, backups, idle)

    def _take_lags(self, posterior: Posterior) -> None:
        """A model's samples fit its own lags alone."""
        self._lags, before = posterior.lags, lags_of(self._config.system)
        self._config = posterior.as_identified(self._as_configured)
        if lags_of(self._config.system) != before:
            self._in_flight.use(Actuator.of(self._config.system))
            self._arrange(self._probability)

    def _path_values(self, x: np.ndarray) -> dict[str, float]:
        return {name: h for barrier in self._on_path for name, h in barrier.values(x).items()}

    def _fallback_at(
        self, t: float, posterior: Posterior, x: np.ndarray | None, nominal: ArrayLike = ()
    ) -> np.ndarray:
        if self._hold is None:
            return self._fallback.copy()
        if (u := self._hold.command(t, posterior, x)) is not None:
            return u.copy()
        with suppress(InputError):  # With no state ever, only the controller knows where it is.
            return np.clip(as_vector(nominal, len(self._low), "u"), self._low, self._high)
        return self._fallback.copy()

    def _decide_ramped(
        self,
        t: float,
        situation: Situation,
        nominal: np.ndarray,
        tried: list[float] | None,
    ) -> Decision:
        actuator, acting = self._in_flight.actuator, self._in_flight.acting_at(t)
        law = actuator.rate, actuator.lag, acting
        wish = followed(*law, nominal, actuator.period) if actuator.lag.any() else nominal
        low, high = (followed(*law, u, actuator.period) for u in (self._low, self._high))
        resting = nominal.tolist() == self._fallback.tolist()
        decision = self._decide(
            t, situation._replace(low=low, high=high, resting=resting), wish, tried
        )
        u = np.where(decision.u == wish, nominal, leading_to(*law, decision.u, actuator.period))
        return replace(decision, u=np.clip(u, self._low, self._high))

    def _delay(self, posterior: Posterior) -> float:
        """A model that has weighed the delay against its data knows better than the setting."""
        system, weighed = self._config.system, posterior.delay_std > 0.0
        delay = posterior.delay if weighed else system.delay or posterior.delay
        # A ramp over one period acts as a step half a period later would.
        return delay + (0.5 * system.period if system.ramps else 0.0)

    def _checked(self, posterior: Posterior) -> Posterior:
        """The model, or its twin if it was made without the configuration's neutral command."""
        if posterior.system == self._checked_system:
            return posterior
        if self._adapted is None or self._adapted[0] is not posterior:
            self._adapted = posterior, posterior.adapted_to(self._config)
            self._checked_system = self._adapted[1].system
        return self._adapted[1]

    def _remarks(self, posterior: Posterior, x: np.ndarray, values: dict[str, float]) -> list[str]:
        warnings = [] if self._start_checked else self.start_warnings(posterior, x)
        for warning in warnings:
            _log.warning(warning)
        outside = [name for name in self._active if values[name] < 0.0]
        return [f"outside the safe set of {', '.join(outside)}"] if outside else warnings

    def _decide(
        self, t: float, situation: Situation, nominal: np.ndarray, tried: list[float] | None
    ) -> Decision:
        posterior, x = situation.posterior, situation.x
        conditions, period = self._conditions, self._config.system.period
        if self._active:
            conditions.centre_on(x)
            proposal = self._propose(t, situation, nominal, tried)
            values = dict(zip(conditions.names, self._search.values.tolist()))
            if self._on_path:
                values |= self._path_values(x)
        else:
            u, values = np.clip(nominal, *self._search.limits), conditions.values(x)
            proposal = Proposal(u, period, 1.0, "no barrier is enabled")
        u, hold, probability, reason, path, backup = proposal
        if not self._start_checked or (values and min(values.values()) < 0.0):
            reason = "; ".join(filter(None, [*self._remarks(posterior, x, values), reason]))
        if hold == 0.0:
            return Decision(
                u, Status.UNCERTIFIED, probability, period, reason, values, path, backup
            )
        status = Status.PASS if u.tolist() == nominal.tolist() else Status.MODIFIED
        return Decision(u, status, probability, hold, reason, values, path)

    def _propose(
        self, t: float, situation: Situation, nominal: np.ndarray, tried: list[float] | None
    ) -> Proposal:
        search, query = self._search, (situation.x, situation.in_flight, nominal)
        if self._shield is not None:
            proposal = self._shield(t, situation, nominal, tried)
        else:
            proposal = search(query, tried)
            if self._config.system.ramps:
                proposal = search.within(query, proposal, situation.low, situation.high)
        if not (caution := situation.posterior.caution):
            return proposal
        if proposal.backup:
            return proposal._replace(hold=0.0, probability=0.0)
        u = np.clip(search.within_probe_limit(proposal.u), situation.low, situation.high)
        return Proposal(u, 0.0, 0.0, caution)
