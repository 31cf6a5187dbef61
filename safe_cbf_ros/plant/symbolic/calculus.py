"""Differentiates and evaluates the expressions that the parser makes."""

import functools
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any

import numpy as np
import sympy as sp


def _folded(function: Callable[[Any, Any], Any]) -> Callable[..., Any]:
    return lambda *arguments: functools.reduce(function, arguments)


SMOOTH_FUNCTIONS = {
    "sin": np.sin,
    "cos": np.cos,
    "tan": np.tan,
    "asin": np.arcsin,
    "acos": np.arccos,
    "atan": np.arctan,
    "sinh": np.sinh,
    "cosh": np.cosh,
    "tanh": np.tanh,
    "exp": np.exp,
    "log": np.log,
    "sqrt": np.sqrt,
}
FUNCTIONS: dict[Any, Callable[..., Any]] = {
    sp.Add: _folded(np.add),
    sp.Mul: _folded(np.multiply),
    sp.Min: _folded(np.minimum),
    sp.Max: _folded(np.maximum),
    sp.Pow: np.power,
    sp.Abs: np.abs,
    sp.sign: np.sign,
    sp.atan2: np.arctan2,
    **{getattr(sp, name): function for name, function in SMOOTH_FUNCTIONS.items()},
}


def evaluate(expression: sp.Expr, values: Mapping[sp.Symbol, Any]) -> Any:
    """Return the value at numbers or arrays of them. It is NaN where the expression has none."""
    known = dict(values)

    def value(part: sp.Expr) -> Any:
        if part not in known:
            known[part] = FUNCTIONS[part.func](*map(value, part.args)) if part.args else float(part)
        return known[part]

    with np.errstate(all="ignore"):
        return value(expression)


@functools.lru_cache(maxsize=1 << 14)  # higher derivatives repeat their parts many times
def derivative(expression: sp.Expr, symbol: sp.Symbol) -> sp.Expr:
    """Differentiate over the reals, into the same functions. `sign` has derivative zero.

    SymPy's own `diff` allows for complex values, and answers with re, im and Dirac deltas.
    """
    if expression == symbol:
        return sp.S.One
    if expression.func is sp.sign:
        return sp.S.Zero
    inner = [derivative(argument, symbol) for argument in expression.args]
    return sp.Add(*(_partial(expression, i) * d for i, d in enumerate(inner) if d != 0))


def dot(left: Iterable[sp.Expr], right: Iterable[sp.Expr]) -> sp.Expr:
    """The sum of products. Given a zero factor, SymPy would first try to prove the other finite."""
    return sp.Add(*(a * b for a, b in zip(left, right, strict=True) if a != 0 and b != 0))


def _partial(expression: sp.Expr, index: int) -> sp.Expr:
    """The derivative of the outermost operation by one of its arguments."""
    argument = expression.args[index]
    others = expression.args[:index] + expression.args[index + 1 :]
    if expression.is_Add:
        return sp.S.One
    if expression.is_Mul:
        return sp.Mul(*others)
    if expression.is_Pow:
        base, exponent = expression.args
        return expression * sp.log(base) if index else exponent * base ** (exponent - 1)
    if expression.func is sp.Abs:
        return sp.sign(argument, evaluate=False)
    if expression.func in (sp.Min, sp.Max):
        side = 1 if expression.func is sp.Max else -1
        return sp.Mul(*((1 + side * sp.sign(argument - o, evaluate=False)) / 2 for o in others))
    return expression.fdiff(index + 1)


def trial_points(symbols: Iterable[sp.Symbol]) -> dict[sp.Symbol, np.ndarray]:
    """Return fixed scattered values, from 0.01 to 100 in size, at which to try an identity."""
    rng = np.random.default_rng(0)
    scale = np.repeat([0.01, 0.3, 1.0, 5.0, 100.0], 16)
    return {s: scale * rng.uniform(-1, 1, scale.size) for s in sorted(symbols, key=str)}


def is_zero(expression: sp.Expr) -> bool:
    """Whether the expression vanishes everywhere. Trying points is far quicker than `simplify`."""
    if expression.is_Number:
        return not float(expression)
    points = trial_points(expression.free_symbols)
    value = evaluate(expression, points)
    with np.errstate(over="ignore"):
        size = sum(np.abs(evaluate(term, points)) for term in _terms(expression))
    # Only terms that cancel are evidence: a narrow bump far away is zero at these points too.
    defined = np.isfinite(value) & np.isfinite(size) & (size > 0)
    return bool(np.any(defined) and np.all((np.abs(value) <= 1e-13 * size)[defined]))


def _terms(expression: sp.Expr) -> Iterator[sp.Expr]:
    """The parts whose sizes bound the rounding error of the whole."""
    if expression.is_Add:
        yield from expression.args
    elif expression.is_Mul and (sums := [part for part in expression.args if part.is_Add]):
        rest = sp.Mul(*(part for part in expression.args if part is not sums[0]))
        yield from (sp.Mul(rest, term, evaluate=False) for term in sums[0].args)
    else:
        yield expression
