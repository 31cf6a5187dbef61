"""Keeps a driver up to date as the robot runs, and says when the robot has changed or is held.

The last seconds are fitted again and again, on top of what was known before them. If the measured
speeds leave the law by more than they did in the log, the load or the floor has changed: all is in
doubt again, and braking must be shown anew. See "While it runs" in docs/bases.md.
"""

import math
from collections import deque
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ...config import Config
from ...plant.drive.drive import Drive
from ...plant.drive.driver import LEAST_DRIFT, UNKNOWN_DELAY_STD, UNKNOWN_DOUBT, Driver
from ...plant.drive.law import DRIFT, GAIN
from ..response.recorded import Stall
from .identify import by_second, follow, moving_seconds, steepest_changes
from .recording import ONSET, Recording, Stretch, asked, speed_noise, unanswered
from .response import simulate

_REVIEW, _CALM_REFIT = 0.25, 2.0  # Seconds between two looks, and between refits with no surprise.
_WINDOW, _CHANGE = 15.0, 2.0  # Seconds that are fitted together, and that are kept after a change.
_POOR = 3.0  # Times the sensors' noise. With larger errors, an unsettled driver is searched anew.
_CHANGING = 5.0  # Seconds.
_FIRST_MOTION, _YOUNG = 0.3, 4.0  # Seconds of motion before any fit, and in which it is searched.
_LATE = 0.5  # Seconds beyond the delay, after which a robot that stands does not respond.
_MISMATCH = 2.0  # Seconds for which a change is reported.
_PROOF = 0.5  # Of its hardest braking: a change of speed that ends the doubt of a kept law.


