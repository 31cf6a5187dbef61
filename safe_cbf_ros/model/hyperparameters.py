"""Hyperparameters, and defaults for them that scale themselves to the plant."""

from dataclasses import dataclass

import numpy as np

from ..config import Config
from .kernels import CONSTANT, KINDS, LINEAR, Kernel
from .prior_mean import PriorMean
from .sample import Sample

# Prior standard deviations of (drift, gain), as fractions of a row's scale.
_BROADEST_TERM = (0.3, 0.4)
_LINEAR_TERM = (0.4, 0.1)
_OTHER_TERM = (0.2, 0.1)
_DRIFT_DOUBT, _LEAST_DRIFT_DOUBT = 1.5, 0.2
_LEAST_NOISE = 1e-4
_ANGLE_LENGTHSCALE = 1.5
_LEAST_LENGTHSCALE = 2.0
# With no prior, a robot at rest says nothing of its scale. These are in SI units.
_LEAST_SCALE = 4.0
_LEAST_BLIND_DOUBT = 25.0


@dataclass(frozen=True, eq=False)
class Hyperparameters:
    """The prior is MN(M_0, A, kernel). Noise has at least the covariance noise_std^2 A."""

    kernel: Kernel
    A: np.ndarray  # (l, l) over the learned rows
    noise_std: float


def broadest_term(kinds: np.ndarray) -> int:
    """The term that carries the doubt about what no data has shown yet."""
    return int(np.argmax(kinds == CONSTANT))


class Scales:
    """How large each learned derivative is, and how far each state ranges."""

    def __init__(self, config: Config, prior: PriorMean) -> None:
        self._config = config
        self.prior = prior
        self._learned = prior.learned
        system = config.system
        self.controls = np.maximum(np.abs(system.control_min), np.abs(system.control_max))
        self._low = np.full(len(system.states), np.inf)
        self._high = -self._low
        self._drift, self.rows = self._from_prior(prior)
        self._blind = self.rows == 0.0
        self.rows[self._blind] = _LEAST_SCALE
        self.adaptive = config.model.A is None or config.model.B is None
        if not self.adaptive:
            columns = np.diag(self._given_B()) @ np.r_[1.0, self.controls**2]
            self.rows = np.sqrt(np.diag(self._given_A()) * columns)
        if config.model.B is not None:
            self._blind[:] = False
        self._first_rows = self.rows

    @property
    def guessed(self) -> bool:
        """Whether some row has neither a prior nor a configured covariance to go by."""
        return bool(self._blind.any())

    def observe(self, sample: Sample) -> None:
        """Grow to a sample's state, and to how far it lay from the prior beyond its noise."""
        np.minimum(self._low, sample.x, out=self._low)
        np.maximum(self._high, sample.x, out=self._high)
        if self.adaptive:
            size = np.abs(sample.y) - 3.0 * np.sqrt(sample.variance)
            self.rows = np.maximum(self.rows, size)

    def forget_sizes(self) -> None:
        self.rows = self._first_rows

    def hyperparameters(self) -> Hyperparameters:
        """What the configuration gives, and defaults for the rest."""
        model, angles = self._config.model, np.array(self._config.plant.angles, dtype=bool)
        terms = self._config.kernel_terms
        kinds = np.array([KINDS.index(term.kind) for term in terms], dtype=np.int64)
        ranged = np.maximum(_LEAST_LENGTHSCALE, self._high - self._low)
        lengthscales = np.array(model.lengthscales or np.where(angles, _ANGLE_LENGTHSCALE, ranged))
        weights = np.zeros((len(terms), len(angles)))
        for row, term in zip(weights, terms, strict=True):
            if term.kind != "constant":
                row[list(term.states)] = lengthscales[list(term.states)] ** -2.0

        A = np.diag(self.rows**2) if model.A is None else self._given_A()
        # B and the noise make up for the size of a given A, and a default A for that of a given B.
        size = float(np.max(self.rows**2 / np.diag(A), initial=0.0)) or 1.0
        if model.B is None:
            B = size * self._default_B(kinds)
        else:
            B = np.array([self._given_B()] * len(terms))
            if model.A is None:
                A = np.eye(len(self.rows))
                size = float(np.max(self.rows**2, initial=1.0))
        noise_std = model.noise_std or _LEAST_NOISE * np.sqrt(size)
        return Hyperparameters(Kernel(kinds, weights, B, angles), A, float(noise_std))

    def _default_B(self, kinds: np.ndarray) -> np.ndarray:
        shares = np.array([_LINEAR_TERM if kind == LINEAR else _OTHER_TERM for kind in kinds])
        shares[broadest_term(kinds)] = _BROADEST_TERM
        if self.guessed:
            shares *= 2.5
            shares[broadest_term(kinds)] *= max(
                1.0, _LEAST_BLIND_DOUBT / self.rows[self._blind].min()
            )
        else:  # Strong motors say little of how wrong the drift can be.
            drift = np.max(self._drift / self.rows, initial=0.0)
            shares[:, 0] *= np.clip(_DRIFT_DOUBT * drift, _LEAST_DRIFT_DOUBT, 1.0)
        spans = np.where(self.controls > 0.0, self.controls, 1.0)
        return np.array([np.diag(np.r_[drift, gain / spans] ** 2) for drift, gain in shares])

    def _given_A(self) -> np.ndarray:
        n = len(self._config.system.states)
        return np.array(self._config.model.A).reshape(n, n)[np.ix_(self._learned, self._learned)]

    def _given_B(self) -> np.ndarray:
        return np.array(self._config.model.B).reshape(1 + len(self.controls), -1)

    def _from_prior(self, prior: PriorMean) -> np.ndarray:
        """Typical size of each learned row near the origin: at no control, and at full control."""
        states = np.random.default_rng(0).uniform(-1.5, 1.5, (32, len(self._low)))
        values = np.array([prior(x)[self._learned] for x in states]) * np.r_[1.0, self.controls]
        sizes = np.array([np.abs(values[:, :, 0]), np.linalg.norm(values, axis=2)])
        sizes = np.nan_to_num(sizes, nan=0.0, posinf=0.0)
        return np.quantile(sizes, 0.75, axis=1) if sizes.size else np.zeros((2, 0))
