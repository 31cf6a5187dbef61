"""Finds the nearest command that both layers certify, and failing that one that stops the plant.

Constraints only propose. A command is certified by the first layer's `judge` and by a stopping
check of that very command. See "Choosing the command" in docs/guarantee.md.
"""

import numpy as np

from ...config import Config, Constraint
from ..stopping.backup import Backup, regulator_gain
from ..stopping.check import Situation, Stop, StoppingCheck
from .backups import Backups
from .cuts import as_cones, stopping_cuts, tightest_barrier
from .parked import ParkedWatch
from .proposal import Proposal
from .search import Search
from .trials import Task, Trials
from .uncertified import OVERDUE, UncertifiedChoice

_CORRECTIONS = 2  # Solves, each about the last one's path. The second is seldom needed.
_BLENDS = 3  # Halvings of the way from the backup's command to one that failed.
_SHORTER = 3.0  # A hold that the plant cannot stop after is divided by this.
_NO_BACKUP = "the gains are not known well enough to stop by"
PARKED = "at rest under a stop command, so it is not moved"


class Shield:
    """Wraps the first layer's search, for the same barriers."""

    def __init__(
        self,
        config: Config,
        constraints: list[Constraint],
        search: Search,
        check: StoppingCheck,
        backups: Backups,
        idle: np.ndarray,
    ) -> None:
        system, safety = config.system, config.safety
        self._search, self._check, self._backups, self._idle = search, check, backups, idle
        self._period = system.period
        self._parked = ParkedWatch(idle, backups.design.spans)
        self._trials = Trials(config, search, check, backups)
        self._uncertified = UncertifiedChoice(
            config, self._trials, search, check, backups, self._parked, idle
        )
        self._binds = False  # Whether the last command needed more than one check.
        self._slews = system.ramps
        hampered = self._slews or config.arm is not None  # By limits that no condition knows of.
        self._ill_posed = np.array([c.mixed_degree or hampered for c in constraints], dtype=bool)
        fights_feedback = np.array([c.degree > 1 for c in constraints], dtype=bool)
        self._relaxable = {True: self._ill_posed, False: self._ill_posed | fights_feedback}
        self._blends = 1 if config.arm else _BLENDS  # An arm has no time for more.
        self._mean_only = safety.mean_only
        self._scales, self._returns = safety.modification == "scale", safety.on_outside == "return"
        self._long_holds = config.operation.trigger == "self_triggered"

    def __call__(
        self, t: float, situation: Situation, nominal: np.ndarray, tried: list[float] | None
    ) -> Proposal:
        proposal = self._propose(t, situation, nominal, tried)
        if (failure := self._search.pop_failure()) not in proposal.reason:
            proposal = proposal._replace(reason=f"{failure}; {proposal.reason}".rstrip("; "))
        self._uncertified.note(t, nominal, proposal)
        if proposal.hold:
            self._backups.note_certified()
        return proposal

    def _propose(
        self, t: float, situation: Situation, nominal: np.ndarray, tried: list[float] | None
    ) -> Proposal:
        posterior, x, in_flight, low, high = situation[:5]
        search, backups, query = self._search, self._backups, (x, in_flight, nominal)
        asks_to_stop = self._parked.asks_to_stop(nominal, situation.resting) and not self._returns
        has_backup = backups.prepare(posterior, x, sum(in_flight[:, 0].tolist()))
        if not (has_backup and backups.usable) or self._mean_only:
            strict = Task(t, situation, query, np.zeros_like(self._ill_posed))
            return self._as_it_is(strict, search(query, tried), has_backup)
        task = Task(t, situation, query, self._relaxable[backups.current.braking])
        # A condition that may give way is not worth a search of its own.
        gives_way = True in task.relaxable.tolist() or not task.relaxable.size
        first = search.try_nominal(query) if gives_way else search(query, tried)
        u = np.minimum(np.maximum(first.u, low), high)
        stop, quick = None, None
        if situation.guess is not None and not asks_to_stop:
            u = np.clip(situation.guess, low, high)  # Constraints about a far command mislead.
        elif first.hold > 0.0 and not posterior.caution and u.tolist() == first.u.tolist():
            for hold in self._holds(first.hold):
                stop = self._check(situation, backups.current, u, hold)
                if stop.margins.smooth and stop.risk <= self._check.allowed_risk:
                    quick = Proposal(
                        u, hold, first.probability - stop.risk, first.reason, stop.path
                    )
                    break
        changed = quick is None or u.tolist() != nominal.tolist()
        if asks_to_stop and changed and (stop is None or self._parked.fallback_holds(stop)):
            idling = self._trials.stop(situation, np.clip(nominal, low, high))
            if self._parked.is_parked(t, idling):
                return self._trials.claim(task, idling, PARKED, PARKED)
        self._binds = quick is None
        if quick is not None:
            return quick
        if stop is None or (stop.u != u).any():
            stop = self._trials.stop(situation, u)
        urgent = stop.risk > self._check.allowed_risk and (stop.h[0] >= 0.0).all()
        if urgent or not situation.overdue():
            stop = backups.improve(
                stop, lambda b: self._check(situation, b, u, self._period), urgent
            )
        if (stop.h[0] < 0.0).any() or posterior.caution:
            return self._uncertified(task, first, stop)
        return self._nearest(task, first, stop)

    def warm_up(self, situation: Situation) -> None:
        """Call each compiled part once, for a backup of either kind."""
        n, m = len(situation.x), len(self._idle)
        G = regulator_gain(np.zeros((n, n)), np.ones((n, m)), 1.0)
        backup = Backup(1.0, True, np.ones(n, dtype=bool), np.ones(n), G, self._idle, np.ones(m))
        self._backups.design.rest_near(situation.posterior, situation.x)
        self._backups.design.homing(situation.posterior, backup, situation.x, situation.x)
        stop = self._check(situation, backup, self._idle, self._period)
        tightest_barrier(stop, self._idle)
        stopping_cuts(stop, stop.margins.g, situation.low, situation.high)
        query, nothing = (situation.x, situation.in_flight, self._idle), np.zeros((0, 1 + m))
        self._search.nearest(query, self._idle, as_cones(nothing), self._ill_posed, stop.backup_u)

    def _holds(self, longest: float) -> list[float]:
        """Only a self-triggered filter gains from a hold between the longest and one period."""
        holds = [self._period if self._binds and not self._long_holds else longest]
        while self._long_holds and holds[-1] / _SHORTER > self._period:
            holds.append(holds[-1] / _SHORTER)
        return holds if holds[-1] <= self._period else [*holds, self._period]

    def _as_it_is(self, task: Task, first: Proposal, has_backup: bool) -> Proposal:
        """Check the first layer's command, and leave it alone."""
        situation = task.situation
        u = np.clip(first.u, situation.low, situation.high)
        if not has_backup or not (first.hold or self._mean_only):
            return Proposal(u, 0.0, 0.0, first.reason or _NO_BACKUP)
        stop = self._trials.stop(situation, u)
        return self._trials.claim(
            task, stop, first.reason, first.reason if self._mean_only else _NO_BACKUP
        )

    def _nearest(self, task: Task, first: Proposal, stop: Stop) -> Proposal:
        """From the first layer's command towards the backup's, until one is certified."""
        situation, (*_, nominal) = task.situation, task.query
        conditions = first.hold > 0.0 or bool(task.relaxable.any()) or not task.relaxable.size
        # Where the first layer gave up, its best effort is what teaches the model.
        target = nominal if conditions or self._scales else first.u
        if self._slews:
            target = np.clip(target, situation.low, situation.high)
        failed = stop
        if not stop.at_rest:  # Its path says little of a better command.
            stop = self._trials.stop(situation, stop.backup_u)
        for _ in range(_CORRECTIONS if stop.at_rest else 0):
            if situation.overdue():
                break
            u = self._trials.solve(task, target, stop, conditions, restore=True)
            cause = self._cause(stop, u, first, situation)
            failed = stop = stop if (u == stop.u).all() else self._trials.stop(situation, u)
            proposal = self._trials.claim(task, stop, "" if (u == nominal).all() else cause)
            self._trials.region.note(proposal.hold > 0.0)
            if proposal.hold:
                return proposal
            if not stop.at_rest or stop.risk <= self._check.allowed_risk:
                break
        safe = (
            stop if (stop.u == stop.backup_u).all() else self._trials.stop(situation, stop.backup_u)
        )
        cause = self._cause(safe, safe.u, first, situation)
        if not (best := self._trials.claim(task, safe, cause)).hold:
            return self._uncertified(task, first, failed if failed.at_rest else safe, safe)
        far = failed.u
        for _ in range(self._blends):
            if situation.overdue():
                return best._replace(reason=f"{best.reason}; {OVERDUE}")
            blend = self._trials.claim(
                task, self._trials.stop(situation, 0.5 * (best.u + far)), cause
            )
            best, far = (blend, far) if blend.hold else (best, blend.u)
        return best

    def _cause(self, stop: Stop, u: np.ndarray, first: Proposal, situation: Situation) -> str:
        """What binds at u: the stopping path of a barrier, the first layer, or the rates."""
        name = self._check.names[tightest_barrier(stop, u)]
        if not stop.margins.smooth or stop.risk > self._check.allowed_risk:
            return f"changed to be able to stop short of {name}"
        if self._slews and ((u == situation.low) | (u == situation.high)).any():
            return "changed for the control rates"
        return first.reason or f"changed for {name}"
