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

from ...compiled import compiled
from ...gp.regression import Regression
from .local_model import PriorTape, gains, jacobian, mean_dynamics, rate_under
from .matrices import (
    add_product,
    exponential,
    least_squares,
    product,
    solve_definite,
    times,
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
def _braking_rows(backup: Backup, J: np.ndarray) -> np.ndarray:
    """[I, k J_KD^+] in units of the rates' scales: (n, n), with zeros in the rows K."""
    n, driven = J.shape[0], backup.driven
    J_KD, select = np.zeros((n, n)), np.zeros((n, n))
    for i in range(n):
        if not driven[i]:
            select[i, i] = backup.bandwidth
            for j in range(n):
                J_KD[i, j] = J[i, j] if driven[j] else 0.0
    rows = least_squares(J_KD, backup.rate_scales, select)
    for i in range(n):
        rows[i, i] += 1.0 if driven[i] else 0.0
        for j in range(n if driven[i] else 0):
            rows[i, j] /= backup.rate_scales[i]
    return rows


@compiled
def backup_law(
    model: Regression, prior: PriorTape, backup: Backup, x: np.ndarray, F: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The command before its limits, and L (m, n): a further rate e would change it by -L e."""
    G = backup.G
    if backup.braking:
        G = _braking_rows(backup, jacobian(model, prior, x, backup.u_rest))
    L = least_squares(product(G, gains(F)), backup.spans, G)
    u = times(L, rate_under(F, backup.u_rest))
    for c in range(u.size):
        u[c] = backup.u_rest[c] - u[c]
    return u, L


@compiled
def backup_at(
    model: Regression, prior: PriorTape, backup: Backup, x: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    return backup_law(model, prior, backup, x, mean_dynamics(model, prior, x))


@compiled
def regulator_gain(J: np.ndarray, g: np.ndarray, bandwidth: float) -> np.ndarray:
    """G, for J and g in units of the rates' scales and the controls' spans.

    The rates r obey r' = J r, and a change of command adds g du to them. With M the cost from
    just after a change, P = M - M g G is the cost from just before, and M = I + Phi' P Phi.
    """
    n, Phi = J.shape[0], exponential(J, _RICCATI_STEP / bandwidth)[0]
    P, G = np.zeros((n, n)), transposed(g)
    for _ in range(_RICCATI_STEPS):
        M = product(transposed(Phi), product(P, Phi))
        for i in range(n):
            M[i, i] += 1.0
            for j in range(i):  # Rounding would grow in an unstable plant.
                M[i, j] = M[j, i]
        gM = product(transposed(g), M)
        Mg = transposed(gM)
        G = solve_definite(product(gM, g), gM)
        for i in range(n):
            for c in range(g.shape[1]):
                Mg[i, c] = -Mg[i, c]
        add_product(Mg, G, M)
        P = M
    return G
