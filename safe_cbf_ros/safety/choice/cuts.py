"""The stopping check's constraints on a command v, in the form of the first layer's cones.

    g + lever . (v - u) >= wanted

Each is a condition with no variance. See "Choosing the command" in docs/guarantee.md.
"""

import numpy as np

from ..certificate.moments import COVARIANCE, MEAN
from ..stopping.check import Stop

_KNOTS = 3  # For each barrier. Neighbouring knots ask nearly the same.
_SLACK = 1e-6  # Of a lever's reach, so that the backup's own command is inside.


def stopping_cuts(stop: Stop, wanted: np.ndarray, low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """The rows [offset, lever...] that some command between `low` and `high` could break."""
    lever = stop.lever
    reach = np.abs(lever) @ (0.5 * (high - low))
    offset = stop.margins.g - wanted - lever @ stop.u + _SLACK * reach
    with np.errstate(all="ignore"):
        depth = (offset + lever @ (0.5 * (high + low))) / reach
        depth[~np.isfinite(depth)] = np.inf
        # The deepest cut from the middle of the range, and those that u breaks most.
        at_u = np.where(depth < 1.0, (stop.margins.g - wanted) / reach, np.inf)
        chosen = np.zeros(depth.shape, dtype=bool)
        barriers = np.arange(depth.shape[1])
        chosen[np.argsort(at_u, axis=0)[: _KNOTS - 1], barriers] = True
        chosen[depth.argmin(axis=0), barriers] = True
        # On a line each side needs its own.
        for side in (1.0, -1.0) if len(low) == 1 else ():
            chosen[
                np.where(side * lever[:, :, 0] > 0.0, depth, np.inf).argmin(axis=0), barriers
            ] = True
        chosen &= depth < 1.0
    return np.column_stack([offset[chosen], lever[chosen]]) / reach[chosen][:, None]


def box_cuts(low: np.ndarray, high: np.ndarray) -> np.ndarray:
    identity = np.eye(len(low))
    return np.vstack([np.column_stack([-low, identity]), np.column_stack([high, -identity])])


def as_cones(rows: np.ndarray) -> np.ndarray:
    """As the array q of a Point."""
    q = np.zeros((len(rows), COVARIANCE + rows.shape[1], rows.shape[1]))
    q[:, MEAN] = rows
    return q
