"""The barriers' conditions, differentiated once and laid out for compiled code.

A barrier's `depth` is the number of derivatives that its condition takes along learned dynamics.
With psi the last derivative of h that known rows give, a = grad psi, and F = [f g]:

    depth 1    rest + a . F [1; u]
    depth 2    rest + gain a . f + grad(a . f) . F [1; u]
    deeper     a polynomial in the derivatives of f, which is sampled

This is CBC^(r) of the paper's Section 6, Definition 2. `rest` is K_alpha times the known
derivatives of h, and `gain` is K_alpha's entry for the first derivative that is not known.
"""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import sympy as sp

from ....config import Config
from ....plant.symbolic.barriers import Constraint
from ....plant.symbolic.calculus import derivative
from ....plant.symbolic.plant import Plant
from ....plant.symbolic.tape import Tape, TapeBuilder

H, REST, GAIN, NORMAL = range(4)  # Columns of Program.barriers. The normal a takes n of them.


class Program(NamedTuple):
    """Tables of tape registers for k barriers. The tape's inputs are x, then plug-in parameters."""

    tape: Tape
    dynamics: np.ndarray  # (n, 1 + m) of the prior; (n, 1 + m + n) with df/dx if a depth is 2
    barriers: np.ndarray  # (k, 3 + n + n * n) the columns above, then the Hessian of psi
    depths: np.ndarray  # (k,)


class SampledProgram(NamedTuple):
    """The deeper conditions. Inputs are x, plug-in parameters, then each learned row's jet."""

    tape: Tape
    coefficients: np.ndarray  # (k, 1 + m)
    orders: np.ndarray  # (J, n) the derivatives of f that follow [f g] in a jet
    draws: np.ndarray  # (samples, l, 1 + m + J) standard normal
    first_jet: int
    confidence: float  # Standard errors that are added for sampling error.


def parameters_of(constraints: Sequence[Constraint]) -> list[sp.Symbol]:
    return [symbol for constraint in constraints for symbol in constraint.parameters]


def _rest(constraint: Constraint) -> sp.Expr:
    if constraint.alpha is not None:
        return constraint.alpha(constraint.chain[0])
    return sp.Add(*(k * term for k, term in zip(constraint.gains, constraint.chain, strict=False)))


def build_program(plant: Plant, constraints: Sequence[Constraint]) -> Program:
    states, n = plant.states, len(plant.states)
    builder = TapeBuilder([*states, *parameters_of(constraints)])
    dynamics = plant.mean.tolist()
    if any(constraint.depth == 2 for constraint in constraints):
        dynamics = [row + [derivative(row[0], x) for x in states] for row in dynamics]
    barriers = np.full((len(constraints), NORMAL + n + n * n), builder.record(0))
    for row, constraint in zip(barriers, constraints, strict=True):
        normal = [derivative(constraint.chain[-1], x) for x in states]
        gain = constraint.gains[len(constraint.chain)] if constraint.depth > 1 else 1
        entries = [constraint.chain[0], _rest(constraint), gain, *normal]
        if constraint.depth == 2:
            entries += [derivative(entry, x) for entry in normal for x in states]
        row[: len(entries)] = builder.record(entries)
    table = builder.record(dynamics)
    depths = np.array([constraint.depth for constraint in constraints], dtype=np.int64)
    return Program(builder.finish(), table, barriers, depths)


def build_sampled_program(config: Config, constraints: Sequence[Constraint]) -> SampledProgram:
    """The draws are left empty: see `with_draws`."""
    plant = config.plant
    (n, columns), top = plant.mean.shape, max((c.depth for c in constraints), default=0) - 1
    orders = [
        tuple(np.bincount(states, minlength=n).tolist())
        for order in range(1, top + 1 if top > 1 else 1)
        for states in itertools.combinations_with_replacement(range(n), order)
    ]
    jets = sp.Matrix(len(plant.learned), columns + len(orders), lambda *_: sp.Dummy(real=True))
    F = plant.mean.as_mutable()
    successors: dict[sp.Symbol, list[sp.Expr]] = {}  # A jet entry's derivative by each state.
    position = {(0,) * n: 0} | {order: columns + i for i, order in enumerate(orders)}
    for i, row in enumerate(plant.learned):
        F[row, :] += jets[i, :columns]
        for order, column in position.items():
            raised = [(*order[:j], order[j] + 1, *order[j + 1 :]) for j in range(n)]
            if raised[0] in position:
                successors[jets[i, column]] = [jets[i, position[r]] for r in raised]

    def lie_derivatives(term: sp.Expr) -> list[sp.Expr]:
        """Along each column of F."""
        by_jet = {s: derivative(term, s) for s in term.free_symbols & successors.keys()}
        gradient = [
            derivative(term, x) + sp.Add(*(d * successors[s][j] for s, d in by_jet.items()))
            for j, x in enumerate(plant.states)
        ]
        return [sp.Add(*(d * F[j, c] for j, d in enumerate(gradient))) for c in range(columns)]

    leading = [*plant.states, *parameters_of(constraints)]
    builder = TapeBuilder([*leading, *jets])
    coefficients = np.full((len(constraints), columns), builder.record(0))
    for row, constraint in zip(coefficients, constraints, strict=True):
        if constraint.depth > 2:
            total, terms = _rest(constraint), lie_derivatives(constraint.chain[-1])
            for gain in constraint.gains[len(constraint.chain) :]:
                total, terms = total + gain * terms[0], lie_derivatives(terms[0])
            row[:] = builder.record([total + terms[0], *terms[1:]])
    table = np.array(orders, dtype=np.int64).reshape(-1, n)
    draws = np.zeros((0, *jets.shape))
    return SampledProgram(builder.finish(), coefficients, table, draws, len(leading), 0.0)


def with_draws(program: SampledProgram, samples: int, seed: int) -> SampledProgram:
    shape = (samples if len(program.orders) else 0, *program.draws.shape[1:])
    return program._replace(draws=np.random.default_rng(seed).standard_normal(shape))
