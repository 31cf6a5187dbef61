"""How many standard deviations of margin a probability takes.

    P(some condition fails in a hold) <= fixed + sum_b failure_bound(z_b)

z_b is barrier b's least mean over its deviation, and beta_b the z_b that its share of the risk
needs. This replaces the quantile of the paper's Section 5 and the Cantelli factor of its
Proposition 3, which cover one instant. See "The condition" in docs/guarantee.md.
"""

import math
from collections.abc import Sequence
from statistics import NormalDist

import numpy as np

from ....compiled import compiled

_TUBE_SHARE = 0.05  # Of the risk: the state leaves the tube around its predicted path.
_SAMPLING_SHARE = 0.05  # Of a sampled barrier's risk: its moments are underestimated.


@compiled
def failure_bound(z: float, depth: int) -> float:
    """Bounds the chance that a condition fails during a hold with a margin of z deviations."""
    if not z > 0.0:
        return 1.0
    if depth == 1:  # Gaussian: the quantile at the start, and Rice's bound on a later crossing.
        return 0.5 * math.erfc(z / math.sqrt(2.0)) + 0.5 * math.exp(-0.5 * z * z)
    chebyshev = 2.0 / (z * z)  # For the value and its rate together.
    if depth == 2:  # A quadratic form's kurtosis is at most 15; never claim more than Cantelli.
        return min(chebyshev, max(60.0 / (z * z * z * z), 1.0 / (1.0 + z * z)))
    return chebyshev


class RiskBudget:
    """Shares 1 - probability equally among the barriers, after the tube's and sampling's parts."""

    def __init__(
        self, probability: float, depths: Sequence[int], states: int, samples: int
    ) -> None:
        risk, quantile = 1.0 - probability, NormalDist().inv_cdf
        self.tube_sigmas = -quantile(_TUBE_SHARE * risk / (2 * states))
        share = (1.0 - _TUBE_SHARE) * risk / max(len(depths), 1)
        self.confidence = -quantile(_SAMPLING_SHARE * share / 2)
        self.error = self.confidence / math.sqrt(samples)
        sampled = sum(depth > 2 for depth in depths)
        self.fixed = _TUBE_SHARE * risk + sampled * _SAMPLING_SHARE * share
        self.betas = np.array([self._beta(share, depth) for depth in depths])

    def _beta(self, share: float, depth: int) -> float:
        if depth > 2:
            share *= 1.0 - _SAMPLING_SHARE
        low, high = 0.0, 2.0 / math.sqrt(share)
        for _ in range(80):
            middle = 0.5 * (low + high)
            low, high = (middle, high) if failure_bound(middle, depth) > share else (low, middle)
        return high * (1.0 + 1e-7) + (self.error if depth > 2 else 0.0)
