"""The control that the paper's layer asks for: the nearest that lasts a period, or a best effort.

    zeta_b <- max(zeta_b, margin_b(w)) + boost shortfall_b(w)

The paper's Section 5 fixes the margins zeta and finds the hold. A loop that cannot come back sooner
than its period needs the reverse.
"""

import numpy as np

from ..verify.situation import clipped
from .best_effort import best_effort, is_blind
from .cones import margins, raise_margins
from .task import Task

_BOOSTS = (1.02, 1.3, 1.6, 2.0, 3.0, 6.0)  # Times what was lacking. The first nearly always does.
_NEARLY = 0.8  # Of the most deviations that a best effort under Cantelli's bound could reach.
_HALVINGS, _COARSE_HALVINGS = 16, 6  # With one control, and where each takes a solver.

INFEASIBLE = "no command within the limits reaches the probability"
TOO_BRIEF = "no command keeps the probability for a whole period"
LEADS_BACK = "the command leads back, though slowly"
BY_THE_MEAN = "chosen by the mean model alone"


def lasting(
    task: Task, target: np.ndarray, cuts: np.ndarray, most: np.ndarray | float, longest: float
) -> np.ndarray | None:
    """The last answer, as the margins rise. No condition is asked for more than `most`."""
    q, betas = task.evidence.cones.q, task.evidence.checks.conditions.betas
    zetas, found = task.zetas.copy(), None
    for boost in _BOOSTS:
        if (w := task.solve(target, cuts, np.minimum(zetas, most))) is None:
            break
        found, held = w, task.evidence.held(task.command(w), longest)
        if held.hold:
            break
        shortfall = np.array(held.shortfall) * (zetas < most)
        if not (shortfall.any() and raise_margins(q, betas, zetas, w, shortfall, boost)):
            break
    return found


def choice_of(task: Task) -> tuple[np.ndarray, str]:
    """The control, and why it may not be certified if it is not the nearest that lasts."""
    if task.choice is None:
        task.choice = _choose(task)
    return task.choice


def slack(task: Task, w: np.ndarray) -> np.ndarray:
    """By how much each condition's margin exceeds its zeta as w takes effect."""
    return margins(task.evidence.cones.q, task.evidence.checks.conditions.betas, w) - task.zetas


def _choose(task: Task) -> tuple[np.ndarray, str]:
    conditions, none = task.evidence.checks.conditions, task.cuts[:0]
    if not conditions.constraints:
        return task.wish, ""
    if task.habits.config.safety.mean_only:
        w = task.solve(task.wish, none, task.zetas, 0.0 * task.zetas)
        return _best_effort(task) if w is None else w, BY_THE_MEAN
    if _leads_back(task):
        return task.wish, LEADS_BACK
    w = lasting(task, task.wish, none, np.inf, conditions.max_hold)
    if w is not None and task.evidence.held(task.command(w), task.period).hold:
        return w, ""
    return _likeliest(task), INFEASIBLE if w is None else TOO_BRIEF


def _likeliest(task: Task) -> np.ndarray:
    """The nearest control at the highest probability that any reaches, by bisection.

    Cantelli's last per cent would take full effort, and throw the plant at the far side.
    """
    conditions, share, step = task.evidence.checks.conditions, 0.0, 1.0

    def at(share: float) -> np.ndarray | None:
        betas = share * conditions.betas
        return task.solve(task.wish, task.cuts[:0], task.zetas, betas, task.probe_box)

    halvings = _HALVINGS if len(task.wish) == 1 else _COARSE_HALVINGS
    for _ in range(0 if is_blind(task.evidence.cones.q) else halvings):
        step /= 2.0
        share += step * (at(share + step) is not None)
    gaussian = all(constraint.depth == 1 for constraint in conditions.constraints)
    w = at(share if gaussian else _NEARLY * share) if share else None
    return _best_effort(task) if w is None else w


def _best_effort(task: Task) -> np.ndarray:
    w = best_effort(task.evidence.cones.q, task.zetas, task.wish, *task.probe_box)
    return clipped(w, task.probe_box)


def _leads_back(task: Task) -> bool:
    """Whether the wish lacks only the speed of its return to the safe set."""
    config, values = task.habits.config, task.evidence.cones.h.tolist()
    returns = config.safety.on_outside == "return"
    if min(values) >= 0.0 or returns or config.operation.on_uncertified == "fallback":
        return False
    shortfall = np.array(task.evidence.held(task.asked, task.period).shortfall)
    pull = [
        -float(c.alpha(h) if c.alpha else c.gains[0] * h) if h < 0.0 else 0.0
        for c, h in zip(task.evidence.checks.conditions.constraints, values, strict=True)
    ]
    return bool(shortfall.any() and (shortfall <= pull).all())
