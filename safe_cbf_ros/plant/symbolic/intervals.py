"""Runs a tape on intervals: bounds on each register that hold for all inputs in a box.

    [a] + [b] = [a_low + b_low, a_high + b_high],  and so on for each operation

A bound may be loose, or infinite, and tightens as the box shrinks. The stopping check uses it to
find what lies between two points of a path.
"""

import math

import numpy as np

from ...compiled import compiled
from .tape import (
    ABS,
    ADD,
    ATAN2,
    COS,
    COSH,
    DIVIDE,
    MULTIPLY,
    POWER,
    SIN,
    TAN,
    apply,
)


@compiled
def _holds_phase(low: float, high: float, phase: float, period: float) -> bool:
    return phase + period * np.ceil((low - phase) / period) <= high


@compiled
def _bounds(operation: int, a: float, A: float, b: float, B: float) -> tuple[float, float]:
    """Of the operation on [a, A] and [b, B]. Extremes lie at the corners, but for these cases."""
    low, high = math.inf, -math.inf
    for left, right in ((a, b), (a, B), (A, b), (A, B)):
        value = left * right if operation == MULTIPLY else apply(operation, left, right)
        if value != value:
            return -math.inf, math.inf
        low, high = min(low, value), max(high, value)
    through_zero = a < 0.0 < A
    if operation in (SIN, COS):
        top = 0.5 * math.pi if operation == SIN else 0.0
        high = 1.0 if _holds_phase(a, A, top, math.tau) else high
        low = -1.0 if _holds_phase(a, A, top + math.pi, math.tau) else low
    elif (
        (operation == DIVIDE and b <= 0.0 <= B)
        or (operation == POWER and through_zero and b < 0.0)
        or (operation == TAN and _holds_phase(a, A, 0.5 * math.pi, math.pi))
        or (operation == ATAN2 and a <= 0.0 <= A and b <= 0.0)
    ):
        return -math.inf, math.inf
    elif through_zero and operation in (ABS, COSH, POWER):
        low = min(low, apply(operation, 0.0, b))
    return low, high


@compiled
def run_on_box(steps: np.ndarray, low: np.ndarray, high: np.ndarray) -> None:
    """`low` and `high` are two copies of a tape's registers, with the box in their inputs."""
    for step in range(steps.shape[0]):
        operation, target = steps[step, 0], steps[step, 1]
        left, right = steps[step, 2], steps[step, 3]
        if operation == ADD:
            low[target], high[target] = low[left] + low[right], high[left] + high[right]
            continue
        least, most = _bounds(operation, low[left], high[left], low[right], high[right])
        squared = operation == MULTIPLY and left == right
        low[target], high[target] = least, most
        if squared:
            nearest = max(low[left], -high[left], 0.0)
            low[target] = nearest * nearest
