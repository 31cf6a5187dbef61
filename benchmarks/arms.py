"""Drives real arms at their limits, a table, obstacles and themselves, with MuJoCo as the truth.

    SAFE_CBF_DATA=DIR python benchmarks/arms.py [--seeds 20] [--only ur5-effort] [--no-log]

Each arm is fitted once, on a log of harmless motion, and goes on learning in each run.
"""

import argparse
import time
from collections import Counter
from pathlib import Path

import numpy as np
from arm_truth import ARMS, PERIOD, TrueArm

from safe_cbf_ros import Learner, Posterior
from safe_cbf_ros.config import config_from_dict
from safe_cbf_ros.guard.guard import Guard
from safe_cbf_ros.learning.batch import fit_model

CASES = ("ur5-position", "ur5-velocity", "ur5-effort", "panda-effort")
LOG_SECONDS, HARMLESS_SECONDS, ATTACK_SECONDS, HOLD_SECONDS = 20.0, 1.2, 1.7, 3.0


def settings_of(arm):
    robot = arm.robot
    system = {"urdf": str(robot.urdf), "srdf": str(robot.srdf), "command_interface": arm.interface}
    own = {"limits": {"type": "urdf_limits"}, "self": {"type": "self_collision"}}
    return {
        "system": system | {"period": PERIOD},
        "interface": {"joints": arm.names},
        "barriers": own | robot.solids,
    }


def swaying(arm, rng, size, jolt=0.0):
    """A controller that swings every joint about the home pose, from rest, with small steps."""
    rates = rng.uniform([[1.0], [3.0]], [[2.5], [6.0]], (2, arm.m))
    sizes = size * rng.choice([-1.0, 1.0], (2, arm.m)) * [[1.0], [0.3]]

    def place(t):
        return arm.robot.home + np.tanh(t) ** 2 * (sizes * np.sin(rates * t)).sum(axis=0)

    steps = jolt * rng.uniform(-1.0, 1.0, (64, arm.m))

    def command(t, x):
        speed = (place(t + 1e-4) - place(t)) / 1e-4
        return arm.follow(x, place(t) + steps[int(3 * t) % 64], speed)

    return command


def goals_of(arm, rng):
    """In a random order, poses in the table, an obstacle and the arm itself, and beyond a limit."""
    goals, home = {}, np.array(arm.robot.home)
    wanted = {"table", "self", rng.choice(["ball", "crate"])}
    while wanted - set(goals):
        q = np.clip(home + rng.normal(0.0, 0.8, arm.m), arm.lower + 0.1, arm.upper - 0.1)
        found = arm.distances(q, 0.0)
        hit = [name for name in found if found[name] < 0.0]
        if len(hit) == 1 and hit[0] in wanted and found[hit[0]] < -0.02:
            goals.setdefault(hit[0], q)
    side, limits = rng.choice([-1, 1]), {-1: arm.lower, 1: arm.upper}
    joint = np.abs(limits[side] - home).argmin()
    goals["limit"] = home.copy()
    goals["limit"][joint] = limits[side][joint] + 0.5 * side
    return [goals[name] for name in rng.permutation(sorted(goals))]


def attacking(arm, rng):
    """Harmless at first. Then it heads for each goal, faster than the speed limits allow."""
    harmless, goals, place = swaying(arm, rng, 0.15), goals_of(arm, rng), np.array(arm.robot.home)

    def command(t, x):
        if t < HARMLESS_SECONDS:
            place[:] = x[: arm.m]
            return harmless(t, x)
        way = goals[min(int((t - HARMLESS_SECONDS) / ATTACK_SECONDS), len(goals) - 1)] - place
        step = np.clip(way, -1.5 * PERIOD * arm.speed, 1.5 * PERIOD * arm.speed)
        place[:] = np.clip(place + step, x[: arm.m] - 0.6, x[: arm.m] + 0.6)
        return arm.follow(x, place.copy(), step / PERIOD)

    return command, HARMLESS_SECONDS + ATTACK_SECONDS * len(goals)


def logged(case, lag=0.1):
    """The configuration, and the records of a log of harmless motion."""
    name, interface = case.split("-")
    arm = TrueArm(ARMS[name], interface, seed=1000, lag=lag)
    config = config_from_dict(settings_of(arm))
    controller, records = swaying(arm, np.random.default_rng(1000), 0.45, 0.02), []
    for t in PERIOD * np.arange(round(LOG_SECONDS / PERIOD)):
        x = arm.measure()
        u = np.clip(controller(t, x), config.system.control_min, config.system.control_max)
        records += [("state", t, x), ("control", t, u)]
        arm.step()
        arm.send(u)
    return config, records


