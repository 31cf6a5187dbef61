"""The facts that a driver's stop starts from: the speeds, the commands in flight, and any drift.

The speeds are the driver's prediction, drawn towards the measured ones, so that noise and a gait
average out. A drift is motion that no recent command asked for and that does not die away, such as
a wind's. Zero does not stop the robot then, and the command that cancels the drift takes its place.
"""

import math

import numpy as np

from ....config import Config
from ....errors import InputError
from ....gp.posterior import Posterior
from ....plant.drive.driver import BAND, LEAST_DRIFT, Driver
from ....plant.drive.law import DRIFT, GAIN, LAG_UP, UNLIMITED, Commands, advance, correct
from ....plant.sent import SentCommands
from ..situation import clipped
from .facts import Observer, Stoppable

_PIECES = 32
_LONGEST_GAP = 1.0  # Seconds between two states, beyond which the measured speeds are taken.
_NOISES, _RESOLUTION = 4.0, 0.002  # Deviations and units a second, within which a speed is zero.
_WIDEST_GAIT = 0.15  # Units a second. More is a drift, however poor the model is.
_SMOOTHING, _LASTING = 0.15, 0.4  # Seconds: of the speeds, and for which a steady drift shows.
_DECAY, _ENOUGH_DECAY = 0.1, 0.05  # Of a speed, and units a second: so much less is no drift.
_BORNE_OUT = 0.4  # Of a drift's travel, that the pose must show.
_STEEPEST = 0.4  # Of its top speed: a base on the ground that ignores so much is driven by others.
_TRACKING = 3.0  # 1/s, at which a drift is followed.


class Driven(Stoppable):
    """`x` has the estimated speeds. The times of `commands` count from when it was measured."""

    driver: Driver
    drift: np.ndarray  # (k,)
    commands: Commands
    age: float


