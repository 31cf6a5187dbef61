"""Filtering about a neutral command that moves, and the fallback that holds the plant."""

import numpy as np
import pytest
from small_arm import START, TABLE, arm_config, follow

from safe_cbf_ros import Learner, Posterior, SafetyFilter
from safe_cbf_ros.config import config_from_dict
from safe_cbf_ros.guard.guard import Guard
from safe_cbf_ros.sim.arm import TrueArm, VisitPoses
from safe_cbf_ros.sim.plants import TruePlant


class Servo(TruePlant):
    def dynamics(self, x, t=0.0):
        return np.array([[x[1], 0.0], [-300.0 * x[0] - 38.0 * x[1], 300.0]])


def servo_config(system=(), **sections):
    base = {"states": ["q", "dq"], "controls": ["u"], "control_min": -3, "control_max": 3}
    base |= {"known": {"q": "dq"}, "prior": {"dq": "400*(u - q) - 40*dq"}} | dict(system)
    barriers = {"limit": {"states": ["q"], "max": [2.5]}}
    return config_from_dict(
        {"system": base, "barriers": barriers, "model": {"fit": False}} | sections
    )


def guarded(config, controller, blind_from=np.inf):
    """A command function for `follow`, and the decisions that it makes."""
    guard, learner, decisions = Guard(config), Learner(config), []

    def command(t, x):
        if t < blind_from:
            learner.observe_state(t, x)
            guard.set_posterior(learner.posterior())
            guard.on_state(t, x)
        if (nominal := controller(t, x)) is not None:
            guard.on_nominal(t, nominal)
        decisions.append(guard.step(t))
        learner.observe_control(t, decisions[-1].u)
        assert not guard.failures, guard.edge.last
        return decisions[-1].u

    return command, decisions


@pytest.mark.parametrize("probe_limit", [1.0, 0.1])
def test_a_servo_far_from_zero_holds_still_and_then_stops_at_its_limit(probe_limit):
    config = servo_config(safety={"probe_limit": probe_limit})
    command, decisions = guarded(config, lambda t, x: [min(1.5 + max(t - 1.0, 0.0), 3.0)])
    q = follow(Servo(), [1.5, 0.0], command, 3.5)[:, 0]
    assert np.abs(q[:100] - 1.5).max() < 1e-3 and 2.45 < q.max() < 2.5
    assert np.mean([decision.certified for decision in decisions[60:]]) > 0.9


def test_a_servos_fallback_is_where_it_stands_and_nothing_until_that_is_known():
    guard = Guard(servo_config())
    guard.step(0.0)
    assert guard.withheld
    guard.on_state(0.01, [1.5, 0.0])
    assert guard.step(0.01).u == [1.5] and not guard.withheld
    guard.on_state(0.02, [1.499, 0.0])
    assert guard.step(0.02).u == guard.step(5.0).u == guard.stop(5.0, "").u == [1.5]
    safety, prior = SafetyFilter(servo_config()), Posterior.prior(servo_config())
    assert safety.decide(prior, [1.5, 0.0], [np.nan]).u == [1.5]
    assert safety.decide(prior, [np.nan, 0.0], [0.0]).u == [1.5]


def test_a_model_from_before_the_neutral_command_predicts_the_same(tmp_path):
    learner = Learner(servo_config({"command_interface": "effort"}))
    for q, dq, error in np.random.default_rng(0).uniform(-0.5, 0.5, (60, 3)):
        learner.add([q, dq], [q + error], Servo().derivative([q, dq], np.array([q + error])))
    learner.posterior().save(tmp_path / "old.npz")
    model = Posterior.load(tmp_path / "old.npz", servo_config())
    assert model.prior_mean.frame is not None
    assert model.predict([0.2, 0.1], [0.4])[0] == pytest.approx([0.1, 56.2], abs=1.0)


