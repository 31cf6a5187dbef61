"""A true plant with its actuation delay and its sensors."""

from collections import deque

import numpy as np

from ..config import Config
from .plants import TruePlant


class SimulatedRobot:
    """Keeps the true state `x` at time `t`. The in-process loop and simulator nodes drive it."""

    def __init__(self, plant: TruePlant, x: np.ndarray, config: Config, seed: int) -> None:
        self.plant = plant
        self.x = np.array(x, dtype=float)
        self.t = 0.0
        self.applied = plant.idle(self.x, len(config.system.controls))
        self._delay = config.simulation.delay
        self._noise = np.array(config.simulation.sensor_noise or np.zeros(self.x.size))
        self._rng = np.random.default_rng([seed, 1])  # not the stream that a controller draws from
        self._pending: deque[tuple[float, np.ndarray]] = deque()

    def measure(self) -> np.ndarray:
        """Return the state as the sensors give it."""
        return self.x + self._noise * self._rng.standard_normal(self.x.size)

    def command(self, u: np.ndarray) -> None:
        """Send a command now. It takes effect after the delay, and holds until the next."""
        self._pending.append((self.t + self._delay, np.array(u, dtype=float)))

    def advance_to(self, t: float) -> np.ndarray:
        """Move on to time `t`, and return the true states on the way, (k, n)."""
        pieces = [np.empty((0, self.x.size))]
        while self.t < t - 1e-9:
            while self._pending and self._pending[0][0] <= self.t + 1e-9:
                self.applied = self._pending.popleft()[1]
            end = min(t, self._pending[0][0]) if self._pending else t
            pieces.append(self.plant.path(self.x, self.applied, end - self.t, self.t))
            self.x, self.t = pieces[-1][-1], end
        self.t = max(self.t, t)
        return np.concatenate(pieces)
