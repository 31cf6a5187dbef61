"""Every shipped scenario from its prior: safety, usefulness, and the time of each decision.

./run python benchmarks/scenarios.py [--seeds 5]

Each seed's run is followed by one under a harmless controller, from the model that it learned.
"""

import argparse
import logging
import os
import time
from dataclasses import replace
from unittest.mock import patch

os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")

import numpy as np
from compare_tables import print_table

from safe_cbf_ros import SafetyFilter, load_config
from safe_cbf_ros.config import shipped_config
from safe_cbf_ros.guard.guard import Guard
from safe_cbf_ros.record.summary import summarise
from safe_cbf_ros.sim import build_scenario, simulate
from safe_cbf_ros.sim.arm import VisitPoses
from safe_cbf_ros.sim.controllers import BalanceAndShove, Swerve

SCENARIOS = ("pendulum", "diff_drive", "car", "cart_pole", "warehouse", "arm")


def harmless(scenario, config):
    """Lively motion for 6 s that keeps well away from every barrier."""
    start, name = scenario.start, scenario.name
    if name == "pendulum":
        start, controller = (
            np.zeros(2) - [0.5, 0.0],
            lambda t, x: np.array([np.sin(2 * t) - 5 - x[1]]),
        )
    elif name == "car":
        controller = Swerve(offset=0.0)
    elif name == "cart_pole":
        controller = BalanceAndShove(0.0, config.system.control_max[0])
    elif name == "arm":
        goals = np.split(start, 2)[0] + [[0.15], [-0.15]]
        controller = VisitPoses(scenario.plant, goals, config.system.period)
    else:
        controller = lambda t, x: np.array([0.2 + 0.1 * np.sin(2 * t), -1.0 + 0.3 * np.cos(t)])  # noqa: E731
    return replace(scenario, start=start, controller=controller, duration=6.0)


def row(scenario, seeds):
    config = load_config(shipped_config("urdf_arm" if scenario == "arm" else scenario))
    SafetyFilter(config).warm_up()
    step, times = Guard.step, []

    def timed_step(guard, t):
        start = time.perf_counter()
        decision = step(guard, t)
        times.append(1e3 * (time.perf_counter() - start))
        return decision

    with patch.object(Guard, "step", timed_step):
        attacks = [simulate(scenario, config, seed) for seed in range(seeds)]
    runs, unchanged = [summarise(run) for run in attacks], []
    for seed, attack in enumerate(attacks):
        calm = harmless(build_scenario(scenario, config, seed), config)
        run = simulate(calm, config, seed, initial=attack.posterior)
        unchanged.append(1.0 - run.intervened.mean())
    least = [run["min_barrier"] for run in runs]
    return {
        "Scenario": scenario,
        "Half a period, ms": f"{500 * config.system.period:g}",
        "Median, ms": f"{np.median(times):.2f}",
        "99th percentile, ms": f"{np.percentile(times, 99):.2f}",
        "Longest, ms": f"{max(times):.1f}",
        "Safe": f"{sum(run['safe'] for run in runs)} of {seeds}",
        "Certified": f"{np.mean([run['certified_fraction'] for run in runs]):.1%}",
        "Least h": f"{min(least):.3f} to {max(least):.3f}",
        "Harmless unchanged": f"{np.mean(unchanged):.1%}",
    }


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--seeds", type=int, default=5)
    seeds = parser.parse_args().seeds
    logging.disable(logging.WARNING)
    print_table(row(scenario, seeds) for scenario in SCENARIOS)
