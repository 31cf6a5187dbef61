"""A node's time, in seconds, for the code below it."""

import time

from rclpy.node import Node

STALL = 1.0  # wall seconds without a tick of /clock after which time goes on without it


class Timebase:
    """The node's clock, except that it never stands still for long.

    With `use_sim_time` and no `/clock`, as on a real robot by mistake, no timeout would ever end.
    """

    def __init__(self, node: Node) -> None:
        self.simulated = node.get_parameter("use_sim_time").value is True
        self.stalled = False
        self.starts = 0  # how often /clock has begun to tick: times from before do not compare
        self._clock = node.get_clock()
        self._fixed: float | None = None
        self._reading = 0.0
        self._changed = time.monotonic()

    def fix(self, now: float) -> None:
        """Dictate the time. In lockstep it is the state's stamp, which /clock may lag."""
        self._fixed, self.stalled = now, False

    def now(self) -> float:
        if self._fixed is not None:
            return self._fixed
        if not self.simulated:
            return time.time()
        reading, wall = self._clock.now().nanoseconds * 1e-9, time.monotonic()
        if reading != self._reading:
            self.starts += self.stalled or not self._reading
            self._reading, self._changed = reading, wall
        coasted = max(wall - self._changed - STALL, 0.0)
        self.stalled = coasted > 0.0
        return float(reading + coasted)

    def stamp(self, now: float) -> float:
        """Return `now` as the other nodes see it, for a header."""
        return self._reading if self.stalled else now

    def elapsed(self, wall_seconds: float) -> float:
        """Return a wait in this time. Simulated time waits in the same queue as the message."""
        return 0.0 if self.simulated or self._fixed is not None else wall_seconds
