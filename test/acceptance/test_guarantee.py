"""Certified holds against dynamics drawn from the model's prior."""

from dataclasses import replace

import numpy as np
import pytest
from guarantee import KNOWN, MAIN, Regime, binding_holds
from guarantee_truth import Draw


@pytest.mark.parametrize("probability", [0.9, 0.99])
@pytest.mark.parametrize("name", MAIN)
def test_certified_holds_break_no_more_often_than_promised(name, probability):
    least, hold, *_ = binding_holds(MAIN[name], probability, 500, seed=1).T
    assert len(hold) == 500
    assert hold.min() >= MAIN[name].period
    assert np.mean(~(least >= 0.0)) <= 1.0 - probability


def test_where_a_condition_gives_way_the_decision_says_so_and_the_state_stays_safe():
    least, _, _, waived, least_h = binding_holds(Regime(3, known=True), 0.99, 200, seed=1).T
    assert waived.any() and least_h.min() >= 0.0 and np.mean(least[waived == 0.0] < 0.0) <= 0.01


def test_the_check_catches_a_filter_whose_prior_is_too_narrow():
    class Overconfident(Regime):
        def config(self, probability):
            return replace(KNOWN, spread=0.05).config(probability)

    least = binding_holds(Overconfident(2, known=True), 0.99, 300)[:, 0]
    assert np.mean(least < 0.0) > 0.05


@pytest.mark.parametrize(
    ("kernel", "correlation"), [("squared_exponential", 0.6065), ("matern52", 0.5240)]
)
def test_draws_have_the_priors_covariance_one_length_scale_apart(kernel, correlation):
    rng, x = np.random.default_rng(0), np.array([[0.3], [2.3]])
    root_A, root_B = np.array([[2.0]]), np.array([[0.5]])
    draws = [Draw(rng, lambda _: 0.0, kernel, 2.0, root_A, root_B)(x).ravel() for _ in range(8000)]
    expected = np.array([[1.0, correlation], [correlation, 1.0]])
    assert np.cov(np.transpose(draws)) == pytest.approx(expected, abs=0.04)


def test_the_true_condition_matches_one_derived_by_hand():
    truth = Draw(np.random.default_rng(0), KNOWN.mean, "", 1.0, KNOWN.root_A, 0 * KNOWN.root_B)
    q, dq, u = 0.4, -0.7, 1.5
    expected = -2 * dq**2 - 2 * q * (u - 2 * np.sin(q)) - 5 * 2 * q * dq + 6 * (1 - q**2)
    found = truth.condition(KNOWN.h, [2.0, 3.0], np.array([q, dq]), np.array([u]))
    assert found == pytest.approx([expected], abs=1e-5)
