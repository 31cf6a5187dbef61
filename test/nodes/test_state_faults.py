"""States that cannot be believed, and the halt input, through the real filter."""

from node_rig import Rig, force, joints

import pytest
from std_msgs.msg import Bool
from std_srvs.srv import Trigger

from safe_cbf_ros.nodes.topics import LATCHED, NEWEST, from_any_publisher, to_stamp

SPEED = 0.5


@pytest.fixture
def cruising():
    """A slider that moves away from the wall. Simulated time makes its states exact."""
    with Rig(overrides={"operation.check_states": True}, sim_time=100.0) as rig:
        rig.origin = 0.0
        rig.state = lambda: joints(
            position=[rig.origin - SPEED * (rig.sim_time - 100.0)], velocity=[-SPEED]
        )
        rig.nominal, rig.speed = force(0.5), 1.0
        rig.start()
        rig.report("pass")
        began = rig.sim_time  # The check needs some states to know their noise by.
        rig.until(lambda: rig.sim_time > began + 3.0)
        yield rig


def test_a_frozen_state_gives_the_fallback_until_it_moves_on(cruising):
    rig, live = cruising, cruising.state
    rig.state = live()
    report = rig.report("fallback", "frozen")
    assert "position' = speed" in report.reason and list(report.command) == [-1.0]
    rig.command(-1.0)
    rig.diagnostic(lambda status: status.level == status.ERROR and "frozen" in status.message)
    rig.state = live
    rig.report("pass")


def test_after_a_reset_nothing_is_certified_until_the_service_accepts_it(cruising):
    rig = cruising
    rig.origin = SPEED * (rig.sim_time - 100.0)
    rig.report("fallback", "the state jumped")
    first = len(rig.reports)
    rig.diagnostic("accept_state")
    assert {report.status for report in rig.reports[first:]} == {"fallback"}
    answer = rig.call(Trigger, "safety_filter/accept_state")
    assert answer.success and "position by" in answer.message
    rig.report("pass")


def test_a_second_publisher_of_the_same_joint_is_named_and_not_believed(cruising):
    rig, live = cruising, cruising.state
    second = rig.create_publisher(type(live()), "joint_states", 10)

    def both():
        zeros = joints()
        zeros.header.stamp = to_stamp(rig.sim_time)
        second.publish(zeros)
        return live()

    rig.state = both
    rig.diagnostic("a second publisher on")
    first = len(rig.reports)
    rig.figure("states dropped", lambda count: count > 20)
    rig.report("pass")
    assert all(min(r.barrier_values, default=2.0) > 1.5 for r in rig.reports[first:])


def test_the_halt_input_gives_the_fallback_from_any_publisher():
    with Rig() as rig:
        latched = rig.create_publisher(Bool, "halt", LATCHED)
        latched.publish(Bool(data=True))  # Once, and before the filter is there.
        rig.state, rig.nominal = joints(), force(0.5)
        rig.start()
        assert list(rig.report("fallback", "halt").command) == [-1.0]
        latched.publish(Bool(data=False))
        rig.report("pass")
        for qos in (NEWEST, from_any_publisher(1)):
            publisher = rig.create_publisher(Bool, "halt", qos)
            for halted, status in ((True, "fallback"), (False, "pass")):

                def state(publisher=publisher, halted=halted):
                    publisher.publish(Bool(data=halted))
                    return joints()

                rig.state = state
                rig.report(status, "halt" if halted else "")
