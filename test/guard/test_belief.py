"""A cart whose sensors go wrong, with no learner, judged by where it truly goes."""

from dataclasses import replace

import numpy as np
import pytest
from sensed import wandering

from safe_cbf_ros.config import config_from_dict
from safe_cbf_ros.guard.guard import Guard
from safe_cbf_ros.safety.decision import Status

PERIOD = 0.02
CART = {
    "system": {"states": ["p", "v"], "controls": "u", "control_min": -2, "control_max": 2},
    "system.period": PERIOD,
    "system.known.p": "v",
    "system.prior.v": "5*(u - v)",
    "barriers.wall": {"h": "2 - p"},
    "barriers.speed": {"h": "1.5 - v"},
    "model": {"kernel": "constant", "A": [1, 0, 0, 1], "B": [1e-4, 0, 0, 1e-4], "fit": False},
    "model.noise_std": 1,
}


class Cart:
    def __init__(self, **operation):
        self.guard = Guard(config_from_dict(CART | {"operation": operation}))
        self.t, self.x, self.farthest = 0.0, np.zeros(2), 0.0
        self._rng = np.random.default_rng(0)

    def run(self, seconds, sense=lambda y: [y], wish=1.0):
        decisions, keep = [], np.exp(-5 * PERIOD)
        for _ in range(round(seconds / PERIOD)):
            for state in sense(self.x + [1e-4, 1e-3] * self._rng.normal(size=2)):
                self.guard.on_state(self.t, state)
            self.guard.on_nominal(self.t, [wish])
            decisions.append(self.guard.step(self.t))
            u, (p, v) = decisions[-1].u[0], self.x
            self.x = np.array([p + u * PERIOD + (v - u) * (1 - keep) / 5, u + (v - u) * keep])
            self.t, self.farthest = self.t + PERIOD, max(self.farthest, self.x[0])
        return decisions


def certified(decisions):
    return np.mean([decision.certified for decision in decisions])


@pytest.mark.parametrize("trigger", ["every_command", "self_triggered"])
def test_a_frozen_state_gives_the_fallback_until_the_stream_is_back(trigger):
    cart = Cart(trigger=trigger)
    cart.run(1.0)
    frozen = cart.x.copy()
    decisions = cart.run(5.0, lambda y: [frozen])[15:]
    assert all(d.status is Status.FALLBACK and "frozen" in d.reason for d in decisions)
    assert "p' = v" in decisions[0].reason and cart.farthest < 1.5
    assert certified(cart.run(0.5)) == 1.0


def test_a_robot_with_a_wrong_speed_does_not_creep_on_after_each_stop():
    cart = Cart()
    cart.run(20.0, lambda y: [y * [1, -1]])
    assert cart.farthest < 1.0 and "wrong sign" in cart.guard.last.reason
    assert "wrong sign" in cart.guard.accept_state()
    assert certified(cart.run(1.0)) == 1.0


def test_a_jump_stops_only_barriers_on_that_state_until_it_is_accepted():
    cart, shifted = Cart(), lambda y: [y - [0.8, 0]]
    cart.run(1.0)
    decisions = cart.run(1.0, shifted)[1:]
    assert all(d.status is Status.FALLBACK and "p by -0.8" in d.reason for d in decisions)
    assert "wall" in decisions[0].reason and "speed" not in decisions[0].reason
    cart.guard.set_enabled("wall", False)
    assert certified(cart.run(0.1, shifted)) == 1.0
    cart.guard.set_enabled("wall", True)
    assert certified(cart.run(0.1, shifted)) == 0.0
    assert "jumped" in cart.guard.accept_state()
    assert certified(cart.run(0.5, shifted)) == 1.0 and cart.guard.accept_state() == ""


def test_a_localiser_s_correction_can_be_allowed():
    cart = Cart(max_correction=0.3)
    cart.run(0.5, wish=0.3)
    assert certified(cart.run(1.0, lambda y: [np.add(y, [0.2, 0])], wish=0.3)) == 1.0


def test_zeros_between_the_states_change_nothing():
    clean, mixed = Cart(), Cart()
    clean.run(4.0), mixed.run(1.0)
    assert certified(mixed.run(3.0, lambda y: [y, np.zeros(2)])) == 1.0
    assert mixed.x == pytest.approx(clean.x) and mixed.guard.belief.check.dropped == 150


def test_a_biased_speed_and_a_wandering_position_widen_the_margin():
    errors = iter(wandering(PERIOD * np.arange(500), 0.01, 0.5, np.random.default_rng(1)))
    for sense in (lambda y: [y - [0, 0.05]], lambda y: [np.add(y, [next(errors), 0])]):
        cart = Cart()
        model = cart.guard.posterior
        assert certified(cart.run(10.0, sense)) > 0.9
        assert 1.9 < cart.farthest < 2.0 and cart.guard.posterior is model


def test_noise_that_the_model_knows_is_not_added_again():
    cart = Cart()
    cart.run(3.0)
    model = replace(cart.guard.posterior, state_noise=np.array([5e-4, 1e-3]))
    assert cart.guard.belief.with_noise(model) is model


def test_stamps_on_a_slower_clock_are_no_contradiction():
    guard = Cart().guard
    for stamp in PERIOD * np.arange(100):
        guard.on_state(3.0 * stamp, [stamp, 1.0], stamp=stamp + 50.0)
    assert guard.distrust() == ""


def test_while_halted_the_fallback_goes_out_and_a_hold_ends():
    cart = Cart(trigger="self_triggered")
    cart.run(0.2)
    cart.guard.set_halted(True)
    assert cart.guard.next_due <= cart.t
    assert all(d.status is Status.FALLBACK and "halt" in d.reason for d in cart.run(0.5))
    cart.guard.set_halted(False)
    assert certified(cart.run(0.2)) == 1.0
