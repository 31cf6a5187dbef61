"""Commands that might replace the backup's. simplex.py judges each by the one rule.

See "When nothing is certified" in docs/status.md.
"""

from collections.abc import Iterator

import numpy as np

from ..committed import OF_CONTROL, PULL, offset_within, room_to_keep
from ..propose.conditions import choice_of
from ..propose.cuts import SAME, stopping_cuts
from ..propose.task import Task, Trial
from ..verify.situation import Limits, clipped
from ..verify.stop.check import Stop

_EASING = 0.15  # Seconds to full control: several times the lag of a usual speed filter.
_ADDED = 0.15  # Of a span: the most that neither the backup nor the controller has asked for.
_STRONG = 0.3  # Of the largest effect.
_HALVINGS = 2
_HOMING = 0.5  # Of the pull that holds a place: the way to `safety.rest` is no emergency.


def towards(
    task: Task, base: Trial, wish: np.ndarray, regain: np.ndarray, last: np.ndarray | None
) -> Iterator[np.ndarray]:
    """The nearest control to `wish` that nears no edge that is near, and then parts of it.

    It lies between the backup's and the wish, and adds only what keeps room at those edges, or
    wins `regain` (T, k) back.
    It leaves the `last` control gradually, or a model that changes with each sample would shake the
    plant, and never get surer.
    """
    stop, box, spans = base.stop, task.box, base.stop.backup.spans
    near = (base.margins.least < 0.0) | (stop.g.min(axis=0) < 0.0)
    if last is not None:
        step = spans * task.period / _EASING
        box = _within(box, np.minimum(last - step, stop.w), np.maximum(last + step, stop.w))
    spare = _spare(base, stop, near)
    start = clipped(_backing_away(task, stop, spare - regain) if regain.any() else stop.w, box)
    spare -= near * np.minimum(stop.lever @ (start - stop.w), regain)
    # The controls that act most on those edges may make up for what the others do to them.
    effects = np.abs(stop.lever[:, near]).max(axis=(0, 1), initial=0.0) * spans
    strongest = effects > _STRONG * effects.max()
    give, cuts = _ADDED * spans * strongest, stopping_cuts(stop, spare, task.box)
    ends = np.minimum(start, wish), np.maximum(start, wish)
    between = _within(box, ends[0] - give, ends[1] + give)
    if (w := task.solve(wish, cuts, box=between)) is None:
        return
    w = np.where(np.abs(w - stop.w) <= SAME * (task.box[1] - task.box[0]), stop.w, w)
    if near.any():  # The others' levers may be only the model's noise, as when a base turns.
        yield task.command(np.where(strongest, clipped(w, ends), clipped(wish, box)))
    yield task.command(w)
    if (refused := task.trial(task.command(w), stop.backup)).stop.path.ends:
        more = stopping_cuts(refused.stop, _spare(refused, stop, near), task.box)
        if (second := task.solve(wish, np.concatenate([cuts, more]), box=between)) is not None:
            yield task.command(w := second)
    for _ in range(_HALVINGS):
        yield task.command(w := 0.5 * (w + stop.w))


def _spare(about: Trial, base: Stop, near: np.ndarray) -> np.ndarray:
    """(T, k) the room on this trial's path that a control may use up."""
    (on_the_way, at_rest), h = room_to_keep(base), about.stop.h
    # A lever that has died away, as that on a speed has at rest, must not bind.
    effects = np.abs(about.stop.lever) @ base.backup.spans
    by_the_rule = np.vstack([h[:-1] - on_the_way, h[-1] - at_rest])
    by_the_rule += 0.5 * OF_CONTROL * (effects.max(axis=0) - effects)
    smoothly = about.margins.g - np.minimum(about.margins.floor, base.g.min(axis=0))
    spare = np.where(near, by_the_rule, smoothly)
    spare[0] = np.inf
    return spare


def room_to_regain(base: Trial, retreats: bool, pushed: bool) -> np.ndarray:
    """(T, k). Outside, only a plant that is `pushed` there is moved unasked."""
    stop = base.stop
    outside = _ADDED * (np.abs(stop.lever) @ stop.backup.spans) * (stop.h[0] < 0.0)
    return base.margins.regain * (retreats or pushed or _crosses(stop)) + outside * pushed


def _crosses(stop: Stop) -> bool:
    return bool(((stop.h.min(axis=0) < 0.0) & (stop.h[0] >= 0.0)).any())


def _backing_away(task: Task, stop: Stop, spare: np.ndarray) -> np.ndarray:
    """The least control that leaves nothing lacking. It is gentle, unless the mean stop crosses."""
    if (w := task.solve(stop.w, stopping_cuts(stop, spare, task.box))) is None:
        return stop.w
    effort = np.abs((w - stop.w) / stop.backup.spans).max()
    return w if _crosses(stop) or effort <= _ADDED else stop.w + (w - stop.w) * _ADDED / effort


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
        _, L = check.paths.law(task.situation.posterior, stop.backup, x)
        return clipped(base.own - L @ pull, task.box)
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
