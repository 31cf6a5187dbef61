"""Hyperparameters by marginal likelihood, in GPyTorch. No other module imports torch.

A robot's early data covers little of its state space, and plain maximum likelihood would take the
simplicity of that patch for a law. So each parameter has a prior and bounds around its default,
and the broadest kernel term never shrinks.
"""

import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import NamedTuple

import gpytorch
import numpy as np
import torch

from ..gp.hyperparameters import Hyperparameters, broadest_term, is_diagonal
from ..gp.kernels import CONSTANT, LINEAR, MATERN52, SQUARED_EXPONENTIAL, make_points
from ..streams.sample import Sample
from .tracker import Changes

# Bounds on the logarithm of a factor, and the spread of its prior.
_LENGTHSCALE = (2.5, 1.0)  # The default is the range seen, which is seldom ten times off.
_AMPLITUDE = (3.0, 1.5)  # Wider: a term may turn out not to be needed at all.
_ROW = (2.0, 1.0)  # The rows' scales are measured, so they need little room.
_NOISE = (4.5, 3.0)  # Next to no prior: sensors differ by orders of magnitude.
_USUAL_NOISE = 0.03  # Of the prior standard deviation, unless the data is far smaller.
_RELATIVE = (4.5, 3.0)  # The same, for the error that grows with the rate.
_USUAL_RELATIVE = 0.03  # Of the prior's rate: what a few per cent of timing jitter causes.
_CORRELATION = 0.5  # Bounds correlations, which a short log would drive to one.
_OUTLIER = 3.0  # Leave-one-out deviations. Chance gives one sample in 370.


class Fit(NamedTuple):
    hyper: Hyperparameters
    misfit: np.ndarray  # (2, l) see misfit.py
    log_likelihood: float


class _Model(gpytorch.Module):  # type: ignore[misc]
    """The likelihood, with parameters that are zero at the default, and noise for each group."""

    def __init__(
        self, default: Hyperparameters, samples: Sequence[Sample], changes: Changes
    ) -> None:
        super().__init__()
        self.default = default
        X, U = np.array([s.x for s in samples]), np.array([s.u for s in samples])
        self.features = torch.tensor(make_points(default.kernel, X, U).features).permute(2, 0, 1)
        self.columns = torch.tensor(np.c_[np.ones(len(U)), U])
        self.Y = torch.tensor(np.array([s.y for s in samples]))
        self.sensor = torch.tensor(np.array([s.variance for s in samples]))
        self.rates = torch.tensor(np.array([s.prior for s in samples]))
        self.independent = is_diagonal(default.A)
        groups = len(default.A) if self.independent else 1
        self.outliers = torch.zeros((groups, len(samples)), dtype=torch.float64)
        since = np.zeros((len(default.A), len(samples)))  # As Dataset.widen() adds them up.
        for index, change in changes:
            since += np.outer(change, [s.index < index for s in samples])
        by_group = self._worst(torch.tensor(since))
        self.widening = 1.0 + torch.minimum(by_group[:, None], by_group[:, :, None])
        prior_std = np.sqrt(default.kernel.B[:, 0, 0].sum())
        seen_std = self._worst((self.Y**2 / torch.tensor(np.diag(default.A))).mean(dim=0).sqrt())
        usual = _USUAL_NOISE * (3.0 * seen_std).clamp(max=prior_std)
        self.usual_noise = usual.clamp(min=default.noise_std)
        (terms, n), columns, rows = default.kernel.weights.shape, 1 + U.shape[1], len(default.A)
        shapes = {
            "lengthscales": (terms, n),
            "amplitudes": (terms, columns),
            "B_correlations": (terms, columns, columns),
            "rows": (rows,),
            "A_correlations": (rows, rows),
            "noise": (groups,),
            "relative": (groups,),
        }
        for name, shape in shapes.items():
            zeros = torch.zeros(shape, dtype=torch.float64)
            self.register_parameter(name, torch.nn.Parameter(zeros))
        self.kernels = {
            LINEAR: _unit(gpytorch.kernels.LinearKernel(), "variance"),
            SQUARED_EXPONENTIAL: _unit(gpytorch.kernels.RBFKernel(), "lengthscale"),
            MATERN52: _unit(gpytorch.kernels.MaternKernel(nu=2.5), "lengthscale"),
        }

    def _worst(self, by_row: torch.Tensor) -> torch.Tensor:
        """Each group's largest value, along the first axis."""
        return by_row if self.independent else by_row.amax(dim=0, keepdim=True)

    def values(self) -> tuple[torch.Tensor, torch.Tensor, torch.Tensor, torch.Tensor]:
        """Inverse length scales, B, A, and the misfit."""
        kernel = self.default.kernel
        scales = torch.tensor(np.sqrt(kernel.weights)) / _factor(self.lengthscales, _LENGTHSCALE)
        amplitudes = _factor(self.amplitudes, _AMPLITUDE)
        broadest = torch.arange(len(amplitudes))[:, None] == broadest_term(kernel.kinds)
        amplitudes = torch.where(broadest, torch.sqrt(1.0 + (0.2 * amplitudes) ** 2), amplitudes)
        rows = _factor(self.rows, _ROW)
        B = _covariance(kernel.B, amplitudes, self.B_correlations)
        mixing = self.A_correlations * (not self.independent)
        A = _covariance(self.default.A, rows / rows.min(), mixing)
        constant = (self.usual_noise * _factor(self.noise, _NOISE)) ** 2 * A.diagonal()
        relative = (_USUAL_RELATIVE * _factor(self.relative, _RELATIVE)) ** 2
        return scales, B, A, torch.stack([constant, relative * self.rates.any(dim=0)])

    def whitened(self) -> tuple[torch.Tensor, torch.Tensor, torch.Tensor]:
        """Each group's covariance, the whitened rows, and the logarithm of their scales."""
        scales, B, A, (constant, relative) = self.values()
        sensor = torch.maximum(self.sensor, self.default.noise_std**2 * A.diagonal())
        noise = (sensor + constant + relative * self.rates**2) / A.diagonal()
        signal = torch.zeros(())
        for term, kind in enumerate(self.default.kernel.kinds):
            part = self.columns @ B[term] @ self.columns.T
            if kind != CONSTANT:
                z = (self.features * scales[term, :, None]).flatten(1)
                part = part * self.kernels[kind].forward(z, z).to_dense()
            signal = signal + part
        K = signal * self.widening + torch.diag_embed(self._worst(noise.T) + self.outliers)
        root = torch.linalg.cholesky(A)
        rows = torch.linalg.solve_triangular(root, self.Y.T, upper=False)
        return K + 1e-12 * torch.diag_embed(K.diagonal(dim1=1, dim2=2)), rows, root.diagonal().log()

    def log_likelihood(self) -> torch.Tensor:
        """Of each group."""
        K, rows, log_scales = self.whitened()
        normal = gpytorch.distributions.MultivariateNormal(
            torch.zeros_like(K[:, 0]), K, validate_args=False
        )
        by_row = normal.log_prob(rows) - len(self.Y) * log_scales
        return by_row if self.independent else by_row.sum(dim=0, keepdim=True)

    @torch.no_grad()  # type: ignore[untyped-decorator]
    def find_noise_level(self) -> None:
        """Start from the best of a few noise levels: from a far too low one, the search stalls."""
        for parameter in (self.noise, self.relative):
            values, scores = torch.tensor([-2.0, -1.0, -0.4, 0.0, 0.4, 0.8, 1.4]), []
            for value in values:
                parameter.fill_(value)
                scores.append(self.log_likelihood() - 0.5 * value**2)
            parameter.copy_(values[torch.stack(scores).argmax(dim=0)])

    def optimise(self, iterations: int) -> None:
        optimiser = torch.optim.LBFGS(
            self.parameters(),
            max_iter=iterations,
            tolerance_change=1e-3,
            line_search_fn="strong_wolfe",
        )

        def loss() -> torch.Tensor:
            optimiser.zero_grad()
            value = sum(0.5 * (p**2).sum() for p in self.parameters()) - self.log_likelihood().sum()
            value.backward()
            return value

        optimiser.step(loss)

    def discount_outliers(self) -> bool:
        """Give extra noise to samples that the others cannot predict, such as pushes."""
        K, rows, _ = self.whitened()
        precision = torch.linalg.inv(K.detach())
        diagonal = precision.diagonal(dim1=1, dim2=2)
        squares = self._worst((rows.detach()[:, None] @ precision)[:, 0] ** 2) / diagonal
        self.outliers = (squares > _OUTLIER**2) * squares / diagonal
        return bool(self.outliers.any())


