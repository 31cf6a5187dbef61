"""The learner on a running base: what it finds, and when it raises an alarm."""

from dataclasses import replace

import numpy as np
import pytest
from bases import Base, fit_of, joystick, log_of
from driving import base_config

from safe_cbf_ros import Learner, Posterior
from safe_cbf_ros.plant.drive.law import BRAKE, GAIN, LAG_DOWN

BASE = Base(wheels=0.8)


def after(base, model=None, seconds=12, **settings):
    learner = Learner(base_config(**{"model.fit": False} | settings), model)
    for kind, t, values in log_of(base, lambda t: joystick(t + 50.9), seconds):
        (learner.observe_state if kind == "state" else learner.observe_control)(t, values)
    return learner.posterior().driver, [event.kind for event in learner.pop_events()]


@pytest.mark.parametrize("base", [BASE, Base(delay=18), Base(lag=0.3, gait=0.1)], ids=str)
def test_a_robot_that_drives_as_it_was_logged_raises_no_alarm(base):
    assert after(base, fit_of(base).posterior)[1] == []


def test_with_no_model_the_driver_is_found_as_it_runs():
    driver, events = after(replace(BASE, delay=6))
    assert events == []
    assert (driver.law[BRAKE, 0], driver.delay) == pytest.approx((1.5, 0.3), rel=0.1)
    assert 1.0 < driver.hardest[0] <= 1.5


@pytest.mark.parametrize("change", [{"speed_up": 0.6, "brake": 0.6}, {"lag": 0.6}], ids=str)
def test_a_change_of_load_is_reported_and_followed(change):
    loaded = replace(BASE, **change)
    driver, events = after(loaded, fit_of(BASE).posterior)
    assert events.count("mismatch") == 1
    assert driver.hardest[0] <= loaded.brake
    assert driver.law[LAG_DOWN, 0] == pytest.approx(loaded.lag, abs=0.08)


def test_with_learning_off_the_law_stays_and_a_change_is_doubted():
    model = fit_of(BASE).posterior
    assert after(BASE, model, 5, **{"model.learn": False}) == (model.driver, [])
    driver, events = after(replace(BASE, lag=0.6), model, 5, **{"model.learn": False})
    assert "mismatch" in events and np.array_equal(driver.law, model.driver.law)
    assert driver.extreme(3.5)[LAG_DOWN, 0] > 0.15 and driver.hardest[0] <= 0.4


def test_a_held_robot_is_reported_and_teaches_nothing():
    driver, events = after(replace(BASE, held=(4.5, 9.0)), fit_of(BASE).posterior)
    assert events.count("unresponsive") == events.count("responsive") >= 1
    assert driver.law[GAIN, 0] == pytest.approx(0.95, rel=0.03) and driver.hardest[0] > 1.0


def test_a_kept_law_is_doubted_until_the_robot_has_followed_it_again():
    model = fit_of(BASE).posterior
    learner, start = Learner(base_config(**{"model.fit": False, "model.learn": False}), model), 0.0
    heavy, doubted = replace(BASE, lag=0.6), []
    for base, commands, seconds in (heavy, lambda t: np.array([0.8, 0]), 40), (BASE, joystick, 8):
        for kind, t, values in log_of(base, commands, seconds):
            (learner.observe_state if kind == "state" else learner.observe_control)(
                start + t, values
            )
        doubted.append(learner.posterior().driver is not model.driver)
        start += seconds + 2.0
    assert doubted == [True, False]


@pytest.mark.parametrize("seed", range(4))
def test_no_stream_raises_or_gives_a_model_that_cannot_be_sent(seed):
    config = base_config(**{"model.fit": False, "operation.check_states": False})
    learner, rng, t = Learner(config), np.random.default_rng(seed), 0.0
    for _ in range(12):
        size, still = 10.0 ** rng.uniform(-3, 9), rng.random() < 0.4
        t, u = t + rng.choice([0.0, 0.0, 5.0, -3.0]), rng.uniform(-1, 1, 2)
        learner.set_halted(t, rng.random() < 0.1)
        for _ in range(rng.integers(1, 30)):
            t += rng.choice([0.05, 0.05, 0.2, 0.0, -0.02])
            learner.observe_state(
                t, np.r_[size * rng.normal(size=3), rng.normal(size=2)] * (not still)
            )
            learner.observe_control(t, u)
        model = learner.posterior()
        assert Posterior.from_wire(*model.to_wire(), config).samples == model.samples
