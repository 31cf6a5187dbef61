"""The launch files, under the real `ros2 launch`."""

import os
import re
import shutil
import signal
import subprocess
import time
from contextlib import contextmanager

from node_rig import SLIDER, START_DEADLINE, Rig, force, joints

import pytest

from safe_cbf_ros import Posterior
from safe_cbf_ros.config import shipped_config
from safe_cbf_ros.msg import SafeControl
from safe_cbf_ros.nodes.shell import READY

pytest.importorskip("launch_ros.actions", reason="launch_ros is not on PyPI: source a ROS 2")
pytest.importorskip("ros2launch", reason="ros2launch is not on PyPI: source a ROS 2")
pytestmark = pytest.mark.usefixtures("domain")


@contextmanager
def launched(log, name, **arguments):
    file = ["safe_cbf_ros", f"{name}.launch.py"] if isinstance(name, str) else [str(name)]
    command = [shutil.which("ros2"), "launch", "--noninteractive", *file]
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


def in_shadow(config, folder):
    """A copy of the file with a block of the filter's own, which says shadow."""
    own = "/**/safety_filter:\n  ros__parameters:\n    operation: {mode: shadow}\n"
    (folder / "robot.yaml").write_text(config.read_text() + own)
    return folder / "robot.yaml"


def test_the_pendulum_runs_safely_in_a_namespace_and_ends_by_itself(tmp_path):
    given = {"params_file": in_shadow(shipped_config("pendulum"), tmp_path), "mode": "enforce"}
    with Rig() as rig:
        reports = []
        rig.create_subscription(SafeControl, "/lab/safe_control", reports.append, 1000)
        with launched(tmp_path / "log", "pendulum", namespace="lab", duration=3, **given) as launch:
            rig.until(lambda: launch.poll() is not None, START_DEADLINE)
    said = (tmp_path / "log").read_text()
    assert launch.returncode == 0 and said.count("finished cleanly") == 4, said
    assert "in enforce mode" in said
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
            params_file=in_shadow(SLIDER, tmp_path),
            mode="enforce",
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
    assert "in enforce mode" in (tmp_path / "log").read_text()


def test_a_learner_that_refuses_its_input_stays_down_and_the_filter_goes_on(tmp_path):
    log, given = tmp_path / "log", {"params_file": SLIDER, "save_model": tmp_path / "no/m.npz"}
    with Rig() as rig, launched(log, "safety_filter", namespace=rig.get_namespace(), **given):
        rig.until(lambda: "is not started again" in log.read_text(), START_DEADLINE)
        rig.drive()
        later = time.monotonic() + 4  # twice the delay of a restart
        rig.until(lambda: time.monotonic() > later)
    assert len(learners(log)) == 1


def learners(log):
    return re.findall(r"\[learner-\d+\]: process started with pid \[(\d+)", log.read_text())


def test_a_killed_learner_comes_back_in_the_namespace_of_an_including_file(tmp_path):
    log, outer = tmp_path / "log", tmp_path / "outer.launch.xml"
    outer.write_text(
        '<launch><group><push-ros-namespace namespace="outer"/>'
        '<include file="$(find-pkg-share safe_cbf_ros)/launch/safety_filter.launch.py">'
        f'<arg name="params_file" value="{SLIDER}"/></include></group></launch>'
    )
    with Rig() as rig, launched(log, outer) as launch:

        def times_ready():
            assert launch.poll() is None, log.read_text()
            return log.read_text().count(f"[outer.learner]: {READY}")

        for count in (1, 2):
            rig.until(lambda count=count: times_ready() == count, START_DEADLINE)
            os.kill(int(learners(log)[-1]), signal.SIGKILL)
        rig.until(lambda: len(learners(log)) == 3)


def test_a_missing_parameter_file_is_named(tmp_path):
    with launched(tmp_path / "log", "safety_filter", params_file="absent.yaml") as launch:
        assert launch.wait(START_DEADLINE) != 0
    assert "absent.yaml is not a file" in (tmp_path / "log").read_text()


def test_replay_starts_the_player_after_both_nodes_are_ready(write_bag, tmp_path):
    log = tmp_path / "log"
    with launched(log, "replay", bag=write_bag(force(0)), params_file=SLIDER) as launch:
        launch.wait(START_DEADLINE)
    before, player, _ = log.read_text().partition("[ros2-3]: process started")
    assert player and before.count(READY) == 2, log.read_text()


def test_replay_filters_a_bag_and_publishes_on_none_of_its_topics(write_bag, tmp_path):
    pytest.importorskip("ros2bag", reason="ros2 bag play is not on PyPI: source a ROS 2")
    with Rig() as rig:
        reports, bag = [], write_bag(force(0), ticks=1000)
        rig.create_subscription(SafeControl, "/replay/safe_control", reports.append, 1000)
        with launched(tmp_path / "log", "replay", bag=bag, params_file=SLIDER):
            rig.next_of(reports, lambda report: report.model_samples > 10, START_DEADLINE)
            assert rig.count_publishers("/command") == rig.count_publishers("/joint_states") == 0
