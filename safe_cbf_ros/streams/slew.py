"""The control of a robot that follows each command at a limited rate or with a lag.

    w(s) = w0 + sign(u - w0) min(rate s, |u - w0|),    or    w(s) = u + (w0 - u) exp(-s / lag)

s is the time since the command u began, when the control was w0. An infinite rate gives a step.
"""

import math

import numpy as np

from ..compiled import compiled


@compiled
def _integral(first: float, command: float, rate: float, lag: float, seconds: float) -> float:
    """Of w from 0 to `seconds`."""
    if lag > 0.0:
        return command * seconds - (first - command) * lag * math.expm1(-seconds / lag)
    if first == command or math.isinf(rate):
        return command * seconds
    ramp = min(seconds, abs(command - first) / rate)
    slope = math.copysign(rate, command - first)
    return (first + 0.5 * slope * ramp) * ramp + command * (seconds - ramp)


@compiled
def delayed_means(
    times: np.ndarray,
    commands: np.ndarray,
    firsts: np.ndarray,
    rates: np.ndarray,
    lags: np.ndarray,
    before: np.ndarray,
    start: float,
    end: float,
    delays: np.ndarray,
) -> np.ndarray:
    """The mean of w from start to end under each of the rising `delays`: (m, D).

    `firsts` is each command's w0, and `before` is w until the first command.
    """
    means = np.zeros((before.size, delays.size))
    newest = times.size - 1
    for k in range(delays.size):
        low, high = start - delays[k], end - delays[k]
        while newest >= 0 and times[newest] >= high:
            newest -= 1
        i = newest
        while high > low:
            since = max(times[i], low) if i >= 0 else low
            for c in range(before.size):
                area = before[c] * (high - since)
                if i >= 0:
                    law = firsts[i, c], commands[i, c], rates[c], lags[c]
                    area = _integral(*law, high - times[i]) - _integral(*law, since - times[i])
                means[c, k] += area / (end - start)
            high, i = since, i - 1
    return means
