"""A model that carries a driver: its file, its predictions, and its use without that driver."""

from dataclasses import replace

import numpy as np
import pytest
from bases import Base, fit_of
from driving import base_config

from safe_cbf_ros import Learner, Posterior
from safe_cbf_ros.errors import ModelError
from safe_cbf_ros.gp import model_file

CONFIG, BASE = base_config(), Base(wheels=0.8)


def test_a_driver_comes_back_whole_from_a_file_and_a_message(tmp_path):
    model = fit_of(BASE).posterior
    model.save(tmp_path / "model.npz")
    for other in (
        Posterior.load(tmp_path / "model.npz"),
        Posterior.from_wire(*model.to_wire(), CONFIG),
    ):
        assert other.driver.to_json() == model.driver.to_json()


@pytest.mark.parametrize(
    "damage",
    [
        {"law": [[1.0]]},
        {"delay": -1.0},
        {"ripple": [np.nan, 0.0]},
        {"granted": [0, 0]},
        {"x": 1},
        {"slip": "a"},
    ],
)
def test_a_damaged_driver_is_refused(damage, tmp_path):
    header, arrays = fit_of(BASE).posterior._parts()
    model_file.write(tmp_path / "m.npz", header | {"driver": header["driver"] | damage}, arrays)
    with pytest.raises(ModelError, match="its driver cannot be read"):
        Posterior.load(tmp_path / "m.npz")


def test_predictions_have_the_drivers_limits():
    model = fit_of(BASE).posterior
    for speed, command, rate in (
        (0.0, 1.0, 1.5),
        (0.7, 0.0, -1.5),
        (0.8, 1.2, 0.0),
        (0.475, 0.5, 0.0),
    ):
        mean, _ = model.predict([0, 0, 0, speed, 0], [command, 0.0])
        assert mean[3] == pytest.approx(rate, abs=0.2)


def test_the_affine_dynamics_are_the_drivers_within_its_limits():
    base = Base(gain=0.8, lag=0.5, speed_up=9, brake=9)
    F, _ = fit_of(base).posterior.dynamics([0, 0, 0, 0.4, 0])
    assert F[3] == pytest.approx([-0.8, 1.6, 0.0], abs=0.08)


def test_a_filter_that_does_not_use_the_driver_gets_a_process_that_has_learned_it():
    model = fit_of(Base(gain=0.8, lag=0.5, speed_up=9, brake=9)).posterior
    plain = model.adapted_to(base_config({"wall": {"h": "9 - x"}}, **{"safety.stopping": False}))
    assert plain.driver is None
    assert plain.predict([0, 0, 0, 0.4, 0], [1.0, 0.0])[0][3] == pytest.approx(0.8, abs=0.08)


def test_a_process_without_a_driver_still_tells_how_heavy_the_robot_is():
    learner, rng = Learner(base_config(**{"model.fit": False})), np.random.default_rng(0)
    for speeds, u in rng.uniform(-1, 1, (60, 2, 2)):
        learner.add([0, 0, 0, *speeds], u, [0, 0, 0, *(u - speeds) / 1.2])
    driver = replace(learner.posterior(), delay=0.2).driver_under(CONFIG)
    assert driver.law[1:3] == pytest.approx(1.2, rel=0.15) and driver.delay == 0.2
