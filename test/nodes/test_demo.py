"""The demo, as a user starts it."""

import json
import os
import select
import signal
import subprocess
import sys
from pathlib import Path

from node_rig import START_DEADLINE, new_namespace

import numpy as np
import pytest
from ament_index_python.packages import get_package_prefix

from safe_cbf_ros import load_config
from safe_cbf_ros.config import shipped_config
from safe_cbf_ros.logs.bag import Bag
from safe_cbf_ros.nodes.demo.experiment import run_experiment
from safe_cbf_ros.sim import simulate

PENDULUM = shipped_config("pendulum")


def start_demo(*arguments):
    demo = Path(get_package_prefix("safe_cbf_ros"), "lib/safe_cbf_ros/demo")
    return subprocess.Popen(
        [sys.executable, demo, *arguments],
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
    )


def run_demo(out, *arguments):
    with start_demo("--out", out, "--seed", "3", *arguments) as demo:
        said = demo.communicate(timeout=START_DEADLINE)
    assert demo.returncode in (0, 1), said
    table = np.genfromtxt(out / "trajectory.csv", delimiter=",", names=True)
    return demo.returncode, json.loads((out / "summary.json").read_text()), table


def inside_wedge(theta):
    return np.cos(theta - np.radians(45)) > np.cos(np.radians(22.5))


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    out = tmp_path_factory.mktemp("demo")
    return out, *run_demo(out)


def test_the_pendulum_stays_out_of_the_wedge(demo):
    out, code, summary, table = demo
    assert code == 0 and summary["safe"] and len(table) == 500
    assert not inside_wedge(table["theta"]).any() and summary["certified_fraction"] > 0.8
    assert (out / "report.html").is_file()


def test_lockstep_over_dds_is_the_loop_in_one_process(demo):
    table, run = demo[3], simulate("pendulum", load_config(PENDULUM), seed=3)
    np.testing.assert_array_equal(table["torque_nominal"], run.u_nominal[:, 0])
    np.testing.assert_allclose(table["torque"], run.u[:, 0], atol=1e-2)
    np.testing.assert_allclose(table["theta"], run.x[:, 0], atol=1e-4)


def test_the_bag_holds_every_step(demo):
    with Bag(demo[0] / "bag") as bag:
        counts = {topic: count for (topic, _), count in bag.counts.items()}
        sent = [bag.deserialize(message).data[0] for message in bag.messages(["/command"])]
    assert [counts[f"/{t}"] for t in ("joint_states", "nominal_command", "safe_control")] == [
        500
    ] * 3
    np.testing.assert_array_equal(sent, demo[3]["torque"])


def test_without_the_filter_the_same_commands_enter_the_wedge(demo, tmp_path):
    code, summary, table = run_demo(tmp_path, "--no-filter")
    assert code == 1 and not summary["safe"] and inside_wedge(table["theta"]).any()
    np.testing.assert_array_equal(table["torque"], demo[3]["torque_nominal"])


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGKILL])
def test_an_interrupted_demo_leaves_no_process_behind(tmp_path, number):
    long_run = tmp_path / "long.yaml"
    long_run.write_text(PENDULUM.read_text().replace("mass:", "duration: 15.0\n      mass:"))
    with start_demo("--out", tmp_path, "--config", long_run) as demo:
        assert any("simulated" in line for line in demo.stderr)
        children = Path(f"/proc/{demo.pid}/task/{demo.pid}/children").read_text().split()
        handles = [os.pidfd_open(int(child)) for child in children]
        demo.send_signal(number)
        assert "Traceback" not in demo.communicate(timeout=START_DEADLINE)[1]
    assert len(handles) == 4 and demo.returncode == (130 if number == signal.SIGINT else -number)
    for handle in handles:
        assert select.select([handle], [], [], 0 if number == signal.SIGINT else 60)[0]
        os.close(handle)


def test_in_real_time_the_plant_follows_the_wall_clock_and_the_model_reaches_the_filter():
    overrides = {"simulation.duration": 2.0}
    run, reports = run_experiment(
        "pendulum", PENDULUM, 0, overrides, lockstep=False, namespace=new_namespace()
    )
    assert reports[0].header.stamp.sec > 1e9 and run.time[-1] > 1.0
    assert max(report.model_samples for report in reports) > 20
    assert np.abs(run.u).max() <= 20.0
