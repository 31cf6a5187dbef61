"""Certified steps that break the true condition when commands act 30 ms late, undeclared.

python benchmarks/undeclared_delay.py [SEEDS]

The noisy pendulum of closed_loop.py starts from its rough prior, and the learner finds the delay.
"""

import logging
import sys

import numpy as np
from closed_loop import KINEMATICS, NOISY, pendulum, wedge_condition
from compare_tables import print_table

from safe_cbf_ros.sim import simulate

DELAY = 0.03


def broken_steps(run):
    """Certified steps whose true condition is negative as their command starts or ends acting."""
    late, half = round(DELAY / run.config.system.period), run.config.system.period / 2
    return sum(
        any(
            wedge_condition(run.plant, x, run.u[i], run.time[i + late] + half) < 0.0
            for x in run.x[i + late : i + late + 2]
        )
        for i in np.flatnonzero(run.certified[:-late])
    )


def outcome(config, seed):
    run = simulate("pendulum", config, seed)
    found = [event.time for event in run.events if event.kind == "delay"]
    return (
        run.barriers["wedge"].min() >= 0.0,
        run.certified.mean(),
        run.certified.sum(),
        broken_steps(run),
        found[0] if found else np.inf,
        run.posterior.delay,
    )


def main(seeds):
    logging.disable(logging.WARNING)
    config = pendulum(KINEMATICS | NOISY | {"simulation.delay": DELAY}, default_model=True)
    runs = np.array([outcome(config, seed) for seed in range(seeds)]).T
    safe, share, certified, broken, found, delay = runs
    row = {
        "Safe runs": f"{safe.sum():.0f} of {seeds}",
        "Certified: median (least)": f"{np.median(share):.1%} ({share.min():.1%})",
        "Certified but broken": f"{broken.sum():.0f} of {certified.sum():.0f} "
        f"({broken.sum() / certified.sum():.2%})",
        "Found after, s: median (most)": f"{np.median(found):.2f} ({found.max():.2f})",
        "Last estimate, ms": f"{1e3 * delay.min():.1f} to {1e3 * delay.max():.1f}",
    }
    print_table([row])


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 50)
