"""Identifies an arm's inertias, payload, friction and servos from samples, before the GP learns.

    minimise  sum over samples of |(a - D(q)^-1 (u - n(x))) / s|^2  +  |theta|^2

n and D are those of plant/arm/body.py. The error is taken in acceleration, which is what the model
predicts, and s is its size in each joint. theta is zero at the URDF's values, and in units of how
far those may be off, so what a log does not show stays as the URDF has it.

Whatever theta is, the result is physically valid. A body's pseudo-inertia, the second moment of its
mass in homogeneous coordinates, is E J E' for the URDF's J and a triangular E with a positive
diagonal: a stretch, a shift and a change of density. The payload adds another such body to each
outermost joint. Friction and the drives' other coefficients are bounded at zero.
"""

import itertools
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from functools import cache
from typing import NamedTuple

import numpy as np

from ..config import Config
from ..plant.arm.body import (
    COULOMB,
    RELIEF,
    RIGID,
    ROTOR,
    SLIP,
    VISCOUS,
    WEIGHT,
    Body,
    RigidDynamics,
)
from ..plant.arm.frame import ArmFrame
from ..plant.symbolic.prior_mean import PriorMean
from ..streams.sample import Sample
from ..streams.sampler import Record, Sampler, feed
from ..streams.scales import Scales
from .response.timing import LEAST_DELAY

# Deviations of E: of a stretch, of a shift in metres, of the density. For a link, and the payload.
_LINK_DOUBT, _PAYLOAD_DOUBT = (0.1, 0.01, 0.1), (0.7, 0.1, 2.0)
_PAYLOAD = 0.02  # Of the arm's mass, where the search starts. Its doubt spans none to half of it.
_PAYLOAD_SPREAD = 0.03  # Metres, about its centre.
_LEAST_SAMPLES, _MOST_SAMPLES = 20, 1000
_WINDOW = 0.04  # Seconds, under effort: feedback ties a shorter derivative's noise to the command.
_DELAYS = np.array(
    [1, 2, 3, 4, 6, 8, 10]
)  # Periods, tried until the error has clearly risen again.
_CLEARLY_WORSE = 0.03  # Of the error's logarithm.
_DELAY_DOUBT = 0.003  # Seconds, about the best of those.
_ROUNDS, _EVALUATIONS = 2, 12  # Each round weighs the joints and the outliers anew.
_OUTLIER = 2.5  # Deviations, beyond which a sample counts for less: a push, or a saturated servo.
_STILL, _STUCK = 2.5, 2.0  # Times SLIP, and times the friction: such errors last for many samples.
_LEAST_ERROR = 1e-3  # Of a joint's `reach`, for exact data.
_UPPER, _LOWER = np.triu_indices(4), np.tril_indices(3)


class _Fit(NamedTuple):
    error: float
    delay: float
    theta: np.ndarray
    inertias: np.ndarray
    drives: np.ndarray


def identify(config: Config, records: Callable[[], Iterable[Record]]) -> Config:
    """The configuration, with the Body that best explains a log, and the delay if it has none.

    The delay is found with the rest, because a wrong one would pass for inertia and friction.
    """
    system, body = config.system, Body.from_json(config.system.body)
    # With no dry friction, each sample's command follows from its control.
    body.drives[COULOMB] = 0.0
    frame = ArmFrame(body, np.array(system.control_min), np.array(system.control_max))
    window = config.model.window or (system.period if frame.is_servo else _WINDOW)
    smooth = replace(
        config,
        system=system.with_body(body.to_json()),
        model=replace(config.model, window=window),
    )
    samples_at = cache(lambda delay: _samples_of(smooth, delay, records()))
    if len(samples_at(system.delay)) < _LEAST_SAMPLES:
        return config

    def fit(delay: float, start: np.ndarray | None) -> _Fit:
        problem = _Problem(frame, samples_at(delay), [], system.period)
        theta = _solve(problem, start)
        return _Fit(problem.error(theta), delay, theta, *problem.values(theta))

    best, period = fit(system.delay, None), system.period
    # A servo's lag imitates a delay but for the kinks, so the error has more than one minimum.
    for delay in () if system.delay else period * _DELAYS:
        if len(samples_at(delay + period)) < _LEAST_SAMPLES:
            break
        best = min(best, other := fit(delay, best.theta), key=lambda found: found.error)
        if other.error > best.error + _CLEARLY_WORSE:
            break
    if not system.delay and len(later := samples_at(best.delay + period)) >= _LEAST_SAMPLES:
        theta = _solve(_Problem(frame, samples_at(best.delay), later, period), best.theta)
        delay = best.delay + np.clip(_DELAY_DOUBT * theta[-1], -period, period)
        if delay >= LEAST_DELAY * period:
            best = min(best, fit(delay, theta), key=lambda found: found.error)
    body = replace(body, inertias=best.inertias.reshape(-1, 10), drives=best.drives)
    return replace(
        config, system=replace(system.with_body(body.to_json()), delay=float(best.delay))
    )


