"""State messages to state vectors."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

import numpy as np

from ..config.schema import quote
from ..errors import ConfigError, InputError
from .commands import CommandReader
from .joints import JointFields
from .kinds import command_type_of, nominal_type_of, state_type_of
from .odometry import OdometryFields

if TYPE_CHECKING:
    from ..config import Config


class _ArrayFields:
    missing: tuple[str, ...] = ()

    def __init__(self, config: Config) -> None:
        fields = config.interface.state_fields
        self._exact = not fields
        self._indices = []
        for position, name in enumerate(config.system.states):
            field = fields.get(name, str(position))
            if not (field.isdecimal() and len(field) < 9):
                raise ConfigError(
                    f"interface.state_fields.{name} is {quote(field)}, not an index from 0"
                )
            self._indices.append(int(field))
        self.labels = [f"data[{index}]" for index in self._indices]

    def read(self, msg: Any) -> list[float]:
        data, needed = np.atleast_1d(msg.data), max(self._indices) + 1
        if len(data) < needed or (self._exact and len(data) > needed):
            raise InputError(f"the state has length {len(data)}, expected {needed}")
        return [float(data[index]) for index in self._indices]


_FIELDS: dict[str, type[JointFields | OdometryFields | _ArrayFields]] = {
    "joint_state": JointFields,
    "odometry": OdometryFields,
    "array": _ArrayFields,
}


class StateReader:
    """Reads one stream of state messages, of the configured kind unless another is given."""

    def __init__(self, config: Config, kind: str | None = None) -> None:
        self.kind = kind or state_type_of(config)
        self._names = config.system.states
        for name in config.interface.state_fields:
            if name not in self._names:
                raise ConfigError(
                    f"interface.state_fields.{name} is no state: they are {', '.join(self._names)}"
                )
        self._source = _FIELDS[self.kind](config)
        self.fields = dict(zip(self._names, self._source.labels, strict=True))
        readers: dict[str, str] = {}
        for name, source in self.fields.items():
            if (first := readers.setdefault(source, name)) != name:
                raise ConfigError(
                    f"states '{first}' and '{name}' would be read from the same field: give each "
                    "its own in interface.state_fields"
                )

    @property
    def missing(self) -> tuple[str, ...]:
        """The joints that the next state still waits for."""
        return self._source.missing

    @property
    def remark(self) -> str:
        """What the user should know of how the states are read."""
        return self._source.remark if isinstance(self._source, JointFields) else ""

    def read(self, msg: Any, now: float | None = None) -> np.ndarray | None:
        """Return a finite state, or None while joints are missing. Raises InputError.

        `now` is when it came, and stands in for a stamp of zero.
        """
        source = self._source
        values = source.read(msg, now) if isinstance(source, JointFields) else source.read(msg)
        if values is None:
            return None
        for name, value in zip(self._names, values, strict=True):
            if not math.isfinite(value):
                raise InputError(f"state '{name}' is not finite ({value})")
        return np.array(values, dtype=float)


def check_interface(config: Config) -> dict[str, str]:
    """Return where each state, and each control sent, stands in its message.

    Raises ConfigError unless the nodes can place them all.
    """
    states = StateReader(config)
    CommandReader(config, nominal_type_of(config))
    return states.fields | CommandReader(config, command_type_of(config)).fields
