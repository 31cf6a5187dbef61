"""Follows stalls from sample to sample: what may be learned, and when to raise the alarm."""

import math
from dataclasses import replace

import numpy as np

from ...gp.posterior import Posterior
from ...streams.controls import LONGEST_DELAY
from ...streams.sample import Sample
from ...streams.scales import Scales
from .stall import Finding, StallTest

ALARM_SECONDS = LONGEST_DELAY + 0.1  # Until then the answer may only be late.
SURE = 3  # Samples, after which a stall is no chance.


class StallWatch:
    """Its attributes describe the stream up to the last sample."""

    def __init__(self, scales: Scales) -> None:
        self._scales = scales
        self.test = StallTest(scales)
        self.calm_time = -math.inf  # Of the last sample that the trusted model explained.
        self.surprised = False  # By a moving robot, since then.
        self.began = math.inf  # When a large command first went unanswered in this stall.
        self.reset()

    @property
    def stopped(self) -> bool:
        """Whether a stall or a standstill has just become sure, which surprises have led up to.

        Those since `calm_time` were its onset: brakes or a collision, and no dynamics.
        """
        return self.surprised and SURE in (self._kept_back, self._standing)

    def forgive(self, t: float) -> None:
        """The surprises up to t were a change of the plant."""
        self.test.reset()
        self.calm_time, self.surprised = t, False

    def reset(self) -> None:
        self.test.reset()
        self.alarmed = np.zeros(len(self._scales.rows), dtype=bool)  # The rows that raised it.
        self.stalled = False  # Under a large command or a small one.
        self.coasting = False  # The robot moves, and large commands do nothing to it.
        self.locked = False  # Some rows are held, and have changed how the others answer.
        self._coasted = self.alarmed
        self._asked = 0  # Samples of this stall with a large command.
        self._kept_back = self._standing = 0  # Samples in a row.

    def admit(self, sample: Sample, trusted: Posterior, noise_known: bool = True) -> Sample | None:
        """Return what may be learned of a sample. While `locked`, that holds for now only."""
        found = self.test.judge(sample, trusted, noise_known)
        out = found.stalled | self.alarmed  # The sample that ends an alarm is half of each kind.
        self._standing = 0 if found.moving.any() else self._standing + 1
        if not out.any():
            self.stalled = self.coasting = self.locked = False
            self._asked = self._kept_back = 0
            if found.surprising.any():
                self.surprised |= not self._standing
            elif not 0 < self._standing <= SURE:
                self.calm_time, self.surprised = sample.time, False
            return sample
        self._follow(sample.time, found)
        free = found.moving & ~out
        self.locked |= bool((free & found.affected & found.surprising).any())
        if (out & found.moving).any() or not free.any():
            self._kept_back += 1
            return None
        # One axis in its brake or its static friction must not stop another from being learned.
        self._kept_back = 0
        y = np.where(out, found.expected - sample.prior, sample.y)
        return replace(sample, y=y, delay_variance=out * self._scales.rows**2)

    def _follow(self, t: float, found: Finding) -> None:
        self.stalled = bool(found.stalled.any())
        # Any motion ends the alarm of a row that stood. One that coasted must show more.
        self._coasted = np.where(found.stalled, found.moving, self._coasted)
        self.alarmed = self.alarmed & ~np.where(self._coasted, found.answered, found.moving)
        if found.asked:
            self.began, self._asked = self.began if self._asked else t, self._asked + 1
            if self._asked >= SURE and t - self.began >= ALARM_SECONDS:
                self.alarmed = self.alarmed | found.stalled
        # One such sample can be chance, or a command that came late.
        limp = found.stalled & (found.asked and self._asked > 1) | self.alarmed & found.large
        self.coasting = bool((limp & found.moving).any())
