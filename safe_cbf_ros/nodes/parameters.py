"""From a node's parameter overrides to a `Config`, and back to declared parameters."""

from collections.abc import Callable
from typing import Any

from rcl_interfaces.msg import ParameterDescriptor
from rclpy.node import Node

from ..config import Config, config_from_dict, describe, flatten
from ..errors import ConfigError
from .filter.description import with_descriptions

# What concerns one process and not the method: default and description.
OPTIONS: dict[str, tuple[Any, str]] = {
    "autostart": (True, "Whether the filter configures and activates itself."),
    "lockstep": (False, "Take one step for each simulated state. For the simulators only."),
    "marker_frame": ("odom", "Frame of the markers, unless odometry gives one."),
    "model_file": ("", "A saved model to start from. It is only read."),
    "release_after": (
        0.0,
        "Seconds of controller silence at the fallback after which commands stop, so that a "
        "multiplexer can hand over. 0: never.",
    ),
    "save_file": ("", "Where the learner saves its model, and resumes from if the file exists."),
    "save_period": (30.0, "Seconds between saves. 0: only on request and at shutdown."),
    "scenario": ("pendulum", "The scenario whose example controller runs."),
    "seed": (0, "Seed of the example controller and of the sensor noise."),
    "speed": (1.0, "Most simulated seconds in one second of lockstep. 0: no limit."),
    "subscribers": (3, "Subscribers to the state that the simulator waits for."),
}


def option(node: Node, name: str) -> Any:
    """Declare one of `OPTIONS`, read-only, and return its value."""
    default, description = OPTIONS[name]
    value = _overrides(node).get(name)
    if value is None:
        value = default
    elif type(value) is int and type(default) is float:
        value = float(value)
    if type(value) is not type(default):
        raise ConfigError(f"{name}: expected a value like {default!r}, found {value!r}")
    if not isinstance(value, str) and not value >= 0:
        raise ConfigError(f"{name}: must be at least 0, found {value}")
    descriptor = ParameterDescriptor(description=description, read_only=True)
    node.declare_parameter(name, value, descriptor, ignore_override=True)
    return value


def declare_config(
    node: Node,
    simulation: tuple[str, ...] = (),
    changeable: Callable[[str], bool] = lambda name: False,
) -> Config:
    """Return the node's configuration, and declare all of it with the schema's descriptions.

    Of the `simulation` section, only names that start with one of `simulation` are taken, so that
    the true plant stays unknown to a node even if the file gives it to all.
    """

    def wanted(name: str) -> bool:
        return not name.startswith("simulation.") or name.startswith(simulation)

    given = {k: v for k, v in _overrides(node).items() if k not in OPTIONS and wanted(k)}
    if not any(name.startswith("system.") for name in given):
        raise ConfigError(
            f"no configuration matched the node {node.get_fully_qualified_name()}. Pass one with "
            "--ros-args --params-file FILE, and make its top key /**: a bare node name matches "
            "only outside any namespace"
        )
    config = config_from_dict(with_descriptions(node, given))
    declarations = []
    for name, value in flatten(config).items():
        if wanted(name) and not name.startswith("replay."):
            value = None if value == [] else value  # ROS has no type for an empty list
            parameter = describe(name)
            descriptor = ParameterDescriptor(
                description=parameter.description,
                additional_constraints=parameter.limits_text,
                read_only=not changeable(name),
                dynamic_typing=value is None,
            )
            declarations.append((name, value, descriptor))
    node.declare_parameters("", declarations, ignore_override=True)
    return config


def _overrides(node: Node) -> dict[str, Any]:
    # The public way, declaring every override, would publish the true plant's parameters and fix
    # the type of [20] as integers.
    return {name: parameter.value for name, parameter in node._parameter_overrides.items()}
