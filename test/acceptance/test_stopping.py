"""Plants that only the stopping check keeps safe, judged by their true states."""

from itertools import islice

import numpy as np
import pytest
from stopping import drive, fitted
from stopping_robots import InvertedPendulum, Quadrotor
from whole_runs import WORLDS, paired_runs

from safe_cbf_ros.config import load_config, shipped_config
from safe_cbf_ros.sim import simulate


@pytest.fixture(scope="module", params=[InvertedPendulum, Quadrotor])
def robot_and_model(request):
    robot = request.param()
    return robot, fitted(robot, 20.0)


def test_a_reckless_controller_is_kept_safe_and_certified(robot_and_model):
    robot, model = robot_and_model
    for seed in (100, 101):
        run = drive(robot, model, robot.reckless, seed, 5.0)
        assert 0.0 < run.margins.min() < 0.4 and run.certified.mean() > 0.8
    assert drive(robot, model, robot.reckless, 100, stopping=False).margins.min() < 0.0


def test_a_harmless_controller_is_left_alone(robot_and_model):
    robot, model = robot_and_model
    run = drive(robot, model, robot.harmless, 100, 4.0)
    assert run.unchanged.all() and run.certified.all()


@pytest.mark.parametrize("world", WORLDS, ids=lambda world: world.name)
def test_whole_runs_under_weak_motors_stay_safe_where_the_papers_filter_alone_does_not(world):
    ours, papers = np.transpose(list(islice(paired_runs(world, seed=1), 5)), (1, 2, 0))
    nearest, certified, steps = ours
    assert 0.0 < nearest.min() < 0.25 and certified.sum() > 0.95 * steps.sum()
    assert (papers[0] < 0.0).sum() >= 2


@pytest.mark.parametrize(("name", "near"), [("car", 0.3), ("cart_pole", 0.45)])
def test_a_shipped_scenario_is_safe_and_mostly_certified_from_its_prior(name, near):
    config = load_config(shipped_config(name))
    run, unfiltered = (simulate(name, config, 100, filtered) for filtered in (True, False))
    assert min(h.min() for h in run.barriers.values()) > 0.0
    assert min(h.min() for part, h in run.barriers.items() if "pole/" not in part) < near
    assert run.certified.mean() > 0.75
    assert min(h.min() for h in unfiltered.barriers.values()) < 0.0
