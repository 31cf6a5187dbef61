"""Makes room in a full data set, and keeps what the dropped points say of the others.

A point j that the others almost determine gives a combination w . F of true derivatives, with
w_j = 1, whose prior variance r = w'Kw is tiny. So w . Y is nearly a measurement of the noise w . e,
and conditioning on it lowers the noise of the points that stay. The paper keeps every point;
docs/learning.md describes the budget.
"""

import numpy as np

from ..compiled import compiled
from .cholesky import factorise

_JITTER = 1e-10  # Of the diagonal: repeated points make K singular.
# Points folded into the same neighbour share their remainder r, which must not average away.
# The k-th is charged k times this multiple of it.
_REMAINDER_CHARGE = 4.0


@compiled
def _inverse(K: np.ndarray) -> np.ndarray:
    size = K.shape[0]
    matrix, L, W = K.copy(), np.zeros((size, size)), np.zeros((size, size))
    for i in range(size):
        matrix[i, i] += _JITTER * K[i, i] + 1e-300
    factorise(matrix, L, W)
    inverse = np.zeros((size, size))
    for k in range(size):
        for i in range(k + 1):
            value = W[k, i]
            for j in range(k + 1):
                inverse[i, j] += value * W[k, j]
    return inverse


@compiled
def _times(matrix: np.ndarray, w: np.ndarray, out: np.ndarray) -> float:
    """out <- matrix w. Returns w' matrix w."""
    form = 0.0
    for i in range(w.size):
        total = 0.0
        for k in range(w.size):
            total += matrix[i, k] * w[k]
        out[i] = total
        form += w[i] * total
    return abs(form)


@compiled
def _subtract_outer(matrix: np.ndarray, vector: np.ndarray, scale: float) -> None:
    for i in range(vector.size):
        value = scale * vector[i]
        for k in range(vector.size):
            matrix[i, k] -= value * vector[k]


@compiled
def prune(
    K: np.ndarray, noise: np.ndarray, Y: np.ndarray, folded: np.ndarray, drop: int, spare: int
) -> np.ndarray:
    """Fold `drop` points, none of the newest `spare`, into the rest; return which stay.

    `noise` (G, N, N), `Y` (l, N) and `folded` (N,), the count behind each point, change in place.
    """
    size, groups = K.shape[0], noise.shape[0]
    precision = _inverse(K)
    keep = np.ones(size, dtype=np.bool_)
    w, gain = np.empty(size), np.empty(size)
    for _ in range(drop):
        j, most = -1, -1.0
        for i in range(size - spare):
            # The point that adds least, for its noise, to what the others say.
            weight = 0.0
            for group in range(groups):
                weight += 1.0 / noise[group, i, i]
            if keep[i] and (j < 0 or precision[i, i] / weight > most):
                j, most = i, precision[i, i] / weight
        keep[j] = False
        neighbour = size - 1
        for i in range(size):
            w[i] = precision[j, i] / precision[j, j] if keep[i] else 0.0
        for i in range(size):
            if abs(w[i]) > abs(w[neighbour]):
                neighbour = i
        w[j] = 1.0
        folded[neighbour] += 1.0 + folded[j]
        charge = _REMAINDER_CHARGE * folded[neighbour] * _times(K, w, gain)
        for group in range(groups):
            variance = charge + _times(noise[group], w, gain)
            if not 0.0 < variance < np.inf:
                continue
            for row in range(group, Y.shape[0], groups):  # All rows, or only its own.
                measured = 0.0
                for i in range(size):
                    measured += w[i] * Y[row, i]
                for i in range(size):
                    Y[row, i] -= gain[i] * measured / variance
            _subtract_outer(noise[group], gain, 1.0 / variance)
        if charge < np.inf:
            _subtract_outer(precision, w, precision[j, j])
    return keep
