"""The command nearest to the nominal one, under a weight, within the limits and the cones.

    minimise (u - nominal)' Q (u - nominal)  such that  mean_b(u) - zeta_b >= beta_b std_b(u)

This is the paper's Proposition 3, for several barriers b and with control limits.
"""

import math

import numpy as np

from ..certificate.moments import COVARIANCE, MEAN
from ..certificate.sampling import square_root
from .active_set import INFEASIBLE, INSIDE, SOLVED, nearest_by_planes
from .cones import nearest_scalar

_HALVINGS, _COARSE_HALVINGS = 16, 6  # With the closed form, and where each takes a solver.


class SolverError(RuntimeError):
    """A solver ended with neither an answer nor a proof that there is none."""


class NearestCommand:
    """Chooses the simplest solver that fits. Its answers are proposals: the caller checks them."""

    def __init__(self, Q: np.ndarray, low: np.ndarray, high: np.ndarray) -> None:
        self._low, self._high = low, high
        self.set_limits(low, high)
        # The solvers' variable z is the change of command, turned so that its cost is |z|^2.
        root = np.linalg.cholesky(np.linalg.inv(Q))
        self._root = root * np.min((high - low) / np.linalg.norm(root, axis=1)) / 2.0

    def __call__(
        self, q: np.ndarray, betas: np.ndarray, zetas: np.ndarray, nominal: np.ndarray
    ) -> np.ndarray | None:
        """None if no command is feasible."""
        if len(nominal) == 1:
            value = nearest_scalar(q, betas, zetas, nominal[0], *self._ranges[0])
            return None if math.isnan(value) else np.array([value])
        u = np.empty(len(nominal))
        ending = nearest_by_planes(q, betas, zetas, nominal, self._root, self._limits, u)
        if ending == SOLVED:
            return u
        return None if ending == INFEASIBLE else self.cone_program(q, betas, zetas, nominal)

    def highest_share(
        self, q: np.ndarray, betas: np.ndarray, zetas: np.ndarray, nominal: np.ndarray
    ) -> float:
        """The largest multiple of the betas, below one, that some command keeps, by bisection."""
        share, step = 0.0, 1.0
        for _ in range(_HALVINGS if len(nominal) == 1 else _COARSE_HALVINGS):
            step /= 2.0
            if self(q, (share + step) * betas, zetas, nominal) is not None:
                share += step
        return share

    def set_limits(self, low: np.ndarray, high: np.ndarray) -> None:
        """In place, for all who were given the same arrays."""
        self._low[:], self._high[:] = low, high
        self._limits = np.array([low, high], dtype=np.float64)
        self._ranges = list(zip(low.tolist(), high.tolist(), strict=True))

    def clip(self, u: np.ndarray) -> np.ndarray:
        return np.minimum(np.maximum(u, self._low), self._high)

    def allows(self, u: np.ndarray) -> bool:
        return all(low <= value <= high for value, (low, high) in zip(u.tolist(), self._ranges))

    def warm_up(self, q: np.ndarray, betas: np.ndarray, zetas: np.ndarray, u: np.ndarray) -> None:
        """Load what a decision may need."""
        self(q[:0], betas[:0], zetas[:0], u)
        if len(u) > 1:
            square_root(np.eye(1 + len(u)))
            self.cone_program(q[:0], betas[:0], zetas[:0], u)

    def cone_program(
        self, q: np.ndarray, betas: np.ndarray, zetas: np.ndarray, nominal: np.ndarray
    ) -> np.ndarray | None:
        """By Clarabel, whose form is b - A z in a cone. It takes a hundred times as long."""
        import clarabel  # On first use: a plant with one control needs neither.
        from scipy.sparse import csc_matrix, identity

        m, root = len(nominal), self._root
        A, b = [root, -root], [self._high - nominal, nominal - self._low]
        for cone, beta, zeta in zip(q, betas, zetas, strict=True):
            rows = np.vstack([cone[MEAN], beta * square_root(cone[COVARIANCE:].copy()).T])
            size = np.abs(rows[:, 1:] * root.diagonal()).max() or 1.0
            rows[0, 0] -= zeta + INSIDE * size
            A.append(-rows[:, 1:] @ root / size)
            b.append((rows[:, 0] + rows[:, 1:] @ nominal) / size)
        settings = clarabel.DefaultSettings()
        settings.verbose, settings.max_iter, settings.max_threads = False, 50, 1
        cones = [clarabel.NonnegativeConeT(2 * m), *[clarabel.SecondOrderConeT(2 + m)] * len(q)]
        program = identity(m, format="csc"), np.zeros(m), csc_matrix(np.vstack(A)), np.hstack(b)
        solution = clarabel.DefaultSolver(*program, cones, settings).solve()
        if "infeasible" in (status := str(solution.status)).lower():
            return None
        if "solved" not in status.lower() or not all(map(math.isfinite, solution.x)):
            raise SolverError(status)
        return self.clip(nominal + root @ solution.x)


class AlongNominal(NearestCommand):
    """Only scales the command about `idle`, from -1 to 1, so a base keeps to its arc."""

    def __init__(self, Q: np.ndarray, low: np.ndarray, high: np.ndarray, idle: np.ndarray) -> None:
        super().__init__(Q, low, high)
        self._idle = self.clip(idle)

    def __call__(
        self,
        q: np.ndarray,
        betas: np.ndarray,
        zetas: np.ndarray,
        nominal: np.ndarray,
    ) -> np.ndarray | None:
        way = nominal - self._idle
        to_command = np.array([[1.0, *self._idle], [0.0, *way]]).T  # From [1; scale] to [1; u].
        rows = q @ to_command
        along = np.concatenate([rows[:, :COVARIANCE], to_command.T @ rows[:, COVARIANCE:]], axis=1)
        ends = np.sort(
            (np.array([self._low, self._high]) - self._idle)[:, way != 0.0] / way[way != 0.0],
            axis=0,
        )
        least, most = ends[0].max(initial=-1.0), ends[1].min(initial=1.0)
        scale = nearest_scalar(along, betas, zetas, 1.0, least, most)
        if math.isnan(scale):
            return None
        return nominal.copy() if scale == 1.0 else self.clip(self._idle + scale * way)
