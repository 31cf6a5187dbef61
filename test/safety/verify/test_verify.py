"""Whatever the proposers do, a certificate is true."""

from statistics import NormalDist

import numpy as np
import pytest
from guarded import SURE, base, cart, cart_pole, drive
from small_arm import START, TABLE, arm_config
from textbook import fixed_model

from safe_cbf_ros import Posterior, SafetyFilter
from safe_cbf_ros.safety.verify.verify import Plan


def hostile(seed):
    """Proposers that answer at random, with NaN, in the wrong shape, or raise."""
    rng = np.random.default_rng(seed)

    def propose(task):
        low, high = task.situation.actuator[1:3]
        backup, wild = task.backup, rng.uniform(2 * low - high, 2 * high - low)
        if rng.random() < 0.1:
            raise rng.choice([RuntimeError, FloatingPointError, MemoryError])("on purpose")
        if backup is not None and rng.random() < 0.2:
            backup = backup._replace(G=rng.normal(size=backup.G.shape), coasts=rng.random() < 0.5)
        if backup is not None and rng.random() < 0.05:
            backup = backup._replace(G=np.zeros((0, 0)), bandwidth=rng.choice([np.nan, 1.0]))
        share = rng.choice([0.001, 0.03, 1.0])
        commands = [task.nominal, task.asked, task.asked + share * (wild - task.asked)] * 3
        commands += [wild * np.nan, wild * np.inf, np.r_[wild, 0.0], wild[:0]]
        hold = rng.choice([task.period, 0.0, -1.0, 5.0, np.nan, np.inf])
        return Plan(
            commands[rng.integers(len(commands))], backup if rng.random() < 0.9 else None, hold
        )

    return (propose,) * 4


def servo():
    system = {"known": {"p": "v", "v": "400*(u - p) - 40*v"}, "neutral": {"u": "p"}}
    return cart(5.0, system=system | {"control_rate": [4.0]})


UNSURE = {"known": {"p": "v"}, "prior": {"v": "u"}}
PLANTS = {
    "cart": (lambda: cart(system=UNSURE, model=SURE), [0.0, 1.0], [1.0]),
    "rate": (lambda: cart(system={"control_rate": [3.0]}), [0.0, 1.0], [1.0]),
    "servo": (servo, [0.0, 0.0], [5.0]),
    "base": (lambda: base({"control_rate": [2.0, 4.0]}), [1.5, 0, 0, 0, 0], [1.0, 0.1]),
    "cart_pole": (cart_pole, [0.0, 0.01, 0.0, 0.0], [-6.0]),
}


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("plant", PLANTS)
def test_hostile_proposers_get_nothing_wrong_certified_and_the_plant_stays_safe(plant, seed):
    make, start, nominal = PLANTS[plant]
    config, proposers = make(), hostile(seed)

    def swap(t, guard, x):
        guard.safety._decider.proposers = proposers
        return x

    run, system = drive(config, start, nominal, 4.0, each=swap, fails=True), config.system
    assert ((system.control_min <= run.u) & (run.u <= system.control_max)).all()
    steps = np.abs(np.diff(run.u, axis=0))[run.certified[1:]]
    assert (steps <= system.period * np.array(system.control_rate or np.inf) + 1e-8).all()
    holds = np.array([d.hold for d in run.decisions])
    assert ((system.period <= holds) & (holds <= 10 * system.period)).all()
    safety = SafetyFilter(config)
    margins = [min(safety.barrier_values(x).values()) for x in run.x]
    assert 0.0 < min(margins) < margins[0] and run.certified.mean() > 0.2


def test_hostile_proposers_do_not_get_an_arm_through_its_table():
    pytest.importorskip("pinocchio")
    from safe_cbf_ros.sim.arm import TrueArm, VisitPoses

    config, proposers = arm_config("effort", barriers={"table": TABLE}), hostile(0)
    plant = TrueArm(config)

    def swap(t, guard, x):
        guard.safety._decider.proposers = proposers
        return x

    dive = VisitPoses(plant, np.array([[0.0, 1.4, 1.0, 0.4]]), 0.01)
    run = drive(config, START, dive, 2.0, plant.derivative, swap, learn=True, fails=True)
    safety = SafetyFilter(config)
    assert 0.0 < min(safety.barrier_values(x)["table"] for x in run.x) < 0.3
    assert run.certified.any() and (np.abs(run.u) <= config.system.control_max).all()


@pytest.mark.parametrize("doubt", [0.1, 0.2])
def test_coasting_counts_the_doubt_of_the_damping(doubt):
    """From a speed of 1 it goes 1 / damping."""
    model = fixed_model(np.eye(2), np.diag([doubt**2, 1e-8]), [1.0, 1.0], kernel="linear(v)")
    system = {"known": {"p": "v"}, "prior": {"v": "u - v"}, "control_min": [0.0], "period": 0.05}
    config = cart(barriers={"b": {"h": "50 - p + 1e-12*t"}}, system=system, model=model)
    prior, distances = Posterior.prior(config), np.arange(1.0, 6.0, 0.1)
    safety = SafetyFilter(config)
    room = next(d for d in distances if safety.decide(prior, [50 - d, 1.0], [0.0]).certified)
    assert NormalDist().cdf((1 / room - 1) / doubt) <= 1e-3
