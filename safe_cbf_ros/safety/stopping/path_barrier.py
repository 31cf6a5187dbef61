"""A barrier that is no expression, such as what a laser sees or the distances of an arm's links.

It has no condition in the first layer. The stopping check alone keeps it, and asks only for its
values along a path.
"""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np


class MeanPath(NamedTuple):
    """T knots, from where a command takes effect until rest. Between two, the state is

    x(s) = x_k + s dt rate_k + s^2 (x_k+1 - x_k - dt rate_k),    0 <= s <= 1
    """

    x: np.ndarray  # (T, n)
    rate: np.ndarray  # (T, n) from each knot on
    time: np.ndarray  # (T,) seconds after the state was measured
    ends: bool = True  # If not, it certifies nothing, and a barrier may look at its knots alone.


class PathBarrier(ABC):
    """One entry of `barriers`, as a fixed number k of parts that are each not negative if safe.

    The command is constrained for each part, so things that can bind together, such as the two
    posts of a door, belong in different parts. Each costs time, and only a near one costs risk.
    """

    name: str
    parts: list[str]  # (k,) as reasons name them
    pole: float  # In 1/s: about how fast its margin may be used up.

    @abstractmethod
    def prepare(self, t: float, x: np.ndarray) -> None:
        """Begin a decision on the state x, measured at t. An InputError gives the fallback."""

    @abstractmethod
    def along(self, path: MeanPath, sigmas: float) -> np.ndarray:
        """h and its gradient in the state, (T, k, 1 + n), all finite.

        Entry t is the value at knot t, or the least one on the step to it if that is lower than at
        both ends. h is less `sigmas` deviations of whatever noise the barrier's own source has.
        """

    @abstractmethod
    def value(self, x: np.ndarray) -> float:
        """The least h at x, for status messages and reports."""

    def values(self, x: np.ndarray) -> dict[str, float]:
        """By the name of each entry of `barriers` that this stands for."""
        return {self.name: self.value(x)}
