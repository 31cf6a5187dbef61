"""Finds one decision's command: the nominal, the nearest certified, or a best effort."""

import math
from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from ..config import Config
from ..config.barriers import Constraint
from ..errors import InputError
from ..model.regression import Regression
from . import rounds
from .best_effort import best_effort, is_blind
from .program import H, Program, SampledProgram, with_draws
from .risk import RiskBudget
from .rounds import Work
from .solvers import NearestCommand, SolverError
from .trigger import SHORTFALL, Rules

_DEFAULT_HOLDS = 10
_NEARLY = 0.8  # Of the most deviations that a best effort under Cantelli's bound could reach.
_REASONS = {
    rounds.INFEASIBLE: "no command within the limits reaches the probability",
    rounds.TOO_BRIEF: "no command keeps the probability for a whole period",
}


class Proposal(NamedTuple):
    """A command as `assess` found it. The hold is zero unless it is certified."""

    u: np.ndarray
    hold: float
    probability: float
    reason: str


class Search:
    """No command leaves here as certified unless `assess` has checked that very command."""

    def __init__(
        self,
        config: Config,
        constraints: Sequence[Constraint],
        program: Program,
        sampled: SampledProgram,
        probability: float,
    ) -> None:
        system, safety = config.system, config.safety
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
        self._rules = Rules(
            probability=probability,
            betas=risk.betas,
            reach=risk.reach,
            error=risk.error,
            fixed_risk=risk.fixed,
            period=system.period,
            max_hold=max_hold,
            low=low,
            high=high,
            zeta=math.nan if safety.zeta is None else safety.zeta,
            pull=np.array([constraint.gains[0] for constraint in constraints]),
            keep_work=safety.mean_only,
        )
        sampled = with_draws(sampled, safety.samples, safety.seed)
        self._fixed = rounds.pack(
            (program, sampled._replace(confidence=risk.confidence), self._rules)
        )
        self.previous: np.ndarray | None = None  # The last command, while probes alternate.
        self._model: Regression | None = None
        self._packed: tuple = ()

    def use(self, model: Regression) -> None:
        if model is not self._model:
            self._model, self._packed = model, (rounds.pack(model), self._fixed)

    def __call__(self, x: np.ndarray, in_flight: np.ndarray, nominal: np.ndarray) -> Proposal:
        u = np.empty(len(nominal))
        (ending, hold, probability, number), work = rounds.begin(
            self._packed, x, in_flight, nominal, u
        )
        if work is not None:
            if ending == rounds.UNDEFINED:
                raise InputError("a barrier or the model has no finite value at this state")
            if self._mean_only:
                return self._by_the_mean(work, nominal)
            if ending == rounds.OUTSIDE:
                if self._leads_back(work, nominal):
                    return self._judge(work, nominal, "the command leads back, though slowly")
                ending, hold, probability, number = rounds.resume(self._packed, work, nominal, u, 0)
            try:
                while ending == rounds.NEEDS_SOLVER:
                    ending, hold, probability, number = self._solve(work, nominal, u, number)
            except Exception as error:  # Whatever a solver raises, the robot needs a command.
                reason = f"the solver failed: {error}"
                return self._judge(work, self._best_effort(work, nominal), reason, reason)
            if ending in _REASONS:
                return self._judge(work, self._best_effort(work, nominal), _REASONS[ending])
        return Proposal(u, hold, probability, self._causes[number] if ending else "")

    def within_probe_limit(self, u: np.ndarray) -> np.ndarray:
        return np.clip(u, *self._probe)

    def warm_up(self, x: np.ndarray, in_flight: np.ndarray, u: np.ndarray) -> None:
        """Call each compiled part once. A state that is NaN leaves the search unfinished."""
        work = rounds.begin(self._packed, x * math.nan, in_flight, u, u.copy())[1]
        assert work is not None
        rounds.resume(self._packed, work, u, u.copy(), 0)
        rounds.judge(self._packed, work.station, u)
        q = work.station.point.q
        is_blind(q)
        best_effort(q, work.least, u, *self._probe)
        self._nearest.warm_up(q, self._rules.betas, work.least, u)

    def _solve(self, work: Work, nominal: np.ndarray, u: np.ndarray, turn: int) -> tuple:
        answer = self._nearest(work.station.point.q, self._rules.betas, work.zetas, nominal)
        if answer is None:
            return rounds.TOO_BRIEF if turn else rounds.INFEASIBLE, 0.0, 0.0, turn
        if not self._nearest.allows(answer):
            raise SolverError(f"its answer {answer} is not within the limits")
        u[:] = answer
        return rounds.resume(self._packed, work, nominal, u, turn)

    def _best_effort(self, work: Work, nominal: np.ndarray) -> np.ndarray:
        """The nearest command at the highest probability that any reaches, found by bisection.

        Cantelli's last per cent would take full effort, and throw the plant at the far side.
        """
        q, betas, u = work.station.point.q, self._rules.betas, None
        with suppress(Exception):
            reached, step = 0.0, 0.5
            for _ in range(0 if is_blind(q) else 16 if len(nominal) == 1 else 6):
                answer = self._nearest_probe(q, (reached + step) * betas, work.least, nominal)
                if answer is not None:
                    u, reached = answer, reached + step
                step /= 2.0
            if u is not None and not self._gaussian:
                u = self._nearest_probe(q, _NEARLY * reached * betas, work.least, nominal)
        return self._or_best_effort(u, work, nominal)

    def _judge(
        self, work: Work, u: np.ndarray, reason: str, if_certified: str = "with a narrow margin"
    ) -> Proposal:
        """Claim what u reaches. Unequal shares of the risk may certify it for one period."""
        hold, probability, _ = rounds.judge(self._packed, work.station, u)
        if probability >= self._rules.probability:
            return Proposal(u, hold or self._rules.period, probability, if_certified)
        return Proposal(u, 0.0, probability, reason)

    def _by_the_mean(self, work: Work, nominal: np.ndarray) -> Proposal:
        q, reason = work.station.point.q, "chosen by the mean model alone"
        u = None
        with suppress(Exception):
            u = self._nearest(q, np.zeros(len(q)), work.least, nominal)
        return self._judge(work, self._or_best_effort(u, work, nominal), reason, reason)

    def _or_best_effort(self, u: np.ndarray | None, work: Work, nominal: np.ndarray) -> np.ndarray:
        if u is not None and self._nearest.allows(u):
            return u
        q = work.station.point.q
        u = best_effort(q, work.least, nominal, *self._probe)
        if self.previous is None or not is_blind(q):
            return u
        # The first probes' lesson comes late, and meanwhile either sign may be the wrong one.
        return np.where(u * self.previous > 0.0, self.within_probe_limit(-u), u)

    def _leads_back(self, work: Work, nominal: np.ndarray) -> bool:
        """Whether the command lacks only the speed of its return to the safe set."""
        if not (self._lets_return and self._nearest.allows(nominal)):
            return False
        shortfall = rounds.judge(self._packed, work.station, nominal)[2][SHORTFALL]
        pull = [
            -float(c.alpha(h) if c.alpha else c.gains[0] * h) if h < 0.0 else 0.0
            for c, h in zip(self._constraints, work.station.point.terms[:, H].tolist(), strict=True)
        ]
        return bool(shortfall.any() and (shortfall <= pull).all())
