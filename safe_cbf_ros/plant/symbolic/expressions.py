"""Turns users' text into SymPy expressions through a whitelist. No text is ever evaluated."""

import ast
import keyword
import math
import operator
import re
import unicodedata
import warnings
from collections.abc import Callable, Mapping
from typing import Any

import sympy as sp

from ...config.schema import nearest, quote
from ...errors import ConfigError
from .calculus import FUNCTIONS, SMOOTH_FUNCTIONS

MAX_LENGTH = 4000
MAX_DEPTH = 40
MAX_POWER = 32
MAX_FACTORS = 32
MAX_CALL_DEPTH = 8
MAX_SPLIT_DEPTH = 4
MAX_TERMS = 100


def _exp(argument: sp.Expr) -> sp.Expr:
    """SymPy turns exp(x - 810.0) into 1e-352*exp(x), which is NaN. It leaves a fraction inside."""
    offset, rest = argument.as_coeff_Add()
    return sp.exp(rest + sp.Rational(offset))


# name: (on numbers, on expressions, fewest arguments, most arguments)
_CALLS: dict[str, tuple[Callable[..., float], Callable[..., Any], int, int]] = {
    name: (getattr(math, name), getattr(sp, name), 1, 1) for name in SMOOTH_FUNCTIONS
} | {
    "atan2": (math.atan2, lambda y, x: sp.atan2(y, x, evaluate=False), 2, 2),
    "exp": (math.exp, _exp, 1, 1),
    "abs": (abs, lambda x: sp.Abs(x, evaluate=False), 1, 1),
    "sign": (lambda x: (x > 0) - (x < 0), lambda x: sp.sign(x, evaluate=False), 1, 1),
    "min": (min, lambda *xs: sp.Min(*xs, evaluate=False), 2, 8),
    "max": (max, lambda *xs: sp.Max(*xs, evaluate=False), 2, 8),
    "radians": (math.radians, lambda x: x * math.radians(1), 1, 1),
    "degrees": (math.degrees, lambda x: x * math.degrees(1), 1, 1),
}
_OPERATORS: dict[type, Callable[[Any, Any], Any]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: operator.pow,
}


def parse_expression(text: str, symbols: Mapping[str, sp.Symbol], where: str) -> sp.Expr:
    """Return `text` as an expression in `symbols`. An error names the parameter `where`."""
    if len(text) > MAX_LENGTH:
        raise ConfigError(f"{where}: the expression is longer than {MAX_LENGTH} characters")
    try:
        return _Builder(symbols).parse(text)
    except ConfigError as error:
        problem = str(error)
    except SyntaxError as error:
        problem = f"not an expression ({error.msg})"
    except (RecursionError, MemoryError):
        problem = f"nested more than {MAX_DEPTH} deep"
    except (ArithmeticError, ValueError, TypeError):
        problem = "a part has no finite real value"
    raise ConfigError(f"{where}: {problem} in {quote(text)}")


def _number(value: float) -> sp.Expr:
    """Small whole numbers stay exact, so that `x**2.0` is a polynomial."""
    number = float(value)
    if not math.isfinite(number):
        raise OverflowError
    return (
        sp.Integer(int(number)) if number.is_integer() and abs(number) <= 1000 else sp.Float(number)
    )


