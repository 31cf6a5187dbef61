"""Times a decision, a prediction and a learning step, against cbfpy and GPyTorch in the same run.

./run pip install cbfpy==0.1.0
./run python benchmarks/speed.py [--no-growth]
"""

import argparse
import os
from collections import Counter

os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")

import numpy as np
import peers
import workloads
from timing import HEADER, cell, compare, timed

from safe_cbf_ros import Learner, SafetyFilter
from safe_cbf_ros.sim.plants import Pendulum

CHAINS = ((1, 1), (3, 1), (7, 1), (7, 3), (7, 7))  # Joints, and how many of them are limited.


def decider(workload):
    safety = SafetyFilter(workload.config)
    return lambda x, u: safety.decide(workload.posterior, x, u)


def statuses(workload):
    decide = decider(workload)
    return dict(Counter(str(decide(*case).status) for case in workload.cases))


def against_peers():
    print(HEADER)
    seen, pendulum_peer, chain_peer = {}, peers.cbfpy_pendulum(), peers.cbfpy_chain(7)
    for stopping, name in ((True, "`decide`"), (False, "`decide` with no stopping check")):
        small, large = workloads.pendulum(stopping=stopping), workloads.chain(7, stopping=stopping)
        # Many rounds: so brief a call has the kernel's interrupts right at its 99th percentile.
        for title, workload, peer, rounds in (
            ("pendulum, random near the edge", workloads.near_the_edge(small), pendulum_peer, 20),
            ("pendulum, closed loop", small, pendulum_peer, 20),
            ("14 states", large, chain_peer, 5),
        ):
            compare(f"{name}, {title}", "cbfpy", decider(workload), peer, workload.cases, rounds)
            seen.setdefault(title, statuses(workload))

    rng, learner = np.random.default_rng(0), Learner(small.config)
    X, U = rng.uniform(-3.0, 3.0, (400, 2)), rng.uniform(-20.0, 20.0, (400, 1))
    rates = np.array([Pendulum().derivative(x, u) for x, u in zip(X, U)])
    samples, budget = list(zip(X, U, rates)), small.config.model.budget
    for sample in samples:
        learner.add(*sample)
    predict, update = peers.gpytorch_calls(X[:budget], U[:budget], rates[:budget, 1])
    compare("`predict`", "GPyTorch", learner.posterior().predict, predict, small.cases[:100])
    compare("`add`", "GPyTorch", learner.add, update, samples[-100:])
    print(f"\nStatuses: {seen}\n")


def growth():
    print("| Plant | Points | States | Barriers | `decide`, median / 99th, us |")
    print("|---|---|---|---|---|")
    runs = [("pendulum", workloads.pendulum, (budget,)) for budget in (32, 128, 256, 512)]
    runs += [("chain", workloads.chain, sizes) for sizes in CHAINS]
    for name, make, arguments in runs:
        workload = make(*arguments)
        config, (times,) = workload.config, timed([decider(workload)], workload.cases, 2)
        sizes = config.model.budget, len(config.system.states), len(config.constraints)
        print(f"| {name} | {' | '.join(map(str, sizes))} | {cell(times)} |", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--no-growth", action="store_true", help="skip the second table")
    options = parser.parse_args()
    against_peers()
    if not options.no_growth:
        growth()
