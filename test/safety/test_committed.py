"""The stop in hand goes out whenever nothing else can, judged by the true plant."""

from dataclasses import replace

import numpy as np
import pytest
from driving import base_config
from driving import drive as drive_base
from guarded import base, cart, cart_pole, cruise, drive
from textbook import fixed_model, taught

from safe_cbf_ros import Posterior, SafetyFilter
from safe_cbf_ros.guard.guard import Guard
from safe_cbf_ros.sim.floor import Floor, box


def until(seconds, controller):
    return lambda t, x: controller(t, x) if t < seconds else None


@pytest.mark.parametrize("silent_from", [0.2, 1.0, 2.0])
def test_a_cart_whose_controller_falls_silent_is_braked_and_then_left_to_the_fallback(silent_from):
    run = drive(cart(), [-2.0, 1.5], until(silent_from, cruise), 7.0)
    assert run.x[:, 0].max() < 2.0 and abs(run.x[-1, 1]) < 0.02
    braking = [d for d in run.decisions if "stale nominal" in d.reason and d.backup]
    assert braking and all(d.status == "uncertified" for d in braking)
    assert np.mean([d.status == "fallback" for d in run.decisions[-200:]]) > 0.3


def test_the_fallback_can_still_be_asked_for_at_once():
    config = cart(operation={"on_controller_silence": "fallback"})
    run = drive(config, [-2.0, 1.5], until(0.2, cruise), 4.0)
    assert run.x[-1, 0] > 2.0 and not any(d.backup for d in run.decisions)


def test_a_pole_stays_up_when_its_controller_falls_silent():
    run = drive(cart_pole(), [0, 0.01, 0, 0], until(0.5, lambda t, x: [-6.0]), 6.0)
    assert (np.abs(run.x[:, :2]).max(axis=0) < [1.0, 0.25]).all()


def test_a_base_that_stops_by_itself_gets_the_fallback():
    run = drive(base(), [0.0] * 5, until(1.0, lambda t, x: [0.8, 0.2]), 3.0)
    silent = [d for d in run.decisions if "stale nominal" in d.reason]
    assert silent and all(d.status == "fallback" and not d.u.any() for d in silent)


@pytest.mark.parametrize("at", [2.6, 3.4])
def test_a_heavy_base_stops_short_when_its_laser_does_not_come_again(at):
    floor = Floor(box(-5.0, -5.0, 3.0, 5.0))
    heavy = {"lag": 1.0, "spoil": lambda t, scan: scan if t < at else None}
    run = drive_base(base_config(lag=1.0), [1.2, 0.0], 8.0, floor, **heavy)
    assert 0.0 < run.clearance.min() < 1.0 and (run.status[-60:] == "fallback").mean() > 0.5


@pytest.mark.parametrize("part", ["the proposers", "the checks", "the whole decision"])
def test_an_exception_leaves_the_stop_in_hand(part):
    def break_it(t, guard, x):
        if abs(t - 1.0) < 1e-9:
            if part == "the proposers":
                guard.safety._decider.proposers = (lambda task: 1 / 0,)
            elif part == "the checks":
                guard.safety._parts.checks.conditions.begin = lambda situation: 1 / 0
            else:
                guard.safety.decide = lambda *_, **__: 1 / 0
        return x

    run = drive(cart(), [-2.0, 1.5], cruise, 6.0, each=break_it, fails=True)
    assert run.x[:, 0].max() < 2.0 and abs(run.x[-1, 1]) < 0.05
    assert "ZeroDivisionError" in run.decisions[110].reason


@pytest.mark.parametrize("silent_from", [0.7, np.inf])
@pytest.mark.parametrize("deviations", [1.5, 3.0])
def test_a_constant_error_does_not_creep_through_the_wall(deviations, silent_from):
    model = fixed_model(np.eye(2), np.diag([0.09, 1e-8]), [1.0, 1.0], kernel="constant")
    system = {"known": {"p": "v"}, "prior": {"v": "u"}, "period": 0.02, "control_rate": [100.0]}
    config = cart(5.0, system=system, model=model, operation={"check_states": False})

    def pushed(x, u):
        return np.array([x[1], u[0] + 0.3 * deviations])

    run = drive(config, [1.0, 0.0], until(silent_from, lambda t, x: [4 * (1 - x[1])]), 15.0, pushed)
    assert 1.5 < run.x[:, 0].max() < 2.0


def test_a_robot_that_was_released_or_halted_is_not_led_back():
    for hand_over in (Guard.release, lambda guard: guard.set_halted(True)):

        def moved(t, guard, x, hand_over=hand_over):
            if abs(t - 2.0) < 1e-9:
                hand_over(guard)
                return np.array([-3.0, 0.0])
            guard.set_halted(guard.halted and t < 2.1)
            return x

        config = cart(operation={"check_states": False})
        run = drive(config, [0.0, 0.5], until(0.1, lambda t, x: [0.0]), 4.0, each=moved)
        assert run.x[-1] == pytest.approx([-3.0, 0.0], abs=1e-3)


def test_a_mux_is_kept_out_only_until_the_robot_rests():
    stopping = []
    drive(
        cart(),
        [-2.0, 1.0],
        until(0.1, cruise),
        4.0,
        each=lambda t, g, x: stopping.append(g.is_stopping(t)) or x,
    )
    assert all(stopping[20:100]) and not any(stopping[-50:])


def test_with_no_stop_in_hand_the_library_gives_the_fallback():
    config = cart(operation={"fallback": [0.25]})
    decision = SafetyFilter(config).stop(Posterior.prior(config), [0.0, 1.0])
    assert (decision.status, decision.u[0]) == ("fallback", 0.25)


def test_a_model_with_a_reversed_gain_does_not_take_over_from_a_certified_stop():
    config = cart(system={"known": {"p": "v"}, "prior": {"v": "u"}}, model={"fit": False})
    U = np.random.default_rng(0).uniform(-1, 1, (60, 1))
    X, models = np.c_[np.linspace(0, 2, 60), U[::-1]], []
    for gain in (1.0, -1.0):
        models.append(taught(config, X, U, np.c_[X[:, 1], gain * U]).posterior())
    right, wrong = models
    safety, x = SafetyFilter(config), np.array([1.2, 1.0])
    assert safety.decide(right, x, [0.0]).certified
    for _ in range(300):
        u = safety.decide(replace(wrong, caution="it is in doubt"), x, [1.0]).u[0]
        x = x + 0.01 * np.array([x[1] + 0.005 * u, u])
        assert x[0] < 2.0
