"""A barrier written in Python, seen by the filter as a polynomial about the current state."""

import functools
import importlib
import itertools
import logging
import math
import operator
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import sympy as sp

from ...config.schema import quote
from ...errors import ConfigError
from .plant import Plant

MAX_PLUGIN_STATES = 4

failures: Counter[str] = Counter()  # By plug-in. Only the first of each is logged.
_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Plugin:
    """The function `name`, which reads the states with the indices `states`."""

    name: str
    states: tuple[int, ...]
    order: int
    step: float

    def __call__(self, x: np.ndarray) -> float:
        """Return h(x), or NaN if the function fails: a running filter must outlive it."""
        try:
            return float(_imported(self.name)(np.array(x, dtype=float)))
        except Exception as error:  # The edge to a user's code, which may raise anything.
            failures[self.name] += 1
            if failures[self.name] == 1:
                _log.error("the plug-in %s failed: %s: %s", self.name, type(error).__name__, error)
            return math.nan

    def expand(self, x: np.ndarray) -> np.ndarray:
        """Return the values of the polynomial's parameters: coefficients, then the centre."""
        x, states = np.asarray(x, dtype=float), list(self.states)
        powers, offsets, solution = _stencil(len(states), self.order)
        points = np.tile(x, (len(offsets), 1))
        points[:, states] += self.step * offsets
        here = self(x)
        with np.errstate(all="ignore"):
            coefficients = solution @ (np.array([self(point) for point in points]) - here)
            coefficients /= self.step ** powers.sum(axis=1)
        coefficients[0] = here
        return np.concatenate([coefficients, x[states]])

    def polynomial(self, plant: Plant, label: str) -> tuple[sp.Expr, tuple[sp.Symbol, ...]]:
        """Return the polynomial, and its parameters in the order of `expand`."""
        powers = _stencil(len(self.states), self.order)[0].tolist()
        coefficients = [sp.Symbol(f"_{label}_c{i}", real=True) for i in range(len(powers))]
        centre = [sp.Symbol(f"_{label}_x{i}", real=True) for i in self.states]
        shifts = [plant.states[i] - at for i, at in zip(self.states, centre, strict=True)]
        terms = (
            coefficient * sp.Mul(*map(sp.Pow, shifts, power))
            for coefficient, power in zip(coefficients, powers, strict=True)
        )
        return sp.Add(*terms), (*coefficients, *centre)


def check_plugin(plugin: Plugin, plant: Plant, where: str) -> None:
    """Import the function and try it, so that a mistake shows before the robot moves."""
    name, x = plugin.name, np.linspace(0.1, 0.2, len(plant.states))
    module, _, attribute = name.partition(":")
    if not all(part.isidentifier() for part in (*module.split("."), *attribute.split("."))):
        raise ConfigError(f"{where}: expected `module:function`, found {quote(name)}")
    try:
        with np.errstate(all="ignore"):
            value = _imported(name)(x.copy())
    except Exception as error:
        raise ConfigError(f"{where}: {name} failed: {type(error).__name__}: {error}") from error
    if np.ndim(value) != 0 or np.asarray(value).dtype.kind not in "fi":
        raise ConfigError(f"{where}: {name} must return one number, but gave {quote(value)}")
    for i, moved in enumerate(x + 0.37 * np.eye(x.size)):
        if i not in plugin.states and abs(plugin(moved) - value) > 0:
            raise ConfigError(f"{where}: {name} also depends on {plant.names[i]}; add it to states")


@functools.cache
def _imported(name: str) -> Callable[[np.ndarray], float]:
    module, _, attribute = name.partition(":")
    function: Callable[[np.ndarray], float] = operator.attrgetter(attribute)(
        importlib.import_module(module)
    )
    return function


@functools.cache
def _stencil(count: int, order: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Monomials' powers, a symmetric set of points, and the least-squares fit on those."""
    grid = np.array(list(itertools.product(range(-order, order + 1), repeat=count)))
    offsets = grid[np.abs(grid).sum(axis=1) <= order]
    powers = offsets[np.all(offsets >= 0, axis=1)]
    monomials = np.prod(offsets[:, None, :].astype(float) ** powers[None], axis=2)
    return powers, offsets, np.linalg.pinv(monomials)
