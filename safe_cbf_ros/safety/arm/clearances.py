"""An arm's barriers in space, kept together so that many cost no more than a few."""

import numpy as np

from ...config import Config
from ..stopping.path_barrier import MeanPath, PathBarrier
from .distances import FAR, distances_along
from .scene import ArmScene

_PARTS = 8  # More than an arm has joints to be hemmed in by.
_LOOK_AHEAD = np.array([[0.0], [0.1], [0.25]])  # Seconds: about where a stop leads.


class Clearances(PathBarrier):
    """The nearest groups of pairs get a part each, and all others share the last one."""

    def __init__(self, config: Config, names: list[str], pole: float) -> None:
        self.name, self.pole = ", ".join(names), pole
        self._scene = ArmScene(config, names)
        groups, self._m = self._scene.groups, len(config.system.controls)
        self._labels = [f"{name}/{label}" for name, label in groups]
        self._names, self._owners = names, np.array([names.index(n) for n, _ in groups], dtype=int)
        self.parts = self._labels[:_PARTS]
        self._holders = list(range(len(self.parts) - 1))  # The group in each part but the last.
        self._parts = np.minimum(np.arange(len(groups)), len(self._holders))
        self._at: tuple[bytes, np.ndarray] = b"", np.zeros(0)

    def prepare(self, t: float, x: np.ndarray) -> None:
        h = self._scene.group_distances(x[: self._m] + _LOOK_AHEAD * x[self._m :])
        self._at = x.tobytes(), h[0]
        if len(self._labels) <= _PARTS:
            return
        *nearest, runner_up = np.argsort(h.min(axis=0))[:_PARTS].tolist()
        newcomers = (group for group in nearest if group not in self._holders)
        # A group keeps its part, so that what is remembered of a part stays true.
        self._holders = [group if group in nearest else next(newcomers) for group in self._holders]
        self._parts.fill(_PARTS - 1)
        self._parts[self._holders] = range(_PARTS - 1)
        self.parts = [self._labels[group] for group in (*self._holders, runner_up)]

    def along(self, path: MeanPath, sigmas: float) -> np.ndarray:
        return distances_along(self._scene.boxed, self._parts, len(self.parts), *path)

    def value(self, x: np.ndarray) -> float:
        return min(self.values(x).values())

    def values(self, x: np.ndarray) -> dict[str, float]:
        if self._at[0] != x.tobytes():
            self._at = x.tobytes(), self._scene.group_distances(x[None, : self._m])[0]
        least = np.full(len(self._names), FAR)
        np.minimum.at(least, self._owners, self._at[1])
        return dict(zip(self._names, least.tolist(), strict=True))
