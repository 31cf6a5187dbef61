"""The stopping check's parts, each against something that shares no code with it."""

from dataclasses import replace

import numba
import numpy as np
import pytest
from scipy.linalg import expm, solve_discrete_are
from textbook import fixed_model, make_config, taught, taught_by_row

from safe_cbf_ros import Posterior
from safe_cbf_ros.box import borrowed
from safe_cbf_ros.gp.local_model import LocalModels, expand, jacobian, mean_rate, rate_std
from safe_cbf_ros.matrices import exponential, least_squares, multiply_from
from safe_cbf_ros.plant.actuator import Actuator
from safe_cbf_ros.safety.backups.design import BackupDesign, regulator_gain
from safe_cbf_ros.safety.barriers.expressions import barriers_of
from safe_cbf_ros.safety.verify.situation import Situation
from safe_cbf_ros.safety.verify.stop.check import StopCheck, StoppingPaths
from safe_cbf_ros.safety.verify.stop.deviation import STD

LIMITS = np.array([[-10.0], [10.0]])
CART = "pv", {"p": "v"}, {"v": "0.1*u - 0.2*v"}, "2 - p"
PENDULUM = "pv", {"p": "v"}, {"v": "u - 4*sin(p)"}, "1.5 - p"
CART_POLE = (
    "pqvw",
    {"p": "v", "q": "w"},
    {"v": "u - sin(q)", "w": "20*sin(q) - 2*u*cos(q)"},
    "1 - p",
)


def test_a_product_of_any_shape_is_numpys_and_writes_nothing_beside_it():
    rng = np.random.default_rng(0)
    for rows, inner, columns, start in rng.integers([1, 1, 1, 0], [11, 11, 30, 12], (300, 4)):
        A, B, memory = (
            rng.normal(size=(rows, inner)),
            rng.normal(size=(inner, columns)),
            np.ones(400),
        )
        expected = memory.copy()
        expected[: rows * columns].reshape(rows, -1)[:, start:] = (A @ B)[:, start:]
        multiply_from(A, B, start, memory[: rows * columns].reshape(rows, -1))
        np.testing.assert_allclose(memory, expected, atol=1e-12)


@pytest.mark.parametrize("size", [0.1, 30.0, 3000.0])
def test_the_exponential_and_its_integral_agree_with_scipy(size):
    J = size * (np.random.default_rng(0).normal(size=(4, 4)) - 2 * np.eye(4))
    both = expm(0.02 * np.block([[J, np.eye(4)], [np.zeros((4, 8))]]))
    Phi, Gamma = np.empty((2, 4, 4))
    exponential(J, 0.02, Phi, Gamma)
    assert Phi == pytest.approx(both[:4, :4], abs=1e-4)
    assert Gamma == pytest.approx(both[:4, 4:], abs=1e-5)


@pytest.mark.parametrize("shape", [(5, 3), (3, 3), (2, 4)])
def test_least_squares_agrees_with_the_pseudo_inverse(shape):
    rng = np.random.default_rng(1)
    A, B, scales = (
        rng.normal(size=shape),
        rng.normal(size=(shape[0], 2)),
        rng.uniform(1, 3, shape[1]),
    )
    expected = scales[:, None] * (np.linalg.pinv(A * scales) @ B)
    least_squares(A, scales, B, found := np.empty_like(expected))
    assert found == pytest.approx(expected, abs=1e-4)


def test_the_regulator_agrees_with_scipys_riccati_solver():
    rng = np.random.default_rng(2)
    J, g = 4.0 * rng.normal(size=(4, 4)), rng.normal(size=(4, 2))
    Phi = expm(J * 0.25 / 2.0)
    P = solve_discrete_are(Phi, Phi @ g, np.eye(4), g.T @ g, s=g)
    M = np.eye(4) + Phi.T @ P @ Phi
    assert regulator_gain(J, g, 2.0) == pytest.approx(
        np.linalg.solve(g.T @ M @ g, g.T @ M), abs=2e-3
    )


@numba.njit
def linearised(box, x, u):
    local, J, sigma = borrowed(box.content), np.empty((x.size, x.size)), np.empty(x.size)
    expand(local, x)
    jacobian(local, u, x.size > 0, J)
    rate_std(local, u, sigma)
    return J, sigma


@pytest.mark.parametrize("count", [0, 3, 21])
@pytest.mark.parametrize("own_noise", [False, True])
def test_the_local_model_is_the_posteriors(count, own_noise):
    rng, kernel = np.random.default_rng(3), "constant + linear + squared_exponential + matern52"
    model = fixed_model(np.eye(2), np.eye(3), [1.0, 2.0], kernel=kernel)
    system = {"angles": ["a"], "prior": {"b": "sin(a)*u + b*v"}}
    config = make_config("ab", "uv", system=system, model=model)
    data, noise = rng.normal(size=(3, count, 2)), rng.uniform(0.01, 0.1, (count, 2))
    posterior = (
        taught_by_row(config, *data, noise) if own_noise else taught(config, *data).posterior()
    )
    posterior = replace(posterior, disturbance=np.array([[0.1, 0.2], [0.01, 0.03]]))
    x, u, local = np.array([0.3, -0.4]), np.array([1.5, -2.0]), LocalModels(config.plant)(posterior)
    (mean, covariance), (J, sigma) = posterior.predict(x, u), linearised(local, x, u)
    unexplained = [0.1, 0.2 + 0.03 * (1.5 * np.sin(0.3) + 0.8) ** 2]
    assert mean_rate(local, x, u) == pytest.approx(mean)
    assert sigma**2 == pytest.approx(np.diag(covariance) + unexplained)
    slopes = [
        posterior.predict(x + d, u)[0] - posterior.predict(x - d, u)[0] for d in 1e-5 * np.eye(2)
    ]
    assert pytest.approx(np.transpose(slopes) / 2e-5, abs=1e-5) == J


