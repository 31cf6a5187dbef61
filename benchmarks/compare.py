"""The filter against simpler filters, and its model against the paper's two alternatives.

python benchmarks/compare.py [filters] [models]
"""

import logging
import sys

from closed_loop import KINEMATICS, pendulum, pendulum_row
from compare_models import model_rows
from compare_tables import print_table

SEEDS = 20
FILTERS = {
    "Wrong fixed model": KINEMATICS | {"system.known.omega": "-7*sin(theta) + 1.3*torque"},
    "Mean only": {"safety.mean_only": True},
    "Ours": {},
    "Ours, known kinematics": KINEMATICS,
    "Ours, known kinematics, self-triggered": KINEMATICS | {"operation.trigger": "self_triggered"},
    "True model": KINEMATICS | {"system.known.omega": "-10*sin(theta) + torque"},
}


def _filter_rows():
    yield pendulum_row("No filter", pendulum({}), SEEDS, filtered=False)
    for name, changes in FILTERS.items():
        yield pendulum_row(name, pendulum(changes), SEEDS)


def main(parts):
    logging.disable(logging.WARNING)
    if "filters" in parts:
        print_table(_filter_rows())
    if "models" in parts:
        print_table(model_rows())


if __name__ == "__main__":
    main(sys.argv[1:] or ["filters", "models"])
