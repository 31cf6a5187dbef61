"""Input that is old by its stamp or by its wait, and commands among many states."""

import threading
import time

from node_rig import BASE, Rig, filter_with, force, held, joints, odometry, stamped, twist

import pytest
from rclpy.serialization import serialize_message

EXECUTORS = ["events", "default"]
# As on a small computer: by the time that one state is read, the next is waiting.
SLOW_STATES = """
import time
from safe_cbf_ros.adapters import StateReader
read = StateReader.read
StateReader.read = lambda *arguments: time.sleep(0.003) or read(*arguments)
"""


@pytest.fixture(scope="module")
def shared_base(domain):
    with Rig(BASE, {"interface.nominal_type": "twist_stamped"}) as rig:
        rig.filter = rig.start()
        yield rig


@pytest.fixture
def base(shared_base):
    rig = shared_base
    rig.state, rig.nominal, rig.stamp, rig.nominal_stamp = odometry(), stamped(0.3), rig.now, None
    rig.command(0.3, 0.0)
    return rig


@pytest.mark.parametrize("age", [1.0, 10.0])
def test_commands_with_old_stamps_never_go_out(base, age):
    base.nominal, base.nominal_stamp = stamped(0.9), lambda: time.time() - age
    base.report("fallback", "stale nominal command")
    base.diagnostic("interface.clock")
    base.diagnostic("interface.clock")
    assert [0.9, 0.0] not in base.values() and base.values()[-1] == [0.0, 0.0]


@pytest.mark.parametrize(
    ("stamp", "warning"),
    [
        (lambda: 0.0, "command's stamps are zero"),
        (lambda: time.time() - 1e6, "command's stamps are on another clock"),
    ],
)
def test_commands_with_useless_stamps_work_and_warn_once(base, stamp, warning):
    base.nominal, base.nominal_stamp = stamped(0.4), stamp
    base.diagnostic(warning)
    base.command(0.4, 0.0)
    assert base.filter.output.count(warning) == 1


def test_commands_on_the_clock_of_the_states_work(base):
    base.nominal, base.stamp = stamped(0.5), lambda: time.time() - 10
    base.figure("clock offset (s)", lambda offset: offset > 9)
    base.command(0.5, 0.0)


@pytest.mark.parametrize("simulated", [False, True])
@pytest.mark.parametrize("executor", EXECUTORS)
def test_what_waited_through_a_stall_is_stale(tmp_path, executor, simulated):
    overrides = {"operation.fallback_ramp": 1.0}
    with Rig(BASE, overrides, sim_time=100.0 if simulated else None) as rig:
        rig.speed, rig.stamp = 1.0, lambda: 0.0  # so that only the wait can tell a state's age
        rig.state, rig.nominal = odometry(), twist(0.3)
        node = rig.start(filter_with(executor, tmp_path))
        rig.command(0.3, 0.0)
        with held(node):
            rig.nominal = None
            rig.nominals.publish(twist(0.9))
            rig.play(1.5)
            sent, resumed = len(rig.commands), rig.now()
        rig.report("fallback", "stale nominal command")
        rig.diagnostic()
        # One may have been on its way out, and then has its old stamp.
        fresh = [m for m in rig.commands[sent:] if seconds(m.header.stamp) > resumed - 1.0]
        assert {message.twist.linear.x for message in fresh} == {0.0}

        rig.nominal = twist(0.3)
        rig.report("pass")
        with held(node):
            rig.play(0.1)
            rig.state, rig.nominal = None, twist(0.6)
            rig.play(1.5)
        rig.report("fallback", "stale state")
        rig.diagnostic()
        assert [0.6, 0.0] not in rig.values() and "stands still" not in node.output
        rig.state = odometry()
        rig.command(0.6, 0.0)


def seconds(stamp):
    return stamp.sec + 1e-9 * stamp.nanosec


@pytest.mark.parametrize("executor", EXECUTORS)
def test_commands_are_served_among_500_states_a_second(tmp_path, executor):
    state, done = joints(), threading.Event()
    timeouts = {"operation.command_timeout": 2.0, "operation.state_timeout": 2.0}
    # With short holds, the executor's timeout is another one at every turn.
    with Rig(overrides=timeouts | {"safety.max_hold": 0.03}) as rig:
        rig.start(filter_with(executor, tmp_path, SLOW_STATES))
        rig.drive()
        rig.state, raw = None, serialize_message(state)

        def flood():
            due = time.monotonic()
            while not done.wait(max((due := due + 0.002) - time.monotonic(), 0.0)):
                rig.states.publish(raw)

        first, sender = len(rig.reports), threading.Thread(target=flood)
        sender.start()
        try:
            for index in range(1, 101):
                rig.nominal = force(-index / 100)
                rig.command(-index / 100)
        finally:
            done.set()
            sender.join()
        assert "fallback" not in {report.status for report in rig.reports[first:]}
