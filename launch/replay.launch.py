"""The live nodes on a recorded bag. Nothing is published on a topic that a robot listens to."""

from safe_cbf_ros.nodes.launch_actions import describe_launch, nodes_then_player
from safe_cbf_ros.nodes.launch_plan import replay_nodes_and_player

ARGUMENTS = (  # name, default, description, choices. Empty leaves the parameter file's value.
    ("bag", None, "The bag to play.", None),
    ("params_file", None, "The robot's parameter file.", None),
    ("namespace", "replay", "Namespace of the nodes and of all topics, the bag's included.", None),
    ("state_topic", "", "The state's topic in the bag. Found by name and type if empty.", None),
    ("control_topic", "", "The command's topic in the bag. Found by name and type if empty.", None),
    ("model", "", "A saved model to start from. It is only read.", None),
    ("rate", "1.0", "Speed of playing.", None),
    # Fast DDS repeats a lost discovery message after three seconds.
    ("delay", "3.5", "Seconds for DDS to connect the player to the nodes, which are ready.", None),
)


def actions(given):
    return nodes_then_player(*replay_nodes_and_player(given))


def generate_launch_description():
    return describe_launch(ARGUMENTS, actions)
