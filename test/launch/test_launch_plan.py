"""What the launch files start, read by the real rclpy and run as real processes."""

import itertools
import json

from node_rig import SLIDER, START_DEADLINE, Rig, force, joints

import pytest
from rclpy.node import Node
from std_msgs.msg import Float32, Float32MultiArray, Float64

from safe_cbf_ros.config import config_from_dict, load_config, shipped_config
from safe_cbf_ros.errors import InputError
from safe_cbf_ros.nodes.launch_plan import (
    BAD_INPUT,
    Readiness,
    pendulum_nodes,
    replay_nodes_and_player,
    robot_nodes,
)
from safe_cbf_ros.nodes.parameters import OPTIONS
from safe_cbf_ros.nodes.shell import READY

KEYS = ["/**", "{}", "/{}", "/**/{}", "/lab/{}", "/*/{}", "/lab/**", "/**/**"]
IN_FILE = {
    "operation.mode": "shadow",
    "simulation.duration": 9.0,
    "use_sim_time": True,
    "autostart": False,
    "release_after": 9.0,
    "model_file": "file.npz",
    "save_file": "file.npz",
    "lockstep": False,
    "seed": 9,
    "speed": 9.0,
}


def block(key, values):
    return f"{key}:\n  ros__parameters: {json.dumps(values)}\n"


@pytest.fixture
def parameters(domain, ros_arguments):
    """The parameters that rclpy gives to a plan's node."""

    def of(plan):
        node = Node(plan.executable, cli_args=ros_arguments(plan), start_parameter_services=False)
        node.destroy_node()
        return {name: parameter.value for name, parameter in node._parameter_overrides.items()}

    return of


@pytest.mark.parametrize("namespace", ["", "lab"])
def test_an_argument_wins_over_any_blocks_in_any_order(namespace, arguments, parameters, tmp_path):
    file = tmp_path / "robot.yaml"
    given = {"mode": "enforce", "params_file": file, "namespace": namespace}
    given |= {"use_sim_time": "false", "autostart": "true", "release_after": 0, "model": "/1.0"}
    wanted = {"operation.mode": "enforce", "use_sim_time": False, "autostart": True}
    wanted |= {"release_after": 0.0, "model_file": "/1.0"}
    for keys in itertools.permutations(KEYS, 2):
        file.write_text("".join(block(key.format("safety_filter"), IN_FILE) for key in keys))
        plan, _ = robot_nodes(arguments("safety_filter", **given))
        assert parameters(plan).items() >= wanted.items(), keys


@pytest.mark.parametrize("key", ["/**", "/**/{}", "/lab/{}"])
def test_an_argument_that_is_not_given_leaves_the_file_alone(key, arguments, parameters, tmp_path):
    file = tmp_path / "robot.yaml"
    names = ("safety_filter", "learner", "pendulum_sim", "example_controller")
    file.write_text("".join(block(own, IN_FILE) for own in {key.format(name) for name in names}))
    plans = robot_nodes(arguments("safety_filter", params_file=file, namespace="lab"))
    plans += pendulum_nodes(arguments("pendulum", params_file=file, namespace="lab"))
    assert [parameters(plan) for plan in plans] == [IN_FILE] * 6


def test_the_pendulums_arguments_win_over_each_nodes_block(arguments, parameters, tmp_path):
    wanted = {
        "pendulum_sim": {"seed": 1, "speed": 2.0, "simulation.duration": 3.0},
        "example_controller": {"seed": 1},
        "learner": {},
        "safety_filter": {"operation.mode": "enforce"},
    }
    file = tmp_path / "pendulum.yaml"
    file.write_text("".join(block(key, IN_FILE) for key in ("/**", *wanted)))
    given = {"seed": 1, "speed": 2, "duration": 3, "mode": "enforce", "lockstep": "true"}
    plans = pendulum_nodes(arguments("pendulum", params_file=file, **given))
    assert {plan.executable: parameters(plan) for plan in plans} == {
        name: IN_FILE | own | {"lockstep": True} for name, own in wanted.items()
    }


@pytest.mark.parametrize(
    ("in_file", "given", "lockstep"),
    [({}, "", True), ({"lockstep": False}, "", False), ({"lockstep": True}, "false", False)],
)
def test_the_pendulum_takes_simulated_time_in_lockstep_alone(
    in_file, given, lockstep, arguments, parameters, tmp_path
):
    file = tmp_path / "pendulum.yaml"
    file.write_text(block("/**", {"seed": 1} | in_file))
    for plan in pendulum_nodes(arguments("pendulum", params_file=file, lockstep=given)):
        assert parameters(plan) == {"seed": 1, "lockstep": lockstep, "use_sim_time": lockstep}


