"""Leaves the stalls out of a log, where no model is trusted yet but the future can be seen."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...gp.hyperparameters import default_hyperparameters
from ...gp.posterior import Posterior
from ...gp.regression import CONSTANT
from ...streams.intake import LONGEST_ONSET
from ...streams.sample import Sample
from ...streams.sampler import Record
from ...streams.scales import Scales
from ..refit import spread_out
from ..tracker import Tracker, TrackerSettings
from .stall import StallTest
from .watch import StallWatch

_ROUGH_SAMPLES = 250  # About twice the usual budget. It need only know the gains' sizes.
_ROUGH_MISFIT = (0.02, 0.1)  # Of a row's scale and of the prior's rate, as a cold start assumes.
_MEDIAN = 2.2  # A Gaussian's variance, in medians of its square.


class Stall(NamedTuple):
    """A stretch that would have raised the alarm."""

    start: float
    end: float


def rough_model(scales: Scales, samples: Sequence[Sample]) -> Posterior:
    """A model of the samples in which the robot moves, to judge all of them by."""
    config, test = scales.config, StallTest(scales)
    moving = spread_out([s for s in samples if test.motion(s).moving.any()], _ROUGH_SAMPLES)
    misfit = np.array([[_ROUGH_MISFIT[0] * row, _ROUGH_MISFIT[1]] for row in scales.rows]).T ** 2
    hyper = default_hyperparameters(scales)
    settings = TrackerSettings(hyper, misfit, config.model.budget, exact=False, stationary=True)
    noise = np.zeros(len(config.system.states))
    tracker = Tracker(settings, moving)
    if moving:  # The median, since the stalls of a moving robot are among them.
        errors = [s.y - tracker.watch(s).mean for s in spread_out(moving, _ROUGH_SAMPLES // 3)]
        misfit[CONSTANT] = np.maximum(
            misfit[CONSTANT], _MEDIAN * np.median(np.square(errors), axis=0)
        )
    return replace(tracker.posterior(config.system, noise, len(moving), ""), misfit=misfit)


class StallFilter:
    """Hands on the samples that show a response, once it is clear that no stall began in them."""

    def __init__(self, scales: Scales, trusted: Posterior, take: Callable[[Sample], None]) -> None:
        self._watch, self._trusted, self._take = StallWatch(scales), trusted, take
        self._held: deque[Sample] = deque()
        self.stalls: list[Stall] = []
        self.left_out = 0

    def add(self, sample: Sample) -> None:
        watch, held, t = self._watch, self._held, sample.time
        was_alarmed = watch.alarmed.any()
        if (admitted := watch.admit(sample, self._trusted)) is not None and not watch.locked:
            held.append(admitted)
        else:
            self.left_out += 1
        while watch.stopped and held and held[-1].time > watch.calm_time:
            held.pop()
            self.left_out += 1
        if was_alarmed and watch.stalled and t > self.stalls[-1].end:
            self.stalls[-1] = self.stalls[-1]._replace(end=t)
        elif watch.alarmed.any() and not was_alarmed:
            calm = watch.began - LONGEST_ONSET <= watch.calm_time <= t
            start = watch.calm_time if calm else watch.began
            self.stalls.append(Stall(start, t))
        while held and abs(t - held[0].time) > LONGEST_ONSET:
            self._take(held.popleft())

    def finish(self) -> None:
        while self._held:
            self._take(self._held.popleft())


def without_stalls(records: Iterable[Record], stalls: Sequence[Stall]) -> Iterator[Record]:
    for kind, t, values in records:
        stalled = kind == "state" and any(start <= t <= end for start, end in stalls)
        yield "break" if stalled else kind, t, values
