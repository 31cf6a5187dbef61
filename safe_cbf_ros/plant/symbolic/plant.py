"""The plant in symbols: its states, and the known and prior rows of its dynamics."""

import math
import unicodedata
from dataclasses import dataclass

import numpy as np
import sympy as sp

from ...config.schema import check_length, nearest, quote, state_indices
from ...config.system import SystemConfig
from ...errors import ConfigError
from .calculus import derivative, evaluate, trial_points
from .expressions import parse_expression

MAX_STATES = 64
MAX_CONTROLS = 32
_LONGEST_NAME = 100
_RESERVED = ("pi", "time", "status", "hold", "probability", "min_barrier")


@dataclass(frozen=True)
class Plant:
    """`xdot = mean @ [1, u]` on the known rows; on the `learned` ones, that is the prior."""

    states: tuple[sp.Symbol, ...]
    mean: sp.ImmutableMatrix
    learned: tuple[int, ...]
    angles: tuple[bool, ...]

    @property
    def names(self) -> tuple[str, ...]:
        """The names of the states."""
        return tuple(state.name for state in self.states)

    def aperiodic_angles(self, expression: sp.Expr) -> list[str]:
        """Return the declared angles in which `expression` has no period of 2 pi."""
        used = expression.free_symbols
        points = trial_points(used)
        return [
            state.name
            for state, is_angle in zip(self.states, self.angles, strict=True)
            if is_angle
            and state in used
            and not np.allclose(
                evaluate(expression, points),
                evaluate(expression, {**points, state: points[state] + 2 * math.pi}),
                equal_nan=True,
            )
        ]


def build_plant(system: SystemConfig) -> Plant:
    """Check the `system` section and return its plant."""
    _check_names(system)
    _check_limits(system)
    angles = state_indices(system.angles, system.states, "system.angles")
    known = state_indices(system.known, system.states, "system.known")
    state_indices(system.prior, system.states, "system.prior")
    symbols = {name: sp.Symbol(name, real=True) for name in system.states + system.controls}
    controls = [symbols[name] for name in system.controls]
    # An arm's control stands for the acceleration that its model expects: see arm/frame.py.
    speeds = system.states[len(controls) :]
    prior = dict(zip(speeds, system.controls, strict=True)) if system.body else system.prior
    rows = []
    for name in system.states:
        if name in system.known and name in system.prior:
            raise ConfigError(f"system.prior.{name}: that row is in system.known too; keep one")
        where = f"system.{'known' if name in system.known else 'prior'}.{name}"
        text = system.known.get(name, prior.get(name, "0"))
        rows.append(_affine_row(parse_expression(text, symbols, where), controls, where))
    return Plant(
        states=tuple(symbols[name] for name in system.states),
        mean=sp.ImmutableMatrix(rows),
        learned=tuple(i for i in range(len(rows)) if i not in known),
        angles=tuple(i in angles for i in range(len(rows))),
    )


def plant_warnings(plant: Plant) -> list[str]:
    """Return what is allowed in the plant but probably not meant."""
    return [
        f"system: the row of {name} is not periodic in {angle}, which system.angles lists"
        for i, name in enumerate(plant.names)
        for angle in sorted({a for e in plant.mean.row(i) for a in plant.aperiodic_angles(e)})
    ]


def _affine_row(row: sp.Expr, controls: list[sp.Symbol], where: str) -> list[sp.Expr]:
    """Split `f + g u` into `[f, g...]`."""
    used = set(controls) & row.free_symbols
    gains = [derivative(row, u) for u in controls]
    # A control inside sign() has derivative zero, so look inside functions as well.
    inside = [*gains, *row.atoms(sp.Function, sp.Min, sp.Max)]
    if nonlinear := sorted(u.name for u in used if any(part.has(u) for part in inside)):
        u = nonlinear[0]
        raise ConfigError(
            f"{where}: must be affine in the controls, f(x) + g(x)*u, but is not in {u}. Make {u} "
            f"a state that follows its command, with the prior `({u}_cmd - {u}) / 0.1`; or take "
            f"the function's value, such as tan({u}), as the control, and convert the commands"
        )
    drift = row.xreplace(dict.fromkeys(used, sp.S.Zero))
    return [drift, *gains]


def _check_names(system: SystemConfig) -> None:
    taken = {*_RESERVED, *(f"{name}_nominal" for name in system.controls)}
    seen: set[str] = set()
    for key, names, most in (
        ("states", system.states, MAX_STATES),
        ("controls", system.controls, MAX_CONTROLS),
    ):
        if len(names) > most:
            raise ConfigError(f"system.{key}: at most {most} are supported, found {len(names)}")
        for name in names:
            if not name.isidentifier() or name.startswith("_"):
                raise ConfigError(
                    f"system.{key}: {quote(name)} is not a name; use a letter, then letters, "
                    "digits and underscores, and write a list as [a, b]"
                )
            if len(name) > _LONGEST_NAME:
                raise ConfigError(f"system.{key}: the name {quote(name)} is too long")
            if name in taken:
                raise ConfigError(f"system.{key}: the name {quote(name)} is reserved")
            if (normal := unicodedata.normalize("NFKC", name)) in seen:
                raise ConfigError(f"system.{key}: {quote(name)} is named twice")
            seen.add(normal)
    for name in system.units:
        if name not in (names := system.states + system.controls):
            raise ConfigError(
                f"system.units: {quote(name)} is no state or control ({nearest(name, names)})"
            )


def _check_limits(system: SystemConfig) -> None:
    check_length(system.control_min, system.controls, "system.control_min")
    check_length(system.control_max, system.controls, "system.control_max")
    check_length(system.control_rate, system.controls, "system.control_rate")
    check_length(system.control_lag, system.controls, "system.control_lag")
    check_length(system.state_noise, system.states, "system.state_noise")
    for name, low, high in zip(
        system.controls, system.control_min, system.control_max, strict=True
    ):
        if low >= high:
            raise ConfigError(
                f"system.control_min: {low:g} for {name} is not below control_max, {high:g}"
            )


def difference(x: np.ndarray, origin: np.ndarray, angles: np.ndarray) -> np.ndarray:
    """x - origin, the short way round for the states that are `angles`."""
    return np.where(angles, (x - origin + np.pi) % (2.0 * np.pi) - np.pi, x - origin)
