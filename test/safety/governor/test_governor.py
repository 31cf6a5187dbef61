"""Stock bases at everyday jobs, judged by where the true base goes and what it is sent."""

from dataclasses import replace

import numpy as np
import pytest
from bases import Base, fit_of, gently
from driving import LIDAR, PERIOD, base_config, drive, towards

from safe_cbf_ros import Learner, Posterior, SafetyFilter
from safe_cbf_ros.config import config_from_dict
from safe_cbf_ros.guard.guard import Guard
from safe_cbf_ros.safety.governor.slowing import Slowing
from safe_cbf_ros.sim.floor import Floor, box

DEAD_END = Floor(box(-1, -0.5, 3.2, 0.5))
DOOR = Floor(np.vstack([box(2.5, 0.35, 2.6, 3), box(2.5, -3, 2.6, -0.35)]))
WALL = {"wall": {"h": "3 - x"}}
BASES = [Base(wheels=0.8), Base(delay=18), Base(speed_up=2.5, brake=0.7, delay=0), Base(slip=0.25)]


def config(barriers=None, **more):
    return base_config(barriers, **{"model.fit": False, **more})


def assert_only_slowed(run, wish):
    assert (run.u >= np.minimum(wish, 0.0)).all() and (run.u <= np.maximum(wish, 0.0)).all()


@pytest.mark.parametrize("fitted", [True, False], ids=["fitted", "no model"])
@pytest.mark.parametrize("base", BASES, ids=["limited", "late", "weak brakes", "skid-steer"])
def test_it_slows_smoothly_into_a_dead_end_and_stands_still(base, fitted):
    model = fit_of(base).posterior if fitted else None
    run = drive(config(), [1.0, 0.0], 11, DEAD_END, base=base, model=model)
    assert 0.03 < run.clearance.min() < (0.16 if fitted else 0.25)
    assert_only_slowed(run, [1.0, 0.0])
    assert not run.u[-30:].any() and run.certified[2:].mean() > 0.95
    assert np.abs(np.diff(run.u[:, 0])).sum() < (2.6 if fitted else 6.0)


@pytest.mark.parametrize(
    "base", [Base(wheels=0.8), Base(lag=0.3, gait=0.1)], ids=["wheels", "legs"]
)
def test_it_passes_a_door_unchanged(base):
    run = drive(config(), towards((9, 0), 0.7), 6, DOOR, base=base, model=fit_of(base).posterior)
    assert run.x[-1, 0] > 3.2 and run.clearance.min() > 0.1
    assert (run.status[2:] == "pass").mean() > 0.9


def test_a_skid_steer_turns_on_the_spot_unchanged_with_no_model():
    run = drive(config(WALL), [0.0, 1.5], 4, base=Base(slip=0.25))
    assert set(run.status) == {"pass"}


def test_at_a_wall_the_turn_goes_out_and_the_speed_does_not():
    run = drive(
        config(WALL),
        [0.5, 0.3],
        0.5,
        start=(2.96, 0, -0.2),
        model=fit_of(Base()).posterior,
        base=Base(),
    )
    assert run.u[-1].tolist() == [0.0, 0.3]


def test_grip_that_a_gentle_log_never_reached_is_not_counted_on():
    base = Base(lag=0.3, brake=0.6, speed_up=0.6)
    model = fit_of(base, gently).posterior
    run = drive(config(WALL), lambda t, x: [min(0.4 * t, 1.2), 0], 10, base=base, model=model)
    assert 2.8 < run.x[:, 0].max() < 3.0


@pytest.mark.parametrize("learn", [True, False])
def test_a_load_that_was_not_in_the_log_does_not_carry_it_through_the_wall(learn):
    loaded, model = Base(lag=0.4, speed_up=0.6, brake=0.6), fit_of(Base()).posterior
    run = drive(config(WALL, **{"model.learn": learn}), [1.0, 0], 9, base=loaded, model=model)
    assert 2.75 < run.x[:, 0].max() < 3.0
    assert_only_slowed(run, [1.0, 0.0])


