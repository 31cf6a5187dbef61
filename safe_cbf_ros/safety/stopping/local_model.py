"""The posterior about one point of a path.

    xdot = f + g u + e,    J = d(f + g u) / dx,    std(e_i) = sigma_i

f and g are the columns of the mean M_k of the paper's Section 4, and sigma comes from its
covariance and from the disturbance. There are n states and m controls.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from ...compiled import compiled
from ...config.symbolic.calculus import derivative
from ...config.symbolic.plant import Plant
from ...config.symbolic.tape import Tape, TapeBuilder, run
from ...gp.kernels import Points, cross_covariance
from ...gp.regression import (
    DISTURBANCE,
    POSTERIOR,
    Regression,
    affine,
    rate_variances,
    residual_mean,
)

# Typed, since Numba compiles a function anew for each literal that it is called with.
_VALUES: Any = np.bool_(False)
_SLOPES: Any = np.bool_(True)


class PriorTape(NamedTuple):
    """The known and prior rows, as registers of a tape."""

    tape: Tape
    values: np.ndarray  # (n, 1 + m)
    slopes: np.ndarray  # (n, n, 1 + m) by row, then by state


def prior_tape(plant: Plant) -> PriorTape:
    builder, rows = TapeBuilder(plant.states), plant.mean.tolist()
    slopes = [[[derivative(entry, x) for entry in row] for x in plant.states] for row in rows]
    tables = builder.record(rows), builder.record(slopes)
    return PriorTape(builder.finish(), *tables)


@compiled
def mean_dynamics(model: Regression, prior: PriorTape, x: np.ndarray) -> np.ndarray:
    """[f g] (n, 1 + m). The functions below must follow this one, at the same x."""
    registers = run(prior.tape, x)
    F = residual_mean(model, cross_covariance(model.kernel, model.points, x, _VALUES))
    for i in range(F.shape[0]):
        for c in range(F.shape[1]):
            F[i, c] += registers[prior.values[i, c]]
    return F


@compiled
def _prior_entry(registers: np.ndarray, slots: np.ndarray, u: np.ndarray) -> float:
    total = registers[slots[0]]
    for c in range(u.size):
        total += registers[slots[1 + c]] * u[c]
    return total


@compiled
def jacobian(model: Regression, prior: PriorTape, x: np.ndarray, u: np.ndarray) -> np.ndarray:
    """J (n, n). Under a fixed u the columns merge into one, whose slopes the kernel gives."""
    features, loads = model.points
    merged = np.zeros((loads.shape[0], 1, loads.shape[2]))
    for term in range(loads.shape[0]):
        for c in range(1 + u.size):
            weight = u[c - 1] if c else 1.0
            for i in range(loads.shape[2]):
                merged[term, 0, i] += weight * loads[term, c, i]
    cross = cross_covariance(model.kernel, Points(features, merged), x, _SLOPES)
    learned, J = residual_mean(model, cross), np.empty((x.size, x.size))
    for i in range(x.size):
        for j in range(x.size):
            J[i, j] = learned[i, 1 + j] + _prior_entry(prior.tape.registers, prior.slopes[i, j], u)
    return J


@compiled
def rate_std(model: Regression, prior: PriorTape, x: np.ndarray, u: np.ndarray) -> np.ndarray:
    """sigma (n,)"""
    sigma = np.empty(x.size)
    for i in range(x.size):
        sigma[i] = _prior_entry(prior.tape.registers, prior.values[i], u)
    variances = rate_variances(model, x, u, sigma)
    for i in range(x.size):
        sigma[i] = math.sqrt(variances[POSTERIOR, i] + variances[DISTURBANCE, i])
    return sigma


@compiled
def rate_under(F: np.ndarray, u: np.ndarray) -> np.ndarray:
    """f + g u"""
    rate = np.empty(F.shape[0])
    for i in range(rate.size):
        rate[i] = affine(F[i], u)
    return rate


@compiled
def gains(F: np.ndarray) -> np.ndarray:
    """g (n, m)"""
    g = np.empty((F.shape[0], F.shape[1] - 1))
    for i in range(g.shape[0]):
        for c in range(g.shape[1]):
            g[i, c] = F[i, 1 + c]
    return g
