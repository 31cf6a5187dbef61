"""Copies of the tracker over the last seconds, so that what it learned since can be taken back."""

from collections import deque

from ..streams.sample import Sample
from .tracker import Tracker

_SPACING, _COUNT = 1.0, 3  # Seconds, and copies: one is always at least two seconds old.


class Checkpoints:
    def __init__(self) -> None:
        self._copies: deque[tuple[Sample, Tracker]] = deque(maxlen=_COUNT)

    def note(self, tracker: Tracker, sample: Sample) -> None:
        """The tracker is about to learn this sample."""
        if self._copies and sample.time < self._copies[-1][0].time:
            self.clear()
        if not self._copies or sample.time >= self._copies[-1][0].time + _SPACING:
            self._copies.append((sample, tracker.copy()))

    def before(self, t: float) -> tuple[int, Tracker] | None:
        """The newest tracker that knows no sample from t on, and the index of its next one."""
        while len(self._copies) > 1 and self._copies[-1][0].time > t:
            self._copies.pop()
        if not self._copies or self._copies[-1][0].time > t:
            self.clear()
            return None
        sample, tracker = self._copies[-1]
        return sample.index, tracker.copy()

    def clear(self) -> None:
        self._copies.clear()
