"""Fits a model, and the actuation delay, to a whole log. Memory does not grow with the log."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from ..config import Config
from ..errors import ContradictionError, InputError
from ..gp.hyperparameters import default_hyperparameters
from ..gp.posterior import Posterior
from ..plant.drive.driver import Driver
from ..streams.consistency import find_contradiction
from ..streams.intake import believed
from ..streams.sample import Sample
from ..streams.sampler import Record, Sampler, feed, is_measurement
from ..streams.scales import Scales
from .driver.identify import Identified, identify_driver, moving_seconds
from .driver.recording import read_log
from .driver.verdict import judge_driver
from .identification import identify
from .refit import spread_out
from .response.delay import Excerpt, delay_from_kinks, estimate_delay
from .response.lag import estimate_lags
from .response.recorded import Stall, StallFilter, rough_model, without_stalls
from .status import LearnerStatus
from .tracker import Tracker, TrackerSettings
from .verdict import UNEXPLAINED, Verdict, judge_model

_RESERVOIR = 1024  # Samples kept of a log of any length, enough to choose the fit's from.
_FIT_SAMPLES = 320  # The fit is cubic in these, and takes seconds at this many.
_LEAST_SAMPLES = 8  # Fewer cannot tell a drift from a gain.
_LEAST_MOTION = 0.5  # Seconds, to identify a driver from.
_UNRESPONSIVE = (
    "the robot does not respond to the commands in this log: was it stopped, braked or lifted, or "
    "is this not the command that it got?"
)
_TOO_SHORT = "it needs a longer stretch of states, without gaps, after the first command"
_WORTH_A_LAG = 0.5  # Of the unexplained rate without one. With less gain, the cause is another.
_ROUNDING = 1e-6  # Of a control's range: a command at its limit may have been stored as float32.

Records = Callable[[], Iterable[Record]]


class Excess(NamedTuple):
    """How far a log's commands go beyond one control's limits."""

    control: str
    share: float  # Of the commands.
    farthest: float


class FitResult(NamedTuple):
    posterior: Posterior
    delay: float  # The estimated delay from a command to its effect.
    status: LearnerStatus
    delay_range: tuple[float, float]  # The delays that the log does not rule out.
    excesses: list[Excess]
    stalls: list[Stall]  # Where the robot did not respond, in the log's time.
    verdict: Verdict
    driver: Identified | None = None


class _LimitWatch:
    """Counts the commands beyond each control's limits."""

    def __init__(self, config: Config) -> None:
        system = config.system
        self._names = system.controls
        self._low, self._high = np.array(system.control_min), np.array(system.control_max)
        self._slack = _ROUNDING * (self._high - self._low)
        self._commands = 0
        self._beyond, self._farthest, self._distance = np.zeros((3, len(self._names)))

    def watch(self, records: Iterable[Record]) -> Iterator[Record]:
        for record in records:
            if record[0] == "control" and is_measurement(u := np.asarray(record[2])):
                distance = np.maximum(self._low - u, u - self._high)
                self._commands += 1
                self._beyond += distance > self._slack
                self._farthest = np.where(distance > self._distance, u, self._farthest)
                self._distance = np.maximum(distance, self._distance)
            yield record

    def excesses(self) -> list[Excess]:
        found = zip(self._names, self._beyond.tolist(), self._farthest.tolist(), strict=True)
        return [Excess(name, count / self._commands, u) for name, count, u in found if count]


