"""Raises the margins zeta, round by round, until the nearest command lasts a whole period.

With one control all rounds run in compiled code. With more, each returns for a solver's answer.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from ..compiled import compiled
from ..model.kernels import Kernel, Points
from ..model.regression import Regression
from ..tape import Tape
from .cones import default_margins, nearest_scalar, raise_margins, satisfies
from .moments import Problem
from .program import H, Program, SampledProgram
from .risk import total_risk
from .trigger import DEVIATIONS, SHORTFALL, Rules, assess
from .tube import Station, starting_station

# How an attempt ends.
UNCHANGED, CHANGED, NEEDS_SOLVER, INFEASIBLE, TOO_BRIEF, UNDEFINED, OUTSIDE = range(7)

# Each round asks for this multiple of what the last answer lacked. The first nearly always does.
_BOOSTS = (1.02, 1.3, 1.6, 2.0, 2.0, 3.0, 4.0, 6.0)


class Work(NamedTuple):
    """What an unfinished search goes on from."""

    station: Station
    least: np.ndarray  # The margins asked for at first.
    zetas: np.ndarray  # Those asked for now.


def pack(record: tuple) -> tuple:
    """Nested named tuples as plain ones, which Numba takes in four times as fast."""
    return tuple([pack(part) if isinstance(part, tuple) else part for part in record])


@compiled
def _unpack(packed: Any) -> tuple[Problem, Rules]:
    model, (program, sampled, rules) = packed
    problem = Problem(
        Regression(Kernel(*model[0]), Points(*model[1]), *model[2:]),
        Program(Tape(*program[0]), *program[1:]),
        SampledProgram(Tape(*sampled[0]), *sampled[1:]),
    )
    return problem, Rules(*rules)


@compiled
def _judge(problem: Problem, rules: Rules, station: Station, u: np.ndarray) -> tuple:
    hold, result = assess(problem, rules, station, u)
    risk = total_risk(result[DEVIATIONS], problem.program.depths, rules.error, rules.fixed_risk)
    return hold, max(1.0 - risk, 0.0), result


@compiled
def judge(packed: Any, station: Station, u: np.ndarray) -> tuple[float, float, np.ndarray]:
    """The hold of u, the probability that it reaches, and the rows of `assess`."""
    problem, rules = _unpack(packed)
    return _judge(problem, rules, station, u)


@compiled
def _rounds(
    problem: Problem, rules: Rules, work: Work, nominal: np.ndarray, u: np.ndarray, first: int
) -> tuple:
    """Try u, or solve first if it is NaN. The command is left in u.

    Returns the ending, the hold, the probability, and a number: the round to go on with, or the
    barrier that binds (-1 for a control limit).
    """
    q, betas, zetas = work.station.point.q, rules.betas, work.zetas
    for turn in range(first, len(_BOOSTS)):
        if math.isnan(u[0]):
            if u.size > 1:
                return NEEDS_SOLVER, 0.0, 0.0, turn
            u[0] = nearest_scalar(q, betas, zetas, nominal[0], rules.low[0], rules.high[0])
            if math.isnan(u[0]):
                return TOO_BRIEF if turn else INFEASIBLE, 0.0, 0.0, turn
        hold, probability, result = _judge(problem, rules, work.station, u)
        if hold > 0.0 and probability >= rules.probability:
            binding, ending = 0, UNCHANGED
            for b in range(betas.size):
                if result[DEVIATIONS, b] / betas[b] < result[DEVIATIONS, binding] / betas[binding]:
                    binding = b
            for c in range(u.size):
                ending = ending if u[c] == nominal[c] else CHANGED
                binding = binding if rules.low[c] <= nominal[c] <= rules.high[c] else -1
            return ending, hold, probability, binding
        if not raise_margins(q, betas, zetas, u, result[SHORTFALL], _BOOSTS[turn]):
            break
        u[0] = math.nan
    return TOO_BRIEF, 0.0, 0.0, 0


@compiled
def resume(packed: Any, work: Work, nominal: np.ndarray, u: np.ndarray, turn: int) -> tuple:
    """Go on with a solver's answer u."""
    problem, rules = _unpack(packed)
    return _rounds(problem, rules, work, nominal, u, turn)


@compiled
def begin(
    packed: Any, x: np.ndarray, in_flight: np.ndarray, nominal: np.ndarray, u: np.ndarray
) -> tuple[tuple, Work | None]:
    """Returns what `_rounds` does, and the work so far unless a command is certified."""
    problem, rules = _unpack(packed)
    station = starting_station(problem, x, in_flight, rules.period)
    q = station.point.q
    least = default_margins(q, rules.low, rules.high, rules.pull, rules.zeta)
    work = Work(station, least, least.copy())
    allowed, total = satisfies(q, rules.betas, least, nominal), 0.0
    for value in q.ravel():
        total += value
    for c in range(u.size):
        allowed &= rules.low[c] <= nominal[c] <= rules.high[c]
    for c in range(u.size):
        u[c] = nominal[c] if allowed else math.nan
    if not math.isfinite(total):
        return (UNDEFINED, 0.0, 0.0, 0), work
    for b in range(least.size):
        if station.point.terms[b, H] < 0.0:
            return (OUTSIDE, 0.0, 0.0, 0), work
    outcome = _rounds(problem, rules, work, nominal, u, np.int64(0))  # type: ignore[arg-type]
    if outcome[0] <= CHANGED and not rules.keep_work:
        return outcome, None
    return outcome, work
