"""The command nearest to the nominal one, under a weight, within the limits and the cones.

    minimise (u - nominal)' Q (u - nominal)  such that  mean_b(u) - zeta_b >= beta_b std_b(u)

This is the paper's Proposition 3, for several barriers b and with control limits.
"""

import math
from contextlib import suppress
from functools import cached_property
from typing import Any

import numpy as np

from ...compiled import compiled
from ...gp.regression import affine
from ..certificate.moments import COVARIANCE, MEAN
from ..certificate.sampling import square_root
from .cones import margins, nearest_scalar

_INSIDE = 1e-7  # Of a constraint's size: more than a solver's tolerance.
_HALVINGS, _COARSE_HALVINGS = 16, 6  # With the closed form, and where each takes a solver.


class SolverError(RuntimeError):
    """A solver ended with neither an answer nor a proof that there is none."""


class NearestCommand:
    """Chooses the simplest solver that fits. Its answers are proposals: the caller checks them."""

    def __init__(self, Q: np.ndarray, low: np.ndarray, high: np.ndarray) -> None:
        self._low, self._high = low, high
        self._ranges = list(zip(low.tolist(), high.tolist(), strict=True))
        self._diagonal = not np.any(Q - np.diag(np.diag(Q)))
        # The solvers' variable is the change of command, scaled so that each has unit cost.
        self._scale = np.diag(Q) ** -0.5
        self._scale *= np.min((high - low) / self._scale) / 2.0
        self._box = self._scale, low, high
        cost = Q * np.outer(self._scale, self._scale)
        self._dense_cost = np.triu(cost / cost[0, 0])
        self._cone_solvers: dict[int, Any] = {}  # By the number of barriers.

    # The solvers and SciPy are imported on first use: a plant with one control needs none of them.
    @cached_property
    def _cost(self) -> Any:
        return _sparse(self._dense_cost)

    def __call__(
        self,
        q: np.ndarray,
        betas: np.ndarray,
        zetas: np.ndarray,
        nominal: np.ndarray,
        reuse: bool = False,
    ) -> np.ndarray | None:
        """None if no command is feasible. `reuse` asks for the solver that needs no setting up."""
        if len(nominal) == 1:
            value = nearest_scalar(q, betas, zetas, nominal[0], *self._ranges[0])
            return None if math.isnan(value) else np.array([value])
        u, active = self.clip(nominal), np.zeros(len(q), dtype=bool)
        broken, uncertain = _add_broken(q, betas, zetas, u, active)
        if not broken and (self._diagonal or self.allows(nominal)):
            return u
        # Most barriers are far away. Add each only once an answer breaks it.
        while True:
            solve = self.cone_program if uncertain or reuse else self.quadratic_program
            answer = solve(q[active], betas[active], zetas[active], nominal)
            if answer is None:
                return None
            broken, uncertain = _add_broken(q, betas, zetas, answer, active)
            if not broken:
                return answer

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
        self._ranges = list(zip(low.tolist(), high.tolist(), strict=True))

    def clip(self, u: np.ndarray) -> np.ndarray:
        return np.minimum(np.maximum(u, self._low), self._high)

    def allows(self, u: np.ndarray) -> bool:
        return all(low <= value <= high for value, (low, high) in zip(u.tolist(), self._ranges))

    def warm_up(self, q: np.ndarray, betas: np.ndarray, zetas: np.ndarray, u: np.ndarray) -> None:
        """Load what a decision may need."""
        if len(u) == 1:
            self(q, betas, zetas, u)
            return
        self(q[:0], betas[:0], zetas[:0], u)
        _add_broken(q, betas, zetas, u, np.zeros(len(q), dtype=bool))
        self.cone_program(q[:0], betas[:0], zetas[:0], u)
        self.quadratic_program(q[:0], betas[:0], zetas[:0], u)

    def cone_program(
        self, q: np.ndarray, betas: np.ndarray, zetas: np.ndarray, nominal: np.ndarray
    ) -> np.ndarray | None:
        """By Clarabel, whose form is b - A z in a cone.

        Setting it up takes as long as solving, so each size is set up once.
        """
        values, b = _standard_form(q, betas, zetas, nominal, *self._box, True)
        if (solver := self._cone_solvers.get(len(q))) is not None:
            solver.update(A=values.ravel().tolist(), b=b.tolist())
        else:
            solver = self._cone_solvers[len(q)] = self._clarabel(values, b, len(q), hasty=True)
        with suppress(SolverError):
            return self._solved_by(solver, nominal)
        return self._solved_by(self._clarabel(values, b, len(q), hasty=False), nominal)

    def _clarabel(self, values: np.ndarray, b: np.ndarray, barriers: int, hasty: bool) -> Any:
        import clarabel

        settings = clarabel.DefaultSettings()
        settings.verbose, settings.max_iter, settings.max_threads = False, 50, 1
        settings.tol_gap_abs = settings.tol_gap_rel = 1e-7
        if hasty:  # The problem is small and scaled already, so this seldom stalls.
            settings.iterative_refinement_enable = settings.equilibrate_enable = False
            settings.presolve_enable = False  # It would rule out new data for the same solver.
        m = len(values)
        cones = [clarabel.NonnegativeConeT(2 * m), *[clarabel.SecondOrderConeT(2 + m)] * barriers]
        A = _matrix_of(values)
        return clarabel.DefaultSolver(self._cost, np.zeros(m), A, b, cones, settings)

    def _solved_by(self, solver: Any, nominal: np.ndarray) -> np.ndarray | None:
        solution = solver.solve()
        return self._answer(str(solution.status), solution.x, nominal)

    def quadratic_program(
        self, q: np.ndarray, betas: np.ndarray, zetas: np.ndarray, nominal: np.ndarray
    ) -> np.ndarray | None:
        """By OSQP, on the means alone: the paper's program for known dynamics."""
        import osqp

        values, bound = _standard_form(q, betas, zetas, nominal, *self._box, False)
        if not np.isfinite(values.sum() + bound.sum()):
            raise SolverError("the program is not finite")
        solver = osqp.OSQP(algebra="builtin")
        solver.setup(
            self._cost,
            np.zeros(len(nominal)),
            _matrix_of(values),
            np.full(len(bound), -np.inf),
            bound,
            eps_abs=1e-9,
            eps_rel=1e-9,
            verbose=False,
        )
        result = solver.solve(raise_error=False)
        return self._answer(result.info.status, result.x, nominal)

    def _answer(self, status: str, z: np.ndarray, nominal: np.ndarray) -> np.ndarray | None:
        if "infeasible" in status.lower():
            return None
        if "solved" not in status.lower() or not all(map(math.isfinite, z)):
            raise SolverError(status)
        return self.clip(nominal + self._scale * z)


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
        reuse: bool = False,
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


