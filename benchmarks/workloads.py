"""Closed-loop runs whose states, commands and final model the speed benchmark replays."""

from dataclasses import dataclass, replace

import numpy as np

from safe_cbf_ros import Posterior, load_config
from safe_cbf_ros.config import Config, config_from_dict, shipped_config
from safe_cbf_ros.sim import simulate
from safe_cbf_ros.sim.plants import TruePlant
from safe_cbf_ros.sim.scenarios import Scenario

TORQUE, REACH, POLE = 30.0, 1.0, 5.0


@dataclass(frozen=True)
class Workload:
    config: Config
    posterior: Posterior
    cases: list[tuple[np.ndarray, np.ndarray]]  # state and nominal command


def pendulum(budget: int | None = None, stopping: bool = True) -> Workload:
    """The paper's experiment, from the moment when the budget is full."""
    overrides = {} if budget is None else {"model.budget": budget}
    overrides["safety.stopping"] = stopping
    config = load_config(shipped_config("pendulum"), overrides)
    ticks = config.model.budget + 400
    overrides["simulation.duration"] = ticks * config.system.period
    run = simulate("pendulum", load_config(shipped_config("pendulum"), overrides))
    return Workload(config, run.posterior, list(zip(run.x, run.u_nominal))[-400:])


def near_the_edge(workload: Workload) -> Workload:
    """The pendulum 1 to 15 degrees from its wedge, at up to 0.5 rad/s, under any command."""
    low, high = [np.radians(68.5), -0.5, -20.0], [np.radians(82.5), 0.5, 20.0]
    draws = np.random.default_rng(0).uniform(low, high, (len(workload.cases), 3))
    return replace(workload, cases=[(row[:2].copy(), row[2:].copy()) for row in draws])


@dataclass(frozen=True)
class Chain(TruePlant):
    """Joints under gravity and friction, each tied to the next by a spring."""

    joints: int

    def drift(self, x, xp=np):
        q, dq = x[: self.joints], x[self.joints :]
        return xp.concatenate([dq, -6.0 * xp.sin(q) - 0.5 * dq + 0.5 * (xp.roll(q, 1) - q)])

    def gain(self):
        return np.vstack([np.zeros((self.joints,) * 2), 0.8 * np.eye(self.joints)])

    def dynamics(self, x, t=0.0):
        return np.column_stack([self.drift(x), self.gain()])


def chain(joints: int, limited: int | None = None, stopping: bool = True) -> Workload:
    """Known kinematics and default model settings. A PD controller swings each joint past its
    limits; the first `limited` joints have two barriers each."""
    q, dq, tau = ([f"{name}{i}" for i in range(joints)] for name in ("q", "dq", "tau"))
    limited = limited or joints
    system = {
        "states": q + dq,
        "controls": tau,
        "control_min": [-TORQUE] * joints,
        "control_max": [TORQUE] * joints,
        "known": dict(zip(q, dq)),
        "prior": {rate: f"-5*sin({angle}) + {u}" for angle, rate, u in zip(q, dq, tau)},
    }
    limits = {"states": q[:limited], "min": [-REACH] * limited, "max": [REACH] * limited}
    barriers = {"limits": limits | {"poles": [POLE, POLE]}}
    config = config_from_dict({"system": system, "barriers": barriers, "safety.stopping": stopping})
    rng = np.random.default_rng(0)
    rates, phases = rng.uniform(0.8, 1.6, joints), rng.uniform(0.0, 6.0, joints)

    def controller(t, x):
        target = 1.3 * REACH * np.sin(rates * t + phases) * min(t, 1.0)
        return np.clip(40.0 * (target - x[:joints]) - 8.0 * x[joints:], -TORQUE, TORQUE)

    scenario = Scenario("chain", Chain(joints), np.zeros(2 * joints), 12.0, controller)
    run = simulate(scenario, config)
    # The last stretch only: there the final model is the one that the filter had.
    return Workload(config, run.posterior, list(zip(run.x, run.u_nominal))[-400:])
