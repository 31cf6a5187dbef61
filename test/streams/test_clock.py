import numpy as np
import pytest

from safe_cbf_ros.config import config_from_dict
from safe_cbf_ros.streams.clock import CommandClock, StreamClock

NOW = 1.8e9


def make_config(mode):
    system = {"states": ["p"], "controls": ["u"], "control_min": [-1.0], "control_max": [1.0]}
    return config_from_dict({"system": system, "interface": {"clock": mode}})


def make_clock(mode="auto"):
    return StreamClock(make_config(mode))


def command_ages(stamp_at, state_lag=0.0, mode="auto"):
    """The ages of two seconds of commands, and the warnings."""
    states = make_clock(mode)
    commands, ages = CommandClock(make_config(mode), states), []
    for t in NOW + np.arange(0.0, 2.0, 0.05):
        states.state_time(t - state_lag, t)
        ages.append(commands.age(stamp_at(t), t))
    return np.array(ages), commands.pop_warnings()


def test_plausible_latency_is_age_and_moves_nothing():
    clock = make_clock()
    for t in np.arange(10.0, 12.0, 0.02):
        assert clock.state_time(t, t + 0.03) == t
    assert (clock.offset, clock.age) == (0.0, pytest.approx(0.03))
    assert clock.control_time(12.5) == 12.5
    assert clock.pop_warnings() == []


@pytest.mark.parametrize(("offset", "rate"), [(-0.77, 1.0), (1.7e9, 1.0), (1.7e9, 0.5), (5e3, 2.0)])
def test_commands_land_on_the_clock_of_the_stamps(offset, rate):
    clock, rng, errors = make_clock(), np.random.default_rng(0), []
    for t in np.arange(0.0, 10.0, 0.02):
        clock.state_time(100 + rate * t, 100 + offset + t + rng.exponential(0.003))
        errors.append(clock.control_time(100 + offset + t + 0.01) - (100 + rate * (t + 0.01)))
    assert np.abs(errors[200:]).max() < 0.015 * max(1.0, rate)
    assert clock.age < 0.05
    assert len(clock.pop_warnings()) == 1


@pytest.mark.parametrize(("stamp", "cause"), [(0.0, "zero"), (10.0, "do not advance")])
def test_useless_stamps_give_receive_time_and_one_warning(stamp, cause):
    clock = make_clock()
    times = [clock.state_time(stamp, 10.0 + i / 10) for i in range(20)]
    assert times[5:] == [10.0 + i / 10 for i in range(5, 20)]
    (warning,) = clock.pop_warnings()
    assert cause in warning


def test_simulated_time_may_start_at_zero():
    clock = make_clock()
    assert [clock.state_time(t, t) for t in (0.0, 0.01)] == [0.0, 0.01]
    assert clock.pop_warnings() == []


def test_one_stale_state_is_old_and_leaves_no_offset():
    clock = make_clock()
    for t in np.arange(10.0, 11.0, 0.02):
        clock.state_time(t, t)
    clock.state_time(8.0, 11.0)
    assert clock.age == pytest.approx(3.0)
    clock.state_time(11.02, 11.02)
    assert (clock.offset, clock.age) == (0.0, 0.0)


def test_a_looping_bag_is_followed_at_once():
    clock = make_clock()
    for i in range(300):
        stamp = clock.state_time(50 + (i % 100) / 50, 1000 + i / 50)
        assert clock.control_time(1000 + i / 50) == pytest.approx(stamp)


def test_trusted_stamps_count_any_lag_as_age():
    clock = make_clock("stamp")
    for t in np.arange(10.0, 12.0, 0.02):
        clock.state_time(t, t + 0.6)
    assert (clock.offset, clock.age) == (0.0, pytest.approx(0.6))


def test_a_restart_forgets_the_offset_and_its_warning_but_not_a_later_one():
    clock = make_clock()
    clock.state_time(NOW, 0.5)
    clock.restart()
    assert (clock.offset, clock.pop_warnings()) == (0.0, [])
    clock.state_time(NOW, NOW + 5)
    assert len(clock.pop_warnings()) == 1


@pytest.mark.parametrize("lag", [0.0, 0.1, 0.7, 10.0, 500.0])
@pytest.mark.parametrize("state_lag", [0.0, 3000.0, -3000.0])
def test_a_command_s_lag_behind_our_clock_or_the_state_s_is_its_age(lag, state_lag):
    for clock in (0.0, state_lag):
        ages, warnings = command_ages(lambda t, clock=clock: t - clock - lag, state_lag)
        assert ages == pytest.approx(lag, abs=1e-5) and not warnings


@pytest.mark.parametrize(
    "stamp_at", [lambda t: 0.0, lambda t: t + 5, lambda t: t - 3600, lambda t: 7 + (t - NOW) // 0.1]
)
def test_commands_with_no_stamp_or_on_a_far_clock_work_and_warn_once(stamp_at):
    ages, warnings = command_ages(stamp_at)
    assert ages[3:].max() < 0.11 and len(warnings) == 1


@pytest.mark.parametrize("stamp", [NOW - 10, NOW - 1e6, 7.0, NOW + 1e6])
def test_a_command_whose_stamp_stands_still_is_or_grows_old(stamp):
    ages, _ = command_ages(lambda t: stamp)
    assert ages[-1] > 1.9 and (ages[0] >= 10 or stamp > NOW)


@pytest.mark.parametrize(("mode", "age"), [("receive", 0.0), ("stamp", 3600.0)])
def test_the_setting_settles_what_a_command_s_stamp_means(mode, age):
    assert command_ages(lambda t: t - 3600, 3600, mode)[0] == pytest.approx(age)
