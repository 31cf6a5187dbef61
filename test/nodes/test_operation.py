"""Modes, parameters, the lifecycle, signals and refusals to start."""

import signal
from pathlib import Path

from node_rig import BASE, SLIDER, Rig, force, joints, odometry, refusal, twist

import pytest
from lifecycle_msgs.msg import Transition
from rcl_interfaces.srv import DescribeParameters, GetParameters, ListParameters

from safe_cbf_ros.config import describe
from safe_cbf_ros.nodes.parameters import OPTIONS

FALLBACK = -1.0


def test_shadow_mode_passes_an_unsafe_command_and_says_that_it_is_not_certified(rig):
    assert rig.set_parameter("operation.mode", "shadow").successful
    rig.state, rig.nominal = joints(position=[0.9]), force(15)
    rig.command(15.0)
    report = rig.next_of(rig.reports, lambda r: r.advised_status == "modified")
    assert report.shadow and report.status == "uncertified" and list(report.command) == [15.0]
    assert report.advised_command[0] < 4.0
    rig.diagnostic("shadow mode")
    assert rig.set_parameter("operation.mode", "enforce").successful
    assert not rig.report("modified").shadow


def test_a_barrier_is_switched_off_and_on_while_running(rig):
    rig.state, rig.nominal = joints(position=[0.9]), force(15)
    assert rig.set_parameter("barriers.wall.enabled", False).successful
    rig.command(15.0)
    assert rig.set_parameter("barriers.wall.enabled", True).successful
    rig.report("modified")


def test_the_probability_is_raised_while_running(rig):
    rig.nominal = force(15)
    rig.next_of(rig.reports, lambda r: r.status == "modified" and r.probability < 0.99999)
    assert rig.set_parameter("safety.probability", 0.999999).successful
    rig.next_of(rig.reports, lambda r: r.status == "modified" and r.probability >= 0.999999)
    assert rig.set_parameter("safety.probability", 0.99).successful


@pytest.mark.parametrize(
    ("name", "value", "reason"),
    [
        ("safety.probability", 1.5, "below 1"),
        ("safety.probability", float("nan"), "finite"),
        ("operation.mode", "shaddow", "did you mean 'shadow'"),
        ("system.control_max", [50.0], "read-only"),
        ("barriers.wal.enabled", False, "undeclared"),
        ("use_sim_time", True, "cannot be changed"),
    ],
)
def test_a_bad_change_is_rejected_with_its_reason(rig, name, value, reason):
    result = rig.set_parameter(name, value)
    assert not result.successful and reason in result.reason


def test_integers_a_scalar_and_an_empty_list_are_accepted_as_meant(rig):
    names = ["system.control_min", "system.control_max", "system.angles"]
    values = rig.call(GetParameters, "safety_filter/get_parameters", names=names).values
    assert [list(value.double_array_value) for value in values] == [[-20.0], [20.0], []]


def test_parameters_have_the_schemas_descriptions_and_hide_the_true_plant(rig):
    names = rig.call(ListParameters, "safety_filter/list_parameters").result.names
    assert "barriers.wall.h" in names and not any(n.startswith("simulation") for n in names)
    described = rig.call(
        DescribeParameters, "safety_filter/describe_parameters", names=["safety.probability"]
    ).descriptors[0]
    assert described.description == describe("safety.probability").description
    assert "below 1" in described.additional_constraints and not described.read_only


def test_diagnostics_give_ages_calibration_and_time_uncertified(rig):
    keys = " ".join(value.key for value in rig.diagnostic("no learner").values)
    assert all(k in keys for k in ("state age", "command age", "model age", "calibration"))
    before, rig.state = rig.figure("time uncertified (s)"), None
    rig.figure("time uncertified (s)", lambda seconds: seconds > before + 0.2)


def test_a_lasting_fault_is_logged_once(rig):
    rig.nominal = force(1, 2, 3)
    rig.until(lambda: "fallback: invalid nominal" in rig.filter.output)
    rig.diagnostic()
    rig.diagnostic()
    said = rig.filter.output
    assert said.count("fallback: invalid nominal") <= 1 + said.count("stale state")


def test_deactivating_sends_the_fallback_and_then_nothing(rig):
    assert rig.transition(Transition.TRANSITION_DEACTIVATE)
    rig.diagnostic("inactive")
    sent = len(rig.commands)
    rig.diagnostic("inactive")
    assert len(rig.commands) == sent and rig.values()[-1] == [FALLBACK]
    assert rig.transition(Transition.TRANSITION_ACTIVATE)


