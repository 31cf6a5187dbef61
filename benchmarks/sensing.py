"""How long it takes to take a scan or a cloud, and to decide among its returns.

./run python benchmarks/sensing.py
"""

import logging
import sys
import time
from collections import defaultdict
from pathlib import Path

sys.path.append(str(Path(__file__).resolve().parents[1] / "test" / "support"))

import messages
import numpy as np
from compare_tables import print_table
from driving import LIDAR, base_config, drive, towards

from safe_cbf_ros.guard.guard import Guard
from safe_cbf_ros.sim.floor import Floor, Laser, box

CORRIDOR = Floor(box(-1, -0.65, 6, 0.65))  # The robot runs down it, and brakes for its end.
SETTLED = 16.0  # Seconds of learning first. Until then each decision also designs the backup.


def controller(t, x):
    if t < SETTLED:
        return [0.6 * np.cos(2 * t), 0.4 * np.cos(3 * t)]
    return towards((9, 0), 1.0)(t, x)


def timed(method, seconds):
    """Processor time of this thread, which other load on the machine changes least."""

    def call(*arguments, **options):
        start = time.thread_time()
        result = method(*arguments, **options)
        seconds[str(getattr(result, "status", "taken"))].append(time.thread_time() - start)
        return result

    return call


def median_ms(*lists):
    return f"{1e3 * np.median(np.concatenate(lists)):.2f}"


def scan_row(rays):
    seconds = defaultdict(list)

    def attach(guard, t):
        if t == SETTLED:
            guard.on_scan, guard.step = timed(guard.on_scan, seconds), timed(guard.step, seconds)

    config = base_config(**{"model.fit": False})
    drive(config, controller, SETTLED + 8, CORRIDOR, Laser(rays), feed=attach)
    return {
        "Rays": rays,
        "Take a scan (ms)": median_ms(seconds["taken"]),
        "Decide (ms)": median_ms(seconds["pass"], seconds["modified"]),
        "If it passes": median_ms(seconds["pass"]),
        "If it is changed": median_ms(seconds["modified"]),
    }


def cloud_row(count):
    guard, seconds = Guard(base_config({"camera": LIDAR | {"type": "cloud"}})), defaultdict(list)
    cloud = messages.cloud(np.random.default_rng(0).uniform((1, -3, 0), (5, 3, 2.5), (count, 3)))
    guard.safety.warm_up()
    for t in 0.1 * np.arange(30):
        guard.on_state(t, np.zeros(5))
        timed(guard.on_cloud, seconds)(t, "camera", cloud)
    longest = f"{1e3 * max(seconds['taken']):.2f}"
    return {"Points": count, "Take a cloud (ms)": median_ms(seconds["taken"]), "Longest": longest}


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    print_table(map(scan_row, (1080, 10_800)))
    print_table(map(cloud_row, (30_000, 300_000)))
