"""Checks the barriers that rest on something outside the robot: a sensor, a map or a signal."""

import re
from collections.abc import Mapping

import sympy as sp

from ...config.barrier_section import BarrierConfig
from ...config.schema import quote, state_indices
from ...config.system import SystemConfig
from ...errors import ConfigError
from .expressions import parse_expression
from .shapes import convex_corners

TIME = "t"
_ROBOT = ("states", "radius", "footprint", "margin", "lookahead", "topic", "timeout")
_SENSOR = (*_ROBOT, "sensor_pose", "obstacle_speed", "noise", "latency", "memory", "unseen")
# By type: the keys that it takes, and its topic if none is given.
SOURCE_TYPES = {
    "scan": (_SENSOR, "scan"),
    "cloud": ((*_SENSOR, "heights"), "points"),
    "map": ((*_ROBOT, "map", "frame", "unseen"), "map"),
    "tracks": ((*_ROBOT, "obstacle_speed", "noise", "latency"), "tracks"),
    "zone": ((*_ROBOT, "vertices", "keep", "frame"), "zone"),
}
_HEADINGS = ("yaw", "theta", "heading", "psi")


def topic_of(barrier: BarrierConfig) -> str | None:
    """None for a map or a zone that the configuration gives, and no topic replaces."""
    given = barrier.map is not None or barrier.vertices is not None
    return barrier.topic or (None if given else SOURCE_TYPES[str(barrier.type)][1])


def pose_states(barrier: BarrierConfig, system: SystemConfig, name: str) -> tuple[int, ...]:
    """Where x, y and the heading stand in the state. A robot that never turns has no heading."""
    heading = [state for state in (*_HEADINGS, *system.angles) if state in system.states][:1]
    if barrier.type in ("scan", "cloud") or barrier.footprint or barrier.lookahead:
        heading = heading or ["yaw"]
    names = barrier.states or ("x", "y", *heading)
    if len(names) not in (2, 3):
        raise ConfigError(f"barriers.{name}.states: expected the two coordinates and the heading")
    return state_indices(names, system.states, f"barriers.{name}.states")


def is_timed(barrier: BarrierConfig, system: SystemConfig) -> bool:
    """Whether it is an expression that reads the time or a signal."""
    free = TIME not in (*system.states, *system.controls)
    return bool(barrier.signals or (free and re.search(rf"\b{TIME}\b", barrier.h or "")))


def timed_expression(
    barrier: BarrierConfig, system: SystemConfig, where: str
) -> tuple[sp.Expr, list[sp.Symbol]]:
    """h, and its inputs: the states, the signals, then the time."""
    if barrier.h is None:
        raise ConfigError(f"{where}.h is required")
    for name in barrier.signals:
        if not re.fullmatch(r"[A-Za-z]\w*", name, re.ASCII) or name in (TIME, *system.states):
            raise ConfigError(f"{where}.signals: {quote(name)} is no name, or is taken")
    inputs = [sp.Symbol(name, real=True) for name in (*system.states, *barrier.signals)]
    inputs.append(sp.Dummy() if TIME in system.states else sp.Symbol(TIME, real=True))
    h = parse_expression(barrier.h, {symbol.name: symbol for symbol in inputs}, f"{where}.h")
    if not h.free_symbols & set(inputs[: len(system.states)]):
        raise ConfigError(f"{where}.h: depends on no state")
    return h, inputs


def check_surroundings(
    barriers: Mapping[str, BarrierConfig], system: SystemConfig, stopping: bool
) -> None:
    poses = set()
    for name, barrier in barriers.items():
        where = f"barriers.{name}"
        if barrier.type in SOURCE_TYPES:
            _check_source(barrier, where)
            poses.add(pose_states(barrier, system, name))
        elif is_timed(barrier, system):
            timed_expression(barrier, system, where)
        else:
            continue
        if not stopping:
            raise ConfigError(f"{where}: only the stopping check keeps it; set safety.stopping")
        if barrier.K_alpha or barrier.alpha or len(set(barrier.poles or ())) > 1:
            raise ConfigError(f"{where}: takes one pole, and no K_alpha or alpha")
        if barrier.poles and barrier.poles[0] <= 0.0:
            raise ConfigError(f"{where}.poles: must be positive")
        if len(poses) > 1:
            raise ConfigError(f"{where}.states: all sensors, maps and zones must share one pose")


def _check_source(barrier: BarrierConfig, where: str) -> None:
    if (barrier.radius is None) == (barrier.footprint is None):
        raise ConfigError(f"{where}: needs the robot's `radius` or its `footprint`, and not both")
    if barrier.footprint is not None:
        convex_corners(barrier.footprint, f"{where}.footprint")
        if barrier.lookahead:
            raise ConfigError(f"{where}.lookahead: applies to a `radius` only")
    if barrier.sensor_pose is not None and len(barrier.sensor_pose) not in (3, 6):
        raise ConfigError(f"{where}.sensor_pose: expected x, y, yaw or x, y, z, roll, pitch, yaw")
    if len(barrier.heights) != 2 or barrier.heights[0] >= barrier.heights[1]:
        raise ConfigError(f"{where}.heights: expected the lowest and the highest")
    if barrier.vertices is not None and (len(barrier.vertices) % 2 or len(barrier.vertices) < 6):
        raise ConfigError(f"{where}.vertices: expected x, y of at least 3 corners")
    if barrier.topic is not None and not re.fullmatch(
        r"(~?/)?[A-Za-z_]\w*(/[A-Za-z_]\w*)*", barrier.topic, re.ASCII
    ):
        raise ConfigError(f"{where}.topic: {quote(barrier.topic)} is no topic name")
