"""The learner finds a delay as the robot runs, and none where there is none."""

from dataclasses import replace

import numpy as np
import pytest
from actuated import GAIN, cart_config, drive, free, gain_of, play

from safe_cbf_ros import Learner
from safe_cbf_ros.learning.response import bank
from safe_cbf_ros.learning.response.timing import candidate_delays


@pytest.mark.parametrize(
    ("declared", "true"), [(0, 0.005), (0, 0.01), (0, 0.03), (0, 0.25), (0.05, 0), (0.02, 0.06)]
)
def test_a_delay_is_found_within_a_second_and_the_model_is_relearned(declared, true):
    learner = Learner(cart_config(delay=declared))
    assert learner.posterior().delay == declared
    assert "delay" in play(learner, drive(1.0, delay=true))
    posterior = learner.posterior()
    assert abs(posterior.delay - true) <= 3.0 * posterior.delay_std < 0.005 + 0.1 * true
    assert gain_of(posterior) == pytest.approx(GAIN, rel=0.05)
    assert posterior.state_noise[1] < 0.003  # A wrong delay passes for noise.


def test_a_delay_is_found_with_no_prior():
    learner = Learner(cart_config(prior=""))
    play(learner, drive(1.0, delay=0.03))
    assert learner.status().delay == pytest.approx(0.03, abs=0.003)


def test_a_delay_that_changes_is_followed():
    learner, records = Learner(cart_config()), drive(3.0, delay=lambda t: 0.04 * (t > 2.0))
    assert "delay" not in play(learner, records, end=2.0)
    play(learner, records, start=2.0)
    assert learner.status().delay == pytest.approx(0.04, abs=0.003)


def test_the_starting_delay_does_not_come_back_when_the_evidence_has_faded():
    play(learner := Learner(cart_config()), drive(1.0, delay=0.03))
    timing = learner._gate.timing
    timing.restore(0.01 * timing.evidence)
    assert not timing.revise() and timing.delay == pytest.approx(0.03, abs=0.003)


def pushed(t, v, force):
    return free(t, v, force) + np.random.default_rng(int(t / 0.31)).normal(0.0, 4.0)


NO_DELAY = {
    "lag of 50 ms": {"lag": 0.05},
    "lag of 250 ms": {"lag": 0.25},
    "a limit on acceleration": {
        "rate": lambda t, v, force: np.clip((0.05 * force - v) / 0.01, -1.0, 1.0),
        "control": lambda t, x: 4.0 * (t % 1.2 > 0.6),
    },
    "a change of mass": {"rate": lambda t, v, force: free(t, v, force / (1.0 + (t > 1.3)))},
    "feedback against pushes": {"rate": pushed, "control": lambda t, x: -20 * x[0] - 15 * x[1]},
}


@pytest.mark.parametrize("plant", NO_DELAY)
def test_nothing_else_passes_for_a_delay(plant):
    learner = Learner(cart_config())
    assert "delay" not in play(learner, drive(4.0, **NO_DELAY[plant]))
    assert learner.posterior().delay == 0.0


def test_the_delay_stays_in_doubt_until_a_command_changes_sharply():
    calm, sharp = Learner(cart_config()), Learner(cart_config())
    play(calm, drive(1.0, lambda t, x: np.sin(t)))
    play(sharp, drive(1.0))
    assert calm.posterior().delay_std > 0.01 and 0.0 < sharp.posterior().delay_std < 0.001


def test_a_saved_delay_is_kept_and_a_declared_one_comes_first():
    learner = Learner(cart_config())
    play(learner, drive(1.0, delay=0.03))
    saved = replace(learner.posterior(), delay=0.03)
    assert Learner(cart_config(delay=0.05), saved).posterior().delay == 0.05
    resumed = Learner(cart_config(), saved)
    assert "delay" not in play(resumed, drive(1.0, delay=0.03, seed=1))
    assert resumed.posterior().delay == 0.03


@pytest.mark.parametrize("period", [0.001, 0.01, 0.05, 1.0])
@pytest.mark.parametrize("believed", [0.0, 1e-4, 0.033, 5.0])
def test_the_candidates_are_few_and_surround_the_believed_delay(period, believed):
    delays = candidate_delays(period, believed)
    assert believed in delays and len(delays) < 130 and (np.diff(delays) > 0.0).all()
    assert 0.0 <= delays[0] <= max(believed - 0.4, 0.0) and delays[-1] >= believed + 0.4


def test_a_filter_of_the_bank_is_the_textbook_kalman_filter():
    rng, dt, noise, misfit = np.random.default_rng(0), 0.1, 0.05, 0.5
    doubt = np.array([[noise**2, 1.0, 0.0, 2.0, 0.3, 0.2, 0.0, 0.5]])
    filters = bank.make_bank(np.zeros(1), np.zeros(1), doubt)
    mean, P = np.zeros(8), np.diag(doubt[0])
    for x, f, g, u, rate in rng.normal(0.0, 0.5, (12, 5)):
        step = np.array([[x], [rate], [noise], [misfit], [1.0]])
        found = bank.advance_bank(*filters[1:], np.array([[u]]), np.array([[f, g]]), step, dt)
        walk, move = np.eye(8), np.eye(8)
        walk[bank.BIAS, bank.TREND] = 1.0
        move[0, 1:] = dt * np.array([1.0, 0.0, x, f, g * u, 0.0, u])
        forgotten = np.maximum(doubt[0] - P.diagonal(), 0.0)[3:] * dt / bank._PLANT_MEMORY
        P = walk @ P @ walk.T + np.diag([0.0, misfit**2, (bank._TREND * misfit) ** 2, *forgotten])
        P, mean = move @ P @ move.T, move @ walk @ mean
        P[0, 0] += (dt * misfit) ** 2
        mean[0] += dt * (f + g * u - rate)
        variance = P[0, 0] + noise**2
        assert found[1, 0, 0] == pytest.approx(mean[0] ** 2 / variance)
        mean, P = mean - P[0] * mean[0] / variance, P - np.outer(P[0], P[0]) / variance
