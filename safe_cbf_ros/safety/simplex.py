"""One decision: a certified command if any is proposed, and otherwise the stop that is in hand.

Proposers may be wrong, late or raise. Only `verify` certifies, and only `may_replace` lets an
uncertified command out in the backup's place. See "One decision" in docs/architecture.md.
"""

from collections.abc import Callable, Iterable

import numpy as np

from ..gp.posterior import Posterior
from .committed import Committed, may_replace
from .decider import BACKUP_ACTS, Decider, Situate, joined
from .decision import Decision, Status
from .factory import Parts
from .propose.proposers import PROPOSERS, Proposer, by_the_mean, unchanged
from .propose.task import OVERDUE, Task, Trial, never
from .recover import candidates
from .recover.recovery import Recovery
from .verify.situation import is_within
from .verify.verify import Evidence, Plan, Verdict, verify

_PARKED = "at rest under a stop command, so it is not moved"
_NO_BACKUP = "the gains are not known well enough to stop by"
_GIVES_WAY = "the condition of {} gives way to the backup"


class Simplex(Decider):
    def __init__(self, parts: Parts, on_failure: Callable[[str, str], None]) -> None:
        super().__init__(parts, on_failure)
        self.proposers: tuple[Proposer, ...] = PROPOSERS
        self.recovery = Recovery(parts)
        self.committed: Committed | None = None
        self._braking = False  # The backup has taken over from the fallback, until rest.

    def is_stopping(self, posterior: Posterior, x: np.ndarray) -> bool:
        return self.committed is not None and not self.parts.parking.is_still(posterior, x)

    def forget_place(self) -> None:
        if self.committed is not None:
            self.committed.place = None

    def forget_stop(self) -> None:
        self.committed = None

    def decide(
        self,
        situate: Situate,
        posterior: Posterior,
        nominal: np.ndarray,
        fallback: Callable[[], np.ndarray],
        t: float | None,
        overdue: Callable[[], bool],
    ) -> Decision:
        parts, situation = self.parts, situate(posterior)
        evidence = Evidence(parts.checks, situation)
        task, self._braking, self._failure = self._task(evidence, nominal, overdue), False, ""
        parked = parts.is_parked(situation, nominal)
        mean_only, proposers = parts.config.safety.mean_only, self.proposers
        for proposer in (by_the_mean,) if mean_only else (unchanged,) if parked else proposers:
            with self._contained("a proposer"):
                if (plan := proposer(task)) and (verdict := verify(evidence, plan)).certified:
                    parts.habits.binds = proposer not in PROPOSERS[:2]
                    return self._conclude(task, verdict, plan.reason)
        parts.habits.binds, overruled = True, False
        if mean_only:
            plan = by_the_mean(task)
        elif parked:
            plan = Plan(task.asked, task.backup, task.period, _PARKED)
        elif task.backup is None:
            plan = self._with_no_stop(task, fallback, t)
        else:
            plan, overruled = self._recover(situate, task, fallback, t)
            if self.committed is not None and self.committed.posterior is not posterior:
                evidence = Evidence(parts.checks, situation)  # The checks have moved on.
        verdict = verify(evidence, plan)
        return self._conclude(task, verdict, plan.reason, overruled and not verdict.certified)

    def stop(
        self, situate: Situate, posterior: Posterior | None, fallback: np.ndarray, reason: str
    ) -> Decision | None:
        parts, committed = self.parts, self.committed
        if committed is None:
            return None
        posterior = posterior or committed.posterior
        with self._contained("the stop"):
            if parts.parking.holds(situate(posterior), fallback):
                self._braking = False
                return None
        u = committed.command(parts.paths, situate(committed.posterior))
        with self._contained("the stop"):
            if not self._braking:
                task = self._task(Evidence(parts.checks, situate(posterior)), fallback)
                base = task.trial(u, committed.backup)
                if parts.fallback_is_a_stop and self._replaced(task, base, [fallback]):
                    return None
        self._braking, reason = True, joined(reason, BACKUP_ACTS)
        return Decision(u, Status.UNCERTIFIED, 0.0, parts.config.system.period, reason, backup=True)

    def _task(
        self, evidence: Evidence, nominal: np.ndarray, overdue: Callable[[], bool] = never
    ) -> Task:
        parts, situation, backup = self.parts, evidence.situation, None
        parts.backups.committed = in_hand = self.committed.backup if self.committed else None
        with self._contained("designing the backup"):
            if parts.checks.stop and not parts.cold_start.is_guess(situation.posterior):
                delay = sum(situation.in_flight[:, 0].tolist())
                backup = parts.backups.prepare(situation.posterior, situation.x, delay)
        return Task(parts.habits, evidence, nominal, parts.backups, backup or in_hand, overdue)

    def _with_no_stop(
        self, task: Task, fallback: Callable[[], np.ndarray], t: float | None
    ) -> Plan:
        """Only the paper's filter and a cold start go by the controller. All else fails closed."""
        parts, situation = self.parts, task.situation
        cold = parts.cold_start.is_on(situation.posterior) and parts.backups.defined
        if parts.checks.stop and not (cold and parts.is_inside(situation.x)):
            task = self._task(task.evidence, fallback())
        u = task.command(parts.cold_start.probe(task, t))
        return Plan(u, None, task.period, (task.choice and task.choice[1]) or _NO_BACKUP)

    def _recover(
        self, situate: Situate, task: Task, fallback: Callable[[], np.ndarray], t: float | None
    ) -> tuple[Plan, bool]:
        """The plan, and whether stopping chose it."""
        parts, held, wish = self.parts, self.committed, None
        stop, situation = (task.failed or task.trial(task.asked)).stop, task.situation
        if held is None:
            held = self.committed = Committed(situation, stop, parts.angles, proven=False)
        else:
            held = self.committed = held.or_newer(situation, stop, parts.paths)
        if held.posterior is not situation.posterior:
            evidence = Evidence(parts.checks, situate(held.posterior))
            asked = task.nominal, parts.backups, held.backup, task.overdue
            task = Task(parts.habits, evidence, *asked)
        base = task.trial(held.command(parts.paths, task.situation), held.backup)
        reason = candidates.obstacle(task, base)
        with self._contained("the recovery"):
            if task.overdue():
                reason = joined(reason, OVERDUE)
            else:
                pushed = held.is_pushed(base.stop)
                wish, offers = self.recovery.offers(task, base, pushed, fallback, t)
                base = self._replaced(task, base, offers) or base
        overruled = wish is None or base.u.tolist() != wish.tolist()
        reason = joined(reason, BACKUP_ACTS * overruled)
        return Plan(base.u, held.backup, task.period, reason), overruled

    def _replaced(self, task: Task, base: Trial, commands: Iterable[np.ndarray]) -> Trial | None:
        """The first command that may replace the backup's."""
        assert self.committed is not None
        for u in commands:
            if is_within(u, task.situation.actuator[1:3]):
                trial = task.trial(u, base.stop.backup)
                if may_replace(trial.stop, base.stop):
                    if u.tolist() != base.u.tolist() or base.stop.g.min() < 0.0:
                        self.committed.move_place(base.stop, trial.stop)
                    return trial
            if task.overdue():
                break
        return None

    def _conclude(
        self, task: Task, verdict: Verdict, reason: str, backup: bool = False
    ) -> Decision:
        parts, stop, status = self.parts, verdict.stop, Status.UNCERTIFIED
        self.recovery.note(verdict.certified, task.situation.control(verdict.u) if backup else None)
        if verdict.certified:
            status = Status.PASS if verdict.u.tolist() == task.nominal.tolist() else Status.MODIFIED
            self.committed = stop and Committed(task.situation, stop, parts.angles, proven=True)
            parts.cold_start.end()
        elif task.situation.posterior.caution:
            reason = joined(task.situation.posterior.caution, BACKUP_ACTS * backup)
        if parts.habits.stays_near:
            parts.habits.last = None if status is Status.PASS else task.situation.control(verdict.u)
        waived = _GIVES_WAY.format(", ".join(verdict.waived)) if verdict.waived else ""
        reason = joined(self._failure, task.failure, reason, waived)
        claims = verdict.probability, verdict.hold, reason, parts.values(task.situation.x)
        return Decision(verdict.u, status, *claims, stop and stop.path.x, backup, verdict.waived)
