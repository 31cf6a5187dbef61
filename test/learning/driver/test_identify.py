"""What `fit` finds of a true driver."""

from dataclasses import replace

import numpy as np
import pytest
from bases import Base, fit_of, gently, joystick, log_of
from driving import PERIOD, base_config

from safe_cbf_ros.cli.printing import fit_text
from safe_cbf_ros.errors import InputError
from safe_cbf_ros.learning.batch import fit_model
from safe_cbf_ros.learning.driver.identify import moving_seconds
from safe_cbf_ros.learning.driver.recording import read_log
from safe_cbf_ros.plant.drive import law

CONFIG = base_config(**{"model.fit": False})
BASES = {
    "limited": Base(wheels=0.8),
    "lagging": Base(gain=0.8, lag=0.5, speed_up=9, brake=9),
    "weak brakes": Base(speed_up=2.5, brake=0.7, delay=0),
    "late": Base(delay=18),
    "skid-steer": Base(slip=0.25),
    "legged": Base(lag=0.3, gait=0.1),
}


@pytest.mark.parametrize("name", BASES)
def test_a_log_as_the_manual_asks_gives_the_driver_and_is_good(name):
    base, result = BASES[name], fit_of(BASES[name])
    driver, tolerance = result.posterior.driver, 3 if base.gait else 1
    assert result.verdict.grade == "good"
    assert driver.law[law.GAIN, 0] == pytest.approx(base.gain, rel=0.02 * tolerance)
    assert driver.law[law.LAG_DOWN, 0] == pytest.approx(base.lag, abs=0.025 * tolerance)
    assert driver.delay == pytest.approx(base.delay * PERIOD, abs=0.015 * tolerance)
    assert driver.slip == pytest.approx(base.slip, abs=0.01)
    assert 0.5 * min(base.brake, base.gain / base.lag) < driver.hardest[0] <= 1.01 * base.brake


def test_limits_are_found_where_there_are_some_and_only_there():
    limited, weak, free = (
        fit_of(BASES[n]).posterior.driver.law for n in ("limited", "weak brakes", "lagging")
    )
    assert limited[law.SPEED_UP : law.DEADBAND, 0] == pytest.approx([1.5, 1.5, 0.8], rel=0.04)
    assert weak[[law.SPEED_UP, law.BRAKE], 0] == pytest.approx([2.5, 0.7], rel=0.05)
    assert (free[law.SPEED_UP : law.DEADBAND] == law.UNLIMITED).all()
    assert not (free[[law.DEADBAND, law.DRIFT]].any() or limited[law.DEADBAND].any())


def creeping(t):
    return joystick(t) if t % 8 < 5 else np.array([(0.04, 0.08, 0.16)[int(t % 8 - 5)], 0.0])


def test_a_deadband_is_found():
    assert 0.08 <= fit_of(Base(deadband=0.1), creeping).posterior.driver.law[law.DEADBAND, 0] < 0.16


def test_speeds_that_are_means_over_a_slow_odometrys_period_are_no_delay():
    driver = fit_of(Base(), every=4).posterior.driver
    assert (driver.delay, driver.speed_age) == pytest.approx((0.1, 0.075), abs=0.03)


def test_a_gentle_log_vouches_for_gentle_braking_only_and_says_so():
    result = fit_of(Base(lag=0.3, brake=1.2), gently)
    assert result.posterior.driver.hardest[0] < 0.4
    text = fit_text(result, CONFIG, "log", "model")
    assert "hardest stop   v: 0.3" in text and "m/s with 1 m, and its top speed" in text


def test_a_log_at_full_stick_reverses_no_gain_and_is_not_good():
    result = fit_of(Base(wheels=0.33), lambda t: np.array([1.2, 0.8 * np.sign(np.sin(t))]))
    assert result.verdict.grade != "good" and "never stops" in " ".join(result.verdict.advice)
    assert (result.posterior.driver.law[law.GAIN] > 0.7).all()


def test_an_emergency_stop_in_a_log_is_left_out():
    result = fit_of(replace(BASES["limited"], held=(12.0, 16.5)))
    assert sum(end - start for start, end in result.stalls) > 2.0
    assert result.posterior.driver.law[law.GAIN, 0] == pytest.approx(0.95, rel=0.03)
    assert result.posterior.driver.hardest[0] <= 1.5


def test_a_robot_that_never_moves_is_refused():
    records = log_of(Base(held=(0.0, 99.0)), seconds=10)
    with pytest.raises(InputError, match="does not respond"):
        fit_model(CONFIG, lambda: records)


@pytest.mark.parametrize("seconds", [0.1, 2.3, 3.0, 4.5])
def test_a_very_short_log_is_refused_or_called_poor(seconds):
    records = log_of(Base(), seconds=seconds)
    try:
        result = fit_model(CONFIG, lambda: records)
    except InputError as error:
        assert "this log" in str(error) or "the log" in str(error)
    else:
        assert result.verdict.grade != "good" and "record next" in fit_text(result, CONFIG, "", "")


def test_of_a_long_log_the_lively_part_counts():
    records = log_of(Base(), lambda t: joystick(t) * (280 < t < 315), seconds=400, every=2)
    stretch, _ = read_log(CONFIG.drive, records, 0.15 * CONFIG.drive.reach)
    assert len(stretch.t) < 2500 and moving_seconds(CONFIG.drive, stretch) > 25
