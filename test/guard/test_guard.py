import math
from dataclasses import replace

import numpy as np
import pytest

from safe_cbf_ros.config import config_from_dict
from safe_cbf_ros.errors import ConfigError
from safe_cbf_ros.guard.guard import Guard
from safe_cbf_ros.safety.decision import Status

# x' = u, all but exactly. The wall at 1 allows u <= 5 (1 - x).
POINT = {
    "system": {"states": "x", "controls": "u", "control_min": -2, "control_max": 2},
    "system.prior.x": "u",
    "barriers.wall": {"h": "1 - x", "poles": 5},
    "model": {"kernel": "constant", "A": 1, "B": [1e-6, 0, 0, 1e-6], "noise_std": 1, "fit": False},
    "safety.on_outside": "return",
    "operation": {"state_timeout": 0.2, "command_timeout": 0.3},
}
FAR, NEAR = [-5.0], [0.9]


def make(**operation):
    return Guard(config_from_dict(POINT | {"operation": POINT["operation"] | operation}))


def tick(guard, t, x=FAR, u=(1.0,)):
    if x is not None:
        guard.on_state(t, x)
    if u is not None:
        guard.on_nominal(t, u)
    return guard.step(t)


def is_fallback(decision, cause, u=0.0):
    return decision.status is Status.FALLBACK and cause in decision.reason and decision.u[0] == u


def test_a_safe_command_passes_and_an_unsafe_one_is_changed():
    guard = make()
    far, near = tick(guard, 0.0), tick(guard, 0.01, NEAR)
    assert (far.status, far.u[0]) == (Status.PASS, 1.0)
    assert near.status is Status.MODIFIED
    assert 0.3 < near.u[0] <= 0.5


def test_nothing_is_fresh_when_the_clock_is_near_zero():
    guard = make()
    assert is_fallback(guard.step(0.0), "no state yet")
    assert is_fallback(tick(guard, 0.001, u=None), "no nominal command yet")


@pytest.mark.parametrize("start", [0.0, 1.8e9])
@pytest.mark.parametrize("trigger", ["every_command", "self_triggered"])
@pytest.mark.parametrize(("silent", "timeout"), [("nominal command", 0.3), ("state", 0.2)])
def test_following_next_due_gives_the_fallback_at_the_timeout(start, trigger, silent, timeout):
    guard, t = make(trigger=trigger), start
    decision = tick(guard, t)
    while decision.certified:
        assert t < guard.next_due <= t + decision.hold
        t = guard.next_due
        decision = tick(guard, t, **{"x" if silent == "state" else "u": None})
    assert t - start == pytest.approx(timeout, abs=1e-5)
    assert is_fallback(decision, f"stale {silent}")
    assert guard.overruns == 0


def test_a_state_s_age_counts_towards_its_timeout():
    guard = make()
    guard.on_state(1.0, FAR, age=0.25)
    assert is_fallback(tick(guard, 1.0, x=None), "stale state")
    assert guard.state_age(1.0) == 0.25


@pytest.mark.parametrize("bad", [[math.nan], [math.inf], [], [1.0, 1.0], [[1.0]], ["a"], [10**400]])
@pytest.mark.parametrize(("key", "name"), [("x", "state"), ("u", "nominal command")])
def test_bad_input_ends_a_hold_and_good_input_recovers(bad, key, name):
    guard = make(trigger="self_triggered")
    tick(guard, 0.0)
    assert is_fallback(tick(guard, 0.01, **{key: bad}), f"invalid {name}")
    assert tick(guard, 0.02).status is Status.PASS


def test_a_rejected_message_makes_a_step_due_at_once():
    guard = make()
    tick(guard, 0.0)
    guard.reject_state(0.002, "joint elbow is missing")
    assert guard.next_due <= 0.002
    assert is_fallback(guard.step(0.002), "joint elbow is missing")


def test_the_fallback_ramps_from_the_last_command_but_a_stop_does_not():
    guard = make(fallback=-1.0, fallback_ramp=0.4)
    tick(guard, 0.0)
    assert [guard.step(t).u[0] for t in (1.0, 1.1, 1.3, 1.5)] == pytest.approx([1, 0.5, -0.5, -1])
    tick(guard, 2.0, u=[2.0])
    assert [guard.step(t).u[0] for t in (3.0, 3.2)] == pytest.approx([2, 0.5])
    assert is_fallback(guard.stop(3.21, "shutting down"), "shutting down", u=-1.0)


