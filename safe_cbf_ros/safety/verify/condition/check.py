"""The paper's layer: how long a control keeps the conditions, and how surely."""

import math
from typing import NamedTuple

import numpy as np

from ....box import Box, borrowed, boxed
from ....compiled import compiled
from ....config import Config
from ....errors import InputError
from ....gp.regression import Regression
from ..situation import Situation
from .conditions import Conditions
from .moments import COVARIANCE, Problem
from .program import H, with_draws
from .risk import RiskBudget, failure_bound
from .trigger import DEVIATIONS, SHORTFALL, HoldSettings, assess
from .tube import NOISE, PathPoint, empty_path_point, initial_path_point

_DEFAULT_HOLDS = 10


class Cones(NamedTuple):
    """The k conditions where a command takes effect, for whoever looks for one."""

    q: np.ndarray  # As in a Point, with the sensors' noise.
    h: np.ndarray  # (k,)


class Held(NamedTuple):
    """What one control does to the k conditions."""

    hold: float  # Zero if some condition lacks its margin for one period.
    risks: list[float]  # That each fails during the hold, or during one period.
    shortfall: list[float]  # By how much each lacks its margin in that period.


class ConditionCheck:
    """For some `rows` of the conditions, which may fail with the chance `allowed_risk` in all."""

    def __init__(
        self, config: Config, conditions: Conditions, rows: list[int], allowed_risk: float
    ) -> None:
        system, safety = config.system, config.safety
        self.constraints, program, sampled = conditions.select(rows)
        self.allowed_risk, self._conditions = allowed_risk, conditions
        self.max_hold = max(safety.max_hold or _DEFAULT_HOLDS * system.period, system.period)
        # A plug-in is known only near the state, and a lagging control goes on changing.
        if any(c.plugin for c in self.constraints) or any(system.control_lag or ()):
            self.max_hold = system.period
        depths = program.depths.tolist()
        risk = RiskBudget(1.0 - allowed_risk, depths, len(system.states), safety.samples)
        self.betas, self.fixed_risk = risk.betas, risk.fixed if rows else 0.0
        sampled = with_draws(
            sampled._replace(confidence=risk.confidence), safety.samples, safety.seed
        )
        settings = HoldSettings(risk.betas, risk.tube_sigmas, risk.error, system.period)
        self._setup, self._start = boxed((program, sampled, settings)), boxed(empty_path_point())
        self._regression: Regression | None = None
        self._columns = 1 + len(system.controls)

    def use(self, model: Regression) -> None:
        if model is not self._regression:
            self._regression, self._all = model, _join(model, self._setup, self._start)

    def begin(self, situation: Situation) -> Cones:
        """`held` speaks of this situation until the next call."""
        count = len(self.constraints)
        q, h = np.empty((count, COVARIANCE + self._columns, self._columns)), np.empty((2, count))
        self._cones = Cones(q, h[0])
        if count:
            self.use(situation.posterior.regression)
            self._conditions.centre_on(situation.x)
            if not math.isfinite(_enter(self._all, situation.x, situation.in_flight, 0.0, q, h)):
                raise InputError("a barrier or the model has no finite value at this state")
        return self._cones

    def held(self, w: np.ndarray, longest: float) -> Held:
        if not self.constraints:
            return Held(longest, [], [])
        q, found = self._cones.q, np.empty((2, len(self.constraints)))
        return Held(_enter(self._all, w, found, longest, q, found), *found.tolist())


@compiled
def _join(model: Regression, setup: Box, start: Box) -> Box:
    """Not boxed((...)): Numba takes fifty times as long over a tuple that holds a box."""
    return Box((model, setup, start))


@compiled
def _fill_cones(start: PathPoint, q: np.ndarray, h: np.ndarray) -> float:
    """Returns a sum that is finite if all are. Sensor noise goes in as `assess` will count it."""
    slopes, tube, effect, total = start.slopes.q, start.tube, np.empty(q.shape[2]), 0.0
    copy = q.ravel()
    for i, value in enumerate(start.point.q.ravel()):
        copy[i], total = value, total + value
    for b in range(q.shape[0]):
        h[b] = start.point.terms[b, H]
        for source in range(NOISE, tube.shape[1]):
            for c in range(effect.size):
                effect[c] = 0.0
                for j in range(tube.shape[0]):
                    effect[c] += slopes[j, b, c] * tube[j, source]
                for e in range(c + 1):
                    q[b, COVARIANCE + c, e] += effect[c] * effect[e]
                    q[b, COVARIANCE + e, c] = q[b, COVARIANCE + c, e]
    return total


@compiled
def _enter(
    box: Box,
    vector: np.ndarray,
    in_flight: np.ndarray,
    longest: float,
    q: np.ndarray,
    found: np.ndarray,
) -> float:
    """`held` for the control `vector`, or with no `longest`, `begin` at the state `vector`.

    Both come in here, because each way in would hold its own 10 MB copy of all that it calls.
    """
    model, setup, start = box.content
    program, sampled, settings = borrowed(setup.content)
    problem = Problem(borrowed(model), program, sampled)
    if longest == 0.0:
        start.content = initial_path_point(problem, vector, in_flight, settings.period)
        return _fill_cones(start.content, q, found[0])
    hold, result = assess(problem, settings, borrowed(start.content), vector, longest)
    for b, depth in enumerate(program.depths):
        # A sampled mean may be some deviations off.
        margin = result[DEVIATIONS, b] - (settings.error if depth > 2 else 0.0)
        found[0, b], found[1, b] = failure_bound(margin, depth), result[SHORTFALL, b]
    return hold
