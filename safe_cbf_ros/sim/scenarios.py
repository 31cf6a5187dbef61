"""Joins a true plant, a start and a controller, as the `simulation` section asks."""

import math
from dataclasses import dataclass

import numpy as np

from ..config import Config
from ..config.schema import nearest, quote
from ..errors import ConfigError, InputError
from .arm import arm_scenario
from .controllers import (
    BalanceAndShove,
    Constant,
    Controller,
    DriveAt,
    EpsilonGreedy,
    GoToGoal,
    PushAndLeave,
    Swerve,
)
from .plants import Car, Cart, CartPole, DiffDrive, Pendulum, Planar, TruePlant
from .warehouse import TOUR, Warehouse


@dataclass(frozen=True)
class Scenario:
    """Everything in a simulation but the learner and the filter."""

    name: str
    plant: TruePlant
    start: np.ndarray
    duration: float
    controller: Controller
    warehouse: Warehouse | None = None


@dataclass(frozen=True)
class _Defaults:
    start: tuple[float, ...]
    controls: int
    duration: float
    controllers: tuple[str, ...]  # those that suit the plant, the default first
    goals: tuple[float, ...] = ()


# Past an obstacle to beyond the fence, past the other, and home. Neither is met dead centre, where
# the base could stop for good.
_TOUR = (4.0, -0.5, 2.0, 1.4, -2.2, 2.0, 0.0, -1.0)
_DEFAULTS = {
    "pendulum": _Defaults((math.radians(75), -0.01), 1, 5.0, ("epsilon_greedy", "push_and_leave")),
    "diff_drive": _Defaults((0.0,) * 5, 2, 45.0, ("drive_at", "epsilon_greedy"), _TOUR),
    "warehouse": _Defaults((0.0,) * 5, 2, 50.0, ("drive_at", "epsilon_greedy"), TOUR),
    "planar": _Defaults((0.0, 0.0), 2, 15.0, ("go_to_goal", "epsilon_greedy"), (5.0, 0.0)),
    "cart": _Defaults((0.0,) * 3, 1, 12.0, ("push", "push_and_leave", "epsilon_greedy")),
    "car": _Defaults((0.0,) * 5, 2, 30.0, ("swerve", "epsilon_greedy")),
    "cart_pole": _Defaults((0.0, 0.02, 0.0, 0.0), 1, 20.0, ("shove", "epsilon_greedy")),
}
SCENARIOS = (*_DEFAULTS, "arm")
_MAX_TICKS = 10_000_000


def build_scenario(name: str, config: Config, seed: int = 0) -> Scenario:
    """Return the scenario `name`, with the settings of `config.simulation`."""
    if name not in SCENARIOS:
        raise InputError(f"unknown scenario {quote(name)} ({nearest(name, SCENARIOS)})")
    if seed < 0:
        raise InputError(f"the seed must not be negative, found {seed}")
    if name == "arm":
        plant, start, controller, usual = arm_scenario(config, seed)
        return Scenario(name, plant, start, _duration(config, usual), controller)
    defaults, system, settings = _DEFAULTS[name], config.system, config.simulation
    if (len(system.states), len(system.controls)) != (len(defaults.start), defaults.controls):
        raise ConfigError(
            f"the {name} scenario has {len(defaults.start)} states and {defaults.controls} "
            f"control(s), but the configuration has {len(system.states)} and {len(system.controls)}"
        )
    return Scenario(
        name=name,
        plant=_plant(name, config),
        start=np.array(settings.initial_state or defaults.start),
        duration=_duration(config, defaults.duration),
        controller=_controller(name, config, seed),
        warehouse=Warehouse(config, seed) if name == "warehouse" else None,
    )


def _duration(config: Config, usual: float) -> float:
    duration, period = config.simulation.duration or usual, config.system.period
    if not 1 <= duration / period <= _MAX_TICKS:
        raise ConfigError(
            f"simulation.duration: {duration:g} s must be 1 to {_MAX_TICKS:,} times system.period, "
            f"{period:g} s"
        )
    return duration


def _plant(name: str, config: Config) -> TruePlant:
    true = config.simulation
    return {
        "pendulum": Pendulum(
            true.mass, true.length, true.gravity, true.mass_change_time, true.mass_change_factor
        ),
        "diff_drive": DiffDrive(true.gain, true.lag),
        "warehouse": DiffDrive(true.gain, true.lag),
        "planar": Planar(true.gain),
        "cart": Cart(true.gain, true.lag),
        "car": Car(true.gain, true.lag),
        "cart_pole": CartPole(true.mass, true.length, true.gravity),
    }[name]


def _controller(name: str, config: Config, seed: int) -> Controller:
    defaults, system = _DEFAULTS[name], config.system
    kind = config.simulation.controller or defaults.controllers[0]
    if kind not in defaults.controllers:
        raise ConfigError(
            f"simulation.controller: the {name} scenario takes {' or '.join(defaults.controllers)}"
        )
    goals = config.simulation.goals or defaults.goals
    if len(goals) % 2:
        raise ConfigError("simulation.goals: expected pairs of x and y")
    top = system.control_max
    if kind == "epsilon_greedy":
        return EpsilonGreedy(system.control_min, top, seed)
    if kind == "push_and_leave":
        return PushAndLeave(limit=top[0])
    if kind == "go_to_goal":
        return GoToGoal(goals, speed=min(1.0, *top))
    if kind == "drive_at":
        return DriveAt(goals, speed=min(0.6, top[0]), turn_rate=min(1.5, top[1]))
    if kind == "swerve":
        return Swerve()
    if kind == "shove":
        return BalanceAndShove(0.4 * top[0], top[0])
    return Constant([0.25 * top[0]])
