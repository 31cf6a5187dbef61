"""From a stretch of driving to a driver: its law, the braking that it has shown, and its errors."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...config import Config
from ...plant.drive import law
from ...plant.drive.drive import Drive
from ...plant.drive.driver import Driver
from .recording import Stretch, asked, speed_noise
from .response import Response
from .travel import MEMORY, Predictions, Travel

_LOG_STEPS, _ONLINE_STEPS = 20, 8  # Of one descent.
_FOLDS, _BLOCKS = 3, 9  # Each law sees the log's start, middle and end.
_BRAKING_SECONDS = (0.15, 0.3, 0.6)  # A briefer deceleration is mostly noise and timing.
_RIPPLES = 4.0  # Median errors of a speed, by which a drop may be noise or gait.
_LEAST_BRAKING = 0.5  # Of the weak brakes: with none at all, no speed could be allowed.
_ALARM, _LEAST_ALARM = 1.5, 0.02  # Times the worst second, and of the fastest that is asked.
_MOVING = 0.03  # Of the fastest that is asked.


class Identified(NamedTuple):
    driver: Driver
    predictions: Predictions  # Of travel, each by a law that has not seen it.
    aims: np.ndarray  # (N, k) the speeds that were asked.


def identify_driver(drive: Drive, stretch: Stretch, before: Driver) -> Identified:
    """From a whole log. One that shows a sluggish robot takes even the weak brakes away."""
    response, travel = Response(drive, stretch, before), Travel(drive, stretch)
    driver = response.search(response.search(before, _LOG_STEPS), _LOG_STEPS)
    driver = _with_errors(drive, stretch, response, travel.with_odometry(driver, before), before)
    folds, held_out = np.arange(len(stretch.t)) * _BLOCKS // len(stretch.t) % _FOLDS, []
    for fold in range(_FOLDS):
        other = response.refine(driver, _ONLINE_STEPS, folds != fold)
        delay = max(other.speed_delay - driver.speed_age, 0.0)
        found = travel.predictions(replace(driver, law=other.law, delay=delay))
        held_out.append(found.where(folds[found.starts] == fold))
    found = Predictions(*map(np.concatenate, zip(*held_out)))
    found = found.where(found.starts.argsort())
    liveliest = steepest_changes(drive, stretch, response.errors(driver)).max(axis=0)
    granted = np.clip(0.5 * liveliest, _LEAST_BRAKING * before.granted, before.granted)
    driver = replace(driver, spread=travel.spread(found, before), granted=granted)
    return Identified(driver, found, asked(drive.tapes, stretch))


def follow(drive: Drive, stretch: Stretch, before: Driver, start: Driver, search: bool) -> Driver:
    """What `before` becomes with a stretch. `start` is the last answer, to `search` beyond."""
    response, travel = Response(drive, stretch, before), Travel(drive, stretch)
    driver = (response.search if search else response.refine)(start, _ONLINE_STEPS)
    driver = _with_errors(drive, stretch, response, travel.with_odometry(driver, before), before)
    return replace(driver, spread=travel.spread(travel.predictions(driver), before))


def warm_up_identification(config: Config) -> None:
    """Load the compiled code, so that the first motion does not wait for it."""
    drive = config.drive
    assert drive is not None
    t, assumed = np.arange(8) * 0.25, Driver.assumed(drive, config.system)
    X, U = np.zeros((len(t), len(config.system.states))), np.outer([0.0, 0.5], drive.spans)
    follow(drive, Stretch(t, X, t == 0.0, law.Commands(t[:2].copy(), U)), assumed, assumed, True)
    law.response(drive.tapes, assumed.law, X[0], U[0], 1.0)


def moving_seconds(drive: Drive, stretch: Stretch) -> float:
    least = np.maximum(_MOVING * drive.reach, 4.0 * speed_noise(drive, stretch))
    moving = (np.abs(stretch.X[1:, drive.speeds]) > least).any(axis=1)
    return float(np.diff(stretch.t)[moving & ~stretch.fresh[1:]].sum())


def by_second(stretch: Stretch, errors: np.ndarray) -> np.ndarray:
    """(N, k) the root mean square of the errors over the second up to each state."""
    total = np.concatenate([0.0 * errors[:1], np.square(errors).cumsum(axis=0)])
    first, past = stretch.t.searchsorted(stretch.t - 1.0), np.arange(1, len(total))
    return np.sqrt((total[past] - total[first]) / (past - first).max())


def _with_errors(
    drive: Drive, stretch: Stretch, response: Response, driver: Driver, before: Driver
) -> Driver:
    errors, seconds = response.errors(driver), moving_seconds(drive, stretch)
    wild = np.quantile(np.abs(errors), 0.98, axis=0)
    share = (seconds + 1e-9) / (seconds + 1e-9 + min(before.seconds, MEMORY))
    variance = np.square(np.clip(errors, -wild, wild)).mean(axis=0)
    alarm = np.maximum(_ALARM * by_second(stretch, errors).max(axis=0), _LEAST_ALARM * drive.reach)
    return replace(
        driver,
        braked=np.maximum(before.braked, steepest_changes(drive, stretch, errors)[0]),
        ripple=np.sqrt(share * variance + (1.0 - share) * before.ripple**2),
        alarm=np.maximum(alarm, (1.0 - share) * before.alarm),
        seconds=before.seconds + seconds,
    )


def steepest_changes(drive: Drive, stretch: Stretch, errors: np.ndarray) -> np.ndarray:
    """(2, k) the hardest braking and speeding up that both the robot and the law show.

    The robot alone may have hit something.
    """
    t, measured, runs = stretch.t, stretch.X[:, drive.speeds], stretch.fresh.cumsum()
    sizes, noise = np.abs([measured, measured + errors]), np.median(np.abs(errors), axis=0)
    steepest = np.zeros((2, len(noise)))
    for seconds in _BRAKING_SECONDS:
        later = np.minimum(t.searchsorted(t + seconds - 1e-6), len(t) - 1)
        drops, span = sizes - sizes[:, later], np.maximum(t[later] - t, seconds)[:, None]
        for best, (seen, simulated) in zip(steepest, (drops, -drops)):
            shown = np.minimum(seen - _RIPPLES * noise, simulated - 0.5 * _RIPPLES * noise) / span
            np.maximum(best, shown[runs == runs[later]].max(axis=0, initial=0.0), out=best)
    return steepest
