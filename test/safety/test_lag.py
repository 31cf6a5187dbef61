"""A cart whose motor lags, with no state for that. The true cart has one."""

from dataclasses import replace

import numpy as np
import pytest
from textbook import fixed_model, make_config

from safe_cbf_ros import Learner, Posterior, SafetyFilter
from safe_cbf_ros.errors import ModelError

LAG, PERIOD = 0.4, 0.01


def cart(**system):
    model = fixed_model(np.eye(2), np.diag([1e-4, 1e-5]), [1.0, 1.0], kernel="constant")
    system |= {"known": {"p": "v"}, "prior": {"v": "u"}}
    return make_config("pv", "u", 2.0, {"wall": {"h": "2 - p"}}, system, model=model)


def drive(config, model, nominal):
    safety, (p, v, force), places, decisions = SafetyFilter(config), (-3.0, 0.0, 0.0), [], []
    for t in np.arange(0.0, 8.0, PERIOD):
        decisions.append(decision := safety.decide(model, [p, v], [nominal(t, v)]))
        for h in [PERIOD / 20] * 20:
            p, v, force = p + h * v, v + h * force, force + h * (decision.u[0] - force) / LAG
            places.append(p)
    return max(places), decisions


def rush(t, v):
    return np.clip(4.0 * (2.0 - v), -2.0, 2.0)


@pytest.mark.parametrize("declared", [True, False])
def test_it_brakes_early_enough_whether_the_configuration_or_the_model_has_the_lag(declared):
    lagging = cart(control_lag=[LAG])
    farthest, decisions = drive(lagging if declared else cart(), Posterior.prior(lagging), rush)
    assert 1.9 < farthest < 2.0 and np.mean([d.certified for d in decisions]) > 0.95
    assert all(abs(d.u[0]) <= 2.0 and d.hold == PERIOD for d in decisions)


def test_without_the_lag_the_same_cart_hits_the_wall():
    assert drive(cart(), Posterior.prior(cart()), rush)[0] > 2.0


def test_harmless_steps_pass_unchanged():
    config = cart(control_lag=[LAG])
    decisions = drive(config, Posterior.prior(config), lambda t, v: 2.0 * np.sign(np.cos(9.0 * t)))[
        1
    ]
    assert all(d.status == "pass" and abs(d.u[0]) == 2.0 for d in decisions)


def test_the_lag_travels_with_the_model(tmp_path):
    model = Posterior.prior(cart(control_lag=[LAG]))
    model.save(tmp_path / "model.npz")
    learner = Learner(cart(), Posterior.load(tmp_path / "model.npz", cart()))
    learner.add([0.0, 0.0], [1.0], [0.0, 1.0])
    assert Posterior.from_wire(*learner.posterior().to_wire(), cart()).lags == (LAG,)
    for lags in ((-1.0,), (np.nan,), (0.1, 0.1)):
        with pytest.raises(ModelError, match="lag"):
            Posterior.from_wire(*replace(model, lags=lags).to_wire(), cart())


def test_a_model_that_was_learned_without_the_lag_is_not_built_on():
    first = Learner(cart())
    first.add([0.0, 0.0], [1.0], [0.0, 1.0])
    learner = Learner(cart(control_lag=[LAG]), first.posterior())
    assert not len(learner.posterior().X) and "control_lag" in learner.pop_events()[0].text


@pytest.mark.parametrize("rate", [None, 3.0])
@pytest.mark.parametrize("servo", [False, True])
def test_a_lag_goes_with_a_rate_and_with_a_neutral_command(rate, servo):
    system = {
        "known": {"p": "v", "v": "100*(u - p) - 20*v" if servo else "u"},
        "control_lag": [0.05],
    }
    system |= ({"neutral": {"u": "p"}} if servo else {}) | (
        {"control_rate": [rate]} if rate else {}
    )
    config = make_config("pv", "u", 4.0, {"wall": {"h": "2 - p"}}, system)
    safety, model, (p, v, acts), places, decisions = (
        SafetyFilter(config),
        Posterior.prior(config),
        np.zeros(3),
        [],
        [],
    )
    for t in np.arange(0.0, 6.0, PERIOD):
        decisions.append(
            decision := safety.decide(model, [p, v], [min(t, 4.0) if servo else rush(t, v)])
        )
        for h in [PERIOD / 20] * 20:
            push = 100 * (acts - p) - 20 * v if servo else acts
            slope = np.clip((decision.u[0] - acts) / 0.05, -(rate or np.inf), rate or np.inf)
            p, v, acts = p + h * v, v + h * push, acts + h * slope
            places.append(p)
    assert 1.9 < max(places) < 2.0 and np.mean([d.certified for d in decisions]) > 0.9
