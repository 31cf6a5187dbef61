"""A servo's response, against SciPy's."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from safe_cbf_ros.plant.arm.servo import Servos, follow_all
from safe_cbf_ros.plant.drive.law import Commands


@pytest.mark.parametrize("positions", [True, False])
def test_each_lag_follows_a_stream_as_its_equation_says(positions):
    lags, times = np.array([0.01, 0.04, 0.15]), 0.02 * np.arange(10)
    U = np.cumsum(np.random.default_rng(0).uniform(0.0, 0.04, (10, 1)), axis=0)
    servos, states = (
        Servos(positions, lags, *np.ones((2, 1)), np.zeros(1, bool)),
        np.zeros((3, 1, 2)),
    )
    follow_all(servos, Commands(times, U), 0.0, 0.21, states)
    for lag, (found,) in zip(lags, states):

        def rate(t, y, lag=lag):
            u = U[np.searchsorted(times, t, "right") - 1, 0]
            return y[1], (u - y[0]) / lag**2 - 2 * y[1] / lag if positions else (u - y[1]) / lag

        true = solve_ivp(rate, (0.0, 0.21), [0.0, 0.0], max_step=2e-4).y[:, -1]
        assert found[0] == pytest.approx(true[0], abs=1e-3)
        assert found[1] == pytest.approx(true[1], rel=0.1)
