"""Raises the margins zeta, round by round, until the nearest command lasts a whole period.

With one control all rounds run in compiled code. With more, each returns for a solver's answer.
"""

import math
from typing import NamedTuple

import numpy as np

from ..compiled import compiled
from ..model.regression import Regression
from ..tape import run
from .box import Box, borrowed, boxed
from .cones import default_margins, nearest_scalar, raise_margins, satisfies
from .moments import COVARIANCE, Problem
from .program import H, Program, SampledProgram
from .risk import total_risk
from .trigger import DEVIATIONS, SHORTFALL, Rules, assess
from .tube import Station, empty_station, starting_station

# How an attempt ends.
UNCHANGED, CHANGED, NEEDS_SOLVER, INFEASIBLE, TOO_BRIEF, UNDEFINED, OUTSIDE, JUDGED = range(8)
# The ending, the hold, the probability, and a number: the round to go on with, or the barrier
# that binds (-1 for a control limit).
Outcome = tuple[int, float, float, int]

# Each round asks for this multiple of what the last answer lacked. The first nearly always does.
_BOOSTS = (1.02, 1.3, 1.6, 2.0, 2.0, 3.0, 4.0, 6.0)
_BEGIN, _JUDGE = -1, -2  # In place of a round's number.


class Work(NamedTuple):
    """What compiled code leaves for Python, in arrays that the next decision overwrites."""

    values: np.ndarray  # Of the watched registers, at the measured state.
    q: np.ndarray  # As in a Point, where the command takes effect.
    h: np.ndarray  # The barriers' values there.
    least: np.ndarray  # The margins asked for at first.
    zetas: np.ndarray  # Those asked for now.
    shortfall: np.ndarray  # Of the command that was judged last.


class Rounds:
    """One decision at a time: `begin`, then `resume` and `judge` as needed. `u` is the command."""

    def __init__(
        self, program: Program, sampled: SampledProgram, rules: Rules, watched: np.ndarray
    ) -> None:
        count, columns = len(program.depths), 1 + len(rules.low)
        q = np.zeros((count, COVARIANCE + columns, columns))
        self.work = Work(np.zeros(len(watched)), q, *np.zeros((4, count)))
        self._setup = boxed((program, sampled, rules, watched, self.work))
        self._station = boxed(empty_station())
        self._regression: Regression | None = None

    def use(self, model: Regression) -> None:
        if model is not self._regression:
            self._regression, self._all = model, _join(model, self._setup, self._station)

    def begin(
        self, x: np.ndarray, in_flight: np.ndarray, nominal: np.ndarray, u: np.ndarray
    ) -> Outcome:
        self._given = given = self._all, x, in_flight, nominal
        return _attempt(*given, u, _BEGIN)

    def resume(self, u: np.ndarray, turn: int) -> Outcome:
        """Go on with a solver's answer."""
        return _attempt(*self._given, u, turn)

    def judge(self, u: np.ndarray) -> tuple[float, float]:
        """The hold of u, and the probability that it reaches."""
        return _attempt(*self._given, u, _JUDGE)[1:3]


@compiled
def _join(model: Regression, setup: Box, station: Box) -> Box:
    """Not boxed((...)): Numba takes fifty times as long over a tuple that holds a box."""
    return Box((model, setup, station))


@compiled
def _judge(
    problem: Problem, rules: Rules, station: Station, work: Work, u: np.ndarray
) -> tuple[float, float, np.ndarray]:
    hold, result = assess(problem, rules, station, u)
    for b in range(work.shortfall.size):
        work.shortfall[b] = result[SHORTFALL, b]
    risk = total_risk(result[DEVIATIONS], problem.program.depths, rules.error, rules.fixed_risk)
    return hold, max(1.0 - risk, 0.0), result[DEVIATIONS]


@compiled
def _lay_out(rules: Rules, station: Station, work: Work, nominal: np.ndarray, u: np.ndarray) -> int:
    """Fill the work, and u with the nominal command, or with NaN if that cannot do."""
    q, copy, total = station.point.q, work.q.ravel(), 0.0
    for i, value in enumerate(q.ravel()):
        copy[i] = value
        total += value
    least, ending = default_margins(q, rules.low, rules.high, rules.pull, rules.zeta), UNCHANGED
    for b in range(least.size):
        work.least[b] = work.zetas[b] = least[b]
        work.h[b] = station.point.terms[b, H]
        ending = OUTSIDE if work.h[b] < 0.0 else ending
    allowed = satisfies(q, rules.betas, least, nominal)
    for c in range(u.size):
        allowed &= rules.low[c] <= nominal[c] <= rules.high[c]
    for c in range(u.size):
        u[c] = nominal[c] if allowed else math.nan
    return ending if math.isfinite(total) else UNDEFINED


@compiled
def _cause(rules: Rules, deviations: np.ndarray, nominal: np.ndarray, u: np.ndarray) -> tuple:
    """Whether a certified u is changed, and what binds."""
    ending, binding, betas = UNCHANGED, 0, rules.betas
    for b in range(betas.size):
        if deviations[b] / betas[b] < deviations[binding] / betas[binding]:
            binding = b
    for c in range(u.size):
        ending = ending if u[c] == nominal[c] else CHANGED
        binding = binding if rules.low[c] <= nominal[c] <= rules.high[c] else -1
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
    """From round `first` on, try u, or solve first if it is NaN. The command is left in u.

    This is the only way in, because each would hold its own 10 MB copy of all that it calls.
    """
    model, setup, start = box.content
    program, sampled, rules, watched, work = borrowed(setup.content)
    problem = Problem(borrowed(model), program, sampled)
    if first == _BEGIN:
        registers = run(program.tape, x)
        for i, slot in enumerate(watched):
            work.values[i] = registers[slot]
        start.content = starting_station(problem, x, in_flight, rules.period)
        ending = _lay_out(rules, start.content, work, nominal, u)
        if ending != UNCHANGED:
            return ending, 0.0, 0.0, 0
    station, q, betas, zetas = borrowed(start.content), work.q, rules.betas, work.zetas
    for turn in range(max(first, 0), len(_BOOSTS)):
        if math.isnan(u[0]) and first != _JUDGE:
            if u.size > 1:
                return NEEDS_SOLVER, 0.0, 0.0, turn
            u[0] = nearest_scalar(q, betas, zetas, nominal[0], rules.low[0], rules.high[0])
            if math.isnan(u[0]):
                return TOO_BRIEF if turn else INFEASIBLE, 0.0, 0.0, turn
        hold, probability, deviations = _judge(problem, rules, station, work, u)
        if first == _JUDGE:
            return JUDGED, hold, probability, 0
        if hold > 0.0 and probability >= rules.probability:
            ending, binding = _cause(rules, deviations, nominal, u)
            return ending, hold, probability, binding
        if not raise_margins(q, betas, zetas, u, work.shortfall, _BOOSTS[turn]):
            break
        u[0] = math.nan
    return TOO_BRIEF, 0.0, 0.0, 0
