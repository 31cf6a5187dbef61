"""The stopping check where the limits of the backup's command depend on the state."""

import numpy as np

from ..stopping.backup import Backup
from ..stopping.check import Situation, Stop, StoppingCheck

_WEAKER = (1.0, 0.6, 0.3)  # Shares of the brakes, tried until the actuators can follow the path.


class LimitedCheck(StoppingCheck):
    """The backup keeps to `situation.brakes`, and a path must overload no actuator."""

    def __call__(self, situation: Situation, backup: Backup, u: np.ndarray, hold: float) -> Stop:
        frame = situation.frame
        if frame is None or situation.brakes is None:
            return super().__call__(situation, backup, u, hold)
        middle = 0.5 * (situation.brakes[0] + situation.brakes[1])
        for share in _WEAKER:
            ends = (middle + share * (end - middle) for end in situation.brakes)
            low, high = (np.minimum(np.maximum(end, situation.low), situation.high) for end in ends)
            self._actuator.low[:], self._actuator.high[:] = low, high
            stop = super().__call__(situation._replace(low=low, high=high), backup, u, hold)
            if not stop.at_rest or frame.load(*self._braking_part()) <= 1.0 + 1e-9:
                return stop
        return stop._replace(at_rest=False)

    def _braking_part(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        path, knots = self._path, self._backup_knots
        return path.x[knots], path.u[knots], path.rate[knots]
