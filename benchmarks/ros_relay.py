"""The peer of benchmarks/ros_latency.py: a bare rclpy node that passes each command on."""

from rclpy.node import Node
from std_msgs.msg import Float64MultiArray

from safe_cbf_ros.nodes.shell import run_node
from safe_cbf_ros.nodes.topics import NEWEST, from_any_publisher


class Relay(Node):
    def __init__(self):
        super().__init__("relay")
        publisher = self.create_publisher(Float64MultiArray, "command", NEWEST)
        self.create_subscription(
            Float64MultiArray, "nominal_command", publisher.publish, from_any_publisher(1)
        )

    def poll(self):
        return 1.0

    def finish(self):
        pass


if __name__ == "__main__":
    run_node("relay", Relay)
