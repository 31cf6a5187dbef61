"""The governor of a base: each speed goes out between zero and what was asked.

That holds unless the user asked for steering or a return, or a drift must be cancelled. See
docs/bases.md.
"""

from collections.abc import Callable

import numpy as np

from ...gp.posterior import Posterior
from ..decider import BACKUP_ACTS, Situate, joined
from ..decision import Decision, Status
from ..factory import Parts
from ..propose.task import OVERDUE, never
from ..verify.own_stop.driver_observer import Driven, DriverObserver
from ..verify.own_stop.facts import Stoppable
from ..verify.situation import clipped
from ..verify.verify import Plan, Verdict
from .governor import Governor, between
from .room import Room
from .slowing import Habits, Slowing

_DRIFTS = "the robot drifts, so zero does not stop it"
_ADRIFT = 5.0  # Seconds.


class SpeedGovernor(Governor):
    observer: DriverObserver

    def __init__(
        self, parts: Parts, observer: DriverObserver, on_failure: Callable[[str, str], None]
    ) -> None:
        super().__init__(parts, observer, on_failure)
        assert parts.drive is not None
        self._habits = Habits(parts.config, parts.drive)
        # On the ground, most likely someone pushes it or drives it past the filter.
        self._only_obeys = parts.drive.grounded and parts.config.safety.on_outside == "stay"
        self._cut: np.ndarray | None = None  # The last command, if less than was asked.
        self._wish = parts.fallback

    @property
    def _drifts(self) -> bool:
        return bool(self.observer.drift.any())

    def is_stopping(self, posterior: Posterior, x: np.ndarray) -> bool:
        return self._drifts and not self._only_obeys

    def forget_stop(self) -> None:
        self._cut = None

    def stop(
        self, situate: Situate, posterior: Posterior | None, fallback: np.ndarray, reason: str
    ) -> Decision | None:
        if posterior is None or self.parts.checks.stop is None:
            return None
        situation = situate(posterior)
        assert isinstance(situation, Driven)
        u, period, allowed = situation.stop, situation.actuator.period, False
        ramps = self.parts.config.operation.fallback_ramp > 0.0 and situation.commands.U.any()
        if self._only_obeys if self._drifts else not (ramps or fallback.any()):
            return None
        with self._contained("the stop"):  # A ramp, or zero in a drift, does while there is room.
            room = self._room(situate, posterior)
            found = self._search(room, fallback, never).u
            u = found if (allowed := self._may_go_out(room, found)) else u
        if allowed and u.tolist() == fallback.tolist():
            return None
        reason = joined(reason, self._remark(), BACKUP_ACTS)
        return Decision(u, Status.UNCERTIFIED, 0.0, period, reason, backup=True)

    def _remark(self) -> str:
        return _DRIFTS * self._drifts

    def _may_go_out(self, room: Room, u: np.ndarray) -> bool:
        """A model that is in doubt can vouch for nothing but the stop."""
        return not room.situation.posterior.caution and super()._may_go_out(room, u)

    def _settle(self, room: Room, verdict: Verdict, nominal: np.ndarray) -> Verdict:
        zero, period = np.zeros(len(nominal)), room.situation.actuator.period
        if self._drifts and self._only_obeys:
            if not nominal.any() and verdict.u.any():
                verdict = Verdict(False, zero, period)
            elif verdict.stop is not None and room.after(zero, _ADRIFT).g.min() < 0.0:
                verdict = Verdict(False, verdict.u, period, 0.0, verdict.stop)  # Zero is its stop.
        self._cut = verdict.u.copy() if verdict.u.tolist() != self._wish.tolist() else None
        return verdict

    def _sendable(self, situation: Stoppable, nominal: np.ndarray) -> tuple[np.ndarray, str]:
        """Within the limits. `control_rate` holds a rise back, and never a stop."""
        wish = clipped(nominal, self._habits.limits)
        if rates := self.parts.config.system.control_rate:
            last, step = situation.last, situation.since * np.array(rates)
            ramp = clipped(wish, (np.minimum(last, 0.0) - step, np.maximum(last, 0.0) + step))
            if np.abs(ramp - wish).max() > 1e-9:
                return ramp, "changed for the control rates"
        return wish, "changed for the control limits"

    def _search(self, room: Room, nominal: np.ndarray, overdue: Callable[[], bool]) -> Plan:
        parts, situation, check = self.parts, room.situation, self.parts.checks.stop
        period, longest = situation.actuator.period, parts.checks.conditions.max_hold
        u, reason = self._sendable(situation, nominal)
        wish = self._wish = u
        if check is None:
            return Plan(wish, room.backup, longest, reason)
        # In shadow mode and in a replay, the robot got another command.
        obeyed = self._cut is not None and self._cut.tolist() == situation.last.tolist()
        slowing = Slowing(self._habits, room, self._cut if obeyed else None, overdue)
        hold = next((hold for hold in (longest, period) if slowing.passes(wish, hold)), 0.0)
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
