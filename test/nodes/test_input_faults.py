"""Bad, missing and odd input to a running filter. The `rig` fixture checks that it recovers."""

import itertools
import math
import signal
import threading
import time

from node_rig import BASE, Rig, force, joints, odometry, twist

import pytest
from rclpy.serialization import serialize_message

from safe_cbf_ros.config import shipped_config

FALLBACK = -1.0
ERROR = b"\x02"


def test_a_best_effort_state_is_heard_and_a_safe_command_passes(rig):
    report = rig.report("pass")
    assert dict(zip(report.barrier_names, report.barrier_values)) == {"wall": 1.0}
    assert report.probability >= 0.99 and report.hold >= rig.config.system.period
    assert list(report.nominal) == list(report.command) == [0.5]
    decided, trigger = (
        t.sec + 1e-9 * t.nanosec for t in (report.header.stamp, report.next_trigger)
    )
    assert 0 < trigger - decided <= report.hold + 1e-6


def test_a_push_at_the_wall_is_cut_to_what_the_barrier_allows(rig):
    rig.state, rig.nominal = joints(position=[0.5]), force(15)
    rig.report("modified", "wall")
    # At rest, h'' + 4 h' + 4 h >= 0 allows a force of 2.
    rig.next_of(rig.commands, lambda command: 1.0 < command.data[0] <= 2.0)


def test_outside_the_safe_set_a_command_that_leads_back_passes(rig):
    rig.state, rig.nominal = joints(position=[1.2]), force(-5)
    assert list(rig.report("uncertified", "outside").command) == [-5.0]


def test_a_command_beyond_the_limits_is_brought_within_them(rig):
    rig.nominal = force(-1e300)
    rig.next_of(rig.commands, lambda command: command.data[0] == pytest.approx(-20))


def test_a_state_that_stops_gives_the_fallback_and_its_cause(rig):
    rig.state = None
    assert list(rig.report("fallback", "stale state").command) == [FALLBACK]
    rig.command(FALLBACK)


@pytest.mark.parametrize(
    ("values", "cause"),
    [
        ([math.nan], "not finite"),
        ([math.inf], "not finite"),
        ([-math.inf], "not finite"),
        ([], "length 0"),
        ([1.0, 2.0], "length 2"),
    ],
)
def test_an_invalid_command_is_never_passed_on(rig, values, cause):
    rig.nominal = force(*values)
    assert list(rig.report("fallback", cause).command) == [FALLBACK]


@pytest.mark.parametrize(
    ("state", "cause"),
    [
        (joints(position=[math.nan]), "position of joint 'slider' is not finite"),
        (joints(velocity=[math.inf]), "velocity of joint 'slider' is not finite"),
        (joints(velocity=[]), "no velocity for joint 'slider'"),
    ],
)
def test_an_invalid_state_gives_the_fallback_and_names_the_joint(rig, state, cause):
    rig.state = state
    assert list(rig.report("fallback", cause).command) == [FALLBACK]


@pytest.mark.parametrize(
    "damage", [lambda data: data.replace(b"slider", b"sl\xffder"), lambda data: data[:22]]
)
def test_a_message_that_cannot_be_decoded_ends_nothing(rig, damage):
    rig.state = damage(serialize_message(joints()))
    rig.report("fallback", "state")


def test_a_command_that_is_cut_short_is_not_used(rig):
    rig.nominal = serialize_message(force(0.25))[:-4]
    rig.report("fallback", "nominal command")


def test_an_absurd_but_finite_state_is_not_certified(rig):
    rig.state = joints(velocity=[1e200])
    rig.next_of(rig.reports, lambda r: r.status in ("uncertified", "fallback"))


def test_joints_are_matched_by_name_among_others(rig):
    rig.state = joints(["gripper", "slider", "wheel"], [9.0, 0.25, math.nan], [9.0, 0.0, math.nan])
    rig.next_of(rig.reports, lambda r: r.status == "pass" and r.barrier_values[0] == 0.75)


def test_a_missing_joint_is_named(rig):
    rig.state = joints(["gripper"])
    rig.report("fallback", "missing joint(s): slider")


@pytest.mark.parametrize(
    ("stamp", "warning"),
    [(lambda: 0.0, "stamps are zero"), (lambda: time.time() - 1e6, "on another clock")],
)
def test_useless_stamps_leave_it_working_and_warn_once(rig, stamp, warning):
    rig.stamp = stamp
    rig.diagnostic(warning)
    rig.diagnostic()
    rig.report("pass")
    assert rig.filter.output.count(warning) == 1


def test_a_second_publisher_on_the_output_is_an_error(rig):
    intruder = rig.create_publisher(type(force()), "command", 1)
    assert rig.diagnostic("second publisher").level == ERROR
    rig.destroy_publisher(intruder)
    rig.diagnostic(lambda status: status.level != ERROR)


def test_in_a_flood_the_newest_command_is_served_and_no_backlog_grows(rig):
    count, rig.nominal = 10_000, None

    def flood():
        start = time.monotonic()
        for index in range(1, count + 1):
            rig.nominals.publish(force(-index / count))
            time.sleep(max(start + index / 5000 - time.monotonic(), 0.0))

    first, sender = len(rig.reports), threading.Thread(target=flood)
    sender.start()
    rig.until(lambda: not sender.is_alive())
    rig.nominal = force(-2)
    rig.command(-2.0)
    served = [r.nominal[0] for r in rig.reports[first:] if r.nominal and r.nominal[0] < 0]
    assert served == sorted(served, reverse=True) and len(set(served)) > 20


