"""The learner and the filter in closed loop, judged by the true plant.

python benchmarks/closed_loop.py [paper] [plants] [noise] [changes] [first-layer]
"""

import logging
import sys
from typing import NamedTuple

import numpy as np
from compare_tables import print_table

from safe_cbf_ros import load_config
from safe_cbf_ros.config import config_from_dict, flatten, shipped_config
from safe_cbf_ros.sim import simulate

CENTRE, HALF_WIDTH = np.pi / 4, np.pi / 8
KINEMATICS = {"system.known.theta": "omega"}
NOISY = {
    "system.prior.omega": "-7*sin(theta) + 1.3*torque",
    "simulation.sensor_noise": [0.001, 0.01],
}
DELAY = {"system.delay": 0.05, "simulation.delay": 0.05}
PAYLOAD = {"simulation.mass_change_time": 2.5}
FIRST_LAYER = {"safety.stopping": False}
SELF_TRIGGERED = {
    "operation.trigger": "self_triggered",
    "simulation.controller": "push_and_leave",
    "simulation.duration": 12.0,
}
WALL, GOAL = 2.0, (5.0, 0.0)
OBSTACLES = ((1.5, 0.1, 0.5), (3.3, -0.2, 0.6))  # x, y, radius


def pendulum(changes, default_model=False):
    """The shipped pendulum with some changes, and with or without the paper's model block."""
    values = flatten(load_config(shipped_config("pendulum")))
    kept = {k: v for k, v in values.items() if not (default_model and k.startswith("model."))}
    return config_from_dict(kept | changes)


class Outcome(NamedTuple):
    closest: float  # degrees outside the wedge
    rest: float  # the same, averaged over the last half second
    steps: int
    certified: int
    broken: int
    solves: int


def wedge_condition(plant, x, u, t):
    offset, rate = x[0] - CENTRE, x[1]
    h, dh = np.cos(HALF_WIDTH) - np.cos(offset), np.sin(offset) * rate
    ddh = np.cos(offset) * rate**2 + np.sin(offset) * plant.derivative(x, u, t)[1]
    return ddh + 10.0 * dh + 25.0 * h


def pendulum_outcome(config, seed, filtered=True):
    """A certified step is broken if the true condition is negative as it starts or ends acting."""
    run = simulate("pendulum", config, seed, filtered)
    period = config.system.period
    lag = round(config.simulation.delay / period)
    broken = sum(
        min(
            wedge_condition(run.plant, x, run.u[i], run.time[i + lag] + period / 2)
            for x in run.x[i + lag : i + lag + 2]
        )
        < 0.0
        for i in np.flatnonzero(run.certified[: len(run.time) - lag])
    )
    distance = np.degrees(np.arccos(np.cos(run.x[:, 0] - CENTRE)) - HALF_WIDTH)
    # The run's barrier values include the states between two steps.
    nearest = np.arccos(min(1.0, np.cos(HALF_WIDTH) - run.barriers["wedge"].min()))
    return Outcome(
        min(distance.min(), np.degrees(nearest - HALF_WIDTH)),
        distance[-round(0.5 / period) :].mean(),
        len(run.time),
        run.certified.sum(),
        broken,
        run.extra["solves"],
    )


def pendulum_outcomes(config, seeds, filtered=True):
    """An Outcome of arrays, with one entry for each seed."""
    return Outcome(*np.array([pendulum_outcome(config, s, filtered) for s in seeds]).T)


def pendulum_row(name, config, seeds, filtered=True):
    runs = pendulum_outcomes(config, range(seeds), filtered)
    share, certified = runs.certified / runs.steps, runs.certified.sum()
    return {
        "Pendulum": name,
        "Safe runs": f"{np.sum(runs.closest >= 0.0)} of {seeds}",
        "Closest, °": f"{runs.closest.min():.2f}",
        "Rest, °: median (most)": f"{np.median(runs.rest):.2f} ({runs.rest.max():.2f})",
        "Certified: median (least)": f"{np.median(share):.1%} ({share.min():.1%})",
        "Certified but broken": f"{runs.broken.sum() / certified:.2%}" if certified else "-",
        "Solves / steps": f"{runs.solves.mean():.0f} / {runs.steps[0]:.0f}",
    }


