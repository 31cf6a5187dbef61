"""How long a message has waited for this process, also where the whole process stood still.

A process that is stopped, swapped out or throttled stops DDS's threads too. They stamp the backlog
as received when they wake, so only the time at which it was sent shows that it is old.
"""

import math
import time
from collections import deque
from collections.abc import Mapping
from typing import Any

LONGEST_WAIT = 0.05  # seconds that the event loop sleeps; also how late a signal can be noticed
HELD_UP = 2 * LONGEST_WAIT  # a longer gap between two beats was no sleep
_CATCHING_UP = 0.5  # seconds for DDS to read its backlog, which takes it a few milliseconds
_KEPT_LAGS = 16  # enough to hold a message of each publisher on a topic


class Pulse:
    """Notices when the process was held up. `stall` is the last such time: start and end."""

    def __init__(self) -> None:
        self.stall = (-math.inf, -math.inf)
        self._last = math.inf

    def beat(self) -> float:
        """Note that the process runs, and return the wall time."""
        now, (start, end) = time.time(), self.stall
        if now - self._last > HELD_UP:
            caught_up = self._last > end + _CATCHING_UP
            self.stall = (self._last if caught_up else start, now)
        self._last = now
        return now

    def held_up_since(self, moment: float) -> float:
        """Return for how long the last stall went on after a wall time."""
        start, end = self.stall
        return max(end - max(start, moment), 0.0)


PULSE = Pulse()


class QueueWait:
    """Measures the wait of one subscription's messages.

    The sender's clock may be another machine's. So only a lag beyond the usual one counts, and
    only as far as a stall of this process explains it.
    """

    def __init__(self) -> None:
        self._lags: deque[float] = deque(maxlen=_KEPT_LAGS)

    def __call__(self, information: Mapping[str, Any]) -> float:
        now, (start, end) = PULSE.beat(), PULSE.stall
        received = min(1e-9 * (information.get("received_timestamp") or math.inf), now)
        sent = 1e-9 * (information.get("source_timestamp") or -math.inf)
        if received > end + _CATCHING_UP:
            if math.isfinite(sent):
                self._lags.append(received - sent)
            return now - received
        late = now - sent - min(self._lags, default=0.0)
        if late < -HELD_UP:  # a clock that is ahead and not yet known: assume the worst
            late = math.inf
        return max(now - received, min(late, now - start))
