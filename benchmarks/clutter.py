"""A base that ignores obstacles, in ir-sim's cluttered worlds, behind three kinds of protection.

./run python benchmarks/clutter.py [--worlds 100]

The stop zone and the time-to-collision rule are written after the actions `stop` and `approach` of
Nav2's collision monitor. Each is run at several settings. The filter has one configuration.
"""

import argparse
import logging
import math
import sys
import tempfile
from itertools import pairwise
from pathlib import Path
from types import SimpleNamespace

sys.path.append(str(Path(__file__).resolve().parents[1] / "test" / "support"))

import irsim
import numpy as np
import yaml
from compare_tables import print_table
from driving import NOISE, PERIOD, RADIUS, base_config, towards

from safe_cbf_ros import Learner
from safe_cbf_ros.guard.guard import Guard

LAGS = {"light": 0.15, "weak brakes": 0.6}  # Seconds in which the speed follows its command.
SPEED, MARGIN, TICKS_A_SCAN, PATIENCE = 1.0, 0.03, 4, 20.0
START, GOAL = (1.0, 3.0), (7.0, 3.0)
STUCK = 2.0  # Seconds within STILL metres, after which a run has ended.
STILL = 0.03
STOP_ZONES, TIMES_TO_COLLISION = (0.25, 0.5, 0.9), (0.6, 1.2, 2.4)
CLUTTER = 12
OCTAGON = np.array([(math.cos(i * math.tau / 8), math.sin(i * math.tau / 8)) for i in range(8)])


def world_of(seed):
    """Posts, barrels and turned boxes, and a route that is blocked in odd worlds.

    The route bends round the clutter and passes it at 15 cm or more, as a planner's would. In odd
    worlds one more obstacle stands on it, which the planner did not know.
    """
    rng = np.random.default_rng(seed)
    route = np.column_stack([np.linspace(START[0], GOAL[0], 4), 3.0 + rng.uniform(-0.6, 0.6, 4)])
    route[0, 1] = START[1]
    line = np.vstack([np.linspace(a, b, 40) for a, b in pairwise(route)])
    obstacles = []
    while len(obstacles) < CLUTTER + seed % 2:
        size = rng.choice([0.02, rng.uniform(0.1, 0.45)], p=[0.25, 0.75])
        place = rng.uniform((2.5, 1.5), (7.0, 4.5))
        if len(obstacles) == CLUTTER:
            place = line[rng.integers(50, 100)] + rng.uniform(-0.15, 0.15, 2)
        elif np.hypot(*(line - place).T).min() < size + RADIUS + 0.15:
            continue
        shape = {"name": "polygon", "vertices": (size * OCTAGON).tolist()}
        if size > 0.05 and rng.random() < 0.5:
            shape = {"name": "rectangle", "length": float(1.7 * size), "width": float(size)}
        state = [*place.tolist(), float(rng.uniform(0, 3))]
        obstacles.append({"shape": shape, "state": state, "static": True})
    laser = {"name": "lidar2d", "range_max": 4, "angle_range": 6.2657, "number": 360}
    robot = {
        "kinematics": {"name": "diff"},
        "shape": {"name": "circle", "radius": RADIUS},
        "state": [*START, 0.0],
        "goal": [99, 99, 0],
        "vel_min": [-2, -4],
        "vel_max": [2, 4],
        "sensors": [laser | {"noise": True, "std": 0.01}],
    }
    world = {"height": 6, "width": 10, "step_time": PERIOD, "collision_mode": "unobstructed"}
    return {"world": world, "robot": [robot], "obstacle": obstacles}, line


def returns_of(scan):
    """In the robot's frame."""
    bearings = scan.angle_min + scan.angle_increment * np.arange(len(scan.ranges))
    points = scan.ranges[:, None] * np.column_stack([np.cos(bearings), np.sin(bearings)])
    return points[scan.ranges < scan.range_max]


class Unprotected:
    def see(self, t, x, scan):
        self.points, self.seen_from = returns_of(scan), x[:3]

    def near(self, x):
        """The returns from where the robot is now, as the monitor's `base_shift_correction`."""
        points = (self.points @ [1, 1j]) * np.exp(1j * self.seen_from[2])
        return (points + (self.seen_from[:2] - x[:2]) @ [1, 1j]) * np.exp(-1j * x[2])

    def __call__(self, t, x, u):
        return u

    def close(self):
        pass


class StopZone(Unprotected):
    """A box as wide as the robot and its margin, which reaches `length` beyond its front."""

    def __init__(self, length):
        self.length = length

    def __call__(self, t, x, u):
        p = self.near(x)
        inside = (p.real > 0) & (p.real < RADIUS + self.length) & (abs(p.imag) < RADIUS + MARGIN)
        return 0 * u if inside.any() else u


