"""The neutral command n(x), which asks a plant for nothing, and commands relative to it.

    u = n(x) + D(x) w

Zero is neutral for a torque or a speed, but a position servo is left alone by the position that it
has. Where n is not zero, the model and the filter work in w. Their priors, margins and probes,
which are all about zero, are then about n. See docs/neutral.md.
"""

from abc import ABC, abstractmethod
from dataclasses import replace

import numpy as np
import sympy as sp

from ...config.schema import nearest, quote
from ...config.system import SystemConfig
from ...errors import ConfigError
from .calculus import derivative
from .expressions import parse_expression
from .plant import Plant
from .tape import TapeBuilder, read_out

_SERVO_STEP = 0.1  # Of a position command's range: a larger error is a jump, not a servo's work.
_LEAST_STIFFNESS = 10.0  # 1/s^2. A softer spring whose gain equals its stiffness is a coincidence.


class CommandFrame(ABC):
    """Converts between u and w. `reach` (m,) is the size of a strong w.

    `follows` (m,) says which commands are positions.
    """

    def __init__(
        self, low: np.ndarray, high: np.ndarray, reach: np.ndarray, follows: np.ndarray
    ) -> None:
        self.low, self.high, self.reach, self.follows = low, high, reach, follows

    @abstractmethod
    def neutral(self, x: np.ndarray) -> np.ndarray:
        """The command that leaves the plant at x alone."""

    @abstractmethod
    def over(
        self, x: np.ndarray, seconds: float, F: np.ndarray | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """n and D for a command that is held for so long from x on. w is then its mean.

        F is the learned mean dynamics in w, where it is known better than by the prior.
        """

    @abstractmethod
    def brakes(self, x: np.ndarray, F: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Limits on w that keep the actuators within theirs at x, for the mean dynamics F."""

    @abstractmethod
    def load(self, X: np.ndarray, W: np.ndarray, rates: np.ndarray) -> float:
        """The most that a path asks of an actuator, where one is its limit."""

    def further_limits(self, x: np.ndarray, F: np.ndarray) -> np.ndarray:
        """Rows [offset, slope...] that must not be negative at w, besides the limits of u."""
        return np.zeros((0, 1 + len(self.reach)))

    def friction_variance(self, x: np.ndarray, change: np.ndarray) -> np.ndarray | float:
        """What dry friction leaves open of the learned rates, as they `change` the state at x."""
        return 0.0

    def relative(self, x: np.ndarray, u: np.ndarray) -> np.ndarray:
        """w at an instant, for a command or for each column of u."""
        n, D = self.over(x, 0.0)
        return np.linalg.solve(D, (u.T - n).T)

    @staticmethod
    def _share_of(efforts: np.ndarray, low: np.ndarray, high: np.ndarray) -> float:
        return float((np.abs(2.0 * efforts - (low + high)) / (high - low)).max())


class ExpressionFrame(CommandFrame):
    """For a neutral command that is written as expressions, one for each control."""

    def __init__(self, system: SystemConfig, plant: Plant, neutral: sp.ImmutableMatrix) -> None:
        low, high = np.array(system.control_min), np.array(system.control_max)
        follows = np.array([entry.is_Symbol for entry in neutral])
        super().__init__(low, high, np.where(follows, _SERVO_STEP, 0.5) * (high - low), follows)
        slopes = sp.Matrix([[derivative(entry, x) for x in plant.states] for entry in neutral])
        change = slopes * relative_plant(plant, neutral).mean
        builder = TapeBuilder(plant.states)
        self._slots = builder.record(
            [list(neutral), list(change[:, 0]), list(change[:, 1:].diagonal())]
        )
        self._tape = builder.finish()

    def neutral(self, x: np.ndarray) -> np.ndarray:
        return read_out(*self._tape, x, self._slots)[0]

    def over(
        self, x: np.ndarray, seconds: float, F: np.ndarray | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        n, drift, gain = read_out(*self._tape, x, self._slots)
        return n + 0.5 * seconds * drift, np.diag(1.0 + 0.5 * seconds * np.maximum(gain, 0.0))

    def brakes(self, x: np.ndarray, F: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        n, least = self.neutral(x), 1e-6 * self.reach
        return np.minimum(self.low - n, -least), np.maximum(self.high - n, least)

    def load(self, X: np.ndarray, W: np.ndarray, rates: np.ndarray) -> float:
        return self._share_of(np.array([self.neutral(x) for x in X]) + W, self.low, self.high)


def relative_plant(plant: Plant, neutral: sp.ImmutableMatrix) -> Plant:
    """The same plant, with w as its control."""
    gains = plant.mean[:, 1:]
    return replace(plant, mean=(plant.mean[:, 0] + gains * neutral).row_join(gains))


def parse_neutral(system: SystemConfig, plant: Plant) -> sp.ImmutableMatrix | None:
    """`system.neutral` as a column, or None if it is zero."""
    for name in system.neutral:
        if name not in system.controls:
            hint = nearest(name, system.controls)
            raise ConfigError(f"system.neutral: {quote(name)} is not a control ({hint})")
    symbols = dict(zip(plant.names, plant.states, strict=True))
    entries = [
        parse_expression(system.neutral.get(name, "0"), symbols, f"system.neutral.{name}")
        for name in system.controls
    ]
    return None if all(entry.is_zero for entry in entries) else sp.ImmutableMatrix(entries)


def implied_neutral(system: SystemConfig, plant: Plant) -> dict[str, str]:
    """The position that each control commands, by the interface or as the prior shows."""
    rates = {x: plant.mean[i, 0] for i, x in enumerate(plant.states) if i not in plant.learned}
    speeds = {x: plant.states.index(rate) for x, rate in rates.items() if rate in plant.states}
    if system.command_interface == "position":
        positions, m = list(speeds) or list(plant.states), len(system.controls)
        if len(positions) != m and (speeds or len(positions) != 2 * m):
            raise ConfigError(
                "system.command_interface: cannot tell which state each position command is for; "
                "name it in system.neutral"
            )
        return {u: x.name for u, x in zip(system.controls, positions)}
    if system.command_interface or system.ramps:
        return {}
    return {
        u: x.name
        for c, u in enumerate(system.controls, 1)
        for x, row in speeds.items()
        if _is_servo(plant.mean[row, 0], plant.mean[row, c], x, plant.states[row])
    }


def _is_servo(drift: sp.Expr, gain: sp.Expr, position: sp.Symbol, speed: sp.Symbol) -> bool:
    """Whether a row holds `gain * (u - position) - damping * speed`."""
    if not (gain.is_number and gain >= _LEAST_STIFFNESS):
        return False
    stiffness, damping = (-derivative(drift, x).as_coeff_Add()[0] for x in (position, speed))
    return bool(abs(stiffness - gain) <= 1e-6 * gain and damping > 0)
