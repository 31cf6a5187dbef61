"""The actuation delay of a log: the shift of the commands that best explains the states.

Sharp changes of command settle it as they do online. Smooth commands need a model of the drift, so
for each shift d, and each learned row's samples y(d), the score is then the marginal likelihood

    L(d) = max over (c, rho, s) of log N(y(d); 0, K + c K_fine + s R),    R_ij = rho^|i - j|

K is the fitted kernel, K_fine a drift with finer detail, and s R the noise. Under feedback a past
command is a function of the state, so it can stand in for a drift that K is too smooth for, or for
a lasting push. K_fine and R explain those directly, and leave a shift only what is timing.
The paper has no delay; docs/response.md describes this estimate.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...config import Config
from ...gp.kernels import gram
from ...streams.controls import LONGEST_DELAY
from ...streams.noise import Step
from ...streams.sample import Sample
from ...streams.sampler import Record, Sampler, feed
from ...streams.scales import Scales
from ..refit import spread_out
from ..tracker import TrackerSettings
from .timing import LEAST_DELAY, DelayTracker

_PINNED = 0.25  # Of a delay: the widest range, if over two periods, that needs no second opinion.
_GRID = np.linspace(0.0, LONGEST_DELAY, 11).round(4).tolist()
_EXCERPT = 4000
SAMPLES = 400
EVIDENCE = 6.0  # Log-likelihood by which one delay rules out another: odds of 400 to 1.
NOISE_LEVELS = 10.0 ** np.arange(-10.0, 0.1, 0.1)  # Of the prior variance.
_FINE_LENGTH = 0.25  # Of a state's standard deviation: about a dozen features over its range.
_FINE_NOISE = 0.1  # Of the samples' spread. With less, K_fine memorises a simulator's exact log.
_LASTING = 0.8  # rho for a push that lasts about five samples.


class DelayEstimate(NamedTuple):
    """`seconds` is zero unless the log rules zero out."""

    seconds: float = 0.0
    # The shortest and the longest of the delays that the log does not rule out.
    shortest: float = 0.0
    longest: float = LONGEST_DELAY

    def std_about(self, used: float) -> float:
        """How far off the delay `used` may be, or zero if the log shows no delay."""
        if not self.seconds or used > LONGEST_DELAY:
            return 0.0
        # The range reaches 3.5 deviations to each side.
        return float(np.hypot(self.seconds - used, (self.longest - self.shortest) / 7.0))


class Excerpt:
    """Keeps the stretch of a log in which the commands change most."""

    def __init__(self) -> None:
        self._best: list[Record] = []
        self._current: list[Record] = []

    def watch(self, records: Iterable[Record]) -> Iterator[Record]:
        held: list[Record] = []
        for record in records:
            self._current.append(record)
            if record[0] == "control":
                held = [record]
            if len(self._current) == _EXCERPT:
                self._best, self._current = self.best(), list(held)
            yield record

    def best(self) -> list[Record]:
        return max(self._best, self._current, key=_liveliness)


def _liveliness(records: list[Record]) -> float:
    controls = [values for kind, _, values in records if kind == "control"]
    return float(np.nansum(np.nanvar(controls, axis=0)) * len(records)) if controls else 0.0


def delay_from_kinks(
    scales: Scales, records: list[Record]
) -> tuple[DelayEstimate | None, np.ndarray]:
    """What the learner's own estimate makes of a log, if it pins the delay down; and the lags."""
    period, delay = scales.config.system.period, 0.0
    for _ in range(2):  # The second pass has finer candidates around the first one's result.
        tracker = _track(scales, records, delay)
        delay, shortest, longest = tracker.extent()
        if longest - shortest > max(2.0 * period, _PINNED * delay) or longest >= LONGEST_DELAY:
            return None, tracker.lags
        if shortest == 0.0 or delay < LEAST_DELAY * period:
            return DelayEstimate(0.0, 0.0, round(longest, 4)), tracker.lags
    return DelayEstimate(*(round(value, 4) for value in (delay, shortest, longest))), tracker.lags


def _track(scales: Scales, records: list[Record], delay: float) -> DelayTracker:
    tracker = DelayTracker(scales, delay)

    def observe(step: Step) -> None:
        tracker.observe(step, sampler.controls, sampler.noise)

    config = replace(scales.config, system=replace(scales.config.system, delay=delay))
    sampler = Sampler(config, scales, lambda sample: None, on_step=observe)
    feed(sampler, records)
    return tracker


