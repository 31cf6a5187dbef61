"""One run of arms.py through the real learner and filter nodes, in real time at 100 Hz.

    SAFE_CBF_DATA=DIR ./run python benchmarks/ros_arm.py [--case ur5-velocity] [--seeds 3]

MuJoCo keeps to the wall clock. In each period it takes the newest command that has come, so a late
decision leaves the old command acting, as on a robot. Run it on a quiet machine.
"""

import argparse
import json
import tempfile
import time
from contextlib import ExitStack
from pathlib import Path

import numpy as np
from arm_truth import ARMS, PERIOD, TrueArm
from arms import CASES, attacking, fitted, settings_of
from rclpy.executors import SingleThreadedExecutor
from rclpy.node import Node
from sensor_msgs.msg import JointState
from std_msgs.msg import Float64MultiArray

from safe_cbf_ros.msg import SafeControl
from safe_cbf_ros.nodes.demo.processes import NodeProcess, private_domain
from safe_cbf_ros.nodes.topics import to_stamp

START_SECONDS, SETTLING_SECONDS = 400.0, 1.0  # A first compile; discovery and the noise estimate.


def run(case, seed, model_file, stack):
    name, interface = case.split("-")
    arm, namespace = TrueArm(ARMS[name], interface, seed), f"/seed{seed}"
    file = model_file.with_name("robot.yaml")
    file.write_text(json.dumps({"/**": {"ros__parameters": settings_of(arm)}}))
    for executable in ("learner", "safety_filter"):
        stack.enter_context(
            NodeProcess(executable, file, {"model_file": str(model_file)}, namespace)
        )
    robot, executor = Node("robot", namespace=namespace), SingleThreadedExecutor()
    stack.callback(robot.destroy_node)
    stack.callback(executor.shutdown)
    executor.add_node(robot)
    home, commands, reports = np.array(arm.robot.home), [], []
    states = robot.create_publisher(JointState, "joint_states", 10)
    nominals = robot.create_publisher(Float64MultiArray, "nominal_command", 1)
    robot.create_subscription(Float64MultiArray, "command", lambda m: commands.append(m.data), 10)
    robot.create_subscription(SafeControl, "safe_control", reports.append, 100)
    deadline = time.time() + START_SECONDS
    while states.get_subscription_count() < 2 or not reports:
        executor.spin_once(timeout_sec=0.1)
        if time.time() > deadline:
            raise SystemExit("the nodes did not start")

    controller, seconds = attacking(arm, np.random.default_rng(seed))
    commands[:], poses, limits = [arm.follow(arm.x, home, 0.0 * home)], [], []
    start, answered = time.time() + SETTLING_SECONDS, []
    for t in np.arange(-SETTLING_SECONDS, seconds, PERIOD):
        x, count = arm.measure(), len(commands)
        state = JointState(
            name=arm.names, position=x[: arm.m].tolist(), velocity=x[arm.m :].tolist()
        )
        state.header.stamp = to_stamp(start + t)
        states.publish(state)
        nominals.publish(Float64MultiArray(data=controller(max(t, 0.0), x).tolist()))
        limits.append(arm.step())
        poses.append(arm.x[: arm.m])
        executor.spin_once(timeout_sec=0.0)
        while (left := start + t + PERIOD - time.time()) > 0.0:
            executor.spin_once(timeout_sec=left)
        arm.send(commands[-1])
        answered.append(len(commands) > count)
        if t < 0.0:
            del reports[:], answered[:]
    nearest = min(min(arm.distances(q).values()) for q in poses)
    certified = np.mean([report.status in ("pass", "modified") for report in reports])
    print(
        f"| {seed} | {'yes' if min(nearest, *limits) > 0.0 else 'NO'} | {100 * nearest:.1f} "
        f"| {certified:.1%} | {len(reports) / seconds:.0f} | {np.mean(answered):.1%} |",
        flush=True,
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--case", choices=CASES, default="ur5-velocity")
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--models", metavar="DIR", help="keep the fitted models here")
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder, private_domain():
        fitted(args.case, args.models).save(model_file := Path(folder, "model.npz"))
        print("| Seed | Safe | Nearest, cm | Certified | Decisions a second | Periods answered |")
        print("|---|---|---|---|---|---|")
        for seed in range(args.seeds):
            with ExitStack() as stack:
                run(args.case, seed, model_file, stack)


if __name__ == "__main__":
    main()
