"""The facts that a servo's stop starts from: its targets, the lags that it may have, and its sag.

Each joint is simulated under a range of lags, from the commands alone. What the measured position
differs by is that lag's offset. Under the true lag the offset is the sag, and changes slowly, so a
lag whose offset changes much more than the best one's is ruled out. No gain is ever inverted. See
"Position and velocity commands" in docs/arms.md.
"""

import json
import math
from collections import deque
from dataclasses import replace

import numpy as np

from ....config import Config
from ....errors import InputError
from ....gp.posterior import Posterior
from ....plant.actuator import Actuator
from ....plant.arm.body import ROTOR, VISCOUS
from ....plant.arm.frame import ArmFrame
from ....plant.arm.servo import Servos, follow_all, nearest_turn
from ....plant.drive.law import UNLIMITED, Commands
from ....plant.symbolic.prior_mean import describe_system, prior_mean_of
from ..situation import clipped
from .facts import Observer, Stoppable

UNSURE = "it is not known yet whether the arm sags or lags"

_MOST_SAG, _LEAST_SAG = 0.4, 0.02  # Radians or metres. The second is what friction leaves.
_SETTLING, _TREND, _MEMORY = 0.3, 0.15, 2.0  # Seconds: to rest, of an offset, and of the evidence.
_LONGEST_GAP = 1.0  # Seconds without a state, after which the arm is taken to have settled.
_MOVING, _STILL = 0.1, 0.004  # Units a second that tell of a lag, and units that count as rest.
_WORSE, _RESOLUTION = 3.0, 1e-3  # Times the best lag's mean square, and units, that rule one out.
_FITTED = 0.2  # Units a second for which a fitted lag's evidence counts.
_MOVED = 0.2  # Units. An arm that rests so far from its target has been put there by others.


class Served(Stoppable):
    """Angles are continuous, and the times of `commands` count from when x was measured."""

    commands: Commands
    age: float
    lags: np.ndarray  # (3, m) the quickest, the likeliest and the slowest
    simulated: np.ndarray  # (3, m, 2) position and speed under each
    sag: np.ndarray  # (m,) the offset that the arm has shown at rest


