"""An arm under position or velocity commands, from its URDF alone, judged by true servos."""

import numpy as np
import pytest
from servos import DOWN, HOME, PERIOD, Servo, dive, serve, sway, table_config, tool_heights
from small_arm import URDF

pytest.importorskip("pinocchio")
SERVOS = [Servo(0.01, 0.7), Servo(0.03, accel=15.0, delay=2), Servo(0.1, 1.2, sag=0.05)]


def wrapped(angles):
    return np.remainder(angles + np.pi, 2 * np.pi) - np.pi


@pytest.mark.parametrize("servo", SERVOS)
def test_harmless_motion_goes_out_as_it_is(servo):
    run = serve(table_config(), servo, sway, 2.5)
    assert np.array_equal(run.u, [sway(t) for t in PERIOD * np.arange(len(run.u))])
    assert run.certified[25:].all()


@pytest.mark.parametrize("servo", SERVOS)
def test_a_dive_ends_just_above_the_table_and_its_targets_are_smooth(servo):
    run = serve(table_config(), servo, dive, 4.0)
    heights, speeds = tool_heights(run.x), np.diff(run.u, axis=0) / PERIOD
    assert heights.min() > 0.0 and heights[-1] < 0.06
    assert np.ptp(heights[-25:]) < 0.005
    changed = run.status[2:] != "pass"
    assert np.abs(speeds).max() <= 2.0
    assert np.abs(np.diff(speeds, axis=0))[changed].max() / PERIOD < 70.0


def test_a_target_that_jumps_is_met_within_the_joints_speeds():
    config, far = table_config(), HOME + 1.5 * np.eye(4)[0]
    run = serve(config, Servo(0.01), lambda t: far if t > 0.3 else HOME, 2.5)
    assert (np.abs(np.diff(run.u, axis=0)) / PERIOD <= config.arm.limits()[2]).all()
    assert run.u[-1].tolist() == far.tolist()


def test_control_rate_bounds_the_targets_speed():
    run = serve(table_config(system={"control_rate": [0.2] * 4}), Servo(), sway, 2.0)
    assert 0.19 < np.abs(np.diff(run.u, axis=0)).max() / PERIOD < 0.2 + 1e-6


def test_the_fallback_holds_the_last_target_of_a_sagging_arm():
    run = serve(table_config(), Servo(sag=0.1), lambda t: HOME if t < 0.5 else None, 3.0)
    assert run.status[-1] == "fallback" and (run.u == HOME).all()


@pytest.mark.parametrize("until", [1.0, 2.0])
def test_a_slider_that_is_turned_up_again_throws_the_arm_nowhere(until):
    servo = Servo(0.02, slider=lambda t: 0.03 if 0.4 < t < until else 1.0)
    heights = tool_heights(serve(table_config(), servo, dive, 4.5).x)
    assert heights.min() > 0.0 and heights[-1] < 0.06


@pytest.mark.parametrize("lag", [0.01, 0.1])
def test_velocities_end_at_the_table_and_zero_is_obeyed_at_once(lag):
    run = serve(table_config("velocity"), Servo(lag), lambda t: DOWN * (0.2 < t < 2.49), 3.0)
    assert 0.0 < tool_heights(run.x).min() < 0.06 and not run.u[125:].any()


@pytest.mark.parametrize("target_wraps", [False, True])
def test_a_continuous_joint_is_followed_through_pi(target_wraps):
    urdf = URDF.read_text().replace('"waist" type="revolute"', '"waist" type="continuous"')
    config = table_config(urdf=urdf)
    assert config.arm.joints[0].kind == "continuous"

    def turning(t):
        target = HOME + 1.2 * t * np.tanh(2 * t) * np.eye(4)[0]
        return wrapped(target) if target_wraps else target

    run = serve(config, Servo(), turning, 3.5, lambda x: np.r_[wrapped(x[:4]), x[4:]])
    assert run.x[-1, 0] == pytest.approx(4.05, abs=0.1) and run.x[:, 4].min() > -0.01
    assert run.certified[5:].all()


def test_a_servos_own_account_of_its_velocity_does_not_matter():
    runs = [
        serve(table_config(), Servo(0.01), dive, 2.0, lambda x, k=k: np.r_[x[:4], k * x[4:]])
        for k in (1.0, 0.6, 0.0)
    ]
    assert all(np.array_equal(run.u, runs[0].u) and run.certified.all() for run in runs)


def test_a_held_object_is_guarded_while_it_is_switched_on():
    held = {"type": "attached", "frames": ["tool"], "radius": 0.08, "enabled": False}
    config = table_config(held=held)
    run = serve(config, Servo(), dive, 5.0, each=lambda t, guard: switch(guard, 0.2 < t < 3.0))
    heights = tool_heights(run.x)
    assert 0.08 < heights[:150].min() < 0.13 and 0.0 < heights.min() < 0.05


def switch(guard, enabled):
    if guard.safety.is_enabled("held") != enabled:
        guard.set_enabled("held", enabled)