class Rig:
    """A plant whose learned rows may each be off by a constant of deviation 0.02."""

    def __init__(self, plant, x, **system):
        states, known, prior, h = plant
        model = fixed_model(
            np.eye(len(states)), np.diag([4e-4, 1e-14]), np.ones(len(states)), kernel="constant"
        )
        system |= {"known": known, "prior": prior}
        config = make_config(states, "u", system=system, barriers={"b": {"h": h}}, model=model)
        self.config, self.x, self.posterior = config, np.array(x), Posterior.prior(config)
        self.prior, actuator = LocalModels(config.plant), Actuator.of(config.system)
        design = BackupDesign(config, self.prior, np.zeros(1))
        self.backup = design.backup(design.rest_near(self.posterior, self.x), 5.0)
        self.situation = Situation(self.posterior, self.x, np.zeros((0, 2)), actuator)
        self.paths = StoppingPaths(config, self.prior, np.zeros(1), np.ones(len(x), dtype=bool))
        barriers = barriers_of(config.constraints, config.plant.states)
        self.check = StopCheck(self.paths, barriers, 1e-3)

    def stop(self, u):
        return self.check(self.situation, self.backup, np.array([u]), 0.01)

    def least_h(self, u, error=lambda t: 0.0, seconds=2.5):
        """By Runge-Kutta, with the backup deciding once a period."""
        x, u, path = self.x, np.array([u]), [self.x]
        slew = 0.01 * (self.config.system.control_rate or [np.inf])[0]
        kept = np.exp(-0.01 / (self.config.system.control_lag or [1e-9])[0])
        for t in np.arange(0.0, seconds, 0.01):
            k1 = self.posterior.prior_mean.rate(x, u) + error(t)
            k2 = self.posterior.prior_mean.rate(x + 0.005 * k1, u) + error(t)
            path.append(x := x + 0.01 * k2)
            wanted = self.paths.law(self.situation.posterior, self.backup, x)[0]
            u = np.clip(np.clip(wanted, u - slew, u + slew), *(LIMITS + (u - LIMITS) * kept))
        return self.config.constraints[0].values(self.config.plant, np.array(path)).min(), x


STARTS = [(CART, [0.0, 1.5]), (PENDULUM, [0.5, 3.0]), (CART_POLE, [0.0, 0.05, 0.6, 0.0])]


@pytest.mark.parametrize(("plant", "x"), STARTS)
@pytest.mark.parametrize("system", [{}, {"control_rate": [150.0]}, {"control_lag": [0.06]}])
def test_the_path_is_that_of_a_plain_simulation_and_errs_to_the_safe_side(plant, x, system):
    rig = Rig(plant, x, **system)
    stop, (least, end) = rig.stop(4.0), rig.least_h(4.0, seconds=4.0)
    assert stop.path.ends and rig.backup.braking == (plant is not CART_POLE)
    assert np.abs(end[len(x) // 2 :]).max() < 1e-3
    travel = stop.h[0, 0] - least
    assert -0.002 * travel <= least - stop.h.min() <= 0.1 * travel


@pytest.mark.parametrize(("plant", "x"), STARTS)
def test_the_lever_is_the_slope_of_the_least_h(plant, x):
    rig = Rig(plant, x)
    stop, slope = rig.stop(0.0), (rig.least_h(1.0)[0] - rig.least_h(-1.0)[0]) / 2
    assert stop.lever[stop.h.argmin(), 0, 0] == pytest.approx(slope, rel=0.25)


@pytest.mark.parametrize(("plant", "x"), STARTS)
def test_the_deviation_covers_errors_however_they_are_correlated(plant, x):
    rig, rng = Rig(plant, x), np.random.default_rng(4)
    stop, learned = rig.stop(0.0), np.isin(range(len(x)), rig.config.plant.learned)
    seconds, found = stop.path.time[-1], []
    for frequency in (0.0, 5.0):
        ends = [
            rig.least_h(
                0.0,
                lambda t, e=e, w=frequency: e[0] * np.cos(w * t) + e[1] * np.sin(w * t),
                seconds,
            )[1]
            for e in 0.02 * rng.normal(size=(40, 2, len(x))) * learned
        ]
        found.append(np.std(ends, axis=0)[0])
    claimed = stop.table[-1, 0, STD]
    assert 0.4 * claimed < max(found) < 1.25 * claimed
