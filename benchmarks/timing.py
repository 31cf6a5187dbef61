"""Times calls side by side, for the speed benchmarks."""

import time

import numpy as np

HEADER = (
    "| Call | Median / 99th, us | Peer | Median / 99th, us | Ratio of medians | Ratio of means |\n"
    "|---|---|---|---|---|---|"
)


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
    ratios = f"{np.median(mine) / np.median(theirs):.3g} | {mine.mean() / theirs.mean():.3g}"
    print(f"| {name} | {cell(mine)} | {peer_name} | {cell(theirs)} | {ratios} |", flush=True)
