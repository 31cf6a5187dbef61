"""How far ahead of the point that a base turns about its pose is taken, as a skid-steer's is.

    residual of the known rows = slip * sideways * dt

by recursive least squares. Without it such a base would contradict its known rows in every turn.
"""

import numpy as np

from ...plant.drive.drive import KNOWN, SIDEWAYS, Drive
from .channels import DRIFT

LONGEST_SLIP = 0.6  # Metres.

_FIRST_VARIANCE, _LEAST_VARIANCE = 0.25**2, 0.01**2
_NOISE = 0.005  # Metres in a step.
_LEAST_TURN, _LONGEST_STEP = 0.002, 0.5  # Radians and seconds in a step that tells anything.


class Slip:
    def __init__(self, drive: Drive) -> None:
        self._drive, self.metres, self._variance = drive, 0.0, _FIRST_VARIANCE
        self._last: tuple[float, np.ndarray, np.ndarray] | None = None

    def allow_for(self, t: float, x: np.ndarray, reading: np.ndarray) -> None:
        """Learn from a state, and add the sideways motion to the rates in its reading."""
        rates, last = self._drive.kinematics(x), self._last
        if not np.abs(rates).max() < 1e6:
            return
        self._last = t, x, rates
        if last is not None and 0.0 < (dt := t - last[0]) < _LONGEST_STEP:
            step = 0.5 * dt * (rates + last[2])
            sideways = step[:, SIDEWAYS]
            turn, shift = sideways @ sideways, sideways @ (x - last[1] - step[:, KNOWN])
            if turn > _LEAST_TURN**2 and abs(shift) <= LONGEST_SLIP * turn + _NOISE * turn**0.5:
                weight = self._variance / (self._variance * turn + _NOISE**2)
                metres = self.metres + weight * (shift - self.metres * turn)
                self.metres = min(max(metres, -LONGEST_SLIP), LONGEST_SLIP)
                self._variance = max(weight * _NOISE**2, _LEAST_VARIANCE)
        reading[:, DRIFT] += self.metres * rates[:, SIDEWAYS]