def _solve(problem: "_Problem", start: np.ndarray | None) -> np.ndarray:
    from scipy.optimize import least_squares

    theta = np.zeros(len(problem.lower)) if start is None else np.r_[start[:-1], 0.0]
    for _ in range(_ROUNDS):
        problem.reweigh(theta)
        # Shifted by one, since the first trust region is as large as the start.
        shifted = least_squares(
            lambda shifted: problem.residuals(shifted - 1.0),
            np.maximum(theta, problem.lower + 1e-6) + 1.0,
            lambda shifted: problem.jacobian(shifted - 1.0),
            (problem.lower + 1.0, np.inf),
            ftol=1e-3,
            max_nfev=_EVALUATIONS,
        ).x
        theta = shifted - 1.0
    return theta


def _samples_of(config: Config, delay: float, records: Iterable[Record]) -> list[Sample]:
    """Evenly spaced, however long the log."""
    samples: list[Sample] = []
    counter, stride = itertools.count(), 1

    def take(sample: Sample) -> None:
        nonlocal stride
        if next(counter) % stride == 0:
            samples.append(sample)
        if len(samples) == _MOST_SAMPLES:
            del samples[1::2]
            stride *= 2

    sampler = Sampler(config, Scales(config, PriorMean(config.system)), take, steady=False)
    sampler.controls.delay = delay
    feed(sampler, records)
    return samples


def pseudo_inertia(parameters: np.ndarray) -> np.ndarray:
    """From [m, m c, Ixx, Ixy, Iyy, Ixz, Iyz, Izz]. A body is valid if this is not indefinite."""
    inertia = parameters[[4, 5, 7, 5, 6, 8, 7, 8, 9]].reshape(3, 3)
    second, first = 0.5 * np.trace(inertia) * np.eye(3) - inertia, parameters[1:4, None]
    return np.block([[second, first], [first.T, parameters[0]]])


def _parameters(J: np.ndarray) -> np.ndarray:
    """The reverse, for any leading axes."""
    inertia = (
        np.trace(J[..., :3, :3], axis1=-2, axis2=-1)[..., None, None] * np.eye(3) - J[..., :3, :3]
    )
    return np.concatenate([J[..., 3, [3, 0, 1, 2]], inertia[..., _LOWER[0], _LOWER[1]]], axis=-1)


