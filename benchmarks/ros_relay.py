"""The peer of benchmarks/ros_latency.py: a bare rclpy node that passes each command on."""

from rclpy.node import Node

from safe_cbf_ros.nodes.shell import run_node
from safe_cbf_ros.nodes.topics import NEWEST, from_any_publisher, message_type


class Relay(Node):
    def __init__(self):
        super().__init__("relay")
        kind = message_type(self.declare_parameter("kind", "array").value)
        publisher = self.create_publisher(kind, "command", NEWEST)
        self.create_subscription(kind, "nominal_command", publisher.publish, from_any_publisher(1))

    def poll(self):
        return 1.0

    def finish(self):
        pass


if __name__ == "__main__":
    run_node("relay", Relay)
