"""Turns the `barriers` section into scalar constraints."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import sympy as sp

from ...config.barrier_section import ARM_KEYS, MAX_DEGREE, BarrierConfig
from ...config.schema import parameters_of, quote, state_indices
from ...config.system import SystemConfig
from ...errors import ConfigError
from . import shapes
from .calculus import evaluate
from .degree import check_smooth, has_mixed_degree, known_chain
from .expressions import parse_expression
from .gains import class_k_function, declared_degree, gains_of, poles_of
from .plant import Plant
from .plugin import MAX_PLUGIN_STATES, Plugin, check_plugin
from .surroundings import SOURCE_TYPES, is_timed

MAX_CONSTRAINTS = 256

# For each type: the keys that give it away, and the others that it takes.
_KEYS = {
    "expression": (("h",), ("signals", "timeout")),
    "limits": (("min", "max"), ("states", "margin")),
    "circle": (("center", "radius"), ("states", "margin", "lookahead")),
    "geofence": (("vertices",), ("states", "margin", "lookahead")),
    "plugin": (("plugin",), ("states", "step")),
    **{kind: ((), keys) for kind, (keys, _) in SOURCE_TYPES.items()},
    **{kind: ((), keys) for kind, keys in ARM_KEYS.items()},
}
_SHAPES = {"limits": shapes.limits, "circle": shapes.circle, "geofence": shapes.geofence}


@dataclass(frozen=True, kw_only=True)
class Constraint:
    """One scalar barrier. Its condition is `h^(degree) + gains . [h, h', ...] >= 0`.

    `chain` holds h and those derivatives that known rows give exactly. With `alpha`, the
    condition is `h' + alpha(h) >= 0`, and `poles` and `gains` are only the defaults.
    """

    name: str
    barrier: str
    enabled: bool
    degree: int
    chain: tuple[sp.Expr, ...]
    poles: tuple[float, ...]
    gains: tuple[float, ...]
    alpha: sp.Lambda | None = None
    plugin: Plugin | None = None
    parameters: tuple[sp.Symbol, ...] = ()
    mixed_degree: bool = False  # Some control appears only above the degree.

    @property
    def depth(self) -> int:
        """How many derivatives are left to take along the learned dynamics."""
        return self.degree - len(self.chain) + 1

    def values(self, plant: Plant, states: np.ndarray) -> np.ndarray:
        """Return h at each row of `states`, (k, n)."""
        if self.plugin is not None:
            return np.array([self.plugin(x) for x in states])
        return np.asarray(evaluate(self.chain[0], dict(zip(plant.states, states.T, strict=True))))


def build_constraints(
    barriers: Mapping[str, BarrierConfig], system: SystemConfig, plant: Plant, warnings: list[str]
) -> tuple[Constraint, ...]:
    """Check every barrier and return its constraints. Doubts are appended to `warnings`."""
    constraints: list[Constraint] = []
    for name, barrier in barriers.items():
        if not re.fullmatch(r"[^./]{1,100}", name):
            raise ConfigError(f"barriers: the name {quote(name)} is too long, or holds . or /")
        constraints += _expand(name, barrier, system, plant, warnings)
        if len(constraints) > MAX_CONSTRAINTS:
            raise ConfigError(f"barriers: at most {MAX_CONSTRAINTS} constraints are supported")
    return tuple(constraints)


def barrier_type(barrier: BarrierConfig, where: str = "barrier") -> str:
    """Return the type of a barrier, and refuse keys that this type would ignore."""
    given = [k for k, p in parameters_of(BarrierConfig).items() if getattr(barrier, k) != p.default]
    kind = barrier.type or next((k for k in _KEYS if set(_KEYS[k][0]) & set(given)), None)
    if kind is None:
        raise ConfigError(f"{where}: needs one of h, min, max, radius, vertices or plugin")
    specific = {key for own, shared in _KEYS.values() for key in own + shared}
    for key in given:
        if key in specific and key not in _KEYS[kind][0] + _KEYS[kind][1]:
            raise ConfigError(f"{where}.{key}: does not apply to a barrier of type {kind}")
    return kind


def _expand(
    name: str, barrier: BarrierConfig, system: SystemConfig, plant: Plant, warnings: list[str]
) -> list[Constraint]:
    where = f"barriers.{name}"
    kind, declared = barrier_type(barrier, where), declared_degree(barrier, where)
    if kind in ARM_KEYS and not system.urdf:
        raise ConfigError(f"{where}: a barrier of type {kind} needs system.urdf")
    if kind in SOURCE_TYPES or kind in ARM_KEYS or is_timed(barrier, system):
        return []  # The stopping check alone keeps these.
    if declared is not None and declared > MAX_DEGREE:
        raise ConfigError(f"{where}: the relative degree can be at most {MAX_DEGREE}")
    alpha = None if barrier.alpha is None else class_k_function(barrier.alpha, f"{where}.alpha")
    plugin = _first_order_plugin(barrier, plant, where) if kind == "plugin" else None
    if plugin is not None:
        parts = {"": plugin.polynomial(plant, name)[0]}
    elif kind == "expression":
        parts = {"": _expression(barrier, system, plant, f"{where}.h")}
    else:
        parts = _SHAPES[kind](barrier, plant, where)

    constraints, doubts = [], []
    for part, h in parts.items():
        chain, degree = known_chain(h, plant, declared, where)
        if degree is None:
            degree = len(chain)
            doubts.append(
                f"relative degree {degree} is assumed, as no known or prior row shows a control; "
                "set relative_degree"
            )
        parameters: tuple[sp.Symbol, ...] = ()
        if plugin is not None:
            plugin = replace(plugin, order=degree + 1)
            h, parameters = plugin.polynomial(plant, name)
            chain = known_chain(h, plant, degree, where)[0]
        else:
            doubts += [
                f"h is not periodic in {angle}, so it changes if the sensor wraps that angle"
                for angle in plant.aperiodic_angles(h)
            ]
        check_smooth(chain, degree, where)
        poles = poles_of(barrier, degree, system, where)
        if poles[0] * system.period > 1:
            doubts.append(f"the pole {poles[0]:g} is too fast for system.period")
        constraints.append(
            Constraint(
                name=f"{name}/{part}" if part else name,
                barrier=name,
                enabled=barrier.enabled,
                degree=degree,
                chain=chain,
                poles=poles,
                gains=barrier.K_alpha or gains_of(poles),
                alpha=alpha,
                plugin=plugin,
                parameters=parameters,
                mixed_degree=has_mixed_degree(h, plant, degree),
            )
        )
    warnings += [f"{where}: {doubt}" for doubt in dict.fromkeys(doubts)]
    return constraints


def _expression(barrier: BarrierConfig, system: SystemConfig, plant: Plant, where: str) -> sp.Expr:
    if barrier.h is None:
        raise ConfigError(f"{where} is required")
    symbols = {name: sp.Symbol(name, real=True) for name in system.states + system.controls}
    h = parse_expression(barrier.h, symbols, where)
    if controls := sorted(symbol.name for symbol in h.free_symbols - set(plant.states)):
        raise ConfigError(f"{where}: may depend on states only, but {controls[0]} is a control")
    if not h.free_symbols:
        raise ConfigError(f"{where}: depends on no state")
    return h


def _first_order_plugin(barrier: BarrierConfig, plant: Plant, where: str) -> Plugin:
    """A plug-in's gradient is enough to find its relative degree."""
    states = state_indices(barrier.states, plant.names, f"{where}.states")
    if barrier.plugin is None or not 1 <= len(states) <= MAX_PLUGIN_STATES:
        raise ConfigError(
            f"{where}: a plug-in needs `plugin`, and the 1 to {MAX_PLUGIN_STATES} `states` it reads"
        )
    plugin = Plugin(barrier.plugin, states, order=1, step=barrier.step)
    check_plugin(plugin, plant, f"{where}.plugin")
    return plugin
