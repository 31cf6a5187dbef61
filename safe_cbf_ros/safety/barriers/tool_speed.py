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
    vector_at,
)
from .barrier import GRADIENT, Barrier, H, Points, point_at

_STEP = 1e-6


class ToolSpeed(Barrier):
    """One part for each frame."""

    pieces = 2

    def __init__(self, name: str, config: Config, pole: float) -> None:
        assert config.arm is not None
        barrier, urdf = config.barriers[name], config.arm.urdf
        self._name, self._limit = name, (barrier.max or (0.0,))[0]
        self._tree = tree_of(Body.from_json(config.system.body))
        frames = barrier.frames or config.arm.outermost_links()
        self._bodies = np.array([urdf.links[frame].joint for frame in frames])
        self._points = np.array([urdf.links[frame].placement[:3, 3] for frame in frames])
        self.parts, self.poles = [f"{name}/{frame}" for frame in frames], [pole] * len(frames)

    def at(self, points: Points) -> np.ndarray:
        return _speed_margins(self._tree, self._bodies, self._points, self._limit, points.x)

    def values(self, x: np.ndarray) -> dict[str, float]:
        return {self._name: float(self.at(point_at(x))[0, :, H].min())}


@compiled
def _speed_margins(
    tree: Tree, bodies: np.ndarray, points: np.ndarray, limit: float, X: np.ndarray
) -> np.ndarray:
    m, poses = tree.coupling.shape[1], np.empty((tree.parents.size + 1, 3, 4))
    table = np.zeros((len(X), bodies.size, GRADIENT + 2 * m))
    for row in range(len(X)):
        for column in range(1 + m):  # The state itself, then with each position moved.
            q = X[row].copy()
            q[column - 1] += _STEP * (column > 0)
            place_bodies(tree, q, poses)
            for part, body in enumerate(bodies):
                point = turned(poses, body, vector_at(points, part, 0), 1.0)
                velocity, j = (0.0, 0.0, 0.0), body
                while j >= 0:
                    motion = point_motion(tree, poses, j, point)
                    for c in range(m):
                        velocity = moved(velocity, tree.coupling[j, c] * X[row, m + c], motion)
                    j = tree.parents[j]
                speed, entry = math.sqrt(dot(velocity, velocity) + 1e-12), table[row, part]
                if column:
                    entry[GRADIENT + column - 1] = (limit - speed - entry[H]) / _STEP
                else:
                    entry[H] = limit - speed
                    slower = moved((0.0, 0.0, 0.0), -1.0 / speed, velocity)
                    add_slopes(tree, poses, body, point, slower, entry[GRADIENT + m :])
    return table
