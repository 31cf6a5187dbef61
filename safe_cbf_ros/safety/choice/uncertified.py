"""The command to send when none is certified: the backup's, or one that is no less safe.

See "When nothing is certified" in docs/status.md.
"""

import math

import numpy as np

from ...config import Config
from ..stopping.check import Situation, Stop, StoppingCheck
from .backups import Backups
from .parked import ParkedWatch
from .proposal import Proposal
from .search import Search
from .trials import Task, Trials

_HALVINGS = 3  # Of the way from the backup's command to one that leads out.
_NO_WORSE = 0.1  # Of the reserve: what the linear constraints may miss by.
_EASING = 0.15  # Seconds: several times the lag of a usual speed filter.
_AMPLE = 0.75  # Of h, left at the end of the mean path: the brakes could be four times weaker.
OVERDUE = "the decision ran out of time"
_NO_REST = "the backup does not bring the model to rest"


def _has_room_to_spare(stop: Stop) -> bool:
    return stop.at_rest and bool((stop.h[0] > 0.0).all() and (stop.h >= _AMPLE * stop.h[0]).all())


class UncertifiedChoice:
    """Remembers the last decision, to ease away from its command and to hold its place of rest."""

    def __init__(
        self,
        config: Config,
        trials: Trials,
        search: Search,
        check: StoppingCheck,
        backups: Backups,
        parked: ParkedWatch,
        idle: np.ndarray,
    ) -> None:
        self._trials, self._search, self._check, self._backups = trials, search, check, backups
        self._parked, self._idle, self._period = parked, idle, config.system.period
        self._home: np.ndarray | None = None  # Where the last certified stop would have ended.
        self._last, self._last_time, self._last_changed = idle, -math.inf, False
        safety = config.safety
        self._hinted = bool(safety.rest)
        self._scales, self._returns = safety.modification == "scale", safety.on_outside == "return"
        self._cautious = config.operation.on_uncertified == "fallback"

    def note(self, t: float, nominal: np.ndarray, sent: Proposal) -> None:
        """Take in each decision, certified or not."""
        self._last, self._last_time = sent.u, t
        self._last_changed = sent.u.tolist() != nominal.tolist()
        if sent.hold:
            self._home = None if sent.stopping_path is None else sent.stopping_path[-1]

    def __call__(
        self, task: Task, first: Proposal, stop: Stop, safe: Stop | None = None
    ) -> Proposal:
        """The backup's command, or one nearer the wish that leaves as much room to stop in."""
        situation = task.situation
        if safe is None:
            safe = self._trials.stop(situation, stop.backup_u)
        can_stop, outside = safe.risk <= self._check.allowed_risk, safe.h[0] < 0.0
        reason = situation.posterior.caution or (first.reason if can_stop else self._obstacle(safe))
        if situation.overdue():
            reason = "; ".join(filter(None, (reason, OVERDUE, "the backup acts")))
            return Proposal(safe.u, 0.0, 0.0, reason, safe.path, True)
        (target, homing), chosen = self._wish(task, first, safe), safe
        heads_for_hint = self._hinted and self._home is not None
        if not heads_for_hint and (harmless := self._harmless(task, first, stop, safe)) is not None:
            target, homing, chosen = harmless.u, False, harmless
        elif safe.at_rest and (safe.h.min(axis=0) >= 0.0)[~outside].all():
            about = stop if stop.at_rest else safe
            restore = not self._cautious and bool((target != self._idle).any())
            u = target if homing else self._trials.solve(task, target, about, False, restore)
            other = stop if (u == stop.u).all() else self._trials.stop(situation, u)
            room, before = (other.h, safe.h) if homing else (other.margins.g, safe.margins.g)
            least = np.minimum(before.min(axis=0), 0.0) - _NO_WORSE * safe.margins.reserve
            if other.at_rest and (room.min(axis=0) >= least).all():
                chosen = other
            elif self._backups.current.braking:
                chosen = self._way_out(situation, safe, other)
        elif safe.at_rest and self._backups.current.braking and not situation.posterior.caution:
            chosen = self._beyond_stopping(task, safe)
        nominal = task.query[-1]
        obeys = (chosen.u == nominal).all() and (
            not self._last_changed or (nominal == self._idle).all()
        )
        if 0.0 <= task.t - self._last_time < _EASING and not (obeys or self._cautious):
            chosen = self._eased(situation, chosen)
        probability = self._trials.claim(task, chosen, "").probability
        overruled = homing or chosen is safe or (chosen.u != target).any()
        reason = "; ".join(filter(None, (reason, "the backup acts" if overruled else "")))
        needed = bool((chosen.u != self._idle).any() if self._cautious else overruled)
        return Proposal(chosen.u, 0.0, probability, reason, chosen.path, needed)

    def _beyond_stopping(self, task: Task, safe: Stop) -> Stop:
        """Even the mean stop crosses an edge. Backing away may not, as from one that closes in."""
        u = self._trials.solve(task, safe.u, safe, False, restore=True)
        other = safe if (u == safe.u).all() else self._trials.stop(task.situation, u)
        better = other.h.min(axis=0) >= np.minimum(safe.h.min(axis=0), 0.0)
        return other if other.at_rest and better.all() else safe

    def _harmless(self, task: Task, first: Proposal, stop: Stop, safe: Stop) -> Stop | None:
        """The nominal command, if on the mean it leaves room to spare, or as much as the backup.

        Where the doubt is wider than the safe set, the backup would freeze the robot, or drift.
        """
        situation, nominal = task.situation, task.query[-1]
        u = np.clip(first.u, situation.low, situation.high)
        if self._cautious or (u != nominal).any() or not safe.at_rest or (safe.h[0] < 0.0).any():
            return None
        stop = stop if (stop.u == u).all() else self._trials.stop(situation, u)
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
        eased = self._trials.stop(situation, u)
        return eased if _has_room_to_spare(eased) else chosen

    def _way_out(self, situation: Situation, safe: Stop, other: Stop) -> Stop:
        """The command of `other`, or a part of it, if on the mean it nears no edge that is short.

        A robot that starts too close has yet to learn its gains, so no motion is sure to help.
        """
        short, give = safe.margins.g.min(axis=0) < 0.0, _NO_WORSE * safe.margins.reserve
        least = np.where(short, np.minimum(safe.h.min(axis=0), safe.h[0]), 0.0) - give
        for halvings in range(_HALVINGS if short.any() else 0):
            other = self._trials.stop(situation, 0.5 * (safe.u + other.u)) if halvings else other
            room = np.where(short, other.h.min(axis=0), other.margins.g.min(axis=0))
            if other.at_rest and (room >= least).all():
                return other
        return safe

    def _wish(self, task: Task, first: Proposal, safe: Stop) -> tuple[np.ndarray, bool]:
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