@pytest.mark.parametrize("interface", ["position", "velocity", "effort"])
def test_an_arm_stops_over_the_table_from_its_urdf_alone(interface):
    pytest.importorskip("pinocchio")
    config = arm_config(interface, barriers={"table": TABLE, "limits": {"type": "urdf_limits"}})
    plant = TrueArm(config)
    dive = VisitPoses(plant, np.array([[0.0, 1.4, 1.0, 0.4]]), 0.01)
    command, decisions = guarded(config, dive)
    states, safety = follow(plant, START, command, 2.5), SafetyFilter(config)
    assert 0.0 < min(safety.barrier_values(x)["table"] for x in states) < 0.05
    # At first, and at the very edge, an unfitted model is too unsure to certify much.
    assert np.mean([decision.certified for decision in decisions[70:125]]) > 0.8


@pytest.mark.parametrize("interface", ["position", "effort"])
@pytest.mark.parametrize("lost", ["controller", "state"])
def test_a_moving_arms_fallback_stops_it(interface, lost):
    pytest.importorskip("pinocchio")
    timeouts = {"command_timeout": 0.03, "state_timeout": 0.03}
    config = arm_config(interface, barriers={"table": TABLE}, operation=timeouts)
    plant = TrueArm(config)
    turn = VisitPoses(plant, np.array([[1.9, 0.1, 1.2, 0.6]]), 0.01)
    if lost == "controller":
        command, decisions = guarded(config, lambda t, x: turn(t, x) if t < 0.8 else None)
    else:
        command, decisions = guarded(config, turn, blind_from=0.8)
    states = follow(plant, START, command, 1.15 if lost == "state" else 1.4)  # Blind, it drifts.
    assert decisions[-1].backup or decisions[-1].status == "fallback"
    assert "stale" in decisions[-1].reason and states[80, 4] > 1.0
    assert np.abs(states[80:, :4] - states[80, :4]).max() < 0.3 and abs(states[-1, 4]) < 0.4


def test_the_limits_are_the_configurations_and_not_the_saved_models():
    pytest.importorskip("pinocchio")
    weak = {"control_min": [-1.0] * 4, "control_max": [1.0] * 4}
    safety = SafetyFilter(arm_config("effort", system=weak, barriers={"table": TABLE}))
    for nominal in ([9.0] * 4, [np.nan] * 4):
        decision = safety.decide(Posterior.prior(arm_config("effort")), START, nominal)
        assert np.abs(decision.u).max() <= 1.0 and not decision.certified


def test_compensated_gravity_still_loads_the_motors():
    pytest.importorskip("pinocchio")
    configs = (arm_config("effort", system={"gravity_compensation": on}) for on in (False, True))
    plain, compensated = (Posterior.prior(config).prior_mean for config in configs)
    x = np.r_[0.0, 1.5, np.zeros(6)]
    assert compensated.frame.brakes(x, plain(x))[1] == pytest.approx(
        plain.frame.brakes(x, plain(x))[1]
    )


def test_an_arm_at_the_table_leaves_it_in_a_direction_that_it_has_not_learned():
    pytest.importorskip("pinocchio")
    config = arm_config(barriers={"table": TABLE}, system={"state_noise": [1e-4] * 4 + [3e-3] * 4})
    plant, goals = TrueArm(config), np.array([[-0.4, 1.4, 1.0, 0.4], [0.0, 0.2, 2.75, 1.6]])
    command, _ = guarded(config, VisitPoses(plant, goals, 0.01))
    states = follow(plant, [0.0, 1.0, 1.0, 0.4, 0.0, 0.0, 0.0, 0.0], command, 2.5)
    assert states[-1, 2] - states[200, 2] > 0.1


def test_a_servo_at_rest_is_left_alone_however_unsure_the_model_is():
    config = servo_config({"prior": {}, "command_interface": "position"})
    rng = np.random.default_rng(0)
    command, _ = guarded(config, lambda t, x: [2.49])
    q = follow(Servo(), [2.49, 0.0], lambda t, x: command(t, x + rng.normal(0, [1e-4, 5e-3])), 1.0)
    assert q[:, 0] == pytest.approx(2.49)
