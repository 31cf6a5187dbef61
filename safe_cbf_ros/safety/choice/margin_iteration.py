"""Raises the margins zeta until the nearest command lasts a whole period.

    zeta_b <- max(zeta_b, margin_b(u)) + boost shortfall_b(u)

The paper's Section 5 fixes zeta and finds the hold; a loop that cannot come back sooner than its
period needs the reverse. With one control all iterations run in compiled code. With more, each
returns for a solver's answer.
"""

import math
from typing import NamedTuple

import numpy as np

from ...box import Box, borrowed, boxed
from ...compiled import compiled
from ...gp.regression import Regression
from ...plant.symbolic.tape import read_into
from ..certificate.moments import COVARIANCE, Problem
from ..certificate.program import H, Program, SampledProgram
from ..certificate.risk import total_risk
from ..certificate.trigger import DEVIATIONS, SHORTFALL, SearchSettings, assess
from ..certificate.tube import NOISE, PathPoint, empty_path_point, initial_path_point
from .cones import default_margins, nearest_scalar, raise_margins, satisfies

# How an attempt ends.
UNCHANGED, CHANGED, NEEDS_SOLVER, INFEASIBLE, TOO_BRIEF, UNDEFINED, OUTSIDE, JUDGED = range(8)
# The ending, the hold, the probability, and a number: the iteration to go on with, or the barrier
# that binds (-1 for a control limit).
Outcome = tuple[int, float, float, int]

# Each iteration asks for this multiple of what the last one lacked. The first nearly always does.
_BOOSTS = (1.02, 1.3, 1.6, 2.0, 2.0, 3.0, 4.0, 6.0)
_BEGIN, _JUDGE, _JUDGE_PERIOD = -1, -2, -3  # In place of an iteration's number.


class Workspace(NamedTuple):
    """What compiled code leaves for Python, in arrays that the next decision overwrites."""

    values: np.ndarray  # h of every barrier, enabled or not, at the measured state.
    q: np.ndarray  # As in a Point, where the command takes effect.
    h: np.ndarray  # (k,) the enabled barriers' values there
    least: np.ndarray  # (k,) the margins asked for at first
    zetas: np.ndarray  # (k,) those asked for now
    shortfall: np.ndarray  # (k,) of the command that was judged last


# The measured state (n,), the commands in flight (j, 1 + m), and the nominal command (m,).
Query = tuple[np.ndarray, np.ndarray, np.ndarray]


class MarginIteration:
    """One decision at a time: `begin`, then `resume` and `judge` as needed. `u` is the command."""

    def __init__(
        self,
        program: Program,
        sampled: SampledProgram,
        settings: SearchSettings,
        watched: np.ndarray,
    ) -> None:
        count, columns = len(program.depths), 1 + len(settings.low)
        q = np.zeros((count, COVARIANCE + columns, columns))
        self.workspace = Workspace(np.zeros(len(watched)), q, *np.zeros((4, count)))
        self._setup = boxed((program, sampled, settings, watched, self.workspace))
        self._path_point = boxed(empty_path_point())
        self._regression: Regression | None = None
        self._judged: tuple[list[float], tuple[float, float]] | None = None  # By the last call.

    def use(self, model: Regression) -> None:
        if model is not self._regression:
            self._regression, self._all = model, _join(model, self._setup, self._path_point)

    def begin(self, query: Query, u: np.ndarray) -> Outcome:
        return self.resume(query, u, _BEGIN)

    def resume(self, query: Query, u: np.ndarray, iteration: int) -> Outcome:
        """Go on with a solver's answer."""
        self._judged = None
        return _attempt(self._all, *query, u, iteration)

    def judge(self, query: Query, u: np.ndarray) -> tuple[float, float]:
        """The hold of u, and the probability that it reaches."""
        return self.resume(query, u, _JUDGE)[1:3]

    def judge_period(self, query: Query, u: np.ndarray) -> tuple[float, float]:
        """The same, for a hold of no more than one period."""
        if self._judged is None or self._judged[0] != u.tolist():
            self._judged = u.tolist(), self.resume(query, u, _JUDGE_PERIOD)[1:3]
        return self._judged[1]


@compiled
def _join(model: Regression, setup: Box, path_point: Box) -> Box:
    """Not boxed((...)): Numba takes fifty times as long over a tuple that holds a box."""
    return Box((model, setup, path_point))


@compiled
def _judge(
    problem: Problem,
    settings: SearchSettings,
    path_point: PathPoint,
    workspace: Workspace,
    u: np.ndarray,
    longest: float,
) -> tuple[float, float, np.ndarray]:
    hold, result = assess(problem, settings, path_point, u, longest)
    for b in range(workspace.shortfall.size):
        workspace.shortfall[b] = result[SHORTFALL, b]
    risk = total_risk(
        result[DEVIATIONS], problem.program.depths, settings.error, settings.fixed_risk
    )
    return hold, max(1.0 - risk, 0.0), result[DEVIATIONS]


