"""The governor of an arm's servos: it moves the last target towards the wish, or a speed from zero.

A stream that is changed keeps to the URDF's speeds, and changes its speed gently. The servos' lag
only says how far the arm goes. See "Position and velocity commands" in docs/arms.md.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ...gp.posterior import Posterior
from ..decider import BACKUP_ACTS, Situate, joined
from ..decision import Decision, Status
from ..factory import Parts
from ..propose.solvers import NearestControl, SolverError, weights_of
from ..propose.task import OVERDUE, never
from ..verify.own_stop.servo_observer import Served, ServoObserver
from ..verify.situation import Limits, clipped
from ..verify.verify import Plan, Verdict
from .governor import Governor
from .room import Room
from .sliding import SPEED_SHARE, cuts_of, nearest_speeds, slack

_SMOOTH = 10.0  # 1/s, times a joint's top speed: how fast a changed stream changes its speed.
_FIRM = 4.0  # Times that, where an edge leaves no other way.
_CATCH_UP = 15.0  # 1/s, at which the last of a gap to the wish is closed.
_LONGEST_STEP = 1.0  # Radians or metres. A longer one may be taken the other way round.
_WRAP = 0.5  # Radians within which a wish's jump is a whole turn.
_SHARES = (1.0, 0.5, 0.25)  # Of a step, tried until its stop is clear.
_AT_REST = 1e-3  # Units a second. Less would only make the stream tremble.


class _Wish(NamedTuple):
    """The controller's command, as a stream would have to move to meet it."""

    start: np.ndarray  # The last target, on the wish's turn.
    leap: np.ndarray  # The speeds that meet it at once,
    speeds: np.ndarray  # and those that do so gently.
    joins: bool  # Whether it may go out as it is, for all that the stream cares.


