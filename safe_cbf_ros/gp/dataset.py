"""The points behind the posterior of the paper's Section 4, one at a time and within a budget.

    L L' = K + noise,    W = L^-1,    alpha = Y W'W

K is the Gram matrix of the points and Y their residuals. A new point adds one row to L and to W.
The rows of Y share L and W for as long as they share their noise. Independent rows each get their
own with the first sample that is noisier in one than in another; correlated ones take the worst.
"""

import copy
from itertools import cycle
from typing import NamedTuple

import numpy as np

from ..streams.sample import Sample
from .cholesky import factorise, set_row, solve_lower, solve_upper
from .hyperparameters import Hyperparameters, is_diagonal
from .kernels import Kernel, Points, cross_covariance, gram, make_points, prior_covariance
from .pruning import prune
from .regression import by_group

_LEAST_NOISE = 1e-12  # Of the prior variance, so that repeated points stay solvable.
_LARGEST_CHANGE = 10.0  # Of the prior. Beyond it old data counts for nothing anyway.
_SAME = 1.0 - 1e-12  # Noise levels in this ratio differ only by rounding.


class Observations(NamedTuple):
    """Residuals Y (l, N) at states X and controls U, with `noise` (G, N, N) in units of A."""

    X: np.ndarray
    U: np.ndarray
    Y: np.ndarray
    noise: np.ndarray


class Forecast(NamedTuple):
    """What a data set says of a new input. Variances are multiples of A."""

    mean: np.ndarray  # (l,)
    variance: np.ndarray  # (G,)
    prior_variance: float
    covariance: np.ndarray  # With each point.
    solved: np.ndarray  # (G, budget) L^-1 covariance


