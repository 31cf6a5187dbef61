"""The size of each learned derivative and the range of each state, which make the rest unit-free.

A row's scale is its typical rate at full control: first from the prior, then from the samples.
"""

import numpy as np

from ..config import Config
from ..plant.symbolic.prior_mean import PriorMean
from .sample import Sample

_LEAST_SCALE = 4.0  # SI units. With no prior, a robot at rest says nothing of its scale.


class Scales:
    """`rows` (l,) and `controls` (m,) are the scales; `drift` (l,) is the prior's at no control."""

    def __init__(self, config: Config, prior: PriorMean) -> None:
        self.config = config
        self.prior = prior
        system = config.relative.system
        self.controls = np.maximum(np.abs(system.control_min), np.abs(system.control_max))
        self._low = np.full(len(system.states), np.inf)
        self._high = -self._low
        self.drift, self.rows = self._from_prior(prior)
        self.blind = self.rows == 0.0  # Rows with neither a prior nor a configured covariance.
        self.rows[self.blind] = _LEAST_SCALE
        self.adaptive = config.model.A is None or config.model.B is None
        if not self.adaptive:
            columns = np.diag(self.given_B()) @ np.r_[1.0, self.controls**2]
            self.rows = np.sqrt(np.diag(self.given_A()) * columns)
        if config.model.B is not None:
            self.blind[:] = False
        self._first_rows = self.rows

    @property
    def guessed(self) -> bool:
        """Whether some row's scale is a guess."""
        return bool(self.blind.any())

    @property
    def state_ranges(self) -> np.ndarray:
        """How far each state has ranged; negative before the first sample."""
        return self._high - self._low

    def observe(self, sample: Sample) -> None:
        """Grow to a sample's state, and to how far it lay from the prior beyond its noise."""
        np.minimum(self._low, sample.x, out=self._low)
        np.maximum(self._high, sample.x, out=self._high)
        if self.adaptive:
            size = np.abs(sample.y) - 3.0 * np.sqrt(sample.variance)
            self.rows = np.maximum(self.rows, size)

    def forget_sizes(self) -> None:
        self.rows = self._first_rows

    def given_A(self) -> np.ndarray:
        """`model.A` over the learned rows."""
        n, learned = len(self.config.system.states), self.prior.learned
        return np.array(self.config.model.A).reshape(n, n)[np.ix_(learned, learned)]

    def given_B(self) -> np.ndarray:
        return np.array(self.config.model.B).reshape(1 + len(self.controls), -1)

    def _from_prior(self, prior: PriorMean) -> np.ndarray:
        """Typical size of each learned row near the origin: at no control, and at full control."""
        states = np.random.default_rng(0).uniform(-1.5, 1.5, (32, len(self._low)))
        values = np.array([prior(x)[prior.learned] for x in states]) * np.r_[1.0, self.controls]
        sizes = np.array([np.abs(values[:, :, 0]), np.linalg.norm(values, axis=2)])
        sizes = np.nan_to_num(sizes, nan=0.0, posinf=0.0)
        return np.quantile(sizes, 0.75, axis=1) if sizes.size else np.zeros((2, 0))
