"""An expression h(x, s, t) in the states, outside signals and the time.

    h_k = least h(x_k, s, t_k) over all s with |s - last value| <= bound * (t_k - its time)

Interval arithmetic gives that least value, or a lower one. See "Signals and time" in
docs/surroundings.md.
"""

import math

import numpy as np

from ...config import Config
from ...plant.symbolic.surroundings import timed_expression
from ...world.surroundings import Surroundings
from .barrier import H, Points
from .expressions import Expressions, least_within, rows_at

_UNDEFINED = -1e6  # Stands for an h that has no value.


class TimedBarrier(Expressions):
    """Its time counts from the first state."""

    pieces = 4  # The parabola does not know how h changes with the time.

    def __init__(self, name: str, config: Config, world: Surroundings, pole: float) -> None:
        settings, self._world = config.barriers[name], world
        h, inputs = timed_expression(settings, config.system, f"barriers.{name}")
        super().__init__({name: h}, [pole], inputs, len(config.system.states))
        self._signals = [world.signals[signal] for signal in settings.signals]
        self._bounds = np.array(list(settings.signals.values()))
        self._values, self._ages = np.zeros((2, len(self._signals)))
        self._now = 0.0

    def prepare(self, t: float, x: np.ndarray) -> None:
        self._world.note_state(t, x)
        self.set_time(t)
        for i, signal in enumerate(self._signals):
            signal.feed.check(t)
            self._values[i] = signal.value
            self._ages[i] = max(abs(t - signal.feed.time), signal.feed.usual_age)

    def set_time(self, t: float) -> None:
        """Say for when `values` is wanted."""
        self._now = 0.0 if math.isnan(self._world.started) else t - self._world.started

    def at(self, points: Points) -> np.ndarray:
        x, time = points.x, points.time
        rows = rows_at(self._tape, self._inputs(x, time, 0.0 * time))
        if self._signals:
            ends = self._inputs(x, time, -time, -1.0), self._inputs(x, time, time, 1.0)
            rows[:, :, H] = least_within(self._tape, *ends)
        rows[~np.isfinite(rows).all(axis=2), H + 1 :] = 0.0
        rows[~np.isfinite(rows[:, :, H]), H] = _UNDEFINED
        return rows

    def floors(self, points: Points, rows: np.ndarray) -> np.ndarray:
        starts, ends = points.time[:-1], points.time[1:]
        low = self._inputs(points.low, starts, -ends, -1.0)
        return least_within(self._tape, low, self._inputs(points.high, ends, ends, 1.0))

    def _inputs(
        self, x: np.ndarray, time: np.ndarray, drift: np.ndarray, side: float = 0.0
    ) -> np.ndarray:
        """The signals have moved to that `side` since they came, and for `drift` seconds more."""
        signals = self._values + self._bounds * (side * self._ages + drift[:, None])
        return np.concatenate([x, signals, self._now + time[:, None]], axis=1)
