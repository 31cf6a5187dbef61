"""The small arm on true servos of any lag, over a table, in a closed loop with the guard."""

from collections import deque
from dataclasses import dataclass
from types import SimpleNamespace

import numpy as np
from small_arm import START, TABLE, URDF, arm_config

from safe_cbf_ros.guard.guard import Guard
from safe_cbf_ros.safety.factory import arm_values

HOME, PERIOD, HEIGHT = START[:4], 0.02, 0.15
OVER_TABLE = TABLE | {"center": [0.0, 0.0, HEIGHT], "frames": ["tool"]}
DOWN, SHOULDER = np.array([0.0, 1.0, 0.3, 0.0]), np.eye(4)[1]


def table_config(interface="position", urdf=URDF, system=(), **more):
    barriers = {"limits": {"type": "urdf_limits"}, "table": OVER_TABLE} | more
    return arm_config(interface, urdf, {"period": PERIOD, **dict(system)}, barriers=barriers)


def tool_heights(states):
    """Above the table."""
    return arm_values(table_config(), np.atleast_2d(states))["table"]


def dive(t):
    return HOME + DOWN * np.clip(1.2 * (t - 0.5), 0.0, 0.9)


def sway(t):
    sizes, rates = np.array([0.5, 0.15, 0.15, 0.4]), np.array([1.5, 1.1, 1.9, 2.3])
    return HOME + sizes * np.tanh(t) ** 2 * np.sin(rates * t)


@dataclass
class Servo:
    lag: float = 0.05
    damping: float = 1.0
    accel: float = 60.0
    sag: float = 0.0  # Of the shoulder.
    delay: int = 1  # Periods.
    slider: object = lambda t: 1.0  # The share of its speed that it is allowed.

    def after(self, t, x, u, positions=True):
        q, v, dt = x[:4].copy(), x[4:].copy(), PERIOD / 20
        for _ in range(20):
            way = np.remainder(u + self.sag * SHOULDER - q + np.pi, 2 * np.pi) - np.pi
            pace = way / (2 * self.damping * self.lag) if positions else u
            pace = np.clip(pace, -2.2 * self.slider(t), 2.2 * self.slider(t))
            rate = (2 * self.damping if positions else 1.0) / self.lag
            v += dt * np.clip(rate * (pace - v), -self.accel, self.accel)
            q += dt * v
        return np.r_[q, v]


def serve(config, servo, wish, seconds, sense=lambda x: x, each=lambda t, guard: None):
    """`wish(t)` is the controller's command, or None while it is silent."""
    positions, guard = config.system.command_interface == "position", Guard(config)
    x, rows = np.r_[HOME + servo.sag * SHOULDER, np.zeros(4)], []
    flying = deque([HOME * positions] * servo.delay)
    for t in PERIOD * np.arange(round(seconds / PERIOD)):
        each(t, guard)
        guard.on_state(t, sense(x))
        if (asked := wish(t)) is not None:
            guard.on_nominal(t, asked)
        flying.append((decision := guard.step(t)).u)
        x = servo.after(t, x, flying.popleft(), positions)
        rows.append((x, decision.u, decision.status.value, decision.certified))
    assert not guard.failures
    columns = map(np.array, zip(*rows))
    return SimpleNamespace(**dict(zip(("x", "u", "status", "certified"), columns)))
