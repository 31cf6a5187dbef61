"""The records that pass between the parts of the learner."""

from dataclasses import dataclass

import numpy as np


@dataclass(eq=False)
class Sample:
    """One measured derivative. Vectors other than x and u cover the learned rows."""

    time: float
    x: np.ndarray
    u: np.ndarray
    prior: np.ndarray  # What the prior mean expects.
    y: np.ndarray  # The measurement minus `prior`.
    sensor_variance: np.ndarray
    timing_variance: np.ndarray | float = 0.0  # From not knowing just when a command began.
    noise_gain: float = 0.0  # Std of y per std of the sensor; 0 if the derivative was given.
    index: int = 0
    delay_variance: np.ndarray | float = 0.0  # From not knowing the delay of all commands.
    friction_variance: np.ndarray | float = 0.0  # From dry friction about a standstill.
    switching: float = 0.0  # Changes of command between its states, in full controls per second.

    @property
    def variance(self) -> np.ndarray:
        """Of y, from measuring it."""
        return (
            self.sensor_variance
            + self.timing_variance
            + self.delay_variance
            + self.friction_variance
        )


@dataclass(frozen=True, eq=False)
class Prediction:
    """What the model expected of a sample before learning it. `std` includes the noise."""

    time: float
    rows: tuple[int, ...]
    observed: np.ndarray
    mean: np.ndarray
    std: np.ndarray


@dataclass(frozen=True)
class Event:
    """Something that a user should hear of."""

    time: float
    kind: str
    text: str