class ServoObserver(Observer):
    """Tell it of each command that goes out with `note`."""

    def __init__(self, config: Config) -> None:
        assert config.arm is not None
        self.servos, self._config = Servos.of(config.system, config.arm), config
        self._actuator, m = Actuator.of(config.system, ramps=False), len(config.arm.joints)
        self._sent: deque[tuple[float, np.ndarray]] = deque(maxlen=2000)
        self._last: np.ndarray | None = None  # As it was sent.
        self._time, self._states = -math.inf, np.zeros((len(self.servos.lags), m, 2))
        self._trend, self._evidence = np.zeros((2, len(self.servos.lags), m))
        self._sag, self._sagged_at = np.zeros(m), np.full(m, np.inf)
        self._rest = -math.inf, np.zeros(m)  # Since when the arm has been there.
        self._unsure, self._system, self._noted = False, "", -math.inf
        self._first_sag = np.zeros(m)  # That the first target may have made up for.
        self.offer: np.ndarray | None = None  # The first target, if the controller has one.

    def forget(self) -> None:
        self._time = -math.inf

    def note(self, t: float, u: np.ndarray) -> None:
        sent, self._last = self._sent, u.copy()
        if self.servos.positions and sent:
            u = nearest_turn(u, sent[-1][1], self.servos.endless)
        while len(sent) > 1 and sent[-1][0] >= t:
            sent.pop()
        if not sent or u.tolist() != sent[-1][1].tolist():
            sent.append((t, u.copy()))
        self._noted = t

    def holding(self, x: np.ndarray | None) -> np.ndarray | None:
        """The last target, whatever the arm sags by. None until there is one, or a state."""
        m, endless = len(self._sag), self.servos.endless
        if x is None:
            return self._last
        if self._last is None:
            return clipped(x[:m], self._actuator[1:3])
        q = nearest_turn(x[:m], self._last, endless)
        most = _MOVED + np.maximum(np.abs(self._sag), self._first_sag)
        if np.abs(q - self._last).max() > most.min() and np.abs(x[m:]).max() < _MOVING:
            moved = np.abs(q - self._last) > most
            return clipped(np.where(moved, q - self._sag, self._last), self._actuator[1:3])
        return self._last

    def situation(self, posterior: Posterior, t: float, x: np.ndarray, age: float) -> Served:
        if not np.abs(x).max() < UNLIMITED:
            raise InputError("a state is too large to be a measurement")
        if self._last is None:
            self._begin(x)
        assert self._last is not None
        if posterior.system != self._system:
            self._take_fitted(posterior)
        x, commands = self._follow(x.copy(), t - age, posterior.state_noise)
        if (caution := UNSURE * self._unsure) != posterior.caution:  # The process has no say.
            posterior = replace(posterior, caution=caution)
        served, chosen = Served(posterior, x, commands.U[:0], self._actuator, t - age), self._lags()
        served.commands, served.age, served.sag = commands, age, self._sag
        served.lags = self.servos.lags[chosen]
        served.simulated = self._states[chosen, np.arange(len(self._sag))]
        served.last = self._last
        served.since = min(max(t - self._noted, 0.0), self._actuator.period)
        served.stop = self._last if self.servos.positions else 0.0 * self._last
        return served

    def _follow(self, x: np.ndarray, t: float, noise: np.ndarray) -> tuple[np.ndarray, Commands]:
        """Simulate up to t, when x was measured. Returns x on the commands' turn, and those."""
        servos, m, sent, seconds = self.servos, len(self._sag), self._sent, t - self._time
        afresh = not -1e-6 < seconds <= _LONGEST_GAP
        while len(sent) > 1 and sent[1][0] <= (t if afresh else self._time):
            sent.popleft()
        times, U = (np.array(column) for column in zip(*sent, strict=True))
        commands = Commands(times - t, U)
        if servos.positions:
            near, speeds = U[0], np.zeros(m)
        else:
            near, speeds = x[:m] if afresh else self._states[0, :, 0] + self._trend[0], x[m:]
        x[:m], self._time = nearest_turn(x[:m], near, servos.endless), t
        if afresh:
            self._states[:] = np.column_stack([near, speeds])
            self._trend[:], self._rest = x[:m] - near, (t, x[:m])
        elif seconds > 1e-6:
            follow_all(servos, commands, -seconds, 0.0, self._states)
            self._weigh(x[:m], seconds)
            self._watch_rest(x[:m], t, noise[:m])
        return x, commands

    def _begin(self, x: np.ndarray) -> None:
        """A first target that may be what carries the arm's weight is taken to have been there."""
        m, offer = len(self._sag), self.offer
        first = x[:m] if self.servos.positions else x[m:] * (np.abs(x[m:]) > _MOVING)
        if self.servos.positions and offer is not None:
            frame = prior_mean_of(describe_system(self._config.system)).frame
            assert isinstance(frame, ArmFrame)
            lift = offer - nearest_turn(first, offer, self.servos.endless)
            carries = (lift * frame.weight(x) > 1e-9) | (np.abs(lift) < _LEAST_SAG)
            if np.abs(lift).max() <= _MOST_SAG:
                first, self._first_sag = offer - lift * ~carries, np.abs(lift) * carries
                self._unsure = bool(self._first_sag.max() >= _LEAST_SAG)
        self.note(-math.inf, clipped(first, self._actuator[1:3]))

    def _take_fitted(self, posterior: Posterior) -> None:
        """A model that `fit` made knows each joint's lag, its delay included."""
        self._system = posterior.system
        if json.loads(posterior.system)["body"] != self._config.system.body:
            frame = posterior.prior_mean.frame
            assert isinstance(frame, ArmFrame)
            positions, drives = self.servos.positions, frame.body.drives
            late = drives[VISCOUS if positions else ROTOR] + posterior.delay
            misses = (1 + positions) * self.servos.lags[:, None] - late
            self._evidence = np.square(_FITTED * misses)

    def _weigh(self, q: np.ndarray, seconds: float) -> None:
        changes = q - self._states[:, :, 0] - self._trend
        self._trend += seconds / (seconds + _TREND) * changes
        moving = np.minimum(np.abs(self._states[:, :, 1]).max(axis=0) / _MOVING, 1.0)
        self._evidence += moving * min(seconds / _MEMORY, 1.0) * (changes**2 - self._evidence)

    def _lags(self) -> np.ndarray:
        """(3, m) indices, one beyond those that are not ruled out."""
        evidence, count = self._evidence, len(self._evidence)
        possible = evidence <= _WORSE * evidence.min(axis=0) + _RESOLUTION**2
        quickest, slowest = possible.argmax(axis=0), count - 1 - possible[::-1].argmax(axis=0)
        likeliest = np.where(evidence.any(axis=0), evidence.argmin(axis=0), count // 2)
        return np.array(
            [np.maximum(quickest - 1, 0), likeliest, np.minimum(slowest + 1, count - 1)]
        )

    def _watch_rest(self, q: np.ndarray, t: float, noise: np.ndarray) -> None:
        """Sag changes with the pose. An arm that is only held up must not pass for sagging."""
        since, place = self._rest
        if (np.abs(q - place) > _STILL + 6.0 * noise).any():
            self._rest, self._unsure = (t, q), False
        elif t - since >= _SETTLING and self.servos.positions:
            offset, self._unsure = q - self._states[0, :, 0], False
            if np.isinf(self._sagged_at).any():
                most = np.maximum(self._first_sag, _LEAST_SAG)
            else:
                most = np.full(len(q), 0.5 * np.abs(q - self._sagged_at).max())
            if np.abs(self._states[-1, :, 1]).max() < _MOVING and most.max() > _STILL:
                self._sag = clipped(offset, (self._sag - most, self._sag + most))
                self._sagged_at = q
