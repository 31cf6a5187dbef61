"""Tells motion from spikes and jumps in the learned rows. The state check has the known ones."""

from collections import deque

import numpy as np

from .noise import Step
from .scales import Scales

_SIGMAS = 7.0 * 6.0**0.5  # Seven deviations of the difference of two slopes: never by chance.
_CONTROL_MEMORY = 0.4  # Seconds after a change of command in which the plant may answer it.


class Screen:
    """Judges whether one step can follow another."""

    def __init__(self, scales: Scales) -> None:
        self._scales, self._rows = scales, scales.prior.learned
        self._changes: deque[tuple[float, float]] = deque()

    def note(self, before: Step, step: Step) -> None:
        """Remember how much the control changed, keeping only what could be the recent most."""
        change = float(np.abs((step.u - before.u) / self._scales.controls).sum())
        while self._changes and self._changes[-1][1] <= change:
            self._changes.pop()
        self._changes.append((step.end, change))
        while abs(step.end - self._changes[0][0]) > _CONTROL_MEMORY:
            self._changes.popleft()

    def plausible(self, before: Step, step: Step, noise: np.ndarray) -> bool:
        change = self._changes[0][1] if self._changes else 0.0
        was, now = before.residual[self._rows], step.residual[self._rows]
        motion = self._scales.rows * (0.5 + 4.0 * change) + 0.5 * np.abs(was)
        allowed = _SIGMAS * noise[self._rows] / min(step.dt, before.dt) + motion
        return bool((np.abs(now - was) <= allowed).all())