class TimeToCollision(Unprotected):
    """Scales the command so that, if it were kept, contact would be `seconds` away."""

    def __init__(self, seconds):
        self.seconds = seconds

    def __call__(self, t, x, u):
        times, p = np.arange(0.0, self.seconds, 0.02), self.near(x)
        path = np.cumsum(0.02 * u[0] * np.exp(1j * u[1] * times))
        p = p[abs(p) < RADIUS + MARGIN + abs(u[0]) * self.seconds]
        hits = (abs(path[:, None] - p) < RADIUS + MARGIN).any(axis=1)
        return u * times[hits.argmax()] / self.seconds if hits.any() else u


class Filter:
    """Starts from a rough prior, a lag of 0.25 s, or from the last model in `kept`."""

    def __init__(self, config, kept=None):
        self.kept = [] if kept is None else kept
        self.learner = Learner(config, self.kept.pop() if self.kept else None)
        self.guard, self.scan = Guard(config), None

    def see(self, t, x, scan):
        self.scan = scan

    def __call__(self, t, x, u):
        guard, learner = self.guard, self.learner
        learner.observe_state(t, x)
        guard.set_posterior(learner.posterior())
        guard.on_state(t, x)
        if self.scan is not None:
            guard.on_scan(t, "lidar", self.scan)
        guard.on_nominal(t, u)
        self.scan, u = None, guard.step(t).u
        learner.observe_control(t, u)
        return u

    def close(self):
        self.kept.append(self.learner.posterior())
        self.learner.close()


def run(seed, lag, protection):
    """Returns whether the robot touched anything, and when it arrived."""
    world, route = world_of(seed)
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "world.yaml").write_text(yaml.safe_dump(world))
        env = irsim.make(f"{folder}/world.yaml", headless=True, seed=seed, log_level="CRITICAL")
    robot, rng, speeds = env.robot, np.random.default_rng([seed, 1]), np.zeros(2)
    laser, robot.sensors = robot.sensors[0], []  # Or ir-sim would cast its rays at every step.
    moved_at, moved_to, ending = 0.0, np.array(START), (False, None)
    for tick in range(round(PATIENCE / PERIOD)):
        t, pose = tick * PERIOD, robot.state[:3, 0]
        x = np.array([*pose, *speeds]) + NOISE * rng.standard_normal(5)
        if tick % TICKS_A_SCAN == 0 and type(protection) is not Unprotected:
            laser.step(robot.state[:3])
            protection.see(t, x, SimpleNamespace(**laser.get_scan()))
        if math.dist(pose[:2], moved_to) > STILL:
            moved_at, moved_to = t, pose[:2].copy()
        arrived = pose[0] > GOAL[0] - 0.2
        if robot.collision or arrived or t - moved_at > STUCK:
            ending = bool(robot.collision), t if arrived else None
            break
        ahead = x[0] + 0.7, np.interp(x[0] + 0.7, *route.T)
        u = protection(t, x, np.array(towards(ahead, SPEED)(t, x)))
        before, speeds = speeds, speeds + (u - speeds) * (1 - math.exp(-PERIOD / lag))
        env.step(0.5 * (before + speeds)[:, None])
    protection.close()
    return ending


def rows(lag, worlds, config):
    kept = []
    methods = {
        "Filter, model kept from world to world": lambda: Filter(config, kept),
        "Filter, cold start in each world": lambda: Filter(config),
        "None": Unprotected,
    }
    methods |= {f"Stop zone, {m} m": lambda m=m: StopZone(m) for m in STOP_ZONES}
    methods |= {
        f"Time to collision, {s} s": lambda s=s: TimeToCollision(s) for s in TIMES_TO_COLLISION
    }
    filtered = {}
    for name, make in methods.items():
        results = [run(seed, lag, make()) for seed in range(worlds)]
        times = {seed: t for seed, (hit, t) in enumerate(results) if t is not None and not hit}
        filtered = filtered or times
        both = times.keys() & filtered.keys()
        ratio = sum(times[s] for s in both) / sum(filtered[s] for s in both) if both else math.nan
        yield {
            "Protection": name,
            "Collisions": f"{sum(hit for hit, _ in results)} of {worlds}",
            "Arrived": len(times),
            "Median time (s)": f"{np.median(list(times.values())):.1f}" if times else "",
            "Time over the first row's, same worlds": f"{ratio:.2f}",
        }


def filter_config():
    return base_config(**{"model.fit": False, "safety.Q": [1.0, 0.01]})


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--worlds", type=int, default=100)
    worlds = parser.parse_args().worlds
    logging.disable(logging.WARNING)
    for name, lag in LAGS.items():
        print(f"{name.capitalize()}: a lag of {lag} s\n")
        print_table(rows(lag, worlds, filter_config()))


if __name__ == "__main__":
    main()
