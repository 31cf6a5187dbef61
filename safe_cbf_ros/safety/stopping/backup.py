"""The backup controller. It holds m combinations of the rates at zero, as far as its limits allow:

    G (f + g u) = 0

Both kinds of G (m, n) make that bring every rate to zero, wherever the plant then is. The paper
has no backup; see "The backup" in docs/guarantee.md.

Braking, where the controls drive some rows D directly and the other rows K follow from those:

    xdot_D = -k J_KD^+ xdot_K,    so that xdot_K decays at the rate k

Coasting is braking with no driven row: G = 0, and the command stays at its value of rest.

Feedback, otherwise: G is the gain of the linear-quadratic regulator about a state of rest whose
cost is the sum of the squared rates, each in units of what the controls can do to it at the
frequency k.
"""

from typing import NamedTuple

import numpy as np

from ...box import Box, borrowed
from ...compiled import compiled
from ...gp.regression import affine
from .local_model import LocalModel, expand, jacobian
from .matrices import (
    RIDGE,
    add_to,
    exponential,
    least_squares,
    product,
    solve_definite,
    transposed,
)

_RICCATI_STEP, _RICCATI_STEPS = 0.25, 32  # In time constants 1 / k. The gain settles within eight.


class Backup(NamedTuple):
    """A backup law over n states and m controls."""

    bandwidth: float  # k, in 1/s
    braking: bool
    driven: np.ndarray  # (n,) whether a control acts on the row directly
    rate_scales: np.ndarray  # (n,) what full control does to each rate at the frequency k
    G: np.ndarray  # (m, n) of the feedback kind
    u_rest: np.ndarray  # (m,) a control that has no effect stays here
    spans: np.ndarray  # (m,) half of each control's range


@compiled
def _braking_rows(local: LocalModel, backup: Backup) -> np.ndarray:
    """[I, k J_KD^+] in units of the rates' scales: (m, n), the driven rows and then zeros."""
    (m, n), driven, scales = backup.G.shape, backup.driven, backup.rate_scales
    J, G, rows = np.empty((n, n)), np.zeros((m, n)), np.flatnonzero(driven)[:m]
    learned = False
    for i in local.model.learned:
        learned |= not driven[i]
    jacobian(local, backup.u_rest, learned, J)
    for r, j in enumerate(rows):
        for i in range(n):
            G[r, i] = 0.0 if driven[i] else J[i, j] * scales[j]
    solve_definite(product(G, transposed(G)), G, RIDGE)
    for r, j in enumerate(rows):
        for i in range(n):
            G[r, i] *= backup.bandwidth
        G[r, j] += 1.0 / scales[j]
    return G


@compiled
def backup_law(local: LocalModel, backup: Backup, u: np.ndarray, L: np.ndarray) -> None:
    """Fill in the command before its limits, and L (m, n): a further rate e changes it by -L e."""
    G = _braking_rows(local, backup) if backup.braking else backup.G
    least_squares(product(G, local.g), backup.spans, G, L)
    for c in range(u.size):
        u[c] = backup.u_rest[c]
    for i in range(L.shape[1]):
        rate = affine(local.F[i], backup.u_rest)
        for c in range(u.size):
            u[c] -= L[c, i] * rate


@compiled
def backup_at(model: Box, backup: Backup, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """`backup_law` at x, for a caller in Python."""
    local, u, L = borrowed(model.content), np.empty(backup.spans.size), np.empty(backup.G.shape)
    expand(local, x)
    backup_law(local, backup, u, L)
    return u, L


@compiled
def regulator_gain(J: np.ndarray, g: np.ndarray, bandwidth: float) -> np.ndarray:
    """G, for J and g in units of the rates' scales and the controls' spans.

    The rates r obey r' = J r, and a change of command adds g du to them. With M the cost from
    just after a change, P = M - M g G is the cost from just before, and M = I + Phi' P Phi.
    """
    n, G = J.shape[0], transposed(g)
    Phi, P = np.empty((n, n)), np.zeros((n, n))
    exponential(J, _RICCATI_STEP / bandwidth, Phi, np.empty((n, n)))
    for _ in range(_RICCATI_STEPS):
        M = product(transposed(Phi), product(P, Phi))
        for i in range(n):
            M[i, i] += 1.0
            for j in range(i):  # Rounding would grow in an unstable plant.
                M[i, j] = M[j, i]
        G = product(transposed(g), M)
        Mg = transposed(G)
        solve_definite(product(G, g), G, RIDGE)
        add_to(product(Mg, G), -1.0, M)
        P = M
    return G
