"""The contract that every kernel passes."""

import itertools

import numpy as np
import pytest
from textbook import random_covariance, scalar_kernel

from safe_cbf_ros.gp.jets import jet_cross_covariance, jet_prior_covariance
from safe_cbf_ros.gp.kernels import (
    KINDS,
    Kernel,
    cross_covariance,
    gram,
    make_points,
    prior_covariance,
)

LENGTHSCALES = np.array([0.9, 1.7])
ORDERS = np.array([[1, 0], [0, 1], [2, 0], [1, 1], [0, 2]])
STENCILS = {0: {0: 1.0}, 1: {-1: -0.5, 1: 0.5}, 2: {-1: 1.0, 0: -2.0, 1: 1.0}}


class Case:
    def __init__(self, names, angles):
        rng = np.random.default_rng(1)
        kinds = np.array([KINDS.index(name.strip()) for name in names.split("+")])
        self.B = random_covariance(rng, 3)
        weights = np.outer(kinds > 0, LENGTHSCALES**-2)
        flags = np.isin(range(2), angles)
        self.kernel = Kernel(kinds, weights, np.array([self.B] * len(kinds)), flags)
        self.k = scalar_kernel(names, LENGTHSCALES, angles)
        self.X, self.U, self.x = (
            rng.normal(size=(9, 2)),
            rng.normal(size=(9, 2)),
            rng.normal(size=2),
        )
        self.columns = np.c_[np.ones(9), self.U]
        self.points = make_points(self.kernel, self.X, self.U)


@pytest.fixture(
    params=itertools.product([*KINDS, "constant + linear + matern52"], [(), (0,)]), ids=str
)
def case(request):
    return Case(*request.param)


def difference(function, x, order, step=2e-3):
    total = 0.0
    for (i, v), (j, w) in itertools.product(*(STENCILS[o].items() for o in order)):
        total += v * w * function(x + step * np.array([i, j]))
    return total / step ** sum(order)


def test_the_gram_matrix_is_the_textbooks_and_positive(case):
    scalar = np.array([[case.k(p, q) for q in case.X] for p in case.X])
    K = gram(case.kernel, case.X, case.U)
    np.testing.assert_allclose(K, scalar * (case.columns @ case.B @ case.columns.T), atol=1e-12)
    assert np.linalg.eigvalsh(K).min() > -1e-10


def test_a_full_turn_changes_only_what_is_no_angle(case):
    here = cross_covariance(case.kernel, case.points, case.x, True)
    turned = cross_covariance(case.kernel, case.points, np.add(case.x, [2 * np.pi, 0.0]), True)
    assert np.allclose(here, turned) == (case.kernel.angles[0] or not case.kernel.weights.any())


def test_derivatives_against_data_match_finite_differences(case):
    def drift(x):
        return np.array([case.k(x, other) for other in case.X]) * (case.columns @ case.B[0])

    expected = np.array([difference(drift, case.x, order) for order in ORDERS])
    jets = jet_cross_covariance(case.kernel, case.points, case.x, ORDERS)
    np.testing.assert_allclose(jets, expected, atol=2e-4)
    slopes = cross_covariance(case.kernel, case.points, case.x, True)[3:]
    np.testing.assert_allclose(slopes, jets[:2], atol=1e-12)


def test_the_prior_of_the_derivatives_matches_finite_differences(case):
    orders, columns = [(0, 0)] * 3 + list(ORDERS), [0, 1, 2] + [0] * len(ORDERS)

    def entry(left, right):
        def inner(x):
            return difference(lambda other: case.k(x, other), case.x, right, 4e-3)

        return difference(inner, case.x, left, 4e-3)

    expected = np.array([[entry(left, right) for right in orders] for left in orders])
    expected *= case.B[np.ix_(columns, columns)]
    jets = jet_prior_covariance(case.kernel, case.x, ORDERS)
    np.testing.assert_allclose(jets, expected, rtol=0.02, atol=1e-3)
    np.testing.assert_allclose(
        prior_covariance(case.kernel, case.x, True), jets[:5, :5], atol=1e-12
    )


def test_derivatives_are_finite_on_a_training_point(case):
    assert np.isfinite(jet_cross_covariance(case.kernel, case.points, case.X[0], ORDERS)).all()
