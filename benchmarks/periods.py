"""How much of its period a decision takes in each shipped scenario, uncertified ones included.

./run python benchmarks/periods.py [--seeds 3]
"""

import argparse
import logging
import os
import time
from unittest.mock import patch

os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")

import numpy as np
from compare_tables import print_table

from safe_cbf_ros import SafetyFilter, load_config
from safe_cbf_ros.config import shipped_config
from safe_cbf_ros.guard.guard import Guard
from safe_cbf_ros.record.summary import summarise
from safe_cbf_ros.sim import simulate

SCENARIOS = ("pendulum", "diff_drive", "car", "cart_pole", "warehouse", "arm")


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
        runs = [summarise(simulate(scenario, config, seed)) for seed in range(seeds)]
    return {
        "Scenario": scenario,
        "Half a period, ms": f"{500 * config.system.period:g}",
        "Median, ms": f"{np.median(times):.2f}",
        "99th percentile, ms": f"{np.percentile(times, 99):.2f}",
        "Longest, ms": f"{max(times):.1f}",
        "Safe": f"{sum(run['safe'] for run in runs)} of {seeds}",
        "Certified": f"{np.mean([run['certified_fraction'] for run in runs]):.1%}",
        "Least h": f"{min(run['min_barrier'] for run in runs):.3f}",
    }


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--seeds", type=int, default=3)
    seeds = parser.parse_args().seeds
    logging.disable(logging.WARNING)
    print_table(row(scenario, seeds) for scenario in SCENARIOS)
