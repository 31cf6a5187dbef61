"""Identifying an arm: a simulated one's true values, and a real one against least squares."""

import numpy as np
import pytest
from small_arm import START, arm_config, follow

from safe_cbf_ros.learning.identification import identify, pseudo_inertia
from safe_cbf_ros.plant.arm.body import COULOMB, VISCOUS, Body
from safe_cbf_ros.sim.arm import TrueArm

pytest.importorskip("pinocchio")


def test_payload_friction_and_delay_are_found_and_every_body_stays_physical():
    config, rng, records = arm_config("effort"), np.random.default_rng(0), []
    plant, rates = TrueArm(config), np.array([2.0, 2.7, 3.3, 4.1])
    sent = [plant.frame.neutral(START)]

    def command(t, x):
        n, D = plant.frame.over(x, 0.01)
        goal = START[:4] + 0.6 * np.sin(rates * t) + 0.1 * np.sign(np.sin(3 * rates * t))
        sent.append(n + D @ (60.0 * (goal - x[:4]) - 10.0 * x[4:]))
        records.extend([("state", t, x + 1e-4 * rng.normal(size=8)), ("control", t, sent[-1])])
        return sent[-2]

    follow(plant, START, command, 6.0)
    found = identify(config, lambda: records).system
    body, true = Body.from_json(found.body), plant.frame.body
    assert found.delay == pytest.approx(0.01, abs=0.002)
    assert body.drives[[VISCOUS, COULOMB]] == pytest.approx(
        true.drives[[VISCOUS, COULOMB]], abs=0.04
    )
    frame = type(plant.frame)(body, plant.frame.low, plant.frame.high)
    for x in rng.uniform(-1.5, 1.5, (5, 8)):  # Beyond the log's poses.
        assert frame.neutral(x) == pytest.approx(plant.frame.neutral(x), abs=0.05)
    assert min(np.linalg.eigvalsh(pseudo_inertia(row))[0] for row in body.inertias) > 0.0
