"""The commands that were sent, and what the actuators have made of them."""

import math
from collections import deque

import numpy as np

from .actuator import Actuator, followed

_MOST_COMMANDS = 10_000
_SPARE_SECONDS = 1.0  # Kept beyond what a decision needed, in case the next state is older.
_MOST_PIECES = 8


class SentCommands:
    """Before the first command, `idle` is taken to act.

    Each is kept as what acts one period after it, and as a list: on so few values, each NumPy call
    costs more than the arithmetic.
    """

    def __init__(self, actuator: Actuator, idle: np.ndarray) -> None:
        self._sent: deque[tuple[float, list[float]]] = deque(maxlen=_MOST_COMMANDS)
        self._none = np.zeros((0, 1 + len(idle)))
        self.use(actuator)
        self.start_with(idle)

    def use(self, actuator: Actuator) -> None:
        self.actuator, self._period = actuator, actuator.period
        self.ramps = bool(actuator.lag.any() or np.isfinite(actuator.rate).any())

    def start_with(self, idle: np.ndarray) -> None:
        """Say what acts before the first command."""
        self._idle, self._time, self._acting, self._command = idle.tolist(), -math.inf, idle, idle

    @property
    def last(self) -> tuple[float, np.ndarray]:
        """When the newest command was sent, and what it was."""
        return self._time, self._command

    def next_time(self) -> float:
        """Now, for a caller that gives no time and so is taken to come once a period."""
        return self._sent[-1][0] + self._period if self._sent else 0.0

    def acting_at(self, t: float) -> np.ndarray:
        """What acts as a command that is sent at t takes effect."""
        if not self.ramps:
            return self._command
        rate, lag = self.actuator.rate, self.actuator.lag
        return followed(rate, lag, self._acting, self._command, max(t - self._time, 0.0))

    def note(self, t: float, u: np.ndarray) -> None:
        self._time, self._acting, self._command = t, self.acting_at(t), u.copy()
        if self.ramps:
            u = followed(self.actuator.rate, self.actuator.lag, self._acting, u, self._period)
        while self._sent and self._sent[-1][0] >= t:
            self._sent.pop()
        self._sent.append((t, u.tolist()))

    def pieces(
        self, t: float, span: float, span_std: float = 0.0, most: int = _MOST_PIECES
    ) -> np.ndarray:
        """Rows [seconds, u...], oldest first, of what was sent in the `span` seconds before t.

        If the span is uncertain, a row of no seconds leads, with the command that came before.
        """
        if span_std > 0.0:
            since = t - span - 2.0 * span_std
            older = next((u for time, u in reversed(self._sent) if time <= since), self._idle)
            return np.concatenate([[[0.0, *older]], self.pieces(t, span)])
        while len(self._sent) > 1 and self._sent[1][0] < t - span - _SPARE_SECONDS:
            self._sent.popleft()
        if span <= 0.0:
            return self._none
        shortest = max(0.99 * self._period, span / most)
        rows: list[list[float]] = []
        covered = 0.0
        for time, u in reversed(self._sent):
            if covered >= span:
                break
            if (back := min(t - time, span)) > covered:
                self._prepend(rows, back - covered, u, shortest)
                covered = back
        if covered < span * (1.0 - 1e-9):
            self._prepend(rows, span - covered, self._idle, shortest)
        return np.array(rows[::-1])

    @staticmethod
    def _prepend(rows: list[list[float]], seconds: float, u: list[float], shortest: float) -> None:
        """Brief commands are averaged, so that a flood of them costs no more than a few."""
        if rows and (rows[-1][0] < shortest or seconds < 1e-6 * shortest):
            last = rows[-1]
            last[0] += seconds
            for c, value in enumerate(u, 1):
                last[c] += (value - last[c]) * (seconds / last[0])
        else:
            rows.append([seconds, *u])