@compiled
def _add_sensor_noise(path_point: PathPoint, q: np.ndarray) -> None:
    """To the cones' variance, as `assess` will. Through zeta it would add by its size."""
    slopes, tube, effect = path_point.slopes.q, path_point.tube, np.empty(q.shape[2])
    for source in range(NOISE, tube.shape[1]):
        for b in range(q.shape[0]):
            for c in range(effect.size):
                effect[c] = 0.0
                for j in range(tube.shape[0]):
                    effect[c] += slopes[j, b, c] * tube[j, source]
                for e in range(c + 1):
                    q[b, COVARIANCE + c, e] += effect[c] * effect[e]
                    q[b, COVARIANCE + e, c] = q[b, COVARIANCE + c, e]


@compiled
def _lay_out(
    settings: SearchSettings,
    path_point: PathPoint,
    workspace: Workspace,
    nominal: np.ndarray,
    u: np.ndarray,
) -> int:
    """Fill the workspace, and u with the nominal command, or NaN if that cannot do."""
    q, copy, total = path_point.point.q, workspace.q.ravel(), 0.0
    for i, value in enumerate(q.ravel()):
        copy[i] = value
        total += value
    q, ending = workspace.q, UNCHANGED
    _add_sensor_noise(path_point, q)
    least = default_margins(q, settings.low, settings.high, settings.h_gains, settings.zeta)
    for b in range(least.size):
        workspace.least[b] = workspace.zetas[b] = least[b]
        workspace.h[b] = path_point.point.terms[b, H]
        ending = OUTSIDE if workspace.h[b] < 0.0 else ending
    allowed = satisfies(q, settings.betas, least, nominal)
    for c in range(u.size):
        allowed &= settings.low[c] <= nominal[c] <= settings.high[c]
    for c in range(u.size):
        u[c] = nominal[c] if allowed else math.nan
    return ending if math.isfinite(total) else UNDEFINED


@compiled
def _cause(
    settings: SearchSettings, deviations: np.ndarray, nominal: np.ndarray, u: np.ndarray
) -> tuple:
    """Whether a certified u is changed, and what binds."""
    ending, binding, betas = UNCHANGED, 0, settings.betas
    for b in range(betas.size):
        if deviations[b] / betas[b] < deviations[binding] / betas[binding]:
            binding = b
    for c in range(u.size):
        ending = ending if u[c] == nominal[c] else CHANGED
        binding = binding if settings.low[c] <= nominal[c] <= settings.high[c] else -1
    return ending, binding


@compiled
def _attempt(
    box: Box,
    x: np.ndarray,
    in_flight: np.ndarray,
    nominal: np.ndarray,
    u: np.ndarray,
    first: int,
) -> Outcome:
    """From iteration `first` on, try u, or solve first if it is NaN. The command is left in u.

    This is the only way in, because each would hold its own 10 MB copy of all that it calls.
    """
    model, setup, start = box.content
    program, sampled, settings, watched, workspace = borrowed(setup.content)
    problem = Problem(borrowed(model), program, sampled)
    if first == _BEGIN:
        read_into(program.tape, x, watched, workspace.values)
        start.content = initial_path_point(problem, x, in_flight, settings.period)
        ending = _lay_out(settings, start.content, workspace, nominal, u)
        if ending != UNCHANGED:
            return ending, 0.0, 0.0, 0
    path_point, q, betas, zetas = (
        borrowed(start.content),
        workspace.q,
        settings.betas,
        workspace.zetas,
    )
    longest = settings.period if first == _JUDGE_PERIOD else settings.max_hold
    for iteration in range(max(first, 0), len(_BOOSTS)):
        if math.isnan(u[0]) and first >= _BEGIN:
            if u.size > 1:
                return NEEDS_SOLVER, 0.0, 0.0, iteration
            u[0] = nearest_scalar(q, betas, zetas, nominal[0], settings.low[0], settings.high[0])
            if math.isnan(u[0]):
                return TOO_BRIEF if iteration else INFEASIBLE, 0.0, 0.0, iteration
        hold, probability, deviations = _judge(problem, settings, path_point, workspace, u, longest)
        if first < _BEGIN:
            return JUDGED, hold, probability, 0
        if hold > 0.0 and probability >= settings.probability:
            ending, binding = _cause(settings, deviations, nominal, u)
            return ending, hold, probability, binding
        if not raise_margins(q, betas, zetas, u, workspace.shortfall, _BOOSTS[iteration]):
            break
        u[0] = math.nan
    return TOO_BRIEF, 0.0, 0.0, 0
