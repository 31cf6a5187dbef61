import numpy as np
import pytest
from sensed import ORDINARY, checked, drive, noisy, rates_changed, wandering


def cart(seed, period=0.01, seconds=20.0):
    rng = np.random.default_rng(seed)
    return noisy(drive("cart", period, seed, seconds), rng), rng


@pytest.mark.parametrize(("period", "std", "seconds"), [(0.01, 0.01, 0.5), (0.05, 0.03, 0.2)])
@pytest.mark.parametrize("seed", range(3))
def test_correlated_noise_is_found_at_its_size(seed, period, std, seconds):
    stream, rng = cart(seed, period)
    stream.x[:, 0] += wandering(stream.t, std, seconds, rng)
    assert 0.75 * std < checked(stream, period)[0].noise[0] < 1.6 * std


def test_a_wandering_rate_goes_to_the_rate():
    stream, rng = cart(0)
    stream.x[:, 1] += wandering(stream.t, 0.03, 0.5, rng)
    assert 0.015 < checked(stream, 0.01)[0].noise[1] < 0.08


def test_white_noise_is_not_made_much_larger():
    stream, rng = cart(0)
    stream.x[:, 0] += 0.01 * rng.normal(size=len(stream.t))
    position, speed = checked(stream, 0.01)[0].noise
    assert 0.01 < position < 0.015 and speed < 0.02


@pytest.mark.parametrize("start", [0.0, 19.7])
def test_a_bias_goes_to_the_rate_even_if_it_is_new(start):
    stream = rates_changed(cart(1)[0], lambda v: v - 0.05, start)
    position, speed = checked(stream, 0.01)[0].noise
    assert 0.025 < speed < 0.07 and position < 0.01


@pytest.mark.parametrize("sensor", ["averaged rates", "a small scale error"])
def test_a_late_or_scaled_rate_is_not_taken_for_position_noise(sensor):
    stream = ORDINARY[sensor](drive("cart", 0.01, 2), np.random.default_rng(2))
    assert checked(stream, 0.01)[0].noise[0] < 0.01
