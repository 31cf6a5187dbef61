"""Times the filter's decisions, for their deadline and for how late their commands go out."""

import time

from ...config import Config

_WEIGHT = 0.1  # Of the newest decision in the mean.


class Stopwatch:
    """In wall time. `usual` is the mean time from `start` to `stop`."""

    def __init__(self, config: Config) -> None:
        self._period = config.system.period
        self._deadline = config.operation.deadline or 0.5 * self._period
        self.started = self.usual = 0.0

    def start(self) -> None:
        self.started = time.monotonic()

    def overdue(self) -> bool:
        return time.monotonic() - self.started > self._deadline

    def stop(self) -> None:
        # A longer one was a stall, which says nothing of the next.
        seconds = min(time.monotonic() - self.started, self._period)
        self.usual += _WEIGHT * (seconds - self.usual)
