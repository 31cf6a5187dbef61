"""An expression h(x, s, t) in the states, outside signals and the time.

    h_k = least h(x_k, s, t_k) over all s with |s - last value| <= bound * (t_k - its time)

Interval arithmetic gives that least value, or a lower one. See "Signals and time" in
docs/surroundings.md.
"""

import math

import numpy as np

from ...config import Config
from ...plant.symbolic.calculus import derivative
from ...plant.symbolic.intervals import run_on_box
from ...plant.symbolic.surroundings import timed_expression
from ...plant.symbolic.tape import TapeBuilder, run
from ...world.surroundings import Surroundings
from ..stopping.path_barrier import MeanPath, PathBarrier

_SHARES = np.array([0.25, 0.5, 0.75, 1.0])  # Of each step, where h is tried.
_UNDEFINED = -1e6  # Stands for an h that has no value.


class TimedBarrier(PathBarrier):
    """Its time counts from the first state."""

    def __init__(self, name: str, config: Config, world: Surroundings, pole: float) -> None:
        self.name, self.parts, self.pole, self.world = name, [name], pole, world
        settings, self._n = config.barriers[name], len(config.system.states)
        h, inputs = timed_expression(settings, config.system, f"barriers.{name}")
        builder = TapeBuilder(inputs)
        builder.record([h])
        self._value_steps = builder.finish().steps
        self._slots = builder.record([h, *(derivative(h, x) for x in inputs[: self._n])])
        self._tape = builder.finish()
        self._signals = [world.signals[signal] for signal in settings.signals]
        self._bounds = np.array(list(settings.signals.values()))
        self._values, self._ages = np.zeros((2, len(self._signals)))
        self._now = 0.0

    def prepare(self, t: float, x: np.ndarray) -> None:
        self.world.note_state(t, x)
        self.set_time(t)
        for i, signal in enumerate(self._signals):
            signal.feed.check(t)
            self._values[i] = signal.value
            self._ages[i] = max(abs(t - signal.feed.time), signal.feed.usual_age)

    def set_time(self, t: float) -> None:
        """Say for when `value` is wanted."""
        self._now = 0.0 if math.isnan(self.world.started) else t - self.world.started

    def along(self, path: MeanPath, sigmas: float) -> np.ndarray:
        result = np.empty((len(path.x), 1, 1 + self._n))
        before = result[0, 0] = self._at(path.x[0], path.time[0])
        for k, dt in enumerate(np.diff(path.time)):
            linear, s = dt * path.rate[k], _SHARES[:, None]
            states = path.x[k] + s * (linear + s * (path.x[k + 1] - path.x[k] - linear))
            rows = [self._at(x, path.time[k] + share * dt) for x, share in zip(states, _SHARES)]
            least = min(rows, key=lambda row: row[0])
            result[k + 1, 0], before = least if least[0] < before[0] else rows[-1], rows[-1]
        return result

    def value(self, x: np.ndarray) -> float:
        return float(self._at(x, 0.0)[0])

    def _at(self, x: np.ndarray, seconds: float) -> np.ndarray:
        inputs = np.concatenate([x, self._values, [self._now + seconds]])
        registers = run(self._tape, inputs)
        row = registers[self._slots]
        if self._signals:
            low, high, signals = registers.copy(), registers.copy(), slice(self._n, len(inputs) - 1)
            change = self._bounds * (self._ages + seconds)
            low[signals] -= change
            high[signals] += change
            run_on_box(self._value_steps, low, high)
            row[0] = low[self._slots[0]]
        if not math.isfinite(row.sum()):
            row[0] = row[0] if math.isfinite(row[0]) else _UNDEFINED
            row[1:] = 0.0
        return row
