"""The mean of what acted on the plant over an interval, under each of several delays."""

import numpy as np

from ..compiled import compiled
from ..plant.actuator import follow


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
    """The mean from start to end under each of the rising `delays`: (m, D).

    `firsts` is what acted as each command began, and `before` what did until the first.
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
                    area = follow(*law, high - times[i])[1] - follow(*law, since - times[i])[1]
                means[c, k] += area / (end - start)
            high, i = since, i - 1
    return means
