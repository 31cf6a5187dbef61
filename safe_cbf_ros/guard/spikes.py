"""Tells whether the newest state is one that the plant could not have reached."""

import math
from collections import deque

import numpy as np

from ..config import Config
from ..gp.posterior import Posterior

_DEVIATIONS = 3.0  # Of the model's doubt, and of the sensors' noise.
_MARGIN = 5.0  # Times the farthest that full effort could go.

State = tuple[float, np.ndarray]


class SpikeWatch:
    """Suspects a state that breaks out of a plausible stream. The next state will tell more."""

    def __init__(self, config: Config) -> None:
        system = config.system
        self._period, self._angles = system.period, np.array(config.plant.angles, dtype=bool)
        self._effort = np.r_[1.0, np.abs([system.control_min, system.control_max]).max(axis=0)]
        self._states: deque[State] = deque(maxlen=3)

    def note(self, t: float, x: np.ndarray) -> None:
        self._states.append((t, x))

    def suspects(self, posterior: Posterior, now: float) -> bool:
        """Never for two states in a row, and only until the next one is overdue."""
        if len(self._states) < 3:
            return False
        first, second, newest = self._states
        return (
            now - newest[0] <= newest[0] - first[0]
            and not self._reaches(posterior, second, newest)
            and self._reaches(posterior, first, second)
        )

    def _reaches(self, posterior: Posterior, start: State, end: State) -> bool:
        F, std = posterior.dynamics(start[1])
        seconds, change = max(end[0] - start[0], self._period), end[1] - start[1]
        travel = (np.abs(F) + _DEVIATIONS * std) @ self._effort * seconds
        change[self._angles] = (change[self._angles] + math.pi) % math.tau - math.pi
        allowed = _MARGIN * (travel + _DEVIATIONS * posterior.state_noise)
        # A known row has no doubt, and at rest its rate says nothing of how far it can go.
        rows = posterior.prior_mean.learned
        return not (np.abs(change[rows]) > allowed[rows]).any()
