"""Finds the command for one decision: the nominal one, the nearest certified one, or a best effort."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..config import Config
from ..config.barriers import Constraint
from .best_effort import best_effort
from .cones import raise_margins, satisfies
from .moments import MEAN, Problem
from .program import H
from .risk import RiskBudget
from .solvers import NearestCommand
from .trigger import DEVIATIONS, SHORTFALL, assess
from .tube import Station

_DEFAULT_ZETA = 0.01  # Of the condition at zero control.
_DEFAULT_HOLDS = 10
# Each round asks for this multiple of what the last answer lacked. The first nearly always does.
_BOOSTS = (1.02, 1.3, 1.6, 2.0, 2.0, 3.0, 4.0, 6.0)


class Proposal(NamedTuple):
    """A command as `assess` found it. The hold is zero unless it is certified."""

    u: np.ndarray
    hold: float
    probability: float
    reason: str


class Search:
    """No command leaves here as certified unless `assess` has checked that very command."""

    def __init__(
        self, config: Config, constraints: Sequence[Constraint], probability: float
    ) -> None:
        system, safety = config.system, config.safety
        self._constraints, self._settings, self._period = constraints, safety, system.period
        self._max_hold = max(safety.max_hold or _DEFAULT_HOLDS * system.period, system.period)
        if any(constraint.plugin for constraint in constraints):
            self._max_hold = system.period  # A plug-in is known only near the state.
        low, high = np.array(system.control_min), np.array(system.control_max)
        self._limits = list(zip(system.control_min, system.control_max, strict=True))
        rest = np.clip(0.0, low, high)
        self._probe = [rest + safety.probe_limit * (limit - rest) for limit in (low, high)]
        if safety.probe_limit == 1.0:
            self._probe = [low, high]
        Q = np.array(safety.Q or np.ones(len(low)))
        Q = np.diag(Q) if len(Q) == len(low) else Q.reshape(len(low), -1)
        self._nearest = NearestCommand(Q, low, high)
        depths = [constraint.depth for constraint in constraints]
        self.risk = RiskBudget(probability, depths, len(system.states), safety.samples)
        self._lets_return = config.operation.on_uncertified != "fallback"

    def __call__(self, problem: Problem, station: Station, nominal: np.ndarray) -> Proposal:
        q, betas = station.point.q, self.risk.betas
        least = self._least_margins(q)
        if self._settings.mean_only:
            return self._by_the_mean(problem, station, least, nominal)
        zetas = least.copy()
        allowed = all(a <= u <= b for u, (a, b) in zip(nominal.tolist(), self._limits, strict=True))
        if allowed and self._lets_return and self._leads_back(problem, station, nominal):
            return self._judge(problem, station, nominal, "the command leads back, though slowly")
        u = nominal if allowed and satisfies(q, betas, zetas, nominal) else None
        reason = "no command within the limits reaches the probability"
        for boost in _BOOSTS:
            try:
                u = self._nearest(q, betas, zetas, nominal) if u is None else u
            except Exception as error:  # Whatever a solver raises, the robot needs a command.
                reason = f"the solver failed: {error}"
            if u is None:
                break
            hold, result = self._assess(problem, station, u)
            if hold > 0.0:
                reason = "" if u is nominal else self._binding(result[DEVIATIONS], allowed)
                return Proposal(u, hold, self.risk.probability(result[DEVIATIONS]), reason)
            raise_margins(q, betas, zetas, u, result[SHORTFALL], boost)
            u, reason = None, "no command keeps the probability for a whole period"
            if not np.isfinite(zetas).all():
                break
        return self._judge(problem, station, best_effort(q, least, nominal, *self._probe), reason)

    def within_probe_limit(self, u: np.ndarray) -> np.ndarray:
        return np.clip(u, *self._probe)

    def warm_up(self, problem: Problem, station: Station, u: np.ndarray) -> None:
        """Call each compiled part once."""
        q, betas = station.point.q, self.risk.betas
        zetas = np.zeros(len(betas))
        result = self._assess(problem, station, u)[1]
        self.risk.probability(result[DEVIATIONS])
        satisfies(q, betas, zetas, u)
        raise_margins(q, betas, zetas.copy(), u, result[SHORTFALL], 1.0)
        self._nearest.warm_up(q, betas, zetas, u)
        if len(q):
            best_effort(q, zetas, u, *self._probe)

    def _least_margins(self, q: np.ndarray) -> np.ndarray:
        if self._settings.zeta is None:
            return _DEFAULT_ZETA * np.abs(q[:, MEAN, 0])
        return np.full(len(q), self._settings.zeta)

    def _assess(
        self, problem: Problem, station: Station, u: np.ndarray
    ) -> tuple[float, np.ndarray]:
        risk = self.risk
        return assess(problem, station, u, risk.betas, risk.reach, self._period, self._max_hold)

    def _judge(self, problem: Problem, station: Station, u: np.ndarray, reason: str) -> Proposal:
        """Claim what u reaches. Unequal shares of the risk may certify it for one period."""
        hold, result = self._assess(problem, station, u)
        probability = self.risk.probability(result[DEVIATIONS])
        if probability >= self.risk.target:
            hold = hold or self._period
            reason = reason if "solver" in reason else "certified with less than the usual margin"
        return Proposal(u, hold, probability, reason)

    def _binding(self, deviations: np.ndarray, allowed: bool) -> str:
        name = self._constraints[(deviations / self.risk.betas).argmin()].name
        return f"changed for {name}" if allowed else f"changed for the control limits and {name}"

    def _by_the_mean(
        self, problem: Problem, station: Station, zetas: np.ndarray, nominal: np.ndarray
    ) -> Proposal:
        q = station.point.q
        u = self._nearest(q, np.zeros(len(q)), zetas, nominal)
        if u is None:
            u = best_effort(q, zetas, nominal, *self._probe)
        return self._judge(problem, station, u, "chosen by the mean model alone")

    def _leads_back(self, problem: Problem, station: Station, nominal: np.ndarray) -> bool:
        """Whether the state is outside, and the command lacks only the speed of its return."""
        h = station.point.terms[:, H].tolist()
        if min(h) >= 0.0:
            return False
        shortfall = self._assess(problem, station, nominal)[1][SHORTFALL]
        pull = [
            -float(c.alpha(value) if c.alpha else c.gains[0] * value) if value < 0.0 else 0.0
            for c, value in zip(self._constraints, h, strict=True)
        ]
        return bool(shortfall.any() and (shortfall <= pull).all())
