"""Tells motion from spikes and jumps in a stream of states."""

from collections import deque

import numpy as np

from .noise import Step

_SIGMAS = 7.0 * 6.0**0.5  # Seven deviations of the difference of two slopes: never by chance.
_CONTROL_MEMORY = 0.4  # Seconds after a change of command in which the plant may answer it.


class Screen:
    """Judges whether one step can follow another."""

    def __init__(self, controls: np.ndarray) -> None:
        self._controls = controls
        self._changes: deque[tuple[float, float]] = deque()

    def note(self, before: Step, step: Step) -> None:
        """Remember how much the control changed, keeping only what could be the recent most."""
        change = float(np.abs((step.u - before.u) / self._controls).sum())
        while self._changes and self._changes[-1][1] <= change:
            self._changes.pop()
        self._changes.append((step.end, change))
        while abs(step.end - self._changes[0][0]) > _CONTROL_MEMORY:
            self._changes.popleft()

    def plausible(self, before: Step, step: Step, noise: np.ndarray, scale: np.ndarray) -> bool:
        change = self._changes[0][1] if self._changes else 0.0
        motion = scale * (0.5 + 4.0 * change) + 0.5 * np.abs(before.residual)
        allowed = _SIGMAS * noise / min(step.dt, before.dt) + motion
        return bool((np.abs(step.residual - before.residual) <= allowed).all())
