"""Timeouts and clocks. The tests own /clock, so they are exact however loaded the machine is."""

import time

from node_rig import Rig, force, joints

import pytest
from rosgraph_msgs.msg import Clock

from safe_cbf_ros.nodes.topics import to_stamp

FALLBACK = -1.0


def seconds(stamp):
    return stamp.sec + 1e-9 * stamp.nanosec


def advance(rig, step):
    """Move the clock on, and return the first report at the new time."""
    rig.sim_time += step
    target = rig.sim_time
    return rig.next_of(rig.reports, lambda r: target <= seconds(r.header.stamp) < target + 0.01)


def fall_silent(rig):
    """Stop the controller, and wait until the filter has had its last command."""
    rig.nominal = None
    rig.diagnostic()


@pytest.fixture(scope="module")
def timed(domain):
    # A leap of the clock ages the state, and no backup could stop by states that far apart.
    with Rig(overrides={"safety.stopping": False}, sim_time=1.0) as rig:
        rig.start()
        yield rig


def test_near_time_zero_nothing_counts_as_fresh():
    with Rig(sim_time=0.0) as rig:
        rig.start()
        rig.until(lambda: rig.robot.get_publisher_count())
        rig.nominal = force(0.5)
        rig.report("fallback", "no state")
        assert rig.values() and all(u == [FALLBACK] for u in rig.values())
    with Rig(sim_time=0.0) as rig:
        rig.state = joints()
        rig.start()
        rig.until(rig.clocks.get_subscription_count)
        rig.diagnostic(lambda status: "/clock" not in status.message)
        rig.figure("state age (s)", lambda age: age < 0.01)
        # Over two periods: before /clock came, the filter may have coasted up to one ahead.
        report = advance(rig, 0.05)
        assert report.status == "fallback" and report.reason.startswith("no nominal command")


def test_silence_after_a_command_gives_the_fallback_at_the_timeout(timed):
    timed.drive()
    fall_silent(timed)
    assert advance(timed, 0.45).status == "pass"
    report = advance(timed, 0.05)
    assert report.status == "fallback" and "stale nominal command" in report.reason
    timed.until(lambda: timed.values()[-1] == [FALLBACK])


def test_it_decides_again_at_the_trigger_time_without_a_new_command(timed):
    timed.drive()
    fall_silent(timed)
    due = seconds(timed.reports[-1].next_trigger)
    timed.state = joints(position=[0.99])
    timed.figure("state age (s)")
    report = advance(timed, due - timed.sim_time + 1e-4)
    assert report.status == "modified" and report.command[0] < 0.5


def test_it_carries_on_after_time_jumps_back(timed):
    timed.sim_time = 100.0
    timed.drive()
    fall_silent(timed)
    timed.sim_time = 5.0
    timed.report("fallback", "time jumped back")
    timed.drive(0.25)
    assert seconds(timed.reports[-1].header.stamp) < 10


def test_timeouts_still_end_if_the_clock_never_comes():
    with Rig() as rig:
        rig.start(use_sim_time=True)
        rig.drive()
        assert rig.diagnostic("/clock stands still").level == b"\x02"
        rig.state = None
        rig.report("fallback", "stale state")
        rig.command(FALLBACK)


def test_the_fallback_ramps_and_then_releases_the_topic():
    with Rig(overrides={"operation.fallback_ramp": 1.0}, sim_time=1.0) as rig:
        rig.start(release_after=1.0)
        rig.drive(3.0)
        fall_silent(rig)
        assert advance(rig, 0.55).command[0] == 3.0
        assert advance(rig, 0.25).command[0] == pytest.approx(2.0, abs=0.02)
        for _ in range(4):
            report = advance(rig, 0.4)
        assert list(report.command) == [FALLBACK]
        rig.diagnostic()
        sent = len(rig.commands)
        assert advance(rig, 0.1).status == "fallback"
        rig.diagnostic()
        assert len(rig.commands) == sent and rig.values()[-1] == [FALLBACK]
        rig.drive()


def test_a_moving_robot_is_braked_and_only_then_is_the_topic_released():
    with Rig(overrides={"operation.fallback": [0.0]}) as rig:
        rig.start(release_after=0.1)
        rig.drive()
        rig.state = joints(velocity=[6.5])
        rig.play(0.2)
        rig.nominal = None
        rig.report("uncertified", "stale nominal command")
        rig.play(0.5)
        rig.next_of(rig.commands, lambda command: command.data[0] < -1.0)
        rig.state = joints()
        rig.report("fallback", "stale nominal command")
        rig.play(0.5)
        sent = len(rig.commands)
        rig.state = joints(velocity=[6.5])  # Another source drives it now.
        rig.play(0.5)
        assert len(rig.commands) == sent and rig.values()[-1] == [0.0]


def test_states_from_before_the_first_tick_leave_no_offset():
    with Rig() as rig:
        rig.state, rig.stamp = joints(), lambda: 50.0 + time.monotonic() % 0.01
        rig.start(use_sim_time=True)
        rig.figure("clock offset (s)", lambda offset: offset < -1.0)
        rig.sim_time = 50.01
        rig.drive()
        assert rig.figure("clock offset (s)") == 0.0


def test_a_late_and_coarse_clock_is_no_fault_and_no_offset():
    """As in a replay: the clock starts late and paused, after a state, and lags the stamps."""
    with Rig() as rig:
        nodes = [rig.start(name, use_sim_time=True) for name in ("safety_filter", "learner")]
        assert all(node.output.count("ready") == 1 for node in nodes)
        rig.diagnostic("waiting for /clock")
        rig.until(lambda: rig.clocks.get_subscription_count() == 2)
        start = 1.7e9
        rig.state, rig.nominal, rig.stamp = joints(), force(0), lambda: start
        rig.report("pass")
        rig.state = None
        rig.clocks.publish(Clock(clock=to_stamp(start)))
        rig.play(1.3)
        began = time.monotonic()

        def state():
            rig.clocks.publish(
                Clock(clock=to_stamp(start + (time.monotonic() - began) // 0.1 / 10))
            )
            return joints()

        rig.state, rig.stamp = state, lambda: start + time.monotonic() - began
        rig.figure("samples", lambda samples: samples > 100, "learner")
        assert rig.figure("time uncertified (s)") < 1e4
        values = [pair for status in rig.diagnostics for pair in status.values]
        assert {pair.value for pair in values if pair.key == "clock offset (s)"} == {"0"}
        for node in nodes:
            assert "stands still" not in node.output and "another clock" not in node.output


def test_a_clock_that_stops_is_an_error():
    with Rig(sim_time=1.0) as rig:
        rig.start()
        rig.drive()
        rig.diagnostic(lambda status: "/clock" not in status.message)
        rig.sim_time, rig.state = None, None
        assert rig.diagnostic("/clock stands still").level == b"\x02"
        rig.command(FALLBACK)
