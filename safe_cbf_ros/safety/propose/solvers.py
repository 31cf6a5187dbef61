"""The control nearest to a target, under a weight, within limits and cones.

    minimise (w - target)' Q (w - target)  such that  mean_b(w) - zeta_b >= beta_b std_b(w)

This is the paper's Proposition 3, for several barriers b and with control limits. Where no
deviation depends on w it is a quadratic program. See "Choosing the command" in docs/guarantee.md.
"""

import math
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from ...config import Config
from ..verify.condition.moments import COVARIANCE, MEAN
from ..verify.condition.sampling import square_root
from ..verify.situation import Limits, clipped
from .active_set import INFEASIBLE, INSIDE, SOLVED, as_planes, nearest_by_planes
from .cones import nearest_scalar
from .quadratic import QuadraticProgram, Unsettled

_AT_LIMIT = 1e-8  # Of a control's range.


class SolverError(RuntimeError):
    """A solver ended with neither an answer nor a proof that there is none."""


class Program(NamedTuple):
    q: np.ndarray  # As in a Point.
    betas: np.ndarray
    zetas: np.ndarray
    target: np.ndarray
    limits: Limits


def weights_of(config: Config) -> np.ndarray:
    """(m, m) from `safety.Q`."""
    m = len(config.system.controls)
    Q = np.array(config.safety.Q or np.ones(m))
    return np.diag(Q) if len(Q) == m else Q.reshape(m, m)


class NearestControl:
    """Chooses the solver that fits. `spans` are half of each control's usual range."""

    def __init__(self, Q: np.ndarray, spans: np.ndarray) -> None:
        # The solvers' variable z is the change of control, turned so that its cost is |z|^2.
        root = np.linalg.cholesky(np.linalg.inv(Q))
        self._root = root * np.min(spans / np.linalg.norm(root, axis=1))
        self._quadratic, self._near = QuadraticProgram(len(spans)), _AT_LIMIT * spans

    def __call__(self, program: Program) -> np.ndarray | None:
        """None if no control is feasible."""
        q, betas, zetas, target, (low, high) = program
        limits = np.array([low, high])
        flat, *planes = as_planes(q, betas, zetas, target, self._root, limits)
        if flat:
            with suppress(Unsettled):  # The solvers of cones do as well.
                if (z := self._quadratic.solve(*planes)) is None:
                    return None
                w = target + self._root @ z
                return np.where(w < low + self._near, low, np.where(w > high - self._near, high, w))
        if len(target) == 1:
            value = nearest_scalar(q, betas, zetas, target[0], low[0], high[0])
            return None if math.isnan(value) else np.array([value])
        w = np.empty(len(target))
        ending = nearest_by_planes(q, betas, zetas, target, self._root, limits, w)
        return (
            w if ending == SOLVED else None if ending == INFEASIBLE else self.by_clarabel(program)
        )

    def warm_up(self, program: Program) -> None:
        """Load what a decision may need."""
        m = len(program.target)
        curved = np.ones((1, COVARIANCE + 1 + m, 1 + m)), np.ones(1), np.zeros(1)
        NearestControl.__call__(self, Program(*curved, *program[3:]))
        self._quadratic.solver(8)
        if m > 1:
            with suppress(SolverError):
                self.by_clarabel(Program(*curved, *program[3:]))

    def by_clarabel(self, program: Program) -> np.ndarray | None:
        """Its form is b - A z in a cone. It takes a hundred times as long as the others."""
        import clarabel  # On first use: a plant with one control never needs it.
        from scipy.sparse import csc_matrix, identity

        q, betas, zetas, target, (low, high) = program
        m, root = len(target), self._root
        A, b = [root, -root], [high - target, target - low]
        for cone, beta, zeta in zip(q, betas, zetas, strict=True):
            rows = np.vstack([cone[MEAN], beta * square_root(cone[COVARIANCE:].copy()).T])
            size = np.abs(rows[:, 1:] * root.diagonal()).max() or 1.0
            rows[0, 0] -= zeta + INSIDE * size
            A.append(-rows[:, 1:] @ root / size)
            b.append((rows[:, 0] + rows[:, 1:] @ target) / size)
        settings = clarabel.DefaultSettings()
        settings.verbose, settings.max_iter, settings.max_threads = False, 50, 1
        cones = [clarabel.NonnegativeConeT(2 * m), *[clarabel.SecondOrderConeT(2 + m)] * len(q)]
        data = identity(m, format="csc"), np.zeros(m), csc_matrix(np.vstack(A)), np.hstack(b)
        solution = clarabel.DefaultSolver(*data, cones, settings).solve()
        if "infeasible" in (status := str(solution.status)).lower():
            return None
        if "solved" not in status.lower() or not all(map(math.isfinite, solution.x)):
            raise SolverError(status)
        return clipped(target + root @ solution.x, program.limits)


class AlongTarget(NearestControl):
    """Only scales the control about `idle`, from -1 to 1, so a base keeps to its arc."""

    def __init__(self, idle: np.ndarray) -> None:
        super().__init__(np.eye(1), np.ones(1))
        self._idle = idle

    def __call__(self, program: Program) -> np.ndarray | None:
        q, betas, zetas, target, limits = program
        way = target - self._idle
        to_control = np.array([[1.0, *self._idle], [0.0, *way]]).T  # From [1; scale] to [1; w].
        rows = q @ to_control
        along = np.concatenate([rows[:, :COVARIANCE], to_control.T @ rows[:, COVARIANCE:]], axis=1)
        ends = np.sort((np.array(limits) - self._idle)[:, way != 0.0] / way[way != 0.0], axis=0)
        least, most = ends[:1].max(axis=1, initial=-1.0), ends[1:].min(axis=1, initial=1.0)
        line = Program(along, betas, zetas, np.ones(1), (least, most))
        if least > most or (scale := super().__call__(line)) is None:
            return None
        return target.copy() if scale == 1.0 else clipped(self._idle + scale * way, limits)

    def warm_up(self, program: Program) -> None:
        super().warm_up(program._replace(target=np.ones(1), limits=(-np.ones(1), np.ones(1))))
