"""The learned model at one moment: the posterior at the end of the paper's Section 4.

    F(x) [1; u] ~ N(M_k(x) [1; u],  [1; u]' B_k(x) [1; u] A)

F = [f g] is the dynamics, and regression.py computes M_k and B_k. Where each row has its own
noise, each has its own B_k. With a driver, u is the control under which the prior gives that
driver's rate, so the process holds only what the driver leaves unexplained.
"""

import json
import math
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from os import PathLike
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..config import Config
from ..config.system import SystemConfig
from ..errors import InputError, ModelError
from ..plant.drive.driver import Driver
from ..plant.symbolic.prior_mean import PriorMean, describe_system, prior_mean_of
from ..streams.scales import Scales
from . import model_file, model_format, wire
from .dataset import Dataset, recover_observations
from .hyperparameters import Hyperparameters, default_hyperparameters, is_diagonal
from .kernels import Kernel, cross_covariance, make_points, prior_covariance
from .regression import Regression, by_group, condition_on_data, residual_mean

UNKNOWN_SCALE = "there is no prior and too little data to know the size of the dynamics"

_INSTANT = 1e-4  # Seconds.
_PLACES = 8  # Of the data, at which a process is read as a driver.


def as_vector(values: ArrayLike, size: int, name: str) -> np.ndarray:
    """A fresh, finite vector of the given size, or an InputError that names it."""
    try:
        vector = np.array(values, dtype=np.float64).ravel()
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"{name} is not a list of numbers") from None
    if vector.size != size:
        raise InputError(f"{name} has {vector.size} values, expected {size}")
    if not all(map(math.isfinite, vector.tolist())):
        raise InputError(f"{name} is not finite")
    return vector


def lags_of(system: SystemConfig) -> tuple[float, ...]:
    """As a model keeps them: empty unless an actuator has one."""
    return system.control_lag if system.control_lag and any(system.control_lag) else ()


@lru_cache(maxsize=16)  # Every message with an identified arm's model asks again.
def _check_system(system: str, expected: str) -> None:
    if system == expected:
        return
    mine, theirs = json.loads(system), json.loads(expected)
    digests = {json.loads(one.get("body", "{}")).get("digest") for one in (mine, theirs)}
    if len(digests) > 1:
        raise ModelError(
            "the model is of another system: it was made with another URDF, choice of joints "
            "or command interface than the configuration has"
        )
    if mine.get("neutral", {}) != theirs.get("neutral", {}):
        raise ModelError(
            f"the model is of another system: its system.neutral is {mine.get('neutral', 0)}, "
            f"but the configuration has {theirs.get('neutral', 0)}"
        )
    plant, configured = prior_mean_of(system).plant, prior_mean_of(expected).plant
    same_rows = plant.mean == configured.mean and plant.learned == configured.learned
    for key in ("states", "controls", "angles", "known", "prior"):
        equal = set(mine[key]) == set(theirs[key]) if key == "angles" else mine[key] == theirs[key]
        if not equal and not (key in ("known", "prior") and same_rows):
            raise ModelError(
                f"the model is of another system: its system.{key} is {mine[key]}, "
                f"but the configuration has {theirs[key]}"
            )