class _Survey:
    """One pass over a log: its scales, its noise, and evenly spaced samples of a response."""

    def __init__(
        self, config: Config, records: Iterable[Record], driver: Driver | None = None
    ) -> None:
        self.scales = Scales(config, Posterior.prior(config).prior_mean)
        self.samples: list[Sample] = []
        self.noises: list[np.ndarray] = []
        self.windows: list[float] = []
        self._seen, self._stride = 0, 1
        self._sampler = Sampler(config, self.scales, self._take)
        self.driver, self.stalls = driver, list[Stall]()
        if driver is not None:
            self._sampler.drive_by(driver)
        feed(self._sampler, records)
        if len(self.samples) < _LEAST_SAMPLES:
            raise InputError(f"the log gives only {len(self.samples)} samples: {_TOO_SHORT}")
        self.rough = None if driver else rough_model(self.scales, self.samples)
        if self.rough is None:  # The driver has found the stalls.
            return
        everything, self.samples = self.samples, []
        stalls = StallFilter(self.scales, self.rough, self.samples.append)
        for sample in everything:
            stalls.add(sample)
        stalls.finish()
        self.stalls = stalls.stalls
        if len(self.samples) < _LEAST_SAMPLES:
            raise InputError(_UNRESPONSIVE)

    def _take(self, sample: Sample) -> None:
        if not self._sampler.noise.known:
            return
        self.scales.observe(sample)
        if self._seen % self._stride == 0:
            self.samples.append(sample)
            self.noises.append(self._sampler.noise.std)
            self.windows.append(self._sampler.window)
        self._seen += 1
        if len(self.samples) == _RESERVOIR:
            del self.samples[1::2], self.noises[1::2], self.windows[1::2]
            self._stride *= 2


def fit_model(
    config: Config, records: Records, progress: Callable[[str], None] | None = None
) -> FitResult:
    """`records()` is read several times. The model uses `system.delay`, or else the estimate."""
    say = progress or (lambda text: None)
    result, find_lags = _fit(config, records, say)
    system, missed = config.system, max(result.verdict.unexplained.values())
    settled = system.control_lag or system.control_rate or config.relative is not config
    if settled or find_lags is None or missed <= UNEXPLAINED[0]:
        return result
    say("estimating the actuators' lags")
    if not any(lags := find_lags()):
        return result
    lagged, _ = _fit(replace(config, system=replace(system, control_lag=lags)), records, say)
    return lagged if max(lagged.verdict.unexplained.values()) < _WORTH_A_LAG * missed else result


def _fit(
    config: Config, records: Records, say: Callable[[str], None]
) -> tuple[FitResult, Callable[[], tuple[float, ...]] | None]:
    """And a search for the actuators' lags, if a row was seen to lag."""
    if not config.plant.learned:
        raise InputError("there is nothing to fit: system.known gives every row")
    say("checking the states")
    limits = _LimitWatch(config)
    if contradiction := find_contradiction(config, limits.watch(records())):
        raise ContradictionError(f"the log's states cannot be right: {contradiction}")
    stalls: list[Stall] = []

    def usable(report: Callable[[float, str, str], None] = lambda *event: None) -> Iterator[Record]:
        return without_stalls(believed(config, records(), report), stalls)

    if config.drive is not None:
        return _fit_driver(config, usable, stalls, limits.excesses(), say), None
    if config.arm is not None:
        say("identifying the arm")
        config = identify(config, usable)
    say("measuring noise and scales")
    survey = _Survey(config, (excerpt := Excerpt()).watch(usable()))
    if survey.stalls:  # They would pass for a delay, and for quiet sensors.
        stalls += survey.stalls
        survey = _Survey(config, (excerpt := Excerpt()).watch(usable()))

    say("estimating the delay")
    window, settings = float(np.median(survey.windows)), None
    estimate, lags = delay_from_kinks(survey.scales, excerpt.best())
    if estimate is None:
        settings = _choose_settings(config, survey)
        estimate = estimate_delay(config, survey.scales, settings, excerpt.best(), window)
    if estimate.seconds > 0.0 and config.system.delay == 0.0:
        config = replace(config, system=replace(config.system, delay=estimate.seconds))
        config = identify(config, usable) if config.arm else config
        survey, settings = _Survey(config, usable()), None
    say("fitting hyperparameters")
    settings = settings or _choose_settings(config, survey)

    say("learning from every sample")
    counts: Counter[str] = Counter()
    posterior = _learn(
        config, settings, survey, usable(lambda _, kind, __: counts.update([kind])), counts
    )
    posterior = replace(posterior, delay_std=estimate.std_about(posterior.delay))
    say("predicting held-out samples")
    result = FitResult(
        posterior,
        estimate.seconds,
        LearnerStatus.of(posterior, counts, float(np.median(survey.windows))),
        delay_range=(estimate.shortest, estimate.longest),
        excesses=limits.excesses(),
        stalls=stalls,
        verdict=judge_model(posterior, settings, survey.scales, survey.samples, lags),
    )
    find_lags = partial(estimate_lags, config, survey.scales, excerpt.best(), window)
    return result, find_lags if lags.any() else None


