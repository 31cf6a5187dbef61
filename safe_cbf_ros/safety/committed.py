"""The stop that is in hand: the last backup that was checked, with its model, and where it ends.

    G (f + g w + k (s(x) - place) / 2) = 0

This is the backup's law with a pull. s(x) is where the mean model would rest if the backup began at
x, and `place` is that when it did begin. So under the mean model the pull is zero. It holds a
constant error e of the model to 2 e / k^2, which the check has counted. Without it the plant would
creep at e / k for ever. See "The stop in hand" in docs/guarantee.md.
"""

import math

import numpy as np

from ..plant.symbolic.plant import difference
from .barriers.barrier import GRADIENT
from .verify.situation import Situation, clipped
from .verify.stop.check import Stop, StoppingPaths
from .verify.stop.deviation import NOISE_STD
from .verify.stop.law import Backup

PULL = 0.5  # Of the backup's rate k.
_PUSHED, _NOISES = 0.1, 6.0  # Of a control's span, and deviations of the sensors.
# Room that the rule overlooks, and the pull wins back: of what full control does in a period, of
# the doubt that a command adds, and of the sensors' noise.
OF_CONTROL, _OF_DOUBT, _OF_NOISE = 0.03, 0.05, 0.1
_CREDIT = 3.0  # Deviations of noise by which a place may pull at an edge. With none, it would flee.
_BORROWED = 0.2  # Of the room at rest.
_FAILING = 0.3  # Of a control's span. A pull so strong shows that the model is wrong.
_MOST_GAIN = 4.0  # Times what a backup asks for. It is then at the limit of stability.
_ALIKE = 0.1  # Edges whose normals differ by less count as one.


def may_replace(stop: Stop, base: Stop) -> bool:
    """The one rule: at each edge that it comes near, a stop must leave no less room than `base`.

    An edge is near if the stop's doubt reaches it.
    """
    on_the_way, at_rest = room_to_keep(base)
    lost = np.maximum(on_the_way - stop.h.min(axis=0), at_rest - stop.h[-1])
    kept = (stop.g.min(axis=0) >= 0.0) | ~(lost > _overlooked(stop, base))
    return stop.path.ends and bool(kept.all() and np.isfinite(stop.g).all())


def _overlooked(stop: Stop, base: Stop) -> np.ndarray:
    """A loss that the pull can win back, so none at full braking, or that is lost in the doubt."""
    low, high = (base.lever * (limit - base.w) for limit in base.brakes)
    repayable = np.maximum(np.maximum(low, high), 0.0).sum(axis=2).max(axis=0)
    effect = np.abs(base.lever).max(axis=0) @ base.backup.spans
    slight = OF_CONTROL * effect + _OF_NOISE * base.table[0, :, NOISE_STD]
    added_doubt = np.maximum((stop.h - stop.g)[-1] - (base.h - base.g)[-1], 0.0)
    return np.minimum(slight, 0.5 * repayable) + _OF_DOUBT * added_doubt + 1e-9


def room_to_keep(base: Stop) -> tuple[np.ndarray, np.ndarray]:
    """The mean h (k,) on the way, and at the end, or else the pull could be undone.

    A little may be borrowed on the way, or no joint could move while its speed limit is near.
    """
    return np.minimum(base.h.min(axis=0), (1.0 - _BORROWED) * base.h[-1]), base.h[-1]


