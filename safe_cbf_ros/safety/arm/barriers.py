"""Builds an arm's barriers."""

import itertools

import numpy as np

from ...config import Config
from ...config.barrier_section import SOLIDS
from ..stopping.path_barrier import PathBarrier
from .clearances import Clearances
from .limits import UrdfLimits
from .tool_speed import ToolSpeed

_POLE = 10.0  # 1/s. Twice an expression's default, since no first layer has to brake by it.


def arm_barriers(config: Config, names: list[str]) -> list[PathBarrier]:
    """Those of the named barriers that are an arm's. All in space are one."""
    assert config.arm is not None
    kinds, states = {name: config.barriers[name].type for name in names}, config.system.states
    barriers: list[PathBarrier] = []
    for name, kind in kinds.items():
        if kind == "urdf_limits":
            margin = config.barriers[name].margin
            barriers.append(UrdfLimits(name, config.arm, states, margin, _pole(config, [name])))
        elif kind == "tool_speed":
            barriers.append(ToolSpeed(name, config, _pole(config, [name])))
    if spatial := in_space(config, names):
        barriers.append(Clearances(config, spatial, _pole(config, spatial)))
    return barriers


def arm_values(config: Config, states: np.ndarray) -> dict[str, np.ndarray]:
    """h of each of an arm's enabled barriers, at each row of `states`."""
    barriers = arm_barriers(config, [name for name, b in config.barriers.items() if b.enabled])
    finite = np.isfinite(states).all(axis=1)
    values: dict[str, np.ndarray] = {}
    for barrier, row in itertools.product(barriers, range(len(states))):
        for name, h in barrier.values(np.where(finite[row], states[row], 0.0)).items():
            values.setdefault(name, np.empty(len(states)))[row] = h if finite[row] else np.nan
    return values


def in_space(config: Config, names: list[str]) -> list[str]:
    return [name for name in names if config.barriers[name].type in (*SOLIDS, "self_collision")]


def _pole(config: Config, names: list[str]) -> float:
    system = config.system
    default = min(_POLE, 0.25 / (system.period + system.delay))
    return min(min(config.barriers[name].poles or (default,)) for name in names)
