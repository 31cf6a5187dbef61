"""The proposers, in the order in which they are asked. Each gives a plan, or None.

See "Choosing the command" in docs/guarantee.md.
"""

from collections.abc import Callable

import numpy as np

from ..verify.condition.moments import MEAN
from ..verify.situation import clipped
from ..verify.verify import Plan
from .conditions import BY_THE_MEAN, TOO_BRIEF, choice_of, lasting, slack
from .cuts import SAME, box_cuts, stopping_cuts, tightest_part
from .task import OVERDUE, Task, Trial

Proposer = Callable[[Task], Plan | None]

_CORRECTIONS = 2  # Solves, each about the last one's path. The second is seldom needed.
# Halvings of the way from a safe command to one that failed. With many controls there is no time.
_BLENDS, _NEAR_BLENDS, _PAPERS_BLENDS = 3, 1, 5
_SHORTER = 3.0  # A hold that the plant cannot stop after is divided by this.
_SHRINK, _GROW, _LEAST_STEP = 0.25, 1.5, 0.02  # Of `Habits.step`.


def unchanged(task: Task) -> Plan | None:
    """The controller's command, if it closes on no edge too fast."""
    if task.habits.last is not None:  # Cuts about a far command mislead, so `nearest` begins.
        return None
    if task.evidence.cones.h.size and slack(task, task.wish).min() < 0.0:
        return None
    return _held_longest(task, task.asked, "")


def by_the_conditions(task: Task) -> Plan | None:
    """The paper's command. A condition that may give way is not worth a search of its own."""
    if _may_waive(task).any() or not task.evidence.cones.h.size:
        return None
    w, lack = choice_of(task)
    if not lack:
        return _held_longest(task, task.command(w), _binding_condition(task, w))
    return None if task.backup else task.plan(task.command(w), "with a narrow margin")


def nearest(task: Task) -> Plan | None:
    """The nearest command under the conditions and under cuts from the stopping path."""
    habits, check = task.habits, task.evidence.checks.stop
    if task.backup is None or check is None:
        return None
    # Where the paper's layer gave up, its best effort may yet do, with unequal shares of the risk.
    gave_up = task.choice is not None and bool(task.choice[1])
    scales = habits.config.safety.modification == "scale"
    target = task.choice[0] if task.choice and gave_up and not scales else task.wish
    first = task.choice[0] if task.choice else task.wish if habits.last is None else habits.last
    u = task.command(clipped(first, task.box))
    trial = task.trial(u)
    outside = (trial.stop.h[0] < 0.0).any()
    urgent = trial.stop.risk > check.allowed_risk and not outside
    if urgent or not task.overdue():
        task.backup = task.backups.improve(
            task.backup, lambda b: task.trial(u, b).margins.score, urgent
        )
    task.failed = trial = task.trial(u)
    if outside or task.situation.posterior.caution:
        return None
    if not trial.stop.path.ends:  # Its path says little of a better command.
        trial = task.trial(task.command(trial.own))
    for _ in range(_CORRECTIONS if trial.stop.path.ends else 0):
        if task.overdue():
            break
        margins = trial.margins
        wishes = [margins.floor + margins.regain, margins.floor][not margins.regain.any() :]
        w = _keeping(task, target, trial, wishes, conditions=not gave_up)
        cause, u = _cause(task, trial, w), task.command(w)
        task.failed = trial = task.trial(u)
        certified = task.certifies(u)
        habits.step = min(max(habits.step * (_GROW if certified else _SHRINK), _LEAST_STEP), 1.0)
        if certified:
            return task.plan(u, cause)
        if not trial.stop.path.ends or trial.stop.risk <= check.allowed_risk:
            break
    return None


def towards_the_stop(task: Task) -> Plan | None:
    """The backup's own command, or one part of the way from it to the last that failed."""
    if task.backup is not None:
        failed = task.failed or task.trial(task.asked)
        if task.situation.posterior.caution or (failed.stop.h[0] < 0.0).any():
            return None
        if failed.stop.weak and task.backup.coasts and failed.stop.g.min() >= 0.0:
            return None  # No gentler command makes the damping surer. Only motion does.
        safe, far = task.command(failed.own), failed.stop.w
        cause = _cause(task, task.trial(safe), failed.own)
        blends = _NEAR_BLENDS if task.habits.stays_near else _BLENDS
    elif task.evidence.checks.stop is None and (choice := choice_of(task))[1] == TOO_BRIEF:
        # The cones hold where a command starts, and can hide that a gentler one would last.
        safe, far, blends = task.command(task.habits.idle), choice[0], _PAPERS_BLENDS
        cause = "with a narrow margin"
    else:
        return None
    for _ in range(blends if task.certifies(safe) else 0):
        if task.overdue():
            return task.plan(safe, f"{cause}; {OVERDUE}")
        u = task.command(middle := 0.5 * (task.situation.control(safe) + far))
        safe, far = (u, far) if task.certifies(u) else (safe, middle)
    return task.plan(safe, cause)


