"""Finds one decision's command: the nominal, the nearest certified, or a best effort."""

import math
from contextlib import suppress

import numpy as np

from ...config import Config
from ...errors import InputError
from ..certificate.conditions import Conditions
from ..certificate.moments import MEAN
from ..certificate.program import with_draws
from ..certificate.risk import RiskBudget
from ..certificate.trigger import SearchSettings
from . import margin_iteration
from .best_effort import best_effort, is_blind
from .cones import margins, raise_margins
from .margin_iteration import MarginIteration, Outcome, Query
from .proposal import Proposal
from .solvers import AlongNominal, NearestCommand, SolverError

_DEFAULT_HOLDS = 10
_NEARLY = 0.8  # Of the most deviations that a best effort under Cantelli's bound could reach.
_BOOSTS = (1.02, 1.5, 3.0)  # As in margin_iteration.py, for a search that has a backup behind it.
_HALVINGS = 5  # Of the way from a certified command to the wished one.
_REASONS = {
    margin_iteration.INFEASIBLE: "no command within the limits reaches the probability",
    margin_iteration.TOO_BRIEF: "no command keeps the probability for a whole period",
}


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
        cautious = config.operation.on_uncertified == "fallback"
        self._lets_return = not cautious and safety.on_outside != "return"
        max_hold = max(safety.max_hold or _DEFAULT_HOLDS * system.period, system.period)
        # A plug-in is known only near the state, and a lagging control goes on changing.
        if any(constraint.plugin for constraint in constraints) or any(system.control_lag or ()):
            max_hold = system.period
        low, high = np.array(system.control_min), np.array(system.control_max)
        self.limits = low, high
        idle, unused = np.clip(0.0, low, high), 1.0 - safety.probe_limit
        self.probe_box = low + unused * (idle - low), high + unused * (idle - high)
        self._trivial = not config.constraints  # Following the tube for no condition takes long.
        self._probe_limit, self._reach = safety.probe_limit, high.copy()
        Q = np.array(safety.Q or np.ones(len(low)))
        Q = np.diag(Q) if len(Q) == len(low) else Q.reshape(len(low), -1)
        self._idle = np.clip(config.operation.fallback or 0.0, low, high)

        def solver(*box: np.ndarray) -> NearestCommand:
            if safety.modification == "scale":
                return AlongNominal(Q, box[0], box[1], self._idle)
            return NearestCommand(Q, *box)

        self._nearest, self._nearest_probe = solver(low, high), solver(*self.probe_box)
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
        self._failure = ""
        self._workspace = self._iteration.workspace
        self.values = self._workspace.values  # Each barrier's h at the last state, enabled or not.
        self.use = self._iteration.use

    def __call__(self, query: Query, tried: list[float] | None) -> Proposal:
        """`tried` is the last command, for as long as blind probes should alternate."""
        nominal = query[-1]
        u = np.empty(len(nominal))
        ending, hold, probability, number = self._begin(query, u)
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
            reason = self._failure = f"the solver failed: {error}"
            return self._judge(query, self._best_effort(nominal, tried), reason, reason)
        if ending in _REASONS:
            effort = self._judge(query, self._best_effort(nominal, tried), _REASONS[ending])
            brief = ending == margin_iteration.TOO_BRIEF and not effort.hold
            return self._certified_near(query, effort) if brief else effort
        return Proposal(u, hold, probability, self._causes[number] if ending else "")

    def try_nominal(self, query: Query) -> Proposal:
        """The nominal command within its limits, and whether the conditions certify it."""
        nominal = query[-1]
        if self._trivial:
            reason = "" if self._nearest.allows(nominal) else self._causes[-1]
            return Proposal(self._nearest.clip(nominal), self._settings.max_hold, 1.0, reason)
        u = np.empty(len(nominal))
        ending, hold, probability, _ = self._begin(query, u)
        if ending == margin_iteration.UNCHANGED:
            return Proposal(u, hold, probability, "")
        u, workspace = self._nearest.clip(nominal), self._workspace
        slack = margins(workspace.q, self._settings.betas, u) - workspace.least
        binds = slack.size and (slack.min() < 0.0 or (u == nominal).all())
        binding = int(slack.argmin()) if binds else -1
        return Proposal(u, 0.0, 0.0, self._causes[binding])

    def keeps(
        self, query: Query, u: np.ndarray, relaxable: np.ndarray
    ) -> tuple[float, bool, np.ndarray]:
        """For one period: u's probability, whether that suffices, and the conditions waived.

        Those that are `relaxable` are waived where u does not keep them.
        """
        if self._trivial:
            return 1.0, True, np.zeros(0, dtype=bool)
        probability, wanted = self._iteration.judge_period(query, u)[1], self._settings.probability
        short = self._workspace.shortfall > 0.0
        if probability >= wanted:
            return probability, True, np.zeros_like(short)
        waived = bool(short.any() and relaxable[short].all())
        return wanted if waived else probability, waived, short

    def nearest(
        self,
        query: Query,
        target: np.ndarray,
        cuts: np.ndarray,
        relaxable: np.ndarray,
        backup_u: np.ndarray,
    ) -> np.ndarray | None:
        """Under the conditions and `cuts`. A `relaxable` one asks no more than `backup_u` gives."""
        if self._trivial:
            return self.nearest_within(target, cuts)
        workspace, betas = self._workspace, self._settings.betas
        q, zetas, none = workspace.q, workspace.least.copy(), np.zeros(len(cuts))
        given = margins(q, betas, backup_u)
        most = np.where(relaxable, given - 1e-6 * (np.abs(given) + np.abs(q[:, MEAN, 0])), np.inf)
        both, u = np.concatenate([q, cuts]), None
        for boost in _BOOSTS:
            asked = np.concatenate([np.minimum(zetas, most), none])
            u = self._try(both, np.concatenate([betas, none]), asked, target)
            if u is None or self._iteration.judge_period(query, u)[0]:
                break
            shortfall = workspace.shortfall * (zetas < most)
            if not (shortfall.any() and raise_margins(q, betas, zetas, u, shortfall, boost)):
                break
        return u

    def nearest_within(self, target: np.ndarray, cuts: np.ndarray) -> np.ndarray | None:
        return self._try(cuts, np.zeros(len(cuts)), np.zeros(len(cuts)), target)

    def _try(
        self, q: np.ndarray, betas: np.ndarray, zetas: np.ndarray, target: np.ndarray
    ) -> np.ndarray | None:
        try:
            u = self._nearest(q, betas, zetas, target)
        except SolverError as error:  # The backup needs no solver.
            self._failure = f"the solver failed: {error}"
            return None
        return u if u is not None and self._nearest.allows(u) else None

    def pop_failure(self) -> str:
        """How a solver has failed since the last call, if one has."""
        failure, self._failure = self._failure, ""
        return failure

    def _begin(self, query: Query, u: np.ndarray) -> Outcome:
        outcome = self._iteration.begin(query, u)
        if outcome[0] == margin_iteration.UNDEFINED:
            raise InputError("a barrier or the model has no finite value at this state")
        return outcome

    def _certified_near(self, query: Query, effort: Proposal) -> Proposal:
        """The cones hold where a command starts, and can hide that a gentler one would last."""
        best, far = self._judge(query, self._idle, ""), effort.u
        for _ in range(_HALVINGS if best.hold else 0):
            blend = self._judge(query, 0.5 * (best.u + far), "")
            best, far = (blend, far) if blend.hold else (best, blend.u)
        return best if best.hold else effort

    def within(
        self, query: Query, proposal: Proposal, low: np.ndarray, high: np.ndarray
    ) -> Proposal:
        """The proposal, cut to what the control rates allow."""
        u, reason = np.clip(proposal.u, low, high), "changed for the control rates"
        return proposal if (u == proposal.u).all() else self._judge(query, u, reason, reason)

    def set_limits(self, low: np.ndarray, high: np.ndarray) -> None:
        """For commands relative to a neutral one. The configured limits then bound only probes."""
        self._nearest.set_limits(low, high)
        probes = self._probe_limit * np.clip([low, high], -self._reach, self._reach)
        self._nearest_probe.set_limits(*np.clip(probes, low, high))

    def within_probe_limit(self, u: np.ndarray) -> np.ndarray:
        return self._nearest_probe.clip(u)

    def warm_up(self, x: np.ndarray, in_flight: np.ndarray, u: np.ndarray) -> None:
        """Call each compiled part and each solver once."""
        self._iteration.begin((x, in_flight, u), u.copy())
        q, least = self._workspace.q, self._workspace.least
        is_blind(q)
        raise_margins(q, self._settings.betas, least.copy(), u, least, 1.0)
        best_effort(q, least, u, *self.probe_box)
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
            return Proposal(u, hold or self._settings.period, probability, if_certified)
        return Proposal(u, 0.0, probability, reason)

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
        u = best_effort(self._workspace.q, self._workspace.least, nominal, *self.probe_box)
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
