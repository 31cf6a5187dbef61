"""A Kalman filter for each delay d, actuator lag tau and learned row, scored by its predictions.

    xdot = (1 + a) f0(x) + (1 + b) g0(x) v + c . v + k x + bias + w,    tau vdot = u(t - d) - v

[f0 g0] is the prior's row, and x the row's own state, which is measured with noise. a, b, c and k
say how the prior is wrong, the bias and its trend walk at random to follow whatever else it
lacks, and w is white. So a wrong gain, drift or lag costs a filter little, and what is left to it
is the timing. The paper has no delay; see docs/response.md.
"""

import math
from typing import NamedTuple

import numpy as np

from ...compiled import compiled

# A filter's unknowns: true less measured state, the bias and its change in a step, k, a, b, how far
# the lag is towards its neighbours', and then c for each control.
ERROR, BIAS, TREND, SLOPE, DRIFT, EFFECT, LAG, GAINS = range(8)

_TAILS = 4  # Degrees of freedom of Student's t, so that one wild step decides little.
# Log-odds that a step is a push, and that it answers a change of command with the wrong size, as
# under a limit on acceleration. The latter still tells when the answer began.
_PUSH, _MISSIZED = -7.0, -2.0
_OUTLIER = 16.0  # Squared deviations, beyond which an error is no chance.
_TREND = 0.7  # Of the misfit. With less, an old command passes for a smooth drift under feedback.
_PLANT_MEMORY = 30.0  # Seconds in which the parameters are forgotten, so that they may change.


class Bank(NamedTuple):
    """D delays and L lags make H = L D filters a row. H comes last, so that loops vectorise."""

    delays: np.ndarray  # (D,)
    lags: np.ndarray  # (L,)
    acting: np.ndarray  # (m, H) v
    mean: np.ndarray  # (l, p, H)
    covariance: np.ndarray  # (l, p, p, H), of which the lower triangle is kept
    doubt: np.ndarray  # (l, p) the variances before any data


def make_bank(delays: np.ndarray, lags: np.ndarray, doubt: np.ndarray) -> Bank:
    count, (rows, unknowns) = len(delays) * len(lags), doubt.shape
    covariance = np.zeros((rows, unknowns, unknowns, count))
    covariance[:, range(unknowns), range(unknowns)] = doubt[:, :, None]
    acting = np.full((unknowns - GAINS, count), np.nan)
    return Bank(delays, lags, acting, np.zeros((rows, unknowns, count)), covariance, doubt)


@compiled
def _through_lags(lags: np.ndarray, acting: np.ndarray, means: np.ndarray, dt: float) -> np.ndarray:
    """Advance v, and return its mean over the step."""
    inputs, count = np.empty(acting.shape), means.shape[1]
    for j in range(lags.size):
        left = math.exp(-dt / lags[j]) if lags[j] > 0.0 else 0.0
        for c in range(means.shape[0]):
            for k in range(count):
                h = j * count + k
                behind = 0.0 if math.isnan(acting[c, h]) else acting[c, h] - means[c, k]
                inputs[c, h] = means[c, k] + behind * (1.0 - left) * lags[j] / dt
                acting[c, h] = means[c, k] + behind * left
    return inputs


@compiled
def _walk(mean: np.ndarray, P: np.ndarray, doubt: np.ndarray, misfit: float, dt: float) -> None:
    """Let a step's time pass for the unknowns of a row's filters."""
    size, count = mean.shape
    for h in range(count):
        mean[BIAS, h] += mean[TREND, h]
        P[BIAS, ERROR, h] += P[TREND, ERROR, h]
        P[BIAS, BIAS, h] += 2.0 * P[TREND, BIAS, h] + P[TREND, TREND, h] + misfit**2
        P[TREND, BIAS, h] += P[TREND, TREND, h]
        P[TREND, TREND, h] += (_TREND * misfit) ** 2
    for i in range(SLOPE, size):
        for h in range(count):
            P[i, BIAS, h] += P[i, TREND, h]
            P[i, i, h] += max(doubt[i] - P[i, i, h], 0.0) * dt / _PLANT_MEMORY


