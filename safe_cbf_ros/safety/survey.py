"""What a configuration and a model allow: whether the barriers can be kept, and at what speed."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from ..config import Config
from ..gp.local_model import LocalModels
from ..gp.posterior import Posterior
from ..plant.actuator import Actuator
from .backups.backups import DesignedBackups
from .barriers.expressions import barriers_of
from .governor.reach import cruising
from .propose.margins import margins_of
from .recover.cold_start import ColdStart
from .rests import Rests
from .verify.own_stop.driver_paths import DriverPaths
from .verify.own_stop.facts import own_stop
from .verify.situation import Situation, clipped
from .verify.stop.check import RISK_SHARE, StopCheck, StoppingPaths
from .verify.stop.law import Backup

MOST_APPROACHES = 32  # Each takes a few tenths of a second.
# Speeds in octaves above one that uses up h in a second: down to two minutes, up to a millisecond.
_SLOWER, _FASTEST = (0.0, -2.0, -4.0, -7.0), 10.0
_HALVINGS = 6  # Of an octave, which leaves 1%.
_CLIMBS = 3  # From the fastest backup to the slowest.
_NO_DOUBT = 1e-18  # Times a covariance. Its shape must stay.


class Approach(NamedTuple):
    """The fastest that one barrier's h may fall. 0: at no speed. inf: at any that can be had."""

    name: str
    depth: float  # h at the start
    stoppable: float  # for the backup to stop the mean model inside all barriers
    certified: float  # for it to do so at the asked probability
    by_poles: float  # for the barrier's own condition to hold from there on


class Survey(NamedTuple):
    approaches: list[Approach]  # Empty if no state of rest or no gain is known.
    warnings: list[str]
    has_gain: bool = True


def survey(config: Config, posterior: Posterior) -> Survey:
    """Of the enabled barriers. The warnings go by the mean model, so that doubt raises none."""
    if not any(c.enabled for c in config.constraints):
        return Survey([], [])
    return _Surveyor(posterior.as_identified(config).relative, posterior).survey()


