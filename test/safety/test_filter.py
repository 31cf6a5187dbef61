"""Statuses, holds and delay, mostly on known dynamics, whose right answer can be written down."""

import numpy as np
import pytest
from textbook import fixed_model, make_config, taught

from safe_cbf_ros import Learner, Posterior, SafetyFilter, Status, load_config
from safe_cbf_ros.config import shipped_config
from safe_cbf_ros.errors import ConfigError
from safe_cbf_ros.safety.propose.solvers import NearestControl, SolverError

WALL = {"wall": {"h": "1 - a", "poles": [2.0]}}
PAPER = {"stopping": False}


def decider(states="a", controls="u", known=None, barriers=WALL, system=None, **sections):
    system = {"known": known or {"a": "u"}, **(system or {})}
    config = make_config(states, controls, system=system, barriers=barriers, **sections)
    safety, posterior = SafetyFilter(config), Posterior.prior(config)

    def decide(x, u, **options):
        return safety.decide(posterior, x, u, **options)

    decide.safety, decide.posterior = safety, posterior
    return decide


def test_a_safe_command_passes_unchanged():
    decision = decider()([0.0], [0.3])
    assert decision.status == "pass" and decision.u.tolist() == [0.3]
    assert decision.probability >= 0.99 and decision.hold == pytest.approx(0.1)
    assert decision.barriers == {"wall": 1.0}


def test_the_nearest_command_that_lasts_a_period_goes_out():
    decision = decider(safety={"zeta": 0.0})([0.5], [5.0])
    assert decision.status == "modified" and "wall" in decision.reason
    # -u + 2 (0.5 - u t) must stay positive until t = 0.01.
    assert 1 / 1.02 - 2e-3 < decision.u[0] <= 1 / 1.02 and decision.hold >= 0.01


def test_the_weight_decides_which_control_gives_way():
    changes = [
        decider("a", "uv", {"a": "u + v"}, safety={"Q": Q})([0.5], [2.0, 2.0]).u - 2.0
        for Q in ([1.0, 1.0], [4.0, 1.0])
    ]
    assert [change[1] / change[0] for change in changes] == pytest.approx([1.0, 4.0], rel=1e-3)


def test_a_command_beyond_the_limits_is_modified():
    decision = decider()([0.0], [-50.0])
    assert (decision.status, decision.u[0]) == ("modified", -10.0) and "limits" in decision.reason


def test_where_no_command_will_do_the_best_goes_out_uncertified():
    decision = decider(known={"a": "15 + u"})([0.9], [3.0])
    assert (decision.status, decision.u[0], decision.probability) == ("uncertified", -10.0, 0.0)


def test_blind_probes_last_two_periods_however_many_decisions_fall_in_one():
    config = load_config(shipped_config("pendulum"))
    safety, prior = SafetyFilter(config), Posterior.prior(config)
    times = [0.0, 0.0001, 0.01, 0.0101, 0.02, 0.0201, 0.03, 0.04]
    probes = [safety.decide(prior, [1.3, 0.0], [1.0], t).u[0] for t in times]
    assert probes == [20.0] * 4 + [-20.0] * 3 + [20.0]


def test_probes_stop_alternating_once_the_gain_is_known():
    config = load_config(shipped_config("pendulum"))
    safety, learner = SafetyFilter(config), Learner(config)
    for u in (-20.0, 20.0):  # At one state, so the effect of a speed on the angle stays unknown.
        learner.add([1.3, -0.5], [u], [-0.5, u - 9.6])
    model = learner.posterior()
    probes = [safety.decide(model, [1.3, -0.5], [1.0], 0.01 * k).u[0] for k in range(5)]
    assert probes == probes[:1] * 5


def test_the_probe_limit_bounds_a_probe():
    config = load_config(shipped_config("pendulum"), {"safety.probe_limit": 0.2})
    assert SafetyFilter(config).decide(Posterior.prior(config), [1.3, 0.0], [1.0]).u[0] == 4.0