@pytest.mark.parametrize("on_outside", ["stay", "return"])
def test_on_a_slope_it_is_held_at_the_edge_and_in_silence_only_if_the_user_asks(on_outside):
    def controller(t, x):
        return [0.6, 0.0] if t < 6.5 else None

    settings, model = config(WALL, **{"safety.on_outside": on_outside}), fit_of(Base()).posterior
    run = drive(settings, controller, 9, base=Base(slope=(1.0, 0.3)), model=model)
    assert run.x[:130, 0].max() < 3.0 and run.x[129, 0] > 2.6 and abs(run.x[129, 3]) < 0.1
    assert "drifts" in run.decisions[129].reason
    if on_outside == "return":
        assert run.x[:, 0].max() < 3.0 and run.decisions[-1].backup
    else:
        assert not run.u[-20:].any() and not run.certified[100:].any()


@pytest.mark.parametrize("silent", [False, True])
def test_a_drone_is_held_against_a_wind_that_no_log_has_shown(silent):
    system = {"states": ["x", "vx"], "controls": ["vx_cmd"], "known": {"x": "vx"}, "period": PERIOD}
    system |= {"control_min": [-2], "control_max": [2], "prior": {"vx": "(vx_cmd - vx) / 0.5"}}
    settings = config_from_dict({"system": system, "barriers": WALL, "model": {"fit": False}})
    guard, learner, rng = Guard(settings), Learner(settings), np.random.default_rng(0)
    x, places = np.zeros(2), []
    for t in np.arange(0.0, 10.0, PERIOD):
        learner.observe_state(t, measured := x + [0.003, 0.01] * rng.standard_normal(2))
        guard.set_posterior(learner.posterior())
        guard.on_state(t, measured)
        if t < 1.0 or not silent:
            guard.on_nominal(t, [1.0 * (t > 0.5)])
        learner.observe_control(t, u := guard.step(t).u)
        change = (u[0] + 0.7 - x[1]) * -np.expm1(-PERIOD / 0.4)
        places.append((x := np.add(x, [PERIOD * (x[1] + 0.5 * change), change]))[0])
    assert max(places) < 3.0 and places[-1] > 2.6 and abs(x[1]) < 0.1


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"system.control_rate": [0.5, 2.0]},
        {"operation.trigger": "self_triggered"},
        {"operation.fallback_ramp": 1.0},
        {"safety.Q": [1.0, 0.01]},
    ],
    ids=str,
)
@pytest.mark.parametrize("trouble", ["none", "too close", "no laser", "no state", "spike"])
def test_a_stop_is_obeyed_at_once_whatever_the_status(settings, trouble):
    barriers = {"near": {"h": "0.5 - x", "enabled": False}, "lidar": LIDAR | {"enabled": False}}
    guard, step, x = Guard(config(WALL | barriers, **settings)), Base().start(), np.zeros(5)
    for tick in range(40):
        guard.on_state(t := tick * PERIOD, x)
        guard.on_nominal(t, [0.5, 0.0])
        x = step(moving := guard.step(t).u)
    t += 1.0 if trouble == "no state" else PERIOD
    if trouble != "no state":
        guard.on_state(t, np.add(x, [0, 0, 0, 40.0 * (trouble == "spike"), 0]))
    if trouble in ("too close", "no laser"):
        guard.set_enabled("near" if trouble == "too close" else "lidar", True)
    guard.on_nominal(t, [0.0, 0.0])
    assert moving[0] == pytest.approx(0.5) and not guard.step(t).u.any()


def test_a_declared_rate_holds_a_rise_back_and_is_counted_on_for_braking():
    plain = drive(config(WALL, **{"model.learn": False}), [1.2, 0], 3, base=Base())
    run = drive(
        config(WALL, **{"model.learn": False, "system.control_rate": [1.5, 7]}),
        [1.2, 0],
        3,
        base=Base(),
    )
    assert np.diff(run.u[:, 0]).max() == pytest.approx(1.5 * PERIOD)
    assert run.u[:, 0].max() > 1.0 > plain.u[30:, 0].max() and run.x[:, 0].max() < 3.0


def test_a_fallback_ramp_gives_way_to_the_stop_near_a_wall():
    settings = config(WALL, **{"operation.fallback_ramp": 3.0})
    run = drive(
        settings,
        lambda t, x: [0.8, 0] if t < 2.4 else None,
        7,
        base=Base(),
        model=fit_of(Base()).posterior,
    )
    assert run.x[:, 0].max() < 3.0 and 0.3 < run.u[64, 0] < 0.8


