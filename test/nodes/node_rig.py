"""The robot and the controller, played by the test, around real node processes."""

import itertools
import math
import signal
import time
from contextlib import ExitStack, contextmanager
from pathlib import Path

import pytest

pytest.importorskip("safe_cbf_ros.msg", reason="needs ROS 2 and a colcon build: use ./run test")

from diagnostic_msgs.msg import DiagnosticArray
from geometry_msgs.msg import Twist, TwistStamped
from lifecycle_msgs.srv import ChangeState
from nav_msgs.msg import Odometry
from rcl_interfaces.srv import SetParameters
from rclpy.executors import SingleThreadedExecutor
from rclpy.node import Node
from rclpy.parameter import Parameter
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import JointState
from std_msgs.msg import Float64MultiArray

from safe_cbf_ros import load_config
from safe_cbf_ros.adapters import CommandReader, command_type_of, nominal_type_of, state_type_of
from safe_cbf_ros.msg import SafeControl
from safe_cbf_ros.nodes.demo.processes import NodeProcess
from safe_cbf_ros.nodes.topics import STATE_TOPICS, from_any_publisher, message_type, to_stamp

SLIDER, BASE = (Path(__file__).with_name(name) for name in ("slider.yaml", "base.yaml"))
DEADLINE = 60.0  # generous, since a test waits only as long as it must
START_DEADLINE = 400.0  # a first compile
_numbers = itertools.count()


def new_namespace():
    return f"/rig{next(_numbers)}"


def force(*values):
    return Float64MultiArray(data=[float(value) for value in values])


def joints(names=("slider",), position=(0.0,), velocity=(0.0,)):
    return JointState(name=list(names), position=list(position), velocity=list(velocity))


def twist(v=0.0, w=0.0, sideways=0.0):
    message = Twist()
    message.linear.x, message.linear.y, message.angular.z = v, sideways, w
    return message


def stamped(v=0.0, w=0.0, stamp=0.0):
    message = TwistStamped(twist=twist(v, w))
    message.header.stamp, message.header.frame_id = to_stamp(stamp), "controller_frame"
    return message


@contextmanager
def held(node):
    """Stop a node's whole process, DDS's threads too."""
    node.process.send_signal(signal.SIGSTOP)
    try:
        while "(stopped)" not in Path(f"/proc/{node.process.pid}/status").read_text():
            time.sleep(0.001)
        yield
    finally:
        node.process.send_signal(signal.SIGCONT)


def filter_with(executor, folder, prelude=""):
    """The filter's executable, on an rclpy with the events executor or with the default alone."""
    hide = "sys.modules['rclpy.experimental'] = None" if executor == "default" else ""
    script = folder / "safety_filter"
    script.write_text(
        f"import sys\n{hide}\nfrom safe_cbf_ros.nodes.filter.node import main\n"
        f"{prelude}\nsys.exit(main())\n"
    )
    return script


def odometry():
    message = Odometry(child_frame_id="base_link")
    message.header.frame_id = "map"
    return message