class JointGovernor(Governor):
    observer: ServoObserver

    def __init__(
        self, parts: Parts, observer: ServoObserver, on_failure: Callable[[str, str], None]
    ) -> None:
        super().__init__(parts, observer, on_failure)
        system, safety, servos = parts.config.system, parts.config.safety, observer.servos
        self._positions, self._endless, m = servos.positions, servos.endless, len(servos.speeds)
        self._limits = np.array(system.control_min), np.array(system.control_max)
        self._rates = np.array(system.control_rate or [math.inf] * m)
        self._top, self._brisk = SPEED_SHARE * servos.speeds, _SMOOTH / 4.0 * servos.weakest
        if self._positions:
            self._top = np.minimum(self._top, self._rates)
        else:
            self._brisk = np.minimum(self._brisk, self._rates)
        self._solver = NearestControl(weights_of(parts.config), self._top)
        self._slides = safety.modification == "nearest"
        self._wish: np.ndarray | None = None  # The last one, and what went out for it.
        self._sent, self._speeds = np.zeros(m), np.zeros(m)

    def forget_stop(self) -> None:
        self._wish = None

    def decide(
        self, situate: Situate, posterior: Posterior, nominal: np.ndarray, *rest: Any
    ) -> Decision:
        self.observer.offer = nominal
        return super().decide(situate, posterior, nominal, *rest)

    def stop(
        self, situate: Situate, posterior: Posterior | None, fallback: np.ndarray, reason: str
    ) -> Decision | None:
        """A fallback that the user has set, or its ramp, is governed as a wish is."""
        operation = self.parts.config.operation
        if posterior is None or not (operation.fallback or operation.fallback_ramp):
            self._speeds = 0.0 * self._speeds
            return None
        decision = self.decide(situate, posterior, fallback, None, None, never)
        if decision.u.tolist() == fallback.tolist():
            return None
        reason = joined(reason, BACKUP_ACTS)
        return Decision(decision.u, Status.UNCERTIFIED, 0.0, decision.hold, reason, backup=True)

    def _settle(self, room: Room, verdict: Verdict, nominal: np.ndarray) -> Verdict:
        situation, u = room.situation, verdict.u
        if not self._positions:
            self._speeds = u.copy()
        elif situation.since > 0.0:
            step = u - self._turned(situation.last, u)
            passes, top = u.tolist() == nominal.tolist(), self._top / SPEED_SHARE
            seconds = situation.actuator.period if passes else situation.since
            self._speeds = clipped(step / seconds, (-top, top))
        self._wish, self._sent = clipped(nominal, self._limits), u.copy()
        return verdict

    def _turned(self, before: np.ndarray, wish: np.ndarray) -> np.ndarray:
        """`before`, on the turn that a wish has jumped to."""
        turns = np.round((wish - before) / math.tau) * math.tau * self._endless
        return before + turns * (np.abs(wish - before - turns) < _WRAP)

    def _search(self, room: Room, nominal: np.ndarray, overdue: Callable[[], bool]) -> Plan:
        situation, u, check = room.situation, clipped(nominal, self._limits), self.parts.checks.stop
        assert isinstance(situation, Served)
        period, seconds = situation.actuator.period, situation.since
        wish = self._of_target(situation, u) if self._positions else self._of_speeds(situation, u)

        def plan(speeds: np.ndarray, reason: str) -> Plan:
            command = wish.start + seconds * speeds if self._positions else speeds
            return Plan(clipped(command, self._limits), room.backup, period, reason)

        whole = Plan(u, room.backup, period, "changed for the control limits")
        if wish.joins and (check is None or u.tolist() == situation.stop.tolist()):
            return whole
        free = plan(clipped(wish.speeds, self._box(seconds, 1.0)), "changed for the joints' speeds")
        if check is None:
            return free
        if wish.joins and room.spare(u, period).min() >= 0.0:
            cuts = cuts_of(room.after(u, period), check.poles, regains=False)
            if slack(cuts, clipped(wish.leap, (-self._top, self._top))).min() >= 0.0:
                return whole
        cuts, reason = (
            cuts_of(room.after(free.u, period), check.poles, self._positions),
            free.reason,
        )
        if (lack := slack(cuts, wish.speeds)).min() < 0.0:
            reason = f"changed to be able to stop short of {check.names[lack.argmin()]}"
        try:
            found = self._nearest(cuts, wish.speeds, seconds)
        except SolverError as error:  # Holding needs no solver.
            found, reason = 0.0 * u, joined(f"the solver failed: {error}", reason)
        for share in _SHARES if np.abs(found).max() > _AT_REST else ():
            if room.spare((step := plan(share * found, reason)).u, period).min() >= 0.0:
                return step
            if overdue():
                reason = joined(reason, OVERDUE)
                break
        return Plan(situation.stop, room.backup, period, reason)

    def _of_speeds(self, situation: Served, u: np.ndarray) -> _Wish:
        self._speeds = last = situation.last
        rise = np.abs(u) - np.maximum(last * np.sign(u), 0.0)
        return _Wish(last, u, u, not (rise > self._rates * max(situation.since, 1e-9) + 1e-9).any())

    def _of_target(self, situation: Served, u: np.ndarray) -> _Wish:
        last, period = situation.last, situation.actuator.period
        # In shadow mode, in a replay and after a fallback, the arm got another command.
        obeyed = self._sent.tolist() == last.tolist()
        before = self._wish if obeyed and self._wish is not None else last
        following, turned = last.tolist() == before.tolist(), self._turned(before, u)
        if (np.abs(situation.x[: len(u)] - situation.commands.U[-1]) < math.pi).all():
            last = last + (turned - before)
        gap = u - last
        smooth = following or (np.abs(gap / period - self._speeds) <= self._brisk * period).all()
        short = (np.abs(gap) <= np.minimum(self._rates * period + 1e-9, _LONGEST_STEP)).all()
        speeds = self._catching_up(gap, (u - turned) / period, period)
        return _Wish(last, gap / period, speeds, bool(smooth and short))

    def _catching_up(self, gap: np.ndarray, moving: np.ndarray, period: float) -> np.ndarray:
        """The speeds that close the gap in a straight line, and arrive at the wish's own."""
        moving = moving * (np.abs(moving) <= self._top / SPEED_SHARE).all()  # Not of a jump.
        behind = gap - moving * period
        braking = math.sqrt(0.5 / max(np.abs(behind / self._brisk).max(), 1e-12))
        speeds = moving + behind * min(_CATCH_UP, braking, 1.0 / period)
        return speeds / max(np.abs(speeds / self._top).max(), 1.0)

    def _box(self, seconds: float, firmness: float) -> Limits:
        """The speeds that are near the last ones. A velocity may always fall to zero."""
        change, top = firmness * self._brisk * seconds + 1e-9, (-self._top, self._top)
        low, high = clipped(self._speeds - change, top), clipped(self._speeds + change, top)
        if self._positions and firmness <= _FIRM:
            return low - 1e-9, high + 1e-9
        rise = self._brisk * seconds + 1e-9
        low, high = np.minimum(self._speeds, 0.0) - rise, np.maximum(self._speeds, 0.0) + rise
        return clipped(low, top), clipped(high, top)

    def _nearest(self, cuts: np.ndarray, wished: np.ndarray, seconds: float) -> np.ndarray:
        if not self._slides:
            free, rates = clipped(wished, self._box(seconds, 1.0)), cuts[:, 1:]
            closing = np.maximum(-rates @ free, 1e-12)
            return free * min(np.min(np.maximum(cuts[:, 0], 0.0) / closing), 1.0)
        for firmness in (1.0, _FIRM, math.inf) if self._positions else (math.inf,):
            box = self._box(seconds, min(firmness, 2.0 * _FIRM))
            if (found := nearest_speeds(self._solver, cuts, wished, box)) is not None:
                return found
        return 0.0 * wished
