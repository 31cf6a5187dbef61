"""The paper's cold start when nobody knows just when each command began."""

import numpy as np
import pytest
from mistimed import MistimedLoop

from safe_cbf_ros import Learner, load_config
from safe_cbf_ros.config import shipped_config
from safe_cbf_ros.learning.online_model import UNKNOWN_NOISE

CONFIG = load_config(shipped_config("pendulum"))


@pytest.mark.parametrize(("jitter", "most"), [(2.0, 0), (5.0, 2)])
def test_it_is_safe_even_if_commands_change_halfway_between_states(jitter, most):
    least = np.array([MistimedLoop(CONFIG, seed, jitter).run(0.5) for seed in range(40)])
    assert np.count_nonzero(least < 0.0) <= most


@pytest.mark.parametrize("seed", range(5))
def test_a_row_that_the_control_does_not_drive_is_learned_at_once(seed):
    loop = MistimedLoop(CONFIG, seed)
    loop.run(0.07)
    model = loop.learner.posterior()
    assert model.caution == UNKNOWN_NOISE and not any(d.certified for d in loop.decisions)
    angle_rates = [model.predict(x, u)[0][0] for x, u in zip(model.X, model.U, strict=True)]
    assert angle_rates == pytest.approx(model.X[:, 1], abs=0.2 * np.abs(model.X[:, 1]).max())


def test_first_lessons_are_no_model_to_resume_from():
    loop = MistimedLoop(CONFIG, 0)
    loop.run(0.07)
    learner = Learner(CONFIG, loop.learner.posterior())
    learner.observe_control(0.0, [0.0])
    for t in (0.0, 0.01):
        learner.observe_state(t, loop.robot.x)
    assert learner.posterior().caution == UNKNOWN_NOISE and len(learner.posterior().X) == 1


def test_most_runs_come_to_be_certified():
    certified = 0
    for seed in range(20):
        loop = MistimedLoop(CONFIG, seed, jitter=2.0)
        loop.run(2.0)
        certified += any(decision.certified for decision in loop.decisions)
    assert certified >= 17
