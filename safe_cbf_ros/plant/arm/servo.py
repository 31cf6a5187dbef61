"""How a joint's servo follows its commands.

    pace = (target - q) / (2 damping lag)
    dv/dt = clip(2 damping (pace - v) / lag, -limit, limit)

Under velocity commands the pace is the command, and dv/dt = clip((pace - v) / lag, ...). A delay
shows as more lag. See "Position and velocity commands" in docs/arms.md.
"""

import math
from typing import NamedTuple

import numpy as np

from ...compiled import compiled, inlined
from ...config.system import SystemConfig
from ..drive.law import Commands
from .system import Arm

NO_LIMIT = 1e9

_QUICKEST, _SLOWEST, _SPACING = 0.007, 0.16, 1.4  # Seconds, and each lag over the one before.
_USUAL_SPEED = 3.0  # Units a second, where a URDF gives none, or a wild one.
_WEAKEST = 4.0  # 1/s, times that speed: the least acceleration that a servo is trusted with.
_STEP, _LONGEST_STEP = 0.3, 0.005  # Of the lag, and seconds.


class Servos(NamedTuple):
    """What is assumed of m joints before they are seen to move."""

    positions: bool  # Whether the commands are targets.
    lags: np.ndarray  # (L,) that any of them may have
    speeds: np.ndarray  # (m,) the URDF's limits, or usual ones
    weakest: np.ndarray  # (m,) accelerations
    endless: np.ndarray  # (m,) whether a joint is continuous

    @classmethod
    def of(cls, system: SystemConfig, arm: Arm) -> "Servos":
        slowest = max(_SLOWEST, 1.5 * (system.servo_lag or 0.0)) + system.delay
        count = 1 + math.ceil(math.log(slowest / _QUICKEST, _SPACING))
        speeds = np.nan_to_num(arm.limits()[2], posinf=_USUAL_SPEED)
        return cls(
            system.command_interface == "position",
            np.geomspace(_QUICKEST, slowest, count),
            speeds,
            _WEAKEST * np.minimum(speeds, _USUAL_SPEED),
            np.array([joint.kind == "continuous" for joint in arm.joints]),
        )


class Law(NamedTuple):
    positions: bool
    lag: float
    damping: float
    limit: float


@inlined
def respond(
    law: Law, commands: Commands, joint: int, offset: float, start: float, end: float, y: np.ndarray
) -> None:
    """Move y = [q, v, and their least and largest values so far] on. `offset` adds to a target."""
    (times, U), i, q, v = commands, 0, y[0], y[1]
    rate = (2.0 * law.damping if law.positions else 1.0) / law.lag
    while start < end:
        while i + 1 < times.size and times[i + 1] <= start:
            i += 1
        until = min(end, times[i + 1]) if i + 1 < times.size else end
        steps = math.ceil((until - start) / min(_STEP * law.lag, _LONGEST_STEP))
        dt, u = (until - start) / steps, U[i, joint]
        closed = -math.expm1(-rate * dt)
        for _ in range(steps):
            ahead = q + 0.5 * dt * v
            pace = (u + offset - ahead) / (2.0 * law.damping * law.lag) if law.positions else u
            change = min(max(closed * (pace - v), -law.limit * dt), law.limit * dt)
            q, v = ahead + 0.5 * dt * (v + change), v + change
            y[2], y[3], y[4], y[5] = min(y[2], q), min(y[3], v), max(y[4], q), max(y[5], v)
        start = until
    y[0], y[1] = q, v


@compiled
def follow_all(
    servos: Servos, commands: Commands, start: float, end: float, states: np.ndarray
) -> None:
    """Move `states` (L, m, 2) on: each joint under each lag, critically damped and unlimited."""
    y = np.zeros(6)
    for k, lag in enumerate(servos.lags):
        law = Law(servos.positions, lag, 1.0, NO_LIMIT)
        for joint in range(states.shape[1]):
            y[0], y[1] = states[k, joint, 0], states[k, joint, 1]
            respond(law, commands, joint, 0.0, start, end, y)
            states[k, joint, 0], states[k, joint, 1] = y[0], y[1]


def nearest_turn(angles: np.ndarray, to: np.ndarray, endless: np.ndarray) -> np.ndarray:
    """The angles, with whole turns added to the endless ones."""
    if not endless.any():
        return angles
    return angles + endless * math.tau * np.round((to - angles) / math.tau)
