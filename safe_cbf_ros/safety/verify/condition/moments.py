"""Mean and covariance of each barrier's condition, once for all commands.

    CBC(x, u) = q . [1; u],    E CBC = E q . [1; u],    Var CBC = [1; u]' cov(q) [1; u]

That is the paper's Proposition 2. At depth 1 the moments of q are its lemma in Section 5, and at
depth 2 the appendix's theorem on CBC^(2), corrected as docs/guarantee.md says. program.py defines
the depth, the normal a, `rest` and `gain`. There are n states, m controls and k barriers.
"""

from typing import Any, NamedTuple

import numpy as np

from ....compiled import compiled
from ....gp.kernels import cross_covariance, prior_covariance
from ....gp.regression import Regression, add_disturbance, condition_on_data, residual_mean
from ....plant.symbolic.tape import run
from .program import GAIN, NORMAL, REST, H, Program, SampledProgram
from .sampling import sample_conditions, sample_moments

# Typed, since Numba compiles a function anew for each literal that it is called with.
CERTAIN: Any = np.bool_(False)
UNCERTAIN: Any = np.bool_(True)

_STEP = 1e-5  # For slopes. Larger than rounding in a posterior mean, smaller than any feature.


class Problem(NamedTuple):
    """A model and the barriers to keep under it."""

    model: Regression
    program: Program
    sampled: SampledProgram


class Point(NamedTuple):
    """The dynamics and k conditions at one state."""

    x: np.ndarray
    F: np.ndarray  # (n, 1 + m) mean dynamics, and then df/dx if a depth is 2
    S: np.ndarray  # (G, ., .) covariance of those columns in each group of rows, in units of A
    terms: np.ndarray  # (k, 3 + n) the columns H, REST, GAIN and NORMAL
    q: np.ndarray  # (k, 2 + (1 + m), 1 + m) rows PLAIN and MEAN, then the covariance


PLAIN, MEAN, COVARIANCE = range(3)  # PLAIN is q under the mean dynamics.


class Slopes(NamedTuple):
    """Derivatives by each state, under the mean dynamics."""

    F: np.ndarray  # (n, n, 1 + m)
    q: np.ndarray  # (n, k, 1 + m)
    normal: np.ndarray  # (n, k, G) squared size under A of the normal's derivative times the gain


@compiled
def _depth_one(
    A: np.ndarray, groups: np.ndarray, depths: np.ndarray, point: Point, uncertain: bool
) -> None:
    """q = rest + a . F, for all barriers of this depth."""
    _, F, S, terms, q = point
    n, columns = F.shape[0], q.shape[2]
    for b in range(depths.size):
        if depths[b] != 1:
            continue
        q[b, PLAIN, 0] = terms[b, REST]
        for i in range(n):
            if terms[b, NORMAL + i] == 0.0:
                continue
            for c in range(columns):
                q[b, PLAIN, c] += terms[b, NORMAL + i] * F[i, c]
            aAa = 0.0  # Row i's part of it.
            for j in range(n if uncertain else 0):
                aAa += terms[b, NORMAL + i] * A[i, j] * terms[b, NORMAL + j]
            for c in range(columns if aAa != 0.0 else 0):
                for e in range(columns):
                    q[b, COVARIANCE + c, e] += aAa * S[groups[i], c, e]
        for c in range(columns if uncertain else 0):
            q[b, MEAN, c] = q[b, PLAIN, c]
            q[b, COVARIANCE + c, c] = abs(q[b, COVARIANCE + c, c])


