"""Stands between the sampler and the model, and lets through what shows how commands act."""

import math
from collections import deque
from collections.abc import Callable, Iterable
from dataclasses import replace

import numpy as np

from ...gp.posterior import Posterior
from ...streams.intake import LONGEST_ONSET
from ...streams.noise import Step
from ...streams.sample import Sample
from ...streams.sampler import Sampler
from ...streams.scales import Scales
from ..online_model import OnlineModel
from .timing import DelayTracker
from .watch import ALARM_SECONDS, SURE, StallWatch

COASTING = "the robot moves, and does not respond to its commands"

_TRUST_AFTER = 0.5  # Seconds. A model so old has learned nothing of a stall that begins now.
_MOST_LOAD = 4.0  # Times the weight that the trusted model knows.
_LEARNED = 0.3  # Of the trusted model's error, below which the present one has learned the change.
_MOST_SPANS = 200  # More than the sampler's memory can hold.


def lasting(model: Posterior) -> Posterior:
    """The model without a caution that holds for the moment only, as it is saved."""
    return replace(model, caution="") if model.caution == COASTING else model


class ResponseGate:
    """Keeps the model free of stalls, and of samples that were made with a wrong delay.

    `report(t, kind, text)` hears of both. `model_now` gives the present posterior.
    """

    def __init__(
        self,
        sampler: Sampler,
        model: OnlineModel,
        scales: Scales,
        model_now: Callable[[], Posterior],
        start: Posterior,
        report: Callable[[float, str, str], None],
    ) -> None:
        self._sampler, self._model, self._model_now = sampler, model, model_now
        self._report, self._scales, self._rows = report, scales, scales.prior.learned
        self._names = np.array(scales.config.system.states)[self._rows]
        saved = start if len(start.X) and not start.caution else None
        self.timing = DelayTracker(scales, scales.config.system.delay, saved)
        self._watch = StallWatch(scales)
        self._start = self._trusted = self._candidate = saved or Posterior.prior(scales.config)
        self._renewed, self._first_delay_std = -math.inf, start.delay_std
        self._calm = self.timing.evidence, False  # And whether that established the delay.
        self._spans: deque[list[float]] = deque(maxlen=_MOST_SPANS)  # Of the samples kept back.
        self._kept_back, self._std_before = 0, 0.0  # Samples in a row, and the delay's before them.
        self._last_admitted = self._stall_began = self._stall_time = -math.inf

    @property
    def unresponsive(self) -> str:
        """The alarm, or an empty text."""
        if not self._watch.alarmed.any():
            return ""
        names = ", ".join(self._names[self._watch.alarmed])
        return (
            f"the robot does not respond in {names} (emergency stop, brakes, stuck or lifted?); "
            "the last good model is kept"
        )

    @property
    def delay_std(self) -> float:
        """A stall says nothing of the delay, however like a long one it looks."""
        return min(self.timing.std, self._std_before) if self._kept_back else self.timing.std

    def complete(self, model: Posterior, streaming: bool) -> Posterior:
        """The model with what this gate knows."""
        return replace(
            model,
            delay=self.timing.delay,
            delay_std=self.delay_std if streaming else self._first_delay_std,
            caution=model.caution or COASTING * self._watch.coasting,
        )

    def observe(self, step: Step) -> None:
        if self._names.size and not self._stalled_for(ALARM_SECONDS):
            self.timing.observe(step, self._sampler.controls, self._sampler.noise)

    def admit(self, sample: Sample) -> Sample | None:
        """Return what the model may learn of a sample."""
        if not self._names.size:
            return sample
        t, watch, alarm = sample.time, self._watch, self.unresponsive
        was_locked = watch.locked
        if self._spans and t < self._spans[-1][1]:  # Time has gone back.
            self._spans.clear()
        if watch.surprised and not self._kept_back and self._settles(sample):
            self._trusted = self._candidate = self._model_now()
            watch.forgive(t)
        admitted = watch.admit(sample, self._trusted, self._sampler.noise.known)
        if (now := self.unresponsive) and not alarm:
            self._report(t, "unresponsive", now)
        elif alarm and not now:
            self._report(t, "responsive", "the robot responds again")
        if watch.stopped:
            self._unlearn(math.nextafter(watch.calm_time, math.inf), t)
            self.timing.restore(self._calm[0])
        if was_locked and not watch.locked:
            self._model.unlearn(self._stall_began)
        if admitted is None or watch.locked:
            self._keep_back(t)
            return admitted
        # A short stall looks like a delay, and is taken for one only while that is in doubt.
        if self._kept_back >= SURE and self._calm[1]:
            self.timing.restore(self._calm[0])
        self._kept_back, self._last_admitted = 0, t
        admitted.delay_variance = admitted.delay_variance + self.timing.rate_variance()
        if watch.calm_time == t:
            self._calm = self.timing.evidence, self.timing.established
        if abs(t - self._renewed) >= (_TRUST_AFTER if watch.calm_time == t else LONGEST_ONSET):
            self._renewed, self._trusted = t, self._candidate
            if not (present := self._model_now()).caution:
                self._candidate = present
        return admitted

    def revise_delay(self, t: float) -> bool:
        """Relearn with another delay if the steps call for one. Returns whether they did."""
        was = self.timing.delay
        if self._kept_back or not self.timing.revise():
            return False
        delay = self.timing.delay
        self._report(t, "delay", f"commands act after {delay:.3g} s, not {was:.3g} s")
        samples = self._sampler.retime(delay)
        if self._model.learning:
            self._model.relearn(self._outside_spans(samples))
        self._watch.reset()
        self._calm = self.timing.evidence, self.timing.established
        return True

    def suspend(self, since: float = math.inf) -> None:
        """The streams ceased to show the dynamics at `since`, or when the surprises began."""
        calm = math.nextafter(self._watch.calm_time, math.inf)
        self._unlearn(min(since, calm), self._last_admitted)
        self.timing.restore(self._calm[0])
        self._watch.reset()
        self._kept_back = 0

    def _unlearn(self, since: float, until: float) -> None:
        """Take back the samples of a time that has proved to be no example of the dynamics."""
        since = max(since, until - LONGEST_ONSET)
        if self._last_admitted >= since > -math.inf:
            self._spans.append([since, until])
            self._model.unlearn(since)
            self._candidate = self._trusted

    def exclude(self, since: float, until: float) -> None:
        """Never relearn the samples of this time."""
        if self._spans and self._spans[-1][0] <= since <= self._spans[-1][1]:
            self._spans[-1][1] = until
        else:
            self._spans.append([since, until])

    def start_again(self) -> None:
        """Forget all evidence: the streams so far were wrongly paired."""
        self.timing.restore(np.zeros_like(self.timing.evidence))
        self._watch.reset()
        self._trusted = self._candidate = self._start
        self._calm, self._kept_back = (self.timing.evidence, False), 0

    def _settles(self, sample: Sample) -> bool:
        """Whether the robot comes to rest as the present model expects, unlike the trusted one.

        Then the model has learned a new load on the way. Brakes would surprise both.
        """
        standing = ~self._watch.test.motion(sample).moving
        if not standing.any():
            return False
        old, new = (m.dynamics(sample.x)[0][self._rows] for m in (self._trusted, self._model_now()))
        drift, effect = old[:, 0], old[:, 1:] @ sample.u
        balanced = (drift * effect < 0.0) & (np.abs(drift) > np.abs(effect) / _MOST_LOAD)
        learned = np.abs(new[:, 0] + new[:, 1:] @ sample.u) < _LEARNED * np.abs(drift + effect)
        row = np.argmax(standing * np.abs(drift + effect) / self._scales.rows)
        return bool(standing[row] and balanced[row] and learned[row])

    def _keep_back(self, t: float) -> None:
        self._sampler.counts["stalled"] += 1
        if not self._kept_back:
            self._stall_began, self._std_before = t, self.timing.std
        was_long = self._stalled_for(ALARM_SECONDS)
        self._kept_back, self._stall_time = self._kept_back + 1, t
        if self._stalled_for(ALARM_SECONDS) and not was_long:
            self.timing.restore(self._calm[0])
        self.exclude(self._spans[-1][1] if self._kept_back > 1 and self._spans else t, t)

    def _stalled_for(self, seconds: float) -> bool:
        return bool(self._kept_back) and self._stall_time - self._stall_began >= seconds

    def _outside_spans(self, samples: Iterable[Sample]) -> list[Sample]:
        return [s for s in samples if not any(a <= s.time <= b for a, b in self._spans)]
