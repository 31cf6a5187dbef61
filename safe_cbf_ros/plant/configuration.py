"""The whole configuration: its sections, and the checks that span several of them."""

import copy
import math
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from ..config.barrier_section import ARM_KEYS, ATTACHED, BarrierConfig
from ..config.interface import InterfaceConfig, ReplayConfig
from ..config.kernel_terms import KernelTerm, parse_kernel
from ..config.method import ModelConfig, SafetyConfig
from ..config.operation import OperationConfig
from ..config.schema import SMALLEST, check_length, state_indices
from ..config.simulation import SimulationConfig
from ..config.system import SystemConfig
from ..errors import ConfigError
from .arm.barriers import check_arm_barriers
from .arm.system import Arm, arm_of
from .drive.drive import Drive
from .symbolic.barriers import Constraint, build_constraints
from .symbolic.neutral import implied_neutral, parse_neutral
from .symbolic.plant import Plant, build_plant, plant_warnings
from .symbolic.prior_mean import describe_system, prior_mean_of
from .symbolic.surroundings import check_surroundings

MAX_DRAWS = 10_000_000


@dataclass(frozen=True, kw_only=True)
class Config:
    """A checked configuration, with its expressions resolved."""

    system: SystemConfig
    barriers: dict[str, BarrierConfig] = field(default_factory=dict)
    safety: SafetyConfig = field(default_factory=SafetyConfig)
    model: ModelConfig = field(default_factory=ModelConfig)
    operation: OperationConfig = field(default_factory=OperationConfig)
    interface: InterfaceConfig = field(default_factory=InterfaceConfig)
    replay: ReplayConfig = field(default_factory=ReplayConfig)
    simulation: SimulationConfig = field(default_factory=SimulationConfig)
    file_warnings: tuple[str, ...] = field(default=(), compare=False)

    plant: Plant = field(init=False, compare=False, repr=False)
    arm: Arm | None = field(init=False, compare=False, repr=False)
    constraints: tuple[Constraint, ...] = field(init=False, compare=False, repr=False)
    kernel_terms: tuple[KernelTerm, ...] = field(init=False, compare=False, repr=False)
    warnings: tuple[str, ...] = field(init=False, compare=False, repr=False)

    @property
    def guarded(self) -> bool:
        """Whether any barrier is enabled."""
        return any(b.enabled and b.type != ATTACHED for b in self.barriers.values())

    @cached_property
    def drive(self) -> Drive | None:
        """If the robot's own driver is what stops it."""
        safety, system = self.safety, self.system
        stated = self.model.B is not None and safety.backup == "auto"  # The paper's model is meant.
        by_the_model = any(
            [safety.mean_only, safety.rest, stated, *(self.operation.fallback or ())]
        )
        stops = max(system.control_min) <= 0.0 <= min(system.control_max)
        if safety.backup == "active" or by_the_model or not (safety.stopping and stops):
            return None
        drive = None if system.urdf else prior_mean_of(describe_system(system)).drive
        return drive if drive and (drive.stock or safety.backup == "own") else None

    @property
    def served(self) -> bool:
        """Whether it is an arm that its own servos stop."""
        safety, servos = self.safety, self.system.command_interface != "effort"
        by_the_model = safety.backup == "active" or safety.mean_only or not safety.stopping
        return bool(self.system.urdf and servos and not by_the_model)

    @cached_property
    def relative(self) -> "Config":
        """This one as the filter's layers read it, with commands relative to the neutral one."""
        if not (self.system.neutral or self.system.body):
            return self
        prior, twin = prior_mean_of(describe_system(self.system)), copy.copy(self)
        if prior.frame is None:
            return self
        reach = prior.frame.reach
        limits = {"control_min": tuple((-reach).tolist()), "control_max": tuple(reach.tolist())}
        vars(twin).update(
            plant=prior.plant,
            system=replace(self.system, **limits),  # type: ignore[arg-type]
            operation=replace(self.operation, fallback=None),
            # The neutral command moves on, so a held command is no held control.
            safety=replace(self.safety, max_hold=self.system.period),
            relative=twin,
        )
        return twin

    def __post_init__(self) -> None:
        plant = build_plant(self.system)
        _settle_neutral(self, plant)
        warnings = [*self.file_warnings, *plant_warnings(plant)]
        constraints = build_constraints(self.barriers, self.system, plant, warnings)
        arm = arm_of(self.system, self.interface.joints) if self.system.urdf else None
        warnings += check_arm_barriers(self.barriers, arm, self.system) if arm else []
        object.__setattr__(self, "arm", arm)
        object.__setattr__(self, "plant", plant)
        object.__setattr__(self, "constraints", constraints)
        object.__setattr__(self, "kernel_terms", parse_kernel(self.model, self.system.states))
        object.__setattr__(self, "warnings", tuple(warnings))
        check_surroundings(self.barriers, self.system, self.safety.stopping)
        _check_model(self)
        _check_safety(self)
        _check_operation(self)
        _check_backup(self)
        for key in ("initial_state", "sensor_noise"):
            check_length(getattr(self.simulation, key), self.system.states, f"simulation.{key}")


