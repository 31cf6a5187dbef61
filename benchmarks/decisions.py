"""Records the filter's decisions, and shows which of them another version of the code changes.

./run python benchmarks/decisions.py record FILE.npz [RUN...]
./run python benchmarks/decisions.py compare FILE.npz [RUN...]

In a comparison the plant and the learner get the recorded commands, so each decision is made on the
same state and model as before, and one difference does not breed others.
"""

import argparse
import logging
from dataclasses import replace

import numpy as np
from closed_loop import KINEMATICS, NOISY, SELF_TRIGGERED, pendulum
from compare_tables import print_table

from safe_cbf_ros import Learner, load_config
from safe_cbf_ros.config import config_from_dict, shipped_config
from safe_cbf_ros.guard.guard import Guard
from safe_cbf_ros.sim import Scenario, build_scenario
from safe_cbf_ros.sim.plants import TruePlant
from safe_cbf_ros.sim.robot import SimulatedRobot

SECONDS = 10.0
SAME = 1e-6  # Of a control's range.


class Line(TruePlant):
    """A mass under the force gain * u - stiffness * p - damping * v."""

    def __init__(self, gain, stiffness, damping):
        self.gain, self.stiffness, self.damping = gain, stiffness, damping

    def dynamics(self, x, t=0.0):
        return np.array([[x[1], 0.0], [-self.stiffness * x[0] - self.damping * x[1], self.gain]])


def shipped(name, config=None):
    config = config or load_config(shipped_config("urdf_arm" if name == "arm" else name))
    return config, build_scenario(name, config)


def line(plant, prior, controller, **system):
    system |= {"states": ["p", "v"], "controls": ["u"], "control_min": -3, "control_max": 3}
    system |= {"known": {"p": "v"}, "prior": {"v": prior}}
    barriers, simulation = {"wall": {"h": "2 - p"}}, {"sensor_noise": [1e-4, 1e-3]}
    config = config_from_dict({"system": system, "barriers": barriers, "simulation": simulation})
    return config, Scenario("line", plant, np.zeros(2), 5.0, controller)


def cart(**actuator):
    return line(Line(1.0, 0.0, 0.2), "u", lambda t, x: np.sin(9 * t) + 2 - x[1:], **actuator)


RUNS = {
    **{
        name: lambda name=name: shipped(name)
        for name in ("pendulum", "diff_drive", "car", "cart_pole", "warehouse", "arm")
    },
    "rate": lambda: cart(control_rate=[20.0]),
    "lag": lambda: cart(control_lag=[0.02]),
    "servo": lambda: line(Line(300, 300, 38), "400*(u - p) - 40*v", lambda t, x: np.array([t])),
    "self_triggered": lambda: shipped("pendulum", pendulum(KINEMATICS | NOISY | SELF_TRIGGERED)),
}


def decisions(config, scenario, recorded=None):
    """Rows [certified, probability, hold, u...]."""
    robot = SimulatedRobot(scenario.plant, scenario.start, config, 0)
    guard, learner, rows, period = Guard(config), Learner(config), [], config.system.period
    for tick in range(round(min(scenario.duration, SECONDS) / period)):
        t, measured = tick * period, robot.measure()
        learner.observe_state(t, measured)
        if (warehouse := scenario.warehouse) is not None:
            scan = warehouse.scan(t, robot.x)
            if warehouse.scanned == t:
                guard.on_scan(t, warehouse.barrier, scan)
        guard.set_posterior(learner.posterior())
        guard.on_state(t, measured)
        guard.on_nominal(t, scenario.controller(t, measured))
        decision = guard.step(t)
        rows.append([decision.certified, decision.probability, decision.hold, *decision.u])
        if recorded is not None and (recorded[tick, 3:] != decision.u).any():
            decision = replace(decision, u=recorded[tick, 3:])
            guard.note_applied(t, decision.u)
        learner.observe_control(t, decision.u)
        robot.command(decision.u)
        robot.advance_to(t + period)
    learner.close()
    return np.array(rows)


def differences(name, then):
    config, scenario = RUNS[name]()
    now = decisions(config, scenario, then)
    ranges = np.subtract(config.system.control_max, config.system.control_min)
    moved = (np.abs(now - then)[:, 3:] / ranges).max(axis=1)
    both = (now[:, 0] * then[:, 0]) > 0
    return {
        "Run": name,
        "Decisions": len(now),
        "Certified then": int(then[:, 0].sum()),
        "Now": int(now[:, 0].sum()),
        "Other command, certified": int((moved[both] > SAME).sum()),
        "By over 1%": int((moved[both] > 0.01).sum()),
        "Other command, uncertified": int((moved[~both] > SAME).sum()),
        "Other probability or hold": int((np.abs(now - then)[both, 1:3] > SAME).any(axis=1).sum()),
    }


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("action", choices=["record", "compare"])
    parser.add_argument("file")
    parser.add_argument("runs", nargs="*", default=list(RUNS))
    asked = parser.parse_args()
    logging.disable(logging.WARNING)
    if asked.action == "record":
        np.savez(asked.file, **{name: decisions(*RUNS[name]()) for name in asked.runs})
    else:
        print_table(differences(name, np.load(asked.file)[name]) for name in asked.runs)