class _Builder:
    def __init__(self, symbols: Mapping[str, sp.Symbol]) -> None:
        self._symbols = {unicodedata.normalize("NFKC", k): v for k, v in symbols.items()}

    def parse(self, text: str) -> sp.Expr:
        if "#" in text:
            raise ConfigError("`#` is not allowed")
        for name in [name for name in self._symbols if keyword.iskeyword(name)]:
            self._symbols[f"_{name}"] = self._symbols[name]
            text = re.sub(rf"\b{name}\b", f"_{name}", text)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            tree = ast.parse(" ".join(text.split()), mode="eval")
        return self._build(tree.body, 0)

    def _build(self, node: ast.expr, depth: int) -> sp.Expr:
        if depth > MAX_DEPTH:
            raise RecursionError
        if isinstance(node, ast.Constant) and type(node.value) in (int, float):
            return _number(node.value)  # type: ignore[arg-type]
        if isinstance(node, ast.Name):
            return self._name(node.id)
        if isinstance(node, ast.UnaryOp) and isinstance(node.op, ast.UAdd | ast.USub):
            operand = self._build(node.operand, depth + 1)
            return -operand if isinstance(node.op, ast.USub) else operand
        if isinstance(node, ast.BinOp):
            return self._arithmetic(node, depth)
        if isinstance(node, ast.Call) and isinstance(node.func, ast.Name) and not node.keywords:
            return self._call(node.func.id, [self._build(a, depth + 1) for a in node.args])
        raise ConfigError(
            f"{quote(ast.unparse(node))} is not allowed (only numbers, names, + - * / ** and "
            "functions such as sin(x) are)"
        )

    def _name(self, name: str) -> sp.Expr:
        if name in self._symbols:
            return self._symbols[name]
        if name == "pi":
            return _number(math.pi)
        raise ConfigError(f"unknown name {quote(name)} ({nearest(name, [*self._symbols, 'pi'])})")

    def _arithmetic(self, last: ast.BinOp, depth: int) -> sp.Expr:
        # A long sum leans left in the syntax tree; walking along it does not count as nesting.
        steps: list[ast.BinOp] = []
        node: ast.expr = last
        while isinstance(node, ast.BinOp):
            if isinstance(node.op, ast.BitXor):
                raise ConfigError("write a power as ** and not as ^")
            if type(node.op) not in _OPERATORS:
                raise ConfigError("only the operators + - * / ** are allowed")
            steps.append(node)
            node = node.left
            if isinstance(steps[-1].op, ast.Pow):
                break
        result = self._build(node, depth + 1)
        for step in reversed(steps):
            apply, right = _OPERATORS[type(step.op)], self._build(step.right, depth + 1)
            if result.is_Number and right.is_Number:
                result = _number(apply(float(result), float(right)))
                continue
            if isinstance(step.op, ast.Div) and right.is_Number and not float(right):
                raise ZeroDivisionError
            if isinstance(step.op, ast.Pow):
                _check_power(result, right)
                if not right.is_Integer:
                    _check_arguments([result, right], splits=True)
            result = apply(result, right)
        return _checked(result)

    def _call(self, name: str, arguments: list[sp.Expr]) -> sp.Expr:
        if name not in _CALLS:
            raise ConfigError(f"unknown function {quote(name)} ({nearest(name, _CALLS)})")
        numeric, symbolic, fewest, most = _CALLS[name]
        if not fewest <= len(arguments) <= most:
            count = fewest if fewest == most else f"{fewest} to {most}"
            raise ConfigError(f"{name} takes {count} argument(s), not {len(arguments)}")
        if all(argument.is_Number for argument in arguments):
            return _number(numeric(*map(float, arguments)))
        _check_arguments(arguments, splits=name in ("sqrt", "sinh", "cosh", "tanh"))
        return _checked(symbolic(*arguments))


def _check_power(base: sp.Expr, exponent: sp.Expr) -> None:
    if exponent.is_Number and abs(exponent) > MAX_POWER:
        raise ConfigError(f"a power is above {MAX_POWER}")
    if base.is_Number and base <= 0:
        raise ValueError


def _check_arguments(arguments: list[sp.Expr], splits: bool) -> None:
    """Refuse what would stall SymPy, as the argument of a function or a fractional power.

    Where it cannot prove one real, it may multiply it out into real and imaginary parts, in time
    exponential in the depth. Roots and hyperbolic functions, marked by `splits`, always do.
    """
    for argument in arguments:
        depth = _call_depth(argument)
        if depth >= MAX_CALL_DEPTH:
            raise ConfigError(f"functions are nested more than {MAX_CALL_DEPTH} deep")
        if _term_count(argument) > MAX_TERMS and not argument.is_real:
            raise ConfigError(f"a function's argument multiplies out to over {MAX_TERMS} terms")
        if splits and depth > MAX_SPLIT_DEPTH and not argument.is_real:
            raise ConfigError(
                f"functions are nested more than {MAX_SPLIT_DEPTH} deep inside a root, sinh, cosh "
                "or tanh"
            )


def _call_depth(expression: sp.Expr) -> int:
    inner = max(map(_call_depth, expression.args), default=0)
    whole_power = expression.is_Pow and expression.exp.is_Integer
    plain = expression.is_Atom or expression.is_Add or expression.is_Mul or whole_power
    return inner if plain else inner + 1


def _term_count(expression: sp.Expr) -> int:
    """How many terms multiplying out gives, counted up to just above the limit."""
    counts = [_term_count(part) for part in expression.args]
    if expression.is_Add:
        count = sum(counts)
    elif expression.is_Pow and expression.exp.is_Integer:
        power = abs(int(expression.exp))
        count = math.comb(counts[0] + power - 1, power)
    else:
        count = math.prod(counts)
    return min(count, MAX_TERMS + 1)


def _checked(expression: sp.Expr) -> sp.Expr:
    """Refuse what SymPy's own rewriting can make: infinities, complex numbers, huge powers."""
    for part in sp.preorder_traversal(expression):
        if part.is_Number:
            _number(part)
        elif part.is_Pow:
            _check_power(*part.args)
        elif part.is_Mul and len(part.args) > MAX_FACTORS:
            raise ConfigError(f"a product has more than {MAX_FACTORS} factors")
        elif not (part.is_Symbol or part.func in FUNCTIONS):
            raise ValueError
    return expression
