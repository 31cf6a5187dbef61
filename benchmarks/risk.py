"""The risk that a decision reports against the true one, on plants drawn from the filter's model.

./run python benchmarks/risk.py [PLANTS]

Each approach to an edge is moved to the least distance at which anything is certified. Each drawn
plant then gets that command, and the controller falls silent, so that the stop in hand must do.
"""
# ruff: noqa: RUF012

import logging
import math
import sys
from abc import ABC, abstractmethod
from types import SimpleNamespace

import numpy as np
from compare_tables import print_table
from guarantee_truth import Draw

from safe_cbf_ros import Posterior, SafetyFilter
from safe_cbf_ros.config import config_from_dict, shipped_config
from safe_cbf_ros.sim.floor import Floor, Laser, box

APPROACHES, HALVINGS, LENGTHSCALE, RADIUS = 10, 12, 3.0, 0.2


class Scene(ABC):
    """`deviations` are those of the drift and of each gain, in every learned row."""

    name: str
    system: dict
    barriers: dict
    deviations: tuple[float, ...]
    seconds = 3.0

    def __init__(self, probability):
        first = config_from_dict({"system": self.system})
        n, self.period = len(first.system.states), first.system.period
        self._root_A = np.diag(np.isin(range(n), first.plant.learned).astype(float))
        model = {"kernel": "squared_exponential", "lengthscales": [LENGTHSCALE] * n, "fit": False}
        model |= {"A": np.eye(n).ravel().tolist(), "noise_std": 1e-3, "learn": False}
        model |= {"B": np.diag(np.square(self.deviations)).ravel().tolist()}
        sections = {"barriers": self.barriers, "safety": {"probability": probability}}
        self.config = config_from_dict({"system": self.system, "model": model} | sections)
        self.posterior, self.safety = Posterior.prior(self.config), SafetyFilter(self.config)
        self.t = 0.0

    @abstractmethod
    def approach(self, rng):
        """The state as a function of a distance from the edge, 0 to 1, and the nominal command."""

    @abstractmethod
    def margin(self, states):
        """The least true distance from the unsafe set."""

    def sense(self, x):  # noqa: B027
        """Show the filter its surroundings."""

    def decide(self, x, nominal):
        self.t += 100.0
        self.sense(x)
        return self.safety.decide(self.posterior, x, nominal, self.t)

    def drawn_plant(self, rng):
        prior, m = self.posterior.prior_mean, len(self.deviations) - 1
        shape = LENGTHSCALE, self._root_A, np.diag(self.deviations)
        error = Draw(rng, lambda x: np.zeros((len(x), 1 + m)), "squared_exponential", *shape)

        def rate(x, u):
            w = prior.relative(x, u)
            return prior.rate(x, w) + error.rate(x, w)

        return rate

    def stopped(self, rate, x, decision):
        """The true margin from this decision on."""
        u, states, dt = decision.u, [x], self.period
        for tick in range(1, round(self.seconds / dt)):
            middle = x + 0.5 * dt * rate(x, u)
            states += [0.5 * middle + 0.25 * (x + (x := x + dt * rate(middle, u))), x]
            u = self.safety.stop(self.posterior, x, self.t + tick * dt).u
        return self.margin(np.array(states))


class Post(Scene):
    name = "Expression: a mass and a post"
    system = {"states": ["x", "y", "vx", "vy"], "controls": ["ax", "ay"], "period": 0.05}
    system |= {"control_min": [-1.0] * 2, "control_max": [1.0] * 2, "control_rate": [40.0, 40.0]}
    system |= {"known": {"x": "vx", "y": "vy"}, "prior": {"vx": "ax", "vy": "ay"}}
    barriers = {"post": {"h": "sqrt(x**2 + y**2) - 1"}}
    deviations = 0.05, 0.05, 0.05

    def approach(self, rng):
        angle, speed, beside = rng.uniform([0.0, 0.3, -0.3], [7.0, 1.2, 0.3])
        way, across = np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]])
        return lambda d: np.r_[(1 + 4 * d) * way + beside * across, -speed * way], way

    def margin(self, states):
        return np.hypot(*states[:, :2].T).min() - 1.0