def test_commands_that_pile_up_while_the_filter_is_held_are_not_replayed(rig):
    rig.nominal, first = None, len(rig.reports)
    rig.filter.process.send_signal(signal.SIGSTOP)
    try:
        for index in range(1, 101):
            rig.nominals.publish(force(-index / 100))
    finally:
        rig.filter.process.send_signal(signal.SIGCONT)
    rig.nominal = force(-2)
    rig.next_of(rig.reports, lambda r: list(r.nominal) == [-2.0])
    assert len({tuple(r.nominal) for r in rig.reports[first:]}) < 50


def test_joints_may_come_from_several_publishers_in_any_order():
    with Rig(shipped_config("arm"), {"operation.state_timeout": 1.0}) as rig:
        rig.start()
        rig.nominal = force(0, 0)

        def margins(report):
            values = dict(zip(report.barrier_names, report.barrier_values))
            return [values.get(f"joint_limits/{joint}_max") for joint in ("q1", "q2")]

        rig.state = joints(["elbow", "shoulder"], [0.5, 0.25], [0.0, 0.0])
        rig.next_of(rig.reports, lambda report: margins(report) == [0.75, 1.0])
        halves = [joints(["elbow"], [1.0]), joints(["shoulder"], [0.5])]
        rig.state = itertools.cycle(halves).__next__
        rig.next_of(rig.reports, lambda report: margins(report) == [0.5, 0.5])
        rig.state = halves[1]
        rig.report("fallback", "missing joint(s): elbow")


@pytest.fixture(scope="module")
def shared_base(domain):
    with Rig(BASE) as rig:
        rig.start()
        yield rig


@pytest.fixture
def base(shared_base):
    shared_base.state, shared_base.nominal = odometry(), twist(0.3, 0.2)
    shared_base.command(0.3, 0.2)
    return shared_base


def test_the_fallback_on_a_stamped_topic_carries_the_current_stamp(base):
    base.nominal, before = None, time.time()
    header = base.next_of(
        base.commands, lambda m: m.twist.linear.x == 0.0 and m.header.stamp.sec >= before
    ).header
    assert header.stamp.sec <= time.time() and header.frame_id == "base_link"


def test_a_field_outside_the_model_is_zeroed_and_reported(base):
    base.nominal = twist(0.4, 0.0, sideways=0.7)
    assert base.command(0.4, 0.0).twist.linear.y == 0.0
    base.report("modified", "linear.y")
    base.diagnostic("linear.y")


def test_in_shadow_mode_a_field_outside_the_model_passes_but_is_not_certified(base):
    assert base.set_parameter("operation.mode", "shadow").successful
    base.nominal = twist(0.4, 0.0, sideways=0.7)
    assert base.command(0.4, 0.0).twist.linear.y == 0.7
    base.report("uncertified", "linear.y")
    assert base.set_parameter("operation.mode", "enforce").successful


@pytest.mark.parametrize(
    ("ours", "theirs"), [("twist", "twist_stamped"), ("twist_stamped", "twist")]
)
def test_the_wrong_twist_type_is_an_error_that_names_both_types_and_the_setting(ours, theirs):
    with Rig(BASE, {"interface.nominal_type": theirs, "interface.command_type": theirs}) as rig:
        rig.state = odometry()
        rig.start(**{"interface.nominal_type": ours, "interface.command_type": ours})
        status = rig.diagnostic(
            lambda s: "nominal_type" in s.message and "command_type" in s.message
        )
        assert status.level == ERROR
        for part in ("msg/Twist ", "msg/TwistStamped ", f"set interface.nominal_type to {theirs}"):
            assert part in status.message
        rig.report("fallback", "interface.nominal_type")


def test_markers_show_the_safe_set_and_both_commands(base, rig):
    from visualization_msgs.msg import MarkerArray

    for one, unsafe, frame in ((base, "unsafe/pillar", "map"), (rig, "unsafe/wall", "odom")):
        heard, wanted = [], {unsafe, "state", "nominal", "filtered"}
        subscription = one.create_subscription(MarkerArray, "markers", heard.append, 1)
        array = one.next_of(heard, lambda a, wanted=wanted: wanted <= {m.ns for m in a.markers})
        one.destroy_subscription(subscription)
        assert {marker.header.frame_id for marker in array.markers} == {frame}
    dots = next(marker for marker in array.markers if marker.ns == "unsafe/wall").points
    assert min(dot.x for dot in dots) == pytest.approx(1 / 5, abs=0.03)  # the bar ends at 5


def test_markers_show_the_stopping_path_on_a_gauge_and_on_the_floor(base, rig):
    from visualization_msgs.msg import MarkerArray

    def path_of(array):
        return [(p.x, p.y) for m in array.markers if m.ns == "stopping" for p in m.points]

    moving = odometry()
    moving.pose.pose.position.x, moving.twist.twist.linear.x = 2.0, 0.8
    # The slider brakes from 2 m/s at 20 m/s^2 at most and before its wall, on a bar of 1 to 5.
    cases = (
        (base, moving, 2.0, 0.08, 1.0),
        (rig, joints(position=[-2.0], velocity=[2.0]), -0.4, 0.02, 0.6),
    )
    for one, state, start, least, most in cases:
        heard, before, one.state = [], one.state, state
        subscription = one.create_subscription(MarkerArray, "markers", heard.append, 1)
        array = one.next_of(
            heard, lambda a, start=start: any(abs(x - start) < 0.03 for x, _ in path_of(a)[:1])
        )
        one.destroy_subscription(subscription)
        one.state, (x, y) = before, path_of(array)[-1]
        (rest,) = (marker.pose.position for marker in array.markers if marker.ns == "rest")
        assert least < x - start < most and (rest.x, rest.y) == (x, y)
