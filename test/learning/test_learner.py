"""Noticing a changed plant, and refitting the hyperparameters."""

import time

import numpy as np
import pytest
from textbook import fixed_model, make_config, scalar_kernel, stream, taught

from safe_cbf_ros import Learner, Posterior
from safe_cbf_ros.gp.kernels import gram
from safe_cbf_ros.learning.fitting import fit_hyperparameters
from safe_cbf_ros.streams.sample import Sample

LAG = make_config("v", "u", limit=2.0, system={"prior": {"v": "-v + 2*u"}}, model={"fit": False})


def wander(t, x):
    return np.sin(3.0 * t) + np.sin(7.1 * t)


def lag(gain):
    return lambda x, u: -2.0 * x + gain * u


@pytest.mark.parametrize("seed", range(3))
def test_an_unchanged_plant_raises_no_alarm_and_stays_in_its_band(seed):
    learner = Learner(LAG)
    stream(learner, lag(3.0), [0.0], wander, 20.0, noise=0.003, seed=seed)
    assert learner.status().mismatches == 0 and learner.status().coverage >= 0.93


@pytest.mark.parametrize("noise", [0.0, 0.003])
def test_a_changed_plant_is_reported_widens_the_band_and_is_relearned(noise):
    learner = Learner(LAG)
    x = stream(learner, lag(3.0), [0.0], wander, 5.0, noise=noise)
    before = learner.posterior().predict([0.0], [-1.5])[1][0, 0]
    x = stream(learner, lag(1.5), x, lambda t, x: 1.5, 0.2, noise=noise, start=5.0)
    assert learner.status().mismatches == 1
    assert "rate of v outgrew" in learner.pop_events()[-1].text
    assert learner.posterior().predict([0.0], [-1.5])[1][0, 0] > 10 * before
    stream(learner, lag(1.5), x, wander, 4.0, noise=noise, start=5.2)
    assert learner.posterior().dynamics([0.0])[0][0, 1] == pytest.approx(1.5, rel=0.05)
    assert not learner.posterior().mismatch


def drawn(count=150, lengthscale=0.5, noise=0.05):
    """Two correlated rows from a known model."""
    rng, k = np.random.default_rng(0), scalar_kernel("squared_exponential", [lengthscale, 1e3])
    X, U = rng.uniform(-2, 2, (count, 2)), rng.uniform(-1, 1, (count, 1))
    K = np.array([[k(p, q) for q in X] for p in X]) * (1 + U @ U.T) + noise**2 * np.eye(count)
    return X, U, np.linalg.cholesky(K) @ rng.normal(size=(count, 2)) @ [[1.0, 0.9], [0.0, 2.8]]


def test_the_fit_finds_the_model_that_the_data_came_from():
    X, U, Y = drawn()
    config = make_config("ab", "u", model=fixed_model(np.eye(2), np.eye(2), [1.5, 1.5], 1e-4))
    samples = [Sample(0.0, x, u, np.zeros(2), y, np.zeros(2)) for x, u, y in zip(X, U, Y)]
    hyper, misfit, score = fit_hyperparameters(Posterior.prior(config).hyper, samples)
    lengthscales = hyper.kernel.weights[0] ** -0.5
    assert lengthscales[0] == pytest.approx(0.5, rel=0.25) and lengthscales[1] > 5.0
    assert np.sqrt(hyper.A[1, 1] / hyper.A[0, 0]) == pytest.approx(2.94, rel=0.2)
    assert np.sqrt(misfit[0, 0]) == pytest.approx(0.05, rel=0.3)

    # GPyTorch's likelihood is that of the model which the filter then uses.
    K = np.kron(gram(hyper.kernel, X, U), hyper.A) + np.kron(np.eye(len(X)), np.diag(misfit[0]))
    dense = Y.ravel() @ np.linalg.solve(K, Y.ravel()) + np.linalg.slogdet(2 * np.pi * K)[1]
    assert score == pytest.approx(-0.5 * dense, abs=3.0)


def test_the_fit_finds_each_rows_own_noise():
    X, U, Y = drawn(noise=0.02)
    Y[:, 1] += np.random.default_rng(1).normal(0.0, 1.0, len(Y))
    config = make_config("ab", "u", model=fixed_model(np.eye(2), np.eye(2), [1.5, 1.5], 1e-4))
    samples = [Sample(0.0, x, u, np.zeros(2), y, np.zeros(2)) for x, u, y in zip(X, U, Y)]
    misfit = fit_hyperparameters(Posterior.prior(config).hyper, samples).misfit
    assert np.sqrt(misfit[0]) == pytest.approx([0.02, 1.0], rel=0.3)


def test_a_noisy_sensor_does_not_blur_the_other_row():
    system = {"prior": {"a": "-a + 2*u", "b": "-b + 2*u"}}
    config = make_config("ab", "u", limit=2.0, system=system, model={"fit": False, "window": 0.02})

    def deviations(noise):
        learner = Learner(config)
        stream(learner, lag(3.0), [0.0, 0.0], wander, 3.0, noise=np.array([1e-4, noise]))
        return np.sqrt(learner.posterior().predict([0.5, 0.5], [1.0])[1].diagonal())

    quiet, noisy = deviations(1e-4), deviations(1e-2)
    assert noisy[0] < 2.0 * quiet[0] and noisy[1] > 10.0 * quiet[1]


@pytest.mark.parametrize("size", [0.01, 1.0, 1000.0])
def test_defaults_scale_themselves_to_the_plant(size):
    rng = np.random.default_rng(0)
    X, U = rng.uniform(-2, 2, (180, 1)), rng.uniform(-5, 5, (180, 1))
    Y = size * (np.sin(2 * X) + 0.3 * U)
    noisy = Y + 0.02 * size * rng.normal(size=Y.shape)
    posterior = taught(make_config("a", "u", limit=5.0), X[:130], U[:130], noisy[:130]).posterior()
    found = np.array([[m[0], c[0, 0] ** 0.5] for m, c in map(posterior.predict, X[130:], U[130:])])
    error = np.abs(found[:, 0] - Y[130:, 0])
    assert error.mean() < 0.1 * size and np.mean(error < 3.0 * found[:, 1]) > 0.9


def test_a_robot_that_has_only_stood_still_is_not_sure_of_its_gain():
    learner = Learner(make_config("v", "u", limit=2.0))
    stream(learner, lag(3.0), [0.0], lambda t, x: 0.0, 1.5, noise=1e-4)
    assert learner.status().refits > 0
    assert learner.posterior().dynamics([0.0])[1][0, 1] > 3.0


def test_learning_goes_on_while_another_process_refits():
    learner = Learner(make_config("ab", "u", limit=1.0), background=True)
    X, U, Y = drawn()
    try:
        for count in range(100_000):
            learner.add(X[count % 150], U[count % 150], Y[count % 150])
            if learner.status().refits:
                break
            time.sleep(0.02 if count > 40 else 0.0)
    finally:
        learner.close()
    assert learner.status().refits == 1 and learner.posterior().samples == count + 1 > 33