def _fit_driver(
    config: Config,
    usable: Callable[..., Iterable[Record]],
    stalls: list[Stall],
    excesses: list[Excess],
    say: Callable[[str], None],
) -> FitResult:
    """The driver first, and then the process on what it leaves. `usable` leaves out `stalls`."""
    drive = config.drive
    assert drive is not None
    say("identifying the driver")
    stretch, found_stalls = read_log(drive, usable(), config.model.deadband * drive.reach)
    stalls += found_stalls
    if stretch is None and not stalls:
        raise InputError(f"the log gives only 0 samples: {_TOO_SHORT}")
    if stretch is None or moving_seconds(drive, stretch) < _LEAST_MOTION:
        raise InputError(_UNRESPONSIVE if stalls else "the robot does not move in this log")
    found = identify_driver(drive, stretch, Driver.assumed(drive, config.system))
    say("fitting the process to what the driver leaves")
    driver, counts = found.driver, Counter[str]()
    survey = _Survey(config, usable(), driver)
    records = usable(lambda _, kind, __: counts.update([kind]))
    posterior = _learn(config, _choose_settings(config, survey), survey, records, counts)
    posterior = replace(posterior, driver=driver, delay=driver.delay, delay_std=driver.delay_std)
    counts["mismatch"], slack = 0, 2.0 * driver.delay_std
    status = LearnerStatus.of(posterior, counts, float(np.median(survey.windows)))
    delays = max(driver.delay - slack, 0.0), driver.delay + slack
    verdict = judge_driver(config, found)
    return FitResult(posterior, driver.delay, status, delays, excesses, stalls, verdict, found)


def _learn(
    config: Config,
    settings: TrackerSettings,
    survey: _Survey,
    records: Iterable[Record],
    counts: Counter[str],
) -> Posterior:
    tracker = Tracker(settings)

    def learn(sample: Sample) -> None:
        was_mismatch = tracker.monitor.mismatch
        tracker.learn(sample)
        counts.update(sample=1, mismatch=int(tracker.monitor.mismatch and not was_mismatch))

    stalls = survey.rough and StallFilter(survey.scales, survey.rough, learn)
    take = stalls.add if stalls else learn
    sampler = Sampler(config, survey.scales, lambda s: take(s) if sampler.noise.known else None)
    if survey.driver is not None:
        sampler.drive_by(survey.driver)
    feed(sampler, records)
    if stalls:
        stalls.finish()
        counts.update(stalled=stalls.left_out)
    counts.update(sampler.counts, refit=int(config.model.fit))
    # A log often ends at rest, where sensors are quiet: keep the noise of its lively parts.
    noise = np.quantile(survey.noises, 0.75, axis=0)
    posterior = tracker.posterior(config.system, noise, counts["sample"], "")
    return replace(posterior, disturbance=posterior.misfit, mismatch=False)


def _choose_settings(config: Config, survey: _Survey) -> TrackerSettings:
    hyper = default_hyperparameters(survey.scales)
    misfit = np.zeros((2, len(hyper.A)))
    if config.model.fit:
        from .fitting import fit_hyperparameters  # Importing torch takes seconds.

        fit = fit_hyperparameters(hyper, spread_out(survey.samples, _FIT_SAMPLES))
        if fit is None:
            raise InputError("the hyperparameters cannot be fitted: check the log's units")
        hyper, misfit = fit.hyper, fit.misfit
    return TrackerSettings(hyper, misfit, config.model.budget, exact=False, stationary=True)
