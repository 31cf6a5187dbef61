import dataclasses

import numpy as np
import pytest
from textbook import DenseGP, fixed_model, make_config, random_covariance, scalar_kernel, taught

from safe_cbf_ros import Learner
from safe_cbf_ros.errors import InputError

KERNELS = ["squared_exponential", "matern52", "linear", "linear + squared_exponential"]


@pytest.mark.parametrize("seed", range(8))
def test_the_posterior_matches_a_dense_gp(seed):
    rng = np.random.default_rng(seed)
    n, m, count = rng.integers(1, 4), rng.integers(1, 3), 128 if seed == 0 else 30
    A, B, scales = random_covariance(rng, n), random_covariance(rng, 1 + m), rng.uniform(1, 2, n)
    states, angles, kernel = ["a", "b", "c"][:n], (0,) if seed > 3 else (), KERNELS[seed % 4]
    system = {"angles": [states[j] for j in angles], "prior": {"a": "2*sin(a) - u"}}
    model = fixed_model(A, B, scales.tolist(), kernel=kernel)
    config = make_config(states, ["u", "v"][:m], system=system, model=model)

    def prior(x, u):
        return np.eye(n)[0] * (2 * np.sin(x[0]) - u[0])

    X, U, Y = (rng.normal(size=(count, size)) for size in (n, m, n))
    posterior = taught(config, X, U, Y + [prior(x, u) for x, u in zip(X, U)]).posterior()
    dense = DenseGP(scalar_kernel(kernel, scales, angles), A, B, 0.05, X, U, Y)
    for x, u in zip(rng.normal(size=(4, n)), rng.normal(size=(4, m))):
        (mean, cov), (dense_mean, dense_cov) = posterior.predict(x, u), dense.predict(x, u)
        np.testing.assert_allclose(mean, dense_mean + prior(x, u), rtol=0, atol=1e-8)
        np.testing.assert_allclose(cov, dense_cov, rtol=0, atol=1e-8)


def test_a_known_row_is_exact_and_certain():
    learner = Learner(make_config("ab", "u", system={"known": {"a": "b"}}))
    learner.add([0.0, 1.0], [1.0], [55.0, 2.0])
    mean, cov = learner.posterior().predict([0.3, 0.7], [1.0])
    assert mean[0] == 0.7 and not cov[0].any() and cov[1, 1] > 0


def test_a_kernel_ignores_the_states_that_it_is_not_on():
    model = fixed_model(np.eye(2), np.eye(2), [1.0, 1.0], kernel="matern52(a) + linear(a)")
    posterior = taught(
        make_config("ab", "u", model=model), [[0.1, 0.0]], [[1]], [[1, 2]]
    ).posterior()
    near, far, other = (posterior.predict(x, [1.0])[0] for x in ([0.2, 0], [0.2, 50], [2.0, 0]))
    assert np.array_equal(near, far) and not np.allclose(near, other)


def test_a_posterior_does_not_change_as_learning_goes_on():
    rng = np.random.default_rng(0)
    config = make_config("a", "u", model=fixed_model([1.0], np.eye(2), [1.0], budget=8))
    learner = taught(config, *rng.normal(size=(3, 6, 1)))
    posterior = learner.posterior()
    before = posterior.predict([0.1], [0.2])
    assert learner.posterior() is posterior
    for sample in rng.normal(size=(30, 3, 1)):
        learner.add(*sample)
    np.testing.assert_equal(posterior.predict([0.1], [0.2]), before)
    with pytest.raises(dataclasses.FrozenInstanceError):
        posterior.samples = 0
    with pytest.raises(ValueError, match="read-only"):
        posterior.alpha[:] = 0.0


@pytest.mark.parametrize(
    ("sample", "cause"),
    [
        (([np.nan], [0], [0]), "x is not finite"),
        (([0], [0, 1], [0]), "u has 2 values, expected 1"),
        (([0], [0], ["fast"]), "xdot is not a list of numbers"),
        (([1e200], [0], [0]), "x is too large"),
    ],
)
def test_a_bad_sample_is_refused_by_name(sample, cause):
    learner = Learner(make_config("a", "u"))
    with pytest.raises(InputError, match=cause):
        learner.add(*sample)
    assert learner.posterior().samples == 0


def budgeted(seed, count, noise, spread):
    """A learner with a budget of 32, one that keeps everything, and the true derivative."""
    rng = np.random.default_rng(seed)
    X, U = rng.uniform(-spread, spread, (count, 2)), rng.uniform(-1, 1, (count, 1))

    def rate(x, u):
        return np.array([np.sin(x[0]) + u[0], np.cos(x[1]) * u[0]])

    Y = [rate(x, u) + noise * rng.normal(size=2) for x, u in zip(X, U)]
    models = [fixed_model(np.eye(2), np.eye(2), [1.5, 1.5], noise, budget=b) for b in (32, count)]
    return *(taught(make_config("ab", "u", model=m), X, U, Y).posterior() for m in models), rate


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("noise", [0.002, 0.05, 0.5])
@pytest.mark.parametrize("spread", [0.05, 0.7, 3.0])
def test_dropping_data_never_makes_the_model_surer(seed, noise, spread):
    small, exact, _ = budgeted(seed, 500, noise, spread)
    assert len(small.X) <= 32 and len(exact.X) == 500
    probes = np.random.default_rng(9).uniform(-1.5, 1.5, (100, 3)) * [spread, spread, 1]
    for x, u in [*zip(probes[:, :2], probes[:, 2:]), *zip(small.X, small.U)]:
        assert small.predict(x, u)[1][0, 0] >= exact.predict(x, u)[1][0, 0] * (1 - 1e-3)


def test_samples_beyond_the_budget_still_reduce_noise():
    probes = np.random.default_rng(9).uniform(-0.7, 0.7, (100, 3))

    def error_and_deviation(count):
        posterior, _, rate = budgeted(0, count, 0.5, 0.7)
        found = [(*posterior.predict(p[:2], p[2:]), rate(p[:2], p[2:])) for p in probes]
        return np.sqrt(np.mean([[(m - t) ** 2, np.diag(c)] for m, c, t in found], axis=(0, 2)))

    few, many = error_and_deviation(32), error_and_deviation(1500)
    assert (many < 0.4 * few).all()
    assert many[0] < 1.5 * many[1]
