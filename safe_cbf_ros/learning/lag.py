"""The lag of each actuator in a log: the one under which the commands best explain the states.

    L(lags) = sum over learned rows of max over s of log N(y(lags); 0, K + s I)

y(lags) are the samples, paired with the commands as those lags smooth them, and K is the default
kernel. The paper has no lag; docs/response.md describes this estimate.
"""

from dataclasses import replace

import numpy as np
from scipy.optimize import minimize_scalar

from ..config import Config
from ..gp.hyperparameters import default_hyperparameters
from ..gp.kernels import gram
from ..streams.sampler import Record
from ..streams.scales import Scales
from .delay import EVIDENCE, NOISE_LEVELS, SAMPLES, likelihood, samples_of
from .refit import spread_out

_SHORTEST, _LONGEST = 2.0, 2.0  # In periods, below which a lag acts as a delay; and in seconds.
_CANDIDATES = 5  # A factor of two to four apart.
_TOLERANCE = 0.02  # Of a lag's logarithm.


def estimate_lags(
    config: Config, scales: Scales, records: list[Record], window: float
) -> tuple[float, ...]:
    """One control after the other. A lag is zero unless the log rules that out."""
    hyper, lags = default_hyperparameters(scales), [0.0] * len(config.system.controls)
    config = replace(config, model=replace(config.model, window=window))

    def cost(c: int, lag: float) -> float:
        system = replace(config.system, control_lag=(*lags[:c], lag, *lags[c + 1 :]))
        samples = spread_out(samples_of(replace(config, system=system), scales, records), SAMPLES)
        if not samples:
            return np.inf
        X, U, Y = (np.array([getattr(s, name) for s in samples]) for name in ("x", "u", "y"))
        K, Y = gram(hyper.kernel, X, U), Y / np.sqrt(np.diag(hyper.A))
        return -float(likelihood(K, Y, NOISE_LEVELS * K.diagonal().mean(), 0.0).mean() / len(X))

    shortest = _SHORTEST * config.system.period
    grid = np.log(np.geomspace(shortest, max(_LONGEST, 4.0 * shortest), _CANDIDATES))
    for c in range(len(lags)):
        costs, without = [cost(c, float(np.exp(log))) for log in grid], cost(c, 0.0)
        if (without - min(costs)) * SAMPLES > EVIDENCE:
            best = int(np.argmin(costs))
            found = minimize_scalar(
                lambda log, c=c: cost(c, float(np.exp(log))),
                bounds=(grid[max(best - 1, 0)], grid[min(best + 1, len(grid) - 1)]),
                options={"xatol": _TOLERANCE},
            )
            lags[c] = round(float(np.exp(found.x)), 4)
    return tuple(lags)
