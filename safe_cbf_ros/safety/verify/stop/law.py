"""The backup controller. It holds m combinations of the rates at zero, as far as its limits allow:

    G (f + g u) = 0

Both kinds of G (m, n) make that bring every rate to zero, wherever the plant then is. The paper
has no backup; see "The backup" in docs/guarantee.md.

Braking, where the controls drive some rows D directly and the other rows K follow from those:

    xdot_D = -k J_KD^+ xdot_K,    so that xdot_K decays at the rate k

Coasting sends the fallback, for a plant that stops by itself. Its G is that of braking, and only
serves to hold a place: see committed.py.

Feedback, otherwise: G is the gain of the linear-quadratic regulator about a state of rest whose
cost is the sum of the squared rates, each in units of what the controls can do to it at the
frequency k.
"""

from typing import NamedTuple

import numpy as np

from ....box import Box, borrowed
from ....compiled import compiled
from ....gp.local_model import LocalModel, expand, jacobian
from ....gp.regression import affine
from ....matrices import RIDGE, least_squares, product, solve_definite, transposed


class Backup(NamedTuple):
    """A backup law over n states and m controls."""

    bandwidth: float  # k, in 1/s
    braking: bool
    driven: np.ndarray  # (n,) whether a control acts on the row directly
    rate_scales: np.ndarray  # (n,) what full control does to each rate at the frequency k
    G: np.ndarray  # (m, n) of the feedback kind
    u_rest: np.ndarray  # (m,) a control that has no effect stays here
    spans: np.ndarray  # (m,) half of each control's range
    coasts: bool = False  # It sends `u_rest`.
    holds: bool = True  # Whether the gains are known well enough to hold a place by.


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
    for i in range(0 if backup.coasts else L.shape[1]):
        rate = affine(local.F[i], backup.u_rest)
        for c in range(u.size):
            u[c] -= L[c, i] * rate


@compiled
def backup_at(model: Box, backup: Box, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """`backup_law` at x, for a caller in Python."""
    local, law = borrowed(model.content), borrowed(backup.content)
    u, L = np.empty(law.spans.size), np.empty(law.G.shape)
    expand(local, x)
    backup_law(local, law, u, L)
    return u, L
