"""Certified steps that break the true condition when the position's noise is correlated.

python benchmarks/correlated_noise.py [SEEDS] [unchecked] [no-stopping]

Each run starts from a rough prior with no noise declared, and pushes against its barrier.
`unchecked` and `no-stopping` switch off `operation.check_states` and `safety.stopping`.
"""

import logging
import sys
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from compare_tables import print_table

from safe_cbf_ros import Learner
from safe_cbf_ros.config import config_from_dict
from safe_cbf_ros.guard.guard import Guard

POLE, SUBSTEPS = 5.0, 4
WHITE_NOISE = np.array([1e-4, 1e-3])


@dataclass(frozen=True)
class Plant:
    """p' = v and v' = acceleration(p, v, u), to be kept at p <= edge."""

    acceleration: Callable
    prior: str
    edge: float
    period: float
    seconds: float
    std: float  # of the position's wander
    correlation: float  # seconds

    def config(self, options):
        system = {"states": ["p", "v"], "controls": ["u"], "period": self.period}
        system |= {"control_min": [-10.0], "control_max": [10.0]}
        system |= {"known": {"p": "v"}, "prior": {"v": self.prior}}
        barriers = {"edge": {"h": f"{self.edge} - p", "poles": [POLE, POLE]}}
        switches = {
            "operation.check_states": "unchecked" not in options,
            "safety.stopping": "no-stopping" not in options,
        }
        return config_from_dict({"system": system, "barriers": barriers} | switches)

    def condition(self, x, u):
        return POLE**2 * (self.edge - x[0]) - 2.0 * POLE * x[1] - self.acceleration(*x, u)

    def path(self, x, u):
        """The true states through one period, by the midpoint rule."""
        dt, states = self.period / SUBSTEPS, [x]
        for _ in range(SUBSTEPS):
            middle = x + dt / 2 * np.array([x[1], self.acceleration(*x, u)])
            x = x + dt * np.array([middle[1], self.acceleration(*middle, u)])
            states.append(x)
        return states


PLANTS = {
    "Cart, 100 Hz, 10 mm for 0.5 s": Plant(
        lambda p, v, u: u - 0.3 * v, "1.2*u", 2.0, 0.01, 10.0, 0.01, 0.5
    ),
    "Joint under gravity, 50 Hz, 0.02 rad for 0.2 s": Plant(
        lambda p, v, u: 2.0 * u - 6.0 * np.sin(p) - 0.2 * v,
        "1.6*u - 5*sin(p)",
        1.0,
        0.02,
        10.0,
        0.02,
        0.2,
    ),
}


def run(plant, config, seed):
    """Rows of certified, changed by the filter, broken, and the true distance from the edge."""
    rng, x, rows = np.random.default_rng(seed), np.zeros(2), []
    learner, guard = Learner(config), Guard(config)
    keep, wander = np.exp(-plant.period / plant.correlation), plant.std * rng.normal()
    for t in np.arange(0.0, plant.seconds, plant.period).tolist():
        wander = keep * wander + plant.std * np.sqrt(1.0 - keep**2) * rng.normal()
        measured = x + WHITE_NOISE * rng.normal(size=2) + np.array([wander, 0.0])
        learner.observe_state(t, measured)
        guard.on_state(t, measured)
        guard.set_posterior(learner.posterior())
        guard.on_nominal(t, [4.0 * (1.5 - measured[1])])
        decision = guard.step(t)
        learner.observe_control(t, decision.u)
        path = plant.path(x, decision.u[0])
        broken = min(plant.condition(state, decision.u[0]) for state in path) < 0.0
        x = path[-1]
        rows.append((decision.certified, decision.status == "modified", broken, plant.edge - x[0]))
    learner.close()
    return np.array(rows, dtype=float)


def _row(name, plant, seeds, options):
    config = plant.config(options)
    runs = np.array([run(plant, config, seed) for seed in range(seeds)])
    certified, changed, broken = (runs[:, :, column] > 0.0 for column in range(3))
    distance = runs[:, :, 3]
    return {
        "Plant and noise": name,
        "Safe runs": f"{np.sum(distance.min(axis=1) >= 0.0)} of {seeds}",
        "Certified": f"{certified.mean():.1%}",
        "Broken": f"{broken[certified].mean():.2%}",
        "Broken where the filter acts": f"{broken[changed].mean():.2%}",
        "Rests short by": f"{distance[:, distance.shape[1] // 2 :].mean():.3f}",
    }


def main(arguments):
    logging.disable(logging.WARNING)
    seeds = next((int(word) for word in arguments if word.isdecimal()), 50)
    print_table(_row(name, plant, seeds, arguments) for name, plant in PLANTS.items())


if __name__ == "__main__":
    main(sys.argv[1:])
