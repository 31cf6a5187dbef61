"""The `pendulum_sim` and `diff_drive_sim` nodes: a simulated robot on the standard topics."""

import array
import math
import time
from typing import Any

import numpy as np
from rclpy.duration import Duration
from rclpy.node import Node
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import LaserScan
from std_msgs.msg import Float64MultiArray

from ...adapters import CommandReader, command_type_of, state_type_of
from ...config import Config
from ...errors import ConfigError, InputError
from ...plant.symbolic.surroundings import topic_of
from ...sim import build_scenario
from ...sim.robot import SimulatedRobot
from ..logbook import Logbook
from ..parameters import declare_config, option
from ..shell import LONGEST_WAIT, run_node
from ..topics import LOSSLESS, STATE_TOPICS, from_any_publisher, message_type, subscribe, to_stamp

# Seconds for the other nodes to find each other once all have found this one. Fast DDS repeats a
# lost discovery message after three.
SETTLE = 3.5


def write_state(config: Config, x: list[float], message: Any) -> None:
    """The pendulum's into a JointState, or a base's into an Odometry. The caller stamps it."""
    if state_type_of(config) == "joint_state":
        message.name = list(config.interface.joints[:1]) or ["pendulum"]
        message.position, message.velocity = x[:1], x[1:]
    else:
        message.header.frame_id, message.child_frame_id = "odom", "base_link"
        pose, twist = message.pose.pose, message.twist.twist
        pose.position.x, pose.position.y, yaw, twist.linear.x, twist.angular.z = x
        pose.orientation.z, pose.orientation.w = math.sin(yaw / 2), math.cos(yaw / 2)


class SimulatorNode(Node):
    """In lockstep, time starts at zero and moves one period for each command.

    In real time, /clock follows the wall clock and a command acts from the moment it arrives.
    """

    def __init__(self, name: str, scenario_name: str, kind: str) -> None:
        super().__init__(name)
        self._config = config = declare_config(self, simulation=("simulation.",))
        if state_type_of(config) != kind:
            raise ConfigError(f"interface.state_type: this simulator publishes {kind}")
        self._lockstep, self._speed = option(self, "lockstep"), option(self, "speed")
        self._subscribers, seed = option(self, "subscribers"), option(self, "seed")
        scenario = build_scenario(scenario_name, config, seed)
        self._warehouse = scenario.warehouse
        self._robot = SimulatedRobot(scenario.plant, scenario.start, config, seed)
        self._reader = CommandReader(config, command_type_of(config))
        self._period, self._log = config.system.period, Logbook(self)
        duration = config.simulation.duration
        self._ticks = max(1, round(duration / self._period)) if duration else math.inf

        self._tick = 0
        self._start: float | None = None  # on the wall clock
        self._commanded = self._lockstep  # whether a command has come since the last state
        self._path = [self._robot.x[None]]
        self._state = message_type(kind)()
        qos = LOSSLESS if self._lockstep else 100
        self._clocks = self.create_publisher(Clock, "/clock", 1)
        self._states = self.create_publisher(type(self._state), STATE_TOPICS[kind], qos)
        if self._warehouse is not None:
            self._scans = self.create_publisher(
                LaserScan, str(topic_of(self._warehouse.settings)), qos
            )
        self._truth = self.create_publisher(Float64MultiArray, "ground_truth", LOSSLESS)
        qos = LOSSLESS if self._lockstep else from_any_publisher(10)
        subscribe(self, message_type(self._reader.kind), "command", self._on_command, qos)

    def poll(self) -> float | None:
        if self._start is None:
            self._wait_for_graph()
            return LONGEST_WAIT
        speed = self._speed if self._lockstep else 1.0
        wait = self._start + (self._tick * self._period / speed if speed else 0.0) - time.time()
        if wait > 0.0:
            return wait
        if self._lockstep and not self._commanded:
            return LONGEST_WAIT
        t = self._tick * self._period if self._lockstep else time.time() - self._start
        self._path.append(self._robot.advance_to(t))
        if self._tick >= self._ticks:
            self._publish_truth(t)
            return None
        self._publish_state(t if self._lockstep else self._start + t)
        self._publish_scan(t, 0.0 if self._lockstep else self._start)
        self._publish_truth(t)
        self._commanded = False
        self._tick = self._tick + 1 if self._lockstep else int(t / self._period) + 1
        return 0.0

    def finish(self) -> None:
        self._truth.wait_for_all_acked(Duration(seconds=2.0))

    def _wait_for_graph(self) -> None:
        # A filter in shadow mode sends nothing before the first state, so its publisher must do.
        driven = self._lockstep or self.count_publishers(self.resolve_topic_name("command"))
        if self._states.get_subscription_count() >= self._subscribers and driven:
            self._start = time.time() + (0.0 if self._lockstep else SETTLE)
            self.get_logger().info(f"running in {'lockstep' if self._lockstep else 'real time'}")
        else:
            wanted = f"{self._subscribers} subscriber(s) to {self._states.topic_name}"
            self._log.info(
                "graph",
                f"waiting for {wanted}" + ", and a publisher of commands" * (not self._lockstep),
            )

    def _on_command(self, message: Any, waited: float) -> None:
        self._commanded = True
        try:
            u = self._reader.read(message)
        except InputError as error:
            return self._log.warning("command", f"invalid command: {error}")
        if not self._lockstep:
            if self._start is None:
                return
            self._path.append(self._robot.advance_to(time.time() - waited - self._start))
        self._robot.command(u)

    def _publish_state(self, seconds: float) -> None:
        message = self._state
        message.header.stamp = to_stamp(seconds)
        write_state(self._config, self._robot.measure().tolist(), message)
        self._clocks.publish(Clock(clock=message.header.stamp))
        self._states.publish(message)

    def _publish_scan(self, t: float, start: float) -> None:
        """A lockstep wants a message for each step, so there a scan is repeated until the next."""
        if self._warehouse is None:
            return
        scan = self._warehouse.scan(t, self._robot.x)
        if self._lockstep or self._warehouse.scanned == t:
            message = LaserScan(**vars(scan) | {"ranges": array.array("f", scan.ranges.tobytes())})
            message.header.stamp = to_stamp(start + self._warehouse.scanned)
            message.header.frame_id = "laser"
            self._scans.publish(message)

    def _publish_truth(self, t: float) -> None:
        data = np.concatenate([[t], *(piece.ravel() for piece in self._path)])
        self._truth.publish(Float64MultiArray(data=array.array("d", data.tobytes())))
        self._path = [self._robot.x[None]]


def pendulum_main() -> int:
    name = "pendulum_sim"
    return run_node(name, lambda: SimulatorNode(name, "pendulum", "joint_state"))


def diff_drive_main() -> int:
    return run_node("diff_drive_sim", lambda: SimulatorNode("simulator", "diff_drive", "odometry"))


def warehouse_main() -> int:
    return run_node("warehouse_sim", lambda: SimulatorNode("simulator", "warehouse", "odometry"))
