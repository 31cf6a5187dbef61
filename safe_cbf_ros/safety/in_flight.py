"""The commands that will have acted on a measured state before a new one can."""

from collections import deque
from collections.abc import Sequence

import numpy as np

_MOST_COMMANDS = 10_000
_SPARE_SECONDS = 1.0  # Kept beyond what a decision needed, in case the next state is older.
_MOST_PIECES = 8
# Commands change between two states. A sample then averages two probes of one period each, and
# their signs cancel. Of two periods, one lies wholly between two states.
_PROBE_PERIODS = 2


class CommandsInFlight:
    """Remembers what was sent. Before the first command, `idle` is taken to act.

    Commands are lists: on so few values, each NumPy call costs more than the arithmetic.
    """

    def __init__(
        self, period: float, idle: list[float], rates: Sequence[float] | None = None
    ) -> None:
        self._period, self._idle = period, idle
        self._rates = None if rates is None else np.array(rates)
        self._followed = np.array(idle)  # What the robot had made of them at the last one's time.
        self._sent: deque[tuple[float, list[float]]] = deque(maxlen=_MOST_COMMANDS)
        self._none = np.zeros((0, 1 + len(idle)))

    def tried_before(self, t: float) -> list[float] | None:
        """The command that a blind probe at t should go against."""
        since = t - (_PROBE_PERIODS - 0.5) * self._period
        return next((u for time, u in reversed(self._sent) if time <= since), None)

    def start_with(self, idle: np.ndarray) -> None:
        """Say what acts before the first command."""
        self._idle = idle.tolist()

    def next_time(self) -> float:
        """Now, for a caller that gives no time and so is taken to come once a period."""
        return self._sent[-1][0] + self._period if self._sent else 0.0

    def reachable(
        self, t: float, low: np.ndarray, high: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The commands within the limits that the robot can follow in the period from t."""
        if self._rates is None:
            return low, high
        followed, slew = (
            np.clip(self._followed_at(t, self._rates), low, high),
            self._rates * self._period,
        )
        return np.maximum(followed - slew, low), np.minimum(followed + slew, high)

    def _followed_at(self, t: float, rates: np.ndarray) -> np.ndarray:
        if not self._sent:
            return self._followed
        time, u = self._sent[-1]
        slew = rates * max(t - time, 0.0)
        return np.clip(u, self._followed - slew, self._followed + slew)

    def note(self, t: float, u: list[float]) -> None:
        if self._rates is not None:
            self._followed = self._followed_at(t, self._rates)
        while self._sent and self._sent[-1][0] >= t:
            self._sent.pop()
        self._sent.append((t, u))

    def pieces(self, t: float, span: float, span_std: float = 0.0) -> np.ndarray:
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
        shortest = max(0.99 * self._period, span / _MOST_PIECES)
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
