"""Whole runs, judged by the true plant."""

import numpy as np
import pytest
from closed_loop import (
    DELAY,
    KINEMATICS,
    NOISY,
    SELF_TRIGGERED,
    cart_outcome,
    pendulum,
    pendulum_outcome,
    pendulum_outcomes,
    planar_outcome,
)


def test_the_papers_pendulum_stays_out_of_the_wedge_and_rests_near_it():
    runs = pendulum_outcomes(pendulum({}), range(100, 105))
    assert runs.closest.min() >= 0.0
    assert np.median(runs.certified / runs.steps) >= 0.9
    assert np.median(runs.rest) <= 5.0


def test_without_the_filter_it_enters_the_wedge():
    assert pendulum_outcome(pendulum({}), 100, filtered=False).closest < 0.0


def test_self_triggering_needs_at_most_a_third_of_the_solves():
    run = pendulum_outcome(pendulum(KINEMATICS | SELF_TRIGGERED), 0)
    assert run.closest >= 0.0
    assert run.solves <= run.steps / 3
    assert run.certified >= 0.9 * run.steps


def test_no_backup_is_built_on_the_first_guess_at_a_row_with_no_prior():
    assert pendulum_outcomes(pendulum(NOISY, default_model=True), range(6, 9)).closest.min() > 0.0


@pytest.mark.parametrize("changes", [{}, DELAY], ids=["prompt", "delayed"])
def test_undeclared_noise_does_not_break_the_certificates(changes):
    config = pendulum(KINEMATICS | NOISY | changes, default_model=True)
    runs = pendulum_outcomes(config, range(100, 103))
    assert runs.closest.min() >= 0.0
    assert runs.broken.sum() <= 0.01 * runs.certified.sum()
    assert runs.certified.sum() >= 0.8 * runs.steps.sum()
    assert np.median(runs.rest) <= 7.0


@pytest.mark.parametrize("known", [("p", "v"), ()], ids=["known kinematics", "all learned"])
def test_a_lagging_cart_stops_just_short_of_the_wall(known):
    least, last, _ = cart_outcome(known, 1.3)
    assert least > 0.0
    assert last <= 0.1


def test_a_drifting_point_passes_two_obstacles_and_reaches_its_goal():
    least, to_goal, _ = planar_outcome(0.7)
    assert least > 0.0
    assert to_goal <= 0.1
