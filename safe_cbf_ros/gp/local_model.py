"""The posterior about one point of a path.

    xdot = f + g u + e,    J = d(f + g u) / dx,    std(e_i) = sigma_i

f and g are the columns of the mean M_k of the paper's Section 4, and sigma comes from its
covariance and from the disturbance. There are n states and m controls.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from ..box import Box, borrowed, boxed
from ..compiled import compiled, inlined
from ..plant.symbolic.calculus import derivative
from ..plant.symbolic.plant import Plant
from ..plant.symbolic.tape import Tape, TapeBuilder, run
from .kernels import fill_cross, fill_slopes, prior_covariance
from .posterior import Posterior
from .regression import (
    CONSTANT,
    RELATIVE,
    Regression,
    affine,
    fill_residual_mean,
    posterior_variance,
    quadratic,
)

# Typed, since Numba compiles a function anew for each literal that it is called with.
NO_SLOPES: Any = np.bool_(False)
LEARNED: Any = np.bool_(True)


class PriorTape(NamedTuple):
    """The known and prior rows, as registers of a tape."""

    tape: Tape
    values: np.ndarray  # (n, 1 + m)
    slopes: np.ndarray  # (n, n, 1 + m) by row, then by state


class LocalModel(NamedTuple):
    """About the state that `expand` had last, for N points and T kernel terms."""

    model: Regression
    prior: PriorTape
    x: np.ndarray  # (n,)
    F: np.ndarray  # (n, 1 + m) [f g]
    g: np.ndarray  # (n, m)
    cross: np.ndarray  # (1 + m, N)
    profiles: np.ndarray  # (1 + T, N) see gp/kernels.py
    scratch: np.ndarray  # (n, N)


class LocalModels:
    """Gives the boxed LocalModel of a posterior. It is the same while the posterior is."""

    def __init__(self, plant: Plant) -> None:
        builder, rows = TapeBuilder(plant.states), plant.mean.tolist()
        slopes = [[[derivative(entry, x) for entry in row] for x in plant.states] for row in rows]
        tables = builder.record(rows), builder.record(slopes)
        self._prior = boxed(PriorTape(builder.finish(), *tables))
        self._last: tuple[Regression, Box] | None = None

    def __call__(self, posterior: Posterior) -> Box:
        if self._last is None or self._last[0] is not posterior.regression:
            self._last = posterior.regression, _local_model(posterior.regression, self._prior)
        return self._last[1]


@compiled
def _local_model(model: Regression, prior: Box) -> Box:
    (terms, columns, count), n = model.points.loads.shape, model.A.shape[0]
    F, g = np.empty((n, columns)), np.empty((n, columns - 1))
    by_point = np.empty((columns, count)), np.empty((1 + terms, count)), np.empty((n, count))
    return Box(LocalModel(model, prior.content, np.empty(n), F, g, *by_point))


@compiled
def expand(local: LocalModel, x: np.ndarray) -> None:
    """Fill in F and g at x. The functions below speak of that state."""
    model, prior, F = local.model, local.prior, local.F
    registers = run(prior.tape, x)
    fill_cross(model.kernel, model.points, x, local.profiles, local.cross)
    F.fill(0.0)
    fill_residual_mean(model, local.cross, F)
    for i in range(x.size):
        local.x[i] = x[i]
        for c in range(F.shape[1]):
            F[i, c] += registers[prior.values[i, c]]
        for c in range(local.g.shape[1]):
            local.g[i, c] = F[i, 1 + c]


@compiled
def jacobian(local: LocalModel, u: np.ndarray, learned: bool, J: np.ndarray) -> None:
    """Fill in J (n, n). Without `learned`, it is the prior's alone."""
    model, slots, registers = local.model, local.prior.slopes, local.prior.tape.registers
    J.fill(0.0)
    if learned:
        fill_slopes(model.kernel, model.points, local.x, u, local.profiles, local.scratch)
        fill_residual_mean(model, local.scratch, J)
    for i in range(J.shape[0]):
        for j in range(J.shape[1]):
            total = registers[slots[i, j, 0]]
            for c in range(u.size):
                total += registers[slots[i, j, 1 + c]] * u[c]
            J[i, j] += total


@compiled
def rate_std(local: LocalModel, u: np.ndarray, sigma: np.ndarray) -> None:
    """Fill in sigma (n,). A part of the disturbance grows with the prior's rate."""
    model, slots, registers = local.model, local.prior.values, local.prior.tape.registers
    cross, merged = local.cross, local.scratch[0]
    for i in range(merged.size):
        merged[i] = cross[0, i]
    for c in range(u.size):
        weight = u[c]
        for i in range(merged.size):
            merged[i] += weight * cross[1 + c, i]
    variance = prior = quadratic(prior_covariance(model.kernel, local.x, NO_SLOPES), u)
    sigma.fill(0.0)
    for index, row in enumerate(model.learned):
        if index < model.W.shape[0]:  # Otherwise it shares the first row's.
            variance = posterior_variance(model.W[index], merged, prior)
        rate = registers[slots[row, 0]]
        for c in range(u.size):
            rate += registers[slots[row, 1 + c]] * u[c]
        unexplained = (
            model.disturbance[CONSTANT, index] + model.disturbance[RELATIVE, index] * rate**2
        )
        sigma[row] = math.sqrt(model.A[row, row] * (variance + unexplained))


@inlined
def rate_under(local: LocalModel, u: np.ndarray, rate: np.ndarray) -> None:
    """Fill in f + g u."""
    for i in range(rate.size):
        rate[i] = affine(local.F[i], u)


@compiled
def mean_rate(model: Box, x: np.ndarray, u: np.ndarray) -> np.ndarray:
    """f + g u at x, for a caller in Python."""
    local, rate = borrowed(model.content), np.empty(x.size)
    expand(local, x)
    rate_under(local, u, rate)
    return rate
