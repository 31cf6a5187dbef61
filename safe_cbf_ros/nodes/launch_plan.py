"""What each launch file starts, worked out from its arguments without the `launch` package.

An argument that is empty was not given, and leaves the parameter file's value alone.
"""

import json
import math
import tempfile
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from ..adapters import ROS_TYPES, kind_of
from ..config import SECTIONS, flatten, load_config
from ..config.parameter_file import MAX_BYTES, read_parameters
from ..config.schema import FALSE_WORDS
from ..errors import ConfigError, InputError
from ..logs.bag import Bag
from ..logs.topics import find_control_topic, find_state_topic
from ..text import read_text
from .parameters import OPTIONS
from .shell import READY
from .topics import STATE_TOPICS

BAD_INPUT = 2  # a node's exit code; another start would meet the same input
CLOCK_RATE = 200  # Hz: two ticks in the shortest shipped control period


@dataclass(frozen=True)
class NodePlan:
    """One node. `overrides` win over its parameter file, which wins over `defaults`."""

    executable: str
    namespace: str
    params_file: Path
    overrides: dict[str, Any]
    remappings: Sequence[tuple[str, str]] = ()
    defaults: dict[str, Any] = field(default_factory=dict)

    def parameter_files(self, folder: Path) -> list[Path]:
        """Write the defaults and the overrides into `folder`, and return the files in order.

        ROS merges blocks of one key across files, and applies them in the order in which each key
        first appeared. So an override under `/**`, or under the node's name, loses to any block
        that follows that key in the user's file. Ours get keys that match every node and that the
        user's file does not hold.
        """
        taken = read_text(self.params_file, MAX_BYTES)
        key = "/**/**"
        while key in taken:
            key += "/**"
        return [
            *_write_block(folder, key, self.defaults),
            self.params_file,
            *_write_block(folder, f"{key}/**", self.overrides),
        ]


def robot_nodes(given: Mapping[str, str]) -> list[NodePlan]:
    """The filter of safety_filter.launch.py, and then its learner unless `learn` is false."""
    remappings = [("nominal_command", given["nominal_topic"]), ("command", given["command_topic"])]
    if given["state_topic"]:
        remappings += [(name, given["state_topic"]) for name in STATE_TOPICS.values()]
    shared = _parameters(given, "use_sim_time", "model")
    saving = _parameters(given, "save_model")
    if saving and Path(saving["save_file"]).exists():
        shared["model_file"] = saving["save_file"]
    own = {"safety_filter": _parameters(given, "mode", "autostart", "release_after")}
    if _flag(given["learn"]):
        own["learner"] = saving
    return [
        NodePlan(name, given["namespace"], _params_file(given), shared | values, remappings)
        for name, values in own.items()
    ]


def pendulum_nodes(given: Mapping[str, str]) -> list[NodePlan]:
    """The four nodes of pendulum.launch.py."""
    params_file, shared = _params_file(given), _parameters(given, "lockstep")
    lockstep = shared.get("lockstep", _allows_lockstep(params_file))
    # In real time the simulator's /clock is the wall clock, which the nodes can read more finely.
    timing = {"lockstep": lockstep, "use_sim_time": lockstep}
    own = {
        "pendulum_sim": _parameters(given, "seed", "speed", "duration"),
        "example_controller": _parameters(given, "seed"),
        "learner": {},
        "safety_filter": _parameters(given, "mode"),
    }
    return [
        NodePlan(name, given["namespace"], params_file, shared | values, defaults=timing)
        for name, values in own.items()
    ]


def replay_nodes_and_player(given: Mapping[str, str]) -> tuple[list[NodePlan], list[str]]:
    """The two nodes of replay.launch.py, and the command that plays the bag to them."""
    params_file, path = _params_file(given), Path(given["bag"]).expanduser()
    named = {
        f"interface.{key}": given[key] for key in ("state_topic", "control_topic") if given[key]
    }
    config = load_config(params_file, dict.fromkeys(OPTIONS) | named)
    with Bag(path) as bag:
        state, control = find_state_topic(bag, config), find_control_topic(bag, config)
        state_kind, control_kind = _audible_kind(bag, state), _audible_kind(bag, control)

    # All of the configuration, since a block named for the robot's nodes misses this namespace.
    overrides = {name: value for name, value in flatten(config).items() if value not in (None, [])}
    overrides |= _parameters(given, "model") | {
        "interface.state_type": state_kind,
        "interface.nominal_type": control_kind,
        "interface.command_type": control_kind,
        "use_sim_time": True,
        "autostart": True,
        "lockstep": False,
        "save_file": "",  # a replay must not write over the robot's model
    }
    namespace = "/" + given["namespace"].strip("/")
    played_state = f"{namespace.rstrip('/')}/recorded_state"
    played_control = f"{namespace.rstrip('/')}/recorded_command"
    states = [(name, played_state) for name in STATE_TOPICS.values()]
    own = {
        # The learner learns from what the robot was really given, not from what the filter says.
        "learner": [("command", played_control)],
        "safety_filter": [("nominal_command", played_control), ("command", "would_command")],
    }
    nodes = [
        NodePlan(name, namespace, params_file, overrides, states + remappings)
        for name, remappings in own.items()
    ]

    if not _converted(given, "rate", _amount):
        raise ConfigError("rate: must be above 0")
    play = ["ros2", "bag", "play", str(path), "--clock", str(CLOCK_RATE), "--rate", given["rate"]]
    if _converted(given, "delay", _amount):  # the player refuses a delay of 0
        play += ["--delay", given["delay"]]
    play += ["--disable-keyboard-controls", "--topics", state, control]
    play += ["--remap", f"{state}:={played_state}", f"{control}:={played_control}"]
    return nodes, play


