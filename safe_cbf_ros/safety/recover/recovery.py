"""What to offer in the backup's place. See "When nothing is certified" in docs/status.md."""

from collections.abc import Callable, Iterable

import numpy as np

from ..factory import Parts
from ..propose.task import Task, Trial
from .candidates import leaves, room_to_regain, towards, wish_of

_RETREAT = 1.5  # Seconds. If backing away has won no certificate by then, it would be a flight.


class Recovery:
    """Tell it of each decision with `note`."""

    def __init__(self, parts: Parts) -> None:
        self._parts, self._uncertified = parts, 0  # Decisions in a row.
        self._overruled: np.ndarray | None = None

    def note(self, certified: bool, overruled: np.ndarray | None) -> None:
        """`overruled` is the control that went out, if stopping chose it."""
        self._uncertified, self._overruled = 0 if certified else self._uncertified + 1, overruled

    def offers(
        self,
        task: Task,
        base: Trial,
        pushed: bool,
        fallback: Callable[[], np.ndarray],
        t: float | None,
    ) -> tuple[np.ndarray, Iterable[np.ndarray]]:
        """The command that is wished for, and those to try for it, the best first."""
        parts, posterior = self._parts, task.situation.posterior
        if parts.config.operation.on_uncertified == "fallback":
            wish, may_leave = fallback(), leaves(task, base) and not posterior.caution
            return wish, [task.asked] * may_leave + [wish] * parts.fallback_is_a_stop
        stays, last = parts.stays(base.stop) and not pushed, self._overruled
        if parts.cold_start.is_on(posterior) and (base.stop.h[0] >= 0.0).all():
            w, last = parts.cold_start.probe(task, t), None
        else:
            w = wish_of(task, base, stays)
        moves = (not stays or (w != parts.idle).any()) and not posterior.caution
        retreats = bool(moves and self._uncertified * task.period < _RETREAT)
        return task.command(w), towards(task, base, w, room_to_regain(base, retreats, pushed), last)