class Dataset:
    """Exact regression on at most `budget` points, at O(budget^2) for each new one."""

    def __init__(self, hyper: Hyperparameters, budget: int) -> None:
        kernel, rows = hyper.kernel, len(hyper.A)
        self._kernel = kernel
        self._independent = is_diagonal(hyper.A)
        self._budget = budget
        self.count = 0
        self.sources: list[Sample | None] = []
        self._X = np.zeros((budget, len(kernel.angles)))
        self._U = np.zeros((budget, kernel.B.shape[1] - 1))
        self._points = make_points(kernel, self._X, self._U)
        self._Y, self._whitened = np.zeros((2, rows, budget))
        self._K = np.zeros((budget, budget))
        self._noise, self._L, self._W = np.zeros((3, 1, budget, budget))
        self._folded = np.zeros(budget)

    def start_from(self, data: Observations) -> None:
        """Replace the contents, folding `data` into the budget if it is larger."""
        count = len(data.X)
        if len(data.noise) > len(self._noise):
            self._split()
        self._keep(data, gram(self._kernel, data.X, data.U), np.zeros(count), [None] * count, 0)

    def make_room(self) -> None:
        """Free an eighth at once, which shares the cost of refactorising."""
        if self.count == self._budget:
            data = Observations(self._X, self._U, self._Y, self._noise)
            self._keep(data, self._K, self._folded, self.sources, self._budget // 8)

    def take_back(self, most: int) -> list[Sample]:
        """Remove up to `most` of the newest samples, which are never folded, and return them."""
        taken: list[Sample] = []
        while len(taken) < min(most, self._budget // 4) and self.count and self.sources[-1]:
            taken.append(self.sources[-1])
            self.sources.pop()
            self.count -= 1
        self._whitened[:, self.count :] = 0.0
        return taken[::-1]

    def learn(self, sample: Sample, noise: np.ndarray) -> Forecast:
        """Add a sample whose noise is settled, and return what was expected of it."""
        self.make_room()
        forecast = self.forecast(sample.x, sample.u)
        self.append(sample, forecast, noise)
        return forecast

    def forecast(self, x: np.ndarray, u: np.ndarray) -> Forecast:
        column = np.concatenate(((1.0,), u))
        covariance = column @ cross_covariance(self._kernel, self._points, x, False)
        covariance[self.count :] = 0.0
        solved = np.tile(covariance, (len(self._L), 1))
        for L, vector in zip(self._L, solved, strict=True):
            solve_lower(L, vector, self.count)
        prior = float(column @ prior_covariance(self._kernel, x, False) @ column)
        variance = np.maximum(prior - (solved * solved).sum(axis=1), 0.0)
        return Forecast((self._whitened * solved).sum(axis=1), variance, prior, covariance, solved)

    def append(self, sample: Sample, forecast: Forecast, noise: np.ndarray) -> None:
        """Add the sample that `forecast` was just made for, with each row's noise in units of A."""
        i, prior = self.count, forecast.prior_variance
        noise = self._for_groups(np.maximum(noise, _LEAST_NOISE * prior))
        self._X[i], self._U[i], self._Y[:, i], self._folded[i] = sample.x, sample.u, sample.y, 0.0
        point = make_points(self._kernel, self._X[i : i + 1], self._U[i : i + 1])
        self._points.features[:, :, i] = point.features[:, :, 0]
        self._points.loads[:, :, i] = point.loads[:, :, 0]
        self._K[i] = self._K[:, i] = forecast.covariance
        self._noise[:, i] = self._noise[:, :, i] = 0.0
        self._K[i, i], self._noise[:, i, i] = prior, noise
        for L, W, solved, level in zip(self._L, self._W, cycle(forecast.solved), noise):
            set_row(L, W, i, solved, prior + level)
        self._whitened[:, i] = (sample.y - forecast.mean) / self._L[:, i, i]
        self.sources.append(sample)
        self.count += 1

    def widen(self, change: np.ndarray) -> None:
        """Allow that each row has since changed by a process of `change` times its prior.

        The mean stays. More noise alone would pull it to the prior's, which may have no gain.
        """
        change, count = self._for_groups(np.minimum(change, _LARGEST_CHANGE)), self.count
        self._Y[:, :count] += change[:, None] * (self._alpha() @ self._K[:count, :count])
        self._noise += change[:, None, None] * self._K
        self._refactorise()

    def solution(self) -> tuple[np.ndarray, ...]:
        """Copies of X, U, alpha and W, as a Posterior holds them."""
        count, alpha = self.count, self._alpha()
        W = self._W[:, :count, :count].copy()
        return self._X[:count].copy(), self._U[:count].copy(), alpha, W[0] if len(W) == 1 else W

    def gains(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """What the data adds to the prior's g at x (l, m), and its variance over A (G, m)."""
        count = self.count
        cross = cross_covariance(self._kernel, self._points, x, False)[1:, :count]
        solved = self._W[:, :count, :count] @ cross.T
        prior = prior_covariance(self._kernel, x, False).diagonal()[1:]
        mean = (self._whitened[:, None, :count] @ solved)[:, 0]
        return mean, np.maximum(prior - (solved * solved).sum(axis=1), 0.0)

    def copy(self) -> "Dataset":
        twin = copy.copy(self)
        for name, value in vars(self).items():
            if isinstance(value, np.ndarray | list):
                setattr(twin, name, value.copy())
        twin._points = Points(*(part.copy() for part in self._points))
        return twin

    def _alpha(self) -> np.ndarray:
        alpha = self._whitened[:, : self.count].copy()
        for row, L in zip(alpha, cycle(self._L)):
            solve_upper(L, row, self.count)
        return alpha

    def _for_groups(self, values: np.ndarray) -> np.ndarray:
        """Each row's value if it can have its own, or else the largest."""
        if len(self._L) < len(values):
            if not self._independent or values.min() >= _SAME * values.max():
                return values.max(keepdims=True)
            self._split()
        return values

    def _split(self) -> None:
        self._noise, self._L, self._W = (
            np.repeat(part, len(self._Y), axis=0) for part in (self._noise, self._L, self._W)
        )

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
        noise = data.noise[:, keep][:, :, keep]
        self._noise[:, :count, :count] = 0.5 * (noise + noise.swapaxes(1, 2))
        self.sources = [sources[i] for i in keep]
        self._points = make_points(self._kernel, self._X, self._U)
        self._refactorise()

    def _refactorise(self) -> None:
        count = self.count
        for noise, L, W in zip(self._noise, self._L, self._W, strict=True):
            factorise(self._K[:count, :count] + noise[:count, :count], L, W)
        self._whitened[:] = self._Y
        self._whitened[:, count:] = 0.0
        for row, L in zip(self._whitened, cycle(self._L)):
            solve_lower(L, row, count)


def recover_observations(
    kernel: Kernel, X: np.ndarray, U: np.ndarray, alpha: np.ndarray, W: np.ndarray
) -> Observations:
    """The observations that a posterior's alpha and W came from."""
    L = np.linalg.inv(by_group(W))
    total = L @ L.swapaxes(1, 2)
    values, vectors = np.linalg.eigh(total - gram(kernel, X, U))
    noise = (vectors * np.abs(values)[:, None]) @ vectors.swapaxes(1, 2)
    return Observations(X, U, (alpha[:, None] @ L @ L.swapaxes(1, 2))[:, 0], noise)