def _sparse(dense: np.ndarray) -> Any:
    from scipy.sparse import csc_matrix

    return csc_matrix(dense)


def _matrix_of(values: np.ndarray) -> Any:
    """The sparse A of `_standard_form`, with its zeros in place."""
    box = np.eye(len(values))
    A = _sparse(np.vstack([box, box, np.ones((values.shape[1] - 2, len(box)))]))
    A.data[:] = values.ravel()
    return A


@compiled
def _add_broken(
    q: np.ndarray, betas: np.ndarray, zetas: np.ndarray, u: np.ndarray, active: np.ndarray
) -> tuple[bool, bool]:
    """Make active what u breaks. Returns whether that was new, and whether any has a variance."""
    found, added, uncertain = margins(q, betas, u), False, False
    for b in range(betas.size):
        if found[b] < zetas[b] and not active[b]:
            active[b] = added = True
        for c in range(q.shape[2] if active[b] else 0):
            uncertain |= betas[b] * q[b, COVARIANCE + c, c] != 0.0
    return added, uncertain


@compiled
def _standard_form(
    q: np.ndarray,
    betas: np.ndarray,
    zetas: np.ndarray,
    nominal: np.ndarray,
    scale: np.ndarray,
    low: np.ndarray,
    high: np.ndarray,
    cones: bool,
) -> tuple[np.ndarray, np.ndarray]:
    """The entries of A, column by column, and b. The limits come first, then for each barrier
    its mean and, with `cones`, beta times a root of its covariance, scaled to size one."""
    m = nominal.size
    height = 2 + m if cones else 1
    values, b = np.empty((m, 2 + betas.size * height)), np.empty(2 * m + betas.size * height)
    for c in range(m):
        values[c, 0], b[c] = 1.0, (high[c] - nominal[c]) / scale[c]
        values[c, 1], b[m + c] = -1.0, (nominal[c] - low[c]) / scale[c]
    rows = np.empty((height, 1 + m))
    for k in range(betas.size):
        root, size = square_root(q[k, COVARIANCE:]), 0.0
        for row in range(height):
            for c in range(1 + m):
                rows[row, c] = betas[k] * root[c, row - 1] if row else q[k, MEAN, c]
                size = max(size, abs(rows[row, c]) * scale[c - 1] if c else 0.0)
        size = size if size > 0.0 else 1.0
        rows[0, 0] -= zetas[k] + _INSIDE * size
        for row in range(height):
            b[2 * m + k * height + row] = affine(rows[row], nominal) / size
            for c in range(m):
                values[c, 2 + k * height + row] = -rows[row, 1 + c] * scale[c] / size
    return values, b