@pytest.mark.parametrize(
    ("x", "u", "cause"),
    [
        ([np.nan], [0.0], "state is not finite"),
        ([0.0], [np.inf], "nominal command is not finite"),
        ([0.0, 1.0], [0.0], "2 values"),
        (None, [0.0], "state"),
        ([-5.0], [0.0], "no finite value"),
    ],
)
def test_bad_input_gives_the_fallback(x, u, cause):
    decide = decider(barriers={"b": {"h": "sqrt(a + 1) - 0.5"}}, operation={"fallback": [0.25]})
    decision = decide(x, u)
    assert (decision.status, decision.u[0], decision.probability) == ("fallback", 0.25, 0.0)
    assert cause in decision.reason


def test_a_model_of_another_system_gives_the_fallback():
    decision = decider().safety.decide(Posterior.prior(make_config("b", "u")), [0.0], [0.0])
    assert decision.status == "fallback" and "another system" in decision.reason


def test_the_counterexample_to_the_papers_trigger_time():
    """The paper's theorem allows 2.5 s; 2 x + 0.1 (1 - x^2) is negative from 0.2499 s on."""
    barriers = {"b": {"h": "1 - a**2", "poles": [0.1]}}
    decision = decider(barriers=barriers, safety={"max_hold": 3.0})([0.2], [-1.0])
    assert decision.status == "pass" and 0.1 < decision.hold <= 0.2499


@pytest.mark.parametrize("seed", range(4))
def test_on_known_dynamics_the_condition_lasts_for_the_hold(seed):
    barriers = {"wedge": {"h": "0.9 - cos(a - 0.8)", "poles": [5.0, 5.0]}}
    known = {"a": "b", "b": "-10*sin(a) + u"}
    decide = decider("ab", "u", known, barriers, safety={"max_hold": 0.5, **PAPER})
    cases = np.random.default_rng(seed).uniform([1.3, -4, -10], [3.0, 4, 10], (300, 3))
    decisions = [(case[:2], d) for case in cases if (d := decide(case[:2], case[2:])).certified]
    a, b = np.transpose([x for x, _ in decisions])
    u, dt = np.transpose([(d.u[0], d.hold / 400) for _, d in decisions])
    assert len(u) > 200 and dt.min() >= 0.01 / 400 and np.median(dt) > 0.05 / 400
    for _ in range(401):
        rate = np.cos(a - 0.8) * b**2 + np.sin(a - 0.8) * (u - 10 * np.sin(a) + 10 * b)
        assert (rate + 25 * (0.9 - np.cos(a - 0.8))).min() > -1e-6
        middle = a + dt / 2 * b, b + dt / 2 * (u - 10 * np.sin(a))
        a, b = a + dt * middle[1], b + dt * (u - 10 * np.sin(middle[0]))


def test_commands_in_flight_are_allowed_for():
    delayed = decider(system={"delay": 0.1})
    delayed.safety.note_sent(0.0, [3.0])
    expected = decider()([0.5 + 3.0 * 0.1], [5.0]).u
    assert delayed([0.5], [5.0], t=1.0).u == pytest.approx(expected)


def test_the_age_of_a_state_is_allowed_for():
    decide = decider()
    decide.safety.note_sent(0.0, [3.0])
    decide.safety.note_sent(0.96, [-1.0])
    expected = decider()([0.5 + 3.0 * 0.06 - 0.04], [5.0]).u
    assert decide([0.5], [5.0], t=1.0, age=0.1).u == pytest.approx(expected)


def test_outside_the_safe_set_a_command_that_leads_back_is_allowed():
    decide = decider(safety=PAPER)
    fast, slow, away = (decide([2.0], [u]) for u in (-5.0, -0.5, 1.0))
    assert (fast.status, fast.u[0]) == ("pass", -5.0)
    assert (slow.status, slow.u[0]) == ("uncertified", -0.5)
    assert away.status == "modified" and away.u[0] < 0.0
    assert all("outside the safe set of wall" in d.reason for d in (fast, slow, away))


