"""The learner on other people's robots, with nothing tuned to a log."""

import pytest
from real_logs import REFERENCE_GAINS, base_figures, replayed, steady_gains, transfer_error


def test_a_model_of_one_pendulum_run_predicts_another(data_dir):
    assert transfer_error(data_dir)[0] <= 3.0


@pytest.mark.parametrize("name", REFERENCE_GAINS)
def test_steady_gains_match_the_reference_fits(data_dir, name):
    assert steady_gains(data_dir, name) == pytest.approx(REFERENCE_GAINS[name], rel=0.15)


@pytest.mark.parametrize("name", ["pendulum/ilqr.csv", "pendulum/ddp.csv", "bags/turtlebot3/bag"])
def test_bands_on_a_real_robot_are_neither_too_narrow_nor_too_wide(data_dir, name):
    coverage, _, _ = replayed(data_dir, name)
    assert 0.9 <= coverage.min() <= coverage.max() <= 0.995


def test_unexplained_accelerations_are_reported(data_dir):
    assert replayed(data_dir, "pendulum/energy_shaping.csv")[2] > 0


@pytest.mark.parametrize("name", ["scans/obstacle-avoider", "scans/person_follower"])
def test_a_real_base_is_certified_in_the_open_and_raises_no_alarm(data_dir, name):
    fit, (far, _), alarms, needless = base_figures(data_dir, name)
    assert fit.verdict.grade != "poor" and fit.delay == pytest.approx(0.29, abs=0.03)
    assert far >= 0.95 and alarms == 0 and needless == 0
