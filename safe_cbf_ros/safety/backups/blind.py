"""The fallback of a plant whose neutral command depends on the state: stay where you are.

A position servo is sent the position that it had when the fallback began. An arm under effort is
sent the torques for the acceleration

    a = -k v - k^2 (q - anchor) / 2

which brakes it, and then keeps it from sinking under a load that the model lacks.
"""

import math
from abc import ABC, abstractmethod

import numpy as np

from ...config import Config
from ...errors import ModelError
from ...gp.posterior import Posterior
from ...plant.arm.frame import ArmFrame
from ...plant.symbolic.neutral import CommandFrame
from ...plant.symbolic.prior_mean import describe_system, frame_of
from ..decision import Decision, Status
from ..recover.parking import SAG
from .backups import joint_braking_rate

_SERVO_DRAG = 0.2  # Radians or metres. An anchor that is left farther behind is dragged along.
_EFFORT_DRAG = 0.1  # The same. Its pull then stays below that of the brakes.
_LONGEST_STEP = 0.1  # Seconds of unseen motion that one call may assume.


class Hold(ABC):
    """Tell it of each decision with `note`, and ask it for `command` in place of one."""

    def __init__(self, config: Config) -> None:
        self._config, self._system = config, config.system
        self._description = describe_system(config.system)
        self._x: np.ndarray | None = None  # The best guess of the state, while none is measured.
        self._sent: np.ndarray | None = None
        self._anchor: np.ndarray | None = None
        self._acceleration, self._time = np.zeros(len(config.system.controls)), math.nan

    def note(self, x: np.ndarray, decision: Decision) -> None:
        """A decision has gone out on the state x. Any but the fallback ends the hold."""
        held = self._anchor is not None and np.array_equal(decision.u, np.asarray(self._sent))
        if decision.status is Status.FALLBACK or (held and not decision.certified):
            return
        path = decision.stopping_path
        self._x = path[0] if path is not None and np.isfinite(path[0]).all() else x
        self._sent, self._anchor, self._time = decision.u, None, math.nan

    def command(
        self, t: float, posterior: Posterior, x: np.ndarray | None, final: bool = False
    ) -> np.ndarray | None:
        """None if no state has ever been known. `x` is None unless it is fresh and believed.

        A `final` command stays in force, so it must not accelerate.
        """
        try:
            posterior.check_system(self._config)
        except ModelError:
            posterior = Posterior.prior(self._config)
        frame, seen = frame_of(posterior.system, self._description), x is not None
        self._x = self._x if x is None else x
        if frame is None or self._x is None:
            return None
        u = self._holding(t, frame, posterior, self._x, seen, final)
        if np.isfinite(u).all():
            self._sent = np.clip(u, frame.low, frame.high)
        return self._sent

    @abstractmethod
    def _holding(
        self,
        t: float,
        frame: CommandFrame,
        posterior: Posterior,
        x: np.ndarray,
        seen: bool,
        final: bool,
    ) -> np.ndarray: ...


class ServoHold(Hold):
    def _holding(
        self,
        t: float,
        frame: CommandFrame,
        posterior: Posterior,
        x: np.ndarray,
        seen: bool,
        final: bool,
    ) -> np.ndarray:
        neutral = frame.neutral(x)
        if self._anchor is None:
            # A last command so near the position is kept: it carries the servo's load.
            sent = neutral if self._sent is None else self._sent
            self._anchor = np.where(np.abs(sent - neutral) <= SAG, sent, neutral)
        drag = _SERVO_DRAG * frame.follows
        self._anchor = np.clip(self._anchor, neutral - drag, neutral + drag)
        return self._anchor


class EffortHold(Hold):
    def _holding(
        self,
        t: float,
        frame: CommandFrame,
        posterior: Posterior,
        x: np.ndarray,
        seen: bool,
        final: bool,
    ) -> np.ndarray:
        assert isinstance(frame, ArmFrame)
        (q, v), period = np.split(x, 2), self._system.period
        if not seen and t > self._time:  # It has gone on as the last command asked.
            seconds = min(t - self._time, _LONGEST_STEP)
            change = np.clip(seconds * self._acceleration, -np.abs(v), np.abs(v))
            q, v = q + seconds * (v + 0.5 * change), v + change
        self._x = x = np.r_[q, v]
        anchor = q if self._anchor is None else self._anchor
        self._anchor = np.clip(anchor, q - _EFFORT_DRAG, q + _EFFORT_DRAG)
        k = joint_braking_rate(period, max(posterior.delay, self._system.delay))
        F = posterior.relative_mean(x := np.r_[q, 0.0 * v] if final else x)
        pull = 0.5 * k * k * (q - self._anchor) * seen
        a = np.zeros_like(v) if final else np.clip(-k * v, *frame.brakes(x, F)) - pull
        self._acceleration, self._time = a, t
        drift, gains = F[len(q) :, 0], F[len(q) :, 1:]
        # Learned gains that could turn a command round are not to be inverted.
        sound = np.isfinite(gains).all() and np.linalg.eigvalsh(gains + gains.T)[0] > 0.1
        n, D = frame.over(x, period)
        return n + D @ (np.linalg.solve(gains, a - drift) if sound else a - drift)
