"""An arm's joint states with no velocities."""

import math
from types import SimpleNamespace

import numpy as np
import pytest
from small_arm import URDF, arm_config

from safe_cbf_ros.adapters import StateReader

pytest.importorskip("pinocchio")
NAMES, SPEEDS = ["waist", "shoulder", "elbow", "wrist"], np.array([1.0, -0.5, 0.2, 0.0])


def message(t, q, velocity):
    stamp = SimpleNamespace(sec=int(t), nanosec=round(t % 1 * 1e9))
    return SimpleNamespace(
        header=SimpleNamespace(stamp=stamp), name=NAMES, position=q, velocity=velocity
    )


@pytest.mark.parametrize("stamped", [True, False])
@pytest.mark.parametrize("velocity", [[], [math.nan] * 4, [0.0] * 4])
def test_they_are_taken_from_the_positions_through_a_wrap_and_that_is_said(velocity, stamped):
    urdf = URDF.read_text().replace('"waist" type="revolute"', '"waist" type="continuous"')
    reader, states = StateReader(arm_config(urdf=urdf)), []
    for t in 0.004 * np.arange(100):
        q = np.remainder([3.0, 0.0, 0.0, 0.0] + SPEEDS * t + np.pi, 2 * np.pi) - np.pi
        states.append(reader.read(message(stamped * (5 + t), q, velocity), 9 + t))
    assert np.array(states[10:])[:, 4:] == pytest.approx(np.tile(SPEEDS, (90, 1)), abs=1e-5)
    assert "waist, shoulder, elbow" in reader.remark
    assert (states[0] is None) == (velocity != [0.0] * 4)


def test_a_joint_that_has_reported_a_velocity_is_believed_at_zero():
    reader = StateReader(arm_config())
    reader.read(message(1.0, [0.0] * 4, [0.1] * 4))
    assert not reader.read(message(1.1, [0.1] * 4, [0.0] * 4))[4:].any() and not reader.remark
