from types import SimpleNamespace as Fields

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from safe_cbf_ros.adapters import (
    CommandReader,
    StateReader,
    check_interface,
    command_type_of,
    state_type_of,
    write_command,
)
from safe_cbf_ros.config import config_from_dict, load_config, shipped_config
from safe_cbf_ros.errors import ConfigError, InputError

BASE = ("x y yaw v w", "v_cmd w_cmd")


def make_config(states, controls="u", known=None, **interface):
    m = len(controls.split())
    system = {"states": states.split(), "controls": controls.split()}
    system |= {"control_min": [-1.0] * m, "control_max": [1.0] * m}
    system |= {"known": known} if known else {}
    return config_from_dict({"system": system} | ({"interface": interface} if interface else {}))


def joints(names, position, velocity, sec=1):
    header = Fields(stamp=Fields(sec=sec, nanosec=0))
    return Fields(header=header, name=names.split(), position=position, velocity=velocity)


def vector(x=0.0, y=0.0, z=0.0):
    return Fields(x=x, y=y, z=z)


def twist(linear=(), angular=()):
    return Fields(linear=vector(*linear), angular=vector(*angular))


def odometry(quaternion, linear=(3.0,), angular=(0.0, 0.0, 4.0)):
    pose = Fields(position=vector(1.0, 2.0), orientation=Fields(**dict(zip("xyzw", quaternion))))
    return Fields(pose=Fields(pose=pose), twist=Fields(twist=twist(linear, angular)))


@pytest.mark.parametrize("name", ["pendulum", "diff_drive", "arm"])
def test_shipped_configurations_place_every_state_and_control(name):
    config = load_config(shipped_config(name))
    check_interface(config)
    assert state_type_of(config) == ("odometry" if name == "diff_drive" else "joint_state")


@pytest.mark.parametrize(
    ("names", "types"),
    [
        (("theta omega",), ("joint_state", "array")),
        (BASE, ("odometry", "twist")),
        (("p v force",), ("array", "array")),
    ],
)
def test_message_types_follow_the_names_of_the_states(names, types):
    config = make_config(*names)
    assert (state_type_of(config), command_type_of(config)) == types


@pytest.mark.parametrize(
    ("states", "known", "expected"),
    [
        ("q1 q2 dq1 dq2", None, [1, 2, 3, 4]),
        ("a_pos a_vel b_pos b_vel", None, [1, 3, 2, 4]),
        ("a b c d", {"a": "d", "b": "c"}, [1, 2, 4, 3]),
    ],
)
def test_joints_are_matched_by_name_among_others(states, known, expected):
    reader = StateReader(make_config(states, known=known, joints=["hip", "knee"]))
    assert list(reader.read(joints("knee toe hip", [2, np.nan, 1], [4, 9, 3]))) == expected


def test_an_order_that_would_be_a_guess_asks_for_the_setting():
    with pytest.raises(ConfigError, match=r"interface\.state_fields\.a"):
        StateReader(make_config("a b c d", joints=["hip", "knee"]))


def test_a_single_joint_needs_no_name_until_a_second_appears():
    reader = StateReader(make_config("theta omega"))
    assert list(reader.read(joints("pole", [1], [2]))) == [1, 2]
    for name in ("gripper", "pole"):
        with pytest.raises(InputError, match=r"gripper, pole.*interface\.joints"):
            reader.read(joints(name, [1], [2]))


def test_a_joint_whose_publisher_stopped_is_missing_and_never_reused():
    reader = StateReader(make_config("q1 q2 dq1 dq2", joints=["hip", "knee"]))
    assert reader.read(joints("hip", [1], [3])) is None
    assert list(reader.read(joints("knee", [2], [4]))) == [1, 2, 3, 4]
    assert reader.read(joints("knee", [2], [4])) is None
    assert reader.missing == ("hip",)
    assert reader.read(joints("hip", [1], [3], sec=9)) is None
    assert reader.missing == ("knee",)


@pytest.mark.parametrize(("velocity", "cause"), [([], "no velocity"), ([np.nan], "not finite")])
def test_a_bad_joint_value_is_named_and_the_reader_recovers(velocity, cause):
    reader = StateReader(make_config("theta omega", joints=["pole"]))
    with pytest.raises(InputError, match=cause) as refusal:
        reader.read(joints("pole", [1], velocity))
    assert "'pole'" in str(refusal.value)
    assert list(reader.read(joints("pole", [1], [2]))) == [1, 2]


def test_odometry_gives_pose_and_body_speeds():
    x = StateReader(make_config(*BASE)).read(odometry(Rotation.from_euler("z", -2.5).as_quat()))
    assert x == pytest.approx([1, 2, -2.5, 3, 4])


def test_angles_and_fixed_frame_speeds_agree_with_scipy():
    reader = StateReader(make_config("x y yaw pitch roll vx vy", known={"x": "vx", "y": "vy"}))
    for quaternion in np.random.default_rng(0).normal(size=(50, 4)):
        rotation = Rotation.from_quat(quaternion)
        x = reader.read(odometry(rotation.as_quat(), (1.0, 2.0, 3.0)))
        assert x[2:] == pytest.approx([*rotation.as_euler("ZYX"), *rotation.apply([1, 2, 3])[:2]])


def test_an_unset_orientation_is_refused():
    with pytest.raises(InputError, match="quaternion"):
        StateReader(make_config(*BASE)).read(odometry([0.0] * 4))


def test_an_array_state_goes_by_position_or_by_index():
    with pytest.raises(InputError, match="length 4, expected 3"):
        StateReader(make_config("p v force")).read(Fields(data=[1, 2, 3, 4]))
    config = make_config("p v", state_type="array", state_fields={"p": "2", "v": "0"})
    assert list(StateReader(config).read(Fields(data=[1, 2, 3, 4]))) == [3, 1]


@pytest.mark.parametrize("data", [[], [1.0, 2.0], [np.inf], [np.nan]])
def test_a_bad_array_command_is_refused(data):
    with pytest.raises(InputError, match=r"length|not finite"):
        CommandReader(make_config("p v"), "array").read(Fields(data=data))


def test_twist_fields_go_by_the_names_of_the_controls():
    reader = CommandReader(make_config(BASE[0], "w_cmd v_cmd"), "twist_stamped")
    assert list(reader.read(Fields(twist=twist([1.0], [0.0, 0.0, 2.0])))) == [2, 1]


def test_an_uncovered_field_is_reported_and_never_goes_out():
    config, msg = make_config(*BASE), twist([1.0, 0.5], [0.0, 0.0, 2.0])
    reader = CommandReader(config, "twist")
    assert write_command(config, "twist", reader.read(msg), msg) == twist([1.0], [0.0, 0.0, 2.0])
    assert reader.uncovered == ("linear.y",)
    with pytest.raises(InputError, match=r"linear\.y"):
        CommandReader(make_config(*BASE, uncovered="reject"), "twist").read(twist([1.0, 0.5]))


@pytest.mark.parametrize(
    ("states", "interface"),
    [
        ("a b c", {"state_type": "array", "state_fields": {"a": "1"}}),
        ("x y v speed", {}),
        ("q dq", {"joints": ["j"], "state_fields": {"q": "j/velocity"}}),
    ],
)
def test_two_states_never_read_one_field(states, interface):
    with pytest.raises(ConfigError, match="same field"):
        StateReader(make_config(states, **interface))
