import numpy as np
import pytest

from safe_cbf_ros.config import load_config, shipped_config
from safe_cbf_ros.errors import InputError
from safe_cbf_ros.record.summary import summarise
from safe_cbf_ros.sim import Scenario, simulate
from safe_cbf_ros.sim.controllers import Constant
from safe_cbf_ros.sim.plants import Pendulum


def pendulum(**overrides):
    return load_config(shipped_config("pendulum"), {"simulation.duration": 1.5} | overrides)


def test_the_same_commands_are_safe_with_the_filter_and_unsafe_without():
    on, off = (simulate("pendulum", pendulum(), 1, filtered) for filtered in (True, False))
    np.testing.assert_array_equal(on.u_nominal, off.u_nominal)
    assert (summarise(on)["safe"], summarise(off)["safe"]) == (True, False)
    assert not off.certified.any()


def test_a_seed_repeats_its_run_and_another_does_not():
    config = pendulum(**{"simulation.duration": 0.3, "simulation.sensor_noise": [1e-4, 1e-3]})
    first, again, other = (simulate("pendulum", config, seed).x for seed in (4, 4, 5))
    np.testing.assert_array_equal(first, again)
    assert not np.array_equal(first, other)


def test_a_wedge_that_is_crossed_between_two_ticks_counts():
    fast = Scenario("fast", Pendulum(gravity=0), np.array([0.2, 12.0]), 0.2, Constant([0.0]))
    config = pendulum(**{"system.period": 0.1})
    run = simulate(fast, config, filtered=False)
    assert config.constraints[0].values(config.plant, run.x).min() > 0
    assert summarise(run)["safe"] is False


@pytest.mark.parametrize(
    ("scenario", "overrides", "cause"),
    [
        ("pendulm", {}, "did you mean 'pendulum'"),
        ("diff_drive", {}, "has 5 states and 2 control"),
        ("pendulum", {"simulation.controller": "drive_at"}, "epsilon_greedy or push_and_leave"),
    ],
)
def test_a_scenario_that_does_not_fit_is_refused(scenario, overrides, cause):
    with pytest.raises(InputError, match=cause):
        simulate(scenario, pendulum(**overrides))
