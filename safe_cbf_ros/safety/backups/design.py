"""Derives the backups from the posterior, about the state of rest that is nearest.

    f(x*) + g(x*) u* = 0,    H(s) = s (s I - J)^-1 g spans

x* and u* are found by Gauss-Newton steps, with the states of `safety.rest` held. H is the rates'
response to full control, and its size at the frequency k gives each rate a scale, so the design
needs no units and no weights. See "The backup" in docs/guarantee.md.
"""

import cmath
import math
from typing import NamedTuple

import numpy as np

from ...box import Box, borrowed
from ...compiled import compiled
from ...config import Config
from ...gp.kernels import prior_covariance
from ...gp.local_model import (
    LEARNED,
    NO_SLOPES,
    LocalModel,
    LocalModels,
    expand,
    jacobian,
    rate_std,
    rate_under,
)
from ...gp.posterior import Posterior
from ...gp.regression import condition_on_data
from ...matrices import RIDGE, add_to, exponential, product, solve_definite, transposed
from ...plant.symbolic.plant import difference
from ..verify.stop.law import Backup

_NEWTON_STEPS = 5  # It is linearised there, not steered there, so a rough answer does.
# Of a row's squared slopes, and at least: a rate that little changes must not throw it far.
_DAMPING, _LEAST_DAMPING = 1e-3, 1e-2
_PHASE = cmath.exp(1j * math.pi / 3)  # Off both axes, where plants have their poles and zeros.
_DIRECT = 0.3  # Of a row's response: with this much at once, a control drives it.
_INDIRECT = 0.5  # Of a row's response: with more through undriven rows, braking is not enough.
_KNOWN_GAIN = 2.0  # Deviations from zero.
_BORNE_OUT = 0.25  # Of the prior's gain. Inverting a smaller, unsure one would be a gamble.
_LEAST_DECAY = 0.5  # 1/s. Coasting to rest over more than some seconds is no backup.
_LEAST_SCALE = 1e-6  # Of the largest, for a row that no control reaches.
_RICCATI_STEP, _RICCATI_STEPS = 0.25, 32  # In time constants 1 / k. The gain settles within eight.


class Rest(NamedTuple):
    """A state of rest, and the mean dynamics about it."""

    x: np.ndarray  # (n,)
    u: np.ndarray  # (m,)
    g: np.ndarray  # (n, m) in units of the controls' spans
    known_g: np.ndarray  # (n, m) the size that each gain surely has
    drift_doubt: np.ndarray  # (n,) a rate that the model cannot tell from zero there
    as_in_prior: np.ndarray  # (n,) whether a row's gains bear out those of its prior
    jacobians: np.ndarray  # (1 or 2, n, n) there, and with the angles turned


class BackupDesign:
    """What does not change between decisions."""

    def __init__(self, config: Config, models: LocalModels, idle: np.ndarray) -> None:
        system, self._models, self._idle = config.system, models, idle
        self.spans = 0.5 * np.subtract(system.control_max, system.control_min)
        self._hinted = np.array([name in config.safety.rest for name in system.states])
        self._hints = np.array([config.safety.rest.get(name, 0.0) for name in system.states])
        self._angles = np.array(config.plant.angles, dtype=bool)

    def rest_near(self, posterior: Posterior, x: np.ndarray) -> Rest | None:
        """None where the model has no finite value."""
        if self._hinted.any():
            x = x - self._hinted * difference(x, self._hints, self._angles)
        model, x, u = self._models(posterior), x.copy(), self._idle.copy()
        found, rest = _find_rest(model, x, u, self.spans, self._hinted, self._angles)
        return Rest(x, u, *rest) if found else None

    def backup(self, rest: Rest, bandwidth: float) -> Backup:
        """Braking if that is enough, and otherwise feedback."""
        s, (n, m), J = bandwidth * _PHASE, rest.g.shape, rest.jacobians[0]
        responses = s * np.linalg.solve(s * np.eye(n) - rest.jacobians, rest.g[None])
        scales = _row_sizes(responses).max(axis=0)
        scales = np.maximum(scales, _LEAST_SCALE * scales.max() + 1e-150)
        driven = _row_sizes(rest.known_g) > _DIRECT * scales
        # Before a gain is known, the rows in which the prior has one are the best guess.
        driven |= _row_sizes(rest.g) > (1.0 - _DIRECT) * scales
        among_undriven = (J - np.diag(J.diagonal())) * ~driven
        indirect = _row_sizes(among_undriven @ responses[0]) / bandwidth
        braking = driven.sum() <= m and not (indirect > _INDIRECT * scales)[~driven].any()
        G = np.zeros((m, n))
        if not braking:
            scaled = J * scales / scales[:, None], rest.g / scales[:, None]
            G = regulator_gain(*scaled, bandwidth) / scales
        return Backup(bandwidth, bool(braking), driven, scales, G, rest.u, self.spans)

    def coasting(self, rest: Rest, braking: Backup, known: bool) -> Backup | None:
        """The fallback, if it stops the plant, as zero speed does a base. It needs no gain."""
        decay = float(-rest.jacobians[0].diagonal()[braking.driven].max(initial=-math.inf))
        rate = np.abs(rest.g @ ((rest.u - self._idle) / self.spans))
        rests = (rate <= rest.drift_doubt)[braking.driven].all()
        if not (rests and _LEAST_DECAY <= decay < math.inf):
            return None
        return braking._replace(bandwidth=decay, u_rest=self._idle, coasts=True, holds=known)


