"""Closed loops behind the guard, judged by the true state. Most plants are known exactly."""

from collections import deque
from dataclasses import replace

import numpy as np
import pytest
from guarded import SURE, WALL, base, cart, cart_pole, cruise, drive
from textbook import fixed_model, make_config

from safe_cbf_ros import Posterior, SafetyFilter
from safe_cbf_ros.errors import ConfigError
from safe_cbf_ros.gp.posterior import UNKNOWN_SCALE
from safe_cbf_ros.guard.guard import Guard


@pytest.mark.parametrize("system", [{}, {"control_rate": [2.0]}])
def test_weak_brakes_stop_at_the_wall_certified_and_without_chatter(system):
    run = drive(cart(system=system), [-2.0, 1.5], cruise, 8.0)
    assert 1.95 < run.x[:, 0].max() < 2.0 and run.certified.all()
    assert np.abs(np.diff(run.u[:, 0])).sum() < 6.0
    assert (
        np.abs(np.diff(run.u[:, 0])).max() <= 0.01 * system.get("control_rate", [np.inf])[0] + 1e-9
    )


def test_the_papers_filter_alone_certifies_its_way_through_the_wall():
    run = drive(cart(safety={"stopping": False}), [-2.0, 1.5], cruise, 4.0)
    doomed = run.x[1::2, 0] + run.x[1::2, 1] ** 2 / 2 > 2.0
    assert run.x[:, 0].max() > 2.3 and (run.certified & doomed).sum() > 20
    assert run.decisions[0].stopping_path is None


@pytest.mark.parametrize("seed", range(3))
def test_a_command_is_certified_only_if_full_braking_stops_after_its_hold(seed):
    config, rng, refused = cart(), np.random.default_rng(seed), 0
    safety, posterior = SafetyFilter(config), Posterior.prior(config)
    for p, v, nominal in rng.uniform([0, 0, -1], [2, 2, 1], (200, 3)):
        d = safety.decide(posterior, [p, v], [nominal])
        p_then, v_then = p + v * d.hold + d.u[0] * d.hold**2 / 2, v + d.u[0] * d.hold
        if d.certified:
            assert p_then + max(v_then, 0) ** 2 / 2 <= 2.0
            assert d.stopping_path[0].tolist() == [p, v] and abs(d.stopping_path[-1, 1]) < 0.1
        elif p + v**2 / 2 > 2.0:
            refused += 1
            assert d.u[0] == -1.0 and d.backup and "no command leaves room" in d.reason
        else:
            assert p + v**2 / 2 + v / 5 > 1.97  # Where the first layer asks more than full braking.
    assert refused > 30


@pytest.mark.parametrize(
    "sections", [{"safety": {"probe_limit": 0.1}}, {"operation": {"on_uncertified": "fallback"}}]
)
def test_the_cautious_settings_do_not_cut_the_brakes(sections):
    run = drive(cart(system={"state_noise": [0.01, 0.0]}, **sections), [0.87, 1.5], [1.0], 2.5)
    assert not run.certified[0] and run.u[0] == -1.0 and run.x[:, 0].max() < 2.0


@pytest.mark.parametrize("event", ["enabled", "enforced", "pushed"])
@pytest.mark.parametrize(("limit", "room"), [(30.0, 0.1), (100.0, 0.035)])
def test_a_late_start_brakes_in_time(event, limit, room):
    def late(t, guard, x):
        if t == 0.0:
            guard.set_enabled("wall", event != "enabled")
            guard.set_mode("shadow" if event == "enforced" else "enforce")
        if abs(t - 0.1) < 1e-9:
            guard.set_enabled("wall", True)
            guard.set_mode("enforce")
            return np.array([2.0 - room, 1.5])
        return x

    start = [2.0 - room, 0.0] if event == "pushed" else [1.85 - room, 1.5]
    run = drive(cart(limit, operation={"check_states": False}), start, [0.0], 1.0, each=late)
    assert 1.93 < run.x[:, 0].max() < 2.0 and run.certified[10:].all()


