"""What every barrier is to the stopping check: k parts, each not negative where the plant is safe.

A part is either one smooth function h, whose error is Gaussian, or it is `boxed`: the least of
many, such as the distances to all returns in a sector. The nearest on the mean need not be the
likeliest to be hit. So a boxed part also gives its `cover`, the most by which it falls for any
error within a box about the mean path. See "The risk of a stop" in docs/guarantee.md.
"""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

H, COVER, GRADIENT = range(3)  # Columns of a barrier's rows. The gradient in the state takes n.
NO_FLOORS = np.zeros((0, 0))

_FINEST = 0.01  # Metres of travel between two points, below which nothing more is looked for.


class MeanPath(NamedTuple):
    """T knots, from where a command takes effect until rest. Between two, the state is

    x(s) = x_k + s dt rate_k + s^2 (x_k+1 - x_k - dt rate_k),    0 <= s <= 1
    """

    x: np.ndarray  # (T, n)
    rate: np.ndarray  # (T, n) from each knot on
    time: np.ndarray  # (T,) seconds after the state was measured
    ends: bool = True  # If not, it certifies nothing.


class Points(NamedTuple):
    """S points of a path, in order."""

    x: np.ndarray  # (S, n)
    time: np.ndarray  # (S,)
    box: np.ndarray  # (S, d) how far the true state may be off along each of the barrier's axes
    low: np.ndarray  # (S - 1, n) bounds on the state from each point to the next
    high: np.ndarray


class Barrier(ABC):
    """Things that can bind together, such as the two posts of a door, belong in different parts."""

    parts: list[str]  # (k,) as reasons name them
    poles: list[float]  # (k,) in 1/s: about how fast each margin may be used up
    boxed = slice(0)  # Of the parts.
    pieces = 1  # Into which each step is cut at least.

    def prepare(self, t: float, x: np.ndarray) -> None:  # noqa: B027
        """Begin a decision on the state x, measured at t. Raises InputError if it cannot tell."""

    def axes(self, path: MeanPath) -> np.ndarray:
        """The directions (T, d, n) of the box at each knot, if a part is boxed."""
        raise NotImplementedError

    def begin(self, path: MeanPath, box: np.ndarray, sigmas: float) -> None:  # noqa: B027
        """The points to come lie on this path. Allow for so many deviations of a source's noise."""

    @abstractmethod
    def at(self, points: Points) -> np.ndarray:
        """The rows (S, k, 2 + n)."""

    def floors(self, points: Points, rows: np.ndarray) -> np.ndarray:
        """A lower bound (S - 1, k) on h - cover from each point to the next, if there is one."""
        return NO_FLOORS

    @abstractmethod
    def values(self, x: np.ndarray) -> dict[str, float]:
        """The least h at x of each entry of `barriers` that this stands for."""


def floors_by_travel(rows: np.ndarray, travel: np.ndarray) -> np.ndarray:
    """For distances, which change by no more than the `travel` (S - 1,) between two points."""
    room = rows[:, :, H] - rows[:, :, COVER]
    return 0.5 * (room[:-1] + room[1:] - (travel * (travel > _FINEST))[:, None])


def point_at(x: np.ndarray, axes: int = 0) -> Points:
    return Points(x[None].copy(), np.zeros(1), np.zeros((1, axes)), x[None][:0], x[None][:0])
