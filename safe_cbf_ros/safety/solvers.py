"""The command nearest to the nominal one, under a weight, within the limits and the cones."""

import math

import clarabel
import numpy as np
import osqp
from scipy.sparse import csc_matrix

from .cones import margins, nearest_scalar
from .moments import COVARIANCE, MEAN
from .sampling import square_root

_INSIDE = 1e-7  # Of a constraint's size: more than a solver's tolerance.


class SolverError(RuntimeError):
    """A solver ended with neither an answer nor a proof that there is none."""


class NearestCommand:
    """Chooses the simplest solver that fits. Its answers are proposals: the caller checks them."""

    def __init__(self, Q: np.ndarray, low: np.ndarray, high: np.ndarray) -> None:
        self._low, self._high = low, high
        self._scalar_limits = float(low[0]), float(high[0])
        self._diagonal = not np.any(Q - np.diag(np.diag(Q)))
        # The solvers' variable is the change of command, scaled so that each has unit cost.
        self._scale = np.diag(Q) ** -0.5
        self._scale *= np.min((high - low) / self._scale) / 2.0
        cost = Q * np.outer(self._scale, self._scale)
        self._cost = csc_matrix(np.triu(cost / cost[0, 0]))
        self._box = np.vstack([np.eye(len(low)), -np.eye(len(low))])
        self._settings = clarabel.DefaultSettings()
        self._settings.verbose = False
        self._settings.max_iter = 50
        self._settings.max_threads = 1

    def __call__(
        self, q: np.ndarray, betas: np.ndarray, zetas: np.ndarray, nominal: np.ndarray
    ) -> np.ndarray | None:
        """None if no command is feasible."""
        if len(nominal) == 1:
            value = nearest_scalar(q, betas, zetas, nominal[0], *self._scalar_limits)
            return None if math.isnan(value) else np.array([value])
        u = np.clip(nominal, self._low, self._high)
        active = margins(q, betas, u) < zetas
        if not active.any() and (self._diagonal or np.array_equal(u, nominal)):
            return u
        # Most barriers are far away. Add each only once an answer breaks it.
        while True:
            linear = not (betas[active].any() and q[active, COVARIANCE:].any())
            solve = self.quadratic_program if linear else self.cone_program
            answer = solve(q[active], betas[active], zetas[active], nominal)
            if answer is None:
                return None
            broken = (margins(q, betas, answer) < zetas) & ~active
            if not broken.any():
                return answer
            active |= broken

    def warm_up(self, q: np.ndarray, betas: np.ndarray, zetas: np.ndarray, u: np.ndarray) -> None:
        nearest_scalar(q, betas, zetas, u[0], *self._scalar_limits)
        margins(q, betas, u)
        square_root(np.eye(2))

    def cone_program(
        self, q: np.ndarray, betas: np.ndarray, zetas: np.ndarray, nominal: np.ndarray
    ) -> np.ndarray | None:
        """By Clarabel, whose form is b - A z in a cone."""
        A, b = [self._box], [self._limits(nominal)]
        for moments, beta, zeta in zip(q, betas, zetas, strict=True):
            rows = np.vstack([moments[MEAN], beta * square_root(moments[COVARIANCE:]).T])
            slopes, values = self._in_solver_units(rows, zeta, nominal)
            A.append(-slopes)
            b.append(values)
        cones = [clarabel.NonnegativeConeT(len(self._box))]
        cones += [clarabel.SecondOrderConeT(len(values)) for values in b[1:]]
        solution = clarabel.DefaultSolver(
            self._cost,
            np.zeros(len(nominal)),
            _sparse(np.vstack(A)),
            np.concatenate(b),
            cones,
            self._settings,
        ).solve()
        return self._answer(str(solution.status), solution.x, nominal)

    def quadratic_program(
        self, q: np.ndarray, betas: np.ndarray, zetas: np.ndarray, nominal: np.ndarray
    ) -> np.ndarray | None:
        """By OSQP, on the means alone: the paper's program for known dynamics."""
        A, upper = [self._box], [self._limits(nominal)]
        for moments, zeta in zip(q, zetas, strict=True):
            slopes, values = self._in_solver_units(moments[MEAN : MEAN + 1], zeta, nominal)
            A.append(-slopes)
            upper.append(values)
        bound = np.concatenate(upper)
        solver = osqp.OSQP(algebra="builtin")
        solver.setup(
            self._cost,
            np.zeros(len(nominal)),
            _sparse(np.vstack(A)),
            np.full(len(bound), -np.inf),
            bound,
            eps_abs=1e-9,
            eps_rel=1e-9,
            verbose=False,
        )
        result = solver.solve(raise_error=False)
        return self._answer(result.info.status, result.x, nominal)

    def _limits(self, nominal: np.ndarray) -> np.ndarray:
        return (np.array([self._high - nominal, nominal - self._low]) / self._scale).ravel()

    def _in_solver_units(
        self, rows: np.ndarray, zeta: float, nominal: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Rows of coefficients of [1; u], the mean's first, as slopes and values of size one."""
        slopes, values = rows[:, 1:] * self._scale, rows[:, 0] + rows[:, 1:] @ nominal
        values[0] -= zeta
        size = np.abs(slopes).max() or 1.0
        values[0] -= _INSIDE * size
        return slopes / size, values / size

    def _answer(self, status: str, z: np.ndarray, nominal: np.ndarray) -> np.ndarray | None:
        if "infeasible" in status.lower():
            return None
        if "solved" not in status.lower() or not np.isfinite(z).all():
            raise SolverError(status)
        return np.clip(nominal + self._scale * z, self._low, self._high)


def _sparse(dense: np.ndarray) -> csc_matrix:
    """Faster than csc_matrix(dense), which goes by way of another format."""
    columns, rows = np.nonzero(dense.T)
    starts = np.searchsorted(columns, np.arange(dense.shape[1] + 1))
    return csc_matrix((dense[rows, columns], rows, starts), shape=dense.shape)