def _unit(kernel: gpytorch.kernels.Kernel, name: str) -> gpytorch.kernels.Kernel:
    """A kernel with its own parameter fixed at one: the scaling is in its inputs."""
    kernel.double().initialize(**{name: torch.ones(1, dtype=torch.float64)})
    return kernel.requires_grad_(False)


def _factor(parameter: torch.Tensor, limits: tuple[float, float]) -> torch.Tensor:
    bound, spread = limits
    return torch.exp(bound * torch.tanh(parameter * spread / bound))


def _covariance(default: np.ndarray, factors: torch.Tensor, mixing: torch.Tensor) -> torch.Tensor:
    """Scale a covariance's standard deviations, and mix in some correlation."""
    size = default.shape[-1]
    std = torch.tensor(np.sqrt(np.diagonal(default, axis1=-2, axis2=-1)))
    safe = torch.where(std > 0.0, std, 1.0)
    mix = torch.eye(size) + _CORRELATION / size**0.5 * torch.tanh(mixing).tril(-1)
    mix = (factors * std)[..., None] * mix / mix.norm(dim=-1, keepdim=True)
    return mix @ (torch.tensor(default) / safe[..., None] / safe[..., None, :]) @ mix.mT


@contextmanager
def _quiet_and_exact() -> Iterator[None]:
    """One thread, so that results repeat and a core stays free; Cholesky, not iterations."""
    threads = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        with gpytorch.settings.fast_computations(False, False, False), warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    finally:
        torch.set_num_threads(threads)


def fit_hyperparameters(
    default: Hyperparameters, samples: Sequence[Sample], changes: Changes = ()
) -> Fit | None:
    """Return the most probable hyperparameters near `default`, or None if the search fails.

    Unless it is told of the `changes` of the plant among the samples, it takes them for noise.
    """
    with _quiet_and_exact(), torch.enable_grad():
        model = _Model(default, samples, changes)
        try:
            model.find_noise_level()
            model.optimise(25)
            if model.discount_outliers():
                model.optimise(15)
            score = float(model.log_likelihood().sum().detach())
        except RuntimeError:  # A matrix was not positive definite.
            return None
        scales, B, A, misfit = (value.detach().numpy().copy() for value in model.values())
    if not np.isfinite(score):
        return None
    kernel = default.kernel._replace(weights=scales**2, B=0.5 * (B + B.swapaxes(1, 2)))
    hyper = Hyperparameters(kernel, 0.5 * (A + A.T), default.noise_std)
    return Fit(hyper, misfit, score)