@pytest.mark.parametrize("radius", [0.1, 0.01])
@pytest.mark.parametrize("trigger", ["every_command", "self_triggered"])
def test_no_hold_steps_over_a_thin_post(radius, trigger):
    post = {"post": {"h": f"0.5 - exp(-log(2)*(x**2 + y**2)/{radius**2})"}}
    system = {"known": {"x": "u", "y": "v"}, "period": 0.05}
    config = make_config("xy", "uv", 2.0, post, system, operation={"trigger": trigger})
    run = drive(config, [-1.03, 0.2 * radius], [1.8, 0.0], 1.5)
    path = np.linspace(run.x[:-1], run.x[1:], 100)
    assert radius < np.hypot(path[..., 0], path[..., 1]).min() < 0.25


@pytest.mark.parametrize("x", [[8.0, 5.0], [2.797, 0.0]])
def test_a_parked_base_is_not_moved_unasked(x):
    config = base({"state_noise": [0.002] * 5})
    assert not drive(config, [*x, 0, 0, 0], [0.0, 0.0], 3.0, noise=0.002).u.any()


@pytest.mark.parametrize("setting", ["best_effort", "fallback"])
def test_outside_a_base_goes_where_it_is_asked_but_no_further_out(setting):
    config = base(operation={"on_uncertified": setting})
    out, back = (drive(config, [4.0, 0, 0, 0, 0], [v, 0.0], 6.0) for v in (0.3, -0.3))
    assert out.x[:, 0].max() < 4.0 + 1e-3 and not out.certified.any()
    assert (back.u == [-0.3, 0.0]).all() and back.certified[-1] and not back.certified[0]


def test_a_base_can_be_set_to_drive_back_in():
    run = drive(base(safety={"on_outside": "return"}), [4.0, 0, 0, 0, 0], [0.0, 0.0], 6.0)
    assert run.x[-1, 0] < 2.81


def test_a_plant_that_the_fallback_does_not_hold_is_led_back():
    run = drive(cart(10.0, system={"known": {"p": "v", "v": "3 + u"}}), [2.2, 0.0], [0.0], 3.0)
    assert run.x[-1, 0] < 2.0 and run.certified[-1]


def test_a_drift_too_slow_for_the_model_ends_the_parking():
    system = {"known": {"p": "u"}, "state_noise": [0.001]}
    config = make_config("p", "u", 1.0, WALL, system, operation={"check_states": False})
    run = drive(config, [1.9], [0.0], 10.0, rate=lambda x, u: u + 0.012, noise=0.001)
    assert run.x.max() < 2.003


@pytest.mark.parametrize("turn", [0.0, 0.1])
def test_scaling_slows_a_base_on_its_arc(turn):
    start, nominal = [1.5, 0.0, 0.4, 0.0, 0.0], [0.8, turn]
    scaled = drive(base(safety={"modification": "scale"}), start, nominal, 8.0)
    assert scaled.u[:, 1] == pytest.approx(turn / 0.8 * scaled.u[:, 0], abs=1e-3)
    assert 2.7 < scaled.x[:, 0].max() < 2.9 and scaled.certified.all()
    assert np.abs(drive(base(), start, nominal, 8.0).u[:, 1]).max() > 0.5


def test_a_base_that_cannot_reverse_is_certified_while_it_learns():
    known = {"x": "v*cos(yaw)", "y": "v*sin(yaw)", "yaw": "w"}
    system = {"known": known, "prior": {"v": "4*(a - v)", "w": "4*(b - w)"}, "control_min": [0, -1]}
    config = base(system, model={"inputs": ["v", "w"], "fit": False})
    true = Posterior.prior(base()).prior_mean.rate
    run = drive(config, [0.0] * 5, [0.6, 0.1], 12.0, true, learn=True, noise=0.002)
    assert 2.6 < np.abs(run.x[:, :2]).max() < 3.0 and run.certified[40:].mean() > 0.9


