"""Bases with drivers drawn from ordinary ranges, at three everyday jobs.

./run python benchmarks/stock_bases.py [--bases 20]
"""

import argparse
import logging
import sys
from dataclasses import replace
from pathlib import Path

sys.path.append(str(Path(__file__).resolve().parents[1] / "test" / "support"))

import numpy as np
from bases import Base, fit_of, joystick
from compare_tables import print_table
from driving import base_config, drive, towards

from safe_cbf_ros.sim.floor import Floor, box

DEAD_END = Floor(box(-1, -0.45, 4.2, 0.45))
DOOR = Floor(np.vstack([box(3.0, 0.35, 3.1, 3), box(3.0, -3, 3.1, -0.35)]))
HALL = Floor(box(-20, -20, 20, 20))


def drawn(seed):
    rng = np.random.default_rng([seed, 7])
    lag, grip, wheels = np.exp(rng.uniform(np.log([0.02, 0.8, 0.5]), np.log([0.5, 4.0, 1.8])))
    brake, slip = grip * rng.uniform(0.8, 1.5), rng.choice([0.0, 0.0, 0.2])
    delay = int(rng.integers(8))
    return Base(rng.uniform(0.85, 1.05), lag, grip, brake, wheels, delay=delay, slip=slip)


def loaded(base):
    """Twice as heavy."""
    return replace(base, lag=2 * base.lag, speed_up=base.speed_up / 2, brake=base.brake / 2)


def jobs(base, model):
    config, given = base_config(**{"model.fit": False}), {"base": base, "model": model}
    wall = drive(config, [1.0, 0.0], 14, DEAD_END, **given)
    door = drive(config, towards((20, 0), 1.0), 10, DOOR, **given)
    free = drive(config, lambda t, x: joystick(t + 20), 8, HALL, **given)
    step, plain = base.start(), 0
    while step([1.0, 0.0])[0] < 3.4:
        plain += 1
    return {
        "room": wall.clearance.min(),
        "hit": min(wall.clearance.min(), door.clearance.min()) < 0.0,
        "added": np.abs(wall.u - np.clip(wall.u, 0.0, [1.0, 0.0])).max(),
        "shake": np.ptp(wall.u[-40:, 0]),
        "door": np.r_[door.x[:, 0] > 3.4, True].argmax() / plain,
        "unchanged": np.mean(free.status[2:] == "pass"),
        "certified": np.mean(np.r_[wall.certified[2:], door.certified[2:]]),
    }


def row(name, results):
    of = {key: np.array([result[key] for result in results]) for key in results[0]}
    return {
        "Model": name,
        "Collisions": f"{of['hit'].sum()} of {len(results)}",
        "Room at the wall, m": f"{of['room'].min():.2f} to {of['room'].max():.2f}",
        "Most added, m/s": f"{of['added'].max():.2f}",
        "Still at the wall": int((of["shake"] == 0.0).sum()),
        "Time through a door": f"{np.median(of['door']):.2f} ({of['door'].max():.2f})",
        "Least unchanged in the open": f"{of['unchanged'].min():.0%}",
        "Certified": f"{of['certified'].mean():.1%}",
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--bases", type=int, default=20)
    bases = [drawn(seed) for seed in range(parser.parse_args().bases)]
    logging.disable(logging.WARNING)
    print(
        f"Verdicts: {sum(fit_of(b).verdict.grade == 'good' for b in bases)} good of {len(bases)}\n"
    )
    print_table(
        [
            row("Fitted", [jobs(b, fit_of(b).posterior) for b in bases]),
            row("None", [jobs(b, None) for b in bases]),
            row(
                "Fitted, and then twice as heavy",
                [jobs(loaded(b), fit_of(b).posterior) for b in bases],
            ),
        ]
    )


if __name__ == "__main__":
    main()
