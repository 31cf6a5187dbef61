"""In the place of response/gate.py, for a robot whose driver says how it answers its commands.

The process then learns what that driver leaves unexplained, and the alarms are the driver's.
"""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ...config import Config
from ...gp.posterior import Posterior
from ...plant.drive.driver import Driver
from ...plant.drive.law import SCALES
from ...streams.intake import LONGEST_ONSET
from ...streams.noise import Step
from ...streams.sample import Sample
from ...streams.sampler import Sampler
from ..online_model import OnlineModel
from .recording import ONSET, Recording
from .tracker import DriverTracker

_FIRST_NOISE = 0.01  # SI units, for each sensor until its noise is known.
_MATERIAL, _LATER = 0.3, 0.05  # Of a scale's logarithm, and seconds: worth relearning for.
_RELEARN = 2.0  # Least seconds between two such times.


class DriverGate:
    """`report(t, kind, text)` hears of stalls and changes."""

    def __init__(
        self,
        config: Config,
        sampler: Sampler,
        model: OnlineModel,
        start: Posterior,
        report: Callable[[float, str, str], None],
    ) -> None:
        assert config.drive is not None
        self._sampler, self._model, self._start, self._report = sampler, model, start, report
        self._tracker = DriverTracker(
            config, config.drive, start.driver_under(config, declared=False), report
        )
        self._config, self._relearned, self._resumes = config, -math.inf, -math.inf
        self._learned_with = start.driver
        self.unresponsive = ""
        if start.driver is not None:
            sampler.drive_by(start.driver)

    @property
    def recording(self) -> Recording:
        return self._tracker.recording

    def complete(self, model: Posterior, streaming: bool) -> Posterior:
        """The model with what this gate knows. Its stop needs none of the process's scales."""
        driver, noise = self._tracker.driver, model.state_noise
        if streaming and not (self._sampler.noise.known or len(self._start.X)):
            noise = np.maximum(noise, _FIRST_NOISE)
        timing = driver or self._start
        return replace(
            model,
            driver=driver,
            state_noise=noise,
            delay=timing.delay if driver else self._config.system.delay,
            delay_std=timing.delay_std,
            mismatch=self._tracker.mismatch,
            caution="",
        )

    def observe(self, step: Step) -> None:
        """The recording has the states themselves."""

    def admit(self, sample: Sample) -> Sample | None:
        tracker, t, alarm = self._tracker, sample.time, self.unresponsive
        tracker.learning = self._model.learning
        tracker.review()
        if tracker.unresponsive and not alarm:
            self.unresponsive = (
                "the robot does not respond (emergency stop, brakes, stuck or lifted?); the last "
                "good model is kept"
            )
            self._report(t, "unresponsive", self.unresponsive)
            self._model.unlearn(tracker.held_since - ONSET)
        elif alarm and not tracker.unresponsive:
            self.unresponsive, self._resumes = "", t
            self._report(t, "responsive", "the robot responds again")
        self._sampler.counts["stalled"] += tracker.unresponsive
        return None if tracker.unresponsive else sample

    def revise_delay(self, t: float) -> bool:
        """Go on with the newest driver. Returns whether that took relearning the last seconds."""
        driver, old = self._tracker.driver, self._learned_with
        if driver is None or not self._model.learning or self.unresponsive:
            return False
        self._sampler.drive_by(driver)
        if old is not None and (abs(t - self._relearned) < _RELEARN or _alike(driver, old)):
            return False
        self._learned_with, self._relearned = driver, t
        samples = self._sampler.retime(driver.speed_delay)
        self._model.disinherit()
        self._model.relearn([sample for sample in samples if not sample.time < self._resumes <= t])
        return True

    def suspend(self, since: float = math.inf) -> None:
        """The streams ceased to show the dynamics at `since`, or just now."""
        now = self.recording.newest
        since = max(min(since, now - ONSET), now - LONGEST_ONSET)
        self._tracker.take_back(since)
        self._model.unlearn(since)

    def exclude(self, since: float, until: float) -> None:
        """Never relearn the samples of this time."""
        self._resumes = until

    def start_again(self) -> None:
        """The streams so far were wrongly paired."""
        self._tracker.take_back(-math.inf)


def _alike(one: Driver, other: Driver) -> bool:
    change = np.abs(np.log(one.law[:SCALES] / other.law[:SCALES])).max()
    return bool(change < _MATERIAL and abs(one.speed_delay - other.speed_delay) < _LATER)
