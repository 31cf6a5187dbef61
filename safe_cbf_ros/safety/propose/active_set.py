"""The program of solvers.py, by a dual active-set method on the cones' tangent planes.

    minimise |z|  such that  a_i . z >= b_i,    u = nominal + root z

It starts at the nominal command, and adds the plane of whatever is broken most, as Goldfarb and
Idnani do. A tangent plane cuts nothing off its cone, so planes that leave no room prove that the
cones leave none. A barrier that is far away is never added.
"""

import math

import numpy as np

from ...compiled import compiled
from ...gp.regression import affine, quadratic
from ..verify.condition.moments import COVARIANCE, MEAN

SOLVED, INFEASIBLE, UNSETTLED = range(3)

INSIDE = 1e-7  # Of a constraint's size: more than a solver's tolerance.
_MOST_PLANES = 200  # Most programs take under ten. A narrow cone in many controls takes more.
_DEPENDENT = 1e-9  # The sine of the angle within which a plane adds nothing to the active ones.
_AT_LIMIT = 1e-10  # Of a control's range.


@compiled
def _cone_plane(
    cone: np.ndarray, beta: float, zeta: float, u: np.ndarray, root: np.ndarray, plane: np.ndarray
) -> float:
    """How far z is from a cone that u breaks, and zero otherwise. `plane` gets the direction."""
    std = math.sqrt(quadratic(cone[COVARIANCE:], u)) if beta else 0.0
    lack = zeta + beta * std - affine(cone[MEAN], u)
    if not lack > 0.0:
        return 0.0
    plane.fill(0.0)
    size = length = 0.0
    for c in range(u.size):
        slope, spread = cone[MEAN, 1 + c], beta * math.sqrt(abs(cone[COVARIANCE + 1 + c, 1 + c]))
        size = max(size, max(abs(slope), spread) * root[c, c])
        slope -= beta * affine(cone[COVARIANCE + 1 + c], u) / std if std else 0.0
        for j in range(u.size):
            plane[j] += slope * root[c, j]
    for j in range(u.size):
        length += plane[j] ** 2
    for j in range(u.size):
        plane[j] /= math.sqrt(length)
    return (lack + INSIDE * size) / math.sqrt(length)


@compiled
def _split(
    planes: np.ndarray, count: int, basis: np.ndarray, R: np.ndarray, shares: np.ndarray
) -> float:
    """Write plane `count` as `shares` of the earlier ones, plus basis[count]. Returns its size."""
    m, size = planes.shape[1], 0.0
    for i in range(count + 1):  # Gram-Schmidt
        size = 0.0
        for c in range(m):
            basis[i, c] = planes[i, c]
        for j in range(i):
            R[j, i] = 0.0
            for c in range(m):
                R[j, i] += basis[j, c] * basis[i, c]
            for c in range(m):
                basis[i, c] -= R[j, i] * basis[j, c]
        for c in range(m):
            size += basis[i, c] ** 2
        R[i, i] = size = math.sqrt(size)
        for c in range(m if i < count else 0):
            basis[i, c] /= size
    for i in range(count - 1, -1, -1):
        shares[i] = R[i, count]
        for j in range(i + 1, count):
            shares[i] -= R[i, j] * shares[j]
        shares[i] /= R[i, i]
    return size if count < m else 0.0


@compiled
def _meet(planes: np.ndarray, weights: np.ndarray, new: int, lack: float, z: np.ndarray) -> int:
    """Move z onto plane `new`, and let go of planes that would have to pull.

    `weights` are the multipliers. Returns how many planes are then active: 0 if there is no room.
    """
    basis, R, shares = np.empty(planes.shape), np.empty((new + 1, new + 1)), np.empty(new)
    weights[new] = 0.0
    for count in range(new, -1, -1):
        size, step, leaving = _split(planes, count, basis, R, shares), math.inf, -1
        full = lack / size**2 if size > _DEPENDENT else math.inf
        for i in range(count):
            if shares[i] > _DEPENDENT and weights[i] / shares[i] < min(step, full):
                step, leaving = weights[i] / shares[i], i
        step = min(step, full)
        if step == math.inf:
            return 0
        for c in range(z.size if size > _DEPENDENT else 0):
            z[c] += step * basis[count, c]
        for i in range(count):
            weights[i] = max(weights[i] - step * shares[i], 0.0)
        weights[count] += step
        if leaving < 0:
            return count + 1
        lack -= step * size**2
        for i in range(leaving, count):
            weights[i] = weights[i + 1]
            for c in range(z.size):
                planes[i, c] = planes[i + 1, c]
    return 0