def test_a_filter_told_to_enforce_holds_its_wall_though_its_block_says_shadow(
    arguments, start, tmp_path
):
    file = tmp_path / "robot.yaml"
    file.write_text(SLIDER.read_text() + block("/**/safety_filter", {"operation.mode": "shadow"}))
    with Rig() as rig:
        given = {"params_file": file, "namespace": rig.get_namespace(), "learn": "false"}
        (plan,) = robot_nodes(arguments("safety_filter", mode="enforce", **given))
        start(plan)
        rig.state, rig.nominal = joints(position=[0.9]), force(20)
        report = rig.next_of(rig.reports, lambda r: r.status != "fallback", START_DEADLINE)
    assert report.status == "modified" and report.command[0] < 1


def test_a_bad_folder_to_save_in_ends_the_learner_with_the_code_that_stops_restarts(
    arguments, start, tmp_path
):
    given = arguments("safety_filter", params_file=SLIDER, save_model=tmp_path / "absent/m.npz")
    process, log = start(robot_nodes(given)[1])
    assert process.wait(START_DEADLINE) == BAD_INPUT and "absent" in log.read_text()


@pytest.mark.parametrize(
    ("name", "value"), [("seed", "1.5"), ("speed", "fast"), ("duration", "nan"), ("speed", "-1")]
)
def test_a_bad_number_is_named(name, value, arguments):
    with pytest.raises(InputError, match=f"{name}: expected a.* number.*{value}"):
        pendulum_nodes(arguments("pendulum", params_file=SLIDER, **{name: value}))


def test_replay_gives_its_nodes_the_robots_blocks_but_not_its_saved_model(
    arguments, parameters, write_bag, tmp_path
):
    file = tmp_path / "robot.yaml"
    own = IN_FILE | {"interface.control_topic": "/absent", "safety.probability": 0.9}
    file.write_text(SLIDER.read_text() + block("safety_filter", own) + block("/**/learner", own))
    given = {"bag": write_bag(force(0)), "control_topic": "/command", "model": "/start.npz"}
    plans, play = replay_nodes_and_player(arguments("replay", params_file=file, delay=0, **given))
    wanted = {"safety.probability": 0.9, "operation.mode": "shadow", "model_file": "/start.npz"}
    wanted |= {"save_file": "", "autostart": True, "use_sim_time": True}
    assert all(parameters(plan).items() >= wanted.items() for plan in plans)
    assert "/command:=/replay/recorded_command" in play and "--delay" not in play


@pytest.mark.parametrize("name", ["pendulum", "arm"])
def test_replay_hands_on_a_configuration_unchanged(name, arguments, parameters, write_bag):
    file = shipped_config(name)
    plans, _ = replay_nodes_and_player(
        arguments("replay", params_file=file, bag=write_bag(force(0)))
    )
    values = {key: value for key, value in parameters(plans[0]).items() if key not in OPTIONS}
    types = {"state_type": "joint_state", "nominal_type": "array", "command_type": "array"}
    assert config_from_dict(values) == load_config(file, {"interface": types})


@pytest.mark.parametrize("command", [Float64(), Float32(), Float32MultiArray(data=[0.0])])
def test_replay_refuses_a_type_that_the_nodes_cannot_hear(command, arguments, write_bag):
    given = arguments("replay", params_file=SLIDER, bag=write_bag(command))
    with pytest.raises(InputError, match=f"{type(command).__name__} on /command.*safe-cbf replay"):
        replay_nodes_and_player(given)


def test_readiness_comes_once_from_both_nodes_in_any_pieces():
    readiness, line = Readiness(["filter", "learner"]), f"[INFO] {READY}\n".encode()
    assert not readiness.completed_by("learner", b"already learning, from /ready/model.npz\n")
    assert not readiness.completed_by("filter", line) and not readiness.completed_by("filter", line)
    assert sum(readiness.completed_by("learner", bytes([byte])) for byte in line * 2) == 1


def test_replays_nodes_hear_the_players_topics_once_they_are_ready(arguments, start, write_bag):
    with Rig() as rig:
        given = {"bag": write_bag(force(0)), "namespace": rig.get_namespace()}
        plans, play = replay_nodes_and_player(arguments("replay", params_file=SLIDER, **given))
        logs = {plan.executable: start(plan)[1] for plan in plans}
        readiness = Readiness(logs)
        rig.until(
            lambda: any(
                readiness.completed_by(name, log.read_bytes()) for name, log in logs.items()
            ),
            START_DEADLINE,
        )
        played = [rule.partition(":=")[2] for rule in play[play.index("--remap") + 1 :]]
        rig.until(lambda: [rig.count_subscribers(topic) for topic in played] == [2, 2])
        assert rig.count_publishers("command") == 0
