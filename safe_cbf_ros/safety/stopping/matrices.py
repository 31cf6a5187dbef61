"""Products and least squares of small matrices. At these sizes loops beat BLAS, and skip zeros."""

import numpy as np

from ...compiled import compiled

_RIDGE = 1e-10  # Of the largest diagonal entry: a direction with less effect counts as having none.


@compiled
def add_product(A: np.ndarray, B: np.ndarray, out: np.ndarray) -> None:
    """out += A B"""
    for i in range(A.shape[0]):
        for k in range(A.shape[1]):
            value = A[i, k]
            for j in range(B.shape[1] if value != 0.0 else 0):
                out[i, j] += value * B[k, j]


@compiled
def product(A: np.ndarray, B: np.ndarray) -> np.ndarray:
    out = np.zeros((A.shape[0], B.shape[1]))
    add_product(A, B, out)
    return out


@compiled
def transposed(A: np.ndarray) -> np.ndarray:
    out = np.empty((A.shape[1], A.shape[0]))
    for i in range(A.shape[0]):
        for j in range(A.shape[1]):
            out[j, i] = A[i, j]
    return out


@compiled
def times(A: np.ndarray, v: np.ndarray) -> np.ndarray:
    """A v"""
    out = np.zeros(A.shape[0])
    for i in range(A.shape[0]):
        for j in range(v.size):
            out[i] += A[i, j] * v[j]
    return out


@compiled
def store(source: np.ndarray, target: np.ndarray) -> None:
    """target[:] = source, for two matrices. Numba takes seconds to compile each such line."""
    for i in range(source.shape[0]):
        for j in range(source.shape[1]):
            target[i, j] = source[i, j]


@compiled
def solve_definite(M: np.ndarray, B: np.ndarray) -> np.ndarray:
    """M^-1 B for a semidefinite M, with a ridge where it is singular. This uses up both."""
    size, largest = M.shape[0], 1e-290
    for i in range(size):
        largest = max(largest, M[i, i])
    for i in range(size):
        M[i, i] += _RIDGE * largest
    for pivot in range(size):
        for i in range(size):
            factor = M[i, pivot] / M[pivot, pivot]
            if i != pivot and factor != 0.0:
                for j in range(size):
                    M[i, j] -= factor * M[pivot, j]
                for j in range(B.shape[1]):
                    B[i, j] -= factor * B[pivot, j]
    for i in range(size):
        for j in range(B.shape[1]):
            B[i, j] /= M[i, i]
    return B


@compiled
def least_squares(A: np.ndarray, scales: np.ndarray, B: np.ndarray) -> np.ndarray:
    """The X that best solves A X = B and, of those, has the least rows in units of `scales`."""
    scaled = A.copy()
    for i in range(A.shape[0]):
        for j in range(scales.size):
            scaled[i, j] *= scales[j]
    left = transposed(scaled)
    X = solve_definite(product(left, scaled), product(left, B))
    for i in range(scales.size):
        for j in range(X.shape[1]):
            X[i, j] *= scales[i]
    return X


@compiled
def exponential(J: np.ndarray, dt: float) -> tuple[np.ndarray, np.ndarray]:
    """exp(J dt) and its integral over dt, by four terms of the series, scaling and squaring."""
    n, growth = J.shape[0], 0.0  # Stands for the squared eigenvalues, in any units.
    for i in range(n):
        for j in range(n):
            growth += abs(J[i, j] * J[j, i])
    halvings = 0
    while growth * dt * dt > 0.1 and halvings < 30:
        dt, halvings = 0.5 * dt, halvings + 1
    Phi = np.zeros((n, n))
    for i in range(n):
        Phi[i, i] = 1.0
    Gamma = Phi
    for order in range(4, 0, -1):
        Gamma = Phi
        for i in range(n):
            for j in range(n):
                Gamma[i, j] *= dt / order
        Phi = product(J, Gamma)
        for i in range(n):
            Phi[i, i] += 1.0
    for _ in range(halvings):
        Phi, Gamma = doubled(Phi, Gamma)
    return Phi, Gamma


@compiled
def doubled(Phi: np.ndarray, Gamma: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The map x -> Phi x + Gamma w, taken twice."""
    twice = Gamma.copy()
    add_product(Phi, Gamma, twice)
    return product(Phi, Phi), twice