@compiled
def _depth_two(
    A: np.ndarray,
    groups: np.ndarray,
    registers: np.ndarray,
    slots: np.ndarray,
    point: Point,
    b: int,
    uncertain: bool,
) -> None:
    """q_c = p . F_c, plus rest + gain a . f if c = 0, where p = grad(a . f) = H f + df/dx' a.

    p and the columns F_c are jointly Gaussian, so Isserlis' theorem gives the moments.
    """
    _, F, S, terms, q = point
    n, columns, hessian = F.shape[0], q.shape[2], NORMAL + F.shape[0]
    # All scratch in one block: H, H A, P = cov(p), X_c = cov(p, F_c), and two vectors for each c.
    scratch = np.zeros((3 + columns, n + 2, n))
    Hs, HA, P, X, WEIGHT, AWEIGHT = 0, 1, 2, 3, n, n + 1
    q[b, PLAIN, 0] = terms[b, REST]
    for j in range(n):
        p = 0.0
        for i in range(n):
            scratch[Hs, j, i] = registers[slots[b, hessian + j * n + i]]
            p += scratch[Hs, j, i] * F[i, 0] + terms[b, NORMAL + i] * F[i, columns + j]
        for c in range(columns):
            # What multiplies F_c in q_c.
            scratch[X + c, WEIGHT, j] = p + (
                terms[b, GAIN] * terms[b, NORMAL + j] if c == 0 else 0.0
            )
            q[b, PLAIN, c] += scratch[X + c, WEIGHT, j] * F[j, c]
    if not uncertain:
        return
    Aa, PA = scratch[Hs, WEIGHT], scratch[HA, WEIGHT]  # PA is the diagonal of P A.
    for i in range(n):
        for j in range(n):
            Aa[i] += A[i, j] * terms[b, NORMAL + j]
            for k in range(n):
                scratch[HA, i, j] += scratch[Hs, i, k] * A[k, j]
            for c in range(columns):
                scratch[X + c, AWEIGHT, i] += A[i, j] * scratch[X + c, WEIGHT, j]
    for i in range(n):
        for j in range(n):
            total = 0.0
            for k in range(n):
                g = groups[k]
                total += S[g, 0, 0] * scratch[HA, i, k] * scratch[Hs, j, k] + Aa[k] * (
                    terms[b, NORMAL + k] * S[g, columns + i, columns + j]
                    + scratch[Hs, i, k] * S[g, 0, columns + j]
                    + scratch[Hs, j, k] * S[g, 0, columns + i]
                )
            scratch[P, i, j], g = total, groups[j]
            PA[i] += total * A[j, i]
            for c in range(columns):
                scratch[X + c, i, j] = S[g, 0, c] * scratch[HA, i, j] + S[g, columns + i, c] * Aa[j]
    for c in range(columns):
        q[b, MEAN, c] = q[b, PLAIN, c]
        for i in range(n):
            q[b, MEAN, c] += scratch[X + c, i, i]
        for e in range(c + 1):
            total = 0.0
            for i in range(n):
                weights = scratch[X + c, WEIGHT, i] * scratch[X + e, AWEIGHT, i]
                total += S[groups[i], c, e] * (PA[i] + weights)
                for j in range(n):
                    total += F[i, c] * scratch[P, i, j] * F[j, e]
                    total += F[i, c] * scratch[X + e, i, j] * scratch[X + e, WEIGHT, j]
                    total += F[i, e] * scratch[X + c, i, j] * scratch[X + c, WEIGHT, j]
                    total += scratch[X + c, i, j] * scratch[X + e, j, i]
            q[b, COVARIANCE + c, e] = q[b, COVARIANCE + e, c] = total


@compiled
def evaluate(problem: Problem, x: np.ndarray, uncertain: bool) -> Point:
    """Everything at x. Without `uncertain`, only the mean dynamics and PLAIN are filled."""
    model, program, sampled = problem
    n, columns, count = x.size, model.kernel.B.shape[1], program.depths.size
    slopes = program.dynamics.shape[1] > columns
    registers = run(program.tape, x)
    cross = cross_covariance(model.kernel, model.points, x, slopes)
    F = residual_mean(model, cross)
    for i in range(n):
        for c in range(F.shape[1]):
            F[i, c] += registers[program.dynamics[i, c]]
    S = q = np.zeros((count, COVARIANCE + columns * uncertain, columns))
    if uncertain:
        S = condition_on_data(model.W, cross, prior_covariance(model.kernel, x, slopes))
        add_disturbance(model, registers, program.dynamics, S)
    point = Point(x, F, S, np.empty((count, NORMAL + n)), q)
    deep = False
    for b in range(count):
        for column in range(H, NORMAL + n):
            point.terms[b, column] = registers[program.barriers[b, column]]
        if program.depths[b] == 2:
            _depth_two(model.A, model.groups, registers, program.barriers, point, b, uncertain)
        deep |= program.depths[b] > 2
    _depth_one(model.A, model.groups, program.depths, point, uncertain)
    if deep:
        values = sample_conditions(model, sampled, x, cross, S, uncertain)
        for b in range(count):
            for c in range(columns if program.depths[b] > 2 else 0):
                q[b, PLAIN, c] = values[0, b, c]
            if uncertain and program.depths[b] > 2:
                sample_moments(values, b, sampled.confidence, q[b, MEAN], q[b, COVARIANCE:])
    return point


@compiled
def slopes_at(problem: Problem, point: Point) -> Slopes:
    """The local Lipschitz constants of the mean dynamics and conditions, by differences."""
    n, count, columns = point.x.size, point.q.shape[0], point.q.shape[2]
    x, A, groups = point.x.copy(), problem.model.A, problem.model.groups
    normal = np.zeros((n, count, problem.model.W.shape[0]))
    slopes = Slopes(np.empty((n, n, columns)), np.empty((n, count, columns)), normal)
    for j in range(n):
        x[j] += _STEP
        step = x[j] - point.x[j]
        near = evaluate(problem, x, CERTAIN)
        x[j] = point.x[j]
        for c in range(columns):
            for i in range(n):
                slopes.F[j, i, c] = (near.F[i, c] - point.F[i, c]) / step
            for b in range(count):
                slopes.q[j, b, c] = (near.q[b, PLAIN, c] - point.q[b, PLAIN, c]) / step
        for b in range(count):
            scale = (point.terms[b, GAIN] / step) ** 2
            for i in range(n):
                turn = near.terms[b, NORMAL + i] - point.terms[b, NORMAL + i]
                for k in range(n if turn != 0.0 else 0):
                    other = near.terms[b, NORMAL + k] - point.terms[b, NORMAL + k]
                    normal[j, b, groups[i]] += scale * turn * A[i, k] * other
    return slopes