@compiled
def nearest_by_planes(
    q: np.ndarray,
    betas: np.ndarray,
    zetas: np.ndarray,
    nominal: np.ndarray,
    root: np.ndarray,
    limits: np.ndarray,
    u: np.ndarray,
) -> int:
    """Fill in u, within the rows low and high of `limits`. root root' is a multiple of Q^-1."""
    m, count = nominal.size, int(np.intp(0))
    z, plane, planes, weights = np.zeros(m), np.empty(m), np.empty((m + 1, m)), np.empty(m + 1)
    for _ in range(_MOST_PLANES):
        most = 0.0
        for c in range(m):
            u[c], length = nominal[c], 0.0
            for j in range(m):
                u[c], length = u[c] + root[c, j] * z[j], length + root[c, j] ** 2
            beyond = u[c] - min(max(u[c], limits[0, c]), limits[1, c])
            distance = abs(beyond) / math.sqrt(length)
            if abs(beyond) <= _AT_LIMIT * (limits[1, c] - limits[0, c]):
                u[c] = min(max(u[c], limits[0, c]), limits[1, c])
            elif distance > most:
                most = distance
                for j in range(m):
                    planes[count, j] = -root[c, j] * distance / beyond
        for b in range(betas.size):
            distance = _cone_plane(q[b], betas[b], zetas[b], u, root, plane)
            if distance > most:
                most = distance
                for j in range(m):
                    planes[count, j] = plane[j]
            elif distance != distance:
                return UNSETTLED
        if most == 0.0:
            return SOLVED if math.isfinite(u.sum()) else UNSETTLED
        count = _meet(planes, weights, count, most, z) if most < math.inf else 0
        if count == 0:
            return INFEASIBLE
    return UNSETTLED


@compiled
def as_planes(
    q: np.ndarray,
    betas: np.ndarray,
    zetas: np.ndarray,
    nominal: np.ndarray,
    root: np.ndarray,
    limits: np.ndarray,
) -> tuple[bool, np.ndarray, np.ndarray, np.ndarray]:
    """Whether the cones are flat, and if so the program as lower <= A z <= upper, in unit rows.

    A cone that no control within the limits breaks is left out.
    """
    m, count = nominal.size, 0
    A, lower, upper = np.zeros((len(q) + m, m)), np.empty(len(q) + m), np.full(len(q) + m, math.inf)
    for b in range(len(q) + m):
        if b < len(q):
            room = (
                affine(q[b, MEAN], nominal) - zetas[b] - betas[b] * math.sqrt(q[b, COVARIANCE, 0])
            )
            least, size = room, 0.0
            for c in range(m):
                slope = q[b, MEAN, 1 + c]
                if betas[b] != 0.0 and q[b, COVARIANCE + 1 + c, 1 + c] != 0.0:
                    return False, A, lower, upper
                least += min(
                    slope * (limits[0, c] - nominal[c]), slope * (limits[1, c] - nominal[c])
                )
                size = max(size, abs(slope) * root[c, c])
            if least >= 0.0:
                continue
            inside = 0.1 * INSIDE * size - room  # A plane is met more exactly than a cone.
            lower[count] = inside if room < 0.0 else min(inside, 0.0)
        else:
            c = b - len(q)
            lower[count], upper[count] = limits[0, c] - nominal[c], limits[1, c] - nominal[c]
        length = 0.0
        for j in range(m):
            for c in range(m):
                A[count, j] += root[c, j] * (q[b, MEAN, 1 + c] if b < len(q) else c == b - len(q))
            length += A[count, j] ** 2
        if not 0.0 < length < math.inf or not math.isfinite(lower[count]):
            return False, A, lower, upper
        for j in range(m):
            A[count, j] /= math.sqrt(length)
        lower[count], upper[count] = (
            lower[count] / math.sqrt(length),
            upper[count] / math.sqrt(length),
        )
        count += 1
    return True, A[:count], lower[:count], upper[:count]
