"""Closed loops through the real nodes, over many seeds.

./run python benchmarks/ros_closed_loop.py cold_start   the paper's pendulum, in real time
./run python benchmarks/ros_closed_loop.py base         the base, at its fence and obstacles
"""

import argparse

import numpy as np

from safe_cbf_ros.config import shipped_config
from safe_cbf_ros.nodes.demo.experiment import run_experiment
from safe_cbf_ros.nodes.demo.processes import private_domain
from safe_cbf_ros.record.summary import summarise

CASES = {"cold_start": ("pendulum", False), "base": ("diff_drive", True)}  # scenario, lockstep
OPEN_SPACE = 0.8  # least barrier value, after the first three seconds


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("case", choices=CASES)
    parser.add_argument("--seeds", type=int, default=20)
    parser.add_argument("--real-time", action="store_true", help="run the base freely too")
    arguments = parser.parse_args()
    scenario, lockstep = CASES[arguments.case]
    print("| Seed | Safe | Least barrier value | Certified | Unchanged in open space |")
    print("|---|---|---|---|---|")
    safe = 0
    with private_domain():
        for seed in range(arguments.seeds):
            run, _ = run_experiment(
                scenario,
                shipped_config(scenario),
                seed,
                lockstep=lockstep and not arguments.real_time,
                namespace=f"/seed{seed}",
            )
            summary = summarise(run)
            free = (np.min(list(run.barriers.values()), axis=0) > OPEN_SPACE) & (run.time > 3.0)
            unchanged = f"{1 - run.intervened[free].mean():.1%}" if free.any() else ""
            safe += summary["safe"]
            print(
                f"| {seed} | {'yes' if summary['safe'] else 'NO'} | {summary['min_barrier']:.4f} "
                f"| {summary['certified_fraction']:.1%} | {unchanged} |",
                flush=True,
            )
    print(f"\n{safe} of {arguments.seeds} runs were safe.")


if __name__ == "__main__":
    main()
