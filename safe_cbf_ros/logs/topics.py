"""Finds the state and the applied command among a bag's topics."""

from __future__ import annotations

from collections.abc import Sequence

from ..adapters import ROS_TYPES, command_type_of, kind_of, state_type_of
from ..config import Config
from ..config.interface import COMMAND_TYPES, STATE_TYPES
from ..errors import InputError
from .bag import Bag

_STATE_NAMES = {"joint_state": ("joint_states",), "odometry": ("odom",), "array": ("state",)}
_COMMAND_NAMES = ("command", "cmd_vel", "commands", "cmd_vel_unstamped", "joint_trajectory")
_TWISTS = ("twist", "twist_stamped")


def find_state_topic(bag: Bag, config: Config) -> str:
    """Return the configured topic, else the usual one, else the only one of its type."""
    if config.interface.state_topic:
        return _checked(bag, config.interface.state_topic, "state", STATE_TYPES)
    kind = state_type_of(config)
    candidates = _topics_of(bag, (kind,))
    if len(candidates) == 1 and kind != "array":
        return candidates[0]
    return _by_name(bag, candidates, _STATE_NAMES[kind], "state", (kind,))


def find_control_topic(bag: Bag, config: Config) -> str:
    """Return the configured topic, else the usual one. A type alone does not tell a command."""
    if config.interface.control_topic:
        return _checked(bag, config.interface.control_topic, "control", COMMAND_TYPES)
    kinds = _TWISTS if (kind := command_type_of(config)) in _TWISTS else (kind,)
    candidates = _topics_of(bag, kinds) or _topics_of(bag, COMMAND_TYPES)
    return _by_name(bag, candidates, _COMMAND_NAMES, "control", kinds)


def _topics_of(bag: Bag, kinds: Sequence[str]) -> list[str]:
    return sorted({t for (t, name), n in bag.counts.items() if n and kind_of(name) in kinds})


def _by_name(
    bag: Bag, candidates: list[str], names: Sequence[str], role: str, kinds: Sequence[str]
) -> str:
    cause = f"no {role} topic: looked for {' or '.join(f'/{n}' for n in names[:2])} of type "
    cause += _type_names(kinds)
    exact = [topic for name in names for topic in candidates if topic.lstrip("/") == name]
    nested = [topic for topic in candidates if topic.rpartition("/")[2] in names]
    if exact or len(nested) == 1:
        return (exact or nested)[0]
    if nested:
        cause = f"several {role} topics: {', '.join(nested)}"
    raise _refusal(bag, f"{cause}. Name one with --{role}-topic or interface.{role}_topic")


def _checked(bag: Bag, wanted: str, role: str, kinds: Sequence[str]) -> str:
    found = {key: n for key, n in bag.counts.items() if key[0].lstrip("/") == wanted.lstrip("/")}
    if not found:
        raise _refusal(bag, f"no topic {wanted}")
    for (topic, type_name), count in found.items():
        if count and kind_of(type_name) in kinds:
            return topic
    if not any(found.values()):
        raise _refusal(bag, f"no message on {wanted}")
    types = ", ".join(type_name for _, type_name in found)
    raise _refusal(bag, f"{types} on {wanted}, where a {role} needs {_type_names(kinds)}")


def _type_names(kinds: Sequence[str]) -> str:
    return " or ".join(ROS_TYPES[kind] for kind in kinds)


def _refusal(bag: Bag, cause: str) -> InputError:
    damage = "".join(f" {warning}." for warning in bag.warnings)
    return InputError(f"{bag.path} has {cause}.{damage} {bag.describe_topics()}")
