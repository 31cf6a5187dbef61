"""A set of barriers, ready to evaluate under any posterior, and the conditions on a start.

    nu_0 = h,    nu_i = (d/dt + p_i) nu_i-1,    CBC^(r) = nu_r

The p_i are a barrier's poles. The paper's appendix on K_alpha asks nu_i >= 0 at the start.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ....config import Config
from ....gp.posterior import Posterior
from ....plant.symbolic.barriers import Constraint
from ....plant.symbolic.gains import gains_of
from ....plant.symbolic.tape import read_out
from .moments import PLAIN, Problem, evaluate
from .program import H, Program, SampledProgram, build_program, build_sampled_program


class Conditions:
    """Holds the differentiated barriers, and the plug-ins' local expansions."""

    def __init__(self, config: Config, constraints: Sequence[Constraint]) -> None:
        self.constraints = tuple(constraints)
        self.names = [constraint.name for constraint in constraints]
        self.program = build_program(config.plant, constraints)
        self.sampled = build_sampled_program(config, constraints)
        self.plugins = [c.plugin for c in constraints if c.plugin is not None]
        self.h_slots = self.program.barriers[:, H].copy()

    def select(self, rows: list[int]) -> tuple[list[Constraint], Program, SampledProgram]:
        """Some of the conditions, on the same tapes."""
        program, sampled = self.program, self.sampled
        return (
            [self.constraints[i] for i in rows],
            program._replace(barriers=program.barriers[rows], depths=program.depths[rows]),
            sampled._replace(coefficients=sampled.coefficients[rows]),
        )

    def centre_on(self, x: np.ndarray) -> None:
        """Expand the plug-ins about x."""
        if self.plugins:
            values = np.concatenate([plugin.expand(x) for plugin in self.plugins])
            for tape in (self.program.tape, self.sampled.tape):
                tape.registers[len(x) : len(x) + len(values)] = values

    def values(self, x: np.ndarray) -> dict[str, float]:
        """Each barrier's h. This also centres the plug-ins on x."""
        self.centre_on(x)
        values = read_out(*self.program.tape, x, self.h_slots)
        return dict(zip(self.names, values.tolist(), strict=True))


class StartCheck:
    """The paper's conditions on a starting state: h >= 0, and each nu_i = (d/dt + p_i) nu_i-1 too.

    Keeping a barrier's condition keeps the state safe only from where these hold.
    """

    def __init__(self, config: Config) -> None:
        lower = [
            replace(c, degree=order, chain=c.chain[:order], gains=gains_of(c.poles[:order]))
            for c in config.constraints
            for order in range(1, c.degree)
        ]
        self._conditions = Conditions(config, lower)

    def too_fast(self, posterior: Posterior, x: np.ndarray) -> list[str]:
        """The barriers that the state approaches faster than their poles allow."""
        conditions = self._conditions
        conditions.centre_on(x)
        problem = Problem(posterior.regression, conditions.program, conditions.sampled)
        values = evaluate(problem, x, False).q[:, PLAIN, 0]
        names = (name for name, value in zip(conditions.names, values, strict=True) if value < 0.0)
        return list(dict.fromkeys(names))