def test_the_default_fallback_is_within_limits_that_exclude_zero():
    config = config_from_dict(POINT | {"system": POINT["system"] | {"control_min": 0.5}})
    assert is_fallback(Guard(config).step(0.0), "no state", u=0.5)


def test_with_a_silent_controller_the_fallback_can_be_filtered():
    guard = make(on_controller_silence="filter", fallback=1.5)
    decision = tick(guard, 0.0, NEAR, u=None)
    assert decision.status is Status.MODIFIED
    assert decision.u[0] <= 0.5
    assert "filtering the fallback" in decision.reason
    assert is_fallback(guard.step(1.0), "stale state", u=1.5)


def test_an_uncertified_command_can_give_way_to_the_fallback():
    hopeless = [3.0]
    assert tick(make(), 0.0, hopeless).status is Status.UNCERTIFIED
    assert is_fallback(tick(make(on_uncertified="fallback"), 0.0, hopeless), "uncertified")


def test_self_triggered_mode_holds_a_command_but_never_beyond_its_hold():
    guard = make(trigger="self_triggered")
    first = tick(guard, 0.0)
    assert first.hold > 0.03
    held = tick(guard, 0.01, u=[0.5])
    assert (held.status, held.u[0], guard.solves) == (Status.MODIFIED, 1.0, 1)
    assert held.hold == pytest.approx(first.hold - 0.01)
    fresh = tick(guard, first.hold - 0.005, u=[0.5])
    assert (fresh.status, fresh.u[0], guard.solves) == (Status.PASS, 0.5, 2)


@pytest.mark.parametrize(
    "change",
    [
        lambda guard: guard.set_probability(0.999),
        lambda guard: guard.set_enabled("wall", True),
        lambda guard: guard.set_mode("enforce"),
        lambda guard: guard.set_posterior(replace(guard.posterior, mismatch=True)),
    ],
)
def test_a_change_of_what_a_hold_rests_on_ends_it(change):
    guard = make(trigger="self_triggered")
    tick(guard, 0.0)
    change(guard)
    assert guard.next_due <= 0.0
    tick(guard, 0.01)
    assert guard.solves == 2


def test_a_command_that_outlives_its_hold_is_counted_and_named():
    guard = make()
    hold = tick(guard, 0.0).hold
    late = tick(guard, hold + 0.05)
    assert "outlived its hold" in late.reason
    assert (guard.overruns, guard.time_uncertified) == (1, pytest.approx(0.05))


def test_shadow_mode_passes_the_command_and_claims_only_what_is_true():
    guard = make(mode="shadow")
    assert tick(guard, 0.0).status is Status.PASS
    unsafe = tick(guard, 0.01, NEAR)
    assert (unsafe.u[0], unsafe.status, unsafe.probability) == (1.0, Status.UNCERTIFIED, 0.0)
    assert guard.advice.status is Status.MODIFIED
    blind = tick(guard, 1.0, x=None, u=[9.0])
    assert (blind.u[0], blind.status) == (2.0, Status.UNCERTIFIED)
    assert not guard.withheld
    assert is_fallback(tick(guard, 2.0, u=None), "stale nominal command") and guard.withheld
    guard.set_mode("enforce")
    assert tick(guard, 2.01, NEAR).status is Status.MODIFIED


def test_only_shadow_mode_withholds_the_fallback():
    for mode in ("shadow", "enforce"):
        guard = make(mode=mode)
        guard.step(0.0)
        assert guard.withheld == (mode == "shadow")
        tick(guard, 0.1)
        guard.stop(0.2, "shutting down")
        assert guard.withheld == (mode == "shadow")


def test_a_command_s_age_counts_towards_its_timeout():
    guard = make()
    guard.on_nominal(1.0, [1.0], age=0.2)
    assert tick(guard, 1.05, u=None).status is Status.PASS
    assert is_fallback(tick(guard, 1.1, u=None), "stale nominal command")


def test_no_ramp_starts_from_a_command_that_came_stale_or_from_before_a_stall():
    guard = make(on_controller_silence="filter", fallback_ramp=1.0)
    guard.on_nominal(1.0, [1.0], age=10.0)
    assert tick(guard, 1.0, u=None).u == 0.0
    tick(guard, 2.0)
    guard.skip_ramp()
    assert tick(guard, 5.0, u=None).u == 0.0


