"""A pick just above a table, and a dive through it, under position servos. MuJoCo is the truth.

SAFE_CBF_DATA=DIR python benchmarks/picks.py [--arms ur5 panda] [--lags 0.01 0.03 0.1]
"""

import argparse
import itertools
import logging

import mujoco
import numpy as np
from arm_truth import ARMS, PERIOD, TrueArm
from arms import logged, run
from compare_tables import print_table

from safe_cbf_ros.learning.batch import fit_model

ABOVE, BELOW = 0.03, -0.15  # Of the arm's lowest point, from the table.
WAIT, DOWN, DWELL = 0.5, 2.0, 1.0  # Seconds.


def flange(arm, q):
    """Its position, and the Jacobian of its position and orientation."""
    data, jacobian = mujoco.MjData(arm.model), np.zeros((6, arm.m))
    data.qpos[:], body = q, arm.model.body(arm.robot.flange).id
    mujoco.mj_forward(arm.model, data)
    mujoco.mj_jacBody(arm.model, data, jacobian[:3], jacobian[3:], body)
    return data.xpos[body].copy(), jacobian


def straight_down(arm, height):
    """A controller that lowers the flange to that height of the arm, waits, and goes back."""
    poses = [np.array(arm.robot.home)]
    while arm.distances(poses[-1], 1.0)["table"] > height:
        twist = np.array([0.0, 0.0, -0.001, 0.0, 0.0, 0.0])
        poses.append(poses[-1] + np.linalg.pinv(flange(arm, poses[-1])[1]) @ twist)
    shares, columns = np.linspace(0.0, 1.0, len(poses)), np.array(poses).T

    def command(t, x):
        s = np.clip(min(t - WAIT, WAIT + 2 * DOWN + DWELL - t) / DOWN, 0.0, 1.0)
        return np.array([np.interp(s**3 * (10 - 15 * s + 6 * s**2), shares, q) for q in columns])

    return command


def pick(name, lag, model, height):
    """The farthest from the unfiltered flange, the nearest to the table, the decisions."""
    arm, free = (TrueArm(ARMS[name], "position", 0, lag) for _ in range(2))
    controller, apart = straight_down(arm, height), 0.0
    steps = list(run(arm, model, controller, 2 * (WAIT + DOWN) + DWELL))
    for tick, step in enumerate(steps):
        free.step()
        free.send(controller(tick * PERIOD, None))
        places = [flange(arm, x[: arm.m])[0] for x in (step[3], free.x)]
        apart = max(apart, np.linalg.norm(places[0] - places[1]))
    return apart, min(step[4]["table"] for step in steps), [step[0] for step in steps]


def row(name, lag, fitted):
    model = None
    if fitted:
        config, records = logged(f"{name}-position", lag)
        model = fit_model(config, lambda: records).posterior
    apart, _, picking = pick(name, lag, model, ABOVE)
    _, nearest, diving = pick(name, lag, model, BELOW)
    peak = np.abs(np.diff([d.u for d in diving], 2, axis=0)).max() / PERIOD**2
    return {
        "Arm": name,
        "Servo, ms": f"{1000 * lag:.0f}",
        "Log": "yes" if fitted else "no",
        "Pick: off its path, cm": f"{100 * apart:.1f}",
        "Dive: nearest, cm": f"{100 * nearest:.1f}",
        "Dive: targets' peak, rad/s²": f"{peak:.0f}",
        "Certified": f"{np.mean([d.certified for d in picking + diving]):.1%}",
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--arms", nargs="+", choices=ARMS, default=list(ARMS))
    parser.add_argument("--lags", nargs="+", type=float, default=[0.01, 0.03, 0.1])
    parser.add_argument("--no-log", action="store_true", help="only from the URDF alone")
    args = parser.parse_args()
    logging.disable(logging.WARNING)
    logs = [False] if args.no_log else [False, True]
    print_table(row(*case) for case in itertools.product(args.arms, args.lags, logs))


if __name__ == "__main__":
    main()
