"""Puts states, which carry stamps, and commands, which often do not, on one clock."""

from __future__ import annotations

import math
from collections import deque
from statistics import median
from typing import TYPE_CHECKING, NamedTuple

if TYPE_CHECKING:
    from ..config import Config

_SLOT = 0.1  # seconds of receive time in which only the promptest state is remembered
_RECENT_SLOTS = 5  # the offset comes from these
_KEPT_SLOTS = 40  # the rate comes from these
_LEAD = 0.02  # a stamp this far ahead is a late /clock tick, not another clock
_SAME_RATE = 0.02
_LONGEST_DELAY = 600.0  # seconds; no queue or link holds a stream of commands for so long


class _Anchor(NamedTuple):
    received: float
    stamp: float

    @property
    def lag(self) -> float:
        return self.received - self.stamp


class _Warnings:
    """Reports each kind of trouble once."""

    def __init__(self) -> None:
        self._warned: set[str] = set()
        self._warnings: dict[str, str] = {}

    def pop_warnings(self) -> list[str]:
        """Return what is new about the clocks."""
        warnings, self._warnings = self._warnings, {}
        self._warned.update(warnings)
        return list(warnings.values())

    def _warn(self, kind: str, text: str) -> None:
        if kind not in self._warned:
            self._warnings.setdefault(kind, text)


class StreamClock(_Warnings):
    """Times on the clock of the state's stamps, which have less jitter than arrival times.

    `offset` is receive time minus stamp time, and zero while the two clocks agree. `age` is how
    old the last state was on arrival.
    """

    def __init__(self, config: Config) -> None:
        super().__init__()
        self.offset = 0.0
        self.age = 0.0
        self._mode = config.interface.clock
        self._max_latency = config.interface.max_latency
        self._max_lead = max(_LEAD, 2 * config.system.period)
        self._anchors: deque[_Anchor] = deque(maxlen=_KEPT_SLOTS)
        self._slot_start = -math.inf
        self._rate = 1.0
        self._last: _Anchor | None = None

    def restart(self) -> None:
        """Forget the offset, and what is not yet said of it: the receiver's clock starts anew."""
        self._last, self.offset = None, 0.0
        self._anchors.clear()
        self._warnings.clear()

    def state_time(self, stamp: float | None, received: float) -> float:
        """Return when a state was measured."""
        self.age = 0.0
        if stamp is None or self._mode == "receive" or not self._usable(stamp, received):
            return self.control_time(received)
        now, last = _Anchor(received, stamp), self._last
        if last is None or stamp != last.stamp:
            self._last = now
        if self._mode == "stamp":
            self.age = max(0.0, now.lag)
            return stamp
        if last and received < last.received - self._max_latency:
            self._anchors.clear()
        elif last and stamp < last.stamp - self._max_latency:
            # The stamps have jumped or this one state is stale, so it is judged by the old clock.
            self.age = self.control_time(received) - stamp
            self._anchors.clear()
        self._remember(now)
        self.age = max(0.0, self.age, self.control_time(received) - stamp)
        return stamp

    def control_time(self, received: float) -> float:
        """Return when a command was sent."""
        if not self.offset:
            return received
        return max(a.stamp + self._rate * (received - a.received) for a in self._recent())

    def _usable(self, stamp: float, received: float) -> bool:
        if not (math.isfinite(stamp) and stamp > 0.0):
            # Simulated time does start at zero.
            if received > self._max_latency:
                self._warn("zero", "the state's stamps are zero: using receive time")
            return False
        last = self._last
        repeated = last and stamp == last.stamp and received - last.received > self._max_latency
        if repeated and self._mode == "auto":
            self._warn("frozen", "the state's stamps do not advance: using receive time")
            return False
        return True

    def _recent(self) -> list[_Anchor]:
        return [self._anchors[-i] for i in range(1, min(_RECENT_SLOTS, len(self._anchors)) + 1)]

    def _remember(self, now: _Anchor) -> None:
        anchors = self._anchors
        if not anchors or now.received - self._slot_start >= _SLOT:
            self._rate = self._measure_rate() if self.offset else 1.0
            self._slot_start = now.received
            anchors.append(now)
        elif now.lag < anchors[-1].lag:
            anchors[-1] = now
        else:
            return
        lag = min(anchor.lag for anchor in self._recent())
        self.offset = 0.0 if -self._max_lead <= lag <= self._max_latency else lag
        if self.offset:
            self._warn(
                "offset",
                f"the state's stamps are on another clock, {abs(lag):.3f} s "
                f"{'behind' if lag > 0 else 'ahead of'} receive time: aligning by receive time",
            )

    def _measure_rate(self) -> float:
        """Stamp seconds in one receive second: a simulator need not run in real time."""
        anchors = list(self._anchors)
        slopes = [
            (late.stamp - early.stamp) / (late.received - early.received)
            for early, late in zip(anchors, anchors[_RECENT_SLOTS:], strict=False)
            if late.received > early.received
        ]
        rate = median(slopes) if slopes else 1.0
        return rate if rate > 0.0 and abs(rate - 1.0) > _SAME_RATE else 1.0


class CommandClock(_Warnings):
    """Tells a stamped command's age.

    Commands that steadily lag look the same as commands on another clock. To mistake the first for
    the second would move the robot, so a lag is age unless the states lag alike, or it is too long
    to be a delay.
    """

    def __init__(self, config: Config, states: StreamClock) -> None:
        super().__init__()
        self._mode, self._states = config.interface.clock, states
        self._max_latency = config.interface.max_latency
        self._foreign: tuple[float, float] | None = None  # the last such stamp, and when it was new

    def restart(self) -> None:
        """Forget all that was seen: the receiver's clock starts anew."""
        self._foreign = None
        self._warnings.clear()

    def age(self, stamp: float | None, received: float) -> float:
        """Return how old a command was on arrival."""
        if stamp is None or self._mode == "receive":
            return 0.0
        if stamp <= 0.0:
            if received > self._max_latency:  # simulated time does start at zero
                self._warn("zero", "the command's stamps are zero: using receive time")
            return 0.0
        if self._mode == "stamp":
            return max(received - stamp, 0.0)
        lags = (received - stamp, self._states.control_time(received) - stamp)
        lag = min((lag for lag in lags if lag >= -self._max_latency), default=None)
        if lag is not None and lag < _LONGEST_DELAY:
            self._foreign = None
            return max(lag, 0.0)
        # Stamps from long ago are a running clock only if they advance. One alone is just old.
        last = self._foreign
        if last is None or stamp != last[0]:
            advanced = last is not None and stamp > last[0]
            last = self._foreign = stamp, received - (0.0 if advanced or lag is None else lag)
        age = max(received - last[1], 0.0)
        if age < _LONGEST_DELAY:
            self._warn("offset", "the command's stamps are on another clock: using receive time")
        return age
