"""Keeps an arm's next command near its last one, while the filter is changing commands.

The constraints are linear, and do not see that the model's doubt grows with a command. At an edge
all large commands then fail their check, and the arm would stay though a small one leads away.
"""

import numpy as np

from ..stopping.check import Situation
from .cuts import box_cuts

_SHRINK, _GROW = 0.25, 1.5
_LEAST = 0.02  # Of the brakes, which are the region's full size.


class TrustRegion:
    def __init__(self) -> None:
        self._size = 1.0

    def cuts(self, situation: Situation, backup_u: np.ndarray) -> np.ndarray:
        """Rows [offset, slope...], which the backup's command always keeps."""
        if situation.guess is None or situation.brakes is None:
            return np.zeros((0, 1 + len(backup_u)))
        reach = self._size * 0.5 * (situation.brakes[1] - situation.brakes[0])
        low, high = situation.guess - reach, situation.guess + reach
        return box_cuts(np.minimum(low, backup_u), np.maximum(high, backup_u))

    def note(self, certified: bool) -> None:
        """Of a command that the constraints proposed."""
        self._size = min(max(self._size * (_GROW if certified else _SHRINK), _LEAST), 1.0)
