"""Whether a backup can stop the plant after a given control. docs/guarantee.md derives it."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from statistics import NormalDist
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from ....box import Box, borrowed, boxed
from ....compiled import compiled
from ....config import Config
from ....gp.local_model import LocalModels
from ....gp.posterior import Posterior
from ....matrices import scale
from ....plant.actuator import Actuator
from ...barriers.barrier import GRADIENT, Barrier, MeanPath
from ...barriers.search import least_along
from ..situation import Limits, Situation
from .deviation import LEVER, STD, VALUE, deviations
from .law import Backup, backup_at
from .risk import MOST_WEAKENING, lengthening, path_risk, weakness
from .rollout import AT_REST, empty_rollout, roll_out

RISK_SHARE = 0.1  # Of 1 - p. Its errors are Gaussian, so a small share costs it little.
_BOX_SHARE = 0.5  # Of that, if a part is boxed: the true state leaves the box.
_NEAR_KNOTS = 16  # The risk is aimed at as if so many were equally near a barrier.
_UNFINISHED_KNOTS = 24  # Weighed of a path that does not end. It certifies nothing, and is long.
_WEAKER = (0.6, 0.3)  # Shares of the brakes, tried until the actuators can follow the path.

_quantile = NormalDist().inv_cdf
P = TypeVar("P", bound="Paths")


class Stop(NamedTuple):
    """What follows from the control w, for T knots and k parts."""

    w: np.ndarray  # (m,)
    hold: float
    backup: Backup
    brakes: Limits  # Of the backup's controls.
    path: MeanPath
    risk: float
    weak: bool  # Whether the brakes may fail within the margin that is aimed at.
    rows: np.ndarray  # (T, k, 2 + n) see barriers/barrier.py
    table: np.ndarray  # (T, k, 3 + m) see deviation.py
    z: float  # That margin, in deviations.

    @property
    def h(self) -> np.ndarray:
        """(T, k) on the mean path."""
        return self.table[:, :, VALUE]

    @property
    def g(self) -> np.ndarray:
        """(T, k) the same, less the doubt."""
        return self.h - self.z * self.table[:, :, STD]

    @property
    def lever(self) -> np.ndarray:
        """(T, k, m) the slope of h in the control."""
        return self.table[:, :, LEVER:]


class Paths(ABC):
    """Where a plant goes under a control and then a backup, and how far off that can be."""

    @abstractmethod
    def follow(
        self,
        situation: Situation,
        backup: Backup,
        brakes: Limits,
        w: np.ndarray,
        hold: float,
        z: float,
    ) -> tuple[MeanPath, float]:
        """The path, and the r of risk.py. `deviations` speaks of it until the next call."""

    @abstractmethod
    def deviations(self, rows: np.ndarray) -> np.ndarray:
        """The table of deviation.py, for a barrier's rows."""