def _settle_neutral(config: Config, plant: Plant) -> None:
    system = config.system
    if system.urdf:
        if system.gravity_compensation and system.command_interface != "effort":
            raise ConfigError("system.gravity_compensation: applies only to effort commands")
        return
    for key in ("srdf", "xacro_args", "gravity_compensation", "servo_lag"):
        if getattr(system, key):
            raise ConfigError(f"system.{key}: applies only with system.urdf")
    if not system.neutral and (implied := implied_neutral(system, plant)):
        object.__setattr__(config, "system", system := replace(system, neutral=implied))
    parse_neutral(system, plant)


def _check_model(config: Config) -> None:
    model, system = config.model, config.system
    check_length(model.lengthscales, system.states, "model.lengthscales")
    if model.A is not None:
        rows = _symmetric(model.A, len(system.states), "model.A")
        learned = np.ix_(config.plant.learned, config.plant.learned)
        if np.linalg.eigvalsh(rows)[0] < -1e-12 * np.abs(rows).max():
            raise ConfigError("model.A: must be positive definite; only known rows may be zero")
        _check_definite(rows[learned], "model.A")
    if model.B is not None:
        _check_definite(_symmetric(model.B, 1 + len(system.controls), "model.B"), "model.B")
    if any(term.kind == "matern52" for term in config.kernel_terms):
        for constraint in config.constraints:
            if constraint.depth > 3:
                raise ConfigError(
                    f"model.kernel: matern52 has two derivatives, but barriers.{constraint.barrier}"
                    f" needs {constraint.depth - 1}; use squared_exponential or declare known rows"
                )


def _check_safety(config: Config) -> None:
    safety, count = config.safety, len(config.system.controls)
    if safety.Q is not None:
        diagonal = len(safety.Q) == count
        weight = np.diag(safety.Q) if diagonal else _symmetric(safety.Q, count, "safety.Q")
        _check_definite(weight, "safety.Q")
    if (
        config.arm
        and not safety.stopping
        and any(b.type in ARM_KEYS for b in config.barriers.values())
    ):
        raise ConfigError("safety.stopping: an arm's barriers are kept by the stopping check alone")
    state_indices(safety.rest, config.system.states, "safety.rest")
    if safety.max_hold is not None and safety.max_hold < config.system.period:
        raise ConfigError("safety.max_hold: must be at least system.period")
    for constraint in config.constraints:
        # Each sample holds every derivative of every learned row, up to the order below depth.
        orders = math.comb(len(config.system.states) + constraint.depth - 1, constraint.depth - 1)
        draws = safety.samples * len(config.plant.learned) * orders
        if constraint.depth > 2 and draws > MAX_DRAWS:
            raise ConfigError(
                f"barriers.{constraint.barrier}: {constraint.depth} derivatives along learned rows "
                f"need {draws:,} random numbers, and the limit is {MAX_DRAWS:,}; declare known "
                "rows, or lower safety.samples"
            )


def _check_backup(config: Config) -> None:
    safety, system = config.safety, config.system
    if safety.backup == "own" and not (config.drive or config.served):
        raise ConfigError(
            "safety.backup: `own` needs a prior such as `(v_cmd - v) / 0.25` for each learned row, "
            "known rows that stand still without them, a fallback of zero, `safety.stopping`, and "
            "neither `safety.rest` nor `safety.mean_only`"
        )
    if safety.backup == "active" and not (system.control_rate or system.urdf):
        drive = prior_mean_of(describe_system(system)).drive
        if drive and drive.stock:
            raise ConfigError(
                "safety.backup: `active` would count on any braking that the limits allow; set "
                "system.control_rate to what the robot's grip gives"
            )


def _check_operation(config: Config) -> None:
    operation, system = config.operation, config.system
    check_length(operation.fallback, system.controls, "operation.fallback")
    if len(operation.max_correction) != 1:
        check_length(operation.max_correction, system.states, "operation.max_correction")
    for i, value in enumerate(operation.fallback or ()):
        if not system.control_min[i] <= value <= system.control_max[i]:
            raise ConfigError(
                f"operation.fallback: {value:g} is outside the limits of {system.controls[i]}"
            )
    for key in ("state_timeout", "command_timeout"):
        if (timeout := getattr(operation, key)) is not None and timeout < system.period:
            raise ConfigError(f"operation.{key}: must be at least system.period")


def _symmetric(values: tuple[float, ...], size: int, where: str) -> np.ndarray:
    if len(values) != size * size:
        raise ConfigError(
            f"{where}: expected {size} by {size} = {size * size} values, found {len(values)}"
        )
    matrix = np.reshape(values, (size, size))
    if not np.allclose(matrix, matrix.T, rtol=1e-9, atol=0):
        raise ConfigError(f"{where}: must be symmetric")
    return matrix


def _check_definite(matrix: np.ndarray, where: str) -> None:
    try:
        np.linalg.cholesky(matrix)
    except np.linalg.LinAlgError:
        raise ConfigError(f"{where}: must be positive definite") from None
    if np.any(matrix.diagonal() < SMALLEST):
        raise ConfigError(f"{where}: the diagonal must be at least {SMALLEST:g}")