def _row_sizes(matrices: np.ndarray) -> np.ndarray:
    return np.sqrt((np.abs(matrices) ** 2).sum(axis=-1))


@compiled
def _settle(
    local: LocalModel,
    x: np.ndarray,
    u: np.ndarray,
    spans: np.ndarray,
    held: np.ndarray,
    J: np.ndarray,
) -> bool:
    """Move x and u towards rest, and fill in J there. Returns whether all is finite."""
    n, m = x.size, u.size
    slopes, rate = np.empty((n, n + m)), np.empty(n)
    for step in range(1 + _NEWTON_STEPS):
        expand(local, x)
        jacobian(local, u, LEARNED, J)
        rate_under(local, u, rate)
        fastest = 0.0
        for i in range(n):
            fastest = max(fastest, abs(rate[i]))
            for j in range(n):
                # The controls go first: with no thrust, a quadrotor's tilt seems to do nothing.
                slopes[i, j] = J[i, j] * (step > 0 and not held[j])
            for c in range(m):
                slopes[i, n + c] = local.g[i, c] * spans[c]
        gram = product(slopes, transposed(slopes))
        if not math.isfinite(gram.sum() + rate.sum() + J.sum()):
            return False
        if step == _NEWTON_STEPS or fastest < 1e-9:
            break
        for i in range(n):
            gram[i, i] += _DAMPING * gram[i, i] + _LEAST_DAMPING
        solve_definite(gram, rate.reshape(n, 1), 0.0)
        for i in range(n):
            for j in range(n):
                x[j] -= rate[i] * slopes[i, j]
            for c in range(m):
                u[c] -= rate[i] * slopes[i, n + c] * spans[c]
    return True


@compiled
def _find_rest(
    box: Box, x: np.ndarray, u: np.ndarray, spans: np.ndarray, held: np.ndarray, angles: np.ndarray
) -> tuple[bool, tuple]:
    """From x and the fallback u, which both move there. The other fields of a Rest follow."""
    local, n, m, idle = borrowed(box.content), x.size, u.size, u.copy()
    model, prior, jacobians = local.model, local.prior, np.empty((1 + angles.any(), n, n))
    found = _settle(local, x, u, spans, held, jacobians[0])
    g, known_g = np.empty((n, m)), np.empty((n, m))
    drift_doubt, as_in_prior = np.empty(n), angles.copy()
    S = condition_on_data(model.W, local.cross, prior_covariance(model.kernel, x, NO_SLOPES))
    rate_std(local, idle, drift_doubt)
    for i in range(n):
        drift_doubt[i], agreement = _KNOWN_GAIN * drift_doubt[i], 0.0
        for c in range(m):
            g[i, c] = local.g[i, c] * spans[c]
            std = math.sqrt(model.A[i, i] * S[model.groups[i], 1 + c, 1 + c]) * spans[c]
            known_g[i, c] = max(0.0, abs(g[i, c]) - _KNOWN_GAIN * std)
            stated = prior.tape.registers[prior.values[i, 1 + c]] * spans[c]
            agreement += stated * (g[i, c] - _BORNE_OUT * stated)
            drift_doubt[i] += 1e-6 * abs(g[i, c])
        as_in_prior[i] = agreement > 0.0
    if len(jacobians) > 1:  # Heading along one axis, a base seems unable to move on the other.
        turned = x.copy()
        for i in range(n):
            turned[i] += angles[i] * math.pi / 4
        expand(local, turned)
        jacobian(local, u, LEARNED, jacobians[1])
        for j in range(n):
            for i in range(n):
                if not math.isfinite(jacobians[1, i, j]):
                    jacobians[1, i, j] = 0.0
            for i in model.learned:
                jacobians[1, i, j] = jacobians[0, i, j]
    return found, (g, known_g, drift_doubt, as_in_prior, jacobians)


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
