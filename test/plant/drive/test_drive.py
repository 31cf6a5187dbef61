"""Which configurations are read as a robot that its own driver stops."""

import numpy as np
import pytest
from driving import base_config

from safe_cbf_ros import load_config
from safe_cbf_ros.config import config_from_dict, shipped_config
from safe_cbf_ros.errors import ConfigError
from safe_cbf_ros.plant.drive.drive import SIDEWAYS


def line(control, prior, **more):
    system = {"states": ["p", "v"], "controls": [control], "known": {"p": "v"}}
    system |= {"control_min": [-2.0], "control_max": [2.0], "prior": {"v": prior} if prior else {}}
    return config_from_dict({"system": system, **more})


def test_a_differential_drive_has_a_speed_a_turn_and_a_way_to_slip():
    drive = base_config(lag=0.4).drive
    assert drive.lags == pytest.approx([0.4, 0.4]) and drive.reach == pytest.approx([1.2, 2.0])
    assert drive.travels.tolist() == [True, False]
    sideways = drive.kinematics(np.array([0.0, 0.0, np.pi / 2, 0.3, 2.0]))[:, SIDEWAYS]
    assert sideways == pytest.approx([-2.0, 0, 0, 0, 0])


def test_a_cars_turn_follows_its_speed_and_steering():
    prior = {"v": "(speed - v) / 0.2", "w": "(v*steer/0.5 - w) / 0.1"}
    settings = {"system.controls": ["speed", "steer"], "system.prior": prior}
    car = base_config().system
    names = ("states", "angles", "known", "control_min", "control_max")
    drive = config_from_dict(settings | {f"system.{n}": getattr(car, n) for n in names}).drive
    aims = drive.aims(np.array([0, 0, 0, 1.0, 0]), np.array([0.7, 0.2]))[:, 0]
    assert aims == pytest.approx([0.7, 0.4])


@pytest.mark.parametrize(
    ("control", "prior", "driven"),
    [
        ("v_cmd", "(v_cmd - v) / 0.3", True),
        ("v_cmd", "", True),
        ("force", "force - v", False),
        ("force", "", False),
        ("v_cmd", "(v_cmd - v) / 0.3 - 1", False),
        ("v_cmd", "(v_cmd - v) / 0.3 - p", False),
        ("v_cmd", "(v_cmd - v) / 10", False),
    ],
)
def test_only_speed_commands_are_left_to_the_driver(control, prior, driven):
    assert (line(control, prior).drive is not None) == driven


@pytest.mark.parametrize("name", ["pendulum", "car", "cart_pole", "arm", "urdf_arm"])
def test_plants_under_forces_and_servos_keep_their_backups(name):
    assert load_config(shipped_config(name)).drive is None


def test_the_user_may_choose_either_backup():
    assert line("u", "u - v", safety={"backup": "own"}).drive is not None
    assert base_config(**{"safety.backup": "active", "system.control_rate": [1, 3]}).drive is None
    with pytest.raises(ConfigError, match=r"safety\.backup: `own` needs a prior"):
        line("force", "force", safety={"backup": "own"})
    with pytest.raises(ConfigError, match=r"set system\.control_rate"):
        base_config(**{"safety.backup": "active"})
