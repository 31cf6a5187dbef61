"""Finds the nearest command that both layers certify, and failing that one that stops the plant.

Constraints only propose. A command is certified by the first layer's `judge` and by a stopping
check of that very command. See "Choosing the command" in docs/guarantee.md.
"""

import math
from typing import NamedTuple

import numpy as np

from ...config import Config, Constraint
from ..stopping.backup import Backup, regulator_gain
from ..stopping.check import Situation, Stop, StoppingCheck
from .backups import Backups
from .cuts import as_cones, box_cuts, stopping_cuts
from .margin_iteration import Query
from .parked import ParkedWatch
from .proposal import Proposal
from .search import Search
from .trust_region import TrustRegion

_CORRECTIONS = 2  # Solves, each about the last one's path. The second is seldom needed.
_BLENDS = 3  # Halvings of the way from the backup's command to one that failed.
_NO_WORSE = 0.1  # Of the reserve: what the linear constraints may miss by.
_EASING = 0.15  # Seconds: several times the lag of a usual speed filter.
_AMPLE = 0.75  # Of h, left at the end of the mean path: the brakes could be four times weaker.
_SAME = 1e-5  # Of a range. The constraints' slack must not let a stopped plant creep.
_SHORTER = 3.0  # A hold that the plant cannot stop after is divided by this.
_NO_BACKUP = "the gains are not known well enough to stop by"
_NO_REST = "the backup does not bring the model to rest"
PARKED = "at rest under a stop command, so it is not moved"


def _has_room_to_spare(stop: Stop) -> bool:
    return stop.at_rest and bool((stop.h[0] > 0.0).all() and (stop.h >= _AMPLE * stop.h[0]).all())


