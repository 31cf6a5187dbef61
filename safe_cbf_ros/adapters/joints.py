"""States from `sensor_msgs/JointState`, matched by name."""

from __future__ import annotations

import math
import re
from typing import TYPE_CHECKING, Any

import numpy as np

from ..config.schema import quote
from ..errors import ConfigError, InputError
from .joint_speeds import JointSpeeds

if TYPE_CHECKING:
    from ..config import Config

QUANTITIES = ("position", "velocity", "effort")
_RATE_NAME = re.compile(r"vel|dot|rate|speed|omega|^(dq|qd|v|w)(\d|_|$)|_(v|w)$", re.IGNORECASE)
_ONLY_JOINT = ""
_NAMES_SHOWN = 12


def _pairs_of(config: Config) -> list[tuple[str, str]] | None:
    """Return each joint's position and velocity state, or None where that would be a guess."""
    states, known = config.system.states, config.system.known
    pairs = [(name, known[name].strip()) for name in states if name in known]
    if sorted(name for pair in pairs for name in pair) == sorted(states):
        return pairs
    rates = [name for name in states if _RATE_NAME.search(name)]
    positions = [name for name in states if name not in rates]
    if len(rates) == len(positions):
        return list(zip(positions, rates, strict=True))
    return [(states[0], states[1])] if len(states) == 2 and not rates else None


def looks_like_joints(config: Config) -> bool:
    """Whether the states are the positions and velocities of joints."""
    if fields := config.interface.state_fields:
        return all(field.rpartition("/")[2] in QUANTITIES for field in fields.values())
    return _pairs_of(config) is not None


def _default_sources(config: Config) -> dict[str, tuple[str, str]]:
    states, joints = config.system.states, config.interface.joints or (_ONLY_JOINT,)
    pairs = _pairs_of(config)
    if pairs is not None and len(pairs) == len(joints):
        return {
            name: (joint, quantity)
            for joint, pair in zip(joints, pairs, strict=True)
            for name, quantity in zip(pair, QUANTITIES, strict=False)
        }
    rates = {bool(_RATE_NAME.search(name)) for name in states}
    if len(states) == len(joints) and len(rates) == 1:
        quantity = "velocity" if rates.pop() else "position"
        return {name: (joint, quantity) for name, joint in zip(states, joints, strict=True)}
    return {}


def _sources_of(config: Config) -> list[tuple[str, str]]:
    joints = config.interface.joints
    if len(set(joints)) != len(joints):
        raise ConfigError("interface.joints names a joint twice")
    sources = _default_sources(config)
    for name, field in config.interface.state_fields.items():
        joint, _, quantity = field.rpartition("/")
        if quantity not in QUANTITIES or (not joint and len(joints) > 1):
            raise ConfigError(
                f"interface.state_fields.{name} is {quote(field)}: a joint state needs "
                "JOINT/position, JOINT/velocity or JOINT/effort"
            )
        sources[name] = (joint or (joints[0] if joints else _ONLY_JOINT), quantity)
    if unplaced := [name for name in config.system.states if name not in sources]:
        raise ConfigError(
            f"cannot tell which joint gives {', '.join(unplaced)}: set interface.joints, one for "
            f"each position and velocity, or interface.state_fields.{unplaced[0]}: JOINT/position"
        )
    return [sources[name] for name in config.system.states]


class JointFields:
    """Picks the states out of joint states, which several publishers may share between them.

    A state is complete once every joint has been heard anew, so that a joint whose publisher has
    died never counts as fresh.
    """

    def __init__(self, config: Config) -> None:
        self._sources = _sources_of(config)
        self.labels = ["/".join(filter(None, source)) for source in self._sources]
        self._max_skew = config.interface.max_latency
        self._unnamed = any(joint == _ONLY_JOINT for joint, _ in self._sources)
        self._seen: set[str] = set()
        self._values = [math.nan] * len(self._sources)
        self._stamps: dict[int, float] = {}
        self.missing = tuple(dict.fromkeys(joint for joint, _ in self._sources if joint))
        self._speeds, n = JointSpeeds(config) if config.arm else None, len(self._sources)
        self._optional = range(n // 2 if config.arm else n, n)
        self._period, self._unstamped = config.system.period, 0.0

    @property
    def remark(self) -> str:
        return self._speeds.remark if self._speeds else ""

    def read(self, msg: Any, now: float | None = None) -> list[float] | None:
        """Return the states in the configuration's order, or None while joints are missing."""
        names = list(msg.name)
        only = self._only_joint(names) if self._unnamed else _ONLY_JOINT
        stamp = msg.header.stamp.sec + 1e-9 * msg.header.stamp.nanosec
        heard = {
            index: _value(msg, names, joint or only, quantity, index in self._optional)
            for index, (joint, quantity) in enumerate(self._sources)
            if (joint or only) in names
        }
        for index, value in heard.items():
            self._values[index], self._stamps[index] = value, stamp
        if heard and stamp:
            self._stamps = {
                index: then
                for index, then in self._stamps.items()
                if not then or abs(stamp - then) <= self._max_skew
            }
        if len(self._stamps) == len(self._sources):
            stamps, self._stamps, self.missing = self._stamps, {}, ()
            return self._with_speeds(stamps, now)
        if heard or self.missing:
            waiting = (s[0] for index, s in enumerate(self._sources) if index not in self._stamps)
            self.missing = tuple(dict.fromkeys(joint or only for joint in waiting))
        return None

    def _with_speeds(self, stamps: dict[int, float], now: float | None) -> list[float] | None:
        if self._speeds is None:
            return list(self._values)
        self._unstamped = self._unstamped + self._period if now is None else now
        q, reported = np.split(np.array(self._values), 2)
        times = np.array([stamps[index] or self._unstamped for index in range(len(q))])
        speeds = self._speeds.fill(times, q, reported)
        return None if speeds is None else [*q.tolist(), *speeds.tolist()]

    def _only_joint(self, names: list[str]) -> str:
        if not names:
            raise InputError("the joint state names no joint")
        if len(self._seen) < _NAMES_SHOWN:
            self._seen.update(names[:_NAMES_SHOWN])
        if len(self._seen) > 1:
            raise InputError(
                f"the joint states hold several joints ({', '.join(sorted(self._seen))}): "
                "set interface.joints"
            )
        return names[0]


def _value(msg: Any, names: list[str], joint: str, quantity: str, optional: bool) -> float:
    """NaN for an `optional` one that is not there."""
    values = getattr(msg, quantity)
    if names.count(joint) > 1:
        raise InputError(f"the joint state names joint '{joint}' twice")
    if optional and not len(values):
        return math.nan
    if len(values) != len(names):
        raise InputError(
            f"no {quantity} for joint '{joint}': the joint state has {len(names)} names and "
            f"{len(values)} {quantity} values"
        )
    value = float(values[names.index(joint)])
    if not (math.isfinite(value) or (optional and math.isnan(value))):
        raise InputError(f"the {quantity} of joint '{joint}' is not finite ({value})")
    return value
