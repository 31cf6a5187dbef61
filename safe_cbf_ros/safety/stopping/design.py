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

from ...config import Config
from ...gp.posterior import Posterior
from .backup import Backup, backup_at, regulator_gain
from .local_model import PriorTape, jacobian, mean_dynamics, rate_std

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
_HOMING = 0.25  # Of the bandwidth and of a rate's scale: the way to `safety.rest` is no emergency.


class Rest(NamedTuple):
    """A state of rest, and the mean dynamics about it."""

    x: np.ndarray  # (n,)
    u: np.ndarray  # (m,)
    g: np.ndarray  # (n, m) in units of the controls' spans
    known_g: np.ndarray  # (n, m) the size that each gain surely has
    drift_doubt: np.ndarray  # (n,) a rate that the model cannot tell from zero there
    as_in_prior: np.ndarray  # (n,) whether a row's gains bear out those of its prior
    jacobians: list[np.ndarray]  # (n, n) there, and with the angles turned


class BackupDesign:
    """What does not change between decisions."""

    def __init__(self, config: Config, prior: PriorTape, idle: np.ndarray) -> None:
        system, self._prior, self._idle = config.system, prior, idle
        self.spans = 0.5 * np.subtract(system.control_max, system.control_min)
        self._hinted = np.array([name in config.safety.rest for name in system.states])
        self._hints = np.array([config.safety.rest.get(name, 0.0) for name in system.states])
        self._angles = np.array(config.plant.angles, dtype=bool)
        self._learned = list(config.plant.learned)

    def rest_near(self, posterior: Posterior, x: np.ndarray) -> Rest | None:
        """None where the model has no finite value."""
        model, prior, n = posterior.regression, self._prior, len(x)
        x, u = x - self._hinted * self._offset(x, self._hints), self._idle.copy()
        for step in range(1 + _NEWTON_STEPS):
            F = mean_dynamics(model, prior, x)
            g, J = F[:, 1:] * self.spans, jacobian(model, prior, x, u)
            # The controls go first: with no thrust, a quadrotor's tilt seems to do nothing.
            slopes, rate = np.hstack([J * (~self._hinted & (step > 0)), g]), F[:, 0] + F[:, 1:] @ u
            gram = slopes @ slopes.T
            if not np.isfinite(gram.sum() + rate.sum() + J.sum()):
                return None
            if step == _NEWTON_STEPS or np.abs(rate).max() < 1e-9:
                break
            gram.flat[:: n + 1] += _DAMPING * gram.diagonal() + _LEAST_DAMPING
            change = np.linalg.solve(gram, rate) @ slopes
            x, u = x - change[:n], u - change[n:] * self.spans
        doubt = _KNOWN_GAIN * posterior.relative_dynamics(x)[1][:, 1:] * self.spans
        drift_doubt = _KNOWN_GAIN * rate_std(model, prior, x, self._idle) + 1e-6 * np.abs(g).sum(
            axis=1
        )
        jacobians = [J]
        if self._angles.any():  # Heading along one axis, a base seems unable to move on the other.
            turned = x + self._angles * math.pi / 4
            mean_dynamics(model, prior, turned)
            jacobians.append(np.nan_to_num(jacobian(model, prior, turned, u), posinf=0, neginf=0))
            jacobians[1][self._learned] = J[self._learned]
        stated = posterior.prior_mean(x)[:, 1:] * self.spans
        as_in_prior = (g * stated).sum(axis=1) > _BORNE_OUT * (stated**2).sum(axis=1)
        return Rest(
            x, u, g, np.maximum(np.abs(g) - doubt, 0.0), drift_doubt, as_in_prior, jacobians
        )

    def backup(self, rest: Rest, bandwidth: float) -> Backup:
        """Braking if that is enough, and otherwise feedback."""
        s, (n, m), J = bandwidth * _PHASE, rest.g.shape, rest.jacobians[0]
        responses = [s * np.linalg.solve(s * np.eye(n) - J, rest.g) for J in rest.jacobians]
        scales = np.linalg.norm(responses, axis=2).max(axis=0)
        scales = np.maximum(scales, _LEAST_SCALE * scales.max() + 1e-150)
        driven = np.linalg.norm(rest.known_g, axis=1) > _DIRECT * scales
        # Before a gain is known, the rows in which the prior has one are the best guess.
        driven |= np.linalg.norm(rest.g, axis=1) > (1.0 - _DIRECT) * scales
        among_undriven = (J - np.diag(J.diagonal())) * ~driven
        indirect = np.linalg.norm(among_undriven @ responses[0], axis=1) / bandwidth
        braking = driven.sum() <= m and not (indirect > _INDIRECT * scales)[~driven].any()
        G = np.zeros((m, n))
        if not braking:
            scaled = J * scales / scales[:, None], rest.g / scales[:, None]
            G = regulator_gain(*scaled, bandwidth) / scales
        return Backup(bandwidth, bool(braking), driven, scales, G, rest.u, self.spans)

    def coasting(self, rest: Rest, braking: Backup) -> Backup | None:
        """The fallback, if it stops the plant, as zero speed does a base. It needs no gain."""
        decay = float(-rest.jacobians[0].diagonal()[braking.driven].max(initial=-math.inf))
        rate = np.abs(rest.g @ ((rest.u - self._idle) / self.spans))
        if not (
            _LEAST_DECAY <= decay < math.inf and (rate <= rest.drift_doubt)[braking.driven].all()
        ):
            return None
        return braking._replace(
            bandwidth=decay, driven=np.zeros_like(braking.driven), u_rest=self._idle
        )

    def homing(
        self, posterior: Posterior, backup: Backup, x: np.ndarray, home: np.ndarray
    ) -> np.ndarray:
        """What to add to the backup's command, so that it moves to `safety.rest` or `home`."""
        top = _HOMING * backup.rate_scales
        offset = self._offset(x, np.where(self._hinted, self._hints, home))
        wanted = np.clip(-_HOMING * backup.bandwidth * offset, -top, top)
        return backup_at(posterior.regression, self._prior, backup, x)[1] @ wanted

    def _offset(self, x: np.ndarray, origin: np.ndarray) -> np.ndarray:
        return np.where(self._angles, (x - origin + math.pi) % math.tau - math.pi, x - origin)
