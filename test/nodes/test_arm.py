"""An arm through the real filter node: its URDF from a topic, trajectories, and markers."""

from node_rig import Rig, joints

import pytest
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