@compiled
def _update(
    mean: np.ndarray,
    P: np.ndarray,
    doubt: np.ndarray,
    slopes: np.ndarray,
    surplus: np.ndarray,
    push: np.ndarray,
    answer: np.ndarray,
    reach: float,
    noise: float,
    result: np.ndarray,
) -> None:
    """One step of a row's filters. The state's error gains surplus + slopes . unknowns + push.

    `answer` is half of what the change of command should do to it, and `reach` the size of a push.
    """
    size, count = mean.shape
    cross = np.zeros((size, count))
    for i in range(size):
        for j in range(size):
            entry = P[max(i, j), min(i, j)]
            for h in range(count):
                cross[i, h] += entry[h] * slopes[j, h]
        for h in range(count):
            surplus[h] += slopes[i, h] * mean[i, h]
            push[h] += slopes[i, h] * cross[i, h]
    weight = np.empty(count)
    for h in range(count):
        variance = push[h] + noise
        squared = surplus[h] ** 2 / variance
        usual = -0.5 * math.log(variance * (1.0 + squared / _TAILS) ** (_TAILS + 1))
        result[0, h] = max(usual, _PUSH - math.log(reach))
        if squared > 1.0 and answer[h] != 0.0:
            wide = variance + answer[h] ** 2
            missized = _MISSIZED - 0.5 * (math.log(wide) + surplus[h] ** 2 / wide)
            result[0, h] = max(result[0, h], missized)
        result[1, h] = squared
        # A push, or a change of the plant: take it in at once, so that it counts only once.
        for i in range(BIAS, size if squared > _OUTLIER else 0):
            if slopes[i, h] != 0.0:
                more = (surplus[h] / slopes[i, h]) ** 2
                more = more if i == BIAS else min(more, max(doubt[i] - P[i, i, h], 0.0))
                P[i, i, h] += more
                cross[i, h] += more * slopes[i, h]
                variance += more * slopes[i, h] ** 2
        weight[h] = 1.0 / variance
        mean[ERROR, h] = surplus[h] * noise * weight[h]
        P[ERROR, ERROR, h] = noise * (1.0 - noise * weight[h])
    for i in range(1, size):
        for h in range(count):
            mean[i, h] -= cross[i, h] * weight[h] * surplus[h]
            P[i, ERROR, h] = cross[i, h] * noise * weight[h]
        for j in range(1, i + 1):
            for h in range(count):
                P[i, j, h] -= cross[i, h] * cross[j, h] * weight[h]


@compiled
def advance_bank(
    lags: np.ndarray,
    acting: np.ndarray,
    mean: np.ndarray,
    covariance: np.ndarray,
    doubt: np.ndarray,
    means: np.ndarray,
    prior: np.ndarray,
    step: np.ndarray,
    dt: float,
) -> np.ndarray:
    """Return each filter's log-likelihood of a step, and its squared error in variances: (2, l, H).

    It takes a Bank's parts singly, which Python passes faster. `means` (m, D) is the command under
    each delay, and `prior` (l, 1 + m). The rows of `step` (5, l) are the state, its measured rate,
    the sensor's deviation, that of w and of the bias's walk, and the row's scale.
    """
    rows, size, count = mean.shape
    before = acting.copy()
    inputs, delays = _through_lags(lags, acting, means, dt), means.shape[1]
    result, slopes = np.empty((2, rows, count)), np.empty((size, count))
    surplus, push, answer = np.empty(count), np.empty(count), np.empty(count)
    for r in range(rows):
        state, rate, noise, misfit = step[0, r], step[1, r], step[2, r], step[3, r]
        for h in range(count):
            slopes[ERROR, h], slopes[BIAS, h], slopes[SLOPE, h] = 1.0, dt, dt * state
            slopes[DRIFT, h], slopes[EFFECT, h], slopes[LAG, h] = dt * prior[r, 0], 0.0, 0.0
            slopes[TREND, h], push[h], answer[h] = 0.0, 0.0, 0.0
        _walk(mean[r], covariance[r], doubt[r], misfit, dt)
        for c in range(inputs.shape[0]):
            for h in range(count):
                slopes[GAINS + c, h] = dt * inputs[c, h]
                slopes[EFFECT, h] += dt * inputs[c, h] * prior[r, 1 + c]
            # A filter stands for the delays and lags half way to its neighbours' too.
            for first in range(0, count, delays):
                slower = delays if 0 < first < count - delays else 0
                faster = delays if first > 0 else 0
                for k in range(delays):
                    h = first + k
                    gain = prior[r, 1 + c] * (1.0 + mean[r, EFFECT, h]) + mean[r, GAINS + c, h]
                    across = inputs[c, h + (k + 1 < delays)] - inputs[c, h - (k > 0)]
                    push[h] += 0.5 * dt * gain * across
                    if not math.isnan(before[c, h]):
                        answer[h] += 0.5 * dt * gain * (inputs[c, h] - before[c, h])
                    across = inputs[c, h + slower] - inputs[c, h - faster]
                    slopes[LAG, h] += 0.5 * dt * gain * across
        for h in range(count):
            surplus[h] = slopes[DRIFT, h] + slopes[EFFECT, h] - dt * rate
            push[h] = push[h] ** 2 / 12.0 + (dt * misfit) ** 2
        _update(
            mean[r],
            covariance[r],
            doubt[r],
            slopes,
            surplus,
            push,
            answer,
            dt * step[4, r],
            noise**2,
            result[:, r],
        )
    return result