def test_a_start_that_breaks_the_papers_conditions_is_warned_of():
    barriers = {"wall": {"h": "1 - a", "poles": [2.0, 2.0]}}
    decide = decider("ab", "u", {"a": "b", "b": "u"}, barriers, safety=PAPER)
    assert "faster than its poles allow" in decide([0.0, 2.1], [0.0]).reason
    assert decide.safety.start_warnings(decide.posterior, [0.0, 1.9]) == []


def test_barriers_and_the_probability_can_change_while_running():
    decide = decider(system={"state_noise": [0.05]})
    strict = decide([0.5], [5.0]).u[0]
    decide.safety.set_probability(0.6)
    assert decide([0.5], [5.0]).u[0] > strict + 0.1
    decide.safety.set_enabled("wall", False)
    assert decide([0.5], [5.0]).status == "pass"
    with pytest.raises(ConfigError, match="wall"):
        decide.safety.set_enabled("wal", True)
    with pytest.raises(ConfigError, match="below 1"):
        decide.safety.set_probability(1.0)
    with pytest.raises(ConfigError, match="probability"):
        decide.safety.set_probability(None)


@pytest.mark.parametrize("answer", [SolverError("stalled"), [9.0, 9.0], [np.nan, 0.0]])
def test_a_solver_that_fails_or_lies_gets_no_unsafe_command_certified(answer, monkeypatch):
    def solve(*arguments):
        if isinstance(answer, Exception):
            raise answer
        return np.array(answer)

    monkeypatch.setattr(NearestControl, "__call__", solve)
    decision = decider("a", "uv", {"a": "u + v"})([0.5], [2.0, 2.0])
    assert np.abs(decision.u).max() <= 10.0
    assert not decision.certified or decision.u.sum() < 1.0


def test_mean_only_mode_claims_no_more_than_the_model_shows():
    model = fixed_model([1.0], np.eye(2), [1.0])
    sections = {"model": model, "safety": {"mean_only": True, "zeta": 0.0}}
    config = make_config("a", "uv"[:1], system={"prior": {"a": "u"}}, barriers=WALL, **sections)
    decision = SafetyFilter(config).decide(Posterior.prior(config), [0.5], [5.0])
    assert decision.u[0] == pytest.approx(1.0) and decision.status == "uncertified"


@pytest.mark.parametrize("seed", range(3))
def test_whatever_the_state_the_answer_is_usable_and_its_claims_agree(seed):
    config, rng = load_config(shipped_config("pendulum")), np.random.default_rng(seed)
    X, U = rng.uniform([1, -2], [3, 2], (100, 2)), rng.uniform(-20, 20, (100, 1))
    posterior = taught(config, X, U, np.c_[X[:, 1], U[:, 0] - 10 * np.sin(X[:, 0])]).posterior()
    safety, seen = SafetyFilter(config), set()
    wild = rng.normal(size=(100, 2)) * 10.0 ** rng.integers(0, 300, (100, 2))
    for x in [*X, *wild, [np.radians(225), 0.0], [1.3, -60.0]]:
        decision = safety.decide(posterior, x, rng.uniform(-25, 25, 1))
        assert abs(decision.u[0]) <= 20.0 and 0.01 <= decision.hold <= 0.1
        assert decision.certified == (decision.probability >= 0.99)
        if decision.certified:
            mean, variance = safety.moments(posterior, x, decision.u)["wedge"]
            assert mean >= 9.95 * variance**0.5
        seen.add(decision.status)
    assert seen >= {Status.MODIFIED, Status.UNCERTIFIED}


def test_a_long_run_still_knows_what_is_in_flight():
    decide = decider(system={"delay": 0.1})
    for tick in range(500):
        assert decide([0.0], [0.5], t=0.01 * tick).status == "pass"
    assert decide([0.5], [5.0], t=5.0).u == pytest.approx(decider()([0.55], [5.0]).u)
