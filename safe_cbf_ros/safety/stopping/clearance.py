"""Each barrier's least value on each step of a rollout, and its gradient there.

    x(s) = x_k + s T xdot_k + s^2 (x_k+1 - x_k - T xdot_k),    0 <= s <= 1

T is the step's length. A parabola through h finds a smooth minimum. Interval arithmetic then rules
out a dip that the parabola cannot see, such as a thin post, or finds it by bisection. See "The
stopping path" in docs/guarantee.md.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...compiled import compiled
from ...plant.symbolic.barriers import Constraint
from ...plant.symbolic.calculus import derivative
from ...plant.symbolic.intervals import run_on_box
from ...plant.symbolic.plant import Plant
from ...plant.symbolic.plugin import Plugin
from ...plant.symbolic.tape import Tape, TapeBuilder, run

_DEEPEST, _MOST_BOXES = 10, 256  # Halvings of a step, and boxes in it: they bound the time.
_DIP = 0.5  # Of the least value seen. A bound above this shows that nothing else lies in a box.


class BarrierTape(NamedTuple):
    """k barriers over n states, as registers of a tape."""

    tape: Tape
    slots: np.ndarray  # (k, 1 + n) h, then its gradient
    value_steps: np.ndarray  # The tape's first steps, which give h alone.
    curved: np.ndarray  # (k,) whether h is more than affine


def barrier_tape(plant: Plant, constraints: Sequence[Constraint]) -> BarrierTape:
    """A plug-in reads as a constant here: see `fill_plugin`."""
    builder = TapeBuilder(plant.states)
    values = [c.chain[0] if c.plugin is None else 1 for c in constraints]
    builder.record(values)
    value_steps = builder.finish().steps
    rows = [[h, *(derivative(h, x) if h != 1 else 0 for x in plant.states)] for h in values]
    curved = [any(getattr(slope, "free_symbols", ()) for slope in row[1:]) for row in rows]
    slots = builder.record(rows).reshape(len(rows), 1 + len(plant.states))
    return BarrierTape(builder.finish(), slots, value_steps, np.array(curved, dtype=bool))


@compiled
def _lower_to(barriers: BarrierTape, x: np.ndarray, least: np.ndarray) -> None:
    """Put h and its gradient at x in each row of `least` (k, 1 + n) whose h is not lower."""
    registers, slots = run(barriers.tape, x), barriers.slots
    for b in range(slots.shape[0]):
        if not registers[slots[b, 0]] >= least[b, 0] and least[b, 0] == least[b, 0]:
            for column in range(slots.shape[1]):
                least[b, column] = registers[slots[b, column]]


@compiled
def _along(curve: np.ndarray, i: int, s: float) -> float:
    return curve[0, i] + s * (curve[1, i] + s * curve[2, i])


@compiled
def _find_dips(
    barriers: BarrierTape, curve: np.ndarray, before: np.ndarray, least: np.ndarray
) -> None:
    n, low, high = curve.shape[1], barriers.tape.registers.copy(), barriers.tape.registers.copy()
    x, dips = np.empty(n), least.copy()
    for b in range(least.shape[0]):
        dips[b, 0] = min(least[b, 0], before[b, 0])
    boxes, count, taken = np.empty((2 * _MOST_BOXES + 1, 2)), 1, 0
    boxes[0, 0], boxes[0, 1] = 0.0, 1.0
    while taken < min(count, _MOST_BOXES):  # Breadth first, so that a limit leaves even gaps.
        first, width = boxes[taken, 0], boxes[taken, 1]
        taken += 1
        for i in range(n):  # A parabola stays within its ends and their tangents' crossing.
            start, end = _along(curve, i, first), _along(curve, i, first + width)
            apex = start + 0.5 * width * (curve[1, i] + 2.0 * first * curve[2, i])
            low[i], high[i] = min(start, apex, end), max(start, apex, end)
        run_on_box(barriers.value_steps, low, high)
        doubted = False
        for b in range(dips.shape[0]):
            bound = low[barriers.slots[b, 0]]
            doubted |= barriers.curved[b] and dips[b, 0] > 0.0 and not bound >= _DIP * dips[b, 0]
        if doubted and width > 0.5**_DEEPEST:
            for i in range(n):
                x[i] = _along(curve, i, first + 0.5 * width)
            _lower_to(barriers, x, dips)
            for half in range(2):
                boxes[count, 0], boxes[count, 1] = first + 0.5 * half * width, 0.5 * width
                count += 1
    for b in range(dips.shape[0]):
        if not dips[b, 0] >= min(least[b, 0], before[b, 0]):
            for column in range(1 + n):
                least[b, column] = dips[b, column]


@compiled
def clearances(
    barriers: BarrierTape,
    X: np.ndarray,
    rates: np.ndarray,
    seconds: np.ndarray,
    first: int,
    last: int,
) -> np.ndarray:
    """h and its gradient (1 + last - first, k, 1 + n): at knot `first`, then for each step.

    A step's entry is its end's, unless h is lower inside the step than at both ends.
    """
    (k, columns), n = barriers.slots.shape, X.shape[1]
    table, curve, x = np.empty((1 + last - first, k, columns)), np.empty((3, n)), np.empty(n)
    before = table[0]
    for knot in range(first, last + 1):
        least = table[knot - first]
        for b in range(k):
            least[b, 0] = math.inf
        _lower_to(barriers, X[knot], least)
        ends = least.copy()
        if knot > first:
            for i in range(n):
                curve[0, i], curve[1, i] = X[knot - 1, i], seconds[knot - 1] * rates[knot - 1, i]
                curve[2, i] = X[knot, i] - curve[0, i] - curve[1, i]
            for b in range(k):
                slope = 0.0
                for i in range(n):
                    slope += before[b, 1 + i] * curve[1, i]
                bend = ends[b, 0] - before[b, 0] - slope
                if slope < 0.0 and -slope < 2.0 * bend:
                    for i in range(n):
                        x[i] = _along(curve, i, -0.5 * slope / bend)
                    value = run(barriers.tape, x)[barriers.slots[b, 0]]
                    if not value >= min(ends[b, 0], before[b, 0]):
                        for column in range(columns):
                            least[b, column] = barriers.tape.registers[barriers.slots[b, column]]
            if barriers.curved.any():
                _find_dips(barriers, curve, before, least)
        before = ends
    return table


def fill_plugin(plugin: Plugin, X: np.ndarray, column: np.ndarray) -> None:
    """A plug-in's column of the table, from its values at the knots X and halfway between."""
    column[:] = 0.0
    for knot, x in enumerate(X):
        h = plugin(x)
        if knot and (inside := plugin(middle := 0.5 * (x + X[knot - 1]))) < min(
            h, column[knot - 1, 0]
        ):
            h, x = inside, middle
        column[knot, 0] = h
        for i in plugin.states:
            moved = x.copy()
            moved[i] += plugin.step
            column[knot, 1 + i] = (plugin(moved) - h) / plugin.step
