"""Decides in commands relative to the neutral one, and answers in the robot's own."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ...config import Config
from ...plant.symbolic.neutral import CommandFrame
from ..choice.cuts import as_cones
from ..choice.search import Search
from ..choice.shield import PARKED
from ..decision import Decision, Status
from ..stopping.check import Situation
from .relative import relative_problem
from .standstill import Standstill

# From the time, the situation, the nominal command and the last probe.
Decide = Callable[[float, Situation, np.ndarray, list[float] | None], Decision]


class RelativeDecisions:
    """Wraps `decide`, which works in relative commands."""

    def __init__(self, config: Config, decide: Decide) -> None:
        self._decide, self._standstill = decide, Standstill(config)
        self._period, self._is_arm = config.system.period, config.arm is not None
        self.last_nominal: list[float] | None = None
        self._last_relative: list[float] | None = None
        self._guess: np.ndarray | None = None

    def __call__(
        self,
        t: float,
        frame: CommandFrame,
        situation: Situation,
        nominal: np.ndarray,
        blind: bool,
        search: Search,
        filters: bool,
    ) -> Decision:
        """`blind` says that probes should alternate, and `filters` that a barrier is enabled."""
        unchanged, self.last_nominal = nominal.tolist() == self.last_nominal, nominal.tolist()
        problem = relative_problem(frame, situation, nominal, unchanged, self._period)
        relative, wish = problem.situation, problem.nominal
        stands = self._standstill.holds(t, frame, situation.posterior, situation.x, problem.command)
        relative = relative._replace(resting=relative.resting or stands, guess=self._guess)
        search.set_limits(relative.low, relative.high)
        if filters and (problem.limits[:, 0] + problem.limits[:, 1:] @ wish < -1e-9).any():
            within = search.nearest_within(wish, as_cones(problem.limits))
            wish = wish if within is None else within
        decision = self._decide(t, relative, wish, self._last_relative if blind else None)
        if stands and (decision.u != problem.nominal).any():
            reason = "; ".join(filter(None, (situation.posterior.caution, PARKED)))
            values = decision.barriers
            decision = Decision(
                problem.nominal, Status.UNCERTIFIED, 0.0, self._period, reason, values
            )
        self._last_relative = decision.u.tolist()
        self._guess = decision.u if self._is_arm and decision.status is not Status.PASS else None
        u, exact = problem.absolute(decision.u)
        status, reason = decision.status, decision.reason
        if decision.certified and not exact:
            reason = "the command that would be safe lies beyond the control limits"
            decision, status = replace(decision, probability=0.0), Status.UNCERTIFIED
        elif status is Status.PASS and u.tolist() != nominal.tolist():
            cause = "the control limits" if wish is problem.nominal else "the motors' limits"
            status, reason = Status.MODIFIED, reason or f"changed for {cause}"
        self._standstill.note(t, u.tolist())
        return replace(decision, u=u, status=status, reason=reason)
