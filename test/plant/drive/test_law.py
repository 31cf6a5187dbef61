"""The driver's law against a plain integration of its equation."""

import numpy as np
import pytest
from driving import base_config

from safe_cbf_ros.plant.drive.law import Commands, advance

TAPES = base_config().drive.tapes


def integrated(law, commands, speeds, end, dt=2e-4):
    gain, lag_up, lag_down, speed_up, brake, top, deadband, coupling, drift = law
    travel = np.zeros(2)
    for t in np.arange(0.0, end, dt) + 0.5 * dt:
        u = commands.U[commands.times.searchsorted(t) - 1]
        target = gain * u * (np.abs(u) >= deadband)
        load = np.abs(target) / top
        way = target / np.maximum(load + coupling * load[::-1], 1.0) + drift - speeds
        slows = speeds * way < 0.0
        limit = np.where(slows, brake, speed_up)
        change = dt * np.clip(way / np.where(slows, lag_down, lag_up), -limit, limit)
        travel, speeds = travel + dt * (speeds + 0.5 * change), speeds + change
    return speeds, travel


@pytest.mark.parametrize("seed", range(8))
def test_speeds_and_travel_are_exact_in_one_step(seed):
    rng = np.random.default_rng(seed)
    low, high = [0.7, 0.03, 0.03, 0.5, 0.5, 0.4, 0, 0, -0.1], [1.2, 0.6, 0.6, 5, 5, 3, 0.3, 1, 0.1]
    law = rng.uniform(low, high, (2, 9)).T.copy()
    commands = Commands(np.array([-1.0, 0.2, 0.5, 0.9]), rng.uniform(-1.2, 1.2, (4, 2)))
    z, work = np.r_[0.0, 0.0, 0.0, rng.uniform(-1, 1, 2), 0.0, 0.0], np.empty((2, 2))
    speeds, travel = integrated(law, commands, z[3:5].copy(), 1.2)
    advance(TAPES, law, commands, 0.0, 1.2, z, work)
    assert z[3:5] == pytest.approx(speeds, abs=3e-3)
    assert work[1] == pytest.approx(travel, abs=2e-3)
