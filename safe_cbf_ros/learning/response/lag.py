"""The lag of each actuator in a log: the one under which the commands best explain the states.

    L(lags) = sum over learned rows of max over s of log N(y(lags); 0, K + s I)

y(lags) are the samples, paired with the commands as those lags smooth them, and K is the default
kernel. The paper has no lag; docs/response.md describes this estimate.
"""

from dataclasses import replace

import numpy as np
from scipy.optimize import minimize_scalar

from ...config import Config
from ...gp.hyperparameters import default_hyperparameters
from ...gp.kernels import gram
from ...streams.sampler import Record
from ...streams.scales import Scales
from ..refit import spread_out
from .delay import EVIDENCE, NOISE_LEVELS, SAMPLES, likelihood, samples_of

_SHORTEST, _LONGEST = 2.0, 2.0  # In periods, below which a lag acts as a delay; and in seconds.
_CANDIDATES = 5  # A factor of two to four apart.
_DELAY_SHARES = (1.0, 0.5, 0.25, 0.0)  # A delay that was found with no lag may be a part of one.
_TOLERANCE = 0.02  # Of a lag's logarithm.


def estimate_lags(
    config: Config, scales: Scales, records: list[Record], window: float
) -> tuple[float, ...]:
    """A lag is zero unless the log rules that out. The configured delay is the longest tried."""
    config, best = replace(config, model=replace(config.model, window=window)), (np.inf, [0.0])
    for delay in sorted({share * config.system.delay for share in _DELAY_SHARES}, reverse=True):
        shifted = replace(config, system=replace(config.system, delay=delay))
        best = min(best, _likeliest_lags(shifted, scales, records))
    return tuple(best[1])


def _likeliest_lags(
    config: Config, scales: Scales, records: list[Record]
) -> tuple[float, list[float]]:
    """One control after the other. The cost, -L for each sample, comes first."""
    hyper, lags = default_hyperparameters(scales), [0.0] * len(config.system.controls)

    def cost(c: int, lag: float) -> float:
        system = replace(config.system, control_lag=(*lags[:c], lag, *lags[c + 1 :]))
        samples = spread_out(samples_of(replace(config, system=system), scales, records), SAMPLES)
        if not samples:
            return np.inf
        X, U, Y = (np.array([getattr(s, name) for s in samples]) for name in ("x", "u", "y"))
        K, Y = gram(hyper.kernel, X, U), Y / np.sqrt(np.diag(hyper.A))
        return -float(likelihood(K, Y, NOISE_LEVELS * K.diagonal().mean(), 0.0).sum() / len(X))

    shortest = _SHORTEST * config.system.period
    grid = np.log(np.geomspace(shortest, max(_LONGEST, 4.0 * shortest), _CANDIDATES))
    least = cost(0, 0.0)
    for c in range(len(lags)):
        costs = [cost(c, float(np.exp(log))) for log in grid]
        if (least - min(costs)) * SAMPLES > EVIDENCE:
            best = int(np.argmin(costs))
            found = minimize_scalar(
                lambda log, c=c: cost(c, float(np.exp(log))),
                bounds=(grid[max(best - 1, 0)], grid[min(best + 1, len(grid) - 1)]),
                options={"xatol": _TOLERANCE},
            )
            least, lags[c] = found.fun, round(float(np.exp(found.x)), 4)
    return least, lags