class _Surveyor:
    def __init__(self, config: Config, posterior: Posterior) -> None:
        system, self._config, self._posterior = config.system, config, posterior
        self._constraints = constraints = [c for c in config.constraints if c.enabled]
        self._low, self._high = np.array(system.control_min), np.array(system.control_max)
        self._idle = np.clip(config.operation.fallback or 0.0, self._low, self._high)
        self._models = models = LocalModels(config.plant)
        self._rests = Rests(config, models, posterior, constraints)
        read = {symbol for c in constraints for symbol in c.chain[0].free_symbols}
        settles = np.array([state in read for state in config.plant.states])
        paths, risk = (
            StoppingPaths(config, models, self._idle, settles),
            1 - config.safety.probability,
        )
        barriers = barriers_of(constraints, config.plant.states)
        self._check = StopCheck(paths, barriers, RISK_SHARE * risk)
        self._own = config.drive and StopCheck(
            DriverPaths(config.drive), barriers, (1 - RISK_SHARE) * risk
        )
        self._delay = max(system.delay, posterior.delay)

    def survey(self) -> Survey:
        rest = self._rests.inside(range(len(self._constraints)))
        if rest is None:
            return Survey([], self._obstacles())
        backups = DesignedBackups(self._config, self._models, self._idle)
        backup = backups.prepare(self._posterior, rest[: -len(self._idle)], self._delay)
        if not self._own and (backup is None or ColdStart(self._config).is_guess(self._posterior)):
            return Survey([], [], has_gain=False)
        count = min(len(self._constraints), MOST_APPROACHES)
        approaches = [self._approach(self._rests.facing(rest, b), b) for b in range(count)]
        warnings = [
            f"{a.name} cannot be kept: within the control limits the backup stops no approach to "
            "it, however slow"
            for a in approaches
            if not (a.stoppable or a.certified)
        ]
        return Survey(approaches, warnings)

    def _obstacles(self) -> list[str]:
        """Why no state of rest lies inside all barriers."""
        rests, names = self._rests, list(dict.fromkeys(c.barrier for c in self._constraints))

        def can_rest(barriers: list[str], limited: bool = True) -> bool:
            parts = [b for b, c in enumerate(self._constraints) if c.barrier in barriers]
            return rests.inside(parts, limited) is not None

        def why(barriers: list[str], where: str) -> str:
            if can_rest(barriers, limited=False):
                return f"the controls are too weak to hold the plant at rest {where}"
            return f"no state of rest was found {where}"

        if not can_rest([]):
            advice = "`safety.stopping: false` gives the paper's filter, which needs no rest"
            text = f"no barrier can be kept: {why([], 'anywhere')}. {advice}"
            return [text] if self._config.safety.stopping else []
        alone = [name for name in names if not can_rest([name])]
        warnings = [f"{name} cannot be kept: {why([name], 'inside it')}" for name in alone]
        conflict = [name for name in names if name not in alone]
        if len(conflict) > 1 and not can_rest(conflict):
            for name in list(conflict):  # Leaves a set of which each is needed for the conflict.
                if not can_rest(others := [other for other in conflict if other != name]):
                    conflict = others
            cause = why(conflict, "inside all of them")
            warnings.append(f"{' and '.join(conflict)} cannot be kept together: {cause}")
        return warnings

    def _approach(self, rest: np.ndarray, b: int) -> Approach:
        constraint, depth = self._constraints[b], float(self._rests.values(rest)[b, 0])
        first = self._rests.approaching(rest, b, depth)
        point_at = cache(lambda octave: self._rests.approaching(rest, b, depth * 2**octave, first))

        def fastest(posterior: Posterior) -> float:
            return depth * _highest(point_at, partial(self._stops, posterior))

        alpha = constraint.alpha
        by_poles = constraint.poles[0] * depth if alpha is None else float(alpha(depth))
        by_poles = math.inf if self._own else by_poles
        speeds = fastest(_without_doubt(self._config, self._posterior)), fastest(self._posterior)
        return Approach(constraint.name, depth, max(speeds), speeds[1], by_poles)

    def _stops(self, posterior: Posterior, point: np.ndarray) -> bool:
        """Whether a backup stops the plant, after the point's command has gone on for a period."""
        system, (x, u) = self._config.system, np.split(point.copy(), [-len(self._idle)])
        if self._own:
            cruise = cruising(self._config, posterior, x)
            stop = self._own(cruise, own_stop(cruise.stop, len(x)), cruise.last, system.period)
            return stop.risk <= self._own.allowed_risk
        backups = DesignedBackups(self._config, self._models, self._idle)
        if (backup := backups.prepare(posterior, x, self._delay)) is None:
            return False
        in_flight = np.array([[self._delay, *u]])[: int(self._delay > 0.0)]
        situation, check = Situation(posterior, x, in_flight, Actuator.of(system)), self._check

        def score(backup: Backup) -> float:
            stop = check(situation, backup, u, system.period)
            own = clipped(
                check.paths.law(situation.posterior, backup, stop.path.x[0])[0], stop.brakes
            )
            return margins_of(stop, own, stop.brakes, check.poles).score

        for _ in range(1 + _CLIMBS):
            if check(situation, backup, u, system.period).risk <= check.allowed_risk:
                return True
            backup = backups.improve(backup, score, urgent=True)
        return False


def _highest(
    point_at: Callable[[float], np.ndarray | None], stops: Callable[[np.ndarray], bool]
) -> float:
    """The highest speed that is stopped, over h. inf if the next one up cannot be had at all."""

    def passes(octave: float) -> bool:
        point = point_at(octave)
        return point is not None and stops(point)

    low, step = next(filter(passes, _SLOWER), None), 1.0
    if low is None:
        return math.inf if point_at(_SLOWER[-1]) is None else 0.0
    while low < _FASTEST and passes(low + step):
        low += step
    for _ in range(_HALVINGS):
        step /= 2.0
        low += step * passes(low + step)
    return math.inf if low >= _FASTEST or point_at(low + step) is None else 2.0**low


def _without_doubt(config: Config, posterior: Posterior) -> Posterior:
    driver = posterior.driver_under(config) if config.drive else None
    if driver:
        driver = replace(driver, doubt=0.0 * driver.doubt, spread=0.0 * driver.spread)
        driver = replace(driver, delay_std=0.0, slip_std=0.0)
    return replace(
        posterior,
        driver=driver,
        hyper=replace(posterior.hyper, A=_NO_DOUBT * posterior.hyper.A),
        state_noise=np.zeros_like(posterior.state_noise),
        disturbance=np.zeros_like(posterior.disturbance),
        delay_std=0.0,
        caution="",
    )
