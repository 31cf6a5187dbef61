"""The prior of the paper's Section 4, and defaults for it that scale themselves to the plant.

    vec F(x) ~ GP(vec M_0(x), B_0(x, x') (x) A),    F = [f g]

A is the covariance between the rows of F, and B_0, the kernel, that between its columns. The paper
takes both as given. Here A defaults to the rows' squared scales, so B_0 holds fractions of those.
"""

from dataclasses import dataclass

import numpy as np

from ..streams.scales import Scales
from .kernels import CONSTANT, KINDS, LINEAR, Kernel

# Prior standard deviations of (drift, gain), as fractions of a row's scale.
_BROADEST_TERM = (0.3, 0.4)  # A gain half of the prior's is then just over one deviation off.
_LINEAR_TERM = (0.4, 0.1)  # Friction and lag are mostly linear in the state, and gains seldom are.
_OTHER_TERM = (0.2, 0.1)  # What is left is local, and less than either.
# The drift's share of a row's scale times this, within bounds, scales the drift's deviations.
_DRIFT_DOUBT, _LEAST_DRIFT_DOUBT = 1.5, 0.2
_LEAST_NOISE = 1e-4  # Of a row's scale. It keeps the Gram matrix of exact sensors well conditioned.
_ANGLE_LENGTHSCALE = 1.5  # Radians: about a quarter turn, over which a sine goes from 0 to 1.
_LEAST_LENGTHSCALE = 2.0  # SI units. A robot that has hardly moved would get a tiny one.
_BLIND_WIDENING = 2.5  # With no prior the whole gain is unknown, not 40% of it.
_LEAST_BLIND_DOUBT = 25.0  # SI units: an unknown row may well be a few times gravity.


@dataclass(frozen=True, eq=False)
class Hyperparameters:
    """The prior is MN(M_0, A, kernel). Noise has at least the covariance noise_std^2 A."""

    kernel: Kernel
    A: np.ndarray  # (l, l) over the learned rows
    noise_std: float


def is_diagonal(A: np.ndarray) -> bool:
    """Whether the rows are independent, so that each can have its own noise."""
    return bool(np.count_nonzero(A) == np.count_nonzero(A.diagonal()))


def broadest_term(kinds: np.ndarray) -> int:
    """The term that carries the doubt about what no data has shown yet."""
    return int(np.argmax(kinds == CONSTANT))


def default_hyperparameters(scales: Scales) -> Hyperparameters:
    """What the configuration gives, and defaults for the rest."""
    config = scales.config
    model, angles = config.model, np.array(config.plant.angles, dtype=bool)
    terms = config.kernel_terms
    kinds = np.array([KINDS.index(term.kind) for term in terms], dtype=np.int64)
    ranged = np.maximum(_LEAST_LENGTHSCALE, scales.state_ranges)
    lengthscales = np.array(model.lengthscales or np.where(angles, _ANGLE_LENGTHSCALE, ranged))
    weights = np.zeros((len(terms), len(angles)))
    for row, term in zip(weights, terms, strict=True):
        if term.kind != "constant":
            row[list(term.states)] = lengthscales[list(term.states)] ** -2.0

    A = np.diag(scales.rows**2) if model.A is None else scales.given_A()
    # B and the noise make up for the size of a given A, and a default A for that of a given B.
    size = float(np.max(scales.rows**2 / np.diag(A), initial=0.0)) or 1.0
    if model.B is None:
        B = size * _default_B(scales, kinds)
    else:
        B = np.array([scales.given_B()] * len(terms))
        if model.A is None:
            A = np.eye(len(scales.rows))
            size = float(np.max(scales.rows**2, initial=1.0))
    noise_std = model.noise_std or _LEAST_NOISE * np.sqrt(size)
    return Hyperparameters(Kernel(kinds, weights, B, angles), A, float(noise_std))


def _default_B(scales: Scales, kinds: np.ndarray) -> np.ndarray:
    shares = np.array([_LINEAR_TERM if kind == LINEAR else _OTHER_TERM for kind in kinds])
    shares[broadest_term(kinds)] = _BROADEST_TERM
    if scales.guessed:
        shares *= _BLIND_WIDENING
        least = scales.rows[scales.blind].min()
        shares[broadest_term(kinds)] *= max(1.0, _LEAST_BLIND_DOUBT / least)
    else:  # Strong motors say little of how wrong the drift can be.
        drift = np.max(scales.drift / scales.rows, initial=0.0)
        shares[:, 0] *= np.clip(_DRIFT_DOUBT * drift, _LEAST_DRIFT_DOUBT, 1.0)
    spans = np.where(scales.controls > 0.0, scales.controls, 1.0)
    return np.array([np.diag(np.r_[drift, gain / spans] ** 2) for drift, gain in shares])
