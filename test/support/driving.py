"""A lagging base on a true floor, behind a guard. Figures come from the true state."""

import math
from types import SimpleNamespace

import numpy as np

from safe_cbf_ros import Learner
from safe_cbf_ros.config import config_from_dict
from safe_cbf_ros.guard.guard import Guard
from safe_cbf_ros.sim.floor import Floor, Laser

PERIOD, RADIUS = 0.05, 0.2
NOISE = np.array([0.001, 0.001, 0.001, 0.005, 0.01])
LIDAR = {"type": "scan", "radius": RADIUS, "margin": 0.03}


def base_config(barriers=None, lag=0.25, **more):
    system = {
        "states": ["x", "y", "yaw", "v", "w"],
        "controls": ["v_cmd", "w_cmd"],
        "angles": ["yaw"],
        "control_min": [-1.0, -2.0],
        "control_max": [1.2, 2.0],
        "period": PERIOD,
        "known": {"x": "v*cos(yaw)", "y": "v*sin(yaw)", "yaw": "w"},
        "prior": {"v": f"(v_cmd - v) / {lag}", "w": f"(w_cmd - w) / {lag}"},
    }
    barriers = barriers or {"lidar": LIDAR}
    return config_from_dict(
        {"system": system, "barriers": barriers, "model": {"inputs": ["v", "w"]}, **more}
    )


def advance(x, u, lag, seconds=PERIOD):
    x, dt = x.copy(), seconds / 5
    for _ in range(5):
        speeds = x[3:] + (u - x[3:]) * (1 - math.exp(-dt / lag))
        v, w = 0.5 * (speeds + x[3:])
        heading = x[2] + 0.5 * w * dt
        x[:] = (
            x[0] + v * dt * math.cos(heading),
            x[1] + v * dt * math.sin(heading),
            x[2] + w * dt,
            *speeds,
        )
    return x


def towards(goal, speed=0.5):
    def controller(t, x):
        error = math.remainder(math.atan2(goal[1] - x[1], goal[0] - x[0]) - x[2], math.tau)
        return [speed * max(math.cos(error), 0.0), min(max(2.0 * error, -1.5), 1.5)]

    return controller


def drive(
    config,
    controller,
    seconds,
    floor=Floor(),  # noqa: B008
    laser=Laser(),  # noqa: B008
    start=(0.0, 0.0, 0.0),
    lag=0.2,
    seed=0,
    latency=1,
    spoil=lambda t, scan: scan,
    feed=lambda guard, t: None,
    base=None,
    model=None,
):
    """Scans come at 5 Hz, `latency` periods late, and `spoil` may change or withhold each.

    A `base` of bases.py takes the place of the plain `lag`. A controller is silent by giving None.
    """
    rng, guard, learner = np.random.default_rng(seed), Guard(config), Learner(config, model)
    step = base.start(start) if base else lambda u: advance(x, u, lag)
    x, rows, on_the_way = np.array([*start, 0.0, 0.0]), [], {}
    steer = controller if callable(controller) else lambda t, x: controller
    for tick in range(round(seconds / PERIOD)):
        t, measured = tick * PERIOD, x + NOISE * rng.standard_normal(5)
        learner.observe_state(t, measured)
        guard.set_posterior(learner.posterior())
        guard.on_state(t, measured)
        if tick % 4 == 0 and "lidar" in config.barriers:
            on_the_way[tick + latency] = spoil(t, laser.scan(floor, t, x, rng))
        if (scan := on_the_way.pop(tick, None)) is not None:
            guard.on_scan(t, "lidar", scan, age=latency * PERIOD)
        feed(guard, t)
        if (wish := steer(t, measured)) is not None:
            guard.on_nominal(t, wish)
        decision = guard.step(t)
        learner.observe_control(t, decision.u)
        rows.append((t, x, decision))
        x = step(decision.u)
    learner.close()
    assert guard.failures == 0, guard.edge.last
    time, states, decisions = zip(*rows)
    states = np.array(states)
    return SimpleNamespace(
        time=np.array(time),
        x=states,
        decisions=decisions,
        u=np.array([d.u for d in decisions]),
        events=[(e.time, e.kind) for e in learner.pop_events()],
        model=learner.posterior(),
        status=np.array([str(d.status) for d in decisions]),
        certified=np.array([d.certified for d in decisions]),
        clearance=floor.distance(states[:, :2]) - RADIUS,
        guard=guard,
    )
