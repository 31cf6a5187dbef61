"""The `launch` actions that carry out a plan. Only the launch files import this."""

import atexit
import shutil
import tempfile
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from launch.actions import (
    DeclareLaunchArgument,
    ExecuteProcess,
    LogInfo,
    OpaqueFunction,
    RegisterEventHandler,
    Shutdown,
    TimerAction,
)
from launch.event_handlers import OnProcessIO
from launch.launch_description import LaunchDescription
from launch_ros.actions import Node

from .launch_plan import BAD_INPUT, NodePlan, Readiness

BOOLEANS = ["true", "false", "True", "False"]
RESTART_DELAY = 2.0  # seconds, so that a node that keeps crashing leaves the processor to the rest


def describe_launch(
    arguments: Iterable[tuple[str, Any, str, list[str] | None]],
    actions: Callable[[Mapping[str, str]], list[Any]],
) -> LaunchDescription:
    """Declare arguments by name, default, description and choices, and pass them to `actions`."""
    declarations = [
        DeclareLaunchArgument(name, default_value=default, description=text, choices=choices)
        for name, default, text, choices in arguments
    ]
    start = OpaqueFunction(function=lambda context: actions(context.launch_configurations))
    return LaunchDescription([*declarations, start])


def essential_node(plan: NodePlan) -> Node:
    """A node whose end is the end of the launch."""
    return _node(plan, Shutdown(reason=f"{plan.executable} has ended"))


def restarting_node(plan: NodePlan) -> Node:
    """A node that is started again when it ends, unless it has refused its input."""

    def on_exit(event: Any, context: Any) -> list[Any]:
        if context.is_shutdown:
            return []
        if event.returncode == BAD_INPUT:
            return [LogInfo(msg=f"{plan.executable} refused its input and is not started again")]
        # The same command, not a new Node: an including file's namespace is out of scope by now.
        again = ExecuteProcess(
            cmd=event.cmd,
            cwd=event.cwd,
            env=event.env,
            name=plan.executable,
            output="screen",
            on_exit=on_exit,
        )
        return [TimerAction(period=RESTART_DELAY, actions=[again])]

    return _node(plan, on_exit)


def nodes_then_player(plans: Sequence[NodePlan], command: list[str]) -> list[Any]:
    """Start essential nodes, and the player once all of them are ready."""
    names = {essential_node(plan): plan.executable for plan in plans}
    readiness = Readiness(names.values())
    player = ExecuteProcess(
        cmd=command, output="screen", on_exit=Shutdown(reason="the player has ended")
    )

    def on_output(event: Any) -> Any:
        return player if readiness.completed_by(names[event.action], event.text) else None

    watchers = [
        OnProcessIO(target_action=node, on_stdout=on_output, on_stderr=on_output) for node in names
    ]
    return [*map(RegisterEventHandler, watchers), *names]


def _node(plan: NodePlan, on_exit: Any) -> Node:
    folder = Path(tempfile.mkdtemp(prefix="safe-cbf-launch-"))
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return Node(
        package="safe_cbf_ros",
        executable=plan.executable,
        namespace=plan.namespace,
        parameters=plan.parameter_files(folder),
        remappings=plan.remappings,
        output="screen",
        on_exit=on_exit,
    )
