"""The gains of a barrier's condition, checked against the paper's conditions."""

import numpy as np
import sympy as sp

from ...config.barrier_section import BarrierConfig
from ...config.system import SystemConfig
from ...errors import ConfigError
from .calculus import evaluate
from .expressions import parse_expression


def declared_degree(barrier: BarrierConfig, where: str) -> int | None:
    """Return the relative degree that the entry states, outright or by its number of gains."""
    given = [key for key in ("poles", "K_alpha", "alpha") if getattr(barrier, key) is not None]
    if len(given) > 1:
        raise ConfigError(f"{where}: give only one of {' and '.join(given)}")
    if not given:
        return barrier.relative_degree
    count = len(barrier.poles or barrier.K_alpha or ("alpha",))
    if barrier.relative_degree not in (None, count):
        if barrier.alpha is not None:
            raise ConfigError(f"{where}.alpha: only at relative degree 1; give poles instead")
        raise ConfigError(
            f"{where}.{given[0]}: relative degree {barrier.relative_degree} needs "
            f"{barrier.relative_degree} value(s), found {count}"
        )
    return count


def poles_of(
    barrier: BarrierConfig, degree: int, system: SystemConfig, where: str
) -> tuple[float, ...]:
    """Return the rates p of `(s + p1)(s + p2)...`, fastest first.

    Their order does not change the condition, and this one asks least of the starting state.
    """
    if barrier.K_alpha is not None:
        poles = _poles_from_gains(barrier.K_alpha, f"{where}.K_alpha")
    elif barrier.poles is not None:
        poles = barrier.poles
        if min(poles) <= 0:
            hint = ": write 5 for the factor (s + 5), whose root is -5" if min(poles) < 0 else ""
            raise ConfigError(f"{where}.poles: must be positive{hint}")
    else:
        poles = (min(5.0, 0.1 / system.period, 0.25 / (system.period + system.delay)),) * degree
    if max(poles) > 1e6:
        raise ConfigError(f"{where}: a pole of {max(poles):g} 1/s is too fast for any loop")
    return tuple(sorted(poles, reverse=True))


def gains_of(poles: tuple[float, ...]) -> tuple[float, ...]:
    """Return K_alpha, the coefficient of h first."""
    return tuple(np.poly(-np.array(poles))[:0:-1].tolist())


def class_k_function(text: str, where: str) -> sp.Lambda:
    """Parse alpha(h). It must be zero at zero and increasing, on both sides of the edge."""
    h = sp.Symbol("h", real=True)
    alpha = parse_expression(text, {"h": h}, where)
    if not alpha.has(h):
        raise ConfigError(f"{where}: expected a function of h, such as 2*h + h**3")
    side = np.geomspace(1e-4, 100.0, 600)
    values = evaluate(alpha, {h: np.concatenate([-side[::-1], [0.0], side])})
    if not abs(values[side.size]) < 1e-12:
        raise ConfigError(f"{where}: a class-K function is zero at h = 0")
    # Far out, tanh and its like are flat to rounding.
    rising = np.all(values[1:] >= values[:-1]) and values[side.size - 1] < 0 < values[side.size + 1]
    if not rising:
        raise ConfigError(f"{where}: must be defined and increasing for negative and positive h")
    return sp.Lambda(h, alpha)


def _poles_from_gains(gains: tuple[float, ...], where: str) -> tuple[float, ...]:
    # Rounding splits a repeated root into a complex pair, so judge by the polynomial instead.
    with np.errstate(all="ignore"):
        poles = tuple((-np.roots([1.0, *gains[::-1]]).real).tolist())
        if min(poles) > 0 and np.allclose(gains_of(poles), gains, rtol=1e-4, atol=0):
            return poles
    raise ConfigError(
        f"{where}: the roots of the gains' polynomial must be real and negative, or h can "
        "overshoot zero. The gain on h comes first: poles [5, 5] are K_alpha [25, 10]"
    )