def cart_outcome(known, error):
    """Least and last distance to the wall, and the share certified. `error` scales the priors."""
    rows = {"p": "v", "v": "a", "a": "(u - a) / 0.2"}
    system = {
        "states": list(rows),
        "controls": ["u"],
        "control_min": [-5.0],
        "control_max": [5.0],
        "known": {name: rows[name] for name in known},
        "prior": {name: f"{error}*({row})" for name, row in rows.items() if name not in known},
    }
    barriers = {"wall": {"h": f"{WALL} - p", "relative_degree": 3}}
    config = config_from_dict({"system": system, "barriers": barriers, "simulation": {"gain": 1.0}})
    run = simulate("cart", config)
    return WALL - run.x[:, 0].max(), WALL - run.x[-1, 0], run.certified.mean()


def planar_outcome(error):
    """Least distance to an obstacle, last distance to the goal, and the share certified."""
    system = {
        "states": ["east", "north"],
        "controls": ["a", "b"],
        "control_min": [-2.0, -2.0],
        "control_max": [2.0, 2.0],
        "prior": {"east": f"{error}*a", "north": f"{error}*b"},
    }
    barriers = {
        f"disc{i}": {"h": f"(east - {x})**2 + (north - {y})**2 - {radius}**2"}
        for i, (x, y, radius) in enumerate(OBSTACLES)
    }
    simulation = {"gain": 1.0, "goals": list(GOAL)}
    config = config_from_dict({"system": system, "barriers": barriers, "simulation": simulation})
    run = simulate("planar", config)
    least = min(np.linalg.norm(run.x - [x, y], axis=1).min() - r for x, y, r in OBSTACLES)
    return least, np.linalg.norm(run.x[-1] - GOAL), run.certified.mean()


def _plant_rows():
    plants = {
        "Planar, two obstacles": planar_outcome,
        "Cart, known kinematics": lambda error: cart_outcome(("p", "v"), error),
        "Cart, all rows learned": lambda error: cart_outcome((), error),
    }
    for name, outcome in plants.items():
        for error in (0.7, 1.3):
            least, last, certified = outcome(error)
            yield {
                "Plant": name,
                "Prior / truth": error,
                "Least clearance, cm": f"{100 * least:.2f}",
                "End to goal or wall, cm": f"{100 * last:.2f}",
                "Certified": f"{certified:.1%}",
            }


PENDULUMS = {
    "paper": [
        ("The paper's experiment", {}, False, 100),
        ("Self-triggered, known kinematics", KINEMATICS | SELF_TRIGGERED, False, 1),
    ],
    "noise": [
        ("Noise, known kinematics", KINEMATICS | NOISY, True, 50),
        ("Noise, no known row", NOISY, True, 10),
    ],
    "changes": [
        ("Noise, 50 ms of delay", KINEMATICS | NOISY | DELAY, True, 50),
        ("Noise, mass +50% at 2.5 s", KINEMATICS | NOISY | PAYLOAD, True, 50),
    ],
    "first-layer": [
        ("50 ms of delay, no stopping check", KINEMATICS | NOISY | DELAY | FIRST_LAYER, True, 50),
        ("Mass +50%, no stopping check", KINEMATICS | NOISY | PAYLOAD | FIRST_LAYER, True, 50),
    ],
}


def main(parts):
    logging.disable(logging.WARNING)
    cases = [case for part in parts for case in PENDULUMS.get(part, ())]
    print_table(
        pendulum_row(name, pendulum(changes, default_model), seeds)
        for name, changes, default_model, seeds in cases
    )
    if "plants" in parts:
        print_table(_plant_rows())


if __name__ == "__main__":
    main(sys.argv[1:] or [*PENDULUMS, "plants"])
