"""Commands that might replace the backup's. simplex.py judges each by its one rule.

See "When nothing is certified" in docs/status.md.
"""

from collections.abc import Iterator

import numpy as np

from ..committed import PULL, offset_within, room_to_keep
from ..propose.conditions import choice_of
from ..propose.cuts import SAME, stopping_cuts
from ..propose.task import Task, Trial
from ..verify.situation import Limits, clipped

_EASING = 0.15  # Seconds to full control: several times the lag of a usual speed filter.
_GIVE = 0.25  # Of a span.
_SOLVES, _HALVINGS = 2, 2  # The second knows why the first was refused.
_HOMING = 0.5  # Of the pull that holds a place: the way to `safety.rest` is no emergency.


def towards(
    task: Task, base: Trial, wish: np.ndarray, retreats: bool, last: np.ndarray | None
) -> Iterator[np.ndarray]:
    """The nearest control to `wish` that nears no edge that is near, and then parts of it.

    It lies between the backup's and the wish, and adds only what keeps or wins room at those edges.
    It leaves the `last` control gradually, or a model that changes with each sample would shake the
    plant, and never get surer.
    """
    stop, start, box = base.stop, base.stop.w, task.box
    near = (base.margins.least < 0.0) | (stop.g.min(axis=0) < 0.0)
    rooms = room_to_keep(stop)

    def spare(about: Trial) -> np.ndarray:
        """(T, k) what a control may use up."""
        h, margins = about.stop.h, about.margins
        at_near = np.vstack([h[:-1] - rooms[0], h[-1] - rooms[1]])
        left = np.where(
            near, at_near, margins.g - np.minimum(margins.floor, base.stop.g.min(axis=0))
        )
        left[0] = np.inf
        return left

    if last is not None:
        step = task.habits.spans * task.period / _EASING
        box = _within(box, np.minimum(last - step, start), np.maximum(last + step, start))
    won = 0.0 * stop.h
    if retreats or ((rooms[0] < 0.0) & (stop.h[0] >= 0.0)).any():
        back = task.solve(start, stopping_cuts(stop, spare(base) - base.margins.regain, task.box))
        start = start if back is None else clipped(back, box)
        won = near * np.minimum(stop.lever @ (start - stop.w), base.margins.regain)
    # The strongest control on each edge may make up for what the others do to it.
    effects = np.abs(stop.lever[:, near]).max(axis=0) * stop.backup.spans
    strongest = np.isin(range(len(wish)), effects.argmax(axis=1))
    give = _GIVE * stop.backup.spans * strongest
    between = _within(box, np.minimum(start, wish) - give, np.maximum(start, wish) + give)
    cuts, w = stopping_cuts(stop, spare(base) - won, task.box), wish
    for attempt in range(_SOLVES + _HALVINGS):
        found = task.solve(wish, cuts, box=between) if attempt < _SOLVES else None
        if found is None and not attempt:
            return
        w = 0.5 * (w + stop.w) if found is None or (attempt and np.allclose(found, w)) else found
        w = np.where(np.abs(w - stop.w) <= SAME * (task.box[1] - task.box[0]), stop.w, w)
        if not attempt:  # The others' levers may be only the model's noise, as when a base turns.
            yield task.command(np.where(strongest, w, clipped(wish, box)) if near.any() else w)
        yield (u := task.command(w))
        if (refused := task.trial(u, stop.backup)).stop.path.ends:
            cuts = np.concatenate([cuts, stopping_cuts(refused.stop, spare(refused), task.box)])


def _within(box: Limits, low: np.ndarray, high: np.ndarray) -> Limits:
    return clipped(low, box), clipped(high, box)


def wish_of(task: Task, base: Trial, stays: bool) -> np.ndarray:
    """The controller's, unless the plant is to be led back inside or towards `safety.rest`.

    `stays` says that the fallback would keep the plant where it is.
    """
    config, stop, check = task.habits.config, base.stop, task.evidence.checks.stop
    outside, near = (stop.h[0] < 0.0).any(), stop.g.min(axis=0) < 0.0
    returns = config.safety.on_outside == "return" or not stays
    if outside and returns and stop.backup.braking and not task.situation.posterior.caution:
        return choice_of(task)[0]
    if config.safety.rest and near.any() and not ((outside and stays) or leaves(task, base)):
        assert check is not None
        x, angles = stop.path.x[0], np.array(config.plant.angles, dtype=bool)
        home = np.array([config.safety.rest.get(*pair) for pair in zip(config.system.states, x)])
        pull = _HOMING * PULL * stop.backup.bandwidth * offset_within(stop.backup, x, home, angles)
        return clipped(
            base.own - check.paths.law(task.situation, stop.backup, x)[1] @ pull, task.box
        )
    return clipped(task.wish, task.probe_box)


def leaves(task: Task, base: Trial) -> bool:
    """Whether the controller's command leads away from all edges that are near, if there is one."""
    near = base.stop.g.min(axis=0) < 0.0
    return bool(near.any() and (base.stop.lever[-1, near] @ (task.wish - base.stop.w) > 0.0).all())


def obstacle(task: Task, base: Trial) -> str:
    """Why not even the backup's command is certified."""
    check, margins = task.evidence.checks.stop, base.margins
    assert check is not None
    if base.stop.risk <= check.allowed_risk:
        return task.choice[1] if task.choice else ""
    if not base.stop.path.ends:
        return "the backup does not bring the model to rest"
    if (base.stop.h[0] < 0.0).any():
        return ""
    if (margins.least >= 0.0).all():
        return "the controls may be too weak to stop the plant"
    name = check.names[int(np.argmin(margins.least / margins.reserve))]
    return f"no command leaves room to stop short of {name}"
