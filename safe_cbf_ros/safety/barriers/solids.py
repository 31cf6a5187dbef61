"""An arm's barriers in space, kept together so that many cost no more than a few."""

from collections.abc import Sequence

import numpy as np

from ...config import Config
from ...world.arm.distances import FAR, GROUP, distances_at, pair_distances
from ...world.arm.scene import ArmScene
from .barrier import Barrier, MeanPath, Points, floors_by_travel

_OWN_PARTS = 7  # More than an arm has joints to be hemmed in by.
_LOOK_AHEAD = np.array([[0.0], [0.1], [0.25]])  # Seconds: about where a stop leads.


class Solids(Barrier):
    """The nearest pairs of a capsule and a solid get a part each. All others share a boxed one.

    Its box is in the joints' positions. So a poor choice of the nearest costs room, not safety.
    """

    def __init__(
        self, config: Config, names: list[str], pole: float, attached: Sequence[str] = ()
    ) -> None:
        self._scene, self._m = ArmScene(config, names, attached), len(config.system.controls)
        groups, pairs = self._scene.groups, self._scene.scene.pairs
        self._levers = self._scene.scene.levers.max(axis=0, initial=0.0)
        self._labels = ["/".join(groups[group]) for group in pairs[:, GROUP]]
        self._names, self._owners = names, np.array([names.index(n) for n, _ in groups], dtype=int)
        self.parts = self._labels[: _OWN_PARTS + 1]
        self.poles, self._own = [pole] * len(self.parts), np.arange(len(self.parts))
        if len(pairs) > len(self.parts):
            self.boxed, self._own = slice(_OWN_PARTS, None), self._own[:_OWN_PARTS]

    def prepare(self, t: float, x: np.ndarray) -> None:
        if len(self._own) < len(self._labels):
            h = pair_distances(self._scene.boxed, x[: self._m] + _LOOK_AHEAD * x[self._m :])
            nearest = np.argpartition(h, _OWN_PARTS)[: _OWN_PARTS + 1]
            self._own, self.parts = nearest[:_OWN_PARTS], [self._labels[p] for p in nearest]

    def axes(self, path: MeanPath) -> np.ndarray:
        return np.eye(self._m, 2 * self._m)[None].repeat(len(path.x), axis=0)

    def at(self, points: Points) -> np.ndarray:
        return distances_at(self._scene.boxed, self._own, points.x, points.box)

    def floors(self, points: Points, rows: np.ndarray) -> np.ndarray:
        """A box that grows needs no allowance: what it leaves of the room is concave in it."""
        return floors_by_travel(rows, (points.high - points.low)[:, : self._m] @ self._levers)

    def values(self, x: np.ndarray) -> dict[str, float]:
        least = np.full(len(self._names), FAR)
        np.minimum.at(least, self._owners, self._scene.group_distances(x[None, : self._m])[0])
        return dict(zip(self._names, least.tolist(), strict=True))
