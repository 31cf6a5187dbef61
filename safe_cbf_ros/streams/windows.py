"""A derivative over several steps, as the slope of a least-squares line through their states.

    slope = sum_i (t_i - mean t) x_i / sum_i (t_i - mean t)^2

The paper's Section 4 takes the derivative as measured. See docs/learning.md.
"""

import math
from collections.abc import Sequence

import numpy as np

from .noise import Step

LONGEST_WINDOW = 0.2  # Seconds. Beyond it a robot's derivative is no longer nearly constant.
_TARGET_NOISE = 0.03  # Of a row's scale: about the misfit of a good model, so less gains little.


def choose_window(noise: np.ndarray, scale: np.ndarray, dt: float) -> float:
    """The shortest window whose slope is precise enough on every row."""
    worst = float(np.max(noise / (_TARGET_NOISE * scale * dt), initial=0.0))
    # The slope over k steps has the variance 12 noise^2 / (k (k + 1) (k + 2) dt^2).
    steps = math.ceil(min(12.0 * worst**2 + 2.0, 1e18) ** (1.0 / 3.0) - 1.0)
    return max(dt, min(steps * dt, LONGEST_WINDOW))


def combine(steps: Sequence[Step]) -> tuple[Step, float, float]:
    """Return the weighted mean of the steps, and the noise gains of its slope and its state.

    The slope is a weighted mean of the steps' own slopes. States, controls and the prior get the
    same weights, so the result is exact for a linear plant however the control varies.
    """
    if len(steps) == 1:
        return steps[0], math.sqrt(2.0) / steps[0].dt, math.sqrt(0.5)
    _, dt, *parts, switching = (np.array(column) for column in zip(*steps, strict=True))
    times = np.concatenate(((0.0,), np.cumsum(dt)))
    times -= times.mean()
    spread = float(times @ times)
    weights = -np.cumsum(times[:-1]) * dt / spread
    x, u, prior, residual = (weights @ part for part in parts)
    mean = Step(steps[-1].end, dt.sum(), x, u, prior, residual, math.hypot(*(weights * switching)))
    return mean, 1.0 / math.sqrt(spread), math.hypot(*np.convolve(weights, (0.5, 0.5)))
