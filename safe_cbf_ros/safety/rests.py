"""States of the mean model from which to judge a configuration, before anything runs.

    rest:        f(x) + g(x) u = 0,    h_b(x) > 0 for each barrier b
    approach:    dh_b/dt = -s,    h_b(x) = h_b(x*),    with the least rates that give this

u is within its limits, x* is a state of rest and s a speed. Each is a least-squares problem, solved
from several starts. So a state that is found is one, but one that is not found may still exist. See
"The backup" in docs/guarantee.md for why a plant must be able to rest.
"""

from collections.abc import Callable, Iterator, Sequence

import numpy as np
from scipy.optimize import least_squares

from ..config import Config, Constraint
from ..gp.local_model import LocalModels, mean_rate
from ..gp.posterior import Posterior
from .barriers.barrier import COVER, point_at
from .barriers.expressions import barriers_of

_DEPTH = 1.0  # Of h: where a barrier leaves that much room, speeds are given from there.
# Of the starts, in SI units.
_SPREADS = (0.0, 0.1, 0.3, 1.0, 1.0, 1.0, 3.0, 3.0, 10.0, 10.0, 30.0, 100.0)
_EXACT = 1e-6  # A rate or an h below this is rounding.
_MISPLACED = 0.03  # Of what full control does: about what a learned model misses a rest by.
_FIRM, _SLIGHT = 30.0, 0.01  # Weights of what must hold, and of what only breaks ties.
_DRIVEN = 0.1  # Seconds. It makes an acceleration comparable with a speed.
_STEPS = 60  # Of one solve. Those that succeed take 5 to 30.
# The least gain of a step, over the cost. The first steps to a far barrier gain very little.
_ROUGH, _FINE = 1e-3, 1e-14
_NO_VALUE = 1e9  # Stands for a residual where the model or a barrier is undefined.


