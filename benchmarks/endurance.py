"""Time and memory of the learner over a million samples, and of `fit` as a log grows. Linux only.

python benchmarks/endurance.py [stream] [logs]
"""

import math
import os
import sys
import tempfile
import time
from itertools import count, islice
from pathlib import Path

import numpy as np
from closed_loop import KINEMATICS, NOISY, pendulum
from compare_tables import print_table

from safe_cbf_ros import Learner
from safe_cbf_ros.learning.batch import fit_model
from safe_cbf_ros.logs.opening import open_log

PERIOD = 0.01


def _measurements():
    """A damped pendulum under a torque that never repeats: time, noisy state, command."""
    rng, theta, omega, dt = np.random.default_rng(0), 0.0, 0.0, PERIOD / 4
    for tick in count():
        t = tick * PERIOD
        torque = 5.0 * math.sin(1.3 * t) + 3.0 * math.sin(math.sqrt(23.0) * t)
        yield t, np.array([theta, omega]) + rng.standard_normal(2) * [0.001, 0.01], [torque]
        for _ in range(4):
            theta += dt / 2 * omega
            omega += dt * (torque - 10.0 * math.sin(theta) - 0.5 * omega)
            theta += dt / 2 * omega


def _resident_megabytes():
    return int(Path("/proc/self/statm").read_text().split()[1]) * os.sysconf("SC_PAGE_SIZE") / 1e6


def _tenths(config, total=1_000_000):
    learner, stream = Learner(config), _measurements()
    for tenth in range(1, 11):
        start, before = time.process_time(), learner.status().samples
        while (status := learner.status()).samples < tenth * total // 10:
            for t, x, u in islice(stream, 1000):
                learner.observe_state(t, x)
                learner.observe_control(t, u)
        seconds = time.process_time() - start
        yield {
            "Samples": status.samples,
            "Points": status.points,
            "Refits": status.refits,
            "µs a sample": f"{1e6 * seconds / (status.samples - before):.0f}",
            "Resident, MB": f"{_resident_megabytes():.1f}",
        }


def _fit_seconds(config, rows):
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "log.csv")
        table = [[t, *x, *u] for t, x, u in islice(_measurements(), rows)]
        np.savetxt(path, table, delimiter=",", header="time,theta,omega,torque", comments="")
        start = time.process_time()
        with open_log(path, config) as log:
            fit_model(config, log.records, None)
        return time.process_time() - start


def main(parts):
    config = pendulum(KINEMATICS | NOISY, default_model=True)
    if "stream" in parts:
        print_table(_tenths(config))
    if "logs" in parts:
        _fit_seconds(config, 300)  # Imports and compilation would flatter the ratio.
        seconds = {rows: _fit_seconds(config, rows) for rows in (5000, 50_000)}
        print_table(
            {"Rows of CSV": rows, "Fit, s": f"{took:.1f}", "Ratio": f"{took / seconds[5000]:.1f}"}
            for rows, took in seconds.items()
        )


if __name__ == "__main__":
    main(sys.argv[1:] or ["stream", "logs"])
