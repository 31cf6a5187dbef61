"""Times a decision, a prediction and a learning step, against cbfpy and GPyTorch in the same run.

./run pip install cbfpy==0.1.0
./run python benchmarks/speed.py [--no-growth]
"""

import argparse
import os
import time
from collections import Counter

os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")

import numpy as np
import peers
import workloads

from safe_cbf_ros import Learner, SafetyFilter
from safe_cbf_ros.sim.plants import Pendulum

CHAINS = ((1, 1), (3, 1), (7, 1), (7, 3), (7, 7))  # Joints, and how many of them are limited.


def timed(calls, cases, rounds=5):
    """Microseconds for each call on each case. Rounds alternate, so that drift hits all alike."""
    times = [[] for _ in calls]
    for _ in range(1 + rounds):
        for call, kept in zip(calls, times):
            call(*cases[-1])  # The other's round has emptied the caches.
            for case in cases:
                start = time.perf_counter()
                call(*case)
                kept.append(1e6 * (time.perf_counter() - start))
    return [np.array(kept[len(cases) :]) for kept in times]


def cell(times):
    return f"{np.median(times):.0f} / {np.percentile(times, 99):.0f}"


def compare(name, peer_name, ours, peer, cases, rounds=5):
    mine, theirs = timed([ours, peer], cases, rounds)
    ratios = np.median(mine) / np.median(theirs), np.percentile(mine, 99) / np.median(mine)
    print(f"| {name} | {cell(mine)} | {peer_name} | {cell(theirs)} | {ratios[0]:.3g} ", end="")
    print(f"| {ratios[1]:.1f} | {mine.mean() / theirs.mean():.3g} |", flush=True)


def decider(workload):
    safety = SafetyFilter(workload.config)
    return lambda x, u: safety.decide(workload.posterior, x, u)


def statuses(workload):
    decide = decider(workload)
    return dict(Counter(str(decide(*case).status) for case in workload.cases))


def against_peers():
    print("| Call | Median / 99th, us | Peer | Median / 99th, us | Ratio of medians ", end="")
    print("| Our 99th / median | Ratio of means |\n|---|---|---|---|---|---|---|")
    for stopping, name in ((True, "`decide`"), (False, "`decide` with no stopping check")):
        small, large = workloads.pendulum(stopping=stopping), workloads.chain(7, stopping=stopping)
        # Many rounds: so brief a call has the kernel's interrupts right at its 99th percentile.
        rounds, peer = 10 if stopping else 100, peers.cbfpy_pendulum()
        compare(f"{name}, pendulum", "cbfpy", decider(small), peer, small.cases, rounds)
        compare(f"{name}, 14 states", "cbfpy", decider(large), peers.cbfpy_chain(7), large.cases)

    rng, learner = np.random.default_rng(0), Learner(small.config)
    X, U = rng.uniform(-3.0, 3.0, (400, 2)), rng.uniform(-20.0, 20.0, (400, 1))
    rates = np.array([Pendulum().derivative(x, u) for x, u in zip(X, U)])
    samples, budget = list(zip(X, U, rates)), small.config.model.budget
    for sample in samples:
        learner.add(*sample)
    predict, update = peers.gpytorch_calls(X[:budget], U[:budget], rates[:budget, 1])
    compare("`predict`", "GPyTorch", learner.posterior().predict, predict, small.cases[:100])
    compare("`add`", "GPyTorch", learner.add, update, samples[-100:])
    print(f"\nStatuses: pendulum {statuses(small)}, 14 states {statuses(large)}\n")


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
