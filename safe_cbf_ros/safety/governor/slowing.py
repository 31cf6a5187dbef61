"""Looks for the command that takes least away from the controller's. Nothing here is trusted.

A command is comfortable if the robot could still stop after holding it for a barrier's time
constant and a few centimetres more. So the robot slows smoothly, and comes to rest with a reserve
for the next scan's noise. See "Choosing the command" in docs/bases.md.
"""

import itertools
from collections.abc import Callable

import numpy as np

from ...config import Config
from ...plant.drive.drive import Drive
from ..propose.cuts import as_cones
from ..propose.solvers import NearestControl, Program, SolverError, weights_of
from ..verify.situation import Limits, clipped
from .room import Room

_RESERVE, _NOISES = 0.03, 3.0  # Metres, and deviations of the position.
_RESTART = 2.5  # Times that, to set off again from an edge or to end a slowing.
_CREEP = 0.045  # m/s. A slower command is not worth sending, and a driver may ignore it.
_LONGEST = 2.0  # Seconds that are looked ahead for the reserve.
_ARM = 0.3  # Metres. It makes a turn on the spot comparable with a speed.
_RISE = 0.5  # Of its limit in a second: how fast a command that was cut may grow again.
_HALVINGS = 4
_WORTH = 0.005  # Of h, that one retreat must win over another.
_NUDGE, _RETREAT, _RETREAT_SECONDS = 0.1, 0.2, 0.5  # Two shares of a control's span, and a hold.


class Habits:
    """What does not change between decisions."""

    def __init__(self, config: Config, drive: Drive) -> None:
        system, safety, self.drive = config.system, config.safety, drive
        self.limits = np.array(system.control_min), np.array(system.control_max)
        self.spans = drive.spans
        self.closing = max((b.obstacle_speed for b in config.barriers.values()), default=0.0)
        travels = (drive.gains[drive.travels] != 0.0).any(axis=0)
        self.travels = travels if travels.any() else ~travels
        # The sets of controls to slow, in this order. The others go out as they were asked.
        alone = [np.arange(len(travels)) == c for c in np.flatnonzero(self.travels)]
        groups = [*alone, self.travels] if safety.modification == "nearest" else []
        self.groups = list({g.tobytes(): g for g in groups if not g.all()}.values())
        self.steering: NearestControl | None = None
        if safety.Q is not None and safety.modification == "nearest":
            self.steering = NearestControl(weights_of(config), self.spans)


