"""The control that was acting at each moment, from a stream of commands."""

from collections import deque
from itertools import islice

import numpy as np

TIME_JUMP = 1.0  # Seconds back in time that mean a new clock, not a late message.
_MOST_COMMANDS = 100_000  # Bounds the memory while no state comes.
# Commands that keep this far from the states, for this long, are on another clock.
_LEAST_OFFSET, _OFFSET_SECONDS, _OFFSET_COUNT = 0.25, 1.0, 8


class ControlTimeline:
    """Each command acts from its time, plus the delay, until the next one does."""

    def __init__(self, delay: float) -> None:
        self._delay = delay
        self._commands: deque[tuple[float, np.ndarray]] = deque(maxlen=_MOST_COMMANDS)
        self._leads: deque[tuple[float, float]] = deque(maxlen=_MOST_COMMANDS)
        self.offset = 0.0  # Command clock minus state clock.
        self.lateness = 0.0  # How long after its time a command may still arrive.

    @property
    def newest(self) -> float:
        """When the last command starts to act."""
        return self._commands[-1][0] if self._commands else -np.inf

    def add(self, t: float, u: np.ndarray, state_time: float) -> bool:
        """Insert a command, given the newest state's time. Returns whether time jumped back."""
        start = t - self.offset + self._delay
        jumped = start < self.newest - TIME_JUMP
        if jumped:
            self._commands.clear()
            self._leads.clear()
        else:
            self.lateness = max(0.98 * self.lateness, 1.5 * (state_time - start))
        later = []
        while self._commands and self._commands[-1][0] >= start:
            later.append(self._commands.pop())
        self._commands.append((start, u))
        self._commands.extend(command for command in reversed(later) if command[0] > start)
        return jumped

    def find_offset(self, t: float, state_time: float) -> bool:
        """Compare a command's time with that of the state which arrived just before it.

        Returns whether that showed a new offset between their clocks.
        """
        leads = self._leads
        lead = t - self.offset - state_time
        if not _LEAST_OFFSET <= abs(lead) < np.inf:
            leads.clear()
            return False
        # In a burst of commands the leads spread, which an offset does not make them do.
        if leads and (state_time < leads[-1][0] or abs(lead - leads[0][1]) > _LEAST_OFFSET):
            leads.clear()
        leads.append((state_time, lead))
        if len(leads) < _OFFSET_COUNT or state_time - leads[0][0] < _OFFSET_SECONDS:
            return False
        shift = min(lead for _, lead in leads)
        self.offset += shift
        self.lateness = 0.0
        moved = [(start - shift, u) for start, u in self._commands]
        self._commands = deque(moved, maxlen=_MOST_COMMANDS)
        leads.clear()
        return True

    def mean(self, start: float, end: float) -> tuple[np.ndarray, np.ndarray] | None:
        """The mean control over an interval and its total change within it, or None if unknown.

        Forgets earlier commands.
        """
        commands = self._commands
        slack = 1e-4 * (end - start)
        while len(commands) > 1 and commands[1][0] <= start + slack:
            commands.popleft()
        if not commands or commands[0][0] > start + slack:
            return None
        mean = previous = commands[0][1]
        change = np.zeros_like(mean)
        for time, u in islice(commands, 1, None):
            if time >= end - slack:
                break
            mean = mean + (u - previous) * ((end - time) / (end - start))
            change += np.abs(u - previous)
            previous = u
        return mean, change
