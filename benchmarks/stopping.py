"""A cart-pole and a quadrotor in MuJoCo behind the filter, judged by the simulator's state.

python benchmarks/stopping.py [pendulum] [quadrotor] [--seeds N]

Each starts from the model that `safe-cbf fit` makes of a log of 40 s, and goes on learning.
"""

import argparse
import contextlib
import io
import logging
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

import numpy as np
import yaml
from compare_tables import print_table
from stopping_robots import InvertedPendulum, Quadrotor

from safe_cbf_ros import Learner, Posterior, cli
from safe_cbf_ros.config import config_from_dict
from safe_cbf_ros.guard.guard import Guard

LOG_SEED = 1000  # No run has it.
LOST = -1.0  # A run ends this far outside.


class Outcome(NamedTuple):
    margins: np.ndarray  # the least distance from each of the robot's edges
    certified: np.ndarray  # for each step, as are the next two
    unchanged: np.ndarray
    seconds: np.ndarray  # that the decision took


def _measure(robot, x, rng):
    return x + robot.noise * rng.standard_normal(x.size)


def fitted(robot, seconds=40.0):
    """Log the robot under its exciting controller, and run `safe-cbf fit` on that."""
    system, rng = config_from_dict(robot.parameters).system, np.random.default_rng(LOG_SEED)
    x, controller, rows = robot.reset(LOG_SEED), robot.exciting(rng), []
    for t in np.arange(round(seconds / system.period)) * system.period:
        measured = _measure(robot, x, rng)
        u = np.clip(controller(t, measured), system.control_min, system.control_max)
        rows.append([t, *measured, *u])
        x = robot.step(u)[-1]
    with tempfile.TemporaryDirectory() as folder, contextlib.redirect_stdout(io.StringIO()):
        log, config, model = (f"{folder}/{name}" for name in ("log.csv", "robot.yaml", "model.npz"))
        header = ",".join(["time", *system.states, *system.controls])
        np.savetxt(log, rows, delimiter=",", header=header, comments="")
        Path(config).write_text(yaml.safe_dump({"/**": {"ros__parameters": robot.parameters}}))
        cli.main(["fit", log, "--config", config, "--out", model])
        return Posterior.load(model)


def drive(robot, model, make_controller, seed, seconds=None, stopping=True):
    config = config_from_dict(robot.parameters | {"safety": {"stopping": stopping}})
    system, rng = config.system, np.random.default_rng(seed)
    x, controller, margins, rows = robot.reset(seed), make_controller(rng), np.inf, []
    guard = Guard(config, posterior=model)
    guard.safety.warm_up()
    with contextlib.closing(Learner(config, model)) as learner:
        for t in np.arange(round((seconds or robot.seconds) / system.period)) * system.period:
            measured = _measure(robot, x, rng)
            nominal = np.clip(controller(t, measured), system.control_min, system.control_max)
            learner.observe_state(t, measured)
            guard.set_posterior(learner.posterior())
            began = time.perf_counter()
            guard.on_state(t, measured)
            guard.on_nominal(t, nominal)
            decision = guard.step(t)
            took = time.perf_counter() - began
            learner.observe_control(t, decision.u)
            rows.append((decision.certified, (decision.u == nominal).all(), took))
            states = robot.step(decision.u)
            x, margins = states[-1], np.minimum(margins, robot.margins(states).min(axis=0))
            if margins.min() < LOST:
                break
    return Outcome(margins, *map(np.array, zip(*rows)))


def _row(name, robot, runs):
    margins = np.array([run.margins for run in runs])
    certified, unchanged, seconds = map(np.concatenate, list(zip(*runs))[1:])
    spans = (f"{low:.3f} to {high:.3f}" for low, high in zip(margins.min(0), margins.max(0)))
    return {
        "Commands": name,
        "Safe": f"{(margins.min(axis=1) >= 0.0).sum()} of {len(runs)}",
        **{f"Nearest to the {edge}": span for edge, span in zip(robot.edges, spans)},
        "Certified": f"{certified.mean():.1%}",
        "Unchanged": f"{unchanged.mean():.1%}",
        "Decision, median / 99%, ms": "{:.1f} / {:.1f}".format(
            *np.percentile(1e3 * seconds, [50, 99])
        ),
    }


def _table(title, robot, controllers, seeds):
    """The first controller gets all the seeds, and the others a fifth of them."""
    model, few, (first, make) = fitted(robot), max(seeds // 5, 1), next(iter(controllers.items()))

    def rows():
        for name, controller in controllers.items():
            count = seeds if name == first else few
            yield _row(name, robot, [drive(robot, model, controller, s) for s in range(count)])
        alone = [drive(robot, model, make, seed, stopping=False) for seed in range(few)]
        yield _row(f"{first}, the paper's filter alone", robot, alone)

    print(f"{title}, period {1e3 * robot.parameters['system']['period']:g} ms\n")
    print_table(rows())


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("robots", nargs="*", default=["pendulum", "quadrotor"])
    parser.add_argument("--seeds", type=int, help="default: 50 and 20")
    args = parser.parse_args()
    logging.disable(logging.WARNING)
    for prior in (True, False) if "pendulum" in args.robots else ():
        robot = InvertedPendulum(prior)
        controllers = {"Random": robot.reckless, "Random, kept for 2 s": robot.persistent}
        title = f"InvertedPendulum-v5, {'a rough' if prior else 'no'} prior"
        _table(title, robot, controllers | {"LQR": robot.harmless}, args.seeds or 50)
    if "quadrotor" in args.robots:
        robot = Quadrotor()
        controllers = {"Through floor and fence": robot.reckless, "Harmless": robot.harmless}
        _table("Quadrotor", robot, controllers, args.seeds or 20)


if __name__ == "__main__":
    main()
