"""The states and commands that a driver is identified from, less the times when it was held."""

import heapq
import math
from bisect import bisect_left
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from ...compiled import compiled
from ...plant.drive.drive import Drive, Tapes
from ...plant.drive.law import Commands
from ...plant.symbolic.tape import run
from ...streams.controls import TIME_JUMP, ControlTimeline
from ...streams.sampler import Record
from ..response.recorded import Stall

LONGEST_DELAY = 1.0  # Seconds that are searched.
ONSET = 1.0  # Seconds before a standstill, in which whatever holds the robot has stopped it.

_LEAD = LONGEST_DELAY + 0.5  # Seconds of commands before a stretch's first state.
_SPACING = 0.019  # Least seconds between the states that are kept, and between the commands.
_GAP = 1.0  # Seconds without a state, after which the simulation starts anew.
_SPIKE = 3.0  # Times the fastest that is asked.
_PIECE, _PIECES = 30.0, 8  # Seconds, and how many of the liveliest pieces of a log are kept.
_STANDING = 0.1  # Of the speed that is asked.


class Stretch(NamedTuple):
    """N states, and the commands from before the first on."""

    t: np.ndarray
    X: np.ndarray
    fresh: np.ndarray  # Whether a state does not continue the one before.
    commands: Commands

    def without(self, stalls: Iterable[Stall]) -> "Stretch":
        kept = np.ones(len(self.t), dtype=bool)
        for start, end in stalls:
            kept &= (self.t < start) | (self.t > end)
        fresh = self.fresh | np.r_[True, ~kept[:-1]][: len(kept)]
        return Stretch(self.t[kept], self.X[kept], fresh[kept], self.commands)


class Recording:
    """Takes both streams as they come. States from before the first command are left out."""

    def __init__(self, drive: Drive) -> None:
        self._drive, self._clocks = drive, ControlTimeline(0.0)
        self.newest = -math.inf
        self.clear()

    @property
    def seconds(self) -> float:
        return self._t[-1] - self._t[0] if self._t else 0.0

    def clear(self) -> None:
        self._t: list[float] = []
        self._X: list[np.ndarray] = []
        self._fresh: list[bool] = []
        self._times: list[float] = []
        self._U: list[np.ndarray] = []
        self._interrupted = True

    def interrupt(self) -> None:
        self._interrupted = True

    def observe_state(self, t: float, x: np.ndarray) -> None:
        if t < self.newest - TIME_JUMP:
            self.clear()
            self.newest = t
        self.newest, last = max(t, self.newest), self._t[-1] if self._t else -math.inf
        spike = (np.abs(x[self._drive.speeds]) > _SPIKE * self._drive.reach).any()
        if self._times and t >= max(self._times[0], last + _SPACING) and not spike:
            self._fresh.append(self._interrupted or t - last > _GAP)
            self._t.append(t)
            self._X.append(x)
            self._interrupted = False

    def observe_control(self, t: float, u: np.ndarray) -> None:
        if self._clocks.find_offset(t, self.newest):
            self.clear()
        t, times = t - self._clocks.offset, self._times
        if times and t < times[-1] - TIME_JUMP:
            self._times, self._U = [t], [u]
        elif len(times) > 1 and t < times[-2] + _SPACING:  # The last one was brief.
            times[-1], self._U[-1] = max(t, times[-1]), u
        elif not times or u.tolist() != self._U[-1].tolist():
            times.append(max([t, *times[-1:]]))
            self._U.append(u)
            if len(times) > 4.0 * _PIECE / _SPACING:  # No state has come for long.
                self.forget(t - _PIECE)

    def forget(self, until: float) -> None:
        first, lead = bisect_left(self._t, until), bisect_left(self._times, until - _LEAD)
        del self._t[:first], self._X[:first], self._fresh[:first]
        del self._times[: max(lead - 1, 0)], self._U[: max(lead - 1, 0)]

    def stretch(self) -> Stretch | None:
        if len(self._t) < 2:
            return None
        commands = np.r_[self._times[0] - _LEAD, self._times], np.array([0 * self._U[0], *self._U])
        fresh = np.array([True, *self._fresh[1:]])
        return Stretch(np.array(self._t), np.array(self._X), fresh, Commands(*commands))


