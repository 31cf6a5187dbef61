"""What a decision starts from: the state, the commands in flight, and what can be sent.

    n(x) + D(x) w = what acts one period after the command u

The model's control w differs from the robot's command u where an actuator has a rate or a lag, and
where the neutral command n is not zero. x is where the mean model expects the plant when u takes
effect. See docs/neutral.md and docs/response.md.
"""

import math

import numpy as np

from ...errors import InputError
from ...gp.posterior import Posterior
from ...plant.actuator import Actuator, followed, leading_to
from ...plant.symbolic.neutral import CommandFrame

Limits = tuple[np.ndarray, np.ndarray]

_ROUNDING = 1e-9  # Of a control's range.
_OVERLOAD = 1e-6  # Of what the brakes ask of a motor: a solver's tolerance.


class Situation:
    """Facts only. `in_flight` has rows [seconds, what acts...], from the measured state on.

    `acting` is what acts as the next command takes effect, if the actuators have a rate or a lag.
    """

    def __init__(
        self,
        posterior: Posterior,
        x: np.ndarray,
        in_flight: np.ndarray,
        actuator: Actuator,
        measured: float = 0.0,
        acting: np.ndarray | None = None,
        frame: CommandFrame | None = None,
    ) -> None:
        self.posterior, self.x, self.in_flight, self.measured = posterior, x, in_flight, measured
        self.actuator, self.acting, self.frame = actuator, acting, frame
        # Of the command that is sent now, of what then acts, and of the backup's control.
        self.sendable = self.reach = self.brakes = actuator.low, actuator.high
        self.motors: np.ndarray | None = None  # Rows [offset, slope in w...], not to be negative.
        if acting is not None:
            most = actuator.rate * (actuator.lag + actuator.period)
            self.sendable = clipped(acting - most, self.reach), clipped(acting + most, self.reach)
            self.reach = self._acts(actuator.low), self._acts(actuator.high)
        if frame is not None:
            self.in_flight, ahead = _relative(frame, posterior, x, in_flight)
            F = posterior.relative_mean(ahead)
            self.n, self.D = frame.over(ahead, actuator.period, F)
            self.brakes, rows = frame.brakes(ahead, F), frame.further_limits(ahead, F)
            size = np.abs(rows[:, 1:]) @ (self.brakes[1] - self.brakes[0]) + 1e-300
            self.motors = rows / size[:, None] if len(rows) else None
            if not math.isfinite(rows.sum() + size.sum() + self.brakes[0].sum() + self.D.sum()):
                raise InputError("the model has no finite value at this state")
            if not (len(rows) or np.count_nonzero(self.D) > len(self.D)):
                ends = self._solve(actuator.low), self._solve(actuator.high)
                self.brakes = clipped(self.brakes[0], ends), clipped(self.brakes[1], ends)

    def control(self, u: np.ndarray) -> np.ndarray:
        """w, for the command u."""
        return self._acts(u) if self.frame is None else self._solve(self._acts(u))

    def command(self, w: np.ndarray) -> np.ndarray:
        """The command that can be sent and leads to w, or comes near that."""
        u, actuator = w if self.frame is None else self.n + self.D @ w, self.actuator
        if self.acting is not None:
            u = leading_to(actuator.rate, actuator.lag, self.acting, u, actuator.period)
        return clipped(u, self.sendable)

    def allows(self, u: np.ndarray) -> bool:
        """Whether a command keeps to the limits, the rates and the motors."""
        low, high = self.actuator.low, self.actuator.high
        if not is_within(u, (low, high)):
            return False
        if self.acting is not None:
            rounding = _ROUNDING * (high - low)
            if not is_within(u, (self.sendable[0] - rounding, self.sendable[1] + rounding)):
                return False
        if (rows := self.motors) is None:
            return True
        return bool((rows[:, 0] + rows[:, 1:] @ self.control(u) >= -_OVERLOAD).all())

    def can_follow(
        self, X: np.ndarray, W: np.ndarray, rates: np.ndarray, times: np.ndarray
    ) -> bool:
        """Whether the actuators can give the controls W along a path, as the neutral one moves."""
        frame, actuator = self.frame, self.actuator
        if frame is None:
            return True
        if self.acting is not None:
            acts = np.array([frame.neutral(x) for x in X]) + W
            for before, after, seconds in zip(acts, acts[1:], np.diff(times)):
                law = actuator.rate, actuator.lag, before
                ends = followed(*law, actuator.low, seconds), followed(*law, actuator.high, seconds)
                if (np.abs(after - clipped(after, ends)) > _ROUNDING).any():
                    return False
        return frame.load(X[1:], W[1:], rates[1:]) <= 1.0 + _ROUNDING

    def _acts(self, u: np.ndarray) -> np.ndarray:
        if self.acting is None:
            return u
        return followed(self.actuator.rate, self.actuator.lag, self.acting, u, self.actuator.period)

    def _solve(self, acts: np.ndarray) -> np.ndarray:
        return _solve(self.D, acts - self.n)


def is_within(u: np.ndarray, limits: Limits) -> bool:
    """False for NaN. Plain floats: on so few values, a NumPy call costs more than all this."""
    triples = zip(limits[0].tolist(), u.ravel().tolist(), limits[1].tolist())
    return u.shape == limits[0].shape and all(low <= value <= high for low, value, high in triples)


def clipped(u: np.ndarray, limits: Limits) -> np.ndarray:
    """np.clip takes four times as long."""
    return np.minimum(np.maximum(u, limits[0]), limits[1])


def _relative(
    frame: CommandFrame, posterior: Posterior, x: np.ndarray, in_flight: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The commands in flight as w, and the state that they lead to."""
    relative, prior = in_flight.copy(), posterior.prior_mean
    for row in relative:
        seconds, F = row[0], posterior.relative_mean(x)
        n, D = frame.over(x, seconds, F)
        w = row[1:] = _solve(D, row[1:] - n)
        if seconds:
            rate = F[:, 0] + F[:, 1:] @ w
            rate += prior.rate(x + 0.5 * seconds * rate, w) - prior.rate(x, w)
            x = x + seconds * rate
    return relative, x


def _solve(D: np.ndarray, offset: np.ndarray) -> np.ndarray:
    from scipy.linalg.lapack import dgesv  # NumPy's wrapper takes ten times as long as this.

    *_, w, singular = dgesv(D, offset)
    if singular or not math.isfinite(sum(w.tolist())):
        raise InputError("the neutral command has no finite value at this state")
    return w