class Rests:
    """A point is one vector [x, u]. Barriers are named by their indices in `constraints`."""

    def __init__(
        self,
        config: Config,
        models: LocalModels,
        posterior: Posterior,
        constraints: Sequence[Constraint],
    ) -> None:
        system, self._model = config.system, models(posterior)
        self._n, self._barriers = len(system.states), barriers_of(constraints, config.plant.states)
        parts = [part for barrier in self._barriers for part in barrier.parts]
        self._order = [parts.index(c.name) for c in constraints]
        low, high, free = system.control_min, system.control_max, np.full(self._n, np.inf)
        self._bounds = np.r_[-free, low], np.r_[free, high]
        spans = 0.5 * np.subtract(high, low)
        self._scales = np.r_[np.ones(self._n), spans]
        seen = np.median(posterior.X, axis=0) if len(posterior.X) else np.zeros(self._n)
        x = np.array([config.safety.rest.get(*pair) for pair in zip(system.states, seen)])
        self._first = np.r_[x, low + spans]

        F, F_std = (
            np.nan_to_num(part[:, 1:], posinf=0, neginf=0) for part in posterior.dynamics(x)
        )
        self._driven = np.array([any(row[1:]) for row in config.plant.mean.tolist()])
        self._driven |= (np.abs(F) > 2.0 * F_std).any(axis=1)
        self._settling = _settling_rows(config, constraints, self._driven)
        self._slack = _MISPLACED * np.abs(F) @ spans * bool(len(posterior.X))

    def values(self, point: np.ndarray) -> np.ndarray:
        """h of each barrier, then its gradient: (k, 1 + n)."""
        rows = [barrier.at(point_at(point[: self._n]))[0] for barrier in self._barriers]
        return np.delete(np.concatenate(rows)[self._order], COVER, axis=1)

    def inside(self, barriers: Sequence[int], limited: bool = True) -> np.ndarray | None:
        """A state of rest inside these barriers, with or without the control limits."""
        found = (self._settled(start, list(barriers), limited) for start in self._starts())
        return next((point for point in found if point is not None), None)

    def facing(self, rest: np.ndarray, b: int) -> np.ndarray:
        """A state of rest at h = 1 of barrier b, or as near that as the others leave room for."""
        every = list(range(len(self._order)))

        def residuals(point: np.ndarray) -> np.ndarray:
            short = _DEPTH - self.values(point)[:, 0]
            pulls = np.r_[np.maximum(np.delete(short, b), 0.0), short[b]]
            moved = _SLIGHT**2 * (point - rest) / self._scales
            return np.r_[_FIRM * self._unrest(point, every), pulls, moved]

        point = self._settled(self._solve(residuals, rest, _EXACT)[0], every, True)
        return rest if point is None else point

    def approaching(
        self, rest: np.ndarray, b: int, speed: float, start: np.ndarray | None = None
    ) -> np.ndarray | None:
        """As far from barrier b as `rest`, and heading at it. None if nothing gives that speed."""
        depth, n = self.values(rest)[b, 0], self._n

        def misses(point: np.ndarray) -> np.ndarray:
            h = self.values(point)[b]
            return np.array([h[0] / depth - 1.0, h[1:] @ self._rate(point) / speed + 1.0])

        def residuals(point: np.ndarray) -> np.ndarray:
            rates = self._rate(point) * np.where(self._driven, _DRIVEN, 1.0) * self._settling
            backwards = np.minimum(point[:n], 0.0) * self._driven  # A car's brakes differ that way.
            wishes = np.r_[rates, _DRIVEN * backwards] / speed
            return np.r_[_FIRM * misses(point), wishes, _SLIGHT * (point - rest)[:n]]

        # At rest a vehicle's heading has no effect, so the search must start off it.
        nudges = np.random.default_rng(0).normal(size=(3, rest.size)) * 0.3 * self._scales
        starts = [start] if start is not None else [*(rest + nudges), *(rest - nudges)]
        point, _ = min(
            (self._solve(residuals, s, _ROUGH) for s in starts), key=lambda pair: pair[1]
        )
        point, cost = self._solve(lambda z: _unless_slight(misses(z)), point, _ROUGH)
        return None if cost else point

    def _rate(self, point: np.ndarray) -> np.ndarray:
        return mean_rate(self._model, point[: self._n].copy(), point[self._n :].copy())

    def _unrest(self, point: np.ndarray, barriers: list[int]) -> np.ndarray:
        """Zero at a state of rest inside these barriers."""
        rate, h = self._rate(point), self.values(point)[barriers, 0]
        excess = rate - np.clip(rate, -self._slack, self._slack)
        return np.r_[excess[self._settling], np.maximum(2.0 * _EXACT - h, 0.0), 0.0]

    def _settled(self, start: np.ndarray, barriers: list[int], limited: bool) -> np.ndarray | None:
        point, cost = self._solve(lambda z: self._unrest(z, barriers), start, _FINE, limited)
        return point if cost < _EXACT**2 else None

    def _starts(self) -> Iterator[np.ndarray]:
        rng = np.random.default_rng(0)
        for spread in _SPREADS:
            yield self._first + spread * rng.normal(size=self._first.size) * self._scales

    def _solve(
        self,
        residuals: Callable[[np.ndarray], np.ndarray],
        start: np.ndarray,
        tolerance: float,
        limited: bool = True,
    ) -> tuple[np.ndarray, float]:
        """The point, and the sum of its squared residuals.

        The unknown is the way from `start`, since SciPy sizes its first step by the unknown's norm.
        """

        def of_step(step: np.ndarray) -> np.ndarray:
            values = residuals(start + step * self._scales)
            return np.where(np.abs(values) < _NO_VALUE, values, _NO_VALUE)

        low, high = self._bounds if limited else (-np.inf, np.inf)
        start = np.clip(start, low + _EXACT * self._scales, high - _EXACT * self._scales)
        bounds = (low - start) / self._scales, (high - start) / self._scales
        with np.errstate(all="ignore"):
            result = least_squares(
                of_step,
                np.zeros(start.size),
                bounds=bounds,
                ftol=tolerance,
                xtol=_FINE,
                gtol=_FINE,
                max_nfev=_STEPS,
            )
        return start + result.x * self._scales, 2.0 * result.cost


def _unless_slight(misses: np.ndarray) -> np.ndarray:
    """Zero ends a search, which would otherwise go on to the last digit."""
    return misses * (np.abs(misses).max() > _ROUGH)


def _settling_rows(
    config: Config, constraints: Sequence[Constraint], driven: np.ndarray
) -> np.ndarray:
    """The rows that a control reaches or a barrier reads. A clock or a battery need not rest."""
    plant = config.plant
    reached = {state for state, is_driven in zip(plant.states, driven) if is_driven}
    needs = [plant.mean[i, :].free_symbols for i in range(len(plant.states))]
    for _ in plant.states:
        reached |= {state for state, used in zip(plant.states, needs) if used & reached}
    read = {symbol for c in constraints for symbol in c.chain[0].free_symbols}
    rows = np.array([state in reached | read for state in plant.states])
    if not driven.any():  # A prior without the controls says nothing of what they can hold.
        rows[list(plant.learned)] = False
    return rows
