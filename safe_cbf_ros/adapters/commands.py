"""Command messages to control vectors and back."""

from __future__ import annotations

import array
import math
import re
from collections.abc import Iterable, Sequence
from functools import lru_cache
from typing import TYPE_CHECKING, Any

import numpy as np

from ..errors import ConfigError, InputError
from .kinds import stamp_of
from .trajectory import TrajectoryFields

if TYPE_CHECKING:
    from ..config import Config

TWIST_FIELDS = tuple(f"{part}.{axis}" for part in ("linear", "angular") for axis in "xyz")
_DECORATION = re.compile(r"^(cmd|u)_|_(cmd|command|ref|des|in)$")
_ALIASES = {
    **{field.replace(".", "_"): field for field in TWIST_FIELDS},
    **dict(zip(("vx", "vy", "vz", "wx", "wy", "wz"), TWIST_FIELDS, strict=True)),
    **dict.fromkeys(("v", "speed", "linear"), "linear.x"),
    **dict.fromkeys(("w", "omega", "yaw_rate", "turn", "angular"), "angular.z"),
}
_DIFFERENTIAL_DRIVE = ("linear.x", "angular.z")


@lru_cache(maxsize=16)
def _place(controls: tuple[str, ...], given: tuple[tuple[str, str], ...]) -> tuple[int, ...]:
    fields = {name: _ALIASES.get(_DECORATION.sub("", name.lower())) for name in controls}
    for name, field in given:
        if name not in fields:
            raise ConfigError(
                f"interface.control_fields.{name} is no control: they are {', '.join(controls)}"
            )
        fields[name] = field
    if len(controls) == 2:
        usual = dict(zip(controls, _DIFFERENTIAL_DRIVE, strict=True))
        if all(fields[name] in (None, usual[name]) for name in controls):
            fields.update(usual)
    places: list[int] = []
    for name, chosen in fields.items():
        if chosen is None or chosen not in TWIST_FIELDS or TWIST_FIELDS.index(chosen) in places:
            raise ConfigError(
                f"control '{name}' needs a twist field of its own: set "
                f"interface.control_fields.{name} to one of {', '.join(TWIST_FIELDS)}"
            )
        places.append(TWIST_FIELDS.index(chosen))
    return tuple(places)


def _twist_places(config: Config) -> tuple[int, ...]:
    return _place(tuple(config.system.controls), tuple(config.interface.control_fields.items()))


class CommandReader:
    """Reads command messages of one kind.

    After each `read`, `uncovered` names the non-zero fields that are no control. They are not in
    the vector, so `write_command` never sends them on.
    """

    def __init__(self, config: Config, kind: str) -> None:
        self.kind = kind
        self.uncovered: tuple[str, ...] = ()
        self._names = config.system.controls
        self._reject = config.interface.uncovered == "reject"
        self._places = _twist_places(config) if kind.startswith("twist") else ()
        self._trajectory = TrajectoryFields(config) if kind == "joint_trajectory" else None
        self.fields = {
            name: TWIST_FIELDS[self._places[i]] if self._places else f"data[{i}]"
            for i, name in enumerate(self._names)
        }
        if self._trajectory is not None:
            self.fields = dict(zip(self._names, self._trajectory.labels, strict=True))

    def stamp(self, msg: Any, now: float) -> float | None:
        """The time that its age counts from, if it has a header."""
        return self._trajectory.stamp(msg, now) if self._trajectory else stamp_of(msg)

    def read(self, msg: Any, now: float | None = None) -> np.ndarray:
        """Return a finite control vector, of a trajectory the one for `now`. Raises InputError."""
        self.uncovered = ()
        if not self._places:
            data = self._trajectory.read(msg, now) if self._trajectory else msg.data
            u = np.array(data, dtype=float, ndmin=1)
            if len(u) != len(self._names):
                raise InputError(f"the command has length {len(u)}, expected {len(self._names)}")
            _require_finite(self._names, u.tolist())
            return u
        twist = msg.twist if self.kind == "twist_stamped" else msg
        v, w = twist.linear, twist.angular
        values = (v.x, v.y, v.z, w.x, w.y, w.z)
        _require_finite(TWIST_FIELDS, values)
        self.uncovered = tuple(
            TWIST_FIELDS[i] for i, value in enumerate(values) if value and i not in self._places
        )
        if self.uncovered and self._reject:
            raise InputError(
                f"the command sets {', '.join(self.uncovered)}, which the model does not cover"
            )
        return np.array([values[place] for place in self._places], dtype=float)


def _require_finite(names: Iterable[str], values: Sequence[float]) -> None:
    if math.isfinite(sum(values)):
        return
    for name, value in zip(names, values, strict=True):
        if not math.isfinite(value):
            raise InputError(f"the command's {name} is not finite ({value})")


def write_command(
    config: Config, kind: str, u: Iterable[float], msg: Any, x: np.ndarray | None = None
) -> Any:
    """Put `u` into `msg`, clear every other field, and return it. The caller sets the header.

    A trajectory of velocities or efforts takes its positions from the state x.
    """
    if kind == "array":
        msg.data = array.array("d", u)
        return msg
    if kind == "joint_trajectory":
        TrajectoryFields(config).write(u, msg, x if config.arm else None)
        return msg
    values = [0.0] * len(TWIST_FIELDS)
    for place, value in zip(_twist_places(config), u, strict=True):
        values[place] = float(value)
    twist = msg.twist if kind == "twist_stamped" else msg
    v, w = twist.linear, twist.angular
    v.x, v.y, v.z, w.x, w.y, w.z = values
    return msg


def copy_twist_fields(fields: Iterable[str], source: Any, target: Any) -> None:
    """Copy fields such as `linear.y` between two twists, stamped or not."""
    source, target = (getattr(msg, "twist", msg) for msg in (source, target))
    for part, axis in (field.split(".") for field in fields):
        setattr(getattr(target, part), axis, getattr(getattr(source, part), axis))
