"""How many whole runs leave the safe set, when the model's prior is true and the motors are weak?

python benchmarks/whole_runs.py [RUNS]

A run counts if both filters certify its first command. Its controller drives at an edge throughout.
"""

import logging
import sys
from dataclasses import dataclass
from itertools import count, islice
from typing import NamedTuple

import numpy as np
from compare_tables import print_table
from guarantee_truth import Draw

from safe_cbf_ros import Learner, SafetyFilter
from safe_cbf_ros.config import config_from_dict

PROBABILITY, PERIOD, TICKS = 0.99, 0.05, 80
POLES = [5.0, 5.0]  # The paper's.
WALL, POST, POST_RADIUS = 2.0, np.array([1.0, 0.5]), 0.4
# A control of at most 1 has a gain of 1 +- GAIN_STD, against a drift of 0 +- DRIFT_STD.
DRIFT_STD, GAIN_STD, LENGTHSCALE, NOISE = 0.08, 0.08, 1.5, 0.02
_BETWEEN = np.linspace(0.0, 1.0, 6)[:, None]


@dataclass(frozen=True)
class World:
    """A mass between walls: on a line, or on a floor with a post. Positions, then speeds."""

    axes: int
    learns: bool  # from a measured derivative at each tick; otherwise it keeps the prior

    @property
    def name(self):
        return f"{('Line', 'Floor')[self.axes - 1]}, {'learning' if self.learns else 'prior only'}"

    @property
    def root_A(self):
        return np.diag(np.repeat([0.0, 1.0], self.axes))

    @property
    def root_B(self):
        return np.diag([DRIFT_STD] + [GAIN_STD] * self.axes)

    def mean(self, x):
        F = np.zeros((*x.shape, 1 + self.axes))
        F[..., : self.axes, 0], F[..., self.axes :, 1:] = x[..., self.axes :], np.eye(self.axes)
        return F

    def margin(self, places):
        walls = WALL - np.abs(places).max()
        if self.axes == 1:
            return walls
        return min(walls, np.linalg.norm(places - POST, axis=-1).min() - POST_RADIUS)

    def config(self, stopping):
        places, speeds, controls = ([f"{name}{i}" for i in range(self.axes)] for name in "pvu")
        ones = np.ones(self.axes)
        system = {
            "states": places + speeds,
            "controls": controls,
            "control_min": (-ones).tolist(),
            "control_max": ones.tolist(),
            "period": PERIOD,
            "known": dict(zip(places, speeds)),
            "prior": dict(zip(speeds, controls)),
        }
        model = {
            "kernel": "squared_exponential",
            "lengthscales": [LENGTHSCALE] * 2 * self.axes,
            "A": np.eye(2 * self.axes).ravel().tolist(),
            "B": (self.root_B**2).ravel().tolist(),
            "noise_std": NOISE,
            "fit": False,
        }
        walls = {"states": places, "min": (-WALL * ones).tolist(), "max": (WALL * ones).tolist()}
        post = {"states": places, "center": POST.tolist(), "radius": POST_RADIUS}
        shapes = {"walls": walls} | ({"post": post} if self.axes == 2 else {})
        barriers = {name: shape | {"poles": POLES} for name, shape in shapes.items()}
        safety = {"probability": PROBABILITY, "stopping": stopping}
        return config_from_dict(
            {"system": system, "model": model, "barriers": barriers, "safety": safety}
        )


WORLDS = [World(axes, learns) for axes in (1, 2) for learns in (False, True)]


class Outcome(NamedTuple):
    nearest: float  # the least true margin
    certified: int
    steps: int


def _drive(world, config, truth, x, push, rng):
    """None if the run does not start certified."""
    safety, learner, k = SafetyFilter(config), Learner(config), world.axes
    posterior, nearest, certified = learner.posterior(), np.inf, 0
    if safety.start_warnings(posterior, x):
        return None
    for tick in range(TICKS):
        decision = safety.decide(posterior, x, push)
        if not (tick or decision.certified):
            return None
        certified += decision.certified
        if world.learns:
            noise = NOISE * world.root_A @ rng.standard_normal(2 * k)
            learner.add(x, decision.u, truth.rate(x, decision.u) + noise)
            posterior = learner.posterior()
        after = truth.path(x[None], decision.u[None], PERIOD, 1)[-1, 0]
        bend = after[:k] - x[:k] - PERIOD * x[k:]  # The places between two ticks, as a parabola.
        places = x[:k] + _BETWEEN * (PERIOD * x[k:] + _BETWEEN * bend)
        x, nearest = after, min(nearest, world.margin(places))
        if nearest < 0.0:
            break
    return Outcome(nearest, certified, tick + 1)


def paired_runs(world, seed=0):
    """Yield without end the outcomes with and without the stopping check, of one draw each."""
    configs = [world.config(stopping) for stopping in (True, False)]
    for draw in count():
        rng = np.random.default_rng([seed, world.axes, world.learns, draw])
        shape = LENGTHSCALE, world.root_A, world.root_B
        truth = Draw(rng, world.mean, "squared_exponential", *shape)
        x = rng.uniform(-1.0, 1.0, 2 * world.axes) * np.repeat([WALL, 1.0], world.axes)
        at_the_post = world.axes == 2 and rng.random() < 0.5
        push = POST - x[:2] if at_the_post else rng.standard_normal(world.axes)
        push /= np.abs(push).max()
        pair = []
        for config in configs:
            if (outcome := _drive(world, config, truth, x, push, rng)) is None:
                break
            pair.append(outcome)
        else:
            yield pair


def _row(name, pairs):
    row = {"Plant and model": name, "Runs": len(pairs)}
    for label, runs in zip(("", "Paper's filter alone: "), zip(*pairs)):
        nearest, certified, steps = np.transpose(runs)
        row[(label + "left the safe set").capitalize()] = f"{(nearest < 0.0).sum()}"
        row[(label + "certified").capitalize()] = f"{certified.sum() / steps.sum():.1%}"
        if not label:
            row["Nearest, least / median"] = f"{nearest.min():.4f} / {np.median(nearest):.3f}"
    return row


def _rows(runs):
    every = []
    for world in WORLDS:
        pairs = list(islice(paired_runs(world), runs // len(WORLDS)))
        every += pairs
        yield _row(world.name, pairs)
    yield _row("All", every)


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    print_table(_rows(int(sys.argv[1]) if sys.argv[1:] else 1000))
