"""A DDS domain, the launch files' arguments, and real processes for a plan's nodes."""

import ast
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path

import pytest

LAUNCH = Path(__file__).parents[2] / "launch"


@pytest.fixture(scope="module")
def domain():
    from safe_cbf_ros.nodes.demo.processes import private_domain

    with private_domain():
        yield


@pytest.fixture
def arguments():
    """Fill in a launch file's defaults. It is read, not imported, for `launch` may be absent."""

    def fill(name, **given):
        tree = ast.parse((LAUNCH / f"{name}.launch.py").read_text())
        table = next(statement.value for statement in tree.body if type(statement) is ast.Assign)
        defaults = {row.elts[0].value: getattr(row.elts[1], "value", None) for row in table.elts}
        assert given.keys() <= defaults.keys()
        return defaults | {key: str(value) for key, value in given.items()}

    return fill


@pytest.fixture
def ros_arguments(tmp_path):
    def of(plan):
        words = ["--ros-args", "-r", f"__ns:=/{plan.namespace.strip('/')}"]
        for path in plan.parameter_files(tmp_path):
            words += ["--params-file", str(path)]
        for name, topic in plan.remappings:
            words += ["-r", f"{name}:={topic}"]
        return words

    return of


@pytest.fixture
def start(domain, ros_arguments, tmp_path):
    """Start a plan's node, and return its process and the file of its output."""
    from ament_index_python.packages import get_package_prefix

    folder = Path(get_package_prefix("safe_cbf_ros"), "lib", "safe_cbf_ros")

    def run(plan):
        log = tmp_path / f"{plan.executable}.log"
        command = [sys.executable, folder / plan.executable, *ros_arguments(plan)]
        with log.open("w") as output:
            process = stack.enter_context(subprocess.Popen(command, stdout=output, stderr=output))
        stack.callback(process.terminate)
        return process, log

    with ExitStack() as stack:
        yield run


@pytest.fixture
def write_bag(tmp_path):
    """Write a bag of the slider at rest, with a command of the given message on /command."""
    from node_rig import joints

    from rclpy.serialization import serialize_message

    from safe_cbf_ros.logs.recording import BagWriter

    def write(command, ticks=10):
        kind = type(command)
        with BagWriter(tmp_path / "bag") as bag:
            bag.add_topic("/joint_states", "sensor_msgs/msg/JointState")
            bag.add_topic("/command", f"{kind.__module__.split('.')[0]}/msg/{kind.__name__}")
            for tick in range(100, 100 + ticks):
                state = joints()
                state.header.stamp.sec, state.header.stamp.nanosec = divmod(tick * 10**7, 10**9)
                bag.write("/joint_states", tick * 10**7, serialize_message(state))
                bag.write("/command", tick * 10**7, serialize_message(command))
        return tmp_path / "bag"

    return write
