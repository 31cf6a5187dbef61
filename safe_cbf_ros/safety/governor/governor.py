"""One decision for a robot that stops by itself: the controller's command, or less of it.

The search may be wrong, late or raise. Only `verify` certifies, and only the rule of room.py lets
an uncertified command out. Otherwise the robot's own stop goes out.
"""

from abc import abstractmethod
from collections.abc import Callable

import numpy as np

from ...gp.posterior import Posterior
from ..decider import BACKUP_ACTS, Decider, Situate, joined
from ..decision import Decision, Status
from ..factory import Parts
from ..verify.own_stop.facts import Observer, Stoppable
from ..verify.situation import clipped
from ..verify.verify import Evidence, Plan, Verdict, verify
from .room import Room


def between(u: np.ndarray, one: np.ndarray, other: np.ndarray) -> np.ndarray:
    return clipped(u, (np.minimum(one, other), np.maximum(one, other)))


class Governor(Decider):
    def __init__(
        self, parts: Parts, observer: Observer, on_failure: Callable[[str, str], None]
    ) -> None:
        super().__init__(parts, on_failure)
        self.observer = observer

    def is_stopping(self, posterior: Posterior, x: np.ndarray) -> bool:
        return False

    def forget_place(self) -> None:
        self.observer.forget()

    def decide(
        self,
        situate: Situate,
        posterior: Posterior,
        nominal: np.ndarray,
        fallback: Callable[[], np.ndarray],
        t: float | None,
        overdue: Callable[[], bool],
    ) -> Decision:
        room, self._failure = self._room(situate, posterior), ""
        period = room.situation.actuator.period
        plan = stop = Plan(room.situation.stop, room.backup, period)
        with self._contained("the search"):
            plan = self._search(room, nominal, overdue)
        verdict = verify(room.evidence, plan)
        if not verdict.certified and verdict.stop is not None and plan.hold > period:
            verdict = verify(room.evidence, plan._replace(hold=period))
        if not (verdict.certified or self._may_go_out(room, plan.u)):
            verdict = verify(room.evidence, stop)
        return self._conclude(room, self._settle(room, verdict, nominal), nominal, plan.reason)

    @abstractmethod
    def _search(self, room: Room, nominal: np.ndarray, overdue: Callable[[], bool]) -> Plan: ...

    @abstractmethod
    def _settle(self, room: Room, verdict: Verdict, nominal: np.ndarray) -> Verdict:
        """Note what goes out. It may also take a certificate away, or send the stop instead."""

    def _remark(self) -> str:
        """For the reason of any decision that does not pass."""
        return ""

    def _room(self, situate: Situate, posterior: Posterior) -> Room:
        situation = situate(posterior)
        assert isinstance(situation, Stoppable)
        return Room(Evidence(self.parts.checks, situation), situation)

    def _may_go_out(self, room: Room, u: np.ndarray) -> bool:
        """Uncertified."""
        situation = room.situation
        if u.tolist() == situation.stop.tolist():
            return True
        if not situation.allows(u):
            return False
        check, period = self.parts.checks.stop, situation.actuator.period
        return check is None or bool(room.spare(u, period).min() >= 0.0)

    def _conclude(self, room: Room, verdict: Verdict, nominal: np.ndarray, reason: str) -> Decision:
        parts, stop, changed = self.parts, verdict.stop, verdict.u.tolist() != nominal.tolist()
        status = Status.MODIFIED if changed else Status.PASS
        if not verdict.certified:
            status, reason = Status.UNCERTIFIED, joined(self._obstacle(room), BACKUP_ACTS * changed)
        remarks = (reason, self._remark()) if status is not Status.PASS else ()
        claims = verdict.probability, verdict.hold, joined(self._failure, *remarks)
        # A command that leads away from an edge is the stop's to allow, not the fallback's.
        path, backup = stop and stop.path.x, not verdict.certified
        waived = parts.unclaimed if verdict.certified else ()
        return Decision(
            verdict.u, status, *claims, parts.values(room.situation.x), path, backup, waived
        )

    def _obstacle(self, room: Room) -> str:
        """Why the command is not certified."""
        check = self.parts.checks.stop
        if room.situation.posterior.caution or check is None:
            return room.situation.posterior.caution
        if not (stop := room.stopping).path.ends:
            return "no command brings the robot to rest"
        if stop.h[0].min() < 0.0 or (self._remark() and stop.g.min() >= 0.0):
            return ""
        return f"no command leaves room to stop short of {check.names[stop.g.min(axis=0).argmin()]}"
