"""Checks the barriers that only an arm has, and what in its URDF deserves a warning."""

import itertools
from collections.abc import Mapping

import numpy as np

from ...config.barrier_section import ARM_KEYS, ATTACHED, SOLIDS, BarrierConfig
from ...config.schema import check_length, nearest, quote
from ...config.system import SystemConfig
from ...errors import ConfigError
from .cover import cover, link_cover
from .sources import exempt_pairs
from .system import Arm
from .urdf import pose

_REQUIRED = {
    "plane": ("center", "normal"),
    "sphere": ("center", "radius"),
    "box": ("center", "size"),
    "capsule": ("start", "end", "radius"),
    "tool_speed": ("max",),
}


def check_arm_barriers(
    barriers: Mapping[str, BarrierConfig], arm: Arm, system: SystemConfig
) -> list[str]:
    """Returns warnings."""
    warnings = [
        f"system.urdf: link {quote(name)} has no inertia, so the load on the motors is underrated"
        for name in arm.links_without_inertia()
    ]
    pairs = exempt_pairs(system.srdf, system.xacro_args) if system.srdf else set()
    if system.srdf and not any(pair <= set(arm.urdf.links) for pair in pairs):
        warnings.append("system.srdf: it disables no pair of this URDF's links")
    for name, barrier in barriers.items():
        if barrier.type in ARM_KEYS:
            _check_numbers(barrier, arm, f"barriers.{name}")
            if barrier.type == "self_collision" or (barrier.type in SOLIDS and not barrier.frames):
                warnings += _check_cover(arm, barrier.type == "self_collision", f"barriers.{name}")
    return list(dict.fromkeys(warnings))


def covers(arm: Arm, with_base: bool) -> dict[str, np.ndarray]:
    """The capsules of each link that has any."""
    names = [name for name, link in arm.urdf.links.items() if with_base or arm.moves(link.joint)]
    return {name: found for name in names if len(found := link_cover(arm.urdf, name))}


def attached_cover(barrier: BarrierConfig, arm: Arm) -> np.ndarray:
    """Capsules (k, 7) about an attached shape, in the frame of its link's joint."""
    placement = arm.urdf.links[barrier.frames[0]].placement
    centre = barrier.center or (0.0, 0.0, 0.0)
    if barrier.size is not None:
        placement = placement @ pose(centre, barrier.rpy or (0.0, 0.0, 0.0))
        corners = np.array(list(itertools.product((-0.5, 0.5), repeat=3))) * barrier.size
        return np.array(cover(corners @ placement[:3, :3].T + placement[:3, 3]))
    ends = np.array([barrier.start or centre, barrier.end or centre])
    return np.r_[(ends @ placement[:3, :3].T + placement[:3, 3]).ravel(), barrier.radius][None]


def _check_numbers(barrier: BarrierConfig, arm: Arm, where: str) -> None:
    for key in _REQUIRED.get(barrier.type or "", ()):
        if getattr(barrier, key) is None:
            raise ConfigError(f"{where}.{key} is required for a barrier of type {barrier.type}")
    for key in ("center", "normal", "size", "rpy", "start", "end"):
        check_length(getattr(barrier, key), ("x", "y", "z"), f"{where}.{key}")
    if barrier.type == ATTACHED:
        if len(barrier.frames) != 1:
            raise ConfigError(f"{where}.frames: expected the one link that carries it")
        given = {k for k in ("radius", "start", "end", "size") if getattr(barrier, k) is not None}
        if given not in ({"radius"}, {"start", "end", "radius"}, {"size"}):
            raise ConfigError(
                f"{where}: needs `radius` for a ball, `start`, `end` and `radius` for a capsule, "
                "or `size` for a box"
            )
    if barrier.normal is not None and not any(barrier.normal):
        raise ConfigError(f"{where}.normal: must not be zero")
    if barrier.max is not None and (len(barrier.max) != 1 or barrier.max[0] <= 0.0):
        raise ConfigError(f"{where}.max: expected one speed above zero, in m/s")
    if barrier.K_alpha or barrier.alpha or barrier.relative_degree:
        raise ConfigError(f"{where}: of the gains, only `poles` applies to type {barrier.type}")
    if barrier.poles and min(barrier.poles) <= 0.0:
        raise ConfigError(f"{where}.poles: must be positive")
    links = arm.urdf.links
    for frame in barrier.frames:
        if frame not in links:
            raise ConfigError(f"{where}.frames: no link {quote(frame)} ({nearest(frame, links)})")
        if not arm.moves(links[frame].joint):
            raise ConfigError(f"{where}.frames: no chosen joint moves {quote(frame)}")
    if barrier.type == "urdf_limits":
        lower, upper, speed = arm.limits()
        if not np.isfinite([upper, speed]).any():
            raise ConfigError(f"{where}: the URDF has no limits on positions or speeds")
        for joint, room in zip(arm.joints, upper - lower - 2.0 * barrier.margin, strict=True):
            if room <= 0.0:
                raise ConfigError(f"{where}: the limits and margin leave no room for {joint.name}")


def _check_cover(arm: Arm, with_base: bool, where: str) -> list[str]:
    covered = {arm.urdf.links[name].joint for name in covers(arm, with_base)}
    if not any(map(arm.moves, covered)):
        raise ConfigError(
            f"{where}: no moving link has collision geometry; add some, or name `frames` to guard"
        )
    bare = {
        link.joint: name
        for name, link in reversed(arm.urdf.links.items())
        if arm.moves(link.joint) and link.joint not in covered
    }
    return [
        f"system.urdf: link {quote(name)} has no collision geometry, so no barrier guards it"
        for name in bare.values()
    ]