class Rig(Node):
    """While a test waits, the rig repeats `state` and `nominal`, unless they are None.

    Either may be a function that gives the message. The state's publisher is best-effort. Leaving
    the `with` block checks that no command was ever non-finite or out of limits.
    """

    def __init__(self, config_file=SLIDER, overrides=None, sim_time=None):
        super().__init__("rig", namespace=new_namespace())
        self.config_file, self.overrides = config_file, overrides or {}
        self.config = config = load_config(config_file, overrides)
        self.sim_time = sim_time
        self.state = self.nominal = None
        self.stamp, self.nominal_stamp = self.now, None  # None: as the state's
        self.speed = 0.0  # of simulated time, in real time
        self.commands, self.reports, self.diagnostics, self.processes = [], [], [], []
        self._reader = CommandReader(config, command_type_of(config))
        self._stack, self._executor, self._sent = ExitStack(), SingleThreadedExecutor(), 0.0
        kind = state_type_of(config)
        self.clocks = self.create_publisher(Clock, "clock", 1)
        self.states = self.create_publisher(
            message_type(kind), STATE_TOPICS[kind], from_any_publisher(10)
        )
        nominal_type = message_type(nominal_type_of(config))
        self.nominals = self.create_publisher(nominal_type, "nominal_command", 10)
        command_type = message_type(self._reader.kind)
        self.robot = self.create_subscription(command_type, "command", self.commands.append, 10000)
        self.create_subscription(SafeControl, "safe_control", self.reports.append, 10000)
        self.create_subscription(
            DiagnosticArray, "diagnostics", lambda m: self.diagnostics.extend(m.status), 100
        )
        self._executor.add_node(self)

    def __enter__(self):
        return self

    def __exit__(self, *exception):
        self._stack.close()
        self._executor.shutdown()
        self.destroy_node()
        system = self.config.system
        for u in self.values():
            limits = zip(system.control_min, u, system.control_max, strict=True)
            assert all(math.isfinite(value) and low <= value <= high for low, value, high in limits)

    def start(self, executable="safety_filter", **options):
        """Start a node, and wait for its first diagnostics."""
        parameters = {**self.overrides, "use_sim_time": self.sim_time is not None, **options}
        private = ["/clock:=clock", "/diagnostics:=diagnostics"]
        node = NodeProcess(executable, self.config_file, parameters, self.get_namespace(), private)
        self.processes.append(self._stack.enter_context(node))
        name = "learner" if executable == "learner" else "safety_filter"
        self.diagnostic(lambda status: node.process.poll() is None, name, START_DEADLINE)
        return node

    def stop(self, node, number):
        self.processes.remove(node)
        return node.stop(number)

    def now(self):
        return time.time() if self.sim_time is None else self.sim_time

    def values(self):
        """The controls of every command so far."""
        return [self._reader.read(message).tolist() for message in self.commands]

    def until(self, condition, deadline=DEADLINE):
        """Play the robot until the condition holds, and return its value."""
        end = time.monotonic() + deadline
        while not (result := condition()):
            if time.monotonic() > end or any(n.process.poll() is not None for n in self.processes):
                said = "\n".join(node.output for node in self.processes)
                pytest.fail(
                    f"gave up waiting\n{self.reports[-1:]}\n{self.diagnostics[-2:]}\n{said}"
                )
            if time.monotonic() - self._sent > 0.02:
                self._send()
            self._executor.spin_once(timeout_sec=0.005)
        return result

    def play(self, seconds):
        end = time.monotonic() + seconds
        self.until(lambda: time.monotonic() > end)

    def next_of(self, messages, condition, deadline=DEADLINE):
        """Return the first message from now on that meets the condition."""
        unread = len(messages)

        def find():
            nonlocal unread
            fresh, unread = messages[unread:], len(messages)
            return [message for message in fresh if condition(message)]

        return self.until(find, deadline)[0]

    def report(self, status=None, reason=""):
        return self.next_of(
            self.reports, lambda r: status in (None, r.status) and reason in r.reason
        )

    def command(self, *u):
        return self.next_of(self.commands, lambda m: self._reader.read(m).tolist() == list(u))

    def diagnostic(self, wanted="", node="safety_filter", deadline=DEADLINE):
        """Wait for a diagnostic with a text in its message, or that meets a condition."""
        meets = wanted if callable(wanted) else lambda status: wanted in status.message
        return self.next_of(
            self.diagnostics, lambda s: s.name.endswith(node) and meets(s), deadline
        )

    def figure(self, key, condition=lambda value: True, node="safety_filter"):
        """Wait for a number in the diagnostics that meets a condition."""

        def read(status):
            return float({v.key: v.value for v in status.values}[key].replace("none", "nan"))

        return read(self.diagnostic(lambda status: condition(read(status)), node))

    def drive(self, u=0.5):
        """Rest far from the wall, and wait until a harmless command passes."""
        self.state, self.nominal, self.stamp = joints(), force(u), self.now
        self.next_of(self.reports, lambda r: r.status == "pass" and list(r.command) == [u])
        self.command(u)

    def call(self, service_type, name, **request):
        client = self.create_client(service_type, name)
        try:
            self.until(client.service_is_ready)
            future = client.call_async(service_type.Request(**request))
            self.until(future.done)
            return future.result()
        finally:
            self.destroy_client(client)

    def set_parameter(self, name, value):
        parameters = [Parameter(name, value=value).to_parameter_msg()]
        return self.call(
            SetParameters, "safety_filter/set_parameters", parameters=parameters
        ).results[0]

    def transition(self, number):
        transition = ChangeState.Request().transition
        transition.id = number
        return self.call(ChangeState, "safety_filter/change_state", transition=transition).success

    def _send(self):
        before, self._sent = self._sent, time.monotonic()
        if self.sim_time is not None:
            # At least it creeps, for a clock that stands still is a fault.
            self.sim_time += 1e-6 + self.speed * (self._sent - before if before else 0.0)
            self.clocks.publish(Clock(clock=to_stamp(self.sim_time)))
        for source, publisher, stamp in (
            (self.state, self.states, self.stamp),
            (self.nominal, self.nominals, self.nominal_stamp or self.stamp),
        ):
            if (message := source() if callable(source) else source) is not None:
                if hasattr(message, "header"):
                    message.header.stamp = to_stamp(stamp())
                publisher.publish(message)


def refusal(executable, config_file, parameters=None, remappings=()):
    """Start a node that must refuse to, and return its one message."""
    with NodeProcess(executable, config_file, parameters, new_namespace(), remappings) as node:
        assert node.process.wait(START_DEADLINE) == 2, node.output
        assert "Traceback" not in node.output
        return node.output
