"""A limit on how fast points of an arm move.

    h = max - |J(q) v|

J is the point's Jacobian. The slopes of h in v are exact, and those in q are forward differences.
"""

import math

import numpy as np

from ...compiled import compiled
from ...config import Config
from ...plant.arm.body import Body
from ...plant.arm.kinematics import (
    Tree,
    add_slopes,
    dot,
    moved,
    place_bodies,
    point_motion,
    tree_of,
    turned,
)
from ..stopping.path_barrier import MeanPath, PathBarrier

_STEP = 1e-6


class ToolSpeed(PathBarrier):
    """One part for each frame."""

    def __init__(self, name: str, config: Config, pole: float) -> None:
        assert config.arm is not None
        barrier, urdf = config.barriers[name], config.arm.urdf
        self.name, self.pole, self._limit = name, pole, (barrier.max or (0.0,))[0]
        self._tree = tree_of(Body.from_json(config.system.body))
        frames = barrier.frames or config.arm.outermost_links()
        self._bodies = np.array([urdf.links[frame].joint for frame in frames])
        self._points = np.array([urdf.links[frame].placement[:3, 3] for frame in frames])
        self.parts = [f"{name}/{frame}" for frame in frames]

    def prepare(self, t: float, x: np.ndarray) -> None:
        """Nothing changes."""

    def along(self, path: MeanPath, sigmas: float) -> np.ndarray:
        slope = np.diff(path.time)[:, None] * path.rate[:-1]
        middles = 0.75 * path.x[:-1] + 0.25 * (path.x[1:] + slope)
        table, inside = np.split(self._table(np.vstack([path.x, middles])), [len(path.x)])
        dips = inside[:, :, 0] < np.minimum(table[:-1, :, 0], table[1:, :, 0])
        table[1:][dips] = inside[dips]
        return table

    def value(self, x: np.ndarray) -> float:
        return float(self._table(x[None].copy())[0, :, 0].min())

    def _table(self, X: np.ndarray) -> np.ndarray:
        return _speed_margins(self._tree, self._bodies, self._points, self._limit, X)


@compiled
def _speed_margins(
    tree: Tree, bodies: np.ndarray, points: np.ndarray, limit: float, X: np.ndarray
) -> np.ndarray:
    m, poses = tree.coupling.shape[1], np.empty((tree.parents.size + 1, 3, 4))
    table = np.zeros((len(X), bodies.size, 1 + 2 * m))
    for row in range(len(X)):
        for column in range(1 + m):  # The state itself, then with each position moved.
            q = X[row].copy()
            q[column - 1] += _STEP * (column > 0)
            place_bodies(tree, q, poses)
            for part, body in enumerate(bodies):
                point = turned(
                    poses, body, (points[part, 0], points[part, 1], points[part, 2]), 1.0
                )
                velocity, j = (0.0, 0.0, 0.0), body
                while j >= 0:
                    motion = point_motion(tree, poses, j, point)
                    for c in range(m):
                        velocity = moved(velocity, tree.coupling[j, c] * X[row, m + c], motion)
                    j = tree.parents[j]
                speed, entry = math.sqrt(dot(velocity, velocity) + 1e-12), table[row, part]
                entry[column] = (limit - speed - entry[0]) / _STEP if column else limit - speed
                if not column:
                    slower = moved((0.0, 0.0, 0.0), -1.0 / speed, velocity)
                    add_slopes(tree, poses, body, point, slower, entry[1 + m :])
    return table
