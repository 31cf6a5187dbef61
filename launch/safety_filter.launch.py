"""The filter and the learner, between a controller and a robot."""

from safe_cbf_ros.nodes.launch_actions import (
    BOOLEANS,
    describe_launch,
    essential_node,
    restarting_node,
)
from safe_cbf_ros.nodes.launch_plan import robot_nodes

ARGUMENTS = (  # name, default, description, choices. Empty leaves the parameter file's value.
    ("params_file", None, "The robot's parameter file.", None),
    ("namespace", "", "Namespace of the nodes and of relative topics.", None),
    ("state_topic", "", "The robot's state. If empty: joint_states, odom or state.", None),
    ("nominal_topic", "nominal_command", "Where the controller publishes.", None),
    ("command_topic", "command", "Where the robot listens.", None),
    ("model", "", "A saved model to start from. It is only read.", None),
    ("save_model", "", "Where the learner saves. If it exists, both nodes start from it.", None),
    ("mode", "", "Overrides operation.mode.", ["", "enforce", "shadow"]),
    ("learn", "true", "false runs the filter alone, on a fixed model.", BOOLEANS),
    ("autostart", "", "false leaves the filter to a lifecycle manager.", ["", *BOOLEANS]),
    ("release_after", "", "Seconds of controller silence until commands stop; 0: never.", None),
    ("use_sim_time", "", "true takes time from /clock.", ["", *BOOLEANS]),
)


def actions(given):
    # The filter outlives the learner, but a learner without a filter would only hide the loss.
    safety_filter, *learner = robot_nodes(given)
    return [essential_node(safety_filter), *map(restarting_node, learner)]


def generate_launch_description():
    return describe_launch(ARGUMENTS, actions)