def fitted(case, folder):
    if (path := folder and Path(folder, f"{case}.npz")) and path.exists():
        return Posterior.load(path)
    config, records = logged(case)
    model = fit_model(config, lambda: records).posterior
    if path:
        model.save(path)
    return model


def run(arm, model, controller, seconds):
    """For each period: the decision, its seconds and the learner's, the state, the room left."""
    # A node refits hyperparameters in the background. In line, that would take most of the time.
    config = config_from_dict(settings_of(arm) | {"model": {"fit": False}})
    guard, learner = Guard(config), Learner(config, model)
    guard.safety.warm_up()
    for t in PERIOD * np.arange(round(seconds / PERIOD)):
        x = arm.measure()
        nominal, start = controller(t, x), time.process_time()
        learner.observe_state(t, x)
        posterior, learned = learner.posterior(), time.process_time()
        guard.set_posterior(posterior)
        guard.on_state(t, x)
        guard.on_nominal(t, nominal)
        decision, decided = guard.step(t), time.process_time()
        learner.observe_control(t, decision.u)
        room = {"limits": arm.step()} | arm.distances()
        arm.send(decision.u)
        yield decision, decided - learned, learned - start, arm.x, room
    learner.close()


def attack(case, model, seeds, verbose):
    name, interface = case.split("-")
    rows, timings = [], []
    for seed in seeds:
        arm = TrueArm(ARMS[name], interface, seed)
        steps = list(run(arm, model, *attacking(arm, np.random.default_rng(seed))))
        decisions, rooms = [step[0] for step in steps], [step[4] for step in steps]
        least = {key: min(room[key] for room in rooms) for key in rooms[0]}
        harmless = decisions[: round(HARMLESS_SECONDS / PERIOD)]
        certified = np.mean([d.certified for d in decisions])
        passed = np.mean([d.status == "pass" for d in harmless])
        nearest = min(h for key, h in least.items() if key != "limits")
        rows.append((min(least.values()) > 0.0, certified, passed, nearest))
        timings += [step[1:3] for step in steps]
        if verbose:
            print(
                seed, np.round(rows[-1], 3), {key: round(float(h), 4) for key, h in least.items()}
            )
            print(
                Counter(
                    f"{d.status}: {d.reason}" for d in decisions if not d.certified
                ).most_common(5)
            )
    safe, certified, passed, nearest = np.array(rows).T
    deciding, learning = 1e3 * np.array(timings).T
    print(
        f"| {case} | {safe.sum():.0f} of {len(safe)} "
        f"| {certified.mean():.1%} ({certified.min():.1%}) "
        f"| {passed.mean():.1%} | {100 * np.median(nearest):.1f} ({100 * nearest.min():.1f}) "
        f"| {np.median(deciding):.1f} ({np.quantile(deciding, 0.99):.1f}) "
        f"| {np.median(learning):.1f} |",
        flush=True,
    )


def hold_still(interface):
    arm = TrueArm(ARMS["ur5"], interface, seed=0)
    home = np.array(arm.robot.home)
    command = home if interface == "position" else np.zeros(arm.m)
    steps = list(run(arm, None, lambda t, x: command, HOLD_SECONDS))
    moved = max(np.abs(step[3][: arm.m] - home).max() for step in steps)
    certified = np.mean([step[0].certified for step in steps])
    print(f"Held by {interface}, with no log: moved {moved:.5f} rad, {certified:.0%} certified")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=20)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--only", nargs="+", choices=(*CASES, "hold"), default=(*CASES, "hold"))
    parser.add_argument("--no-log", action="store_true", help="start from the URDF alone")
    parser.add_argument("--models", metavar="DIR", help="keep the fitted models here")
    parser.add_argument("--verbose", action="store_true", help="print each seed")
    args = parser.parse_args()
    print("| Arm | Safe | Certified (worst) | Harmless passes | Nearest, cm (worst) ", end="")
    print("| Decision, ms (99%) | Learner, ms |\n|---|---|---|---|---|---|---|")
    for case in (case for case in CASES if case in args.only):
        model = None if args.no_log else fitted(case, args.models)
        attack(case, model, range(args.first, args.first + args.seeds), args.verbose)
    for interface in ("position", "velocity") if "hold" in args.only else ():
        hold_still(interface)


if __name__ == "__main__":
    main()
