"""One verdict on each state, for the guard, the learner, `fit` and replay alike."""

import math
from collections.abc import Iterable
from enum import Enum
from typing import NamedTuple

import numpy as np

from ...config import Config
from ..controls import TIME_JUMP, ControlTimeline
from ..differences import Differences
from .channels import Reader, full_effort, new_channels
from .contradictions import Contradictions
from .echoes import Echoes
from .slip import Slip
from .steps import FIRST_STEPS, FITS, IMPOSSIBLE, LEAST_FAULT, SURPRISING, judge, take
from .variogram import Variogram

_GAP, _GAP_SPACINGS = 0.25, 4.0  # Seconds and usual spacings beyond which no rate is integrated.
_BACKLOG = 0.05  # Seconds after a gap in which the states that queued up arrive.
_MOST_MISTIMING, _MISTIMING_MEMORY = 0.5, 2.0  # Seconds.
_RIVAL_MEMORY = 1.0  # Seconds within which dropped states are taken to have one source.
_RECURRING = 3  # Dropped states from one source, after which it is taken for a second publisher.
_ALONE = 0.1  # Seconds without a believable state, after which the others are the stream.
_LONGEST_BURST = 0.3  # Seconds. After longer, too much could have happened to tell a return.
_SLIDE_STEPS, _LONGEST_SLIDE = 3.0, 0.25  # Steps until a leap is confirmed, and units in them.
_YOUNG = 20  # Steps, within which a second publisher has spoilt all that was learned.
# A log is refused if it is contradicted for so many seconds, or this share of its length.
_REFUSED_SECONDS, _REFUSED_SHARE = 1.0, 0.1


class Verdict(Enum):
    """What to do with a state."""

    BELIEVED = "believed"
    DOUBTED = "doubted"  # A learned row leapt. The next state will tell whether that was real.
    DROPPED = "dropped"  # Impossible, or no news. The last believed state still stands.
    JUMPED = "jumped"  # Believed, but it does not continue the earlier states.
    CONTRADICTED = "contradicted"


class _State(NamedTuple):
    time: float
    reading: np.ndarray
    impulse: np.ndarray  # The integral of the control up to then.


