"""The paper's cold start under ever worse timing, seeded and in one process.

./run python benchmarks/mistimed_start.py [--seeds 100]
"""

import argparse
import logging
import sys
from pathlib import Path

sys.path.append(str(Path(__file__).resolve().parents[1] / "test" / "support"))

import numpy as np
from compare_tables import print_table
from mistimed import MistimedLoop

from safe_cbf_ros.config import load_config, shipped_config

SECONDS = 5.0


def row(config, jitter, seeds):
    safe, certified = 0, []
    for seed in range(seeds):
        loop = MistimedLoop(config, seed, jitter)
        safe += loop.run(SECONDS) >= 0.0
        certified.append(np.mean([decision.certified for decision in loop.decisions]))
    return {
        "Jitter": f"{jitter:g}",
        "Safe": f"{safe} of {seeds}",
        "Certified, median run": f"{np.median(certified):.0%}",
        "Runs under 5% certified": str(np.count_nonzero(np.array(certified) < 0.05)),
    }


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--seeds", type=int, default=100)
    parser.add_argument("--jitter", type=float, nargs="+", default=(1.0, 2.0, 3.0, 5.0))
    options = parser.parse_args()
    logging.disable(logging.WARNING)
    config = load_config(shipped_config("pendulum"))
    print_table(row(config, jitter, options.seeds) for jitter in options.jitter)
