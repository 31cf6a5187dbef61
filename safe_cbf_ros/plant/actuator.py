"""The one model of how a robot's actuators follow their commands.

    da/dt = clip((u - a) / lag, -rate, rate)

u is a command, from a delay after it was sent, and a is what acts on the plant. With no lag and no
rate, a = u. The learner, `fit`, the filter and the stopping path all go by `follow`. See
docs/response.md.
"""

import math
from typing import NamedTuple

import numpy as np

from ..compiled import compiled
from ..config.system import SystemConfig

_HALVINGS = 50


class Actuator(NamedTuple):
    """What the m controls can do."""

    period: float
    low: np.ndarray
    high: np.ndarray
    rate: np.ndarray  # Infinite where there is no limit.
    lag: np.ndarray

    @classmethod
    def of(cls, system: SystemConfig, ramps: bool = True) -> "Actuator":
        """Without `ramps`, the rates and lags are left to a driver: see drive/law.py."""
        m = len(system.controls)
        rate = system.control_rate if ramps and system.control_rate else [math.inf] * m
        lag = system.control_lag if ramps and system.control_lag else [0.0] * m
        rows = np.array([system.control_min, system.control_max, rate, lag], dtype=np.float64)
        return cls(system.period, *rows)


@compiled
def follow(a: float, u: float, rate: float, lag: float, seconds: float) -> tuple[float, float]:
    """What a has become after so long under u, and its integral over that time."""
    integral = 0.0
    if abs(u - a) > rate * lag:  # At its rate, until the lag is the slower.
        ramp = (abs(u - a) - rate * lag) / rate
        reached = a + math.copysign(rate * min(ramp, seconds), u - a)
        integral = 0.5 * (a + reached) * min(ramp, seconds)
        if ramp > seconds:
            return reached, integral
        a, seconds = reached, seconds - ramp
    if lag == 0.0:
        return u, integral + u * seconds
    closed = -math.expm1(-seconds / lag)
    return u + (a - u) * (1.0 - closed), integral + u * seconds + (a - u) * lag * closed


@compiled
def followed(
    rate: np.ndarray, lag: np.ndarray, a: np.ndarray, u: np.ndarray, seconds: float
) -> np.ndarray:
    """What each control has become."""
    result = np.empty(u.size)
    for c in range(u.size):
        result[c] = follow(a[c], u[c], rate[c], lag[c], seconds)[0]
    return result


@compiled
def leading_to(
    rate: np.ndarray, lag: np.ndarray, a: np.ndarray, goal: np.ndarray, seconds: float
) -> np.ndarray:
    """The mildest command under which a reaches `goal`, or gets nearest to it, in that time."""
    u = goal.copy()
    for c in range(u.size):
        if lag[c] > 0.0:
            way = goal[c] - a[c]
            near = way / -math.expm1(-seconds / lag[c])  # Exact, unless the rate binds.
            if abs(near) > rate[c] * lag[c]:
                near, far = 0.0, math.copysign(rate[c] * (lag[c] + seconds), way)
                for _ in range(_HALVINGS):
                    middle = 0.5 * (near + far)
                    short = abs(follow(0.0, middle, rate[c], lag[c], seconds)[0]) < abs(way)
                    near, far = (middle, far) if short else (near, middle)
            u[c] = a[c] + near
    return u
