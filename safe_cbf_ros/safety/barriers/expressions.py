"""Barriers that the user wrote: as expressions, or as a function in Python."""

from collections.abc import Sequence

import numpy as np
import sympy as sp

from ...box import Box, borrowed, boxed
from ...compiled import compiled
from ...config import Constraint
from ...plant.symbolic.calculus import derivative
from ...plant.symbolic.intervals import run_on_box
from ...plant.symbolic.tape import TapeBuilder, run
from .barrier import COVER, GRADIENT, NO_FLOORS, Barrier, H, Points, point_at


class Expressions(Barrier):
    """One part for each expression. Interval arithmetic gives the floors.

    The first n of the `inputs` are the states.
    """

    def __init__(
        self, parts: dict[str, sp.Expr], poles: list[float], inputs: Sequence[sp.Symbol], n: int
    ) -> None:
        self.parts, self.poles, builder = list(parts), poles, TapeBuilder(inputs)
        builder.record(list(parts.values()))
        value_steps = builder.finish().steps  # These give h alone.
        rows = [[h, 0, *(derivative(h, x) for x in inputs[:n])] for h in parts.values()]
        slots = builder.record(rows)
        self._tape = boxed((builder.finish(), slots, value_steps))
        self._affine = ~np.array([any(sp.S(d).free_symbols for d in row[2:]) for row in rows])
        self._curved = not self._affine.all()

    def at(self, points: Points) -> np.ndarray:
        return rows_at(self._tape, points.x)

    def floors(self, points: Points, rows: np.ndarray) -> np.ndarray:
        if not self._curved:  # The parabola is exact.
            return NO_FLOORS
        return np.where(self._affine, np.inf, least_within(self._tape, points.low, points.high))

    def values(self, x: np.ndarray) -> dict[str, float]:
        return dict(zip(self.parts, self.at(point_at(x))[0, :, H].tolist()))


class PluginBarrier(Barrier):
    """Nothing bounds it between two points."""

    pieces = 2

    def __init__(self, constraint: Constraint) -> None:
        assert constraint.plugin is not None
        self.parts, self.poles = [constraint.name], [constraint.poles[0]]
        self._plugin = constraint.plugin

    def at(self, points: Points) -> np.ndarray:
        plugin, (count, n) = self._plugin, points.x.shape
        rows, steps = np.zeros((count, 1, GRADIENT + n)), plugin.step * np.eye(n)
        for (row,), x in zip(rows, points.x):
            row[H] = plugin(x)
            for i in plugin.states:
                row[GRADIENT + i] = (plugin(x + steps[i]) - row[H]) / plugin.step
        return rows

    def values(self, x: np.ndarray) -> dict[str, float]:
        return {self.parts[0]: self._plugin(x)}


def barriers_of(constraints: Sequence[Constraint], states: Sequence[sp.Symbol]) -> list[Barrier]:
    """All that are expressions are one."""
    plain = [c for c in constraints if c.plugin is None]
    parts, poles = {c.name: c.chain[0] for c in plain}, [c.poles[0] for c in plain]
    together = [Expressions(parts, poles, states, len(states))] if plain else []
    return [*together, *(PluginBarrier(c) for c in constraints if c.plugin is not None)]


@compiled
def rows_at(box: Box, inputs: np.ndarray) -> np.ndarray:
    tape, slots, _ = borrowed(box.content)
    rows = np.zeros((len(inputs), slots.shape[0], slots.shape[1]))
    for p in range(len(inputs)):
        registers = run(tape, inputs[p])
        for b in range(slots.shape[0]):
            for column in range(slots.shape[1]):
                rows[p, b, column] = registers[slots[b, column]] if column != COVER else 0.0
    return rows


@compiled
def least_within(box: Box, lows: np.ndarray, highs: np.ndarray) -> np.ndarray:
    """A lower bound on each h, for each row of bounds on the inputs."""
    tape, slots, value_steps = borrowed(box.content)
    low, high = tape.registers.copy(), tape.registers.copy()
    least = np.empty((len(lows), len(slots)))
    for p in range(len(lows)):
        for i in range(lows.shape[1]):
            low[i], high[i] = lows[p, i], highs[p, i]
        run_on_box(value_steps, low, high)
        for b in range(len(slots)):
            least[p, b] = low[slots[b, H]]
    return least
