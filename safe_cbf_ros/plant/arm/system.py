"""From a URDF to the `system` section: states, controls, limits and the model's Body."""

import hashlib
import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...config.schema import build_section, nearest, quote
from ...config.system import SystemConfig
from ...errors import ConfigError
from .body import COULOMB, RELIEF, RIGID, ROTOR, VISCOUS, WEIGHT, Body, RigidDynamics
from .sources import Arguments
from .urdf import Joint, Urdf, read_urdf

_SERVO_LAG = 0.05  # Seconds. Industrial servos have 0.02 to 0.1.
_TURNS = 1000.0  # Radians to either side that a continuous joint may be sent to.
_NO_MOTOR = 1e-6  # The limits of a joint whose effort is zero. A control needs some range.
_SERVO_REACH = 10.0  # 1/s, times the top speed.
_EFFORT_REACH = 0.3  # Of the acceleration that a joint's motor gives it alone.
_LEAST_REACH, _MOST_REACH = 5.0, 100.0


@dataclass(frozen=True, eq=False)
class Arm:
    """A URDF, and which of its joints the states are."""

    urdf: Urdf
    joints: tuple[Joint, ...]
    coupling: np.ndarray  # As in a Body.
    offsets: np.ndarray

    def limits(self) -> np.ndarray:
        """The rows lower, upper and speed (3, m), with those of the joints that mimic each."""
        limits = np.array([[-math.inf], [math.inf], [math.inf]]).repeat(len(self.joints), axis=1)
        for j, c in zip(*np.nonzero(self.coupling)):
            joint, factor = self.urdf.joints[j], self.coupling[j, c]
            low, high = sorted(
                (end - self.offsets[j]) / factor for end in (joint.lower, joint.upper)
            )
            if joint.lower < joint.upper:
                limits[:2, c] = max(limits[0, c], low), min(limits[1, c], high)
            limits[2, c] = min(limits[2, c], joint.speed / abs(factor))
        return limits

    def moves(self, joint: int) -> bool:
        """Whether a chosen joint moves the body of this one."""
        return joint >= 0 and (
            self.coupling[joint].any() or self.moves(self.urdf.joints[joint].parent)
        )

    def outermost_links(self) -> list[str]:
        """For each end of the chosen joints, the link that lies farthest out."""
        chosen = np.flatnonzero(self.coupling.any(axis=1)).tolist()
        inner = {self.urdf.joints[j].parent for j in chosen}
        distances = {
            name: (link.joint, float(np.linalg.norm(link.placement[:3, 3])))
            for name, link in self.urdf.links.items()
        }
        return [
            max((name for name in distances if distances[name][0] == j), key=distances.__getitem__)
            for j in chosen
            if j not in inner
        ]

    def links_without_inertia(self) -> list[str]:
        return [
            name
            for name, link in self.urdf.links.items()
            if link.lacks_inertia and self.moves(link.joint)
            if self.urdf.joints[link.joint].inertia[0] == 0.0
        ]


def arm_of(system: SystemConfig, chosen: Sequence[str]) -> Arm:
    return read_arm(system.urdf or "", chosen, system.xacro_args)


def read_arm(source: str, chosen: Sequence[str], arguments: Arguments = None) -> Arm:
    """With the `chosen` joints, or all that move by themselves."""
    urdf = read_urdf(source, arguments)
    free = [joint.name for joint in urdf.joints if joint.mimics is None]
    for name in chosen:
        if name not in free:
            raise ConfigError(
                f"interface.joints: {quote(name)} is no joint of the URDF that moves by itself "
                f"({nearest(name, free)})"
            )
    names = [name for name in free if name in (chosen or free)]
    if not names:
        raise ConfigError("system.urdf: it has no movable joint")
    by_name = {joint.name: joint for joint in urdf.joints}
    coupling, offsets = np.zeros((len(by_name), len(names))), np.zeros(len(by_name))
    for j, joint in enumerate(urdf.joints):
        leader, factor = joint, 1.0
        for _ in by_name:
            if leader.mimics is not None and leader.mimics[0] in by_name:
                name, multiplier, offset = leader.mimics
                offsets[j] += factor * offset
                leader, factor = by_name[name], factor * multiplier
        if leader.mimics is not None:
            raise ConfigError(
                f"system.urdf: joint {quote(joint.name)} mimics {quote(leader.mimics[0])}, which "
                "is missing, fixed, or mimics it in turn"
            )
        coupling[j] = [factor * (name == leader.name) for name in names]
    return Arm(urdf, tuple(by_name[name] for name in names), coupling, offsets)


