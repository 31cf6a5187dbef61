"""A robot that does not respond, is halted, or reports wrong states teaches the model nothing."""

import numpy as np
import pytest
from actuated import GAIN, cart_config, drive, free, gain_of, lively, play, stopped
from textbook import make_config, stream

from safe_cbf_ros import Learner, load_config
from safe_cbf_ros.config import shipped_config
from safe_cbf_ros.learning.response.gate import COASTING
from safe_cbf_ros.sim import simulate


def pushing(start, force):
    return lambda t, x: lively(t, x) if t < start else force(t)


@pytest.mark.parametrize("how", ["braked", "limp"])
def test_a_stopped_robot_is_reported_keeps_its_model_and_recovers(how):
    control = pushing(2.0, lambda t: 4.0 if t < 4.2 else 4.0 * np.sign(np.sin(20.0 * t)))
    learner, records = Learner(cart_config()), drive(5.0, control, rate=stopped(2.3, 4.0, how))
    play(learner, records, end=2.3)
    before = learner.posterior()
    assert "unresponsive" in play(learner, records, 2.3, 4.0)
    during = learner.posterior()
    assert "does not respond in v" in learner.status().unresponsive
    assert (during.caution == COASTING) == (how == "limp")  # A held robot hits nothing.
    for probe in ([0.0, 0.0], [4.0]), (records[480][2], [4.0]):
        assert during.predict(*probe)[0] == pytest.approx(before.predict(*probe)[0], abs=0.1)
    assert play(learner, records, 4.0) == ["responsive"]
    assert learner.status().samples > during.samples + 80 and not learner.posterior().caution
    assert learner.status().delay == 0.0


@pytest.mark.parametrize("prior", ["1.2*force", ""])
def test_a_robot_that_starts_with_its_brakes_on_learns_its_gain_afterwards(prior):
    control = lambda t, x: 5.0 if t < 2.2 else lively(t, x)  # noqa: E731
    learner, records = (
        Learner(cart_config(prior)),
        drive(3.5, control, rate=stopped(0, 2, "braked")),
    )
    assert "unresponsive" in play(learner, records, end=2.0) and learner.status().samples == 0
    assert "delay" not in play(learner, records, start=2.0)
    assert gain_of(learner.posterior()) == pytest.approx(GAIN, rel=0.1)


def test_a_command_that_creeps_up_on_a_held_robot_does_not_wear_the_gain_down():
    control = pushing(2.0, lambda t: 0.5 * (t - 1.0))
    learner = Learner(cart_config())
    assert "unresponsive" in play(learner, drive(8.0, control, rate=stopped(2.0, 9.0, "braked")))
    assert gain_of(learner.posterior()) == pytest.approx(GAIN, rel=0.1)


def test_static_friction_at_small_commands_is_no_alarm_and_no_gain_of_zero():
    def sticking(t, v, force):
        held = t > 2.0 and abs(force) < 1.2
        return stopped(0.0, np.inf, "braked")(t, v, force) if held else free(t, v, force)

    learner = Learner(cart_config())
    records = drive(6.0, pushing(2.0, lambda t: np.sin(2.0 * t)), rate=sticking)
    assert "unresponsive" not in play(learner, records)
    assert learner.status().stalled > 100
    assert gain_of(learner.posterior()) == pytest.approx(GAIN, rel=0.15)


RESPONSIVE = {
    "deadband": {"rate": lambda t, v, u: free(t, v, u - np.clip(u, -1.0, 1.0))},
    "top speed": {
        "rate": lambda t, v, u: min(free(t, v, u), 20 * (1 - v)),
        "control": lambda *_: 5,
    },
    "twice as heavy": {"rate": lambda t, v, u: free(t, v, u / (1.0 + (t > 2.0)))},
    "late": {"delay": 0.35, "control": lambda t, x: 4.0 * np.sign(np.sin(4.0 * t + 0.1))},
}


@pytest.mark.parametrize("plant", RESPONSIVE)
def test_a_robot_that_responds_otherwise_than_expected_raises_no_alarm(plant):
    learner = Learner(cart_config())
    assert "unresponsive" not in play(learner, drive(4.0, **RESPONSIVE[plant]))
    assert learner.status().samples > 150


