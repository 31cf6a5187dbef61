"""Sensor noise and commands whose times are a little off, on v' = u."""

import numpy as np
import pytest
from textbook import fixed_model, make_config

from safe_cbf_ros import Learner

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


@pytest.mark.parametrize("seed", range(5))
def test_the_noise_is_not_judged_in_the_middle_of_a_burst(seed):
    assert driven(burst, 20, 0.0, seed).sensor_noise[0] == 0.0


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
    return learner.status().mismatches, worst


def test_in_a_cold_start_a_late_command_is_no_mismatch_but_shows_in_the_errors():
    mismatches, worst = after_one_odd_step(late=0.002, push=0.0)
    assert mismatches == 0 and worst > 5.0


def test_a_push_that_no_lateness_explains_is_one():
    assert after_one_odd_step(late=0.0, push=0.1)[0] == 1


def test_after_the_cold_start_lateness_excuses_no_push():
    assert after_one_odd_step(late=0.0, push=0.04, at=100)[0] == 1
