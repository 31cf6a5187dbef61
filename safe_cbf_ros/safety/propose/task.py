"""One decision, as the proposers share it. They work in the model's control w."""

from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...config import Config
from ..backups.backups import Backups
from ..verify.situation import Limits, clipped
from ..verify.stop.check import Stop
from ..verify.stop.law import Backup
from ..verify.verify import Evidence, Plan, verify
from .cones import default_margins
from .cuts import as_cones
from .margins import Margins, margins_of
from .solvers import AlongTarget, NearestControl, Program, SolverError, weights_of

OVERDUE = "the decision ran out of time"


def never() -> bool:
    return False


class Habits:
    """What the proposers keep from one decision to the next.

    With `stays_near`, a changed control is looked for near the last one. The cuts are linear, and
    miss that the doubt grows with a control, so among many controls a large step always fails.
    """

    def __init__(self, config: Config, idle: np.ndarray, stays_near: bool) -> None:
        self.config, self.idle, self.stays_near = config, idle, stays_near
        self.limits = np.array(config.system.control_min), np.array(config.system.control_max)
        self.spans = 0.5 * (self.limits[1] - self.limits[0])
        Q, scales = weights_of(config), config.safety.modification == "scale"
        self.solver = AlongTarget(idle) if scales else NearestControl(Q, self.spans)
        self.binds = False  # Whether the last command needed more than one check.
        self.last: np.ndarray | None = None  # The last control, if it was changed and `stays_near`.
        self.step = 1.0  # How far from that to look, over the brakes' range.


class Trial(NamedTuple):
    u: np.ndarray
    stop: Stop
    margins: Margins
    own: np.ndarray  # The backup's control in place of u.


class Task:
    """`asked` is the nearest command to `nominal` that can be sent, and `wish` its control."""

    def __init__(
        self,
        habits: Habits,
        evidence: Evidence,
        nominal: np.ndarray,
        backups: Backups,
        backup: Backup | None,
        overdue: Callable[[], bool] = never,
    ) -> None:
        self.habits, self.evidence, self.nominal, self.overdue = habits, evidence, nominal, overdue
        self.backups, self.backup = backups, backup
        self.situation = situation = evidence.situation
        self.period, self.failure = situation.actuator.period, ""
        self.failed: Trial | None = None  # The last one that was tried in earnest.
        self.choice: tuple[np.ndarray, str] | None = None  # See conditions.py.
        self._trials: dict[int, Trial] = {}
        self._own: dict[int, np.ndarray] = {}
        self.asked = clipped(nominal, situation.sendable)
        self.wish, self.limit = situation.control(self.asked), ""
        if self.asked.tolist() != nominal.tolist():
            within = (clipped(nominal, situation.actuator[1:3]) == self.asked).all()
            self.limit = f"changed for the control {'limits' if within else 'rates'}"
        self.box, self.cuts = self._reachable()
        if situation.motors is not None and not situation.allows(self.asked):
            self.limit = "changed for the motors' limits"
            if (within := self.solve(self.wish, self.cuts[:0])) is not None:
                self.asked = situation.command(within)
                self.wish = situation.control(self.asked)

    @cached_property
    def zetas(self) -> np.ndarray:
        """The margins that the conditions are asked for at first."""
        zeta, constraints = (
            self.habits.config.safety.zeta,
            self.evidence.checks.conditions.constraints,
        )
        limits = self.habits.limits if self.situation.frame is None else self.box
        gains = np.array([constraint.gains[0] for constraint in constraints], dtype=np.float64)
        return default_margins(
            self.evidence.cones.q, *limits, gains, np.nan if zeta is None else zeta
        )

    @cached_property
    def probe_box(self) -> Limits:
        """What an uncertified control may use, other than to stop."""
        (low, high), share = self.habits.limits, self.habits.config.safety.probe_limit
        idle = clipped(np.zeros_like(low), (low, high))
        ends = low + (1.0 - share) * (idle - low), high + (1.0 - share) * (idle - high)
        return clipped(ends[0], self.box), clipped(ends[1], self.box)

    def command(self, w: np.ndarray) -> np.ndarray:
        if w.tolist() == self.wish.tolist():
            return self.asked
        u = self.situation.command(w)
        return u if self.situation.frame else np.where(w == self.wish, self.asked, u)

    def plan(self, u: np.ndarray, reason: str, hold: float = 0.0) -> Plan:
        return Plan(u, self.backup, hold or self.period, self.limit if u is self.asked else reason)

    def certifies(self, u: np.ndarray) -> bool:
        return verify(self.evidence, self.plan(u, "")).certified

    def trial(self, u: np.ndarray, backup: Backup | None = None, hold: float = 0.0) -> Trial:
        backup, check = backup or self.backup, self.evidence.checks.stop
        assert backup is not None and check is not None
        stop = self.evidence.stop(u, backup, hold or self.period)
        if id(stop) not in self._trials:
            if id(backup) not in self._own:
                self._own[id(backup)] = check.paths.law(
                    self.situation.posterior, backup, stop.path.x[0]
                )[0]
            room = clipped(stop.brakes[0], self.box), clipped(stop.brakes[1], self.box)
            own = self._own[id(backup)]
            own = clipped(own if np.isfinite(own.sum()) else self.habits.idle, room)
            self._trials[id(stop)] = Trial(u, stop, margins_of(stop, own, room, check.poles), own)
        return self._trials[id(stop)]

    def solve(
        self,
        target: np.ndarray,
        cuts: np.ndarray,
        zetas: np.ndarray | None = None,
        betas: np.ndarray | None = None,
        box: Limits | None = None,
    ) -> np.ndarray | None:
        """The nearest control that keeps `cuts` and, given `zetas`, the conditions."""
        q = as_cones(np.concatenate([cuts, self.cuts]) if len(self.cuts) else cuts)
        margins = np.zeros(len(q)), np.zeros(len(q))
        if zetas is not None:
            betas = self.evidence.checks.conditions.betas if betas is None else betas
            q = np.concatenate([self.evidence.cones.q, q])
            margins = np.concatenate([betas, margins[0]]), np.concatenate([zetas, margins[1]])
        try:
            return self.habits.solver(Program(q, *margins, target, box or self.box))
        except SolverError as error:  # The backup needs no solver.
            self.failure = f"the solver failed: {error}"
            return None

    def _reachable(self) -> tuple[Limits, np.ndarray]:
        """Limits on w, and further rows [offset, slope...] that must not be negative."""
        situation, none = self.situation, np.zeros((0, 1 + len(self.wish)))
        (low, high), motors = situation.reach, situation.motors
        if situation.frame is None:
            return situation.reach, none
        n, D = situation.n, situation.D
        if motors is None and np.count_nonzero(D) == len(D):
            return ((low - n) / D.diagonal(), (high - n) / D.diagonal()), none
        # No change of command needs more than the controller or the backup asks for.
        size = np.abs(self.wish)
        box = np.minimum(situation.brakes[0], -size), np.maximum(situation.brakes[1], size)
        limits = np.empty((2, len(n), 1 + len(n)))
        limits[:, :, 0], limits[:, :, 1:] = (high - n, n - low), (-D, D)
        return box, np.concatenate([none if motors is None else motors, *limits])