def test_a_base_whose_gains_are_unsure_is_certified_by_coasting():
    """Slow odometry leaves only slow braking, which would cancel the base's own damping."""
    known = {"x": "v*cos(yaw)", "y": "v*sin(yaw)", "yaw": "w"}
    system = {"known": known, "prior": {"v": "4*(a - v)", "w": "4*(b - w)"}}
    model = fixed_model(np.eye(5), np.diag([0.01, 4.0, 4.0]), np.ones(5), kernel="constant")
    config = base(system, {"wall": {"h": "3 - x", "poles": [5.0, 5.0]}}, model=model)
    safety, x = SafetyFilter(config), [0, 0, 0, 0.3, 0]
    decision = safety.decide(Posterior.prior(config), x, [0.3, 0.0], t=1.0, age=0.2)
    assert decision.status == "pass" and decision.stopping_path[-1, 0] < 0.3


def test_a_lagging_speed_sensor_neither_shakes_a_cart_to_a_halt_nor_puts_it_to_flight():
    recent = deque(maxlen=5)

    def averaged(x):
        recent.append(x[1])
        return np.array([x[0], np.mean(recent)])

    config = cart(10.0, system={"known": {"p": "v"}, "prior": {"v": "u"}}, model={"fit": False})
    true, nominal = Posterior.prior(cart()).prior_mean.rate, lambda t, x: [4 * (1.5 - x[1])]
    run = drive(config, [0, 0], nominal, 4.0, true, learn=True, noise=[1e-4, 1e-3], sense=averaged)
    assert run.x[:, 0].min() > -0.1 and 1.0 < run.x[:, 0].max() < 2.0


def test_a_cart_pole_keeps_two_barriers_whose_conditions_conflict():
    run = drive(cart_pole(), [0, 0.01, 0, 0], [-6.0], 6.0)
    assert 0.9 < np.abs(run.x[:, 0]).max() < 1.0 and np.abs(run.x[:, 1]).max() < 0.25
    assert run.certified.all()


def test_a_car_in_world_coordinates_steers_or_brakes_inside_its_fence():
    known = {
        "x": "v*cos(yaw)",
        "y": "v*sin(yaw)",
        "yaw": "v*tan(d)/2",
        "v": "a",
        "d": "5*(b/6 - d)",
    }
    fence = {"fence": {"vertices": [-20, -20, 20, -20, 20, 20, -20, 20]}}
    system = {"known": known, "period": 0.02, "angles": ["yaw"]}
    config = make_config(["x", "y", "yaw", "v", "d"], "ab", 3.0, fence, system)
    run = drive(config, [0, 0, 0, 8, 0], lambda t, x: [np.clip(8 - x[3], -3, 3), 0.4], 8.0)
    assert 19.0 < np.abs(run.x[:, :2]).max() < 20.0 and run.certified.mean() > 0.98


def test_when_nothing_is_certified_the_backup_heads_for_the_hint():
    """The sensor is so noisy that no place this near the wall can be certified."""
    config = cart(10.0, system={"state_noise": [0.1, 0.0]}, safety={"rest": {"p": 0.0}})
    run = drive(config, [1.8, 0.0], [1.0], 5.0)
    assert not run.certified[0] and run.x[:, 0].max() <= 1.8 and run.certified[-1]
    with pytest.raises(ConfigError, match=r"safety\.rest: 'z' is not a state"):
        cart(safety={"rest": {"z": 0.0}})


def test_a_plant_that_cannot_rest_is_never_certified_and_told_why():
    config = cart(system={"known": {"p": "v", "v": "2 + u"}})
    decision = SafetyFilter(config).decide(Posterior.prior(config), [-50.0, 0.0], [0.0])
    assert not decision.certified and "rest" in decision.reason and decision.u[0] == -1.0


def test_a_plug_in_is_followed_along_the_whole_stop(monkeypatch, tmp_path):
    (tmp_path / "far_bump.py").write_text("def h(x):\n    return min(1.0, 2.0 - x[0])\n")
    monkeypatch.syspath_prepend(tmp_path)
    barriers = {"wall": {"plugin": "far_bump:h", "states": ["p"], "relative_degree": 2}}
    run = drive(cart(barriers=barriers), [-1.0, 2.0], [0.2], 4.0)
    assert 1.7 < run.x[:, 0].max() < 2.0


