import math

import numpy as np
import pytest

from safe_cbf_ros.sim.controllers import DriveAt, EpsilonGreedy, GoToGoal, PushAndLeave
from safe_cbf_ros.sim.plants import DiffDrive, Pendulum, Planar


def drive(plant, controller, x, seconds, dt=0.02):
    states = [np.array(x, dtype=float)]
    for t in np.arange(0, seconds, dt):
        states.append(plant.path(states[-1], controller(t, states[-1]), dt, max_step=dt)[-1])
    return np.array(states)


def test_epsilon_falls_from_one_to_a_hundredth_in_a_hundred_steps():
    controllers = [EpsilonGreedy([-20], [20], seed) for seed in range(200)]
    commands = np.array([[controller()[0] for _ in range(200)] for controller in controllers])
    explored = (commands != 0).mean(axis=0)
    assert explored[0] == 1
    assert explored[45:56].mean() == pytest.approx(0.1, abs=0.02)
    assert explored[100:].mean() == pytest.approx(0.01, abs=0.003)
    assert 19.9 < np.abs(commands).max() <= 20


def test_push_and_leave_enters_the_paper_s_wedge_and_leaves_it_again():
    theta = drive(Pendulum(), PushAndLeave(), [math.radians(75), 0], 8.0)[:, 0]
    assert np.count_nonzero(np.diff(theta < math.radians(67.5))) == 4


@pytest.mark.parametrize(
    ("plant", "kind", "n"), [(Planar(), GoToGoal, 2), (DiffDrive(), DriveAt, 5)]
)
def test_goals_are_visited_in_turn(plant, kind, n):
    path = drive(plant, kind([-2, 1, 1, -1]), np.zeros(n), 25.0, dt=0.05)[:, :2]
    assert np.linalg.norm(path - [-2, 1], axis=1).min() < 0.2
    assert math.dist(path[-1], [1, -1]) < 0.15


def test_a_goal_that_cannot_be_reached_is_given_up():
    controller, stuck = DriveAt([5, 0, 0, 5], patience=2.0), np.zeros(5)
    assert [controller(t, stuck)[1] > 0 for t in (0.0, 1.9, 2.1)] == [False, False, True]