def unanswered(
    drive: Drive, stretch: Stretch, least: np.ndarray, drift: np.ndarray | float = 0.0
) -> list[Stall]:
    """Each time that the robot stood while one of its speeds was asked for over `least`."""
    aims, noise = asked(drive.tapes, stretch) + drift, speed_noise(drive, stretch)
    moves = np.abs(stretch.X[:, drive.speeds]) > np.maximum(3.0 * noise, _STANDING * np.abs(aims))
    held = (np.abs(aims) > least).any(axis=1) & ~(moves & (aims != 0.0)).any(axis=1)
    held &= np.abs(stretch.X[:, drive.speeds] / np.maximum(least, 3.0 * noise)).max(axis=1) < 1.0
    # One noisy state does not end it, and the other way round a command starts another.
    held[1:-1] |= held[:-2] & held[2:]
    held[1:] &= (aims[1:] * aims[:-1] / drive.reach**2).sum(axis=1) >= 0.0
    edges = np.flatnonzero(np.diff(np.r_[False, held, False])).reshape(-1, 2)
    return [Stall(float(stretch.t[first]), float(stretch.t[past - 1])) for first, past in edges]


def speed_noise(drive: Drive, stretch: Stretch) -> np.ndarray:
    """From the median bend of three states, which no manoeuvre moves much."""
    bends = np.abs(np.diff(stretch.X[:, drive.speeds], 2, axis=0))
    return np.median(bends, axis=0) / (0.6745 * math.sqrt(6.0)) if len(bends) else 0.0 * drive.reach


def read_log(
    drive: Drive, records: Iterable[Record], least: np.ndarray
) -> tuple[Stretch | None, list[Stall]]:
    """The liveliest minutes of a log as one stretch, and its stalls. Memory does not grow."""
    recording, stalls = Recording(drive), list[Stall]()
    pieces: list[tuple[float, int, Stretch]] = []
    count = 0

    def close() -> None:
        nonlocal count
        if (piece := recording.stretch()) is None:
            return
        found = unanswered(drive, piece, least)
        found = [s for s in found if s.end - s.start > LONGEST_DELAY]
        # A robot that sets off again has been free for as long as its delay.
        piece = piece.without(Stall(s.start - ONSET, s.end + LONGEST_DELAY) for s in found)
        stalls.extend(found)
        if len(piece.t) > 1:
            change = np.abs(np.diff(asked(drive.tapes, piece), axis=0)) / drive.reach
            heapq.heappush(pieces, (float(change.sum()), count := count + 1, piece))
        if len(pieces) > _PIECES:
            heapq.heappop(pieces)
        recording.forget(recording.newest)

    for kind, t, values in records:
        if recording.seconds > _PIECE or (t < recording.newest - TIME_JUMP and kind == "state"):
            close()
        if kind == "break":
            recording.interrupt()
        elif kind == "state":
            recording.observe_state(t, np.array(values, dtype=np.float64))
        else:
            recording.observe_control(t, np.array(values, dtype=np.float64))
    close()
    return _joined([piece for *_, piece in sorted(pieces, key=lambda p: p[1])]), stalls


def _joined(pieces: Sequence[Stretch]) -> Stretch | None:
    """One after the other, on a clock of their own."""
    parts, end = [], 0.0
    for t, X, fresh, (times, U) in pieces:
        times = np.clip(times, t[0] - _LEAD, t[-1] + _LEAD)
        shift = end - (t[0] - _LEAD)
        parts.append((t + shift, X, fresh, times + shift, U))
        end = t[-1] + shift + _LEAD
    if not parts:
        return None
    t, X, fresh, times, U = map(np.concatenate, zip(*parts))
    return Stretch(t, X, fresh, Commands(times, U))


@compiled
def asked(tapes: Tapes, stretch: Stretch) -> np.ndarray:
    """(N, k) the speeds that the newest command asks for at each state."""
    (times, U), n, j = stretch.commands, stretch.X.shape[1], 0
    aims, z = np.empty((stretch.t.size, tapes.speeds.size)), np.empty(n + U.shape[1])
    for i in range(stretch.t.size):
        while j + 1 < times.size and times[j + 1] <= stretch.t[i]:
            j += 1
        for e in range(z.size):
            z[e] = stretch.X[i, e] if e < n else U[j, e - n]
        registers = run(tapes.aim, z)
        for c in range(tapes.speeds.size):
            aims[i, c] = registers[tapes.aims[c, 0]]
    return aims
