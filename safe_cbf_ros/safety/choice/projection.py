"""The nearest command under many linear constraints, as a least-distance program.

    minimise |z|  such that  G z >= h

With y >= 0 minimising |[G'; h'] y - e|, and r that residual, z = -r[:-1] / r[-1]; r = 0 shows that
there is none (Lawson and Hanson). It takes a twentieth of a cone program's time.
"""

import numpy as np

from ..certificate.moments import COVARIANCE, MEAN
from .solvers import NearestCommand, SolverError

_INSIDE = 1e-8  # Of the largest control's range: more than the rounding of the answer.
_NO_RESIDUAL = 1e-6  # An answer within the limits leaves 1 / (1 + |z|^2).


class Projection(NearestCommand):
    """Where no constraint has a variance. Otherwise the cone program."""

    def __init__(self, Q: np.ndarray, low: np.ndarray, high: np.ndarray) -> None:
        super().__init__(Q, low, high)
        self._root = np.linalg.inv(np.linalg.cholesky(Q / Q.diagonal().min())).T  # From z to u.

    def __call__(
        self,
        q: np.ndarray,
        betas: np.ndarray,
        zetas: np.ndarray,
        nominal: np.ndarray,
        reuse: bool = False,
    ) -> np.ndarray | None:
        from scipy.optimize import nnls

        if q[betas > 0.0, COVARIANCE:].any():
            return super().__call__(q, betas, zetas, nominal, reuse)
        slopes, box = q[:, MEAN, 1:], np.eye(len(nominal))
        lacks = np.r_[
            zetas - q[:, MEAN, 0] - slopes @ nominal, self._low - nominal, nominal - self._high
        ]
        if (lacks <= 0.0).all():
            return nominal.copy()
        to_command = self._root * (self._high - self._low).max()
        G = np.vstack([slopes, box, -box]) @ to_command
        sizes = np.linalg.norm(G, axis=1) + 1e-300
        system = np.vstack([G.T / sizes, np.clip(lacks / sizes + _INSIDE, -1e3, 1e3)])
        target = np.zeros(len(system))
        target[-1] = 1.0
        try:
            residual = system @ nnls(system, target, maxiter=10 * len(G))[0] - target
        except (RuntimeError, ValueError, np.linalg.LinAlgError) as error:
            raise SolverError(str(error)) from None
        if not -residual[-1] > _NO_RESIDUAL:
            return None
        return self.clip(nominal - to_command @ residual[:-1] / residual[-1])

    def warm_up(self, q: np.ndarray, betas: np.ndarray, zetas: np.ndarray, u: np.ndarray) -> None:
        self(q[:0], betas[:0], zetas[:0], u)
        if len(q):
            super().warm_up(q, betas, zetas, u)
