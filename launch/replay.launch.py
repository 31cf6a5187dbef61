"""The live nodes on a recorded bag. Nothing is published on a topic that a robot listens to."""

from pathlib import Path

from launch import LaunchDescription
from launch.actions import DeclareLaunchArgument, ExecuteProcess, OpaqueFunction, Shutdown
from launch_ros.actions import Node
from launch_ros.parameter_descriptions import ParameterValue

from safe_cbf_ros.adapters import kind_of
from safe_cbf_ros.config import load_config
from safe_cbf_ros.logs.bag import Bag
from safe_cbf_ros.logs.topics import find_control_topic, find_state_topic

ARGUMENTS = (  # name, default, description
    ("bag", None, "The bag to play."),
    ("params_file", None, "The robot's parameter file."),
    ("namespace", "replay", "Namespace of the nodes and of all topics, the bag's included."),
    ("state_topic", "", "The state's topic in the bag. Found by name and type if empty."),
    ("control_topic", "", "The command's topic in the bag. Found by name and type if empty."),
    ("model", "", "A saved model to start from. It is only read."),
    ("rate", "1.0", "Speed of playing."),
    ("delay", "5.0", "Seconds that the player waits for the nodes to start."),
)


def recorded_topics(path, params_file, given):
    """Return the name and the kind of the bag's state topic, and of its command topic."""
    named = {
        f"interface.{key}": given[key] for key in ("state_topic", "control_topic") if given[key]
    }
    config = load_config(params_file, named)
    with Bag(path) as bag:
        kinds = {topic: kind_of(type_name) for topic, type_name in +bag.counts}
        return [
            (t, kinds[t]) for t in (find_state_topic(bag, config), find_control_topic(bag, config))
        ]


def actions(context):
    given = context.launch_configurations
    bag, params_file = (Path(given[name]).expanduser() for name in ("bag", "params_file"))
    (state, state_kind), (control, control_kind) = recorded_topics(bag, params_file, given)
    namespace = "/" + given["namespace"].strip("/")
    played_state = f"{namespace.rstrip('/')}/recorded_state"
    played_control = f"{namespace.rstrip('/')}/recorded_command"
    parameters = {
        "use_sim_time": True,
        "interface.state_type": state_kind,
        "interface.nominal_type": control_kind,
        "interface.command_type": control_kind,
    }
    if given["model"]:
        model = str(Path(given["model"]).expanduser().absolute())
        parameters["model_file"] = ParameterValue(model, value_type=str)

    def node(executable, *remappings):
        states = [(name, played_state) for name in ("joint_states", "odom", "state")]
        return Node(
            package="safe_cbf_ros",
            executable=executable,
            namespace=namespace,
            parameters=[params_file, parameters],
            remappings=[*states, *remappings],
            output="screen",
            on_exit=Shutdown(reason=f"{executable} has ended"),
        )

    play = ["ros2", "bag", "play", str(bag), "--clock", "200", "--disable-keyboard-controls"]
    play += ["--rate", given["rate"], "--delay", given["delay"], "--topics", state, control]
    play += ["--remap", f"{state}:={played_state}", f"{control}:={played_control}"]
    return [
        # The learner learns from what the robot was really given, not from what the filter says.
        node("learner", ("command", played_control)),
        node("safety_filter", ("nominal_command", played_control), ("command", "would_command")),
        ExecuteProcess(cmd=play, output="screen", on_exit=Shutdown(reason="the player has ended")),
    ]


def generate_launch_description():
    arguments = [
        DeclareLaunchArgument(name, default_value=default, description=text)
        for name, default, text in ARGUMENTS
    ]
    return LaunchDescription([*arguments, OpaqueFunction(function=actions)])