def arm_system(
    given: dict[str, Any], chosen: Sequence[str]
) -> tuple[SystemConfig, tuple[str, ...]]:
    """Complete the entries of a `system` section that names a URDF. Also returns its joints."""
    given = {key: value for key, value in given.items() if np.size(value) and value is not None}
    for key, value in given.items():  # YAML reads them as booleans, and xacro as text.
        if key.startswith("xacro_args.") and isinstance(value, bool):
            given[key] = str(value).lower()
    stand_ins = {"states": "x", "controls": "u", "control_min": 0.0, "control_max": 0.0}
    system: SystemConfig = build_section(SystemConfig, stand_ins | given, "system")
    if system.command_interface is None:
        raise ConfigError("system.command_interface is required: position, velocity or effort")
    arm = arm_of(system, chosen)
    names = [re.sub(r"^(?=[\d_])", "joint", re.sub(r"\W", "_", j.name)) for j in arm.joints]
    speeds = [f"{name}_velocity" for name in names]
    fixed: dict[str, Any] = {
        "states": (*names, *speeds),
        "controls": tuple(f"{name}_command" for name in names),
        "angles": tuple(n for n, j in zip(names, arm.joints) if j.kind == "continuous"),
        "known": dict(zip(names, speeds)),
        "prior": {},
        "neutral": {},
        "control_lag": None,
    }
    if system.command_interface == "effort":
        fixed["control_rate"] = None
    for key, value in fixed.items():
        if any(name.partition(".")[0] == key for name in given) and getattr(system, key) != value:
            raise ConfigError(f"system.{key}: does not apply with system.urdf; leave it out")
    for key, limits in zip(("control_min", "control_max"), _control_limits(arm, system)):
        if key not in given:
            for joint in np.compress(~np.isfinite(limits), [j.name for j in arm.joints]):
                raise ConfigError(f"system.{key} is required: the URDF does not limit {joint}")
            fixed[key] = tuple(limits.tolist())
    units = _units(arm, system, fixed["states"] + fixed["controls"]) | system.units
    system = replace(system, **fixed, units=units).with_body(_body(arm, system).to_json())
    return system, tuple(joint.name for joint in arm.joints)


def _control_limits(arm: Arm, system: SystemConfig) -> tuple[np.ndarray, np.ndarray]:
    lower, upper, speed = arm.limits()
    if system.command_interface == "position":
        return np.maximum(lower, -_TURNS), np.minimum(upper, _TURNS)
    top = np.array([joint.effort or _NO_MOTOR for joint in arm.joints])
    return (-speed, speed) if system.command_interface == "velocity" else (-top, top)


def _units(arm: Arm, system: SystemConfig, names: tuple[str, ...]) -> dict[str, str]:
    places = ["m" if joint.kind == "prismatic" else "rad" for joint in arm.joints]
    units = {
        "position": places,
        "velocity": [f"{unit}/s" for unit in places],
        "effort": ["N" if unit == "m" else "N m" for unit in places],
    }
    return dict(zip(names, places + units["velocity"] + units[system.command_interface or ""]))


def _body(arm: Arm, system: SystemConfig) -> Body:
    joints, interface = arm.urdf.joints, system.command_interface or ""
    inertias, efforts = (
        np.array([j.inertia for j in joints]),
        np.array([j.effort for j in arm.joints]),
    )
    body = Body(
        interface,
        "",
        parents=np.array([joint.parent for joint in joints]),
        slides=np.array([joint.kind == "prismatic" for joint in joints]),
        axes=np.array([joint.axis for joint in joints]),
        placements=np.array([joint.placement for joint in joints]),
        coupling=arm.coupling,
        offsets=arm.offsets,
        inertias=inertias,
        urdf_inertias=inertias,
        drives=_drives(arm, system),
        efforts=np.nan_to_num(efforts, posinf=0.0),
        reach=_SERVO_REACH * arm.limits()[2],
    )
    if interface == "effort":
        body = replace(body, reach=_EFFORT_REACH * efforts / _joint_inertias(arm, body))
    parts = body.axes, body.placements, body.coupling, body.offsets, inertias, body.drives[:ROTOR]
    numbers = np.concatenate([body.parents, body.slides, *(part.ravel() for part in parts)])
    digest = hashlib.sha256(interface.encode() + (numbers.round(8) + 0.0).tobytes()).hexdigest()
    return replace(body, digest=digest[:16], reach=np.clip(body.reach, _LEAST_REACH, _MOST_REACH))


def _drives(arm: Arm, system: SystemConfig) -> np.ndarray:
    drives, lag = np.zeros((6, len(arm.joints))), system.servo_lag or _SERVO_LAG
    if system.command_interface == "position":  # Critically damped.
        drives[ROTOR], drives[VISCOUS] = lag**2, 2.0 * lag
    elif system.command_interface == "velocity":
        drives[ROTOR] = lag
    else:
        drives[RIGID] = drives[WEIGHT] = 1.0
        drives[RELIEF] = -1.0 if system.gravity_compensation else 0.0
        drives[VISCOUS] = [joint.damping for joint in arm.urdf.joints] @ arm.coupling**2
        drives[COULOMB] = [joint.friction for joint in arm.urdf.joints] @ np.abs(arm.coupling)
    return drives


def _joint_inertias(arm: Arm, body: Body) -> np.ndarray:
    """Each joint's usual inertia. Refuses an arm that a torque would move infinitely fast."""
    dynamics = RigidDynamics(body, body.inertias)
    poses = np.random.default_rng(0).uniform(-1.5, 1.5, (16, len(arm.joints)))
    matrices = np.array([dynamics.mass_matrix(q) for q in poses])
    values, vectors = np.linalg.eigh(matrices[0])
    lacking = arm.links_without_inertia()
    if not lacking and values[0] < 1e-9:
        weightless = np.flatnonzero(arm.coupling[:, np.abs(vectors[:, 0]).argmax()])
        lacking = [name for name, link in arm.urdf.links.items() if link.joint in weightless]
    if lacking:
        raise ConfigError(
            f"system.urdf: link {quote(lacking[0])} has no mass or inertia, which effort commands "
            "need: give it an <inertial> element"
        )
    return np.median(matrices.diagonal(axis1=1, axis2=2), axis=0)