class _Task(NamedTuple):
    situation: Situation
    query: Query
    relaxable: np.ndarray  # (k,) the conditions that give way to the backup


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
        self._home: np.ndarray | None = None  # Where the last certified stop would have ended.
        self._binds = False  # Whether the last command needed more than one check.
        self._last, self._last_time, self._last_changed = idle, -math.inf, False
        self._follows_on = False  # Whether the last decision was a moment ago.
        self._slews = system.control_rate is not None
        hampered = self._slews or config.arm is not None  # By limits that no condition knows of.
        self._ill_posed = np.array([c.mixed_degree or hampered for c in constraints], dtype=bool)
        self._region = TrustRegion()
        self._blends = 1 if config.arm else _BLENDS  # An arm has no time for more.
        self._mean_only, self._hinted = safety.mean_only, bool(safety.rest)
        self._scales, self._returns = safety.modification == "scale", safety.on_outside == "return"
        self._cautious = config.operation.on_uncertified == "fallback"
        self._long_holds = config.operation.trigger == "self_triggered"

    def __call__(
        self, t: float, situation: Situation, nominal: np.ndarray, tried: list[float] | None
    ) -> Proposal:
        self._follows_on = 0.0 <= t - self._last_time < _EASING
        proposal = self._propose(t, situation, nominal, tried)
        if (failure := self._search.pop_failure()) not in proposal.reason:
            proposal = proposal._replace(reason=f"{failure}; {proposal.reason}".rstrip("; "))
        self._last, self._last_time = proposal.u, t
        self._last_changed = proposal.u.tolist() != nominal.tolist()
        if proposal.hold:
            self._backups.note_certified()
            self._home = None if proposal.stopping_path is None else proposal.stopping_path[-1]
        return proposal

    def _propose(
        self, t: float, situation: Situation, nominal: np.ndarray, tried: list[float] | None
    ) -> Proposal:
        posterior, x, in_flight, low, high = situation[:5]
        search, backups, query = self._search, self._backups, (x, in_flight, nominal)
        asks_to_stop = self._parked.asks_to_stop(nominal, situation.resting) and not self._returns
        has_backup = backups.prepare(posterior, x, float(in_flight[:, 0].sum()))
        if not (has_backup and backups.usable) or self._mean_only:
            return self._as_it_is(situation, query, search(query, tried), has_backup)
        task = _Task(situation, query, self._ill_posed | (not backups.current.braking))
        # A condition that may give way is not worth a search of its own.
        gives_way = task.relaxable.any() or not task.relaxable.size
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
            idling = self._stop(situation, np.clip(nominal, low, high))
            if self._parked.is_parked(t, idling):
                return self._claim(task, idling, PARKED, PARKED)
        self._binds = quick is None
        if quick is not None:
            return quick
        if stop is None or (stop.u != u).any():
            stop = self._stop(situation, u)
        urgent = stop.risk > self._check.allowed_risk and (stop.h[0] >= 0.0).all()
        stop = backups.improve(stop, lambda b: self._check(situation, b, u, self._period), urgent)
        if (stop.h[0] < 0.0).any() or posterior.caution:
            return self._uncertified(task, first, stop)
        return self._nearest(task, first, stop)

    def warm_up(self, situation: Situation) -> None:
        """Call each compiled part once, for a backup of either kind."""
        n, m = len(situation.x), len(self._idle)
        G = regulator_gain(np.zeros((n, n)), np.ones((n, m)), 1.0)
        backup = Backup(1.0, True, np.ones(n, dtype=bool), np.ones(n), G, self._idle, np.ones(m))
        self._backups.design.rest_near(situation.posterior, situation.x)
        stop = self._check(situation, backup, self._idle, self._period)
        query, nothing = (situation.x, situation.in_flight, self._idle), np.zeros((0, 1 + m))
        self._search.nearest(query, self._idle, as_cones(nothing), self._ill_posed, stop.backup_u)

    def _holds(self, longest: float) -> list[float]:
        """Only a self-triggered filter gains from a hold between the longest and one period."""
        holds = [self._period if self._binds and not self._long_holds else longest]
        while self._long_holds and holds[-1] / _SHORTER > self._period:
            holds.append(holds[-1] / _SHORTER)
        return holds if holds[-1] <= self._period else [*holds, self._period]

    def _stop(self, situation: Situation, u: np.ndarray) -> Stop:
        return self._check(situation, self._backups.current, u, self._period)

    def _as_it_is(
        self, situation: Situation, query: Query, first: Proposal, has_backup: bool
    ) -> Proposal:
        """Check the first layer's command, and leave it alone."""
        u = np.clip(first.u, situation.low, situation.high)
        if not has_backup or not (first.hold or self._mean_only):
            return Proposal(u, 0.0, 0.0, first.reason or _NO_BACKUP)
        task = _Task(situation, query, np.zeros_like(self._ill_posed))
        stop = self._stop(situation, u)
        return self._claim(
            task, stop, first.reason, first.reason if self._mean_only else _NO_BACKUP
        )

    def _claim(self, task: _Task, stop: Stop, if_certified: str, if_not: str = "") -> Proposal:
        """What both layers give the command of `stop`, for one period."""
        probability, kept, short = self._search.keeps(task.query, stop.u, task.relaxable)
        probability = max(probability - stop.risk, 0.0)
        if kept and stop.risk <= self._check.allowed_risk:
            waived = ", ".join(name for name, lacks in zip(self._check.names, short) if lacks)
            remark = waived and f"the condition of {waived} gives way to the backup"
            reason = "; ".join(filter(None, (if_certified, remark)))
            return Proposal(stop.u, self._period, probability, reason, stop.path)
        return Proposal(stop.u, 0.0, probability, if_not, stop.path)

    def _nearest(self, task: _Task, first: Proposal, stop: Stop) -> Proposal:
        """From the first layer's command towards the backup's, until one is certified."""
        situation, (*_, nominal) = task.situation, task.query
        conditions = first.hold > 0.0 or bool(task.relaxable.any()) or not task.relaxable.size
        # Where the first layer gave up, its best effort is what teaches the model.
        target = nominal if conditions or self._scales else first.u
        if self._slews:
            target = np.clip(target, situation.low, situation.high)
        if not stop.at_rest:  # Its path says little of a better command.
            stop, failed = self._stop(situation, stop.backup_u), stop
        for _ in range(_CORRECTIONS if stop.at_rest else 0):
            u = self._solve(task, target, stop, conditions, restore=True)
            cause = self._cause(stop, u, first, situation)
            failed = stop = stop if (u == stop.u).all() else self._stop(situation, u)
            proposal = self._claim(task, stop, "" if (u == nominal).all() else cause)
            self._region.note(proposal.hold > 0.0)
            if proposal.hold:
                return proposal
            if not stop.at_rest or stop.risk <= self._check.allowed_risk:
                break
        safe = stop if (stop.u == stop.backup_u).all() else self._stop(situation, stop.backup_u)
        cause = self._cause(safe, safe.u, first, situation)
        if not (best := self._claim(task, safe, cause)).hold:
            return self._uncertified(task, first, failed if failed.at_rest else safe, safe)
        far = failed.u
        for _ in range(self._blends):
            blend = self._claim(task, self._stop(situation, 0.5 * (best.u + far)), cause)
            best, far = (blend, far) if blend.hold else (best, blend.u)
        return best

    def _solve(
        self, task: _Task, target: np.ndarray, stop: Stop, conditions: bool, restore: bool
    ) -> np.ndarray:
        """The nearest command under as many of the wishes as go together."""
        low, high, margins = task.situation.low, task.situation.high, stop.margins
        wishes = [margins.goal] if restore and (margins.goal > margins.floor).any() else []
        for with_conditions in [True, False] if conditions else [False]:
            for wanted in [*wishes, margins.floor]:
                rows = stopping_cuts(stop, wanted, low, high)
                if task.situation.rows is not None:
                    rows = np.vstack(
                        [
                            rows,
                            task.situation.rows,
                            self._region.cuts(task.situation, stop.backup_u),
                        ]
                    )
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

    def _uncertified(
        self, task: _Task, first: Proposal, stop: Stop, safe: Stop | None = None
    ) -> Proposal:
        """The backup's command, or one nearer the wish that leaves as much room to stop in."""
        situation = task.situation
        if safe is None:
            safe = self._stop(situation, stop.backup_u)
        can_stop, outside = safe.risk <= self._check.allowed_risk, safe.h[0] < 0.0
        reason = situation.posterior.caution or (first.reason if can_stop else self._obstacle(safe))
        (target, homing), chosen = self._wish(task, first, safe), safe
        if (harmless := self._harmless(task, first, stop, safe)) is not None:
            target, homing, chosen = harmless.u, False, harmless
        elif safe.at_rest and (safe.h.min(axis=0) >= 0.0)[~outside].all():
            about = stop if stop.at_rest else safe
            restore = not self._cautious and bool((target != self._idle).any())
            u = target if homing else self._solve(task, target, about, False, restore)
            other = stop if (u == stop.u).all() else self._stop(situation, u)
            room, before = (other.h, safe.h) if homing else (other.margins.g, safe.margins.g)
            least = np.minimum(before.min(axis=0), 0.0) - _NO_WORSE * safe.margins.reserve
            if other.at_rest and (room.min(axis=0) >= least).all():
                chosen = other
            elif self._backups.current.braking:
                chosen = self._way_out(situation, safe, other)
        nominal = task.query[-1]
        obeys = (chosen.u == nominal).all() and (
            not self._last_changed or (nominal == self._idle).all()
        )
        if self._follows_on and not (obeys or self._cautious):
            chosen = self._eased(situation, chosen)
        probability = self._claim(task, chosen, "").probability
        overruled = homing or chosen is safe or (chosen.u != target).any()
        reason = "; ".join(filter(None, (reason, "the backup acts" if overruled else "")))
        needed = bool((chosen.u != self._idle).any() if self._cautious else overruled)
        return Proposal(chosen.u, 0.0, probability, reason, chosen.path, needed)

    def _harmless(self, task: _Task, first: Proposal, stop: Stop, safe: Stop) -> Stop | None:
        """The nominal command, if on the mean it leaves room to spare, or as much as the backup.

        Where the doubt is wider than the safe set, the backup would freeze the robot, or drift.
        """
        situation, nominal = task.situation, task.query[-1]
        u = np.clip(first.u, situation.low, situation.high)
        if self._cautious or (u != nominal).any() or not safe.at_rest or (safe.h[0] < 0.0).any():
            return None
        stop = stop if (stop.u == u).all() else self._stop(situation, u)
        least = np.minimum(_AMPLE * safe.h[0], safe.h.min(axis=0))
        roomy = (safe.h.min(axis=0) >= 0.0).all() and (stop.h.min(axis=0) >= least).all()
        return stop if stop.at_rest and roomy else None

    def _eased(self, situation: Situation, chosen: Stop) -> Stop:
        """A step from the last command towards `chosen`, if the mean path has room to spare.

        An unsure model changes from sample to sample. Commands that followed it would shake the
        plant faster than a filtered sensor can show, and the model would never get surer.
        """
        # What the whole easing would cost, even if a command were off by full effort.
        cost = (
            np.abs(chosen.lever).max(axis=0) @ self._backups.design.spans * _EASING / self._period
        )
        if not chosen.at_rest or (cost > (1.0 - _AMPLE) * chosen.h[0]).any():
            return chosen
        share = min(self._period / _EASING, 1.0)
        u = np.clip(self._last + share * (chosen.u - self._last), situation.low, situation.high)
        if not _has_room_to_spare(chosen) or np.allclose(u, chosen.u):
            return chosen
        eased = self._stop(situation, u)
        return eased if _has_room_to_spare(eased) else chosen

    def _way_out(self, situation: Situation, safe: Stop, other: Stop) -> Stop:
        """The command of `other`, or a part of it, if on the mean it nears no edge that is short.

        A robot that starts too close has yet to learn its gains, so no motion is sure to help.
        """
        short, give = safe.margins.g.min(axis=0) < 0.0, _NO_WORSE * safe.margins.reserve
        least = np.where(short, np.minimum(safe.h.min(axis=0), safe.h[0]), 0.0) - give
        for halvings in range(_BLENDS if short.any() else 0):
            other = self._stop(situation, 0.5 * (safe.u + other.u)) if halvings else other
            room = np.where(short, other.h.min(axis=0), other.margins.g.min(axis=0))
            if other.at_rest and (room >= least).all():
                return other
        return safe

    def _wish(self, task: _Task, first: Proposal, safe: Stop) -> tuple[np.ndarray, bool]:
        """What an uncertified command should be, and whether that is the backup holding its place.

        Feedback that only stops would drift with the error of the model that it cannot certify.
        """
        (posterior, x, _, low, high), nominal = task.situation[:5], task.query[-1]
        backup, short, outside = self._backups.current, safe.margins.least < 0.0, safe.h[0] < 0.0
        holds = backup.braking and self._parked.fallback_holds(safe)
        holds &= outside.any() or bool(posterior.caution) or not self._parked.drifts
        asks_to_stop = task.situation.resting or (nominal == self._idle).all()
        stays = holds and not self._returns and (outside.any() or asks_to_stop)
        home, self._home = safe.path[-1] if self._home is None else self._home, None
        if outside.any() and backup.braking and not (stays or posterior.caution):
            back = self._search(task.query, None) if task.relaxable.any() else first
            if back.hold or not self._cautious:
                return np.clip(back.u, low, high), False
        # Even the most cautious setting must let a robot be driven away from an edge.
        leaves = short.any() and (safe.lever[-1, short] @ (nominal - safe.u) > 0.0).all()
        if leaves and not posterior.caution:
            wish = nominal
        elif short.any() and not stays and (self._hinted or not backup.braking) and safe.at_rest:
            self._home = home
            homing = self._backups.design.homing(
                posterior, backup, x, x if backup.braking else home
            )
            return np.clip(safe.u + homing, low, high), not backup.braking
        elif self._cautious:
            wish = self._idle
        else:
            wish = nominal if stays or self._scales else first.u
        return np.clip(self._search.within_probe_limit(wish), low, high), False

    def _obstacle(self, safe: Stop) -> str:
        """Why not even the backup's command is certified."""
        margins = safe.margins
        if not safe.at_rest:
            return _NO_REST
        if (safe.h[0] < 0.0).any():
            return ""
        if (margins.least >= 0.0).all():
            return "the controls may be too weak to stop the plant"
        name = self._check.names[int(np.argmin(margins.least / margins.reserve))]
        return f"no command leaves room to stop short of {name}"

    def _cause(self, stop: Stop, u: np.ndarray, first: Proposal, situation: Situation) -> str:
        """What binds at u: the stopping path of a barrier, the first layer, or the rates."""
        margins = stop.margins
        with np.errstate(all="ignore"):  # A path that does not end may overflow.
            slack = (margins.g + stop.lever @ (u - stop.u) - margins.floor).min(axis=0)
            slack = np.nan_to_num(slack / margins.reserve)
        if not margins.smooth or stop.risk > self._check.allowed_risk:
            return f"changed to be able to stop short of {self._check.names[int(np.argmin(slack))]}"
        if self._slews and ((u == situation.low) | (u == situation.high)).any():
            return "changed for the control rates"
        return first.reason or f"changed for {self._check.names[int(np.argmin(slack))]}"
