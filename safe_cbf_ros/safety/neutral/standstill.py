"""Tells when a servo is at rest under a command that keeps it there.

No model is needed to know that it stays. While the model is still unsure, any change of that
command would move it for nothing, and a hold about measured positions wanders with their noise.
"""

import numpy as np

from ...config import Config
from ...gp.posterior import Posterior
from ...plant.symbolic.neutral import CommandFrame

_SLOW, _NOISES = 0.05, 4.0  # Units a second, and deviations of the sensor: below this is rest.
SAG = 0.02  # Radians or metres by which a servo at rest may miss its command, under load.
_SETTLING = 0.1  # Seconds that a position must have been sent for, before rest means arrival.


class Standstill:
    """Ask `holds` before each decision, and tell `note` what went out."""

    def __init__(self, config: Config) -> None:
        plant, self._returns = config.plant, config.safety.on_outside == "return"
        rates = {plant.mean[i, 0] for i in range(len(plant.states)) if i not in plant.learned}
        self._speeds = [i for i, state in enumerate(plant.states) if state in rates]
        self._by_speed = config.system.command_interface == "velocity"
        self._sent: tuple[float, list[float]] | None = None  # Since when, and what.

    def note(self, t: float, u: list[float]) -> None:
        if self._sent is None:
            self._sent = -np.inf, u
        elif u != self._sent[1]:
            self._sent = t, u

    def holds(
        self, t: float, frame: CommandFrame, posterior: Posterior, x: np.ndarray, u: np.ndarray
    ) -> bool:
        if self._returns or not self._speeds or not (self._by_speed or frame.follows.all()):
            return False
        if (np.abs(x) > _SLOW + _NOISES * posterior.state_noise)[self._speeds].any():
            return False
        if self._by_speed:
            return not u.any()
        since, sent = self._sent or (-np.inf, u.tolist())
        arrived = t - since >= _SETTLING and u.tolist() == sent
        return arrived and bool((np.abs(u - frame.neutral(x)) <= SAG).all())
