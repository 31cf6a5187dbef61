import numpy as np
import pytest

from safe_cbf_ros.config import config_from_dict
from safe_cbf_ros.streams.clock import StreamClock


def make_clock(mode="auto"):
    system = {"states": ["p"], "controls": ["u"], "control_min": [-1.0], "control_max": [1.0]}
    return StreamClock(config_from_dict({"system": system, "interface": {"clock": mode}}))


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
