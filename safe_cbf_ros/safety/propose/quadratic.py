"""The program of solvers.py where no cone is curved, by OSQP.

    minimise |z|^2  such that  lower <= A z <= upper

A solver keeps its pattern and its last answer, so each size has its own, padded with idle rows.
"""

from typing import Any

import numpy as np

_FEWEST_ROWS = 8
_BROKEN = 1e-9  # Of the worst violation at z = 0. An answer that was not polished can miss by more.
_SETTINGS = {
    "verbose": False,
    "polishing": True,
    "polish_refine_iter": 5,
    "eps_abs": 1e-5,
    "eps_rel": 1e-5,
    "max_iter": 400,
    "check_termination": 10,
    "check_dualgap": False,
    "adaptive_rho_interval": 20,  # Left to itself it goes by the clock, and runs would not repeat.
    "rho": 1.0,
    "scaling": 0,  # The rows come with unit length.
}


class Unsettled(Exception):
    """OSQP gave neither an exact answer nor a proof that there is none."""


class QuadraticProgram:
    def __init__(self, variables: int) -> None:
        self._variables = variables
        self._solvers: dict[int, Any] = {}

    def solve(self, A: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> np.ndarray | None:
        """None if no z is feasible. The rows of A have unit length."""
        size = max(lower.max(), -upper.min())
        if size <= 0.0:
            return np.zeros(self._variables)
        count = len(A)
        rows = max(1 << (count - 1).bit_length(), _FEWEST_ROWS)
        data = np.zeros((self._variables + 2, rows))
        data[:-2, :count], data[-2, :count], data[-1, :count] = A.T, lower / size, upper / size
        data[-2, count:], data[-1, count:] = -np.inf, np.inf
        solver = self.solver(rows)
        solver.update(Ax=data[:-2].ravel(), l=data[-2], u=data[-1])
        result = solver.solve(raise_error=False)
        if result.info.status == "solved":
            found = result.x @ data[:-2]
            if np.maximum(data[-2] - found, found - data[-1]).max() <= _BROKEN:
                return size * result.x
        solver.update_settings(rho=_SETTINGS["rho"])  # What it has learned would mislead the next.
        solver.warm_start(np.zeros(self._variables), np.zeros(rows))
        if result.info.status == "primal infeasible":
            return None
        raise Unsettled(result.info.status)

    def solver(self, rows: int) -> Any:
        if rows not in self._solvers:
            import osqp  # On first use: a learned plant with one control never needs it.
            from scipy.sparse import csc_matrix, identity

            m, solver, free = self._variables, osqp.OSQP(), np.full(rows, np.inf)
            dense = csc_matrix(np.ones((rows, m)))
            solver.setup(identity(m, format="csc"), np.zeros(m), dense, -free, free, **_SETTINGS)
            self._solvers[rows] = solver
        return self._solvers[rows]
