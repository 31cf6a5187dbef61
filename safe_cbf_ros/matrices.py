"""Products and least squares of small matrices. At these sizes loops beat BLAS.

A last argument named `out` gets the result, and must be none of the others.
"""

import numpy as np

from .compiled import compiled
from .lanes import WIDTH, load, spread, store

RIDGE = 1e-10  # Of the largest diagonal entry: a direction with less effect counts as having none.


@compiled
def multiply_from(A: np.ndarray, B: np.ndarray, start: int, out: np.ndarray) -> None:
    """out <- A B, in the columns from `start` on. Four rows at a time share the loads of B."""
    last = A.shape[0] - 1
    for j in range(start, B.shape[1], WIDTH):
        for a in range(0, A.shape[0], 4):
            b, c, d = min(a + 1, last), min(a + 2, last), min(a + 3, last)
            ta = tb = tc = td = spread(0.0)
            for k in range(A.shape[1]):
                shared = load(B, (k, j))
                ta, tb = ta + spread(A[a, k]) * shared, tb + spread(A[b, k]) * shared
                tc, td = tc + spread(A[c, k]) * shared, td + spread(A[d, k]) * shared
            store(out, (a, j), ta)
            store(out, (b, j), tb)
            store(out, (c, j), tc)
            store(out, (d, j), td)


@compiled
def multiply(A: np.ndarray, B: np.ndarray, out: np.ndarray) -> None:
    multiply_from(A, B, np.intp(0), out)  # type: ignore[arg-type]


@compiled
def product(A: np.ndarray, B: np.ndarray) -> np.ndarray:
    out = np.empty((A.shape[0], B.shape[1]))
    multiply(A, B, out)
    return out


@compiled
def add_to(A: np.ndarray, factor: float, out: np.ndarray) -> None:
    """out += factor A"""
    for i in range(A.shape[0]):
        for j in range(0, A.shape[1], WIDTH):
            store(out, (i, j), load(out, (i, j)) + spread(factor) * load(A, (i, j)))


@compiled
def scale(A: np.ndarray, factor: float, out: np.ndarray) -> None:
    """out <- factor A. Numba takes seconds to compile each line that says so."""
    for i in range(A.shape[0]):
        for j in range(0, A.shape[1], WIDTH):
            store(out, (i, j), spread(factor) * load(A, (i, j)))


@compiled
def transposed(A: np.ndarray) -> np.ndarray:
    out = np.empty((A.shape[1], A.shape[0]))
    for i in range(A.shape[0]):
        for j in range(A.shape[1]):
            out[j, i] = A[i, j]
    return out


@compiled
def times(A: np.ndarray, v: np.ndarray, out: np.ndarray) -> None:
    """out <- A v"""
    for i in range(A.shape[0]):
        total = 0.0
        for j in range(v.size):
            total += A[i, j] * v[j]
        out[i] = total


@compiled
def solve_definite(M: np.ndarray, B: np.ndarray, ridge: float) -> None:
    """B <- M^-1 B for a semidefinite M, with a relative ridge. This uses up M."""
    size, largest = M.shape[0], 1e-290
    for i in range(size):
        largest = max(largest, M[i, i])
    for i in range(size):
        M[i, i] += ridge * largest
    for pivot in range(size):
        for i in range(size):
            factor = M[i, pivot] / M[pivot, pivot]
            if i != pivot and factor != 0.0:
                for j in range(pivot, size):
                    M[i, j] -= factor * M[pivot, j]
                for j in range(0, B.shape[1], WIDTH):
                    store(B, (i, j), load(B, (i, j)) + spread(-factor) * load(B, (pivot, j)))
    for i in range(size):
        for j in range(0, B.shape[1], WIDTH):
            store(B, (i, j), spread(1.0 / M[i, i]) * load(B, (i, j)))


@compiled
def least_squares(A: np.ndarray, scales: np.ndarray, B: np.ndarray, out: np.ndarray) -> None:
    """The X that best solves A X = B and, of those, has the least rows in units of `scales`."""
    left = transposed(A)
    M = product(left, A)
    for i in range(scales.size):
        for j in range(scales.size):
            M[i, j] *= scales[i] * scales[j]
        for j in range(left.shape[1]):
            left[i, j] *= scales[i]
    multiply(left, B, out)
    solve_definite(M, out, RIDGE)
    for i in range(scales.size):
        for j in range(out.shape[1]):
            out[i, j] *= scales[i]


@compiled
def exponential(J: np.ndarray, dt: float, Phi: np.ndarray, Gamma: np.ndarray) -> None:
    """Fill in exp(J dt) and its integral, by four terms of the series, scaling and squaring."""
    n, growth = J.shape[0], 0.0  # Stands for the squared eigenvalues, in any units.
    for i in range(n):
        for j in range(n):
            growth += abs(J[i, j] * J[j, i])
    halvings = 0
    while growth * dt * dt > 0.1 and halvings < 30:
        dt, halvings = 0.5 * dt, halvings + 1
    scale(J, dt / 4.0, Phi)
    for order in range(3, -1, -1):
        for i in range(n):
            Phi[i, i] += 1.0
        if order:
            scale(Phi, dt / order, Gamma)
            multiply(J, Gamma, Phi)
    for _ in range(halvings):  # The map x -> Phi x + Gamma w, taken twice.
        add_to(product(Phi, Gamma), 1.0, Gamma)
        scale(product(Phi, Phi), 1.0, Phi)
