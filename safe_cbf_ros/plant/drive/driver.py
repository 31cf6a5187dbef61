"""What is known of one robot's driver: its law, the doubt about that, and how well it predicts.

    var(travel) = spread_0^2 + (spread_1 travel)^2 + (spread_2 change of speed)^2

is the error of a speed's integral over a second, as a log has shown it. See docs/bases.md.
"""

from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from ...config.system import LONGEST_DELAY, SystemConfig
from .drive import SLOWEST, Drive
from .law import (
    BRAKE,
    COUPLING,
    DEADBAND,
    DRIFT,
    GAIN,
    LAG_DOWN,
    LAG_UP,
    ROWS,
    SCALES,
    SPEED_UP,
    TOP,
    UNLIMITED,
)

HORIZON = 1.0  # Seconds over which travel is predicted.
BAND = 2.0  # Ripples within which a measured speed is taken for noise or gait.
LEAST_DRIFT = 0.05  # Units a second. A speed's bias can be so large.

# With no log. Each deviation is of a logarithm, in the order of the law's rows.
UNKNOWN_DOUBT = np.array([0.08, 0.32, 0.35, 0.32, 0.35, 0.2])
UNKNOWN_DELAY_STD, UNKNOWN_SLIP_STD = 0.11, 0.03  # Seconds and metres.
_WEAK_BRAKE, _WEAK_TURN_BRAKE = 0.4, 2.0  # Half of what the weakest ordinary base has.
_DECLARED_DOUBT, _DECLARED_DELAY_STD = 0.03, 0.04
_UNKNOWN_SPREAD = np.array([0.002, 0.02, 0.02])
_FARTHER = np.array([1.0, -1.0, 1.0, 1.0, -1.0, 1.0])[:, None]  # Which way each scale adds travel.
_HEIGHTS = {"law": (ROWS,), "doubt": (SCALES,), "spread": (3,)}


@dataclass(frozen=True, eq=False, kw_only=True)
class Driver:
    """For k speeds. It never changes once made."""

    law: np.ndarray  # (9, k) see law.py
    doubt: np.ndarray  # (6, k) the deviation of each scale's logarithm
    spread: np.ndarray  # (3, k)
    braked: np.ndarray  # (k,) the hardest braking that was seen
    granted: np.ndarray  # (k,) what is declared or assumed without that
    ripple: np.ndarray  # (k,) the deviation of the measured speeds from the law's
    alarm: np.ndarray  # (k,) the same over one second, beyond which the robot has changed
    delay: float  # Seconds from a command to the motion.
    delay_std: float
    speed_age: float = 0.0  # Seconds by which the measured speeds lag the pose.
    slip: float = 0.0
    slip_std: float = 0.0
    seconds: float = 0.0  # Of motion that it was identified from.

    @classmethod
    def assumed(cls, drive: Drive, system: SystemConfig) -> "Driver":
        """From the configuration alone."""
        law, one = np.zeros((ROWS, len(drive.speeds))), np.ones(len(drive.speeds))
        lags = np.array(system.control_lag or np.zeros(len(system.controls)))
        law[[GAIN, COUPLING]], law[[SPEED_UP, BRAKE, TOP]] = 1.0, UNLIMITED
        law[[LAG_UP, LAG_DOWN]] = drive.lags + ((drive.gains != 0.0) * lags).max(axis=1)
        return cls(
            law=law,
            doubt=np.outer(UNKNOWN_DOUBT, one),
            spread=np.outer(_UNKNOWN_SPREAD, one),
            braked=0.0 * one,
            granted=np.where(drive.travels, _WEAK_BRAKE, _WEAK_TURN_BRAKE),
            ripple=0.0 * one,
            alarm=0.0 * one,
            delay=system.delay,
            delay_std=_DECLARED_DELAY_STD if system.delay else UNKNOWN_DELAY_STD,
            slip_std=UNKNOWN_SLIP_STD * drive.planar,
        )

    @property
    def hardest(self) -> np.ndarray:
        """The braking that a certificate may count on."""
        return np.maximum(self.braked, self.granted)

    @property
    def speed_delay(self) -> float:
        """Seconds from a command to the measured speed."""
        return self.delay + self.speed_age

    @property
    def longest_delay(self) -> float:
        return self.speed_delay + 5.0 * self.delay_std

    @property
    def linear_law(self) -> np.ndarray:
        law = self.law.copy()
        law[SPEED_UP:SCALES], law[DEADBAND], law[LAG_UP] = UNLIMITED, 0.0, law[LAG_DOWN]
        return law

    def no_quicker_than(self, decays: np.ndarray) -> "Driver":
        law, lags = self.law.copy(), 1.0 / np.fmax(decays, 1.0 / SLOWEST)
        law[[LAG_UP, LAG_DOWN]] = np.maximum(law[LAG_DOWN], lags)
        return replace(self, law=law)

    def as_declared(self, drive: Drive, system: SystemConfig) -> "Driver":
        """With the braking that the user vouches for, and no less delay than is declared."""
        driver = replace(self, delay=system.delay) if system.delay > self.delay else self
        if not system.control_rate:
            return driver
        rates = np.abs(drive.gains * system.control_rate).max(axis=1) * self.law[GAIN]
        # A driver that ramps its commands follows them with its lag besides.
        ramped = float(self.law[LAG_DOWN].max()) if not self.seconds else 0.0
        granted = np.where(rates > 0.0, rates * np.exp(-_DECLARED_DOUBT), self.granted)
        return replace(driver, granted=granted, delay=driver.delay + ramped)

    def extreme(self, z: float) -> np.ndarray:
        """The law that goes farthest within z deviations, or for a negative z the least far."""
        law = self.law.copy()
        law[:SCALES] *= np.exp(z * _FARTHER * self.doubt)
        if z > 0.0:
            law[BRAKE], law[DEADBAND] = np.minimum(law[BRAKE], self.hardest), 0.0
        return law

    def to_json(self) -> dict[str, Any]:
        return {f.name: np.asarray(getattr(self, f.name), float).tolist() for f in fields(self)}

    @classmethod
    def from_json(cls, stored: Any, speeds: int) -> "Driver":
        """Raises ValueError or TypeError for whatever compiled code could misread."""
        if set(stored) != {f.name for f in fields(cls)}:
            raise ValueError("it has other fields")
        values: dict[str, Any] = {}
        for field in fields(cls):
            name, value = field.name, np.array(stored[field.name], dtype=np.float64)
            shape = () if field.type is float else (*_HEIGHTS.get(name, ()), speeds)
            if value.shape != shape or not (np.abs(value) <= UNLIMITED).all():
                raise ValueError(f"{name} has the wrong shape, or is not finite")
            if name != "slip" and ((value[:DRIFT] if name == "law" else value) < 0.0).any():
                raise ValueError(f"{name} is negative")
            values[name] = value if shape else float(value)
        driver = cls(**values)
        positive = driver.law[:SCALES].min() > 1.0 / UNLIMITED and driver.granted.all()
        if not (positive and driver.longest_delay <= LONGEST_DELAY and driver.doubt.max() < 10.0):
            raise ValueError("a value is out of range")
        return driver
