"""How much room a robot's own stop takes from a steady speed, for `fit` and `check` to say."""

from statistics import NormalDist

import numpy as np

from ...config import Config
from ...gp.posterior import Posterior
from ...plant.actuator import Actuator
from ...plant.drive.driver import Driver
from ...plant.drive.law import response
from ...plant.sent import SentCommands
from ..barriers.barrier import GRADIENT
from ..verify.own_stop.driver_observer import Driven, DriverObserver
from ..verify.own_stop.driver_paths import DriverPaths
from ..verify.own_stop.facts import own_stop
from ..verify.stop.deviation import STD

_KNOTS, _HALVINGS = 50, 12  # About how many share the risk of a stop.


def cruising(config: Config, model: Posterior, x: np.ndarray) -> Driven:
    """At the state x, under the command that holds its speeds."""
    actuator = Actuator.of(config.system, ramps=False)
    return DriverObserver(config, SentCommands(actuator, 0.0 * actuator.low)).situation(
        model, 0.0, x, 0.0
    )


def top_speed(config: Config, driver: Driver, c: int) -> float:
    """Of speed c alone."""
    drive = config.drive
    assert drive is not None
    system, x = config.system, np.zeros(len(config.system.states))
    ends = np.array([system.control_min, system.control_max]) * (drive.gains[c] != 0.0)
    return max(abs(response(drive.tapes, driver.law, x, u, 0.0)[0, c]) for u in ends)


def room_to_stop(config: Config, model: Posterior, c: int, speed: float) -> float:
    """From that value of speed c alone, with the doubt that a certificate counts."""
    drive = config.drive
    assert drive is not None
    x, z = np.zeros(len(config.system.states)), _sigmas(config)
    x[drive.speeds[c]], paths = speed, DriverPaths(drive)
    situation = cruising(config, model, x)
    stop, u = own_stop(situation.stop, len(x)), situation.last
    path, _ = paths.follow(situation, stop, situation.brakes, u, config.system.period, z)
    way = path.x[-1] * ~drive.angles
    way[drive.speeds] = 0.0
    rows = np.zeros((len(path.x), 1, GRADIENT + len(x)))
    rows[:, 0, GRADIENT:] = way / (np.linalg.norm(way) or 1.0)
    return float(np.linalg.norm(way) + z * paths.deviations(rows)[-1, 0, STD])


def speed_within(config: Config, model: Posterior, c: int, room: float) -> float:
    low, high = 0.0, top_speed(config, model.driver_under(config), c)
    for _ in range(_HALVINGS):
        middle = 0.5 * (low + high)
        fits = room_to_stop(config, model, c, middle) <= room
        low, high = (middle, high) if fits else (low, middle)
    return low


def _sigmas(config: Config) -> float:
    return -NormalDist().inv_cdf((1.0 - config.safety.probability) / _KNOTS)
