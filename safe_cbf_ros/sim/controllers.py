"""Example controllers: `controller(t, x)` gives a nominal command. None knows of any barrier."""

import math
from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import ArrayLike

Controller = Callable[[float, np.ndarray], np.ndarray]


class EpsilonGreedy:
    """The paper's exploration: with chance epsilon a uniform command, else zero.

    Epsilon falls exponentially from 1 to 0.01 over 100 calls, and stays there. The commands
    depend on the seed and the number of the call alone.
    """

    def __init__(self, low: ArrayLike, high: ArrayLike, seed: int = 0) -> None:
        self._low, self._high = np.array(low, dtype=float), np.array(high, dtype=float)
        self._rng = np.random.default_rng(seed)
        self._calls = 0

    def __call__(self, t: float = 0.0, x: np.ndarray | None = None) -> np.ndarray:
        epsilon = 0.01 ** min(self._calls / 100, 1.0)
        self._calls += 1
        explores, command = self._rng.random() < epsilon, self._rng.uniform(self._low, self._high)
        return command if explores else np.clip(0.0, self._low, self._high)


class PushAndLeave:
    """Tracks a slow cosine with the first state, by PD control of the first two."""

    def __init__(
        self,
        start: float = math.radians(120),
        turn: float = math.radians(50),
        period: float = 4.0,
        stiffness: float = 40.0,
        damping: float = 8.0,
        limit: float = 20.0,
    ) -> None:
        self._middle, self._amplitude = (start + turn) / 2, (start - turn) / 2
        self._rate = 2 * math.pi / period
        self._stiffness, self._damping, self._limit = stiffness, damping, limit

    def __call__(self, t: float, x: np.ndarray) -> np.ndarray:
        target = self._middle + self._amplitude * math.cos(self._rate * t)
        u = self._stiffness * (target - x[0]) - self._damping * x[1]
        return np.clip([u], -self._limit, self._limit)


class GoToGoal:
    """Velocity commands that take a point to each goal in turn, and stop at the last."""

    def __init__(self, goals: ArrayLike, speed: float = 1.0, tolerance: float = 0.2) -> None:
        self._goals = np.reshape(np.array(goals, dtype=float), (-1, 2))
        self._speed, self._tolerance = speed, tolerance
        self._index = 0

    def __call__(self, t: float, x: np.ndarray) -> np.ndarray:
        offset = self._offset(x)
        return offset * min(4.0, self._speed / max(math.hypot(*offset), 1e-9))

    def _offset(self, x: np.ndarray) -> np.ndarray:
        near = math.dist(self._goals[self._index], x[:2]) < self._tolerance
        if near and self._index + 1 < len(self._goals):
            self._index += 1
        return self._goals[self._index] - x[:2]


class DriveAt(GoToGoal):
    """Turns a wheeled base to each goal and drives at it. Gives one up after `patience` seconds."""

    def __init__(
        self, goals: ArrayLike, speed: float = 0.6, turn_rate: float = 1.5, patience: float = 14.0
    ) -> None:
        super().__init__(goals, speed)
        self._turn_rate, self._patience = turn_rate, patience
        self._since: float | None = None

    def __call__(self, t: float, x: np.ndarray) -> np.ndarray:
        before = self._index
        if self._since is not None and t - self._since > self._patience:
            self._index = min(before + 1, len(self._goals) - 1)
        dx, dy = self._offset(x)
        if self._since is None or self._index != before:
            self._since = t
        distance = math.hypot(dx, dy)
        if distance < self._tolerance / 2:
            return np.zeros(2)
        bearing = math.remainder(math.atan2(dy, dx) - x[2], math.tau)
        forward = min(self._speed, distance) * max(math.cos(bearing), 0.0)
        return np.array([forward, np.clip(2 * bearing, -self._turn_rate, self._turn_rate)])


class Swerve:
    """Weaves a car gently at a changing speed, and in between makes for one verge or the other."""

    def __init__(self, speed: float = 8.0, offset: float = 3.0, seconds: float = 3.0) -> None:
        self._speed, self._offsets, self._seconds = speed, (0.0, offset, 0.0, -offset), seconds

    def __call__(self, t: float, x: np.ndarray) -> np.ndarray:
        _, offset, heading, speed, _ = x
        verge = self._offsets[int(t / self._seconds) % len(self._offsets)]
        steer = 0.06 * (verge - offset) - 0.7 * heading + 0.03 * math.sin(4.0 * t)
        accel = 0.3 * (self._speed - speed) + 1.5 * math.sin(3.0 * t)
        return np.array([np.clip(accel, -3.0, 3.0), np.clip(steer, -0.3, 0.3)])


class BalanceAndShove:
    """Balances a cart-pole in the middle, and in between just shoves it: right, then left."""

    _GAINS = np.array([3.0, 45.0, 5.0, 11.0])  # They put the default plant's poles at 1 to 8 1/s.

    def __init__(self, shove: float, limit: float, seconds: float = 4.0) -> None:
        self._shoves, self._limit, self._seconds = (0.0, shove, 0.0, -shove), limit, seconds

    def __call__(self, t: float, x: np.ndarray) -> np.ndarray:
        shove = self._shoves[int(t / self._seconds) % len(self._shoves)]
        balance = self._GAINS @ (x - [0.2 * math.sin(1.5 * t), 0.0, 0.0, 0.0])
        return np.clip([shove or balance], -self._limit, self._limit)


class Constant:
    """Always the same command."""

    def __init__(self, u: Sequence[float]) -> None:
        self._u = np.array(u, dtype=float)

    def __call__(self, t: float, x: np.ndarray) -> np.ndarray:
        return self._u.copy()
