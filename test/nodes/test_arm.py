"""An arm through the real filter node: its URDF from a topic, trajectories, and markers."""

import time
from itertools import pairwise

from node_rig import Rig, joints

import numpy as np
import pytest
from rclpy.duration import Duration
from servos import HOME, OVER_TABLE, dive, tool_heights
from small_arm import START, URDF
from std_msgs.msg import String
from trajectory_msgs.msg import JointTrajectory, JointTrajectoryPoint
from visualization_msgs.msg import MarkerArray

from safe_cbf_ros.config import shipped_config
from safe_cbf_ros.nodes.topics import LATCHED

pytest.importorskip("pinocchio")
NAMES, POSE = ["waist", "shoulder", "elbow", "wrist"], START[:4].tolist()


def trajectory(count):
    return JointTrajectory(joint_names=NAMES, points=[JointTrajectoryPoint(positions=POSE)] * count)


def test_a_position_arm_from_robot_description_is_held_where_it_is():
    with Rig(shipped_config("urdf_arm"), {"interface.nominal_type": "joint_trajectory"}) as rig:
        drawn = []
        rig.create_subscription(MarkerArray, "markers", drawn.append, 10)
        rig.create_publisher(String, "robot_description", LATCHED).publish(
            String(data=URDF.read_text())
        )
        rig.start(**{"system.urdf": "robot_description"})
        rig.nominal = trajectory(1)
        rig.report("fallback", "state")
        assert not rig.commands  # Any position would be a guess.
        rig.state = joints(NAMES, POSE, [0.0] * 4)
        rig.command(*POSE)
        rig.nominal = trajectory(2)
        assert list(rig.report("fallback", "2 points").command) == pytest.approx(POSE, abs=0.02)
        markers = rig.next_of(drawn, lambda m: any(x.ns == "cover" for x in m.markers)).markers
        assert {"unsafe/ball", "unsafe/table"} < {m.ns for m in markers}
        assert {m.header.frame_id for m in markers} == {"base"}


def window(field, wish):
    """As MoveIt Servo's, from 0.1 s ago to 0.1 s ahead."""
    points = [
        JointTrajectoryPoint(
            time_from_start=Duration(seconds=ahead + 0.1).to_msg(), **{field: wish(ahead).tolist()}
        )
        for ahead in np.linspace(-0.1, 0.1, 9)
    ]
    return JointTrajectory(joint_names=NAMES, points=points)


def streaming(**more):
    table = {f"barriers.table.{key}": value for key, value in OVER_TABLE.items()}
    settings = {"interface.nominal_type": "joint_trajectory", "barriers.ball.enabled": False}
    settings |= {"system.period": 0.02, "operation.state_timeout": 1.0}
    rig = Rig(shipped_config("urdf_arm"), settings | table | more)
    rig.nominal_stamp = lambda: rig.now() - 0.1
    return rig


def test_an_arm_with_no_velocities_follows_a_window_and_stops_at_the_table():
    with streaming() as rig:
        node, poses, began = rig.start(), [HOME], time.monotonic() + 1e6

        def state():
            target = rig.commands[-1].points[0].positions if rig.commands else HOME
            poses.append(poses[-1] + 0.5 * (target - poses[-1]))
            return joints(NAMES, poses[-1].tolist(), ())

        def wish(ahead):
            return dive(0.5 * (time.monotonic() - began + ahead))

        rig.state, rig.nominal = state, lambda: window("positions", wish)
        rig.report("pass")
        began = time.monotonic()
        rig.next_of(rig.reports, lambda r: r.status == "pass" and r.command[1] > HOME[1] + 0.05)
        rig.report("modified", "table")
        rig.until(lambda: tool_heights(np.r_[poses[-1], np.zeros(4)])[0] < 0.05)
        rig.play(1.0)
        assert tool_heights(np.hstack([poses, np.zeros_like(poses)])).min() > 0.0
        assert node.output.count("taken from the positions") == 1


def test_velocities_go_out_as_the_trajectory_controller_takes_them_and_shadow_passes_a_window():
    with streaming(**{"system.command_interface": "velocity"}) as rig:
        rig.start()
        slowly = np.array([0.05, 0.0, 0.0, 0.0])
        rig.state, rig.nominal = (
            joints(NAMES, POSE, [0.0] * 4),
            window("velocities", lambda t: slowly),
        )
        rig.command(*slowly)
        rig.nominal = None
        rig.command(0.0, 0.0, 0.0, 0.0)
        for message in rig.commands:
            assert all(np.allclose(p.positions, POSE, atol=0.01) for p in message.points)
            assert not any(message.points[-1].velocities)
            times = [Duration.from_msg(p.time_from_start) for p in message.points]
            assert all(one < other for one, other in pairwise(times))
        assert rig.set_parameter("operation.mode", "shadow").successful
        rig.nominal = window("velocities", lambda t: slowly)
        assert rig.next_of(rig.commands, lambda m: len(m.points) == 9).points == rig.nominal.points
