"""The shipped arm and base, driven at their limits through the real nodes, in lockstep."""

from contextlib import ExitStack
from pathlib import Path

from node_rig import START_DEADLINE, force, joints, new_namespace

import numpy as np
import pytest
from rclpy.executors import SingleThreadedExecutor
from rclpy.node import Node

from safe_cbf_ros.config import shipped_config
from safe_cbf_ros.nodes.demo.experiment import run_experiment
from safe_cbf_ros.nodes.demo.processes import NodeProcess
from safe_cbf_ros.nodes.topics import LOSSLESS, to_stamp

ARM_LIMITS = np.array([1.0, 1.5, 3.0, 3.0])  # angles and speeds, as in config/arm.yaml


def drive_arm(through):
    """PD control to targets beyond the limits. Return |state| / limit at every physics step."""
    mujoco = pytest.importorskip("mujoco")
    model = mujoco.MjModel.from_xml_path(str(Path(__file__).with_name("arm.xml")))
    data, states = mujoco.MjData(model), []
    for tick in range(900):
        target = [(1.3, 1.9), (-1.3, -1.9), (1.3, -1.9)][tick // 300]
        torque = [60.0, 25.0] * (target - data.qpos) - [8.0, 2.5] * data.qvel
        data.ctrl = through(0.01 * tick, data, np.clip(torque, [-40, -20], [40, 20]))
        for _ in range(10):
            mujoco.mj_step(model, data)
            states.append([*data.qpos, *data.qvel])
    return np.abs(states) / ARM_LIMITS


def test_unfiltered_the_arm_breaks_all_its_limits():
    assert (drive_arm(lambda t, data, torque: torque).max(axis=0) > 1.1).all()


def test_a_mujoco_arm_with_an_unknown_payload_stays_inside_its_limits():
    namespace, commands = new_namespace(), []
    with ExitStack() as stack:
        nodes = [
            stack.enter_context(
                NodeProcess(name, shipped_config("arm"), {"lockstep": True}, namespace)
            )
            for name in ("learner", "safety_filter")
        ]
        robot, executor = Node("arm", namespace=namespace), SingleThreadedExecutor()
        stack.callback(robot.destroy_node)
        stack.callback(executor.shutdown)
        executor.add_node(robot)
        states = robot.create_publisher(type(joints()), "joint_states", LOSSLESS)
        nominals = robot.create_publisher(type(force()), "nominal_command", LOSSLESS)
        robot.create_subscription(type(force()), "command", commands.append, LOSSLESS)

        def through_the_nodes(t, data, torque):
            state = joints(["shoulder", "elbow"], data.qpos.tolist(), data.qvel.tolist())
            state.header.stamp = to_stamp(t)
            states.publish(state)
            nominals.publish(force(*torque))
            for _ in range(int(START_DEADLINE)):
                executor.spin_once(timeout_sec=1.0)
                if commands or any(node.process.poll() is not None for node in nodes):
                    break
            assert commands, [node.output for node in nodes]
            return commands.pop().data

        reach = drive_arm(through_the_nodes).max(axis=0)
    assert (reach <= 1.0).all(), reach
    assert (reach[:2] > 0.85).all(), reach  # and it is not kept safe by standing still


@pytest.mark.parametrize("seed", [0, 1])
def test_a_base_driven_at_the_fence_and_an_obstacle_stays_safe_and_is_free_elsewhere(seed):
    config = shipped_config("diff_drive")
    run, reports = run_experiment("diff_drive", config, seed, namespace=new_namespace())
    least = {name: values.min() for name, values in run.barriers.items()}
    assert min(least.values()) >= 0.0
    assert min(h for name, h in least.items() if name.startswith("fence")) < 0.2
    assert min(h for name, h in least.items() if not name.startswith("fence")) < 0.2
    clearance = np.min(list(run.barriers.values()), axis=0)
    in_the_open = (clearance > 0.8) & (run.time > 3.0)
    assert in_the_open.sum() > 20
    np.testing.assert_array_equal(run.u[in_the_open], run.u_nominal[in_the_open])
    # The odometry was noisy: the filter's view of a barrier is not the true one.
    assert abs(reports[0].barrier_values[0] - 2.8) > 1e-6
