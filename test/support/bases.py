"""True bases behind ordinary drivers, the logs that they give, and the models of those."""

import math
from collections import deque
from dataclasses import dataclass, replace
from functools import cache

import numpy as np
from driving import NOISE, PERIOD, base_config

from safe_cbf_ros.learning.batch import fit_model

_STEPS = 10


@dataclass(frozen=True)
class Base:
    """Its turn may accelerate five times as hard. `wheels` is their top speed, 0.3 m apart."""

    gain: float = 0.95
    lag: float = 0.05
    speed_up: float = 1.5
    brake: float = 1.5
    wheels: float = math.inf
    deadband: float = 0.0
    delay: int = 2  # Periods.
    slip: float = 0.0
    gait: float = 0.0  # m/s and rad/s of sway at 2 Hz, while it walks.
    slope: tuple = (math.inf, 0.0)  # From when, and at what speed, it rolls forwards under zero.
    held: tuple = (math.inf, math.inf)  # When something else stops it.

    def start(self, pose=(0.0, 0.0, 0.0)):
        """A function of a command that gives the state one period later."""
        queue, x, speeds, t = (
            deque([np.zeros(2)] * self.delay),
            np.r_[pose, 0.0, 0.0],
            np.zeros(2),
            0.0,
        )

        def step(u):
            nonlocal t
            queue.append(np.array(u, dtype=float))
            u = queue.popleft()
            u = self.gain * u * (np.abs(u) >= self.deadband)
            u /= max((abs(u[0]) + 0.15 * abs(u[1])) / self.wheels, 1.0)
            u[0] += self.slope[1] * (t >= self.slope[0])
            for _ in range(_STEPS):
                dt, t = PERIOD / _STEPS, t + PERIOD / _STEPS
                most = np.where(speeds * (u - speeds) < 0, self.brake, self.speed_up) * [dt, 5 * dt]
                change = np.clip((u - speeds) * -math.expm1(-dt / self.lag), -most, most)
                free = not self.held[0] <= t < self.held[1]
                sway = self.gait * min(10 * abs(speeds[0]), 1) * math.sin(4 * math.pi * t)
                v, w = (speeds + 0.5 * change + sway) * free
                speeds[:] = (speeds + change) * free
                way = complex(v, self.slip * w) * np.exp(1j * (x[2] + 0.5 * w * dt))
                x[:] = (
                    x[0] + way.real * dt,
                    x[1] + way.imag * dt,
                    x[2] + w * dt,
                    *speeds + sway * free,
                )
            return x.copy()

        return step


def joystick(t):
    """As the manual asks: steps to full and half speed, turns, and sudden stops."""
    speeds, turns = (0, 1, 0, 0.5, -0.5, 0, 1, 0.5), (0, 1.2, 0, -0.6, 0.6, -1.2, 0)
    return np.array([speeds[int(t / 1.9) % 8], turns[int(t / 1.1) % 7]], dtype=float)


def gently(t):
    return np.array([0.9 * math.sin(0.4 * t), math.sin(0.7 * t)])


def log_of(base, commands=joystick, seconds=32, every=1):
    """Records as `fit_model` takes them. The speeds are means over `every` periods."""
    rng, step, x, records, speeds = np.random.default_rng(5), base.start(), np.zeros(5), [], []
    for tick in range(round(seconds / PERIOD)):
        speeds.append(x[3:])
        if tick % every == 0:
            measured = np.r_[x[:3], np.mean(speeds[-every:], axis=0)]
            records.append(("state", tick * PERIOD, measured + NOISE * rng.standard_normal(5)))
        records.append(("control", tick * PERIOD, u := commands(tick * PERIOD)))
        x = step(u)
    return records


@cache
def fit_of(base, commands=joystick, every=1):
    records = log_of(replace(base, slope=(math.inf, 0.0)), commands, every=every)
    return fit_model(base_config(**{"model.fit": False}), lambda: records)
