"""The filter and the learner, between a controller and a robot."""

from pathlib import Path

from launch import LaunchDescription
from launch.actions import DeclareLaunchArgument, OpaqueFunction, Shutdown
from launch_ros.actions import Node
from launch_ros.parameter_descriptions import ParameterValue

BOOLEANS = ["true", "false", "True", "False"]
ARGUMENTS = (  # name, default, description, choices
    ("params_file", None, "The robot's parameter file.", None),
    ("namespace", "", "Namespace of the nodes and of relative topics.", None),
    ("state_topic", "", "The robot's state. If empty: joint_states, odom or state.", None),
    ("nominal_topic", "nominal_command", "Where the controller publishes.", None),
    ("command_topic", "command", "Where the robot listens.", None),
    ("model", "", "A saved model to start from. It is only read.", None),
    ("save_model", "", "Where the learner saves. If it exists, both nodes start from it.", None),
    ("mode", "", "Overrides operation.mode.", ["", "enforce", "shadow"]),
    ("learn", "true", "false runs the filter alone, on a fixed model.", BOOLEANS),
    ("autostart", "true", "false leaves the filter to a lifecycle manager.", BOOLEANS),
    ("release_after", "0.0", "Seconds of controller silence until commands stop; 0: never.", None),
    ("use_sim_time", "false", "Whether time comes from /clock.", BOOLEANS),
)


def path_parameter(text):
    return ParameterValue(str(Path(text).expanduser().absolute()), value_type=str)


def nodes(context):
    given = context.launch_configurations
    params_file = Path(given["params_file"]).expanduser()
    if not params_file.is_file():  # launch_ros would only warn
        raise RuntimeError(f"params_file: {params_file} is not a file")
    remappings = [("nominal_command", given["nominal_topic"]), ("command", given["command_topic"])]
    if given["state_topic"]:
        remappings += [(name, given["state_topic"]) for name in ("joint_states", "odom", "state")]

    shared = {"use_sim_time": given["use_sim_time"].lower() == "true"}
    saved = given["save_model"] and Path(given["save_model"]).expanduser().exists()
    if model := given["save_model"] if saved else given["model"]:
        shared["model_file"] = path_parameter(model)
    of_filter = {
        "autostart": given["autostart"].lower() == "true",
        "release_after": float(given["release_after"]),
    }
    if given["mode"]:
        of_filter["operation.mode"] = given["mode"]
    of_learner = {"save_file": path_parameter(given["save_model"])} if given["save_model"] else {}

    def node(executable, own, **options):
        return Node(
            package="safe_cbf_ros",
            executable=executable,
            namespace=given["namespace"],
            parameters=[params_file, shared | own],
            remappings=remappings,
            output="screen",
            **options,
        )

    # The filter outlives the learner, but a learner without a filter would only hide the loss.
    actions = [node("safety_filter", of_filter, on_exit=Shutdown(reason="the filter has ended"))]
    if given["learn"].lower() == "true":
        actions.append(node("learner", of_learner, respawn=True, respawn_delay=2.0))
    return actions


def generate_launch_description():
    arguments = [
        DeclareLaunchArgument(name, default_value=default, description=text, choices=choices)
        for name, default, text, choices in ARGUMENTS
    ]
    return LaunchDescription([*arguments, OpaqueFunction(function=nodes)])