@dataclass(frozen=True, eq=False, kw_only=True)
class Posterior:
    """A matrix-variate Gaussian process over F(x) = [f(x) g(x)]. It never changes once made."""

    system: str  # From describe_system().
    hyper: Hyperparameters
    X: np.ndarray  # (N, n)
    U: np.ndarray  # (N, m)
    alpha: np.ndarray  # (l, N)
    W: np.ndarray  # (N, N) if the rows share their noise, and otherwise (l, N, N)
    state_noise: np.ndarray  # (n,)
    misfit: np.ndarray  # (2, l) see learning/misfit.py
    disturbance: np.ndarray  # (2, l) the part of it that a barrier's condition must allow for
    delay: float = 0.0  # From a command to its effect, as assumed when the samples were made.
    delay_std: float = 0.0  # How far off that may be.
    rate_limited: bool = False  # Whether its samples allowed for `system.control_rate`.
    lags: tuple[float, ...] = ()  # Of the actuators, if any has one. u is then what they give.
    driver: Driver | None = None  # Once one is identified.
    samples: int = 0
    coverage: float = float("nan")
    mismatch: bool = False
    caution: str = ""  # While not empty, nothing is certified, for this reason.

    def __post_init__(self) -> None:
        for name in model_format.DATA:
            getattr(self, name).flags.writeable = False

    @classmethod
    def prior(cls, config: Config) -> "Posterior":
        """The model before any data."""
        system = describe_system(config.system)
        scales = Scales(config, prior_mean_of(system))
        n, rows = len(config.system.states), len(scales.rows)
        return cls(
            system=system,
            hyper=default_hyperparameters(scales),
            X=np.zeros((0, n)),
            U=np.zeros((0, len(config.system.controls))),
            alpha=np.zeros((rows, 0)),
            W=np.zeros((0, 0)),
            state_noise=np.array(config.system.state_noise or np.zeros(n), dtype=np.float64),
            misfit=np.zeros((2, rows)),
            disturbance=np.zeros((2, rows)),
            rate_limited=config.system.control_rate is not None,
            lags=lags_of(config.system),
            caution=UNKNOWN_SCALE if scales.guessed and config.drive is None else "",
        )

    @property
    def prior_mean(self) -> PriorMean:
        return prior_mean_of(self.system)

    @cached_property
    def regression(self) -> Regression:
        kernel, learned = self.hyper.kernel, self.prior_mean.learned
        A = np.zeros((self.X.shape[1],) * 2)
        A[learned[:, None], learned] = self.hyper.A
        points = make_points(kernel, self.X, self.U)
        inverse_lengthscales = np.sqrt(kernel.weights.max(axis=0))
        disturbance = self.disturbance / self.hyper.A.diagonal()
        W, groups = by_group(self.W), np.zeros(len(A), dtype=np.int64)
        groups[learned] = np.arange(len(learned)) if len(W) > 1 else 0
        return Regression(
            kernel,
            points,
            self.alpha,
            W,
            groups,
            learned,
            A,
            inverse_lengthscales,
            self.state_noise,
            disturbance,
            float(self.delay_std),
        )

    def predict(self, x: ArrayLike, u: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
        """Mean (n,) and covariance (n, n) of xdot, without observation noise."""
        F, B = self._at(x)
        state, command = as_vector(x, len(F), "x"), as_vector(u, self.U.shape[1], "u")
        column = np.r_[1.0, self.control(state, command)]
        return F @ column, np.abs(B @ column @ column)[:, None] * self.regression.A

    def control(self, x: np.ndarray, u: np.ndarray) -> np.ndarray:
        """What the samples would have for the command u at x."""
        if self.driver is None:
            return self.prior_mean.relative(x, u)
        return self.prior_mean.effective(self.driver.law, x, u, x, _INSTANT)

    def dynamics(self, x: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
        """Mean and standard deviation of each entry of [f g]: (n, 1 + m) both.

        A driver's are those within its limits.
        """
        F, B = self._at(x)
        if self.prior_mean.frame is not None or self.driver is not None:
            T = self._to_control(as_vector(x, len(F), "x"))
            F, B = F @ T, np.abs(T.T @ B @ T)
        return F, self._deviations(B)

    def _to_control(self, x: np.ndarray) -> np.ndarray:
        """From [1; u] to [1; w]."""
        prior, m = self.prior_mean, self.U.shape[1]
        if prior.frame is not None:
            n, D = prior.frame.over(x, 0.0)
            return np.linalg.inv(np.block([[1.0, 0.0 * n], [n[:, None], D]]))
        assert self.driver is not None
        law = self.driver.linear_law
        w = np.array([prior.effective(law, x, u, x, _INSTANT) for u in np.eye(1 + m)[:, 1:]])
        return np.vstack([np.eye(1 + m)[0], np.column_stack([w[0], *(w[1:] - w[0])])])

    def driver_under(self, config: Config, declared: bool = True) -> Driver:
        """The driver that a stop is worked out with, with what the user has `declared` of it.

        Until one is identified it is the configuration's, made no quicker than the process has it.
        """
        drive = config.drive
        assert drive is not None
        system, driver = config.system, self.driver
        if driver is None:
            delay, lags = system.delay or self.delay, self.lags or system.control_lag
            driver = Driver.assumed(drive, replace(system, delay=delay, control_lag=lags))
            if len(self.X) > _PLACES and self.X[:, drive.speeds].std(axis=0).max() > 0.05:
                places = np.linspace(0, len(self.X) - 1, _PLACES).astype(int)
                decays = [self._decays(self.X[i], self.U[i]) for i in places]
                driver = driver.no_quicker_than(np.median(decays, axis=0))
        return driver.as_declared(drive, system) if declared else driver

    def _decays(self, x: np.ndarray, u: np.ndarray) -> np.ndarray:
        """How fast each learned row damps itself."""
        rows, column, step = self.prior_mean.learned, np.r_[1.0, u], 0.05
        moved = [self.relative_mean(x + step * (np.arange(len(x)) == i))[i] for i in rows]
        return (self.relative_mean(x)[rows] - moved) @ column / step

    def relative_dynamics(self, x: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
        """As `dynamics`, for the control of the samples, which is relative to the neutral one."""
        F, B = self._at(x)
        return F, self._deviations(B)

    def relative_mean(self, x: np.ndarray) -> np.ndarray:
        """The mean alone, which costs a fraction."""
        model = self.regression
        cross = cross_covariance(model.kernel, model.points, x, False)
        return self.prior_mean(x) + residual_mean(model, cross)

    def _deviations(self, B: np.ndarray) -> np.ndarray:
        return np.sqrt(np.diag(self.regression.A)[:, None] * B.diagonal(axis1=1, axis2=2))

    def _at(self, x: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
        """The mean of F, and each row's B_k."""
        state, model = as_vector(x, self.X.shape[1], "x"), self.regression
        cross = cross_covariance(model.kernel, model.points, state, False)
        B = condition_on_data(model.W, cross, prior_covariance(model.kernel, state, False))
        return self.prior_mean(state) + residual_mean(model, cross), B[model.groups]

    def check_system(self, config: Config) -> None:
        """Raise ModelError unless this is a model of the configured system."""
        _check_system(self.system, describe_system(config.system))

    def adapted_to(self, config: Config) -> "Posterior":
        """This model, checked. If its controls are not the configuration's, it learns them anew.

        That is so for one without a neutral command, and one with a driver that is not to be used.
        """
        if self.driver is not None and config.drive is None:
            self.check_system(config)
            return self._without_driver(config)
        mine = json.loads(self.system) if config.system.neutral else {}
        if (
            not config.system.neutral
            or "neutral" in mine
            or mine["controls"] != list(config.system.controls)
        ):
            self.check_system(config)
            return self
        model = replace(
            self, system=json.dumps(mine | {"neutral": config.system.neutral}, sort_keys=True)
        )
        model.check_system(config)
        if (prior := model.prior_mean).frame is None:
            return model
        U = [prior.relative(x, u) for x, u in zip(self.X, self.U, strict=True)]
        return model._relearned(config, np.array(U), 0.0)

    def _without_driver(self, config: Config) -> "Posterior":
        pairs, prior = list(zip(self.X, self.U, strict=True)), self.prior_mean
        U = [np.linalg.lstsq(self._to_control(x), np.r_[1.0, w], 1e-9)[0][1:] for x, w in pairs]
        shift = [prior(x)[prior.learned, 1:] @ (w - u) for (x, w), u in zip(pairs, U)]
        return replace(self._relearned(config, np.array(U), np.transpose(shift)), driver=None)

    def _relearned(self, config: Config, U: np.ndarray, shift: np.ndarray | float) -> "Posterior":
        """From the same samples with other controls, whose residuals are larger by `shift`."""
        hyper = default_hyperparameters(Scales(config, self.prior_mean))
        dataset = Dataset(hyper, max(len(self.X), 1))
        if len(self.X):
            data = recover_observations(self.hyper.kernel, self.X, self.U, self.alpha, self.W)
            sizes = (self.hyper.A.diagonal() / hyper.A.diagonal())[:, None, None]
            noise = data.noise * (sizes if is_diagonal(hyper.A) else sizes.max())
            dataset.start_from(data._replace(U=U, Y=data.Y + shift, noise=noise))
        X, U, alpha, W = dataset.solution()
        return replace(self, hyper=hyper, X=X, U=U, alpha=alpha, W=W)

    def as_identified(self, config: Config) -> Config:
        """The configuration, with the lags, or the arm's inertias and drives, of this model."""
        system, body = config.system, json.loads(self.system).get("body", "")
        if body != system.body:
            system = system.with_body(body)
        # A lag that was found with no rate declared may have stood in for it.
        if self.lags not in ((), system.control_lag) and (
            self.rate_limited or not system.control_rate
        ):
            system = replace(system, control_lag=self.lags)
        return config if system is config.system else replace(config, system=system)

    def save(self, path: str | PathLike[str]) -> None:
        """Write the model. The file is replaced whole, or not at all."""
        model_file.write(path, *self._parts())

    @classmethod
    def load(cls, path: str | PathLike[str], config: Config | None = None) -> "Posterior":
        """Read a model and, given a configuration, check that it is of that system.

        A `system.delay` that is declared there replaces the saved one.
        """
        try:
            model = cls._from_parts(*model_file.read(path), config)
        except ModelError as error:
            raise ModelError(f"{path}: {error}") from None
        declared = 0.0 if config is None else config.system.delay
        return replace(model, delay=declared) if declared and model.delay_std else model

    def to_wire(self, base: wire.Base | None = None) -> tuple[str, np.ndarray]:
        """A text header and one vector, for a message: the whole model, or an update of `base`."""
        return wire.pack(*self._parts(), base)

    @classmethod
    def from_wire(
        cls, header: str, data: ArrayLike, config: Config, base: wire.Base | None = None
    ) -> "Posterior":
        return cls._from_parts(*wire.unpack(header, data, base), config)

    def _parts(self) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
        kernel = self.hyper.kernel
        header = {name: getattr(self, name) for name in model_format.FIELDS}
        header |= {"kernel": kernel.kinds.tolist(), "noise_std": self.hyper.noise_std}
        header |= {"lags": [float(lag) for lag in self.lags]}
        header |= {"delay": float(self.delay), "delay_std": float(self.delay_std)}
        header |= {"driver": self.driver and self.driver.to_json()}
        arrays = {"weights": kernel.weights, "B": kernel.B, "A": self.hyper.A}
        return header, arrays | {name: getattr(self, name) for name in model_format.DATA}

    @classmethod
    def _from_parts(
        cls, header: dict[str, Any], arrays: dict[str, np.ndarray], config: Config | None
    ) -> "Posterior":
        prior = model_format.validate(header, arrays)
        angles = np.array(prior.plant.angles, dtype=bool)
        kinds = np.array(header["kernel"], dtype=np.int64)
        kernel = Kernel(kinds, arrays["weights"], arrays["B"], angles)
        fields = {name: header[name] for name in model_format.FIELDS}
        fields |= {name: arrays[name] for name in model_format.DATA}
        fields |= {"lags": tuple(header["lags"]), "driver": model_format.read_driver(header, prior)}
        posterior = cls(hyper=Hyperparameters(kernel, arrays["A"], header["noise_std"]), **fields)
        return posterior if config is None else posterior.adapted_to(config)
