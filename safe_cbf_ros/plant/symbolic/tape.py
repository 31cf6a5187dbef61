"""Symbolic expressions as a list of arithmetic steps, which compiled code runs.

No code is generated, so a new plant needs no compilation and a user's text never runs as Python.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import sympy

from ...compiled import compiled
from ...errors import ConfigError

ADD, MULTIPLY, DIVIDE, POWER, SQRT, SIN, COS, TAN, EXP, LOG, ABS, SIGN = range(12)
MIN, MAX, ASIN, ACOS, ATAN, ATAN2, SINH, COSH, TANH = range(12, 21)

_OPERATIONS = {
    sympy.Add: ADD,
    sympy.Mul: MULTIPLY,
    sympy.Min: MIN,
    sympy.Max: MAX,
    sympy.atan2: ATAN2,
}
_FUNCTIONS = {
    sympy.sin: SIN,
    sympy.cos: COS,
    sympy.tan: TAN,
    sympy.exp: EXP,
    sympy.log: LOG,
    sympy.Abs: ABS,
    sympy.sign: SIGN,
    sympy.asin: ASIN,
    sympy.acos: ACOS,
    sympy.atan: ATAN,
    sympy.sinh: SINH,
    sympy.cosh: COSH,
    sympy.tanh: TANH,
}


class Tape(NamedTuple):
    """Each step is (operation, target, left, right). The inputs are the first registers."""

    steps: np.ndarray
    registers: np.ndarray


class TapeBuilder:
    """Records expressions. One that occurs twice is computed once."""

    def __init__(self, inputs: Sequence[sympy.Symbol]) -> None:
        self._slots: dict[Any, int] = {symbol: slot for slot, symbol in enumerate(inputs)}
        self._values = [0.0] * len(inputs)
        self._steps: list[tuple[int, int, int, int]] = []

    def record(self, expressions: Any) -> np.ndarray:
        """Return, in the shape of the nested list, the register that will hold each value."""
        table = np.array(expressions, dtype=object)
        slots = [self._slot(sympy.S.One * entry) for entry in table.flat]
        return np.array(slots, dtype=np.int64).reshape(table.shape)

    def finish(self) -> Tape:
        steps = np.array(self._steps, dtype=np.uint32).reshape(-1, 4)
        return Tape(steps, np.array(self._values))

    def _slot(self, expression: Any) -> int:
        if expression not in self._slots:
            self._slots[expression] = self._translate(expression)
        return self._slots[expression]

    def _translate(self, expression: Any) -> int:
        kind, arguments = expression.func, expression.args
        if expression.is_number:
            self._values.append(float(expression) if expression.is_real else math.nan)
            return len(self._values) - 1
        if kind is sympy.Pow:
            return self._power(*arguments)
        if kind in _FUNCTIONS:
            argument = self._slot(arguments[0])
            return self._emit(_FUNCTIONS[kind], argument, argument)
        if kind in _OPERATIONS:
            result = self._slot(arguments[0])
            for argument in arguments[1:]:
                result = self._emit(_OPERATIONS[kind], result, self._slot(argument))
            return result
        raise ConfigError(f"cannot evaluate {expression}: {kind.__name__} is not supported")

    def _power(self, base: Any, exponent: Any) -> int:
        slot = self._slot(base)
        if exponent == 2:
            return self._emit(MULTIPLY, slot, slot)
        if exponent == -1:
            return self._emit(DIVIDE, self._slot(sympy.S.One), slot)
        if exponent == sympy.S.Half:
            return self._emit(SQRT, slot, slot)
        return self._emit(POWER, slot, self._slot(exponent))

    def _emit(self, operation: int, left: int, right: int) -> int:
        self._values.append(0.0)
        self._steps.append((operation, len(self._values) - 1, left, right))
        return len(self._values) - 1


@compiled
def run(tape: Tape, inputs: np.ndarray) -> np.ndarray:
    """Set the leading inputs and return the registers, which the next run overwrites."""
    steps, registers = tape
    for slot in range(inputs.size):
        registers[slot] = inputs[slot]
    for step in range(steps.shape[0]):
        operation = steps[step, 0]
        a, b = registers[steps[step, 2]], registers[steps[step, 3]]
        if operation == MULTIPLY:
            value = a * b
        elif operation == ADD:
            value = a + b
        else:
            value = apply(operation, a, b)
        registers[steps[step, 1]] = value
    return registers


@compiled
def read_into(tape: Tape, inputs: np.ndarray, slots: np.ndarray, values: np.ndarray) -> None:
    """Run a tape and copy the registers in `slots` to `values`."""
    registers = run(tape, inputs)
    for i, slot in enumerate(slots):
        values[i] = registers[slot]


@compiled
def read_out(
    steps: np.ndarray, registers: np.ndarray, inputs: np.ndarray, slots: np.ndarray
) -> np.ndarray:
    """As `read_into`, in the shape of `slots`. Python passes a tape's parts faster singly."""
    values = np.empty(slots.shape)
    read_into(Tape(steps, registers), inputs, slots.ravel(), values.ravel())
    return values


@compiled
def apply(operation: int, a: float, b: float) -> float:
    if a != a or b != b:
        return math.nan
    if operation == SIN:
        return math.sin(a)
    if operation == COS:
        return math.cos(a)
    if operation == DIVIDE:
        return a / b
    if operation == POWER:
        return math.pow(a, b)
    if operation == SQRT:
        return math.sqrt(a)
    if operation == TAN:
        return math.tan(a)
    if operation == EXP:
        return math.exp(a)
    if operation == LOG:
        return math.log(a)
    if operation == ABS:
        return abs(a)
    if operation == SIGN:
        return np.sign(a)
    if operation == MIN:
        return min(a, b)
    if operation == MAX:
        return max(a, b)
    if operation == ASIN:
        return math.asin(a)
    if operation == ACOS:
        return math.acos(a)
    if operation == ATAN:
        return math.atan(a)
    if operation == ATAN2:
        return math.atan2(a, b)
    if operation == SINH:
        return math.sinh(a)
    if operation == COSH:
        return math.cosh(a)
    return math.tanh(a)