class Readiness:
    """Reads what nodes print, in whatever pieces it comes, until each has said that it is ready."""

    def __init__(self, nodes: Iterable[str]) -> None:
        self._tails = dict.fromkeys(nodes, b"")

    def completed_by(self, node: str, output: bytes) -> bool:
        """Return True once: for the output with which the last node becomes ready."""
        if node not in self._tails:
            return False
        heard, wanted = self._tails[node] + output, READY.encode()
        if wanted in heard:
            del self._tails[node]
        else:
            self._tails[node] = heard[-len(wanted) :]
        return not self._tails


def _audible_kind(bag: Bag, topic: str) -> str:
    """`safe-cbf` reads more types than the nodes subscribe to, which would wait in silence."""
    types = sorted(type_name for name, type_name in +bag.counts if name == topic)
    kind = kind_of(types[0])
    if kind is None or types != [ROS_TYPES[kind]]:
        raise InputError(
            f"{bag.path} has {' and '.join(types)} on {topic}, which the nodes cannot hear: a "
            f"topic needs one type of {', '.join(ROS_TYPES.values())}. Use `safe-cbf replay`"
        )
    return kind


def _allows_lockstep(params_file: Path) -> bool:
    with suppress(ConfigError):  # the nodes say what is wrong with the file, if ROS agrees
        values, _ = read_parameters(read_text(params_file, MAX_BYTES), SECTIONS)
        return str(values.get("lockstep")).lower() not in FALSE_WORDS
    return True


def _params_file(given: Mapping[str, str]) -> Path:
    path = Path(given["params_file"]).expanduser()
    if not path.is_file():  # launch_ros would only warn
        raise ConfigError(f"params_file: {path} is not a file")
    return path


def _write_block(folder: Path, key: str, values: Mapping[str, Any]) -> list[Path]:
    if not values:
        return []
    with tempfile.NamedTemporaryFile(
        "w", encoding="utf-8", suffix=".yaml", dir=folder, delete=False
    ) as file:
        # JSON is YAML with every string quoted, so ROS takes none for a number or a boolean.
        json.dump({key: {"ros__parameters": values}}, file, ensure_ascii=False, indent=1)
    return [Path(file.name)]


def _flag(text: str) -> bool:
    return text.lower() == "true"


def _path(text: str) -> str:
    return str(Path(text).expanduser().absolute())


def _amount(text: str) -> float:
    if not 0.0 <= float(text) < math.inf:
        raise ValueError(text)
    return float(text)


# By argument: the parameter that it sets, and how its text is read.
_ARGUMENTS: dict[str, tuple[str, Callable[[str], Any]]] = {
    "autostart": ("autostart", _flag),
    "duration": ("simulation.duration", _amount),
    "lockstep": ("lockstep", _flag),
    "mode": ("operation.mode", str),
    "model": ("model_file", _path),
    "release_after": ("release_after", _amount),
    "save_model": ("save_file", _path),
    "seed": ("seed", int),
    "speed": ("speed", _amount),
    "use_sim_time": ("use_sim_time", _flag),
}


def _parameters(given: Mapping[str, str], *names: str) -> dict[str, Any]:
    return {_ARGUMENTS[n][0]: _converted(given, n, _ARGUMENTS[n][1]) for n in names if given[n]}


def _converted(given: Mapping[str, str], name: str, convert: Callable[[str], Any]) -> Any:
    try:
        return convert(given[name])
    except ValueError:
        wanted = "a whole number" if convert is int else "a number"
        raise ConfigError(f"{name}: expected {wanted} from 0, found {given[name]!r}") from None
