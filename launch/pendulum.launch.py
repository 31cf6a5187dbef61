"""The paper's experiment: a simulated pendulum, its controller, the learner and the filter."""

from launch import LaunchDescription
from launch.actions import DeclareLaunchArgument, OpaqueFunction, Shutdown
from launch.substitutions import PathJoinSubstitution
from launch_ros.actions import Node
from launch_ros.substitutions import FindPackageShare

PACKAGE = "safe_cbf_ros"


def nodes(context):
    given = context.launch_configurations
    lockstep, seed = given["lockstep"].lower() == "true", int(given["seed"])
    duration = {"simulation.duration": float(given["duration"])} if given["duration"] else {}
    mode = {"operation.mode": given["mode"]} if given["mode"] else {}
    own_parameters = {
        "pendulum_sim": {"seed": seed, "speed": float(given["speed"]), **duration},
        "example_controller": {"seed": seed},
        "learner": {},
        "safety_filter": mode,
    }
    # In real time the simulator's /clock is the wall clock, which the nodes can read more finely.
    timing = {"lockstep": lockstep, "use_sim_time": lockstep}
    return [
        Node(
            package=PACKAGE,
            executable=executable,
            namespace=given["namespace"],
            parameters=[given["params_file"], timing | own],
            output="screen",
            on_exit=Shutdown(reason=f"{executable} has ended"),
        )
        for executable, own in own_parameters.items()
    ]


def generate_launch_description():
    shipped = PathJoinSubstitution([FindPackageShare(PACKAGE), "config", "pendulum.yaml"])
    booleans = ["true", "false", "True", "False"]
    return LaunchDescription(
        [
            DeclareLaunchArgument("params_file", default_value=shipped, description="Parameters."),
            *(
                DeclareLaunchArgument(
                    name, default_value=default, description=text, choices=choices
                )
                for name, default, text, choices in (
                    ("namespace", "", "Namespace of the nodes and their topics.", None),
                    ("seed", "0", "Seed of the random commands.", None),
                    ("lockstep", "true", "false runs freely, in real time.", booleans),
                    ("speed", "1.0", "Pace of the lockstep; 0 is as fast as it goes.", None),
                    ("duration", "", "Seconds to simulate. Until Ctrl-C if empty.", None),
                    ("mode", "", "shadow lets the commands pass.", ["", "enforce", "shadow"]),
                )
            ),
            OpaqueFunction(function=nodes),
        ]
    )
