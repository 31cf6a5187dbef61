"""In shadow mode the robot gets what the controller sent, and nothing else."""

import math
import signal
import time

from node_rig import BASE, Rig, force, held, joints, new_namespace, odometry, stamped, twist

import pytest
from lifecycle_msgs.msg import Transition

from safe_cbf_ros.config import shipped_config
from safe_cbf_ros.nodes.demo.processes import NodeProcess

SHADOW = {"operation.mode": "shadow"}


def connect(rig, **options):
    node = rig.start(**options)
    rig.until(lambda: rig.robot.get_publisher_count() and rig.nominals.get_subscription_count())
    rig.report()
    return node


def passed(rig, message):
    """Send one command, and return what the robot gets next."""
    before = len(rig.commands)
    rig.nominals.publish(message)
    return rig.until(lambda: rig.commands[before:])[0]


def test_the_robot_gets_each_command_once_and_nothing_from_start_to_shutdown():
    with Rig(overrides=SHADOW | {"operation.fallback_ramp": 0.5}) as rig:
        node = connect(rig)
        passed(rig, force(1))  # with no state
        rig.state = joints(position=[0.9])
        report = rig.report("uncertified", "stale nominal command")
        assert report.advised_status == "fallback" and not report.command
        passed(rig, force(15))  # unsafe
        rig.state = joints(position=[math.nan])
        passed(rig, force(3))
        for bad, cause in ((force(math.nan), "not finite"), (force(1, 2), "length 2")):
            rig.nominals.publish(bad)
            rig.report("uncertified", cause)
        passed(rig, force(99))
        rig.diagnostic("beyond the control limits")
        assert rig.transition(Transition.TRANSITION_DEACTIVATE)
        rig.nominals.publish(force(4))
        rig.diagnostic("inactive")
        assert rig.transition(Transition.TRANSITION_ACTIVATE)
        passed(rig, force(5))
        assert rig.stop(node, signal.SIGTERM) == 0
        rig.play(0.2)
        assert rig.values() == [[1.0], [15.0], [3.0], [20.0], [5.0]]
        assert "fallback" not in {report.status for report in rig.reports}


def test_the_fallback_ends_and_begins_with_the_mode(rig):
    rig.nominal = None
    rig.command(-1.0)
    assert rig.set_parameter("operation.mode", "shadow").successful
    rig.diagnostic("shadow mode")
    rig.diagnostic("shadow mode")
    sent = len(rig.commands)
    passed(rig, force(2))
    rig.report("uncertified", "stale nominal command")
    assert rig.values()[sent:] == [[2.0]]
    assert rig.set_parameter("operation.mode", "enforce").successful
    rig.command(-1.0)


def test_a_stamped_command_keeps_its_header_and_all_its_fields():
    with Rig(BASE, SHADOW | {"interface.nominal_type": "twist_stamped"}) as rig:
        rig.state = odometry()
        connect(rig, **{"interface.uncovered": "reject"})
        for stamp in (time.time(), time.time() - 10, 0.0):
            message = stamped(0.3, 0.1, stamp)
            message.twist.linear.y = 0.7
            assert passed(rig, message) == message


def test_an_old_twist_that_the_driver_could_not_tell_is_dropped_unless_it_stops():
    types = {"interface.nominal_type": "twist_stamped", "interface.command_type": "twist"}
    with Rig(BASE, SHADOW | types) as rig:
        connect(rig)
        rig.nominals.publish(stamped(0.9, stamp=time.time() - 10))
        rig.diagnostic("stale by its stamp")
        assert passed(rig, stamped(stamp=time.time() - 10)) == twist()
        assert len(rig.commands) == 1


def test_a_twist_is_stamped_on_arrival_and_dropped_after_a_stall():
    with Rig(BASE, SHADOW) as rig:
        node, before = connect(rig), time.time()
        stamp = passed(rig, twist(0.3)).header.stamp
        assert before <= stamp.sec + 1e-9 * stamp.nanosec <= time.time()
        with held(node):
            rig.nominals.publish(twist(0.9))
            rig.play(1.0)
        rig.diagnostic("held up")
        assert rig.values() == [[0.3, 0.0]]


@pytest.mark.parametrize("lockstep", [False, True])
def test_the_simulator_runs_behind_a_filter_that_sends_nothing_first(lockstep):
    config, namespace = shipped_config("pendulum"), new_namespace()
    shared = SHADOW | {"lockstep": lockstep}
    with (
        NodeProcess("safety_filter", config, shared, namespace),
        NodeProcess("learner", config, shared, namespace),
        NodeProcess("example_controller", config, shared, namespace),
        NodeProcess(
            "pendulum_sim", config, shared | {"simulation.duration": 0.2}, namespace
        ) as sim,
    ):
        assert sim.process.wait(400) == 0, sim.output
