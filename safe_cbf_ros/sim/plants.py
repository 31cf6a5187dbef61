"""True plants, for simulation. The learner and the filter never see these."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np


class TruePlant(ABC):
    """Control-affine dynamics, `xdot = F(x, t) @ [1, u]`."""

    scene = ""  # The picture that a report draws of it: pendulum, floor, road, rail or none.

    @abstractmethod
    def dynamics(self, x: np.ndarray, t: float = 0.0) -> np.ndarray:
        """Return `F = [f g]`, (n, 1 + m)."""

    def idle(self, x: np.ndarray, controls: int) -> np.ndarray:
        """The command that acts at x before the first one does."""
        return np.zeros(controls)

    def derivative(self, x: np.ndarray, u: np.ndarray, t: float = 0.0) -> np.ndarray:
        """Return xdot."""
        F = self.dynamics(x, t)
        return F[:, 0] + F[:, 1:] @ u

    def path(
        self, x: np.ndarray, u: np.ndarray, dt: float, t: float = 0.0, max_step: float = 0.0025
    ) -> np.ndarray:
        """Hold `u` for `dt`, and return the state after each Runge-Kutta step, (k, n)."""
        count = max(1, math.ceil(dt / max_step - 1e-9))
        x, u, h = np.asarray(x, dtype=float), np.asarray(u, dtype=float), dt / count
        states = np.empty((count, x.size))
        for i in range(count):
            middle = t + (i + 0.5) * h
            k1 = self.derivative(x, u, middle)
            k2 = self.derivative(x + h / 2 * k1, u, middle)
            k3 = self.derivative(x + h / 2 * k2, u, middle)
            k4 = self.derivative(x + h * k3, u, middle)
            states[i] = x = x + h / 6 * (k1 + 2 * k2 + 2 * k3 + k4)
        return states

    def step(self, x: np.ndarray, u: np.ndarray, dt: float, t: float = 0.0) -> np.ndarray:
        """Return the state after holding `u` for `dt`."""
        return self.path(x, u, dt, t)[-1]


@dataclass(frozen=True)
class Pendulum(TruePlant):
    """The paper's pendulum, with its gain of 1 / (m l). States: angle from hanging, its rate."""

    scene = "pendulum"
    mass: float = 1.0
    length: float = 1.0
    gravity: float = 10.0
    mass_change_time: float | None = None
    mass_change_factor: float = 1.5

    def dynamics(self, x: np.ndarray, t: float = 0.0) -> np.ndarray:
        changed = self.mass_change_time is not None and t >= self.mass_change_time
        mass = self.mass * (self.mass_change_factor if changed else 1.0)
        drift = -self.gravity / self.length * math.sin(x[0])
        return np.array([[x[1], 0.0], [drift, 1 / (mass * self.length)]])


@dataclass(frozen=True)
class DiffDrive(TruePlant):
    """A base whose speeds follow the commands with a gain and a lag. States: x, y, yaw, v, w."""

    scene = "floor"
    gain: float = 0.8
    lag: float = 0.2

    def dynamics(self, x: np.ndarray, t: float = 0.0) -> np.ndarray:
        _, _, yaw, v, w = x
        F = np.zeros((5, 3))
        F[:, 0] = v * math.cos(yaw), v * math.sin(yaw), w, -v / self.lag, -w / self.lag
        F[3, 1] = F[4, 2] = self.gain / self.lag
        return F


@dataclass(frozen=True)
class Planar(TruePlant):
    """A point steered by its velocity in a current that varies with place. States: x, y."""

    scene = "floor"
    gain: float = 0.8

    def dynamics(self, x: np.ndarray, t: float = 0.0) -> np.ndarray:
        return np.array(
            [[0.3 * math.sin(x[1]) + 0.1, self.gain, 0.0], [0.3 * math.cos(x[0]), 0.0, self.gain]]
        )


@dataclass(frozen=True)
class Cart(TruePlant):
    """A cart whose acceleration lags the command. States: position, velocity, acceleration."""

    gain: float = 0.8
    lag: float = 0.2

    def dynamics(self, x: np.ndarray, t: float = 0.0) -> np.ndarray:
        return np.array([[x[1], 0.0], [x[2], 0.0], [-x[2] / self.lag, self.gain / self.lag]])


@dataclass(frozen=True)
class Car(TruePlant):
    """A bicycle model on a straight road, with a steering servo and drag.

    States: distance along the road, offset from its middle, heading, speed, the wheels' angle.
    Controls: acceleration, and the angle that the servo is asked for.
    """

    scene = "road"
    gain: float = 0.8
    lag: float = 0.2
    wheelbase: float = 2.6
    drag: float = 0.03  # 1/s

    def dynamics(self, x: np.ndarray, t: float = 0.0) -> np.ndarray:
        _, _, heading, speed, wheel = x
        F = np.zeros((5, 3))
        turn = math.tan(wheel) / self.wheelbase
        F[:4, 0] = speed * np.array([math.cos(heading), math.sin(heading), turn, -self.drag])
        F[3, 1], F[4, 0], F[4, 2] = self.gain, -wheel / self.lag, 1 / self.lag
        return F


@dataclass(frozen=True)
class CartPole(TruePlant):
    """A uniform pole hinged on a cart that a force drives against friction.

    States: the cart's position, the pole's angle from upright towards positive, and their rates.
    """

    scene = "rail"
    cart_mass: float = 1.0
    length: float = 1.0
    gravity: float = 10.0
    pole_mass: float = 0.2
    friction: float = 0.3  # N s/m

    def dynamics(self, x: np.ndarray, t: float = 0.0) -> np.ndarray:
        _, angle, speed, rate = x
        moment, inertia = self.pole_mass * self.length / 2, self.pole_mass * self.length**2 / 3
        mass, coupling = self.cart_mass + self.pole_mass, moment * math.cos(angle)
        lean = moment * math.sin(angle)
        forces = [[lean * rate**2 - self.friction * speed, 1.0], [lean * self.gravity, 0.0]]
        inverse = np.array([[inertia, -coupling], [-coupling, mass]])
        accelerations = inverse @ forces / (mass * inertia - coupling**2)
        return np.vstack([[[speed, 0.0], [rate, 0.0]], accelerations])
