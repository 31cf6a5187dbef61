"""Proposes a command, follows the stop after it, and says what both layers give it."""

from typing import NamedTuple

import numpy as np

from ...config import Config
from ..stopping.check import Situation, Stop, StoppingCheck
from .backups import Backups
from .cuts import as_cones, box_cuts, stopping_cuts
from .margin_iteration import Query
from .proposal import Proposal
from .search import Search
from .trust_region import TrustRegion

_SAME = 1e-5  # Of a range. The constraints' slack must not let a stopped plant creep.


class Task(NamedTuple):
    t: float
    situation: Situation
    query: Query
    relaxable: np.ndarray  # (k,) the conditions that give way to the backup


class Trials:
    def __init__(
        self, config: Config, search: Search, check: StoppingCheck, backups: Backups
    ) -> None:
        self._search, self._check, self._backups = search, check, backups
        self._period, self._slews = config.system.period, config.system.ramps
        self.region = TrustRegion()

    def stop(self, situation: Situation, u: np.ndarray) -> Stop:
        return self._check(situation, self._backups.current, u, self._period)

    def claim(self, task: Task, stop: Stop, if_certified: str, if_not: str = "") -> Proposal:
        """What both layers give the command of `stop`, for one period."""
        probability, kept, short = self._search.keeps(task.query, stop.u, task.relaxable)
        probability = max(probability - stop.risk, 0.0)
        if kept and stop.risk <= self._check.allowed_risk:
            waived = ", ".join(name for name, lacks in zip(self._check.names, short) if lacks)
            remark = waived and f"the condition of {waived} gives way to the backup"
            reason = "; ".join(filter(None, (if_certified, remark)))
            return Proposal(stop.u, self._period, probability, reason, stop.path)
        return Proposal(stop.u, 0.0, probability, if_not, stop.path)

    def solve(
        self, task: Task, target: np.ndarray, stop: Stop, conditions: bool, restore: bool
    ) -> np.ndarray:
        """The nearest command under as many of the wishes as go together."""
        low, high, margins = task.situation.low, task.situation.high, stop.margins
        wishes = [margins.goal] if restore and (margins.goal > margins.floor).any() else []
        for with_conditions in [True, False] if conditions else [False]:
            for wanted in [*wishes, margins.floor]:
                rows = stopping_cuts(stop, wanted, low, high)
                if task.situation.rows is not None:
                    trusted = self.region.cuts(task.situation, stop.backup_u)
                    rows = np.vstack([rows, task.situation.rows, trusted])
                cuts = as_cones(np.vstack([rows, box_cuts(low, high)]) if self._slews else rows)
                if with_conditions:
                    u = self._search.nearest(
                        task.query, target, cuts, task.relaxable, stop.backup_u
                    )
                else:
                    u = self._search.nearest_within(target, cuts)
                if u is not None:
                    same = np.abs(u - stop.backup_u) <= _SAME * (high - low)
                    u = np.where(same & (u != target), stop.backup_u, u)
                    return np.minimum(np.maximum(u, low), high)
        return stop.backup_u
