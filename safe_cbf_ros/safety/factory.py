"""Builds the parts of a filter. It alone knows whether the plant is an arm, a base or a servo."""

import itertools

import numpy as np

from ..config import Config
from ..config.barrier_section import ARM_KEYS, ATTACHED
from ..gp.local_model import LocalModels
from ..plant.arm.servo import Servos
from ..plant.symbolic.prior_mean import describe_system, prior_mean_of
from ..plant.symbolic.surroundings import is_timed
from ..world.arm.scene import attached, in_space
from ..world.surroundings import Surroundings
from .backups.backups import Backups, DesignedBackups, JointBrakes
from .backups.blind import EffortHold, Hold, ServoHold
from .barriers.barrier import Barrier
from .barriers.expressions import barriers_of
from .barriers.joint_limits import UrdfLimits
from .barriers.obstacles import ObstacleBarrier
from .barriers.solids import Solids
from .barriers.timed import TimedBarrier
from .barriers.tool_speed import ToolSpeed
from .propose.task import Habits
from .recover.cold_start import ColdStart
from .recover.parking import SAME_COMMAND, Parking
from .verify.condition.check import ConditionCheck
from .verify.condition.conditions import Conditions
from .verify.own_stop.driver_paths import DriverPaths
from .verify.own_stop.servo_paths import ServoPaths
from .verify.situation import Situation
from .verify.stop.check import RISK_SHARE, Paths, Stop, StopCheck, StoppingPaths
from .verify.verify import Checks

_POLE, _ARM_POLE = 5.0, 10.0  # 1/s, for barriers with no condition.
_POLE_PERIODS = 0.25  # Half the spare room may go in one period.


class Parts:
    """What a decision is made with. `arrange` lays out the barriers that are enabled."""

    checks: Checks
    paths: StoppingPaths

    def __init__(self, config: Config, world: Surroundings) -> None:
        system, relative = config.system, config.relative
        self.config, self.angles = config, np.array(config.plant.angles, dtype=bool)
        self.fallback = np.clip(
            config.operation.fallback or 0.0, system.control_min, system.control_max
        )
        self.idle = self.fallback if relative is config else 0.0 * self.fallback
        self.drive, self.own_paths = config.drive, _own_paths(config)
        self.conditions = Conditions(relative, config.constraints)
        self.models = LocalModels(relative.plant)
        self.outside = _outside_barriers(config, world)
        frame = prior_mean_of(describe_system(system)).frame
        speeds = system.command_interface == "velocity"
        self._servo = frame is not None and bool(speeds or frame.follows.all())
        self.hold: Hold | None = None
        by_itself = config.served or (speeds and config.arm)
        if frame is not None and config.operation.fallback is None and not by_itself:
            self.hold = (EffortHold if config.arm and not self._servo else ServoHold)(config)
        self.backups: Backups = (
            JointBrakes(relative)
            if config.arm
            else DesignedBackups(relative, self.models, self.idle)
        )
        self.habits = Habits(relative, self.idle, stays_near=config.arm is not None)
        self.parking, self.cold_start = Parking(relative, self._servo), ColdStart(relative)

    def arrange(self, config: Config, enabled: dict[str, bool], probability: float) -> None:
        """Share the risk among the enabled barriers. `config` may have other lags than at first."""
        self.config, relative, risk = config, config.relative, 1.0 - probability
        rows = [i for i, c in enumerate(config.constraints) if enabled[c.barrier]]
        constraints, names = (
            [config.constraints[i] for i in rows],
            [n for n in enabled if enabled[n]],
        )
        self.unconditioned = [barrier for name, barrier in self.outside.items() if enabled[name]]
        self.unconditioned += arm_barriers(config, names)
        self.active = [c.name for c in constraints]
        kinds = set(ARM_KEYS) - {ATTACHED}
        self.active += [n for n in names if n in self.outside or config.barriers[n].type in kinds]
        read = {symbol for c in constraints for symbol in c.chain[0].free_symbols}
        settles = [state in read or bool(self.unconditioned) for state in config.plant.states]
        self.paths = StoppingPaths(relative, self.models, self.idle, np.array(settles))
        barriers = barriers_of(constraints, config.plant.states) + self.unconditioned
        stop: StopCheck | None = None
        self.unclaimed = tuple(c.name for c in constraints) if self.own_paths else ()
        if self.own_paths is not None:  # A condition would ask for other braking than its own.
            paths, rows, constraints = self.own_paths, [], []
            stop = StopCheck(paths, barriers, (1 - RISK_SHARE) * risk) if barriers else None
            risk *= RISK_SHARE
        elif config.safety.stopping and any(barrier.parts for barrier in barriers):
            stop, risk = StopCheck(self.paths, barriers, RISK_SHARE * risk), (1 - RISK_SHARE) * risk
        limited = config.system.ramps or config.arm is not None  # In ways that no condition knows.
        ill_posed = [c.mixed_degree or limited for c in constraints]
        self.checks = Checks(ConditionCheck(relative, self.conditions, rows, risk), stop, ill_posed)

    @property
    def fallback_is_a_stop(self) -> bool:
        """Whether it stops the plant by itself, or the user has said how to stop."""
        chosen = (
            self.config.operation.fallback is not None or self.config.operation.fallback_ramp > 0
        )
        return self._servo or self.backups.stops_itself or chosen

    def is_parked(self, situation: Situation, nominal: np.ndarray) -> bool:
        """Whether the controller asks the plant to stay, and it does."""
        if self.config.safety.on_outside == "return" or self.checks.stop is None:
            return False
        if self.hold is None:
            asks = nominal.tolist() == self.fallback.tolist()
        else:
            asks = self.parking.is_steady(situation.measured, nominal)
        return asks and self.parking.holds(situation, nominal, exactly=True)

    def stays(self, stop: Stop) -> bool:
        """Whether the fallback would hold the plant where this stop ends."""
        holds = np.abs(stop.backup.u_rest - self.idle) <= SAME_COMMAND * stop.backup.spans
        return self._servo or self.backups.stops_itself or bool(holds.all())

    def values(self, x: np.ndarray) -> dict[str, float]:
        """Each barrier's h. Those with no condition are left out unless they are enabled."""
        values = self.conditions.values(x)
        for barrier in self.unconditioned:
            values |= barrier.values(x)
        return values

    def is_inside(self, x: np.ndarray) -> bool:
        """Of the barriers that have no condition to lead back by."""
        return all(min(barrier.values(x).values()) >= 0.0 for barrier in self.unconditioned)


