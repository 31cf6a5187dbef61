"""Finds one decision's command: the nominal, the nearest certified, or a best effort."""

import math
from contextlib import suppress

import numpy as np

from ..config import Config
from ..errors import InputError
from . import rounds
from .best_effort import best_effort, is_blind
from .conditions import Conditions
from .program import with_draws
from .risk import RiskBudget
from .rounds import Outcome, Rounds
from .solvers import NearestCommand, SolverError
from .trigger import Rules

_DEFAULT_HOLDS = 10
_NEARLY = 0.8  # Of the most deviations that a best effort under Cantelli's bound could reach.
_REASONS = {
    rounds.INFEASIBLE: "no command within the limits reaches the probability",
    rounds.TOO_BRIEF: "no command keeps the probability for a whole period",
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
        )
        sampled = with_draws(
            sampled._replace(confidence=risk.confidence), safety.samples, safety.seed
        )
        self._rounds = Rounds(program, sampled, self._rules, conditions.h_slots)
        self._work = self._rounds.work
        self.values = self._work.values  # Each barrier's h at the last state, enabled or not.
        self.use = self._rounds.use

    def __call__(
        self, x: np.ndarray, in_flight: np.ndarray, nominal: np.ndarray, tried: list[float] | None
    ) -> Proposal:
        """`tried` is the last command, for as long as blind probes should alternate."""
        u = np.empty(len(nominal))
        ending, hold, probability, number = self._rounds.begin(x, in_flight, nominal, u)
        if ending == rounds.UNDEFINED:
            raise InputError("a barrier or the model has no finite value at this state")
        if self._mean_only:
            return self._by_the_mean(nominal, tried)
        if ending == rounds.OUTSIDE:
            if self._leads_back(nominal):
                return self._judge(nominal, "the command leads back, though slowly")
            ending, hold, probability, number = self._rounds.resume(u, 0)
        try:
            while ending == rounds.NEEDS_SOLVER:
                ending, hold, probability, number = self._solve(nominal, u, number)
        except Exception as error:  # Whatever a solver raises, the robot needs a command.
            reason = f"the solver failed: {error}"
            return self._judge(self._best_effort(nominal, tried), reason, reason)
        if ending in _REASONS:
            return self._judge(self._best_effort(nominal, tried), _REASONS[ending])
        return u, hold, probability, self._causes[number] if ending else ""

    def within_probe_limit(self, u: np.ndarray) -> np.ndarray:
        return self._nearest_probe.clip(u)

    def warm_up(self, x: np.ndarray, in_flight: np.ndarray, u: np.ndarray) -> None:
        """Call each compiled part and each solver once."""
        self._rounds.begin(x, in_flight, u, u.copy())
        q, least = self._work.q, self._work.least
        is_blind(q)
        best_effort(q, least, u, *self._probe)
        for solver in (self._nearest, self._nearest_probe):
            solver.warm_up(q, self._rules.betas, least, u)

    def _solve(self, nominal: np.ndarray, u: np.ndarray, turn: int) -> Outcome:
        answer = self._nearest(self._work.q, self._rules.betas, self._work.zetas, nominal)
        if answer is None:
            return rounds.TOO_BRIEF if turn else rounds.INFEASIBLE, 0.0, 0.0, turn
        if not self._nearest.allows(answer):
            raise SolverError(f"its answer {answer} is not within the limits")
        u[:] = answer
        return self._rounds.resume(u, turn)

    def _best_effort(self, nominal: np.ndarray, tried: list[float] | None) -> np.ndarray:
        """The nearest command at the highest probability that any reaches.

        Cantelli's last per cent would take full effort, and throw the plant at the far side.
        """
        q, least, betas, u = self._work.q, self._work.least, self._rules.betas, None
        solver = self._nearest_probe
        with suppress(Exception):
            share = 0.0 if is_blind(q) else solver.highest_share(q, betas, least, nominal)
            if share > 0.0:
                share *= 1.0 if self._gaussian else _NEARLY
                u = solver(q, share * betas, least, nominal)
        return self._or_best_effort(u, nominal, tried)

    def _judge(
        self, u: np.ndarray, reason: str, if_certified: str = "with a narrow margin"
    ) -> Proposal:
        """Claim what u reaches. Unequal shares of the risk may certify it for one period."""
        hold, probability = self._rounds.judge(u)
        if probability >= self._rules.probability:
            return u, hold or self._rules.period, probability, if_certified
        return u, 0.0, probability, reason

    def _by_the_mean(self, nominal: np.ndarray, tried: list[float] | None) -> Proposal:
        q, reason, u = self._work.q, "chosen by the mean model alone", None
        with suppress(Exception):
            u = self._nearest(q, np.zeros(len(q)), self._work.least, nominal)
        return self._judge(self._or_best_effort(u, nominal, tried), reason, reason)

    def _or_best_effort(
        self, u: np.ndarray | None, nominal: np.ndarray, tried: list[float] | None
    ) -> np.ndarray:
        if u is not None and self._nearest.allows(u):
            return u
        u = best_effort(self._work.q, self._work.least, nominal, *self._probe)
        if tried is None or not is_blind(self._work.q):
            return u
        # The first probes' lesson comes late, and meanwhile either sign may be the wrong one.
        return np.where(u * tried > 0.0, self.within_probe_limit(-u), u)

    def _leads_back(self, nominal: np.ndarray) -> bool:
        """Whether the command lacks only the speed of its return to the safe set."""
        if not (self._lets_return and self._nearest.allows(nominal)):
            return False
        self._rounds.judge(nominal)
        pull = [
            -float(c.alpha(h) if c.alpha else c.gains[0] * h) if h < 0.0 else 0.0
            for c, h in zip(self._constraints, self._work.h.tolist(), strict=True)
        ]
        return bool(self._work.shortfall.any() and (self._work.shortfall <= pull).all())