class DriverTracker:
    """`driver` is None until one is identified. `report(t, kind, text)` hears what happens."""

    def __init__(
        self,
        config: Config,
        drive: Drive,
        start: Driver,
        report: Callable[[float, str, str], None],
    ) -> None:
        self._drive, self._report = drive, report
        self._names = np.array(config.system.states)[drive.speeds]
        self._least = config.model.deadband * drive.reach
        self.recording, self.learning = Recording(drive), True
        self._start = self._before = self._fitted = start
        self._settled = start.seconds > _YOUNG  # Whether a surprise is a change, or only news.
        self._history: deque[tuple[float, Driver, Driver, bool]] = deque(maxlen=32)
        self._reviewed = self._refitted = self._changed = -math.inf
        self._stalls: deque[Stall] = deque(maxlen=32)
        self._wary: Driver | None = None
        self.held_since = math.inf  # While the robot stands under a command.
        self.unresponsive = self.mismatch = False

    @property
    def driver(self) -> Driver | None:
        return (self._wary or self._fitted) if self._fitted.seconds else None

    def review(self) -> None:
        """Call it after each state."""
        t = self.recording.newest
        if 0.0 <= t - self._reviewed < _REVIEW - 1e-6:
            return
        if t < self._reviewed:
            self._history.clear()
            self._stalls.clear()
            self._refitted = self._changed = -math.inf
            self.unresponsive, self.held_since = False, math.inf
        self._reviewed, self.mismatch = t, t - self._changed < _MISMATCH
        if self.recording.seconds > _WINDOW:
            self._settled |= self._fitted.seconds - self._before.seconds > _YOUNG
            self._before = self._fitted
            self.recording.forget(t - _CHANGE)
        if (stretch := self.recording.stretch()) is None or self._is_held(t, stretch):
            return
        self._history.append((t, self._before, self._fitted, self._settled))
        stretch = stretch.without(self._stalls)
        if len(stretch.t) > 3 and moving_seconds(self._drive, stretch) >= _FIRST_MOTION:
            self._learn(t, stretch)

    def take_back(self, since: float) -> None:
        """What the robot did from then on was not its driver's doing."""
        while self._history and self._history[-1][0] >= since:
            _, self._before, self._fitted, self._settled = self._history.pop()
        if self._changed >= since:
            self._changed, self._wary, self.mismatch = -math.inf, None, False
        self._stalls.append(Stall(since, self.recording.newest))

    def _is_held(self, t: float, stretch: Stretch) -> bool:
        law = self._fitted.law
        found = unanswered(self._drive, stretch, self._least, law[DRIFT] / law[GAIN])
        held = bool(found) and found[-1].end == stretch.t[-1] and not self._hovers(stretch)
        self.held_since = min(self.held_since, found[-1].start) if held else math.inf
        delay = self._fitted.longest_delay
        if self.unresponsive:  # It has been free for up to its delay when it sets off.
            self._stalls[-1] = self._stalls[-1]._replace(end=t)
            self.unresponsive = held
        elif t - self.held_since > delay + _LATE:
            self.take_back(self.held_since - ONSET)
            self.unresponsive = True
        return held

    def _hovers(self, stretch: Stretch) -> bool:
        """Whether it has been pushed against the present command, which may now cancel that."""
        drive, law = self._drive, self._fitted.law.copy()
        law[DRIFT], against = 0.0, -np.sign(asked(drive.tapes, stretch)[-1])
        driven = against * simulate(drive.tapes, law, self._fitted.speed_delay, stretch)
        pushed = against * stretch.X[:, drive.speeds] - np.maximum(driven, 0.0) > 2.0 * LEAST_DRIFT
        return bool((np.diff(stretch.t) @ pushed[1:] > _LATE).any())

    def _errors(self, stretch: Stretch) -> np.ndarray:
        drive, fitted = self._drive, self._fitted
        speeds = simulate(drive.tapes, fitted.law, fitted.speed_delay, stretch)
        return speeds - stretch.X[:, drive.speeds]

    def _learn(self, t: float, stretch: Stretch) -> None:
        drive, fitted = self._drive, self._fitted
        errors = by_second(stretch, self._errors(stretch))[-1]
        surprised = bool((errors > fitted.alarm).any())
        if surprised and (self._settled or not self.learning) and fitted.seconds:
            if not self.mismatch:
                name = self._names[np.argmax(errors / np.maximum(fitted.alarm, 1e-9))]
                then = "relearning" if self.learning else "learning is off"
                self._report(t, "mismatch", f"{name} has left the driver's response; {then}")
            self._changed, self.mismatch = t, True
            self._wary = None if self.learning else self._wary or self._doubted(fitted)
            if self.learning:
                self._before = self._fitted = replace(self._doubted(fitted), seconds=_FIRST_MOTION)
                self._settled = False
        elif self._wary is not None and self._is_as_before(stretch):
            self._wary = None
        # A change may take some seconds, and no one law fits those.
        changing = t - self._changed < _CHANGING and (errors > self._before.alarm).any()
        if changing and self.learning:
            self.recording.forget(t - _CHANGE)
            stretch, surprised = stretch.without([Stall(-math.inf, t - _CHANGE)]), True
        young = not self._settled and moving_seconds(drive, stretch) < _YOUNG
        doubtful = not self._settled and any(errors > _POOR * speed_noise(drive, stretch))
        due = surprised or young or t - self._refitted >= _CALM_REFIT
        if self.learning and due and len(stretch.t) > 3:
            self._refit(t, stretch, search=surprised or doubtful)

    def _refit(self, t: float, stretch: Stretch, search: bool) -> None:
        self._refitted = t
        try:
            with np.errstate(all="ignore"):
                found = follow(self._drive, stretch, self._before, self._fitted, search)
                found = self._covering_the_start(found)
            self._fitted = Driver.from_json(found.to_json(), len(self._names))
        except ValueError as error:  # Also linear algebra's, on states that are no robot's.
            self._report(t, "refit_failed", f"the driver is unchanged: {error}")
        else:
            self._wary = None

    def _is_as_before(self, stretch: Stretch) -> bool:
        """Whether it has followed a sharp change of command since the last surprise."""
        since = stretch.without([Stall(-math.inf, self._changed)])
        if len(since.t) < 4 or self.mismatch:
            return False
        shown = steepest_changes(self._drive, since, self._errors(since)).max(axis=0)
        return bool((shown >= _PROOF * self._fitted.hardest)[self._drive.travels].any())

    def _doubted(self, driver: Driver) -> Driver:
        return replace(
            driver,
            doubt=np.maximum(driver.doubt, UNKNOWN_DOUBT[:, None]),
            braked=0.0 * driver.braked,
            delay_std=max(driver.delay_std, 0.5 * UNKNOWN_DELAY_STD),
        )

    def _covering_the_start(self, driver: Driver) -> Driver:
        """A robot that something holds back may go as fast as it did at any moment.

        And no calm spell makes an alarm of what the log has shown.
        """
        doubt = driver.doubt.copy()
        lost = np.log(self._start.law[GAIN] / driver.law[GAIN]) * bool(self._start.seconds)
        doubt[GAIN] = np.maximum(doubt[GAIN], lost / 3.0)
        return replace(driver, doubt=doubt, alarm=np.maximum(driver.alarm, self._start.alarm))
