"""JointTrajectory commands: single points, and windows."""

from types import SimpleNamespace

import numpy as np
import pytest
from small_arm import arm_config

from safe_cbf_ros.adapters import CommandReader
from safe_cbf_ros.errors import InputError

pytest.importorskip("pinocchio")
JOINTS = ["wrist", "elbow", "shoulder", "waist"]


def at(seconds):
    return SimpleNamespace(sec=int(seconds), nanosec=round(seconds % 1 * 1e9))


def point(seconds, positions):
    return SimpleNamespace(positions=positions, velocities=[], time_from_start=at(seconds))


def window(stamp, seconds=0.2):
    """Every joint's target is the time from the stamp."""
    points = [point(t, [t] * 4) for t in np.linspace(0.0, seconds, 11)]
    header = SimpleNamespace(stamp=at(stamp))
    return SimpleNamespace(header=header, joint_names=JOINTS, points=points)


POINT = point(0.0, [4.0, 3.0, 2.0, 1.0])


def read(interface, names, points):
    message = SimpleNamespace(joint_names=names, points=points)
    return CommandReader(arm_config(interface), "joint_trajectory").read(message).tolist()


def test_joints_are_matched_by_name():
    assert read("position", JOINTS, [POINT]) == [1.0, 2.0, 3.0, 4.0]


@pytest.mark.parametrize(
    ("interface", "names", "count", "named"),
    [
        ("position", JOINTS, 2, "JointTrajectory has 2 points whose times do not increase"),
        ("position", JOINTS, 0, "JointTrajectory has 0 points"),
        ("position", JOINTS[1:], 1, "'wrist'"),
        ("position", [*JOINTS, "finger"], 1, "'finger'"),
        ("velocity", JOINTS, 1, "0 velocities"),
    ],
)
def test_anything_else_is_refused_by_name(interface, names, count, named):
    with pytest.raises(InputError, match=named):
        read(interface, names, [POINT] * count)


@pytest.mark.parametrize(
    ("stamp", "now", "target", "age"),
    [
        (50.0, 50.105, 0.115, 0.0),
        (50.0, 50.5, 0.2, 0.3),
        (50.0, 49.9, 0.0, 0.0),
        (0.0, 9.0, 0.01, 9.0),
    ],
)
def test_a_window_is_read_one_period_ahead_and_ages_from_its_end(stamp, now, target, age):
    reader = CommandReader(arm_config(system={"period": 0.01}), "joint_trajectory")
    assert reader.read(window(stamp), now) == pytest.approx([target] * 4)
    assert now - reader.stamp(window(stamp), now) == pytest.approx(age)


def test_a_plan_is_refused_and_so_is_a_window_with_any_bad_point():
    reader, bad = CommandReader(arm_config(), "joint_trajectory"), window(1.0)
    with pytest.raises(InputError, match="11 points over 4 s"):
        reader.read(window(1.0, 4.0), 1.0)
    bad.points[-1].positions[0] = np.nan
    with pytest.raises(InputError, match="wrist/positions is not finite"):
        reader.read(bad, 1.0)
