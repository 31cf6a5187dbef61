"""The tail bounds against simulated conditions that change linearly over a hold."""

import numpy as np
import pytest

from safe_cbf_ros.safety.verify.condition.risk import RiskBudget, failure_bound


@pytest.mark.parametrize("z", [1.5, 2.5, 3.5, 6.0])
@pytest.mark.parametrize("depth", [1, 2, 3])
def test_a_bound_covers_the_whole_hold(depth, z):
    draws = np.random.default_rng(0).normal(size=(100_000, 2))
    parts = {1: draws, 2: (1 - draws**2) / 2**0.5, 3: draws**3 / 15**0.5}[depth]
    turn = np.linspace(0.0, np.pi, 30)  # The farthest that a linear change can turn.
    worst = (parts @ [np.cos(turn), np.sin(turn)]).min(axis=1)
    failures = np.count_nonzero(worst < -z)
    assert failures - 4 * failures**0.5 <= failure_bound(z, depth) * len(draws)


@pytest.mark.parametrize("probability", [0.5, 0.9, 0.99, 0.99999])
@pytest.mark.parametrize("depths", [[1], [2], [3], [1, 1, 2, 4]])
def test_the_shares_add_up_to_the_risk(probability, depths):
    budget = RiskBudget(probability, depths, 3, 1000)
    margins = budget.betas - budget.error * (np.array(depths) > 2)
    risk = budget.fixed + sum(map(failure_bound, margins, depths))
    assert risk <= 1 - probability and risk == pytest.approx(1 - probability, rel=1e-4)


def test_no_margin_is_below_the_papers():
    gaussian, cantelli, sampled = (RiskBudget(0.99, [d], 2, 1000).betas[0] for d in (1, 2, 3))
    assert 2.33 < gaussian < 3.0 and 9.95 < cantelli < 10.5 < sampled