class Slowing:
    """One search. `last` is the command before, if that was cut."""

    def __init__(
        self, habits: Habits, room: Room, last: np.ndarray | None, overdue: Callable[[], bool]
    ) -> None:
        self._habits, self._room, self._last, self._overdue = habits, room, last, overdue
        self._situation = situation = room.situation
        check, drive = room.evidence.checks.stop, habits.drive
        assert check is not None
        self._pace = max(1.0 / check.poles.min(), situation.actuator.period)
        noise = np.delete(situation.posterior.state_noise * ~drive.angles, drive.speeds)
        self._reserve = _RESERVE + _NOISES * float(noise.max(initial=0.0))
        self._slopes = drive.aims(situation.x, situation.stop)[:, 1:]
        self.failure = ""
        self.tightest = 0  # The part that last refused a command.

    def passes(self, wish: np.ndarray, hold: float) -> bool:
        """Whether it is comfortable for that long. One that was cut must be clearly so."""
        cut = self._last is not None
        look = self._look(wish, _RESTART) + self._pace if cut else self._look(wish)
        return self._spare(wish, max(look, hold)) >= 0.0

    def slowed(self, wish: np.ndarray) -> np.ndarray:
        habits, stop = self._habits, self._situation.stop
        wish = self._steered(wish) if habits.steering and (wish != stop).any() else wish
        for group in habits.groups:
            rest = np.where(group, stop, wish)
            if (rest == stop).all():
                break
            if (rest != wish).any() and self._spare(rest, self._look(rest)) >= 0.0:
                return self._between(rest, wish)
        return self._between(stop, wish)

    def retreating(self, u: np.ndarray) -> np.ndarray:
        """u, or a gentle command that wins more of the lacking room back."""
        room, spans = self._room, self._habits.spans
        ways = np.array(list(itertools.product((0, -1, 1), repeat=min(len(u), 3))))[1:]
        ways = ways if len(u) <= 3 else np.r_[np.eye(len(u)), -np.eye(len(u))]
        near = room.stopping.g.min(axis=0) < 0.0

        def kept(command: np.ndarray) -> float:
            return float(room.after(command, _RETREAT_SECONDS).h[-1, near].sum())

        for way in sorted(ways, key=np.count_nonzero):
            if self._overdue():
                break
            other = clipped(self._situation.stop + _RETREAT * spans * way, self._habits.limits)
            if kept(other) > kept(u) + _WORTH and self._spare(other, _RETREAT_SECONDS) >= 0.0:
                u = other
        return u

    def _speed(self, way: np.ndarray) -> float:
        speeds, travels = np.abs(self._slopes @ way), self._habits.drive.travels
        return float(speeds[travels].max(initial=0.0) or _ARM * speeds.max())

    def _look(self, u: np.ndarray, times: float = 1.0) -> float:
        speed = self._speed(u - self._situation.stop)
        if not speed:
            return self._pace
        return self._pace + min(times * self._reserve / (speed + self._habits.closing), _LONGEST)

    def _spare(self, u: np.ndarray, hold: float) -> float:
        spare = self._room.spare(u, hold)
        if spare.min() < 0.0:
            self.tightest = int(spare.argmin())
        return float(spare.min())

    def _between(self, rest: np.ndarray, wish: np.ndarray) -> np.ndarray:
        """The comfortable command that lies farthest on the way from `rest` to `wish`."""
        way, last, high = wish - rest, self._last, 1.0
        if not (speed := self._speed(way)):
            return rest
        before = 1.0 if last is None else max(float((last - rest) @ way / (way @ way)), 0.0)
        times = 1.0 if before else _RESTART
        low = min(max(times * _CREEP - self._habits.closing, _CREEP) / speed, 1.0)
        if last is not None:
            rise = _RISE * self._situation.since / np.abs(way / self._habits.spans).max()
            high = min(max(before + rise, low), 1.0)

        def spare(share: float) -> float:
            look = self._look(self._situation.stop + share * way, times)
            return self._spare(rest + share * way, look)

        if (at_high := spare(high)) >= 0.0:
            return wish if high == 1.0 else rest + high * way
        if self._overdue() or (at_low := spare(low)) < 0.0:
            return rest
        for _ in range(_HALVINGS):
            if self._overdue():
                return rest + low * way
            if (found := spare(middle := 0.5 * (low + high))) >= 0.0:
                low, at_low = middle, found
            else:
                high, at_high = middle, found
        return rest + (low + (high - low) * at_low / (at_low - at_high)) * way

    def _steered(self, wish: np.ndarray) -> np.ndarray:
        """With the turns of the nearest command, under `safety.Q`, that the slopes call clear."""
        habits, look, stop = self._habits, self._look(wish) + self._pace, self._situation.stop
        assert habits.steering is not None
        g, slopes = self._room.after(wish, look).g.min(axis=0), []
        for step in np.diag(_NUDGE * habits.spans * np.where(wish < 0.0, 1.0, -1.0)):
            slopes.append((self._room.after(wish + step, look).g.min(axis=0) - g) / step.sum())
        size = habits.spans @ np.abs(slopes)
        # Only a base that can move sideways is given a speed that was not asked.
        slowed = habits.travels & ((wish != 0.0) | (wish[habits.travels] == 0.0).all())
        box: Limits = (
            np.where(slowed, np.minimum(wish, stop), habits.limits[0]),
            np.where(slowed, np.maximum(wish, stop), habits.limits[1]),
        )
        for wanted in (2.0 * self._reserve, self._reserve, 0.0):  # A door may have no more.
            cuts = np.column_stack([g - wanted - wish @ slopes, np.transpose(slopes)])
            cuts = (cuts / np.maximum(size, 1e-9)[:, None])[(size > 1e-6) & (g < wanted + size)]
            none = np.zeros(len(cuts))
            try:
                u = habits.steering(Program(as_cones(cuts), none, none, wish, box))
            except SolverError as error:  # Slowing needs no solver.
                self.failure = f"the solver failed: {error}"
                break
            if u is not None:
                return np.where(slowed, wish, u)
        return wish