def _own_paths(config: Config) -> Paths | None:
    """Of a robot that stops by itself."""
    if config.served and config.arm:
        return ServoPaths(Servos.of(config.system, config.arm))
    return DriverPaths(config.drive) if config.drive else None


def _outside_barriers(config: Config, world: Surroundings) -> dict[str, Barrier]:
    """Those on sensors, maps, signals and the time, by name, enabled or not."""
    barriers: dict[str, Barrier] = {}
    usual, n = min(_POLE, _POLE_PERIODS / config.system.period), len(config.system.states)
    for name, settings in config.barriers.items():
        pole = settings.poles[0] if settings.poles else usual
        if name in world.sources:
            barriers[name] = ObstacleBarrier(world.sources[name], world, pole, n)
        elif is_timed(settings, config.system):
            barriers[name] = TimedBarrier(name, config, world, pole)
    return barriers


def arm_barriers(config: Config, names: list[str]) -> list[Barrier]:
    """Those of the named barriers that are an arm's. All in space are one."""
    system = config.system
    usual = min(_ARM_POLE, _POLE_PERIODS / (system.period + system.delay))
    poles = {name: min(config.barriers[name].poles or (usual,)) for name in names}
    barriers: list[Barrier] = []
    if config.arm is None:
        return barriers
    for name in names:
        if (settings := config.barriers[name]).type == "urdf_limits":
            barriers.append(
                UrdfLimits(name, config.arm, system.states, settings.margin, poles[name])
            )
        elif settings.type == "tool_speed":
            barriers.append(ToolSpeed(name, config, poles[name]))
    if spatial := in_space(config, names):
        pole = min(poles[name] for name in spatial)
        barriers.append(Solids(config, spatial, pole, attached(config, names)))
    return barriers


def arm_values(config: Config, states: np.ndarray) -> dict[str, np.ndarray]:
    """h of each of an arm's enabled barriers, at each row of `states`."""
    barriers = arm_barriers(config, [name for name, b in config.barriers.items() if b.enabled])
    finite = np.isfinite(states).all(axis=1)
    values: dict[str, np.ndarray] = {}
    for barrier, row in itertools.product(barriers, range(len(states))):
        for name, h in barrier.values(np.where(finite[row], states[row], 0.0)).items():
            values.setdefault(name, np.empty(len(states)))[row] = h if finite[row] else np.nan
    return values
