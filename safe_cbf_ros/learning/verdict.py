"""Judges a fitted model by samples that it has not seen, and says what would improve it.

The log is cut into blocks, and each block is predicted by a model learned from the others. With
e the errors of a row, y its rates and s the deviation that the sensor alone gives them,

    unexplained = sqrt((mean e^2 - median s^2) / (var y - median s^2))

Neighbouring samples share their errors, so whole blocks are held out. See docs/logs.md.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ..gp.posterior import Posterior
from ..streams.sample import Sample
from ..streams.scales import Scales
from .monitor import BAND
from .refit import spread_out
from .tracker import Tracker, TrackerSettings

GOOD, FAIR, POOR = GRADES = ("good", "fair", "poor")
TELLING_SAMPLES = 60  # With fewer, not even a run of hits shows 95% coverage: 0.95^60 < 5%.

_FOLDS, _BLOCKS = 3, 9  # Each model sees the log's start, middle and end.
_SAMPLES = 600  # Gives a coverage to a point or two, in well under a second.
UNEXPLAINED = (
    0.3,
    0.6,
)  # Up to which a row is good, and fair: a tenth and a third of its variance.
_COVERAGE = (0.88, 0.75)  # Down to which it is. Blocks of a sound model scatter by several points.
_GAIN_DOUBT = (0.15, 0.4)  # Of a gain. The latter is the doubt about a prior that has seen no data.
_WILD = 0.99  # Quantile at which errors are clipped, so that one collision does not decide.
_QUIET = 0.02  # Of a row's scale. A row that varies less, or less than its noise, shows nothing.
_LEAST_CHANGE = 0.02  # Of a control's limit: a command that varies less has not been tried.


class Verdict(NamedTuple):
    """`unexplained` and `coverage` are by learned state. `advice` is worst first."""

    grade: str
    unexplained: dict[str, float]
    coverage: dict[str, float]
    samples: int
    advice: list[str]


def judge_model(
    model: Posterior,
    settings: TrackerSettings,
    scales: Scales,
    samples: Sequence[Sample],
    lags: np.ndarray,
) -> Verdict:
    """`model` was learned from the log that gave `samples`. `lags` are each row's, in seconds."""
    samples = spread_out(samples, _SAMPLES)
    errors, stds = _held_out(settings, samples)
    noise = np.median([s.variance for s in samples], axis=0)
    squares = np.minimum(errors**2, np.quantile(errors**2, _WILD, axis=0)).mean(axis=0)
    signal = np.var([s.prior + s.y for s in samples], axis=0) - noise
    signal = np.maximum(signal, np.maximum(noise, (_QUIET * scales.rows) ** 2))
    names = [scales.config.system.states[row] for row in scales.prior.learned]
    unexplained = np.sqrt(np.maximum(squares - noise, 0.0) / signal).tolist()
    coverage = np.mean(np.abs(errors) <= BAND * stds, axis=0).tolist()

    faults = list(_gain_faults(model, scales, samples))
    for row in zip(names, unexplained, coverage, lags.tolist(), strict=True):
        faults += _row_faults(*row)
    if len(samples) < TELLING_SAMPLES:
        faults.append((2, f"{len(samples)} samples are too few: record a minute or two"))
    faults = sorted((fault for fault in faults if fault[0]), key=lambda fault: -fault[0])
    return Verdict(
        GRADES[faults[0][0] if faults else 0],
        dict(zip(names, unexplained, strict=True)),
        dict(zip(names, coverage, strict=True)),
        len(samples),
        [text for _, text in faults] or [_extent(scales, samples)],
    )


def _held_out(settings: TrackerSettings, samples: Sequence[Sample]) -> np.ndarray:
    """Each sample's errors and predicted deviations: (2, samples, l)."""
    folds = np.arange(len(samples)) * _BLOCKS // len(samples) % _FOLDS
    result = np.empty((2, len(samples), len(samples[0].y)))
    for fold in range(_FOLDS):
        tracker = Tracker(settings, (samples[i] for i in np.flatnonzero(folds != fold).tolist()))
        for i in np.flatnonzero(folds == fold).tolist():
            outcome = tracker.watch(samples[i])
            result[:, i] = samples[i].y - outcome.mean, outcome.std
    return result


def _row_faults(
    name: str, unexplained: float, coverage: float, lag: float
) -> Iterator[tuple[int, str]]:
    """Each is a grade's index and a text."""
    cause = (
        f"it lags the commands by roughly {lag:.1g} s. Record the actuator's own state, such as a "
        "steering angle, and add it to system.states"
        if lag
        else "the states and commands do not explain it. Record without pushes or slip, record "
        "the command that the robot really gets, or add the state that is missing"
    )
    yield (
        sum(unexplained > limit for limit in UNEXPLAINED),
        f"the model misses {unexplained:.0%} of the rate of {name}: {cause}",
    )
    yield (
        sum(coverage < limit for limit in _COVERAGE),
        f"only {coverage:.0%} of the rates of {name} fall in the 95% band: parts of the log "
        "disagree. Record with one load on one surface, and visit each motion several times",
    )


def _gain_faults(
    model: Posterior, scales: Scales, samples: Sequence[Sample]
) -> Iterator[tuple[int, str]]:
    """A log can be predicted well, and yet say nothing of what another command would do."""
    rows = scales.prior.learned
    dynamics = np.array([model.relative_dynamics(s.x) for s in spread_out(samples, 30)])[
        :, :, rows, 1:
    ]
    gain, doubt = np.linalg.norm(dynamics / scales.rows[:, None], axis=2).mean(axis=0)
    varied = np.std([s.u for s in samples], axis=0) > _LEAST_CHANGE * scales.controls
    for c, name in enumerate(scales.config.system.controls):
        share = doubt[c] / max(gain[c], 1e-300)
        record = f"Record sharp changes of {name}, apart from the other commands and the feedback"
        if not varied[c]:
            yield 2, f"{name} hardly changes in this log, so its gain is a guess. {record}"
        else:
            size = f"{share:.0%}" if share < 1.0 else "more than its size"
            grade = sum(share > limit for limit in _GAIN_DOUBT)
            yield grade, f"the gain of {name} is uncertain by {size}. {record}"


def _extent(scales: Scales, samples: Sequence[Sample]) -> str:
    """What is left to say of a good model: where it has data."""
    U = np.array([scales.prior.absolute(s.x, s.u) for s in samples])
    spans = zip(scales.config.system.controls, U.min(axis=0), U.max(axis=0), strict=True)
    tried = ", ".join(f"{name} from {low:.2g} to {high:.2g}" for name, low, high in spans)
    return f"nothing, unless the robot will go beyond this log's states or commands ({tried})"