def test_a_transition_that_is_not_allowed_is_refused_and_ends_nothing(rig):
    assert not rig.transition(Transition.TRANSITION_CONFIGURE)
    assert not rig.transition(200)


def test_the_filters_process_has_no_torch(rig):
    libraries = Path(f"/proc/{rig.filter.process.pid}/maps").read_text()
    assert "librcl" in libraries and "libtorch" not in libraries


def test_without_autostart_it_waits_for_a_lifecycle_manager():
    with Rig(BASE) as rig:
        rig.state, rig.nominal = odometry(), twist(0.3)
        rig.start(autostart=False)
        rig.diagnostic("inactive")
        assert not rig.commands
        assert rig.transition(Transition.TRANSITION_CONFIGURE)
        assert rig.transition(Transition.TRANSITION_ACTIVATE)
        rig.command(0.3, 0.0)


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_while_moving_sends_the_fallback_and_exits_cleanly(number):
    with Rig(
        overrides={"operation.state_timeout": 500.0, "operation.command_timeout": 500.0}
    ) as rig:
        node = rig.start()
        rig.drive()
        assert rig.stop(node, number) == 0, node.output
        rig.until(lambda: rig.values()[-1] == [FALLBACK])
        assert "Traceback" not in node.output


def test_with_only_the_controller_silent_it_can_go_on_filtering():
    overrides = {"operation.on_controller_silence": "filter", "operation.fallback": [10.0]}
    with Rig(overrides=overrides) as rig:
        rig.state = joints(position=[0.5])
        rig.start()
        assert rig.report("modified", "filtering the fallback").command[0] < 5.0


def test_a_failing_solver_is_named_and_never_passes_the_unsafe_command(tmp_path):
    script, switch = tmp_path / "safety_filter", tmp_path / "fail"
    script.write_text(
        f"""
import os, sys
from safe_cbf_ros.nodes.filter.node import main
from safe_cbf_ros.safety.propose import active_set, solvers
import clarabel

Solver = clarabel.DefaultSolver

def starved_on_request(*arguments):
    if os.path.exists({str(switch)!r}):
        arguments[-1].max_iter = 1
    return Solver(*arguments)

solvers.nearest_by_planes = lambda *arguments: active_set.UNSETTLED
clarabel.DefaultSolver = starved_on_request
sys.exit(main())
"""
    )
    with Rig(BASE, {"operation.deadline": 10.0}) as rig:
        rig.state, rig.nominal = odometry(), twist(1.0)
        rig.state.pose.pose.position.x = 4.9  # just inside the fence, and facing it
        rig.start(script)
        switch.touch()
        rig.report(reason="the solver failed: MaxIterations")
        switch.unlink()
        rig.report("modified", "fence")
        assert max(speed for speed, _ in rig.values()) < 0.5


def test_a_decision_that_is_past_its_deadline_gives_the_backups_command():
    with Rig(overrides={"operation.deadline": 1e-9, "system.control_rate": [1e4]}) as rig:
        rig.start()
        rig.drive()
        rig.state, rig.nominal = joints(position=[0.9]), force(15)
        assert rig.report("modified", "ran out of time").command[0] < 1.0


def test_an_input_equal_to_the_output_is_refused():
    said = refusal("safety_filter", SLIDER, remappings=["nominal_command:=u", "command:=u"])
    assert "same topic" in said


@pytest.mark.parametrize(
    ("source", "old", "new", "message"),
    [
        (SLIDER, "/**:", "safety_filter:", "no configuration matched"),
        (BASE, '[x, "y", yaw', "[x, y, yaw", 'write "y"'),
        (SLIDER, "poles:", "polls:", "did you mean 'poles'"),
    ],
)
def test_a_file_that_cannot_be_used_is_refused_with_its_cause(tmp_path, source, old, new, message):
    path = tmp_path / "robot.yaml"
    path.write_text(source.read_text().replace(old, new))
    assert message in refusal("safety_filter", path)


def test_the_manual_lists_every_node_option():
    page = (Path(__file__).parents[2] / "docs/ros.md").read_text()
    assert [name for name in OPTIONS if f"| `{name}` |" not in page] == []