class StateCheck:
    """Holds a stream of states against the known rows. It needs no model and reads no clock.

    `contradiction` is empty, or names a row and the likely cause. `jumps` gives how far each state
    has jumped beyond `operation.max_correction`. `noise` is each sensor's deviation.
    """

    def __init__(self, config: Config) -> None:
        config = config.relative if config.arm else config  # An arm's prior is in accelerations.
        system = config.system
        self._config, self._read, self._effort = config, Reader(config), full_effort(config)
        self._still, self._idle = np.zeros(len(system.states)), np.zeros(len(system.controls))
        self._unknown = np.full(len(system.controls), math.nan)
        self._largest_shift = self._still + np.maximum(config.operation.max_correction, LEAST_FAULT)
        self._slip = Slip(config.drive) if config.drive and config.drive.planar else None
        self._forget_sensors()
        self._driven = bool(self._channels["driven"].any())
        self.dropped = 0
        self.jumps: dict[str, float] = {}
        self.contradiction = ""
        self.contradicted_since = math.inf  # When the contradiction began to build.
        self.restart()
        self._warm_up()

    @property
    def noise(self) -> np.ndarray:
        """(n,). A new array whenever it has changed materially."""
        return self._variogram.noise

    @property
    def interleaved(self) -> bool:
        """Whether states from another source keep coming between the believed ones."""
        return self._intrusions >= _RECURRING and self._now - self._intruded < _RIVAL_MEMORY

    def restart(self) -> None:
        """Time has jumped: compare no state with an earlier one. The findings stay."""
        self._last: _State | None = None
        self._rival: _State | None = None  # The last state that was not believed.
        self._former: tuple[_State, dict[str, float]] | None = None  # And `jumps`, before a leap.
        system = self._config.system
        self._controls = ControlTimeline.of(system)
        self._followed = True
        self._echoes, self._impulse = Echoes(), self._idle
        self._now = self._intruded = self._gap_ends = self._blind_until = -math.inf
        self._timing = self._spacing = system.period
        self._refused = self._intrusions = 0
        self._variogram.interrupt()

    def accept(self) -> None:
        """Take the states as they now are: the new frame is right, or the sensor is mended."""
        if self.contradiction:
            self._forget_sensors()
        self.jumps, self.contradiction, self.contradicted_since = {}, "", math.inf
        self._former = None

    def observe_control(self, t: float, u: np.ndarray | None) -> None:
        """Note the command that acts from `t` on, or None if the robot may follow another."""
        if self._driven:
            self._followed = u is not None
            self._controls.add(t, self._idle if u is None else u, self._now)

    def observe_state(self, t: float, x: np.ndarray) -> Verdict:
        """Judge a finite state that was true at `t`."""
        if not self._config.operation.check_states:
            return Verdict.BELIEVED
        if t < self._now - TIME_JUMP:
            self.restart()
        self._advance(t)
        if self._echoes.is_echo(t, x, self._timing):
            if self._echoes.was_believed and self._steps < _YOUNG and not self.contradiction:
                self._forget_sensors()
                self._last = None
            self._note_intrusion()
            verdict = Verdict.DROPPED
        else:
            reading = self._read(x)
            if self._slip is not None:
                self._slip.allow_for(t, x, reading)
            verdict, follows = self._judge(_State(t, reading, self._impulse))
            self._echoes.note(follows, dropped=self._refused > 0)
        self.dropped += verdict is Verdict.DROPPED
        if self.contradiction and verdict is not Verdict.DROPPED:
            return Verdict.CONTRADICTED
        return verdict

    def _forget_sensors(self) -> None:
        self._channels, self._steps = new_channels(self._config), 0
        self._contradictions = Contradictions(self._config)
        self._variogram = Variogram(self._channels, self._read)

    def _warm_up(self) -> None:
        """Compile now, so that no state waits for it."""
        state = _State(0.0, self._read(self._still), self._idle)
        self._fit(state, state)
        if self._driven:
            self.observe_control(-1.0 - self._controls.delay, self._idle)
            self._controls.mean(0.0, 1.0)
        self._last, self._steps = state, FIRST_STEPS
        self._believe(state, self._still, self._still)
        self._forget_sensors()
        self.restart()

    def _advance(self, t: float) -> None:
        """A state may be mistimed by as much as states have lately been apart."""
        dt, earlier, self._now = t - self._now, self._now, max(t, self._now)
        if not 0.0 < dt < math.inf:
            return
        if dt > max(_GAP, _GAP_SPACINGS * self._spacing):
            self._gap_ends = t + _BACKLOG
        self._spacing += 0.1 * (min(dt, _GAP_SPACINGS * self._spacing) - self._spacing)
        faded = self._timing * math.exp(-dt / _MISTIMING_MEMORY)
        self._timing = max(faded, min(dt, _MOST_MISTIMING))
        if self._driven:
            control = self._controls.mean(earlier, t)
            if control is None or not self._followed:
                self._blind_until = t + self._controls.delay
            else:
                self._impulse = self._impulse + dt * control[0]

    def _fit(self, first: _State, second: _State) -> int:
        dt, gap = second.time - first.time, first.time < self._gap_ends
        # A state that comes out of order is as far off as it is late.
        timing = max(self._timing, -2.0 * dt)
        readings = first.reading, second.reading
        return judge(
            self._channels, *readings, self._effort, max(dt, 0.0), timing, gap, self._steps
        )

    def _judge(self, state: _State) -> tuple[Verdict, bool]:
        """The verdict, and whether the state continues any earlier one."""
        last, rival = self._last, self._rival
        if last is None:
            self._last, self._refused = state, 0
            return Verdict.BELIEVED, True
        fit = self._fit(last, state)
        if fit == FITS:
            return self._believe(state, self._still, self._still), True
        if self._former is not None and self._returns_to(*self._former, state):
            return self._believe(state, self._still, self._still), True
        if rival is not None and state.time - rival.time > _RIVAL_MEMORY:
            rival = None
        follows = rival is not None and self._fit(rival, state) == FITS
        sliding = np.minimum(_SLIDE_STEPS * np.abs(self._channels["shift"]), _LONGEST_SLIDE)
        alone = state.time - last.time > max(_ALONE, 2.5 * self._timing)
        confirmed = (follows or fit == SURPRISING) and not self.interleaved
        if self._refused and (confirmed or (alone and (follows or self._refused > 1))):
            return self._leap(last, state, sliding, follows), True
        if follows and not self._refused:
            self._note_intrusion()
        self._rival, self._refused = state, self._refused + 1
        impossible = fit == IMPOSSIBLE or self.interleaved
        return Verdict.DROPPED if impossible else Verdict.DOUBTED, follows

    def _returns_to(self, former: _State, jumps: dict[str, float], state: _State) -> bool:
        """Undo the last leap if it was only a burst from another source."""
        if state.time - former.time > _LONGEST_BURST:
            self._former = None
        if self._former is None or self._fit(former, state) != FITS:
            return False
        self._last, self.jumps, self._rival, self._former = former, jumps, self._last, None
        self._intrusions, self._intruded = _RECURRING, self._now
        return True

    def _note_intrusion(self) -> None:
        recent = self._now - self._intruded < _RIVAL_MEMORY
        self._intrusions, self._intruded = 1 + self._intrusions * recent, self._now

    def _leap(self, last: _State, state: _State, sliding: np.ndarray, follows: bool) -> Verdict:
        """The stream has moved on from the last believed state for good.

        A jump is over at once. `sliding` is what the last step shows to be unreported motion.
        """
        if self._steps < FIRST_STEPS:  # The first state was no frame to keep.
            self._last, self._rival = self._rival if follows else last, None
            self._believe(state, self._still, self._still)
            return Verdict.JUMPED
        self._fit(last, state)
        channels, names = self._channels, self._config.system.states
        leapt = channels["known"] & (channels["beyond"] > channels["tolerance"])
        shifts = np.where(leapt & (channels["beyond"] > LEAST_FAULT), channels["shift"], 0.0)
        corrections, self._former = shifts.copy(), (last, self.jumps) if shifts.any() else None
        for i in np.flatnonzero(shifts):
            sudden = channels["beyond"][i] - sliding[i]
            if sudden > self._largest_shift[i] or names[i] in self.jumps:
                self._note_jump(int(i), shifts[i])
                corrections[i] = 0.0
        if not follows:  # Nothing fits anything: the sensor is noisier than was thought.
            channels["variance"][leapt] += (0.3 * channels["tolerance"][leapt]) ** 2
        self._rival = None
        verdict = self._believe(state, shifts, corrections)
        return Verdict.JUMPED if shifts.any() else verdict

    def _note_jump(self, i: int, shift: float) -> None:
        """A jump back to the old frame undoes the first."""
        name, channel = self._config.system.states[i], self._channels[i]
        total = self.jumps.get(name, 0.0) + float(shift)
        total = math.remainder(total, math.tau) if channel["angle"] else total
        unsure = channel["tolerance"] if name in self.jumps else 0.0
        self.jumps = {other: size for other, size in self.jumps.items() if other != name}
        if abs(total) > max(self._largest_shift[i], unsure):
            self.jumps[name] = total

    def _believe(self, state: _State, shifts: np.ndarray, corrections: np.ndarray) -> Verdict:
        last, channels, timing = self._last or state, self._channels, self._timing
        dt, gap = max(state.time - last.time, 0.0), last.time < self._gap_ends
        u = self._unknown
        if self._driven and dt > 0.0 and last.time >= self._blind_until:
            u = (state.impulse - last.impulse) / dt
        repeat = take(
            channels, last.reading, state.reading, u, shifts, dt, timing, gap, self._steps
        )
        self._last, self._refused, self._steps = state, 0, self._steps + 1
        if self._steps <= FIRST_STEPS:
            return Verdict.BELIEVED
        contradictions = self._contradictions
        cleared = contradictions.observe(channels, dt, timing)
        for i, lost in cleared.items():
            self._variogram.forget(i)
            channels["residual"][i] = 0.0
            if lost:
                self._note_jump(i, lost)
        if contradictions.texts and not self.contradiction:
            self.contradicted_since = state.time - contradictions.building
        self.contradiction = next(iter(contradictions.texts.values()), "")
        if self.contradiction:
            return Verdict.CONTRADICTED
        self.contradicted_since = math.inf
        self._variogram.observe(state.time, channels, state.reading, corrections)
        return Verdict.DROPPED if repeat else Verdict.JUMPED if cleared else Verdict.BELIEVED


def find_contradiction(config: Config, records: Iterable[tuple[str, float, np.ndarray]]) -> str:
    """Describe what a log's states contradict, or return "" if that is nothing or only brief."""
    check, differences, found = StateCheck(config), Differences(config), ""
    length, contradicted, earlier = 0.0, 0.0, math.nan
    for kind, t, values in records:
        vector = np.array(values, dtype=np.float64)
        if not (math.isfinite(t) and np.isfinite(vector).all()):
            continue
        if kind != "state":
            check.observe_control(t, vector)
            continue
        check.observe_state(t, differences.evened(t, vector))
        dt, earlier = t - earlier if t > earlier else 0.0, t
        length += dt
        if check.contradiction:
            contradicted += dt
            found = found or f"after {length:.1f} s, {check.contradiction}"
    return found if contradicted > min(_REFUSED_SECONDS, _REFUSED_SHARE * length) else ""
