"""Estimates the actuation delay: the shift of the commands that best explains the states."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from ..config import Config
from ..gp.kernels import gram
from ..streams.sample import Sample
from ..streams.sampler import Record, Sampler, feed
from ..streams.scales import Scales
from .refit import spread_out
from .tracker import TrackerSettings

LONGEST_DELAY = 0.4
_EXCERPT = 4000
_SAMPLES = 400
_EVIDENCE = 6.0  # Log-likelihood that a delay must gain over none.
_NOISE_LEVELS = 10.0 ** np.arange(-10.0, 0.1, 0.1)  # Of the prior variance.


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


def estimate_delay(
    config: Config, scales: Scales, settings: TrackerSettings, records: list[Record], window: float
) -> float:
    """The least of the rows' own best delays: a row that answers later is only slow."""
    times = [t for kind, t, _ in records if kind == "control"]
    if not times:
        return 0.0
    # Every candidate is judged on the same windows, so all start where the longest can.
    records = [r for r in records if r[0] == "control" or r[1] >= times[0] + LONGEST_DELAY]
    config = replace(config, model=replace(config.model, window=window))
    scores: dict[float, np.ndarray] = {}

    def best_of(delays: Iterable[float], row: int) -> float:
        for delay in (round(delay, 4) for delay in delays):
            if 0.0 <= delay <= LONGEST_DELAY and delay not in scores:
                shifted = replace(config, system=replace(config.system, delay=delay))
                scores[delay] = _evidence(settings, _samples(shifted, scales, records), count)
        return max(scores, key=lambda delay: scores[delay][row])

    count = min(len(_samples(config, scales, records)), _SAMPLES)
    grid = np.linspace(0.0, LONGEST_DELAY, 11).tolist()
    coarse = [best_of(grid, row) for row in range(len(scales.rows))]
    table = np.array(list(scores.values()))
    telling = np.flatnonzero(table.max(axis=0) > table.min(axis=0) + _EVIDENCE)
    if not telling.size:
        return 0.0
    row = min(telling.tolist(), key=lambda row: coarse[row])
    best = coarse[row]
    for spacing in (0.02, 0.01, 0.005, 0.0025):
        best = best_of((best - spacing, best + spacing), row)
    return best if scores[best][row] > scores[0.0][row] + _EVIDENCE else 0.0


def _samples(config: Config, scales: Scales, records: list[Record]) -> list[Sample]:
    samples: list[Sample] = []
    feed(Sampler(config, scales, samples.append), records)
    return samples


def _evidence(settings: TrackerSettings, samples: list[Sample], count: int) -> np.ndarray:
    """Each row's marginal log-likelihood at its best noise level, scaled to `count` samples."""
    samples = spread_out(samples, count)
    if not samples:
        return np.full(len(settings.hyper.A), -np.inf)
    X, U, Y = (np.array([getattr(s, name) for s in samples]) for name in ("x", "u", "y"))
    values, vectors = np.linalg.eigh(gram(settings.hyper.kernel, X, U))
    squares = (vectors.T @ Y) ** 2 / np.diag(settings.hyper.A)
    variances = np.abs(values) + _NOISE_LEVELS[:, None] * values.mean()
    costs = (1.0 / variances) @ squares + np.log(variances).sum(axis=1, keepdims=True)
    return -0.5 * costs.min(axis=0) * count / len(samples)
