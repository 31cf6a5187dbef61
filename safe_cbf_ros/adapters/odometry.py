"""States from `nav_msgs/Odometry`."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

from ..config.schema import quote
from ..errors import ConfigError, InputError

if TYPE_CHECKING:
    from ..config import Config

_POSITION = ("x", "y", "z")
_ANGLES = ("roll", "pitch", "yaw")
_TWIST = ("vx", "vy", "vz", "wx", "wy", "wz")
_FIXED_FRAME = ("x_dot", "y_dot", "z_dot")
FIELDS = _POSITION + _ANGLES + _TWIST + _FIXED_FRAME
_ALIASES = {
    **dict.fromkeys(("px", "pos_x"), "x"),
    **dict.fromkeys(("py", "pos_y"), "y"),
    **dict.fromkeys(("theta", "heading", "psi"), "yaw"),
    **dict.fromkeys(("v", "speed"), "vx"),
    **dict.fromkeys(("w", "omega", "yaw_rate"), "wz"),
}


def _fields_of(config: Config) -> dict[str, str]:
    system = config.system
    fields = {name: _ALIASES.get(name.lower(), name.lower()) for name in system.states}
    fields |= config.interface.state_fields
    for name, rate in system.known.items():
        # With x' = vx and a y beside it, vx is in the fixed frame. The message's twist is not.
        rate = rate.strip()
        free = rate in fields and rate not in config.interface.state_fields
        if free and fields[name] in _POSITION and {"x", "y"} <= set(fields.values()):
            fields[rate] = f"{fields[name]}_dot"
    return fields


def looks_like_odometry(config: Config) -> bool:
    """Whether the states are those of a mobile base."""
    fields = set(_fields_of(config).values())
    named = bool(config.interface.state_fields) or {"x", "y"} <= fields or {"vx", "wz"} <= fields
    return named and fields <= set(FIELDS)


def _unit_quaternion(x: float, y: float, z: float, w: float) -> tuple[float, float, float, float]:
    """Normalise an orientation, refusing one that is none."""
    norm = math.hypot(x, y, z, w)
    if not 0.5 < norm < 2.0:
        raise InputError(f"the orientation is no unit quaternion: its norm is {norm:.3g}")
    return x / norm, y / norm, z / norm, w / norm


class OdometryFields:
    """Picks the states out of odometry messages."""

    missing: tuple[str, ...] = ()

    def __init__(self, config: Config) -> None:
        fields = _fields_of(config)
        self.labels = [fields[name] for name in config.system.states]
        for name, field in zip(config.system.states, self.labels, strict=True):
            if field not in FIELDS:
                raise ConfigError(
                    f"odometry has no field {quote(field)} for state '{name}': set "
                    f"interface.state_fields.{name} to one of {', '.join(FIELDS)}"
                )
        self._oriented = any(field in _ANGLES + _FIXED_FRAME for field in self.labels)

    def read(self, msg: Any) -> list[float]:
        """Return the states in the configuration's order."""
        pose, v, w = msg.pose.pose, msg.twist.twist.linear, msg.twist.twist.angular
        p = pose.position
        numbers = (p.x, p.y, p.z, v.x, v.y, v.z, w.x, w.y, w.z)
        values = dict(zip(_POSITION + _TWIST, numbers, strict=True))
        if self._oriented:
            values |= _oriented_fields(pose.orientation, v)
        return [values[field] for field in self.labels]


def _oriented_fields(orientation: Any, v: Any) -> dict[str, float]:
    x, y, z, w = _unit_quaternion(orientation.x, orientation.y, orientation.z, orientation.w)
    rotation = (
        (1 - 2 * (y * y + z * z), 2 * (x * y - z * w), 2 * (x * z + y * w)),
        (2 * (x * y + z * w), 1 - 2 * (x * x + z * z), 2 * (y * z - x * w)),
        (2 * (x * z - y * w), 2 * (y * z + x * w), 1 - 2 * (x * x + y * y)),
    )
    values = {
        "roll": math.atan2(rotation[2][1], rotation[2][2]),
        "pitch": math.asin(max(-1.0, min(1.0, -rotation[2][0]))),
        "yaw": math.atan2(rotation[1][0], rotation[0][0]),
    }
    for field, row in zip(_FIXED_FRAME, rotation, strict=True):
        values[field] = row[0] * v.x + row[1] * v.y + row[2] * v.z
    return values
