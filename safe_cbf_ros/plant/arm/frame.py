"""An arm's commands, as the joint accelerations w that its model expects of them.

    u = n(x) + D(q) w,    dv/dt = w + what the Gaussian process learns

n and D follow from the equation in body.py. So the prior is the rigid-body dynamics, though no
expression holds them, and the command that is nearest in w is nearest in motion.
"""

from functools import cached_property

import numpy as np

from ...box import Box, boxed
from ..symbolic.neutral import CommandFrame
from .body import COULOMB, RELIEF, RIGID, SLIP, WEIGHT, Body
from .dynamics import Drives, commands, held_frame, mass_matrix
from .kinematics import tree_of

_LEAST_ROOM = 1e-3  # Of a motor's range, so that an overloaded joint leaves its brakes a size.
_BRAKING_SHARE = 0.9  # Of what the motors can do here, since that changes along the path.
_LEAST_GRIP = 0.05  # Of its dry friction, for a joint to count as stuck.
_SWEEPS = 3  # Over the stuck joints, which pull at each other.
_LEAST_GAIN = 0.5  # Steady motion can hide a gain, and dividing by less would jolt the arm.
_MOST_BRAKING = 2.0  # Times `reach`, for a light joint or a motor with no known limit.


class ArmFrame(CommandFrame):
    """States are the positions, then the velocities."""

    def __init__(self, body: Body, low: np.ndarray, high: np.ndarray) -> None:
        super().__init__(low, high, body.reach, np.full(len(low), body.interface == "position"))
        self.body, self.is_servo = body, body.interface != "effort"
        self._m, self._drives = len(body.reach), body.drives
        self._instant: tuple[bytes, tuple[np.ndarray, np.ndarray]] = b"", (low, high)
        self._efforts = np.where(body.efforts > 0.0, body.efforts, 1e12)
        self._as_commanded = np.zeros(self._m), np.ones(self._m)
        relieved = body.drives[RELIEF].any() or (body.drives[WEIGHT] != body.drives[RIGID]).any()
        # Then the motors give other torques than are commanded, and have limits of their own.
        self._indirect = self.is_servo or relieved

    @cached_property
    def _box(self) -> Box:
        body, kinds = self.body, (self.body.interface == kind for kind in ("position", "velocity"))
        return boxed(Drives(tree_of(body), body.inertias, body.urdf_inertias, body.drives, *kinds))

    def neutral(self, x: np.ndarray) -> np.ndarray:
        """What holds the arm at rest where it is."""
        at_rest = np.array(x, dtype=np.float64)
        at_rest[self._m :] = 0.0
        return self._unaccelerated(at_rest)[0]

    def weight(self, x: np.ndarray) -> np.ndarray:
        """The torques that a servo's motors carry the arm with."""
        return self._unaccelerated(np.r_[x[: self._m], np.zeros(self._m)])[2]

    def over(
        self, x: np.ndarray, seconds: float, F: np.ndarray | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        if seconds:
            return self._over(x, seconds, F)
        if self._instant[0] != (key := x.tobytes()):  # A step's users all ask about one state.
            self._instant = key, self._over(x, 0.0, None)
        return self._instant[1]

    def _over(
        self, x: np.ndarray, seconds: float, F: np.ndarray | None
    ) -> tuple[np.ndarray, np.ndarray]:
        drift, gain = self._as_commanded if F is None else self._own_responses(F)
        return held_frame(self._box, np.array(x, dtype=np.float64), float(seconds), drift, gain)

    def commands(self, q: np.ndarray, v: np.ndarray, a: np.ndarray) -> np.ndarray:
        """The equation of body.py, with a row for each state."""
        X = np.ascontiguousarray(np.hstack([q, v]))
        return commands(self._box, X, np.array(a, dtype=np.float64, order="C"))[0]

    def _unaccelerated(self, x: np.ndarray) -> np.ndarray:
        """The rows of `commands` in dynamics.py, for one state."""
        return commands(self._box, np.array([x], dtype=np.float64), np.zeros((1, self._m)))[:, 0]

    def relative(self, x: np.ndarray, u: np.ndarray) -> np.ndarray:
        """At a standstill, dry friction takes up what it can of a command.

        The filter leaves that out, and so expects a little more motion than it gets. A learner that
        did would take every stuck joint for a weak motor.
        """
        n, D = self.over(x, 0.0)
        inverse = np.linalg.inv(D)
        w = (u.T - n) @ inverse.T
        sliding, dry = np.tanh(x[self._m :] / SLIP), self._drives[COULOMB]
        grip = dry * (1.0 - sliding**2)
        least, most = (
            np.maximum(-grip, -dry * (1.0 + sliding)),
            np.minimum(grip, dry * (1.0 - sliding)),
        )
        stuck, taken = np.flatnonzero(grip > _LEAST_GRIP * dry), 0.0 * w
        for j in np.tile(stuck, _SWEEPS if len(stuck) > 1 else 1):
            friction = np.minimum(
                np.maximum(taken[..., j] + w[..., j] / inverse[j, j], least[j]), most[j]
            )
            w = w - np.multiply.outer(friction - taken[..., j], inverse[:, j])
            taken[..., j] = friction
        return w.T

    def friction_variance(self, x: np.ndarray, change: np.ndarray) -> np.ndarray | float:
        """Its sign is open for a joint that stops or turns round. It ends no stop later."""
        slowest = np.maximum(np.abs(x[self._m :]) - 0.5 * np.abs(change), 0.0)
        doubt = self._drives[COULOMB] * np.exp(-((slowest / (2.0 * SLIP)) ** 2))
        return np.linalg.inv(self.over(x, 0.0)[1]) ** 2 @ doubt**2 if doubt.any() else 0.0

    def brakes(self, x: np.ndarray, F: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Decelerations that the motors can give all at once, whatever their signs."""
        bias, M = self._motor_effort(x)
        room, size = self._efforts - np.abs(bias), self._efforts
        if not self.is_servo:
            n, size = self.over(x, 0.0)[0], np.minimum(size, self.high - self.low)
            room = np.minimum(room, np.minimum(self.high - n, n - self.low))
        room = np.maximum(room, _LEAST_ROOM * size)
        loads = np.abs(M) / room[:, None]
        # Equal decelerations would waste the light joints, and equal loads starve the heavy ones.
        a = np.maximum(loads.max(axis=0), 1e-12) ** -0.5
        a = np.minimum(
            _BRAKING_SHARE * a / max((loads @ a).max(), 1e-12), _MOST_BRAKING * self.reach
        )
        if not self.is_servo:
            return -a, a
        drift, gain = self._own_responses(F)
        return (-a - drift) / gain, (a - drift) / gain

    def load(self, X: np.ndarray, W: np.ndarray, rates: np.ndarray) -> float:
        accelerations = np.ascontiguousarray(rates[:, self._m :] if self.is_servo else W)
        u, carried, torques = commands(self._box, X, accelerations)
        if self.is_servo:
            return float(np.abs(torques / self._efforts).max())
        motors = float(np.abs((u + carried) / self._efforts).max()) if self._indirect else 0.0
        return max(self._share_of(u, self.low, self.high), motors)

    def further_limits(self, x: np.ndarray, F: np.ndarray) -> np.ndarray:
        """The arm follows its model only while its motors are within their limits."""
        if not self._indirect:
            return super().further_limits(x, F)
        bias, M = self._motor_effort(x)
        limit = np.zeros((self._m, 1 + self._m))
        effort = M @ (F[self._m :] if self.is_servo else np.eye(self._m, 1 + self._m, 1))
        effort[:, 0] += bias
        limit[:, 0] = np.maximum(self._efforts, 1.05 * np.abs(bias))
        return np.vstack([limit - effort, limit + effort])

    def _own_responses(self, F: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each joint's acceleration at w = 0, and its gain on its own w."""
        return F[self._m :, 0].copy(), np.maximum(F[self._m :, 1:].diagonal(), _LEAST_GAIN)

    def _motor_effort(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """At no acceleration, and for each unit of it."""
        if self.is_servo:
            return self._unaccelerated(x)[2], mass_matrix(self._box, np.array(x, dtype=np.float64))
        n, D = self.over(x, 0.0)
        return n + self._unaccelerated(x)[1] if self._indirect else n, D
