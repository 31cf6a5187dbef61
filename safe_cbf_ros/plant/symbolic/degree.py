"""Lie derivatives along the known rows, and the relative degree that they show."""

import itertools

import sympy as sp

from ...config.barrier_section import MAX_DEGREE
from ...errors import ConfigError
from .calculus import derivative, dot, is_zero
from .plant import Plant

MAX_SIZE = 20_000


def known_chain(
    h: sp.Expr, plant: Plant, declared: int | None, where: str
) -> tuple[tuple[sp.Expr, ...], int | None]:
    """Return h and its derivatives as far as they are known, and the relative degree.

    The degree is None if it is not declared, and neither known nor prior rows show a control.
    """
    chain: list[sp.Expr] = []
    current, exact = h, True
    for order in range(1, MAX_DEGREE + 1):
        if exact:
            chain.append(current)
        slopes = _gradient(current, plant)
        known = {i: slope for i, slope in slopes.items() if i not in plant.learned}
        certain = exact and _shows_control(known, plant)
        exact = exact and len(known) == len(slopes)
        if certain or _shows_control(slopes, plant):
            if declared not in (None, order):
                rows = "known rows show" if certain else "prior shows"
                raise ConfigError(
                    f"{where}: declared with relative degree {declared}, but the {rows} a "
                    f"control at degree {order}"
                )
            return tuple(chain), order
        if order == declared:
            if exact:
                raise ConfigError(
                    f"{where}: declared with relative degree {declared}, but by the known rows "
                    f"no control appears in derivative {order} of h"
                )
            return tuple(chain), declared
        current = _along(slopes, plant, 0)
        if _too_large(current):
            if exact or declared:
                raise ConfigError(f"{where}: derivative {order} of h has over {MAX_SIZE} parts")
            break
    if exact:
        raise ConfigError(f"{where}: by the known rows, no control reaches this barrier")
    return tuple(chain), None


def has_mixed_degree(h: sp.Expr, plant: Plant, degree: int) -> bool:
    """Whether a control reaches h only one derivative after the others, as a car's steering does.

    The condition does not see that control, so it can ask the impossible of the others.
    """
    controls = range(1, plant.mean.cols)
    absent = list(controls)
    for order in range(1, degree + 2 if len(absent) > 1 else 0):
        slopes = _gradient(h, plant)
        shown = [j for j in absent if order >= degree and not is_zero(_along(slopes, plant, j))]
        if order > degree:
            return bool(shown) and len(absent) < len(controls)
        absent = [j for j in absent if j not in shown]
        if not absent or _too_large(h := _along(slopes, plant, 0)):
            break
    return False


def check_smooth(chain: tuple[sp.Expr, ...], degree: int, where: str) -> None:
    """Refuse a jump in h or in a derivative below the degree: the condition would not see it."""
    for order, expression in enumerate(chain):
        kinked = degree - order > 1 and expression.has(sp.Abs, sp.Min, sp.Max)
        if kinked or expression.has(sp.sign):
            raise ConfigError(
                f"{where}: at relative degree {degree}, h must be differentiable {degree} time(s), "
                "which abs, sign, min or max prevents; write one barrier for each side"
            )


def _gradient(expression: sp.Expr, plant: Plant) -> dict[int, sp.Expr]:
    used = expression.free_symbols
    slopes = {i: derivative(expression, x) for i, x in enumerate(plant.states) if x in used}
    return {i: slope for i, slope in slopes.items() if slope != 0}


def _shows_control(slopes: dict[int, sp.Expr], plant: Plant) -> bool:
    return any(not is_zero(_along(slopes, plant, j)) for j in range(1, plant.mean.cols))


def _along(slopes: dict[int, sp.Expr], plant: Plant, column: int) -> sp.Expr:
    """The Lie derivative along one column of [f g]."""
    return dot(slopes.values(), (plant.mean[i, column] for i in slopes))


def _too_large(expression: sp.Expr) -> bool:
    parts = itertools.islice(sp.preorder_traversal(expression), MAX_SIZE, None)
    return next(parts, None) is not None
