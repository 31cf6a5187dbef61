"""Finds one decision's command: the nominal, the nearest certified, or a best effort."""

import math
from contextlib import suppress

import numpy as np

from ...config import Config
from ...errors import InputError
from ..certificate.conditions import Conditions
from ..certificate.program import with_draws
from ..certificate.risk import RiskBudget
from ..certificate.trigger import SearchSettings
from . import margin_iteration
from .best_effort import best_effort, is_blind
from .margin_iteration import MarginIteration, Outcome, Query
from .solvers import NearestCommand, SolverError

_DEFAULT_HOLDS = 10
_NEARLY = 0.8  # Of the most deviations that a best effort under Cantelli's bound could reach.
_REASONS = {
    margin_iteration.INFEASIBLE: "no command within the limits reaches the probability",
    margin_iteration.TOO_BRIEF: "no command keeps the probability for a whole period",
}

# A command, its hold (zero unless it is certified), the probability that it reaches, and why.
Proposal = tuple[np.ndarray, float, float, str]


class Search:
    """No command leaves here as certified unless `assess` has checked that very command."""

    def __init__(
        self,
        config: Config,
        conditions: Conditions,
        rows: list[int],
        probability: float,
    ) -> None:
        """`rows` are the conditions to keep."""
        system, safety = config.system, config.safety
        constraints, program, sampled = conditions.select(rows)
        self._constraints, self._mean_only = constraints, safety.mean_only
        causes = [*(constraint.name for constraint in constraints), "the control limits"]
        self._causes = [f"changed for {cause}" for cause in causes]
        self._lets_return = config.operation.on_uncertified != "fallback"
        max_hold = max(safety.max_hold or _DEFAULT_HOLDS * system.period, system.period)
        if any(constraint.plugin for constraint in constraints):
            max_hold = system.period  # A plug-in is known only near the state.
        low, high = np.array(system.control_min), np.array(system.control_max)
        idle, unused = np.clip(0.0, low, high), 1.0 - safety.probe_limit
        self._probe = low + unused * (idle - low), high + unused * (idle - high)
        Q = np.array(safety.Q or np.ones(len(low)))
        Q = np.diag(Q) if len(Q) == len(low) else Q.reshape(len(low), -1)
        self._nearest = NearestCommand(Q, low, high)
        self._nearest_probe = NearestCommand(Q, *self._probe)
        self._gaussian = bool((program.depths == 1).all())
        risk = RiskBudget(probability, program.depths.tolist(), len(system.states), safety.samples)
        self._settings = SearchSettings(
            probability=probability,
            betas=risk.betas,
            tube_sigmas=risk.tube_sigmas,
            error=risk.error,
            fixed_risk=risk.fixed,
            period=system.period,
            max_hold=max_hold,
            low=low,
            high=high,
            zeta=math.nan if safety.zeta is None else safety.zeta,
            h_gains=np.array([constraint.gains[0] for constraint in constraints]),
        )
        sampled = with_draws(
            sampled._replace(confidence=risk.confidence), safety.samples, safety.seed
        )
        self._iteration = MarginIteration(program, sampled, self._settings, conditions.h_slots)
        self._workspace = self._iteration.workspace
        self.values = self._workspace.values  # Each barrier's h at the last state, enabled or not.
        self.use = self._iteration.use

    def __call__(
        self, x: np.ndarray, in_flight: np.ndarray, nominal: np.ndarray, tried: list[float] | None
    ) -> Proposal:
        """`tried` is the last command, for as long as blind probes should alternate."""
        query, u = (x, in_flight, nominal), np.empty(len(nominal))
        ending, hold, probability, number = self._iteration.begin(query, u)
        if ending == margin_iteration.UNDEFINED:
            raise InputError("a barrier or the model has no finite value at this state")
        if self._mean_only:
            return self._by_the_mean(query, tried)
        if ending == margin_iteration.OUTSIDE:
            if self._leads_back(query):
                return self._judge(query, nominal, "the command leads back, though slowly")
            ending, hold, probability, number = self._iteration.resume(query, u, 0)
        try:
            while ending == margin_iteration.NEEDS_SOLVER:
                ending, hold, probability, number = self._solve(query, u, number)
        except SolverError as error:
            reason = f"the solver failed: {error}"
            return self._judge(query, self._best_effort(nominal, tried), reason, reason)
        if ending in _REASONS:
            return self._judge(query, self._best_effort(nominal, tried), _REASONS[ending])
        return u, hold, probability, self._causes[number] if ending else ""

    def within_probe_limit(self, u: np.ndarray) -> np.ndarray:
        return self._nearest_probe.clip(u)

    def warm_up(self, x: np.ndarray, in_flight: np.ndarray, u: np.ndarray) -> None:
        """Call each compiled part and each solver once."""
        self._iteration.begin((x, in_flight, u), u.copy())
        q, least = self._workspace.q, self._workspace.least
        is_blind(q)
        best_effort(q, least, u, *self._probe)
        for solver in (self._nearest, self._nearest_probe):
            solver.warm_up(q, self._settings.betas, least, u)

    def _solve(self, query: Query, u: np.ndarray, iteration: int) -> Outcome:
        *_, nominal = query
        answer = self._nearest(
            self._workspace.q, self._settings.betas, self._workspace.zetas, nominal
        )
        if answer is None:
            return (
                margin_iteration.TOO_BRIEF if iteration else margin_iteration.INFEASIBLE,
                0.0,
                0.0,
                iteration,
            )
        if not self._nearest.allows(answer):
            raise SolverError(f"its answer {answer} is not within the limits")
        u[:] = answer
        return self._iteration.resume(query, u, iteration)

    def _best_effort(self, nominal: np.ndarray, tried: list[float] | None) -> np.ndarray:
        """The nearest command at the highest probability that any reaches.

        Cantelli's last per cent would take full effort, and throw the plant at the far side.
        """
        q, least, betas, u = self._workspace.q, self._workspace.least, self._settings.betas, None
        solver = self._nearest_probe
        with suppress(SolverError):  # The best effort below needs no solver.
            share = 0.0 if is_blind(q) else solver.highest_share(q, betas, least, nominal)
            if share > 0.0:
                share *= 1.0 if self._gaussian else _NEARLY
                u = solver(q, share * betas, least, nominal)
        return self._or_best_effort(u, nominal, tried)

    def _judge(
        self, query: Query, u: np.ndarray, reason: str, if_certified: str = "with a narrow margin"
    ) -> Proposal:
        """Claim what u reaches. Unequal shares of the risk may certify it for one period."""
        hold, probability = self._iteration.judge(query, u)
        if probability >= self._settings.probability:
            return u, hold or self._settings.period, probability, if_certified
        return u, 0.0, probability, reason

    def _by_the_mean(self, query: Query, tried: list[float] | None) -> Proposal:
        *_, nominal = query
        q, reason, u = self._workspace.q, "chosen by the mean model alone", None
        with suppress(SolverError):  # The best effort below needs no solver.
            u = self._nearest(q, np.zeros(len(q)), self._workspace.least, nominal)
        return self._judge(query, self._or_best_effort(u, nominal, tried), reason, reason)

    def _or_best_effort(
        self, u: np.ndarray | None, nominal: np.ndarray, tried: list[float] | None
    ) -> np.ndarray:
        if u is not None and self._nearest.allows(u):
            return u
        u = best_effort(self._workspace.q, self._workspace.least, nominal, *self._probe)
        if tried is None or not is_blind(self._workspace.q):
            return u
        # The first probes' lesson comes late, and meanwhile either sign may be the wrong one.
        return np.where(u * tried > 0.0, self.within_probe_limit(-u), u)

    def _leads_back(self, query: Query) -> bool:
        """Whether the command lacks only the speed of its return to the safe set."""
        *_, nominal = query
        if not (self._lets_return and self._nearest.allows(nominal)):
            return False
        self._iteration.judge(query, nominal)
        pull = [
            -float(c.alpha(h) if c.alpha else c.gains[0] * h) if h < 0.0 else 0.0
            for c, h in zip(self._constraints, self._workspace.h.tolist(), strict=True)
        ]
        return bool(self._workspace.shortfall.any() and (self._workspace.shortfall <= pull).all())
