"""The points behind the posterior of the paper's Section 4, one at a time and within a budget.

    L L' = K + noise,    W = L^-1,    alpha = Y W'W

K is the Gram matrix of the points and Y their residuals. A new point adds one row to L and to W.
"""

from typing import NamedTuple

import numpy as np

from ..streams.sample import Sample
from .cholesky import factorise, set_row, solve_lower, solve_upper
from .kernels import Kernel, cross_covariance, gram, make_points, prior_covariance
from .pruning import prune

_LEAST_NOISE = 1e-12  # Of the prior variance, so that repeated points stay solvable.


class Observations(NamedTuple):
    """Residuals Y (l, N) at states X and controls U, with noise covariance `noise` (x) A."""

    X: np.ndarray
    U: np.ndarray
    Y: np.ndarray
    noise: np.ndarray


class Forecast(NamedTuple):
    """What a data set says of a new input. Variances are multiples of A."""

    mean: np.ndarray
    variance: float
    prior_variance: float
    covariance: np.ndarray  # With each point.
    solved: np.ndarray  # L^-1 covariance


class Dataset:
    """Exact regression on at most `budget` points, at O(budget^2) for each new one."""

    def __init__(self, kernel: Kernel, rows: int, budget: int) -> None:
        self._kernel = kernel
        self._budget = budget
        self.count = 0
        self.sources: list[Sample | None] = []
        self._X = np.zeros((budget, len(kernel.angles)))
        self._U = np.zeros((budget, kernel.B.shape[1] - 1))
        self._points = make_points(kernel, self._X, self._U)
        self._Y, self._whitened = np.zeros((2, rows, budget))
        self._K, self._noise, self._L, self._W = np.zeros((4, budget, budget))
        self._folded = np.zeros(budget)

    def start_from(self, data: Observations) -> None:
        """Replace the contents, folding `data` into the budget if it is larger."""
        count = len(data.X)
        self._keep(data, gram(self._kernel, data.X, data.U), np.zeros(count), [None] * count, 0)

    def make_room(self) -> None:
        """Free an eighth at once, which shares the cost of refactorising."""
        if self.count == self._budget:
            data = Observations(self._X, self._U, self._Y, self._noise)
            self._keep(data, self._K, self._folded, self.sources, self._budget // 8)

    def forecast(self, x: np.ndarray, u: np.ndarray) -> Forecast:
        column = np.concatenate(((1.0,), u))
        covariance = column @ cross_covariance(self._kernel, self._points, x, False)
        covariance[self.count :] = 0.0
        solved = covariance.copy()
        solve_lower(self._L, solved, self.count)
        prior = float(column @ prior_covariance(self._kernel, x, False) @ column)
        variance = max(prior - float(solved @ solved), 0.0)
        return Forecast(self._whitened @ solved, variance, prior, covariance, solved)

    def append(self, sample: Sample, forecast: Forecast, noise: float) -> None:
        """Add the sample that `forecast` was just made for."""
        i, prior = self.count, forecast.prior_variance
        noise = max(noise, _LEAST_NOISE * prior)
        self._X[i], self._U[i], self._Y[:, i], self._folded[i] = sample.x, sample.u, sample.y, 0.0
        point = make_points(self._kernel, self._X[i : i + 1], self._U[i : i + 1])
        self._points.features[:, :, i] = point.features[:, :, 0]
        self._points.loads[:, :, i] = point.loads[:, :, 0]
        self._K[i] = self._K[:, i] = forecast.covariance
        self._noise[i] = self._noise[:, i] = 0.0
        self._K[i, i], self._noise[i, i] = prior, noise
        set_row(self._L, self._W, i, forecast.solved, prior + noise)
        self._whitened[:, i] = (sample.y - forecast.mean) / self._L[i, i]
        self.sources.append(sample)
        self.count += 1

    def widen(self, change: float) -> None:
        """Allow that the plant has since changed by a process of `change` times the prior."""
        self._noise += change * self._K
        self._refactorise()

    def solution(self) -> tuple[np.ndarray, ...]:
        """Copies of X, U, alpha and W, as a Posterior holds them."""
        count = self.count
        alpha = self._whitened[:, :count].copy()
        for row in alpha:
            solve_upper(self._L, row, count)
        return self._X[:count].copy(), self._U[:count].copy(), alpha, self._W[:count, :count].copy()

    def _keep(
        self,
        data: Observations,
        K: np.ndarray,
        folded: np.ndarray,
        sources: list[Sample | None],
        room: int,
    ) -> None:
        keep = np.arange(len(K))
        if (excess := len(K) + room - self._budget) > 0:
            data = data._replace(Y=data.Y.copy(), noise=data.noise.copy())
            keep = keep[prune(K, data.noise, data.Y, folded, excess, self._budget // 4)]
        count = self.count = len(keep)
        self._X[:count], self._U[:count] = data.X[keep], data.U[keep]
        self._Y[:, :count], self._folded[:count] = data.Y[:, keep], folded[keep]
        self._K[:count, :count] = K[keep][:, keep]
        noise = data.noise[keep][:, keep]
        self._noise[:count, :count] = 0.5 * (noise + noise.T)
        self.sources = [sources[i] for i in keep]
        self._points = make_points(self._kernel, self._X, self._U)
        self._refactorise()

    def _refactorise(self) -> None:
        count = self.count
        factorise(self._K[:count, :count] + self._noise[:count, :count], self._L, self._W)
        self._whitened[:] = self._Y
        self._whitened[:, count:] = 0.0
        for row in self._whitened:
            solve_lower(self._L, row, count)


def recover_observations(
    kernel: Kernel, X: np.ndarray, U: np.ndarray, alpha: np.ndarray, W: np.ndarray
) -> Observations:
    """The observations that a posterior's alpha and W came from."""
    L = np.linalg.inv(W)
    values, vectors = np.linalg.eigh(L @ L.T - gram(kernel, X, U))
    return Observations(X, U, alpha @ L @ L.T, (vectors * np.abs(values)) @ vectors.T)
