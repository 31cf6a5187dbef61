"""A Cholesky factor L and its inverse W, grown one row at a time. No BLAS, so no threads.

    [L 0; l' d] factorises [K k; k' c]  for  l = L^-1 k,  d^2 = c - l'l

This takes the paper's inference (Section 4) from O(N^3) to O(N^2) for each new sample.
"""

import math

import numpy as np

from ..compiled import compiled

_LEAST_PIVOT = 1e-14  # Of the diagonal entry. Raising a pivot only adds noise.


@compiled
def solve_lower(L: np.ndarray, vector: np.ndarray, count: int) -> None:
    """vector[:count] <- L^-1 vector[:count]"""
    for i in range(count):
        total = 0.0
        for k in range(i):
            total += L[i, k] * vector[k]
        vector[i] = (vector[i] - total) / L[i, i]


@compiled
def solve_upper(L: np.ndarray, vector: np.ndarray, count: int) -> None:
    """vector[:count] <- L'^-1 vector[:count]"""
    for i in range(count - 1, -1, -1):
        vector[i] /= L[i, i]
        value = vector[i]
        for k in range(i):
            vector[k] -= value * L[i, k]


@compiled
def set_row(L: np.ndarray, W: np.ndarray, row: int, solved: np.ndarray, diagonal: float) -> None:
    """Extend L and W = L^-1, given the matrix's new row after `solve_lower`, and its diagonal."""
    pivot = diagonal
    for k in range(row):
        L[row, k] = solved[k]
        pivot -= solved[k] ** 2
    L[row, row] = math.sqrt(max(pivot, _LEAST_PIVOT * diagonal))
    for k in range(row):
        W[row, k] = -solved[k] / L[row, row]
    solve_upper(L, W[row], row)
    W[row, row] = 1.0 / L[row, row]


@compiled
def factorise(matrix: np.ndarray, L: np.ndarray, W: np.ndarray) -> None:
    """Fill the leading lower triangles of L and W. This uses up `matrix`."""
    for row in range(matrix.shape[0]):
        solve_lower(L, matrix[row], row)
        set_row(L, W, row, matrix[row], matrix[row, row])