class _Problem:
    """theta holds ten numbers for each body and payload, the drives' free coefficients, and
    a change of the delay. `later` are the samples under a delay that is longer by `shift`.
    """

    def __init__(
        self, frame: ArmFrame, samples: Sequence[Sample], later: Sequence[Sample], shift: float
    ) -> None:
        body = self._body = frame.body
        X, W = np.array([s.x for s in samples]), np.array([s.u for s in samples])
        (q, v), (count, m) = np.split(X, 2, axis=1), W.shape
        self._v, self._a = v, np.array([s.prior + s.y for s in samples])
        base = {"position": q, "velocity": v, "effort": 0.0}[body.interface]
        self._u = frame.commands(q, v, W) - base
        self._by_delay = np.zeros_like(W)
        if later:  # Their windows may start a step apart, so they are compared at the same times.
            rows, others = np.array([[*s.x, *s.u] for s in later]), [s.time for s in later]
            delayed = frame.commands(*np.split(rows, 3, axis=1))
            at = np.transpose([np.interp([s.time for s in samples], others, u) for u in delayed.T])
            self._by_delay = _DELAY_DOUBT * (at - base - self._u) / shift
        regressors, still = RigidDynamics(body, body.inertias).regressors, np.zeros_like(v)
        self._gravity = regressors(q, still, still)
        self._coriolis = regressors(q, v, still) - self._gravity
        units = [regressors(q, still, still + unit) - self._gravity for unit in np.eye(m)]
        self._mass = np.stack(units, axis=2)  # (N, m, m, 10 J)
        self._relief = self._gravity @ body.urdf_inertias.ravel()
        self._lay_out_bodies()
        self._lay_out_drives(
            np.median((self._mass @ body.urdf_inertias.ravel()).diagonal(0, 1, 2), axis=0)
        )
        self._weights = np.ones((count, m))

    def _lay_out_bodies(self) -> None:
        body = self._body
        driven = np.flatnonzero(body.coupling.any(axis=1)).tolist()
        tips = [j for j in driven if j not in body.parents[driven]]
        links = []
        for parameters in body.urdf_inertias:
            values, vectors = np.linalg.eigh(pseudo_inertia(parameters))
            links.append((vectors * np.maximum(values, 0.0)) @ vectors.T)
        mass = _PAYLOAD * max(body.urdf_inertias[:, 0].sum(), 1.0)
        payload = mass * np.diag([_PAYLOAD_SPREAD**2] * 3 + [1.0])
        self._owners = np.array([*range(len(links)), *tips])
        self._shapes = np.array(links + [payload] * len(tips))
        kinds = (_UPPER[1] == 3).astype(int) + (_UPPER[0] == 3)
        self._doubts = np.array([_LINK_DOUBT] * len(links) + [_PAYLOAD_DOUBT] * len(tips))[:, kinds]

    def _lay_out_drives(self, inertias: np.ndarray) -> None:
        """Each coefficient's start and doubt. One of no doubt stays as it is."""
        body, doubts = self._body, np.zeros_like(self._body.drives)
        self._drives = drives = body.drives.copy()
        strong = np.maximum(self._u.std(axis=0), 1e-3)  # No one term explains much more than this.
        doubts[VISCOUS] = doubts[COULOMB] = strong
        if body.interface == "effort":
            doubts[VISCOUS] = doubts[COULOMB] = np.maximum(strong, 0.05 * inertias * body.reach)
            doubts[ROTOR] = inertias + 0.01 * inertias.max()
            doubts[WEIGHT] = doubts[RELIEF] = np.abs(
                drives[RELIEF]
            )  # It may carry the payload too.
        else:
            doubts[ROTOR], doubts[VISCOUS] = 2.0 * drives[ROTOR], np.maximum(drives[VISCOUS], 0.2)
            doubts[RIGID] = doubts[WEIGHT] = doubts[RELIEF] = (
                2.0 * drives[ROTOR] / (inertias + 1e-3)
            )
        least = np.zeros_like(doubts)
        least[RELIEF] = -np.inf
        if (
            body.interface != "effort"
        ):  # No servo is infinitely quick, and a speed's gain may exceed one.
            least[ROTOR] = 1e-4 if body.interface == "velocity" else 1e-5
            least[VISCOUS] = -0.5 * (body.interface == "velocity")
        self._free = np.nonzero(doubts)
        self._drive_doubts = doubts[self._free]
        bounds = np.minimum((least - drives)[self._free] / self._drive_doubts, 0.0)
        self.lower = np.r_[np.full(self._doubts.size, -np.inf), bounds, -np.inf]

    def values(self, theta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The inertias (10 J,) and the drives (6, m)."""
        inertias, drives = np.zeros_like(self._body.inertias), self._drives.copy()
        np.add.at(inertias, self._owners, self._bodies(theta[: self._doubts.size]))
        drives[self._free] += self._drive_doubts * theta[self._doubts.size : -1]
        return inertias.ravel(), drives

    def _bodies(self, theta: np.ndarray) -> np.ndarray:
        E = np.zeros((len(self._owners), 4, 4))
        E[:, _UPPER[0], _UPPER[1]] = theta.reshape(self._doubts.shape) * self._doubts
        sizes = np.exp(np.clip(E.diagonal(0, 1, 2), -10.0, 10.0))
        E[:, range(4), range(4)] = np.c_[sizes[:, :3], np.ones(len(E))]
        return _parameters(sizes[:, 3, None, None] * E @ self._shapes @ E.swapaxes(1, 2))

    def _predict(self, theta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The accelerations (N, m), and D^-1."""
        inertias, drives = self.values(theta)
        n = (self._terms(inertias, 0.0 * self._a, self._coriolis) * drives[:, None]).sum(axis=0)
        inverse = np.linalg.inv(
            drives[RIGID][:, None] * (self._mass @ inertias) + np.diag(drives[ROTOR])
        )
        return (inverse @ (self._u + theta[-1] * self._by_delay - n)[:, :, None])[:, :, 0], inverse

    def _terms(self, inertias: np.ndarray, a: np.ndarray, motion: np.ndarray) -> np.ndarray:
        """What each row of the drives multiplies: (6, N, m)."""
        dry = np.tanh(self._v / SLIP)
        return np.array(
            [motion @ inertias, self._gravity @ inertias, self._relief, a, self._v, dry]
        )

    def reweigh(self, theta: np.ndarray) -> None:
        a, inverse = self._predict(theta)
        # Near a standstill, dry friction can be anything within its size.
        still = np.exp(-((self._v / (_STILL * SLIP)) ** 2))
        errors, grip = np.abs(a - self._a), self.values(theta)[1][COULOMB] * still
        usual = np.maximum(np.quantile(errors, 0.68, axis=0), _LEAST_ERROR * self._body.reach)
        sizes = np.sqrt(usual**2 + (inverse**2 @ (_STUCK * grip[:, :, None]) ** 2)[:, :, 0])
        self._weights = 1.0 / np.sqrt(sizes * np.maximum(sizes, errors / _OUTLIER))

    def error(self, theta: np.ndarray) -> float:
        """The logarithm of the mean error, over the joints."""
        errors = np.abs(self._predict(theta)[0] - self._a).mean(axis=0)
        return float(np.log(errors + _LEAST_ERROR * self._body.reach).mean())

    def residuals(self, theta: np.ndarray) -> np.ndarray:
        return np.r_[((self._predict(theta)[0] - self._a) * self._weights).ravel(), theta]

    def jacobian(self, theta: np.ndarray) -> np.ndarray:
        """da = -D^-1 du, where du is the change of the command that gives the same a."""
        (inertias, drives), (a, inverse) = self.values(theta), self._predict(theta)
        motion = self._coriolis + (a[:, None, None] @ self._mass)[:, :, 0]
        by_inertia = drives[RIGID][:, None] * motion + drives[WEIGHT][:, None] * self._gravity
        by_inertia = by_inertia.reshape(*a.shape, -1, 10)
        own, step = theta[: self._doubts.size], 1e-6
        slopes = [
            self._bodies(own + step * np.tile(unit, len(self._owners))) for unit in np.eye(10)
        ]
        slopes_of = (np.stack(slopes, axis=2) - self._bodies(own)[:, :, None]) / step
        columns = [by_inertia[:, :, j] @ slopes_of[b] for b, j in enumerate(self._owners)]
        rows, joints = self._free
        terms = self._terms(inertias, a, motion)[rows, :, joints].T * self._drive_doubts
        columns.append(terms[:, None] * (np.arange(a.shape[1])[:, None] == joints))
        columns.append(-self._by_delay[:, :, None])
        errors = -self._weights[:, :, None] * (inverse @ np.concatenate(columns, axis=2))
        return np.vstack([errors.reshape(-1, len(theta)), np.eye(len(theta))])
