"""Sensor noise and commands whose times are a little off, on v' = u."""

import numpy as np
import pytest
from textbook import fixed_model, make_config

from safe_cbf_ros import Learner
from safe_cbf_ros.streams.noise import NoiseEstimator, Step

CONFIG = make_config("v", "u", limit=20.0, model=fixed_model([[1.0]], np.eye(2), [8.0]))


def driven(controller, ticks, noise, seed):
    """Each command starts 2 ms after a state, and is heard of with 0.2 ms of jitter."""
    rng, learner, v, u = np.random.default_rng(seed), Learner(CONFIG), 0.0, 0.0
    learner.observe_control(0.0, [u])
    for tick in range(ticks):
        measured = v + noise * rng.normal()
        learner.observe_state(0.01 * tick, [measured])
        last, u = u, controller(tick, measured, rng)
        learner.observe_control(0.01 * tick + 0.002 + 2e-4 * rng.normal(), [u])
        v += 0.002 * last + 0.008 * u
    return learner.status()


def burst(tick, measured, rng):
    return rng.uniform(-20.0, 20.0) if tick < 25 else 1.0


@pytest.mark.parametrize("seed", range(5))
def test_a_burst_of_mistimed_commands_is_not_taken_for_sensor_noise(seed):
    assert driven(burst, 70, 0.0, seed).sensor_noise[0] < 1e-6


@pytest.mark.parametrize("noise", [1e-4, 1e-2])
@pytest.mark.parametrize("gain", [0.0, 10.0, 60.0])
def test_noise_is_not_underrated_when_the_commands_follow_it(noise, gain):
    def controller(tick, measured, rng):
        return -gain * measured + burst(tick, measured, rng)

    found = [driven(controller, 100, noise, seed).sensor_noise[0] for seed in range(10)]
    assert 0.9 < np.median(found) / noise < 2.0


@pytest.mark.parametrize("gain", [0.5, 4.0, 40.0])
def test_a_command_that_is_just_the_last_state_does_not_explain_the_noise_away(gain):
    rng, estimator = np.random.default_rng(0), NoiseEstimator(np.array([1e-9]), np.array([20.0]))
    v, measured = 0.0, 0.0
    for tick in range(200):
        u, last = np.array([-gain * measured]), measured
        v += 0.01 * u[0]
        measured = v + 1e-3 * rng.normal()
        middle, rate = np.array([0.5 * (last + measured)]), (measured - last) / 0.01
        estimator.observe(Step(0.01 * tick, 0.01, middle, u, u, rate - u, 0.0), np.array([2.0]))
    assert 0.7e-3 < estimator.std[0] < 2e-3


@pytest.mark.parametrize("seed", range(5))
def test_a_burst_does_not_lengthen_the_window(seed):
    assert driven(burst, 20, 0.0, seed).window == pytest.approx(0.01)


@pytest.mark.parametrize(("noise", "mistiming"), [(1e-3, 5e-4), (1e-3, 2e-3), (1e-5, 1e-3)])
def test_timing_and_the_sensor_are_told_apart_in_each_row(noise, mistiming):
    """The first row is driven by the command, and the second only drifts."""
    rng, estimator = np.random.default_rng(0), NoiseEstimator(np.zeros(2), np.ones(1))
    u, error = 0.0, np.zeros(2)
    for tick in range(100):
        last, before, error = u, error, noise * rng.normal(size=2)
        u = rng.uniform(-1.0, 1.0) if tick % 20 < 10 else u
        switching, mean = abs(u - last) / 0.01, 0.5 * (u + last)
        rate = np.array([20.0 * (mean + switching * mistiming * rng.normal()), 20.0])
        rate += (error - before) / 0.01
        step = Step(0.01 * tick, 0.01, np.zeros(2), np.array([mean]), np.zeros(2), rate, switching)
        estimator.observe(step, np.full(2, 20.0))
    timing = np.sqrt(estimator.timing_variance(1.0, np.arange(2))) / 20.0
    assert estimator.proven_std == pytest.approx([noise, noise], rel=0.6)
    assert timing[0] == pytest.approx(mistiming, rel=0.4) and timing[1] < 4e-4


def after_one_odd_step(late, push, at=50):
    """Calm until the command jumps by 20. That is heard of `late`, and v gets a `push`."""
    learner, v, u = Learner(CONFIG), 0.0, 0.0
    predictions = []
    learner.on_prediction = predictions.append
    learner.observe_control(0.0, [u])
    for tick in range(at + 4):
        learner.observe_state(0.01 * tick, [v])
        last, u = u, np.sin(0.3 * tick) + 20.0 * (tick >= at)
        learner.observe_control(0.01 * tick + 0.002 + late * (tick == at), [u])
        v += 0.002 * last + 0.008 * u + push * (tick == at)
    worst = max(abs(p.observed - p.mean)[0] / p.std[0] for p in predictions)
    return learner, worst


@pytest.mark.parametrize("at", [50, 100])
def test_a_late_command_shows_in_the_errors_and_leaves_the_gain(at):
    learner, worst = after_one_odd_step(late=0.002, push=0.0, at=at)
    assert worst > 5.0
    assert learner.posterior().dynamics([0.0])[0][0, 1] == pytest.approx(1.0, rel=0.02)


@pytest.mark.parametrize(("push", "at"), [(0.1, 50), (0.04, 100)])
def test_a_push_at_a_change_of_command_is_a_mismatch(push, at):
    assert after_one_odd_step(late=0.0, push=push, at=at)[0].status().mismatches == 1