def test_a_halt_takes_back_the_stop_that_came_just_before_it():
    control = pushing(2.0, lambda t: 4.0)
    learner, records = Learner(cart_config()), drive(4.5, control, rate=stopped(2.5, 4.0, "braked"))
    play(learner, records, end=2.5)
    probe = records[500][2], [4.0]
    before = learner.posterior().predict(*probe)[0]
    play(learner, records, 2.5, 2.55)
    learner.set_halted(2.55, True)
    samples = learner.status().samples
    assert play(learner, records, 2.55, 4.0) == ["halt"]
    assert learner.status().halted and learner.status().samples == samples
    assert learner.posterior().predict(*probe)[0] == pytest.approx(before, abs=0.1)
    learner.set_halted(4.0, False)
    assert play(learner, records, 4.0) == ["resume"] and learner.status().samples > samples + 30


def test_with_learning_off_the_model_stays_and_its_errors_are_watched():
    learner = Learner(cart_config())
    records = drive(5.0, rate=lambda t, v, force: free(t, v, force / (1.0 + (t > 2.0))))
    play(learner, records, end=2.0)
    before = gain_of(learner.posterior())
    learner.set_learning(False)
    assert "mismatch" in play(learner, records, 2.0, 3.0)
    assert gain_of(learner.posterior()) == before and not learner.status().learning
    learner.set_learning(True)
    play(learner, records, 3.0)
    assert gain_of(learner.posterior()) == pytest.approx(0.5 * GAIN, rel=0.1)
    frozen = Learner(cart_config(learn=False))
    play(frozen, records, end=1.0)
    assert len(frozen.posterior().X) == 0


def test_nothing_is_learned_from_contradicted_states():
    records = drive(6.0, lambda t, x: lively(t, x) + 3.0 * np.sin(2.0 * t))
    wrong = [(k, t, x * [1, -1] if k == "state" and t > 3.0 else x) for k, t, x in records]
    learner = Learner(cart_config())
    assert "contradiction" in play(learner, wrong)
    assert "p" in learner.status().contradiction
    assert gain_of(learner.posterior()) == pytest.approx(GAIN, rel=0.05)


def test_a_new_load_that_sags_to_rest_is_learned_and_no_stall():
    def weighted(t, v, force):
        return force - (4.0 if t < 3.0 else 6.5)

    def holding(t, x):
        return 4.0 - 40.0 * x[0] - 12.0 * x[1] + (t < 2.0) * lively(t, 0 * x)

    learner, records = Learner(cart_config("force - 4")), drive(6.0, holding, rate=weighted)
    assert "unresponsive" not in play(learner, records)
    rate = learner.posterior().predict(records[-2][2], records[-1][2])[0]
    assert rate == pytest.approx([0.0, 0.0], abs=0.2)


def test_what_a_locked_joint_does_to_its_neighbour_is_learned_and_then_taken_back():
    system = {"known": {"p": "v", "q": "w"}, "prior": {"v": "2*a - b", "w": "3*b - 2*a"}}
    learner = Learner(make_config("pqvw", "ab", system=system, model={"fit": False}))

    def control(t, x):
        return np.random.default_rng(int(t / 0.13)).uniform(-4.0, 4.0, 2) - 2.0 * x[2:]

    def rate(x, u):
        return np.array([*x[2:], 2.0 * u[0] - u[1], 3.0 * u[1] - 2.0 * u[0]])

    def locked(x, u):
        return np.array([*x[2:], -100.0 * x[2], 2.0 * u[1]])

    def gains():
        return learner.posterior().dynamics(x)[0][2:, 1:]

    x = stream(learner, rate, np.zeros(4), control, 2.0, noise=1e-4)
    x = stream(learner, locked, x, control, 5.0, noise=1e-4, start=2.0)
    assert "respond in v " in learner.status().unresponsive
    assert gains()[1] == pytest.approx([0.0, 2.0], abs=0.3)
    x = stream(learner, rate, x, control, 0.05, noise=1e-4, start=7.0)
    assert gains() == pytest.approx(np.array([[2.0, -1.0], [-2.0, 3.0]]), abs=0.3)


def test_a_pendulum_that_the_filter_holds_at_its_barrier_is_still_learned():
    run = simulate(
        "pendulum", load_config(shipped_config("pendulum"), {"simulation.duration": 2.0})
    )
    assert run.posterior.samples > 190