def by_the_mean(task: Task) -> Plan:
    """For `safety.mean_only`."""
    return Plan(task.command(choice_of(task)[0]), task.backup, task.period, BY_THE_MEAN)


PROPOSERS: tuple[Proposer, ...] = (unchanged, by_the_conditions, nearest, towards_the_stop)


def _keeping(
    task: Task, target: np.ndarray, about: Trial, wishes: list[np.ndarray], conditions: bool
) -> np.ndarray:
    """The nearest control whose margins keep the first of the `wishes` that any can keep."""
    most, habits, last = np.zeros(0), task.habits, task.habits.last
    if conditions := conditions and bool(task.evidence.cones.h.size):
        # A condition that may give way asks no more than the backup's own control gives it.
        given = slack(task, about.own) + task.zetas
        rounding = 1e-6 * (np.abs(given) + np.abs(task.evidence.cones.q[:, MEAN, 0]))
        most = np.where(_may_waive(task), given - rounding, np.inf)
    for with_conditions in [True, False][not conditions :]:
        for wanted in wishes:
            cuts = stopping_cuts(about.stop, about.margins.g - wanted, task.box)
            if last is not None:
                step = habits.step * 0.5 * (task.situation.brakes[1] - task.situation.brakes[0])
                near = np.minimum(last - step, about.own), np.maximum(last + step, about.own)
                cuts = np.concatenate([cuts, box_cuts(*near)])
            w = (
                lasting(task, target, cuts, most, task.period)
                if with_conditions
                else task.solve(target, cuts)
            )
            if w is not None:
                same = np.abs(w - about.own) <= SAME * (task.box[1] - task.box[0])
                return np.where(same & (w != target), about.own, w)
    return about.own


def _may_waive(task: Task) -> np.ndarray:
    return np.array(task.evidence.checks.may_waive(task.backup), dtype=bool)


def _held_longest(task: Task, u: np.ndarray, reason: str) -> Plan | None:
    """Only a self-triggered filter gains from a hold between the longest and one period."""
    checks, period = task.evidence.checks, task.period
    longest = task.evidence.held(u, checks.conditions.max_hold).hold
    if not longest or task.backup is None or checks.stop is None:
        return task.plan(u, reason, longest) if longest else None
    long_holds = task.habits.config.operation.trigger == "self_triggered"
    holds = [period if task.habits.binds and not long_holds else longest]
    while long_holds and holds[-1] / _SHORTER > period:
        holds.append(holds[-1] / _SHORTER)
    for hold in holds if holds[-1] <= period else [*holds, period]:
        trial = task.trial(u, hold=hold)
        if trial.margins.smooth and trial.stop.risk <= checks.stop.allowed_risk:
            return task.plan(u, reason, hold)
    return None


def _binding_condition(task: Task, w: np.ndarray) -> str:
    constraints = task.evidence.checks.conditions.constraints
    risks = task.evidence.held(task.command(w), task.period).risks
    b = int(np.argmax(risks) if max(risks) > 0.0 else slack(task, task.wish).argmin())
    return f"changed for {constraints[b].name}"


def _cause(task: Task, trial: Trial, w: np.ndarray) -> str:
    """What binds at w: the stopping path of a barrier, a condition, or the rates."""
    check = task.evidence.checks.stop
    assert check is not None
    name = check.names[tightest_part(trial.stop, trial.margins, w)]
    if not trial.margins.smooth or trial.stop.risk > check.allowed_risk:
        return f"changed to be able to stop short of {name}"
    if task.evidence.cones.h.size and (lack := slack(task, task.wish)).min() < 0.0:
        name = task.evidence.checks.conditions.constraints[int(lack.argmin())].name
    return f"changed for {name}"
