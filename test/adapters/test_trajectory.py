"""Single-point JointTrajectory commands."""

from types import SimpleNamespace

import pytest
from small_arm import arm_config

from safe_cbf_ros.adapters import CommandReader
from safe_cbf_ros.errors import InputError

pytest.importorskip("pinocchio")
JOINTS = ["wrist", "elbow", "shoulder", "waist"]
POINT = SimpleNamespace(positions=[4.0, 3.0, 2.0, 1.0], velocities=[])


def read(interface, names, points):
    message = SimpleNamespace(joint_names=names, points=points)
    return CommandReader(arm_config(interface), "joint_trajectory").read(message).tolist()


def test_joints_are_matched_by_name():
    assert read("position", JOINTS, [POINT]) == [1.0, 2.0, 3.0, 4.0]


@pytest.mark.parametrize(
    ("interface", "names", "count", "named"),
    [
        ("position", JOINTS, 2, "JointTrajectory has 2 points"),
        ("position", JOINTS, 0, "JointTrajectory has 0 points"),
        ("position", JOINTS[1:], 1, "'wrist'"),
        ("position", [*JOINTS, "finger"], 1, "'finger'"),
        ("velocity", JOINTS, 1, "0 velocities"),
    ],
)
def test_anything_else_is_refused_by_name(interface, names, count, named):
    with pytest.raises(InputError, match=named):
        read(interface, names, [POINT] * count)