class Committed:
    """`place` is None until the backup begins."""

    def __init__(self, situation: Situation, stop: Stop, angles: np.ndarray, proven: bool) -> None:
        self.posterior, self.backup, self._brakes = situation.posterior, stop.backup, stop.brakes
        self.place: np.ndarray | None = None
        self._angles, self._proven = angles, proven
        self._pull = 0.0 * stop.w  # What of it the sensors' noise does not explain.
        self._start, self._firm_from = stop.path.x[0], -math.inf

    def command(self, paths: StoppingPaths, situation: Situation) -> np.ndarray:
        """`situation` is under `posterior`."""
        backup, pull = self.backup, PULL * self.backup.bandwidth
        path, _ = paths.follow(situation, backup, self._brakes, backup.u_rest, 0.0, 0.0)
        w, L = paths.law(self.posterior, backup, path.x[0])
        if path.ends and backup.holds:
            end = path.x[-1]
            if self.place is None:
                self.place, self._start = end, path.x[0]
                self._firm_from = situation.measured + path.time[-1] - 1.0 / pull
            offset = offset_within(backup, end, self.place, self._angles)
            if situation.measured < self._firm_from:  # A stop that falls short is not pulled on.
                gone = difference(end, self._start, self._angles)
                offset = np.where(gone * offset < 0.0, 0.0, offset)
            self.place, w = end - offset, w - pull * L @ offset
            measurable = np.abs(offset) > _NOISES * self.posterior.state_noise
            self._pull = -pull * L @ (offset * measurable)
        return situation.command(clipped(w, self._brakes))

    def or_newer(self, situation: Situation, stop: Stop, paths: StoppingPaths) -> "Committed":
        """That of a newer model, for the same place, unless this one is proven and contradicts it.

        It is proven if it was certified, or took over from one that was, and holds the plant.
        """
        proven = self._proven and bool((np.abs(self._pull) <= _FAILING * self.backup.spans).all())
        newer = Committed(situation, stop, self._angles, proven)
        newer.place = self.place
        return self if proven and self._contradicts(newer, situation, paths) else newer

    def _contradicts(self, newer: "Committed", situation: Situation, paths: StoppingPaths) -> bool:
        """Whether that model is in doubt, or its backup would be unstable on this one's gains."""
        gains = self.posterior.relative_mean(situation.x)[:, 1:]
        own, other = (
            paths.law(one.posterior, one.backup, situation.x)[1] @ gains for one in (self, newer)
        )
        loop = np.eye(len(own)) - own + other  # The identity, if they agree.
        if not np.isfinite(loop).all():
            return bool(np.isfinite(own).all())
        factors = np.linalg.eigvals(loop).real
        return (
            bool(situation.posterior.caution) or not 0.0 < min(factors) <= max(factors) < _MOST_GAIN
        )

    def is_pushed(self, base: Stop) -> bool:
        """Whether something that the model lacks drives the plant at a near edge of its stop."""
        levers = base.lever[-1, base.g.min(axis=0) < 0.0]
        return bool((levers @ self._pull > _PUSHED * np.abs(levers) @ self.backup.spans).any())

    def move_place(self, base: Stop, stop: Stop) -> None:
        """After another command in place of its own, which gave `base`.

        The room that has been lost at the near edges stays owed, or a drift would use it all up.
        """
        near = (base.g.min(axis=0) < 0.0) & base.rows[-1, :, GRADIENT:].any(axis=1)
        if self.place is None or not (near.any() and base.path.ends):
            self.place = None
            return
        end, slopes = stop.path.x[-1], base.rows[-1, near, GRADIENT:]
        owed = slopes @ difference(self.place, base.path.x[-1], self._angles)
        owed = np.maximum(owed, -_CREDIT * base.table[-1, near, NOISE_STD])
        owed += np.maximum(slopes @ (base.path.x[-1] - end), 0.0)
        sizes = np.linalg.norm(slopes, axis=1)
        self.place = end + np.linalg.lstsq(slopes / sizes[:, None], owed / sizes, rcond=_ALIKE)[0]
        self._firm_from = -math.inf


def offset_within(
    backup: Backup, x: np.ndarray, place: np.ndarray, angles: np.ndarray
) -> np.ndarray:
    """x - place, up to what full control answers. A farther place is dragged along."""
    most = backup.rate_scales / (PULL * backup.bandwidth)
    return clipped(difference(x, place, angles), (-most, most))
