"""Independent rows, each with its own noise."""

from dataclasses import replace

import numpy as np
import pytest
from textbook import DenseGP, fixed_model, make_config, scalar_kernel, taught_by_row

from safe_cbf_ros import Posterior
from safe_cbf_ros.errors import ModelError
from safe_cbf_ros.gp.dataset import Dataset, recover_observations
from safe_cbf_ros.gp.wire import Base

A, B, SCALES = np.diag([2.0, 1.0, 0.5]), np.diag([1.0, 0.7]), [1.0, 2.0, 1.5]
PROBE = np.array([0.3, -0.2, 0.1]), np.array([0.5])


def config_with(A=A, budget=64):
    model = fixed_model(A, B, SCALES, budget=budget)
    return make_config("abc", "u", system={"known": {"b": "c"}}, model=model)


def data(count, seed=0):
    """The rows share their noise at first, so that they part on the way."""
    rng = np.random.default_rng(seed)
    noise = 10.0 ** rng.uniform([-4, -1], [-2, 1], (count, 2))
    noise[:5] = 0.1
    return *(rng.normal(size=(count, size)) for size in (3, 1, 2)), noise


@pytest.mark.parametrize("seed", range(3))
def test_each_row_matches_a_dense_gp_of_its_own(seed):
    X, U, Y, noise = data(41, seed)
    mean, cov = taught_by_row(config_with(), X, U, Y, noise).predict(*PROBE)
    k = scalar_kernel("squared_exponential", SCALES)
    for i, row in enumerate((0, 2)):
        dense = DenseGP(k, A[[row]][:, [row]], B, np.sqrt(noise[:, i]), X, U, Y[:, i])
        dense_mean, dense_cov = dense.predict(*PROBE)
        assert (mean[row], cov[row, row]) == pytest.approx((dense_mean[0], dense_cov[0, 0]))
    assert cov[0, 2] == 0.0


def test_correlated_rows_take_the_worst_noise():
    X, U, Y, noise = data(20)
    full = A + 0.3
    model = taught_by_row(config_with(full), X, U, Y, noise)
    k, rows = scalar_kernel("squared_exponential", SCALES), np.ix_([0, 2], [0, 2])
    dense = DenseGP(k, full[rows], B, np.sqrt(noise.max(axis=1)), X, U, Y)
    assert model.W.shape == (20, 20)
    np.testing.assert_allclose(model.predict(*PROBE)[1][rows], dense.predict(*PROBE)[1])


def test_a_file_an_update_and_a_new_data_set_give_the_same_model(tmp_path):
    config = config_with()
    shared, base, model = (
        replace(taught_by_row(config, *(part[:count] for part in data(30))), delay_std=0.002)
        for count in (4, 20, 30)
    )
    model.save(tmp_path / "model")
    assert Base.of(base.W).leads(model.W) and not Base.of(shared.W).leads(model.W)
    update = Posterior.from_wire(*model.to_wire(Base.of(base.W)), config, Base.of(base.W))
    dataset = Dataset(model.hyper, 64)
    dataset.start_from(
        recover_observations(model.hyper.kernel, model.X, model.U, model.alpha, model.W)
    )
    resumed = replace(model, **dict(zip(("X", "U", "alpha", "W"), dataset.solution())))
    for copy in (Posterior.load(tmp_path / "model", config), update, resumed):
        assert copy.delay_std == 0.002
        for found, wanted in zip(copy.predict(*PROBE), model.predict(*PROBE)):
            np.testing.assert_allclose(found, wanted, rtol=1e-7)


def test_correlated_rows_with_their_own_noise_are_refused():
    model = taught_by_row(config_with(), *data(10))
    model = replace(model, hyper=replace(model.hyper, A=model.hyper.A + 0.1))
    with pytest.raises(ModelError, match="rows are correlated"):
        Posterior.from_wire(*model.to_wire(), config_with())


def test_dropping_data_makes_no_row_surer():
    X, U, Y, noise = data(300)
    small, exact = (taught_by_row(config_with(budget=b), 0.4 * X, U, Y, noise) for b in (32, 300))
    for x, u in zip(0.4 * X[::10], U[::10]):
        assert (small.predict(x, u)[1] >= exact.predict(x, u)[1] * (1 - 1e-3)).all()
