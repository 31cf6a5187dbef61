"""The paper's experiment: a simulated pendulum, its controller, the learner and the filter."""

from safe_cbf_ros.config import shipped_config
from safe_cbf_ros.nodes.launch_actions import BOOLEANS, describe_launch, essential_node
from safe_cbf_ros.nodes.launch_plan import pendulum_nodes

ARGUMENTS = (  # name, default, description, choices. Empty leaves the parameter file's value.
    ("params_file", str(shipped_config("pendulum")), "Parameters.", None),
    ("namespace", "", "Namespace of the nodes and their topics.", None),
    ("seed", "", "Seed of the random commands.", None),
    ("lockstep", "", "false runs freely, in real time.", ["", *BOOLEANS]),
    ("speed", "", "Pace of the lockstep; 1 is real time, 0 as fast as it goes.", None),
    ("duration", "", "Seconds to simulate. With none here or in the file, until Ctrl-C.", None),
    ("mode", "", "shadow lets the commands pass.", ["", "enforce", "shadow"]),
)


def actions(given):
    return [essential_node(plan) for plan in pendulum_nodes(given)]


def generate_launch_description():
    return describe_launch(ARGUMENTS, actions)
