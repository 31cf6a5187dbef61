"""An arm under efforts whose URDF is far from the truth."""

import re

import numpy as np
import pytest
from servos import HOME, dive, table_config, tool_heights
from small_arm import URDF

from safe_cbf_ros import Learner
from safe_cbf_ros.guard.guard import Guard
from safe_cbf_ros.sim.arm import TrueArm

pytest.importorskip("pinocchio")
PERIOD, MOMENTS = 0.01, "i[xyz][xyz]"


@pytest.mark.parametrize(("keys", "factor"), [(MOMENTS, 300.0), (f"mass value|{MOMENTS}", 0.25)])
def test_it_is_neither_thrown_nor_let_through_the_table(keys, factor):
    urdf = re.sub(
        rf'({keys})="([^"]+)"', lambda m: f'{m[1]}="{factor * float(m[2])}"', URDF.read_text()
    )
    config = table_config("effort", urdf, {"period": PERIOD})
    plant, guard, learner = TrueArm(table_config("effort")), Guard(config), Learner(config)
    states, rng = [np.r_[HOME, np.zeros(4)]], np.random.default_rng(1)
    acting = plant.idle(states[0], 4)
    for t in PERIOD * np.arange(250):
        x = states[-1]
        measured, (n, D) = rng.normal(x, np.repeat([1e-4, 3e-3], 4)), plant.frame.over(x, 0.0)
        learner.observe_state(t, measured)
        guard.set_posterior(learner.posterior())
        guard.on_state(t, measured)
        guard.on_nominal(t, n + D @ (100.0 * (dive(t) - x[:4]) - 20.0 * x[4:]))
        learner.observe_control(t, u := guard.step(t).u)
        states.append(plant.path(x, acting, PERIOD, max_step=0.0025)[-1])
        acting = u
    assert tool_heights(states).min() > 0.0 and np.abs(states)[:, 4:].max() < 2.0
