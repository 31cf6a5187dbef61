"""A node's time, in seconds, and the times of its messages, for the code below it."""

import math
import time
from collections import deque
from collections.abc import Callable

from rclpy.node import Node

from ..config import Config
from ..streams.clock import CommandClock, StreamClock
from .waiting import HELD_UP, PULSE

STALL = 1.0  # wall seconds without a tick of /clock after which time goes on without it
# Wall seconds for which a first tick is awaited without complaint. Once states come, it must come
# too, though Fast DDS may take three seconds to connect it. Before, a simulator may be loading.
_PATIENCE_WITH_STATES, _PATIENCE = 5.0, 30.0
_FIRST_STEP = 0.1  # seconds between ticks, until that is seen: Gazebo Classic's, the coarsest
_KEPT_STEPS = 16  # enough to hold the largest of uneven ticks


class Timebase:
    """The node's clock, except that it never stands still for long.

    With `use_sim_time` and no `/clock`, as on a real robot by mistake, no timeout would ever end.
    """

    def __init__(self, node: Node, config: Config) -> None:
        self.simulated = node.get_parameter("use_sim_time").value is True
        self.stalled = False  # time goes on by the wall clock
        self.behind = False  # the process was held up, and has not heard /clock since
        self.on_first_tick: Callable[[float], None] = lambda now: None
        self.states = StreamClock(config)
        self._commands = CommandClock(config, self.states)
        self._clock = node.get_clock()
        self._fixed: float | None = None
        self._reading = 0.0
        self._running = False  # a player or simulator that starts paused repeats one reading
        self._ticked = self._heard = math.nan  # the wall time of the last tick, and monotonic
        self._patience = _PATIENCE
        self._steps: deque[float] = deque([_FIRST_STEP], maxlen=_KEPT_STEPS)
        self._rate, self._rate_from = 1.0, (0.0, 0.0)

    @property
    def awaited(self) -> bool:
        """Whether /clock has yet to start, and that is no fault so far."""
        started = not self.simulated or self._fixed is not None or self._running
        return not (started or time.monotonic() - self._heard > self._patience)

    @property
    def offset(self) -> float:
        """Receive time minus the states' stamps."""
        return 0.0 if self.awaited else self.states.offset

    def fix(self, now: float) -> None:
        """Dictate the time. In lockstep it is the state's stamp, which /clock may lag."""
        self._fixed, self.stalled, self.behind = now, False, False

    def now(self) -> float:
        if self._fixed is not None:
            return self._fixed
        if not self.simulated:
            return time.time()
        wall, steady = PULSE.beat(), time.monotonic()
        reading = float(self._clock.now().nanoseconds * 1e-9)
        if reading != self._reading:
            self._tick(reading, steady)
            self._ticked, self._heard, self.behind = wall, steady, False
        elif math.isnan(self._heard):
            self._ticked, self._heard = wall, steady
        elif reading and not self.stalled and PULSE.held_up_since(self._ticked):
            # The ticks are waiting in the queue: their silence counts from the stall's end.
            self._heard, self.behind = steady - max(wall - PULSE.stall[1], 0.0), True
        coasted = max(steady - self._heard - STALL, 0.0)
        self.stalled = coasted > 0.0
        self.behind &= not self.stalled
        return reading + coasted

    def stamp(self, now: float) -> float:
        """Return `now` as the other nodes see it, for a header."""
        return self._reading if self.stalled else now

    def duration(self, waited: float) -> float:
        """Return a wait of so many wall seconds in this time."""
        if self._fixed is not None:
            return 0.0
        if not self.simulated or self.stalled:
            return waited
        return self._rate * waited if waited > HELD_UP else 0.0  # a tick waits as long

    def received(self, now: float, waited: float) -> float:
        """Return when a message came that has waited until `now`."""
        unheard = self.duration(time.time() - self._ticked) if self.behind else 0.0
        return now + unheard - self.duration(waited)

    def state_time(self, stamp: float | None, now: float, waited: float) -> tuple[float, float]:
        """Return when a state was measured, on the clock of the stamps, and its age at `now`."""
        if self.awaited:
            since = time.monotonic() - self._heard
            self._patience = min(self._patience, since + _PATIENCE_WITH_STATES)
        received = self._dated(stamp, now, waited)
        return self.states.state_time(stamp, received), self.states.age + max(now - received, 0.0)

    def command_age(self, stamp: float | None, now: float, waited: float) -> float:
        """Return how old a command is at `now`."""
        received = self._dated(stamp, now, waited)
        return self._commands.age(stamp, received) + max(now - received, 0.0)

    def pop_warnings(self) -> list[str]:
        """Return what is new about the stamps. They cannot be judged before the clock runs."""
        return [] if self.awaited else self.states.pop_warnings() + self._commands.pop_warnings()

    def _dated(self, stamp: float | None, now: float, waited: float) -> float:
        """Return `received`, unless the stamp shows how far /clock had gone since its last tick."""
        received = self.received(now, waited)
        if stamp is None or not self.simulated or self._fixed is not None or not self._reading:
            return received
        unseen = max(self._steps) + self._rate * (time.time() - self._ticked + waited)
        return stamp if received < stamp <= received + unseen else received

    def _tick(self, reading: float, steady: float) -> None:
        first = not self._reading or (self.stalled and not self._running)
        step, self._running, self._reading = reading - self._reading, bool(self._reading), reading
        then, earlier = self._rate_from
        if first or self.stalled:  # times from before do not compare
            self.states.restart()
            self._commands.restart()
        if first or self.stalled or step < 0.0:
            self._rate_from = steady, reading
        elif self.behind:  # this tick may be an old one, and says nothing of the rate
            self._rate_from = math.inf, reading
        else:
            self._steps.append(step)
            if steady - then >= STALL:
                self._rate = (reading - earlier) / (steady - then)
            if not 0.0 <= steady - then < STALL:
                self._rate_from = steady, reading
        if first:
            self.on_first_tick(reading)