def estimate_delay(
    config: Config, scales: Scales, settings: TrackerSettings, records: list[Record], window: float
) -> DelayEstimate:
    """The least of the rows' own best delays: a row that answers later is only slow."""
    times = [t for kind, t, _ in records if kind == "control"]
    if not times:
        return DelayEstimate()
    # Every candidate is judged on the same windows, so all start where the longest can.
    records = [r for r in records if r[0] == "control" or r[1] >= times[0] + LONGEST_DELAY]
    config = replace(config, model=replace(config.model, window=window))
    unshifted, every_row = _samples(config, scales, records, 0.0), range(len(scales.rows))
    if not (count := min(len(unshifted), SAMPLES)):
        return DelayEstimate()
    at_zero = _evidence(settings, unshifted, count, every_row)

    def score(delay: float, rows: Sequence[int]) -> np.ndarray:
        samples = _samples(config, scales, records, delay)
        smooth, best = _evidence(settings, samples, count, rows) - at_zero[:, rows]
        # K_fine can memorise a few transients, so it may not speak for a shift that K is against.
        return np.where(smooth < 0.0, np.minimum(smooth, best), best)

    table = np.array([np.zeros(len(every_row)), *(score(d, every_row) for d in _GRID[1:])])
    telling = np.flatnonzero(table.max(axis=0) > table.min(axis=0) + EVIDENCE)
    if not telling.size:
        return DelayEstimate()
    row = min(telling.tolist(), key=lambda row: table[:, row].argmax())
    scores = dict(zip(_GRID, table[:, row].tolist(), strict=True))

    def ranked_with(delays: Iterable[float]) -> list[float]:
        for delay in (round(delay, 4) for delay in delays):
            if 0.0 <= delay <= LONGEST_DELAY and delay not in scores:
                scores[delay] = float(score(delay, [row])[0])
        return sorted(scores, key=lambda delay: -scores[delay])

    ranked = ranked_with(())
    for level, spacing in enumerate(_refinements(config.system.period)):
        # Commands that change at a steady pace give false peaks, which a coarse grid may favour.
        leaders = ranked[: 3 if level < 2 else 1]
        ranked = ranked_with(delay + side for delay in leaders for side in (-spacing, spacing))
    best = ranked_with([config.system.delay])[0]
    likely = [delay for delay in scores if scores[delay] >= scores[best] - EVIDENCE]
    return DelayEstimate(0.0 if 0.0 in likely else best, min(likely), max(likely))


def _refinements(period: float) -> list[float]:
    """Halve the grid's spacing, until a delay of one period can be told from none."""
    spacings = [0.02, 0.01, 0.005, 0.0025]
    while spacings[-1] > max(0.5 * period, 0.001):
        spacings.append(0.5 * spacings[-1])
    return spacings


def _samples(config: Config, scales: Scales, records: list[Record], delay: float) -> list[Sample]:
    return samples_of(replace(config, system=replace(config.system, delay=delay)), scales, records)


def samples_of(config: Config, scales: Scales, records: list[Record]) -> list[Sample]:
    samples: list[Sample] = []
    # A running mean lags a smooth command, and that lag would be taken off the delay.
    feed(Sampler(config, scales, samples.append, steady=False), records)
    return samples


def _evidence(
    settings: TrackerSettings, samples: list[Sample], count: int, rows: Sequence[int]
) -> np.ndarray:
    """L of each of `rows`, scaled to `count` samples: with c = 0, then with the best c."""
    samples = spread_out(samples, count)
    if not samples:
        return np.full((2, len(rows)), -np.inf)
    X, U, Y = (np.array([getattr(s, name) for s in samples]) for name in ("x", "u", "y"))
    Y = (Y / np.sqrt(np.diag(settings.hyper.A)))[:, rows]
    fitted, fine = gram(settings.hyper.kernel, X, U), _fine_drift(X)
    noises = NOISE_LEVELS * fitted.diagonal().mean()
    smooth, detailed = [], []
    for rho in (0.0, _LASTING):
        smooth.append(likelihood(fitted, Y, noises, rho))
        with_detail = [
            likelihood(fitted + c * fine, y[:, None], np.maximum(noises, _FINE_NOISE**2 * c), rho)
            for y, c in zip(Y.T, Y.var(axis=0), strict=True)
        ]
        detailed.append(np.concatenate(with_detail))
    return (
        np.array([np.max(smooth, axis=0), np.max(smooth + detailed, axis=0)]) * count / len(samples)
    )


def _fine_drift(X: np.ndarray) -> np.ndarray:
    """K_fine: a sum of functions of one state each, which few samples can pin down."""
    scaled = X / (_FINE_LENGTH * np.maximum(X.std(axis=0), 1e-9))
    return sum(np.exp(-0.5 * (z[:, None] - z) ** 2) for z in scaled.T) / X.shape[1]


def likelihood(K: np.ndarray, Y: np.ndarray, noises: np.ndarray, rho: float) -> np.ndarray:
    """log N(y; 0, K + s R) of each column of Y, at its best s among `noises`, less a constant."""

    def whiten(M: np.ndarray) -> np.ndarray:
        return np.vstack((M[:1], (M[1:] - rho * M[:-1]) / np.sqrt(1.0 - rho**2)))

    values, vectors = np.linalg.eigh(whiten(whiten(K).T))
    variances = np.abs(values) + noises[:, None]
    squares = (vectors.T @ whiten(Y)) ** 2
    costs = (1.0 / variances) @ squares + np.log(variances).sum(axis=1, keepdims=True)
    return -0.5 * (costs.min(axis=0) + (len(Y) - 1) * np.log(1.0 - rho**2))
