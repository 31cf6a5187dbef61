"""The only maker of a certificate.

It takes the robot's own command, and checks the limits and rates, the paper's conditions, and the
stop. Whoever proposed the command is not trusted. See docs/guarantee.md.
"""

from typing import NamedTuple

import numpy as np

from .condition.check import ConditionCheck, Held
from .situation import Situation
from .stop.check import Stop, StopCheck
from .stop.law import Backup


class Plan(NamedTuple):
    """Send u for up to `hold` seconds, and after that stop by `backup`."""

    u: np.ndarray
    backup: Backup | None
    hold: float
    reason: str = ""


class Verdict(NamedTuple):
    """`probability` is the lower bound that the plan reaches, certified or not."""

    certified: bool
    u: np.ndarray
    hold: float
    probability: float = 0.0
    stop: Stop | None = None
    waived: tuple[str, ...] = ()  # The conditions that give way to the backup, and are not claimed.


class Checks(NamedTuple):
    """For the barriers that are enabled, and one probability."""

    conditions: ConditionCheck
    stop: StopCheck | None  # None for the paper's filter alone.
    ill_posed: list[bool]  # Conditions that know too little of the controls to be kept.

    def may_waive(self, backup: Backup | None) -> list[bool]:
        """A condition gives way only to a stop, and above degree 1 it would fight feedback."""
        return [
            self.stop is not None
            and backup is not None
            and (ill or (c.degree > 1 and not backup.braking))
            for c, ill in zip(self.conditions.constraints, self.ill_posed)
        ]


class Evidence:
    """What the checks find in one situation. Nothing is worked out twice, whoever asks first."""

    def __init__(self, checks: Checks, situation: Situation) -> None:
        self.checks, self.situation = checks, situation
        for barrier in checks.stop.barriers if checks.stop else ():
            barrier.prepare(situation.measured, situation.x)
        self.cones = checks.conditions.begin(situation)
        self._held: dict[bytes, Held] = {}
        self._stops: dict[tuple[bytes, int, float], Stop] = {}

    def held(self, u: np.ndarray, longest: float) -> Held:
        """For at least that long, if the conditions last."""
        held = self._held.get(key := u.tobytes())
        if held is None or 0.0 < held.hold < longest:
            held = self._held[key] = self.checks.conditions.held(self.situation.control(u), longest)
        return held

    def stop(self, u: np.ndarray, backup: Backup, hold: float) -> Stop:
        assert self.checks.stop is not None
        if (key := (u.tobytes(), id(backup), hold)) not in self._stops:
            w = self.situation.control(u.copy())
            self._stops[key] = self.checks.stop(self.situation, backup, w, hold)
        return self._stops[key]


def verify(evidence: Evidence, plan: Plan) -> Verdict:
    situation, checks, conditions = evidence.situation, evidence.checks, evidence.checks.conditions
    u, period = np.array(plan.u, dtype=np.float64), situation.actuator.period
    refused = Verdict(False, u, period)
    claims = checks.stop is not None or conditions.constraints
    if (claims and situation.posterior.caution) or not situation.allows(u):
        return refused

    longest = min(plan.hold, conditions.max_hold) if plan.hold > period else period
    held = evidence.held(u, longest)
    hold = min(max(held.hold, period), longest)
    risks, waived = held.risks, []
    if conditions.fixed_risk + sum(risks) > conditions.allowed_risk:
        may_waive = checks.may_waive(plan.backup)
        waived = [b for b, lack in enumerate(held.shortfall) if lack > 0.0 and may_waive[b]]
        risks = [risk for b, risk in enumerate(risks) if b not in waived]
    risk = conditions.fixed_risk + sum(risks)
    certified, stop = risk <= conditions.allowed_risk, None

    if checks.stop is not None:
        if plan.backup is None or not _fits(plan.backup, len(situation.x), len(u)):
            return refused
        stop = evidence.stop(u, plan.backup, hold)
        stop_risk = stop.risk
        if certified and hold > period and _depends_on_the_hold(stop):
            stop_risk = max(stop_risk, evidence.stop(u, plan.backup, period).risk)
        certified, risk = certified and stop_risk <= checks.stop.allowed_risk, risk + stop_risk
    names = tuple(conditions.constraints[b].name for b in waived) if certified else ()
    return Verdict(certified, u, hold if certified else period, max(1.0 - risk, 0.0), stop, names)


def _depends_on_the_hold(stop: Stop) -> bool:
    """The backup may take over after one period, and may brake less than the command does."""
    if not stop.lever.size:
        return True
    return bool((stop.g < np.abs(stop.lever) @ (stop.brakes[1] - stop.brakes[0])).any())


def _fits(backup: Backup, n: int, m: int) -> bool:
    """Compiled code checks no bounds."""
    by_state = backup.driven.shape == backup.rate_scales.shape == (n,)
    by_control = backup.u_rest.shape == backup.spans.shape == (m,)
    return by_state and by_control and backup.G.shape == (m, n) and backup.bandwidth > 0.0