class Base(Scene):
    """Under accelerations, towards the end of an aisle that leaves 10 cm to each side."""

    system = {"states": ["x", "y", "yaw", "v", "w"], "controls": ["a", "b"], "period": 0.05}
    system |= {"control_min": [-1.0, -3.0], "control_max": [1.0, 3.0], "angles": ["yaw"]}
    system |= {"known": {"x": "v*cos(yaw)", "y": "v*sin(yaw)", "yaw": "w", "w": "b"}}
    system |= {"prior": {"v": "a"}}
    deviations = 0.03, 0.1, 1e-4
    floor = Floor(box(-8.0, -0.3, 0.0, 0.3))

    def approach(self, rng):
        speed, beside, yaw = rng.uniform([0.4, -0.03, -0.005], [1.5, 0.03, 0.005])
        return lambda d: np.array([-RADIUS - 5 * d, beside, yaw, speed, 0.0]), [-1.0, 0.0]

    def margin(self, states):
        """From the end wall, unless it has touched one at the side."""
        beside, ahead = 0.3 - np.abs(states[:, 1]).max(), -states[:, 0].max()
        return (beside if beside < RADIUS else ahead) - RADIUS


class Scan(Base):
    name = "Scan: a base in an aisle"
    barriers = {"lidar": {"type": "scan", "radius": RADIUS, "margin": 0.0, "sensor_pose": [0] * 3}}

    def sense(self, x):
        world, laser = self.safety.surroundings, Laser(rays=1440, noise=0.0)
        world.restart()
        world.note_state(self.t, x)
        scan = laser.scan(self.floor, self.t, x, np.random.default_rng(0))
        world.source("lidar", "scan").on_message(self.t, self.t, scan)


class Map(Base):
    name = "Map: the same"
    barriers = {"map": {"type": "map", "radius": RADIUS, "margin": 0.0}}

    def __init__(self, probability):
        super().__init__(probability)
        cells, numbers = np.full((16, 164), 100), SimpleNamespace
        cells[2:-2, 2:-2] = 0
        place, turn = numbers(x=-8.1, y=-0.4, z=0.0), numbers(x=0.0, y=0.0, z=0.0, w=1.0)
        origin = numbers(position=place, orientation=turn)
        info = numbers(resolution=0.05, width=164, height=16, origin=origin)
        grid = numbers(header=numbers(frame_id=""), info=info, data=cells.ravel())
        self.safety.surroundings.source("map", "map").on_message(0.0, 0.0, grid)


def _on_arc(angle):
    return 0.62 * math.cos(angle), 0.62 * math.sin(angle)


class Arm(Scene):
    """It turns towards a ball, between rails of balls that it passes at about 2 cm."""

    name = "An arm among 25 solids"
    system = {"urdf": str(shipped_config("urdf_arm").with_suffix(".urdf")), "period": 0.02}
    system |= {"command_interface": "effort"}
    deviations, seconds = (0.05, 0.02, 0.02, 0.02, 0.02), 1.0
    pose = np.array([0.0, 0.8, 0.8, 0.0])

    places = [(0.15, 0.0)] + [(-0.09 * i, z) for i in range(12) for z in (-0.11, 0.11)]
    barriers = {
        f"ball{i}": {"type": "sphere", "center": [*_on_arc(angle), 0.452 + z], "radius": 0.05}
        for i, (angle, z) in enumerate(places)
    }

    def approach(self, rng):
        speed = rng.uniform(0.5, 1.5)
        return lambda d: np.r_[self.pose - [d, 0, 0, 0], speed, 0, 0, 0], np.zeros(4)

    def margin(self, states):
        return min(min(self.safety.barrier_values(x).values()) for x in states)


SCENES = Post, Scan, Map, Arm


def nearest_certified(scene, state, nominal):
    near, far = 0.0, 1.0
    for _ in range(HALVINGS):
        middle = 0.5 * (near + far)
        near, far = (
            (near, middle) if scene.decide(state(middle), nominal).certified else (middle, far)
        )
    return far


def outcomes(scene, plants, approaches=APPROACHES, seed=0):
    """Rows [reported risk, true margin], one for each plant."""
    rng, rows = np.random.default_rng(seed), []
    for _ in range(approaches):
        state, nominal = scene.approach(rng)
        distance = nearest_certified(scene, state, nominal)
        for _ in range(plants // approaches):
            # What a proposer finds depends a little on the decisions before.
            for x in map(state, distance * 1.01 ** np.arange(200)):
                if (decision := scene.decide(x, nominal)).certified:
                    margin = scene.stopped(scene.drawn_plant(rng), x, decision)
                    rows.append([1.0 - decision.probability, margin])
                    break
    return np.array(rows)


def _row(kind, probability, plants):
    reported, margin = outcomes(kind(probability), plants).T
    return {
        "Barrier": kind.name,
        "p": probability,
        "Plants": len(margin),
        "Reported risk, mean": f"{reported.mean():.2%}",
        "True risk": f"{(margin < 0.0).mean():.2%}",
        "Room left, least / median, m": f"{margin.min():.3f} / {np.median(margin):.3f}",
    }


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    count = int(sys.argv[1]) if sys.argv[1:] else 2000
    print_table(_row(kind, p, count) for kind in SCENES for p in (0.9, 0.99))
