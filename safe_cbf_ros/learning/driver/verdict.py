"""Judges an identified driver by held-out travel and stops, and says what would improve it.

    missed = sqrt(mean error^2 / mean travel^2)

over the seconds in which a speed travels at all. See "Fitting" in docs/bases.md.
"""

from collections.abc import Iterator

import numpy as np

from ...config import Config
from ...plant.drive.law import GAIN
from ..monitor import BAND
from ..verdict import GRADES, Verdict
from .identify import Identified

_MISSED = (0.12, 0.3)  # Up to which a speed's travel is good, and fair.
_MISSED_TURN = (0.2, 0.4)  # A heading's error matters only through the travel that follows.
_STOP_ERROR = (0.1, 0.25)  # Seconds at the speed that a stop begins with.
_GAIN_DOUBT = (0.04, 0.07)
_SECONDS = (10.0, 3.0)  # Of motion, down to which it is good, and fair.
_TRAVELS = 0.1  # Of the farthest second.
_TRIED = 0.05  # Of the fastest that can be asked.


def judge_driver(config: Config, found: Identified) -> Verdict:
    drive, driver, held_out = config.drive, found.driver, found.predictions
    assert drive is not None
    names = [config.system.states[row] for row in drive.speeds]
    moves = held_out.gone > _TRAVELS * held_out.gone.max(axis=0, initial=0.0)
    squares = (np.square([held_out.errors, held_out.gone]) * moves).sum(axis=1)
    missed = np.sqrt(squares[0] / np.maximum(squares[1], 1e-12))
    inside = np.abs(held_out.errors) <= BAND * held_out.std(driver.spread)
    faults = [
        fault
        for c, name in enumerate(names)
        for fault in _faults(config, found, c, name, missed[c])
    ]
    few = sum(driver.seconds < least for least in _SECONDS)
    faults.append((few, f"it moves for only {driver.seconds:.0f} s: record a minute or two"))
    faults = sorted((fault for fault in faults if fault[0]), key=lambda fault: -fault[0])
    spans = zip(names, found.aims.min(axis=0), found.aims.max(axis=0))
    tried = ", ".join(f"{name} from {low:.2g} to {high:.2g}" for name, low, high in spans)
    return Verdict(
        GRADES[faults[0][0] if faults else 0],
        dict(zip(names, missed.tolist())),
        dict(zip(names, (inside.sum(axis=0) / max(len(inside), 1)).tolist())),
        len(inside),
        [text for _, text in faults] or [f"nothing, unless it will go faster than here ({tried})"],
    )


def stop_errors(found: Identified, c: int) -> tuple[int, float]:
    """How many stops of one speed the log has, and the root mean square error of their travel."""
    stops, errors = found.predictions.stops[:, c], found.predictions.errors[:, c]
    count = int((stops & ~np.r_[False, stops[:-1]][: len(stops)]).sum())
    return count, float(np.sqrt(np.mean(errors[stops] ** 2))) if count else 0.0


def _faults(
    config: Config, found: Identified, c: int, name: str, missed: float
) -> Iterator[tuple[int, str]]:
    """Each is a grade's index and a text."""
    drive, held_out = config.drive, found.predictions
    assert drive is not None
    travels = drive.travels[c]
    if np.abs(found.aims[:, c]).max() < _TRIED * drive.reach[c]:
        yield 1 + travels, f"{name} is never asked for, so its response is a guess. Record it too"
        return
    yield (
        sum(missed > limit for limit in (_MISSED if travels else _MISSED_TURN)),
        f"the driver's law misses {missed:.0%} of the travel by {name}. Record without pushes or "
        "slip, with one load, and record the command that the robot really gets",
    )
    doubt = found.driver.doubt[GAIN, c]
    yield (
        sum(doubt > limit for limit in _GAIN_DOUBT),
        f"the gain of {name} is uncertain by {doubt:.0%}. Record steps to half speed as well",
    )
    count, error = stop_errors(found, c)
    if travels and not count:
        yield 1, f"{name} never stops from speed. Record several sudden stops from full speed"
    elif travels:
        speed = held_out.changed[held_out.stops[:, c], c].max()
        yield (
            sum(error > limit * speed for limit in _STOP_ERROR),
            f"the stops of {name} are missed by {error:.2g}. Record more, all on one floor",
        )