class DriverObserver(Observer):
    def __init__(self, config: Config, sent: SentCommands) -> None:
        assert config.drive is not None
        self._config, self._drive, self._sent = config, config.drive, sent
        self._known: tuple[object, Driver] | None = None
        k = len(config.drive.speeds)
        self._time, self._z, self._smooth = -math.inf, np.zeros(0), np.zeros(k)
        self._work = np.zeros((2, k))
        self.forget()

    def forget(self) -> None:
        self.drift = np.zeros(len(self._drive.speeds))
        self._push = np.zeros(len(self.drift))  # What the last states add to it.
        self._foreign = np.zeros(len(self.drift), dtype=bool)  # Others drive it, until it stands.
        self._suspects: dict[int, tuple[float, float, np.ndarray]] = {}  # Time, speed and state.

    def situation(self, posterior: Posterior, t: float, x: np.ndarray, age: float) -> Driven:
        if not np.abs(x[self._drive.speeds]).max() < UNLIMITED:
            raise InputError("a speed is too large to be a measurement")
        if self._known is None or self._known[0] is not (posterior.driver or posterior):
            self._known = posterior.driver or posterior, posterior.driver_under(self._config)
        driver = self._known[1]
        drive, actuator, measured = self._drive, self._sent.actuator, t - age
        seconds, zero = measured - self._time, np.zeros(len(actuator.low))
        if not -1e-6 < seconds <= _LONGEST_GAP:
            seconds, self._z, self._smooth = 0.0, np.r_[x, zero], x[drive.speeds]
            self.forget()
        if self._sent.last[0] == -math.inf:  # Whatever made it move may still be on its way.
            speeds = x[drive.speeds]
            self._sent.start_with(self._asking(driver, x, speeds * (np.abs(speeds) > LEAST_DRIFT)))
        span = age + max(seconds, _SMOOTHING) + driver.longest_delay
        in_flight = self._sent.pieces(t, span, most=_PIECES)
        times = age - in_flight[::-1, 0].cumsum()[::-1]
        commands, self._time = Commands(times, in_flight[:, 1:].copy()), measured
        self._observe(driver, commands, x, max(seconds, 0.0), posterior.state_noise)

        estimate = x.copy()
        estimate[drive.speeds] = self._z[drive.speeds]
        situation = Driven(posterior, estimate, in_flight, actuator, measured)
        situation.driver, situation.commands, situation.age = driver, commands, age
        situation.drift, situation.stop = self.drift, zero
        if self.drift.any():
            situation.stop = self._asking(driver, estimate, -self.drift)
        sent, situation.last = self._sent.last
        situation.since = min(max(t - sent, 0.0), actuator.period)
        return situation

    def _asking(self, driver: Driver, x: np.ndarray, speeds: np.ndarray) -> np.ndarray:
        """The command for these speeds, as far as the limits allow."""
        low, high = self._sent.actuator[1:3]
        gains = driver.law[GAIN, :, None] * self._drive.aims(x, 0.0 * low)[:, 1:]
        return clipped(np.linalg.lstsq(gains, speeds, 1e-6)[0], (low, high)) + 0.0

    def _observe(
        self, driver: Driver, commands: Commands, x: np.ndarray, seconds: float, noise: np.ndarray
    ) -> None:
        drive, law, z, now = self._drive, driver.law.copy(), self._z, -driver.speed_delay
        law[DRIFT], speeds = self.drift, z[drive.speeds]
        z[: len(x)], z[drive.speeds] = x, speeds
        advance(drive.tapes, law, commands, now - seconds, now, z, self._work)
        predicted, measured = z[drive.speeds], x[drive.speeds]
        correct(drive.tapes, x, seconds, BAND * driver.ripple, z)
        # A standing robot's noise would make each turn on the spot seem to near a wall.
        quiet = _NOISES * noise[drive.speeds] + _RESOLUTION
        stands = (np.abs(predicted) < _RESOLUTION + 0.25 * quiet) & (np.abs(measured) < quiet)
        z[drive.speeds[stands & (self._work[0] == 0.0) & (self.drift == 0.0)]] = 0.0
        if seconds > 1e-6:
            share = seconds / (seconds + _SMOOTHING)
            self._smooth = self._smooth + share * (measured - self._smooth)
            # The target under which the prediction would have been right.
            missed = (z[drive.speeds] - predicted) / -np.expm1(-seconds / law[LAG_UP])
            self._push = self._push + share * (missed - self._push)
            self._watch(driver, commands, x, min(_TRACKING * seconds, 0.5) * missed, quiet)

    def _watch(
        self, driver: Driver, commands: Commands, x: np.ndarray, step: np.ndarray, quiet: np.ndarray
    ) -> None:
        drive, smooth, drift = self._drive, self._smooth, self.drift.copy()
        least = np.maximum(quiet, np.clip(BAND * driver.ripple, LEAST_DRIFT, _WIDEST_GAIT))
        aims = commands.U @ drive.aims(x, commands.U[-1])[:, 1:].T
        aims *= driver.law[GAIN] * np.exp(_NOISES * driver.doubt[GAIN])
        unasked = smooth - clipped(smooth, (aims.min(0, initial=0.0), aims.max(0, initial=0.0)))
        for c, speed in enumerate(np.abs(smooth).tolist()):
            since, before, place = self._suspects.pop(c, (self._time, speed, x))
            side, reach = math.copysign(1.0, drift[c] or self._push[c]), drive.reach[c]
            if self._foreign[c]:
                self._foreign[c] = speed > least[c]
            elif drift[c]:
                # It grows only while it moves the robot, or a blocked one would be pushed for ever.
                size = side * drift[c] + min(side * step[c], reach * (side * smooth[c] > 0.0))
                ended = size < max(0.5 * least[c], -2.0 * side * self._push[c])
                drift[c] = 0.0 if ended else side * min(size, 2.0 * reach)
            elif min(side * driver.law[DRIFT, c], side * self._push[c]) > least[c]:
                drift[c] = driver.law[DRIFT, c]  # The learner has found it, and it still acts.
            elif abs(unasked[c]) > least[c]:
                if speed < before - min(_DECAY * before, _ENOUGH_DECAY):
                    since, before, place = self._time, speed, x
                lasts = self._time - since >= _LASTING or speed > before + least[c]
                moved = np.delete(x - place, drive.speeds)
                if lasts and (
                    not moved.size
                    or np.abs(moved).max() > _BORNE_OUT * speed * (self._time - since)
                ):
                    drift[c] = unasked[c]
                else:
                    self._suspects[c] = since, before, place
        if drive.grounded:
            self._foreign |= np.abs(drift) > _STEEPEST * drive.reach
        self.drift = drift * ~self._foreign
