import math

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from safe_cbf_ros.config import load_config, shipped_config
from safe_cbf_ros.sim.plants import Car, Cart, CartPole, DiffDrive, Pendulum, Planar
from safe_cbf_ros.sim.robot import SimulatedRobot


@pytest.mark.parametrize(
    ("plant", "n", "m"), [(Pendulum(), 2, 1), (DiffDrive(), 5, 2), (Planar(), 2, 2), (Cart(), 3, 1)]
)
def test_a_step_matches_an_adaptive_integrator(plant, n, m):
    rng = np.random.default_rng(n + m)
    x, u = rng.normal(size=n), rng.normal(size=m)
    exact = solve_ivp(lambda _, y: plant.derivative(y, u), (0, 0.7), x, rtol=1e-11, atol=1e-12)
    np.testing.assert_allclose(plant.step(x, u, 0.7), exact.y[:, -1], atol=1e-7)


def test_the_free_pendulum_keeps_its_energy():
    theta, omega = Pendulum(length=0.5).path(np.array([2.0, 0.0]), np.zeros(1), 3.0).T
    np.testing.assert_allclose(omega**2 / 2 - 20 * np.cos(theta), -20 * math.cos(2.0), atol=1e-6)


def test_a_change_of_mass_weakens_the_torque_from_its_time_on():
    plant = Pendulum(mass_change_time=1.0, mass_change_factor=1.5)
    assert [plant.derivative(np.zeros(2), np.array([3.0]), t)[1] for t in (0.9, 1.1)] == [3, 2]


def test_the_base_answers_a_step_with_its_gain_and_lag():
    x = DiffDrive(gain=0.8, lag=0.2).step(np.zeros(5), np.array([1.0, 0.0]), 0.2)
    assert x[3] == pytest.approx(0.8 * (1 - math.exp(-1)))
    assert x[0] == pytest.approx(0.8 * 0.2 * math.exp(-1))


def robot(seed=0, **simulation):
    config = load_config(shipped_config("pendulum"), {"simulation": simulation})
    return SimulatedRobot(Pendulum(gravity=0.0), np.zeros(2), config, seed)


def test_a_delay_need_not_be_a_whole_number_of_ticks():
    delayed = robot(delay=0.025)
    for tick in range(1, 11):
        delayed.command([2.0 if tick <= 3 else 0.0])
        delayed.advance_to(0.01 * tick)
        assert delayed.x[1] == pytest.approx(2 * np.clip(0.01 * tick - 0.025, 0, 0.03))


def test_sensor_noise_has_its_size_follows_the_seed_and_leaves_the_state_alone():
    noisy, same = robot(3, sensor_noise=[0.1, 2.0]), robot(3, sensor_noise=[0.1, 2.0])
    np.testing.assert_array_equal(noisy.measure(), same.measure())
    spread = np.std([noisy.measure() for _ in range(3000)], axis=0)
    np.testing.assert_allclose(spread, [0.1, 2.0], rtol=0.06)
    assert not noisy.x.any()


def test_the_cart_pole_gains_the_work_done_on_it_as_energy():
    plant, force = CartPole(friction=0.0), 1.5
    p, angle, v, w = plant.path(np.array([0.0, 0.4, 0.0, 0.0]), np.array([force]), 2.0).T
    centre_speed = np.hypot(v + 0.5 * w * np.cos(angle), 0.5 * w * np.sin(angle))
    energy = 0.5 * v**2 + 0.2 * (0.5 * centre_speed**2 + w**2 / 24 + 10.0 * 0.5 * np.cos(angle))
    np.testing.assert_allclose(energy - force * p, math.cos(0.4), atol=1e-6)


def test_the_car_drives_a_circle_of_the_radius_that_its_wheels_give():
    path = Car().path(np.array([0.0, 0.0, 0.0, 5.0, 0.2]), np.array([0.5, 0.2]), 3.0)
    radius = 2.6 / math.tan(0.2)
    np.testing.assert_allclose(np.hypot(path[:, 0], path[:, 1] - radius), radius, atol=1e-6)