class StoppingPaths(Paths):
    """Follows the mean model. `settles` (n,) are the states that must rest, reached or not."""

    def __init__(
        self, config: Config, models: LocalModels, idle: np.ndarray, settles: np.ndarray
    ) -> None:
        self.models, self._actuator = models, Actuator.of(config.system)
        self._rollout = empty_rollout(len(settles), len(idle))
        self._setup = boxed((self._actuator, self._rollout, idle, settles))
        self._backup: tuple[Backup, Box] | None = None

    def follow(
        self,
        situation: Situation,
        backup: Backup,
        brakes: Limits,
        w: np.ndarray,
        hold: float,
        z: float,
    ) -> tuple[MeanPath, float]:
        self._actuator.low[:], self._actuator.high[:] = brakes
        self._model, out = self.models(situation.posterior), self._rollout
        boxes = self._model, self._boxed(backup), self._setup
        ends, first, handover, last, r = _follow(
            *boxes, situation.x, situation.in_flight, w, hold, z
        )
        self._knots = first, handover
        if ends and situation.frame is not None:
            braking = slice(handover - (handover > first), last + 1)
            parts = out.x[braking], out.u[braking], out.rate[braking], out.time[braking]
            ends = situation.can_follow(*parts)
        knots = slice(first, 1 + (last if ends else min(last, handover + _UNFINISHED_KNOTS)))
        path = MeanPath(out.x[knots].copy(), out.rate[knots].copy(), out.time[knots].copy(), ends)
        return path, r

    def deviations(self, rows: np.ndarray) -> np.ndarray:
        return _deviations(self._model, self._setup, rows, *self._knots)

    def law(
        self, posterior: Posterior, backup: Backup, x: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The backup's control at x before its limits, and the L of `backup_law`."""
        return backup_at(self.models(posterior), self._boxed(backup), x)

    def _boxed(self, backup: Backup) -> Box:
        if self._backup is None or self._backup[0] is not backup:
            self._backup = backup, boxed(backup)
        return self._backup[1]


class StopCheck(Generic[P]):
    """For one set of barriers, which may be left with the chance `allowed_risk` in all."""

    def __init__(self, paths: P, barriers: Sequence[Barrier], allowed_risk: float) -> None:
        self.paths, self.barriers, self.allowed_risk = paths, barriers, allowed_risk
        self.poles = np.array([pole for barrier in barriers for pole in barrier.poles])
        flags = [np.zeros(len(barrier.parts), dtype=bool) for barrier in barriers]
        for barrier, flag in zip(barriers, flags):
            flag[barrier.boxed] = True
        self._has_box, self._boxed = [bool(flag.any()) for flag in flags], np.concatenate(flags)
        self._box_risk = _BOX_SHARE * allowed_risk * any(self._has_box)
        self._z = -_quantile((allowed_risk - self._box_risk) / _NEAR_KNOTS)

    @property
    def names(self) -> list[str]:
        """What each of the k parts stands for in this decision."""
        return [part for barrier in self.barriers for part in barrier.parts]

    def __call__(self, situation: Situation, backup: Backup, w: np.ndarray, hold: float) -> Stop:
        z, brakes = self._z, situation.brakes
        path, r = self.paths.follow(situation, backup, brakes, w, hold, z)
        for share in _WEAKER if situation.frame is not None else ():
            if path.ends:
                break
            middle, half = 0.5 * np.add(*situation.brakes), -0.5 * np.subtract(*situation.brakes)
            brakes = middle - share * half, middle + share * half
            path, r = self.paths.follow(situation, backup, brakes, w, hold, z)
        found = [
            least_along(barrier, path, self._box(barrier, path, r, has_box), z)
            for barrier, has_box in zip(self.barriers, self._has_box)
        ]
        rows = found[0] if len(found) == 1 else np.concatenate(found, axis=1)
        table = self.paths.deviations(rows)
        risk = path_risk(table, rows, self._boxed, r, z) + self._box_risk
        risk = risk if path.ends and risk < 1.0 else 1.0
        return Stop(w, hold, backup, brakes, path, risk, z * r > MOST_WEAKENING, rows, table, z)

    def _box(self, barrier: Barrier, path: MeanPath, r: float, needed: bool) -> np.ndarray:
        """(T, d). Each side of each axis at each knot takes an equal share of the risk."""
        if not needed:
            return path.x[:, :0].copy()
        axes = barrier.axes(path)
        knots, count, n = axes.shape
        rows = np.zeros((knots, count, GRADIENT + n))
        rows[:, :, GRADIENT:] = axes
        sigmas = -_quantile(self._box_risk / (2 * knots * count * sum(self._has_box)))
        return sigmas * lengthening(r, self._z) * self.paths.deviations(rows)[:, :, STD]


@compiled
def _follow(
    model: Box,
    backup: Box,
    setup: Box,
    x: np.ndarray,
    in_flight: np.ndarray,
    w: np.ndarray,
    hold: float,
    z: float,
) -> tuple[bool, int, int, int, float]:
    actuator, path, idle, settles = borrowed(setup.content)
    controls = np.empty((in_flight.shape[0] + 1, 1 + w.size))
    scale(in_flight, 1.0, controls)
    for c in range(1 + w.size):
        controls[-1, c] = w[c - 1] if c else hold
    local, law = borrowed(model.content), borrowed(backup.content)
    ending, first, handover, last = roll_out(local, law, actuator, settles, x, controls, path)
    r = weakness(path, handover, last, law, actuator, idle, z)
    return ending == AT_REST, first, handover, last, r


@compiled
def _deviations(model: Box, setup: Box, rows: np.ndarray, first: int, handover: int) -> np.ndarray:
    path = borrowed(setup.content)[1]
    return deviations(borrowed(model.content).model, path, rows, first, handover, path.time[first])
