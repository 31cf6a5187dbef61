"""The control that was acting at each moment, from a stream of commands."""

from collections import deque
from collections.abc import Sequence

import numpy as np

from ..config.system import SystemConfig
from ..plant.actuator import followed
from .delayed_means import delayed_means

TIME_JUMP = 1.0  # Seconds back in time that mean a new clock, not a late message.
LONGEST_DELAY = 0.4  # Seconds: how far a delay is searched for. Real bases have up to half of it.
MEMORY = 4.0  # Seconds of the streams that are kept, to make their samples again with a new delay.
_MOST_COMMANDS = 100_000  # Bounds the memory while no state comes.
# Commands that keep this far from the states, for this long, are on another clock.
_LEAST_OFFSET, _OFFSET_SECONDS, _OFFSET_COUNT = 0.25, 1.0, 8


class ControlTimeline:
    """Each command acts from its time, plus the delay, until the next one does.

    With `rate` or `lag`, the control follows it as plant/actuator.py says, and starts at
    `idle`. If that is NaN, it starts at the first command.
    """

    def __init__(
        self,
        delay: float,
        rate: Sequence[float] | None = None,
        lag: Sequence[float] | None = None,
        idle: float = 0.0,
    ) -> None:
        self.delay, self._idle = delay, idle
        self._ramps = rate is not None or any(lag or ())
        self._rate, self._lag = np.array(rate or [np.inf], float), np.array(lag or [0.0], float)
        self._firsts = np.empty((0, 0))  # If it ramps, the control as each command begins.
        self._times, self._commands, self._count = np.empty(0), np.empty((0, 0)), 0
        self._used = -np.inf  # The start of the last interval that was asked for.
        self._leads: deque[tuple[float, float]] = deque(maxlen=_MOST_COMMANDS)
        self.offset = 0.0  # Command clock minus state clock.
        self.lateness = 0.0  # How long after its time a command may still arrive.

    @classmethod
    def of(cls, system: SystemConfig) -> "ControlTimeline":
        idle = np.nan if system.neutral or system.body else 0.0
        return cls(system.delay, system.control_rate, system.control_lag, idle)

    @property
    def newest(self) -> float:
        """When the last command was sent, on the states' clock."""
        return float(self._times[self._count - 1]) if self._count else -np.inf

    @property
    def oldest(self) -> np.ndarray:
        """The control as the first command that is remembered begins to act."""
        return (self._firsts if self._ramps else self._commands)[0].copy()

    def stop_ramping(self) -> None:
        """From now on, give the commands as they were sent."""
        self._ramps, self._rate, self._lag = False, np.array([np.inf]), np.zeros(1)

    def add(self, t: float, u: np.ndarray, state_time: float) -> bool:
        """Insert a command, given the newest state's time. Returns whether time jumped back."""
        t -= self.offset
        jumped = t < self.newest - TIME_JUMP
        if jumped:
            self._count, self._used = 0, -np.inf
            self._leads.clear()
        else:
            self.lateness = max(0.98 * self.lateness, 1.5 * (state_time - t))
        if self._count == len(self._times):
            self._make_room(len(u))
        times, commands, count = self._times, self._commands, self._count
        place = count if t > self.newest else int(times[:count].searchsorted(t))
        if place < count and times[place] > t:
            times[place + 1 : count + 1] = times[place:count]
            commands[place + 1 : count + 1] = commands[place:count]
        self._count += int(place == count or times[place] > t)
        times[place], commands[place] = t, u
        if self._ramps:
            for i in range(place, self._count):
                first = self._followed(i - 1, times[i]) if i else np.full(len(u), self._idle)
                self._firsts[i] = np.where(np.isnan(first), commands[i], first)  # After an unknown.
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
        self._times[: self._count] -= shift
        leads.clear()
        return True

    def mean(self, start: float, end: float) -> tuple[np.ndarray, np.ndarray] | None:
        """The mean control over an interval and its total change within it, or None if unknown."""
        self._used = start
        start, end = start - self.delay, end - self.delay
        times, slack = self._times[: self._count], 1e-4 * (end - start)
        first, past = times.searchsorted((start + slack, end - slack), side="right").tolist()
        if not first:
            return None
        mean = self._commands[first - 1].copy()
        if self._ramps:
            ends = self._followed(first - 1, start), self._followed(past - 1, end)
            return self.means(start, end, np.zeros(1), mean)[:, 0], np.abs(ends[1] - ends[0])
        if past == first:
            return mean, np.zeros_like(mean)
        changes = self._commands[first:past] - self._commands[first - 1 : past - 1]
        mean += (end - times[first:past]) / (end - start) @ changes
        return mean, np.abs(changes).sum(axis=0)

    def means(self, start: float, end: float, delays: np.ndarray, before: np.ndarray) -> np.ndarray:
        """The mean control under each of the rising `delays`. `before` precedes all commands."""
        count = self._count
        commands = self._times[:count], self._commands[:count], self._firsts[:count]
        return delayed_means(*commands, *self._law(len(before)), before, start, end, delays)

    def _followed(self, i: int, t: float) -> np.ndarray:
        """The control at t, on its way to command i."""
        command, seconds = self._commands[i], max(t - self._times[i], 0.0)
        return followed(*self._law(len(command)), self._firsts[i], command, seconds)

    def _law(self, size: int) -> tuple[np.ndarray, np.ndarray]:
        return np.full(size, self._rate), np.full(size, self._lag)

    def _make_room(self, size: int) -> None:
        times, count = self._times[: self._count], self._count
        oldest = self._used - MEMORY - self.delay - 2.5 * LONGEST_DELAY
        kept = slice(max(int(times.searchsorted(oldest)) - 1, count - _MOST_COMMANDS, 0), count)
        old, self._count = (self._times, self._commands, self._firsts), count - kept.start
        room = 2 * self._count + 64
        self._times, (self._commands, self._firsts) = np.empty(room), np.zeros((2, room, size))
        for new, values in zip((self._times, self._commands, self._firsts), old, strict=True):
            if count:
                new[: self._count] = values[kept]