@pytest.mark.parametrize("part", ["prepare", "barrier_values"])
def test_what_the_guard_contains_is_counted_and_logged_once(monkeypatch, caplog, part):
    guard = make()
    monkeypatch.setattr(guard.safety, part, lambda *_: 1 / 0)
    for t in (0.0, 0.01):
        guard.set_posterior(guard.posterior)
        assert is_fallback(tick(guard, t, u=None), "no nominal command")
    assert guard.failures == 2 and caplog.text.count("ZeroDivisionError") == 1


def test_an_unknown_mode_is_refused_and_changes_nothing():
    guard = make()
    with pytest.raises(ConfigError, match="did you mean 'shadow'"):
        guard.set_mode("shade")
    assert guard.mode == "enforce"


def test_after_time_jumps_back_nothing_old_is_fresh_and_the_filter_carries_on():
    guard = make(trigger="self_triggered")
    tick(guard, 100.0)
    assert is_fallback(tick(guard, 5.0, u=None), "time jumped back")
    assert tick(guard, 5.01).status is Status.PASS
    assert guard.time_jumps == 1
    assert guard.next_due < 6


def test_a_filter_that_raises_or_answers_nonsense_gives_the_fallback(monkeypatch):
    guard = make()
    good = tick(guard, 0.0)
    for answer in ({"u": np.array([math.nan])}, {"u": np.array([2.1])}, {"hold": math.nan}):
        monkeypatch.setattr(guard.safety, "decide", lambda *_, a=answer, **__: replace(good, **a))
        assert is_fallback(tick(guard, 0.01), "unusable")
    monkeypatch.setattr(guard.safety, "decide", lambda *_, **__: 1 / 0)
    assert is_fallback(tick(guard, 0.02), "ZeroDivisionError")
    assert guard.failures == 4
    monkeypatch.undo()
    assert tick(guard, 0.03).status is Status.PASS


@pytest.mark.parametrize("seed", range(12))
def test_under_any_sequence_of_events_commands_are_in_limits_and_claims_rest_on_fresh_input(seed):
    rng = np.random.default_rng(seed)
    guard = make(
        trigger=rng.choice(["every_command", "self_triggered"]),
        on_controller_silence=rng.choice(["fallback", "filter"]),
        on_uncertified=rng.choice(["best_effort", "fallback"]),
        fallback_ramp=rng.choice([0.0, 0.1]),
    )
    t, state_time, certified = 10.0, -math.inf, 0
    for _ in range(400):
        t += rng.choice([0.0, 0.004, 0.01, 0.25, -0.004, -3.0], p=[0.1, 0.4, 0.4, 0.04, 0.04, 0.02])
        value = rng.choice([rng.normal(), 1e300, math.nan], p=[0.9, 0.05, 0.05])
        event = rng.choice(4, p=[0.45, 0.4, 0.05, 0.1])
        if event == 0:
            guard.on_state(t, [value])
            state_time = t if math.isfinite(value) else -math.inf
        elif event == 1:
            guard.on_nominal(t, [3 * value])
        elif event == 2:
            guard.set_mode(rng.choice(["enforce", "shadow"]))
        decision = guard.step(t)
        assert -2 <= decision.u[0] <= 2
        assert t < guard.next_due <= t + decision.hold
        if decision.certified:
            certified += 1
            assert -0.011 <= t - state_time < 0.2
            assert decision.probability >= 0.99
    assert certified > 20


def calm(guard, x=0.0):
    return [tick(guard, t, [x]) for t in (0.0, 0.01, 0.02)][-1]


def test_a_spike_that_cannot_be_certified_gets_the_last_command_not_full_effort():
    guard = make()
    before, spike, after = calm(guard), tick(guard, 0.03, [50.0]), tick(guard, 0.04, [0.0])
    assert (spike.status, spike.probability) == (Status.UNCERTIFIED, 0.0)
    assert spike.u == before.u == after.u == 1.0 and "implausibly" in spike.reason
    assert after.status is Status.PASS


@pytest.mark.parametrize("following", [[50.0], [100.0], None])
def test_a_real_jump_is_answered_one_state_later(following):
    guard = make()
    calm(guard)
    assert tick(guard, 0.03, [50.0]).u == 1.0
    assert tick(guard, 0.04 if following else 0.06, following).u == -2.0


def test_a_plausible_state_gets_its_best_effort_at_once():
    guard = make()
    assert -2.0 < calm(guard, 1.38).u < -1.5
    decision = tick(guard, 0.03, [1.45])
    assert decision.status is Status.UNCERTIFIED and decision.u == -2.0