@pytest.mark.parametrize("stopping", [False, True])
def test_a_command_that_cannot_last_a_period_gives_way_to_one_that_can(stopping):
    """At the top of the well the control has no effect on the condition at first."""
    system = {"known": {"a": "u"}, "period": 0.1}
    barriers = {"well": {"h": "0.01 - a**2", "poles": [1.0]}}
    config = make_config("a", "u", 10.0, barriers, system, safety={"stopping": stopping})
    decision = SafetyFilter(config).decide(Posterior.prior(config), [0.0], [3.0])
    assert decision.status == "modified" and 0.0 < decision.u[0] < 0.3


def test_a_control_inside_tan_is_refused_with_a_way_out():
    with pytest.raises(ConfigError, match=r"Make u a state .* or take .*tan\(u\), as the control"):
        cart(system={"known": {"p": "v", "v": "tan(u)"}})


def test_a_filter_that_is_always_out_of_time_brakes_and_stays_safe():
    def out_of_time(t, guard, x):
        guard.overdue = lambda: True
        return x

    run = drive(cart(), [-3.0, 0.0], cruise, 10.0, each=out_of_time)
    late = [d for d in run.decisions if "ran out of time" in d.reason]
    assert 1.8 < run.x[:, 0].max() < 2.0 and run.certified.mean() > 0.95
    assert late and all(d.u[0] <= 0.0 for d in late) and run.decisions[0].certified


def test_the_time_that_a_decision_takes_counts_as_a_delay():
    def command(place, latency, delay):
        guard = Guard(cart(system={"delay": delay}))
        guard.latency = latency
        guard.on_state(0.0, [place, 1.0])
        guard.on_nominal(0.0, [1.0])
        return guard.step(0.0).u[0]

    late, delayed, prompt = (
        np.array([command(place, *timing) for place in (1.1, 1.2, 1.25, 1.3)])
        for timing in ((0.008, 0.0), (0.0, 0.008), (0.0, 0.0))
    )
    assert late == pytest.approx(delayed) and (late < prompt - 0.01).any()


def unlearnable(**sections):
    """Nothing is known of the gain, and nothing will be."""
    system = {"known": {"p": "v"}}
    model = fixed_model(np.eye(2), np.eye(2), [1.0, 1.0], kernel="constant", learn=False)
    return cart(system=system, model=model, **sections)


def test_with_no_backup_and_no_cold_start_the_nominal_command_stays_in():
    config = unlearnable()
    decision = SafetyFilter(config).decide(Posterior.prior(config), [-50.0, 0.0], [1.0])
    assert decision.status == "uncertified" and decision.u[0] == 0.0 and "gains" in decision.reason


def test_a_cold_start_ends_even_if_no_model_ever_comes():
    config = cart(system={"known": {"p": "v"}})
    safety, prior = SafetyFilter(config), Posterior.prior(config)
    sent = [safety.decide(prior, [-50.0, 0.0], [1.0], 0.01 * k).u[0] for k in range(700)]
    assert np.abs(sent[:100]).min() > 0.0 and not any(sent[600:])


def test_a_model_that_loses_its_gains_is_stopped_by_the_one_that_had_them():
    config = cart(system={"known": {"p": "v"}, "prior": {"v": "u"}}, model=SURE)
    safety, model = SafetyFilter(config), Posterior.prior(config)
    assert safety.decide(model, [0.5, 1.0], [0.0]).certified
    decision = safety.decide(replace(model, caution=UNKNOWN_SCALE), [1.5, 1.0], [1.0])
    assert not decision.certified and decision.u[0] == -1.0


@pytest.mark.parametrize("seed", range(3))
def test_an_uncertified_command_never_speeds_a_cart_up_at_a_wall_that_it_may_hit(seed):
    model = fixed_model(np.eye(2), np.diag([0.04, 0.04]), [1.0, 1.0], kernel="constant")
    config, seen = cart(system={"known": {"p": "v"}, "prior": {"v": "u"}}, model=model), 0
    for p, v in np.random.default_rng(seed).uniform([0.5, 0.3], [1.9, 1.5], (25, 2)):
        decision = SafetyFilter(config).decide(Posterior.prior(config), [p, v], [1.0])
        if not decision.certified and 2.0 - p < v**2:
            seen += 1
            assert decision.u[0] < -0.95
    assert seen > 5
