"""The actuator against a fine integration of its equation."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from safe_cbf_ros.plant.actuator import follow, followed, leading_to

LAWS = [(np.inf, 0.0), (2.0, 0.0), (np.inf, 0.1), (2.0, 0.1), (30.0, 0.02)]


@pytest.mark.parametrize(("rate", "lag"), LAWS)
def test_it_follows_its_equation(rate, lag):
    def change(t, y, u):
        return [np.clip((u - y[0]) / (lag or 1e-6), -rate, rate), y[0]]

    for a, u, seconds in np.random.default_rng(0).uniform([-1, -1, 0.01], [1, 1, 1], (20, 3)):
        fine = solve_ivp(change, (0, seconds), [a, 0.0], "LSODA", args=(u,), rtol=1e-9, atol=1e-9)
        assert follow(a, u, rate, lag, seconds) == pytest.approx(fine.y[:, -1], abs=1e-5)


@pytest.mark.parametrize(("rate", "lag"), LAWS)
def test_whatever_a_command_leads_to_a_milder_or_the_same_one_is_found_for(rate, lag):
    (a, u), law = (
        np.random.default_rng(1).uniform(-1, 1, (2, 200)),
        np.outer([rate, lag], [1] * 200),
    )
    goal = followed(*law, a, u, 0.05)
    found = leading_to(*law, a, goal, 0.05)
    assert followed(*law, a, found, 0.05) == pytest.approx(goal, abs=1e-9)
    assert (np.abs(found - a) <= np.abs(u - a) + 1e-9).all()
