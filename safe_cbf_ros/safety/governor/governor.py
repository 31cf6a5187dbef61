"""One decision: the controller's command, slowed as far as the robot's own stop needs.

The search may be wrong, late or raise. Only `verify` certifies, only the rule of room.py lets an
uncertified command out, and each control is kept between the stop and what was asked, unless the
user asked for steering or a return, or a drift must be cancelled. See docs/bases.md.
"""

from collections.abc import Callable

import numpy as np

from ...gp.posterior import Posterior
from ..decider import BACKUP_ACTS, Decider, Situate, joined
from ..decision import Decision, Status
from ..factory import Parts
from ..propose.task import OVERDUE, never
from ..verify.own_stop.observer import Driven, Observer
from ..verify.situation import clipped
from ..verify.verify import Evidence, Plan, Verdict, verify
from .room import Room
from .slowing import Habits, Slowing

_DRIFTS = "the robot drifts, so zero does not stop it"
_ADRIFT = 5.0  # Seconds.


def between(u: np.ndarray, one: np.ndarray, other: np.ndarray) -> np.ndarray:
    return clipped(u, (np.minimum(one, other), np.maximum(one, other)))


class Governor(Decider):
    def __init__(
        self, parts: Parts, observer: Observer, on_failure: Callable[[str, str], None]
    ) -> None:
        super().__init__(parts, on_failure)
        assert parts.drive is not None
        self._observer, self._habits = observer, Habits(parts.config, parts.drive)
        self._only_obeys = parts.drive.grounded and parts.config.safety.on_outside == "stay"
        self._cut: np.ndarray | None = None  # The last command, if less than was asked.

    @property
    def _drifts(self) -> bool:
        return bool(self._observer.drift.any())

    def is_stopping(self, posterior: Posterior, x: np.ndarray) -> bool:
        return self._drifts and not self._only_obeys

    def forget_stop(self) -> None:
        self._cut = None

    def forget_place(self) -> None:
        self._observer.forget_drift()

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
        situation, period = room.situation, room.situation.actuator.period
        wish, limit = self._sendable(situation, nominal)
        plan = Plan(wish, room.backup, self.parts.checks.conditions.max_hold)
        if self.parts.checks.stop is not None:
            plan = Plan(situation.stop, room.backup, period)
            with self._contained("the search"):
                plan = self._search(room, wish, overdue)
        verdict = verify(room.evidence, plan)
        if not verdict.certified and verdict.stop is not None and plan.hold > period:
            verdict = verify(room.evidence, plan._replace(hold=period))
        if not (verdict.certified or self._may_go_out(room, plan.u)):
            verdict = verify(room.evidence, Plan(situation.stop, room.backup, period))
        if self._drifts and self._only_obeys:
            verdict = self._on_the_ground(room, verdict, wish)
        changed = verdict.u.tolist() != wish.tolist()
        self._cut = verdict.u.copy() if changed else None
        reason = plan.reason if changed else limit
        return self._conclude(room, verdict, nominal, reason, changed and not verdict.certified)

    def stop(
        self, situate: Situate, posterior: Posterior | None, fallback: np.ndarray, reason: str
    ) -> Decision | None:
        if posterior is None or self.parts.checks.stop is None:
            return None
        situation = situate(posterior)
        assert isinstance(situation, Driven)
        if self._only_obeys and self._drifts:
            return None
        u, period, allowed = situation.stop, situation.actuator.period, False
        ramps = self.parts.config.operation.fallback_ramp > 0.0 and situation.commands.U.any()
        if not (ramps or self._drifts or fallback.any()):
            return None
        with self._contained("the stop"):  # A ramp, or zero in a drift, does while there is room.
            room = self._room(situate, posterior)
            found = self._search(room, fallback, never).u
            u = found if (allowed := self._may_go_out(room, found)) else u
        if allowed and u.tolist() == fallback.tolist():
            return None
        reason = joined(reason, _DRIFTS * self._drifts, BACKUP_ACTS)
        return Decision(u, Status.UNCERTIFIED, 0.0, period, reason, backup=True)

    def _on_the_ground(self, room: Room, verdict: Verdict, wish: np.ndarray) -> Verdict:
        """Most likely someone pushes it, or drives it past the filter. A stop is then still zero.

        So nothing is certified unless it may also drift on for a while.
        """
        zero, period = np.zeros(len(wish)), room.situation.actuator.period
        if not wish.any() and verdict.u.any():
            return Verdict(False, zero, period)
        if verdict.stop is not None and room.after(zero, _ADRIFT).g.min() < 0.0:
            return Verdict(False, verdict.u, period, 0.0, verdict.stop)
        return verdict

    def _room(self, situate: Situate, posterior: Posterior) -> Room:
        situation = situate(posterior)
        assert isinstance(situation, Driven)
        return Room(Evidence(self.parts.checks, situation), situation)

    def _sendable(self, situation: Driven, nominal: np.ndarray) -> tuple[np.ndarray, str]:
        """Within the limits. `control_rate` holds a rise back, and never a stop."""
        wish, reason = clipped(nominal, self._habits.limits), "changed for the control limits"
        if rates := self.parts.config.system.control_rate:
            last, step = situation.last, situation.since * np.array(rates)
            ramp = clipped(wish, (np.minimum(last, 0.0) - step, np.maximum(last, 0.0) + step))
            if np.abs(ramp - wish).max() > 1e-9:
                return ramp, "changed for the control rates"
        return wish, reason * (wish.tolist() != nominal.tolist())

    def _search(self, room: Room, wish: np.ndarray, overdue: Callable[[], bool]) -> Plan:
        parts, situation, check = self.parts, room.situation, self.parts.checks.stop
        period, longest = situation.actuator.period, parts.checks.conditions.max_hold
        assert check is not None
        # In shadow mode and in a replay, the robot got another command.
        obeyed = self._cut is not None and self._cut.tolist() == situation.last.tolist()
        slowing = Slowing(self._habits, room, self._cut if obeyed else None, overdue)
        hold = next((hold for hold in (longest, period) if slowing.passes(wish, hold)), 0.0)
        u, reason = wish, ""
        if not hold:
            u = slowing.slowed(wish)
            if self._habits.steering is None or not wish.any():
                u = between(u, situation.stop, wish)
            reason = f"changed to be able to stop short of {check.names[slowing.tightest]}"
        returns = self._drifts or parts.config.safety.on_outside == "return"
        if returns and room.stopping.g.min() < 0.0:
            u, hold = slowing.retreating(u), 0.0
        reason = joined(slowing.failure, reason, OVERDUE * (not hold and overdue()))
        return Plan(u, room.backup, hold or period, reason)

    def _may_go_out(self, room: Room, u: np.ndarray) -> bool:
        """Uncertified. A model that is in doubt can vouch for nothing but the stop."""
        situation = room.situation
        if self.parts.checks.stop is None or u.tolist() == situation.stop.tolist():
            return True
        if situation.posterior.caution or not situation.allows(u):
            return False
        return bool(room.spare(u, situation.actuator.period).min() >= 0.0)

    def _conclude(
        self, room: Room, verdict: Verdict, nominal: np.ndarray, reason: str, backup: bool
    ) -> Decision:
        parts, stop, situation = self.parts, verdict.stop, room.situation
        status = Status.PASS if verdict.u.tolist() == nominal.tolist() else Status.MODIFIED
        if not verdict.certified:
            status, reason = Status.UNCERTIFIED, joined(self._obstacle(room), BACKUP_ACTS * backup)
            # A command that leads away from an edge is the stop's to allow, not the fallback's.
            backup = backup or not situation.posterior.caution
        reason = joined(
            self._failure, reason, _DRIFTS * (self._drifts and status is not Status.PASS)
        )
        claims = verdict.probability, verdict.hold, reason, parts.values(situation.x)
        waived = parts.unclaimed if verdict.certified else ()
        return Decision(verdict.u, status, *claims, stop and stop.path.x, backup, waived)

    def _obstacle(self, room: Room) -> str:
        """Why the command is not certified."""
        check = self.parts.checks.stop
        if room.situation.posterior.caution or check is None:
            return room.situation.posterior.caution
        if self._drifts and room.stopping.g.min() >= 0.0:
            return ""
        if not (stop := room.stopping).path.ends:
            return "no command brings the robot to rest"
        name = check.names[int(stop.g.min(axis=0).argmin())]
        return "" if stop.h[0].min() < 0.0 else f"no command leaves room to stop short of {name}"