def test_a_far_fence_is_certified_from_the_first_state_whatever_the_model():
    far = config({"fence": {"states": ["x", "y"], "min": [-500], "max": [500]}})
    useless = fit_of(Base(wheels=0.33), lambda t: np.array([1.2, 0.0])).posterior
    for model in None, useless:
        run = drive(
            far, lambda t, x: [np.sign(np.sin(2 * t)), 1.0], 4, base=Base(delay=7), model=model
        )
        assert set(run.status) == {"pass"}


@pytest.mark.parametrize(
    "search", [lambda *_: 1 / 0, lambda self, wish: wish, lambda *_: np.array([-1.0, 2.0])]
)
def test_a_faulty_search_costs_no_safety_and_adds_nothing(search, monkeypatch):
    monkeypatch.setattr(Slowing, "slowed", search)
    settings, step, x = config(WALL), Base().start(), np.zeros(5)
    safety, model = SafetyFilter(settings), fit_of(Base()).posterior
    safety.on_failure = lambda *what: None
    for tick in range(120):
        u = safety.decide(model, x, [1.0, 0.0], t=tick * PERIOD).u
        x = step(u)
        assert x[0] < 3.0 and u[0] >= 0.0 and u[1] == 0.0


def test_a_model_in_doubt_gets_the_stop():
    settings = config(WALL)
    model = replace(Posterior.prior(settings), caution="the learner has its doubts")
    decision = SafetyFilter(settings).decide(model, np.zeros(5), [0.3, 0.0])
    assert not decision.certified and not decision.u.any() and "doubts" in decision.reason


@pytest.mark.parametrize("ends", [70, 90, 105])
def test_a_base_that_a_joystick_drives_at_the_wall_is_not_sent_back_when_that_ends(ends):
    safety, model = SafetyFilter(config(WALL)), fit_of(Base()).posterior
    step, states = Base().start((1.9, 0, 0)), [np.array([1.9, 0, 0, 0, 0])]
    for tick in range(140):
        u = safety.decide(model, states[-1], [0.0, 0.0], t=tick * PERIOD).u
        states.append(step([0.25, 0.0] if tick < ends else u))
        assert not u.any()


def test_a_speed_that_the_pose_does_not_bear_out_is_no_drift():
    safety, model = SafetyFilter(config(WALL)), fit_of(Base()).posterior
    assert not any(safety.decide(model, [2.99, 0, 0, 0.3, 0], [0, 0]).u.any() for _ in range(40))


def test_a_robot_that_moves_at_the_first_decision_is_taken_to_go_on_for_its_delay():
    model = fit_of(Base(delay=18)).posterior
    near, far = (
        SafetyFilter(config(WALL)).decide(model, [x, 0, 0, 0.9, 0], [0, 0]) for x in (2.2, 1.4)
    )
    assert far.certified and not near.certified


def test_commands_faster_than_the_period_still_leave_it_still_at_the_wall():
    safety, model = SafetyFilter(config(WALL)), fit_of(Base()).posterior
    step, x, rng, sent = (
        Base().start((2, 0, 0)),
        np.array([2.0, 0, 0, 0, 0]),
        np.random.default_rng(0),
        [],
    )
    for tick in range(100):
        measured = x + [0.006, 0, 0, 0, 0] * rng.standard_normal(5)
        for age in 0.0, 0.004, 0.03:
            sent.append(safety.decide(model, measured, [0.5, 0], tick * PERIOD + age, age).u)
        x = step(sent[-1])
    assert 2.85 < x[0] < 3.0 and not np.any(sent[-100:])


@pytest.mark.parametrize("size", [1e3, 1e9, 1e300])
def test_an_absurd_state_gets_the_stop_and_is_forgotten(size):
    safety, model = SafetyFilter(config(WALL)), fit_of(Base()).posterior
    for state in np.full(5, size), [0, 0, 0, size, -size]:
        assert not safety.decide(model, state, [0.5, 0.0]).u.any()
    assert safety.decide(model, np.zeros(5), [0.5, 0.0]).status == "pass"
