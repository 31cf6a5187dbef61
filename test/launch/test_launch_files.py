"""The launch files, under the real `ros2 launch`."""

import os
import shutil
import signal
import subprocess
import time
from contextlib import contextmanager

from node_rig import SLIDER, START_DEADLINE, Rig, force, joints

import pytest

from safe_cbf_ros import Posterior
from safe_cbf_ros.config import shipped_config
from safe_cbf_ros.logs.recording import BagWriter
from safe_cbf_ros.msg import SafeControl
from safe_cbf_ros.nodes.demo.processes import private_domain

pytest.importorskip("launch_ros.actions", reason="launch_ros is not on PyPI: source a ROS 2")
pytest.importorskip("ros2launch", reason="ros2launch is not on PyPI: source a ROS 2")


@pytest.fixture(scope="module", autouse=True)
def domain():
    with private_domain():
        yield


@contextmanager
def launched(log, name, **arguments):
    command = [
        shutil.which("ros2"),
        "launch",
        "--noninteractive",
        "safe_cbf_ros",
        f"{name}.launch.py",
    ]
    command += [f"{key}:={value}" for key, value in arguments.items()]
    with log.open("w") as output:
        process = subprocess.Popen(command, stdout=output, stderr=output, start_new_session=True)
    try:
        yield process
    finally:
        process.send_signal(signal.SIGINT)
        try:
            process.wait(60)
        except subprocess.TimeoutExpired:
            os.killpg(process.pid, signal.SIGKILL)
            raise


def test_the_pendulum_runs_safely_in_a_namespace_and_ends_by_itself(tmp_path):
    with Rig() as rig:
        reports = []
        rig.create_subscription(SafeControl, "/lab/safe_control", reports.append, 1000)
        with launched(tmp_path / "log", "pendulum", namespace="lab", duration=3) as launch:
            rig.until(lambda: launch.poll() is not None, START_DEADLINE)
    said = (tmp_path / "log").read_text()
    assert launch.returncode == 0 and said.count("finished cleanly") == 4, said
    steps = [report for report in reports if report.barrier_values]
    assert len(steps) > 100 and min(report.barrier_values[0] for report in steps) > 0
    assert steps[-1].model_samples > 100


def test_the_filter_takes_a_namespace_topics_a_model_and_simulated_time(tmp_path):
    with Rig(sim_time=7.0) as rig:
        Posterior.prior(rig.config).save(tmp_path / "start.npz")
        rig.clocks = rig.create_publisher(rig.clocks.msg_type, "/clock", 1)
        rig.states = rig.create_publisher(type(joints()), "/robot/joints", 1)
        rig.nominals = rig.create_publisher(type(force()), "wanted", 1)
        rig.create_subscription(type(force()), "/robot/efforts", rig.commands.append, 100)

        def state():
            rig.sim_time += 0.02
            return joints()

        rig.state, rig.nominal = state, force(0)
        with launched(
            tmp_path / "log",
            "safety_filter",
            params_file=SLIDER,
            namespace=rig.get_namespace(),
            state_topic="/robot/joints",
            nominal_topic="wanted",
            command_topic="/robot/efforts",
            model=tmp_path / "start.npz",
            save_model=tmp_path / "saved.npz",
            use_sim_time="true",
        ) as launch:
            report = rig.next_of(
                rig.reports, lambda r: r.status == "pass" and r.model_samples > 10, START_DEADLINE
            )
            rig.command(0.0)
        rig.until(lambda: rig.values()[-1] == [-1.0])
    assert launch.returncode == 0 and report.header.stamp.sec < time.time() / 2
    assert Posterior.load(tmp_path / "saved.npz").samples > 10


def test_a_missing_parameter_file_is_named(tmp_path):
    with launched(tmp_path / "log", "safety_filter", params_file="absent.yaml") as launch:
        assert launch.wait(START_DEADLINE) != 0
    assert "absent.yaml is not a file" in (tmp_path / "log").read_text()


def test_replay_filters_a_bag_and_publishes_on_none_of_its_topics(tmp_path):
    pytest.importorskip("ros2bag", reason="ros2 bag play is not on PyPI: source a ROS 2")
    from rclpy.serialization import serialize_message

    with BagWriter(tmp_path / "bag") as bag:
        bag.add_topic("/joint_states", "sensor_msgs/msg/JointState")
        bag.add_topic("/command", "std_msgs/msg/Float64MultiArray")
        for tick in range(100, 1100):
            hanging = joints(["pendulum"])
            hanging.header.stamp.sec, hanging.header.stamp.nanosec = divmod(tick * 10**7, 10**9)
            bag.write("/joint_states", tick * 10**7, serialize_message(hanging))
            bag.write("/command", tick * 10**7, serialize_message(force(0)))
    with Rig() as rig:
        reports, arguments = (
            [],
            {"bag": tmp_path / "bag", "params_file": shipped_config("pendulum")},
        )
        rig.create_subscription(SafeControl, "/replay/safe_control", reports.append, 1000)
        with launched(tmp_path / "log", "replay", **arguments):
            rig.next_of(reports, lambda report: report.model_samples > 10, START_DEADLINE)
            assert rig.count_publishers("/command") == rig.count_publishers("/joint_states") == 0
