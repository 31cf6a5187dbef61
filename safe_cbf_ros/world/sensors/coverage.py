"""The space that the sensors have covered, as wedges, and how far a position is inside it.

    h = max over wedges of min(depth inside its sides + slack, reach - distance from its apex)

The apex is where the robot's centre was. See "Unseen space" in docs/surroundings.md.
"""

import math
from collections import deque

import numpy as np

from ...compiled import compiled

APEX_X, APEX_Y, AXIS, HALF_ANGLE, REACH, SLACK = range(6)

_BLIND_ARC = math.radians(30.0)  # A narrower gap is a post of the robot, or some dropped rays.
_SLACK = 0.03  # Metres, so that a robot at the apex is inside by more than its pose's noise.
_RECENT = 4  # Sweeps of each sensor that count in full, so that a truncated one does no harm.
# Older ones leave a trail to back along: metres and radians between them, their reach and number.
_TRAIL_STEP, _TRAIL_TURN, _TRAIL_REACH, _TRAIL = 0.1, 0.3, 0.5, 48


def seen_arcs(valid: np.ndarray, step: float) -> list[tuple[int, int]]:
    """The first and last ray of each arc. One that closes the circle ends beyond the last ray."""
    rays, whole = np.flatnonzero(valid), math.tau / abs(step)
    widest = max(_BLIND_ARC / abs(step), 1.5)
    gaps = np.flatnonzero(np.diff(rays) > widest)
    firsts, lasts = [rays[0], *rays[gaps + 1]], [*rays[gaps], rays[-1]]
    arcs = [(int(first), int(last)) for first, last in zip(firsts, lasts)]
    if rays[0] + whole - rays[-1] <= widest:
        arcs[-1] = arcs[-1][0], arcs[0][1] + math.ceil(whole)
    return arcs


class Coverage:
    """All sensors share one, so a rear laser lets the robot back."""

    def __init__(self) -> None:
        self.forget()

    def forget(self) -> None:
        self._recent: dict[str, deque[np.ndarray]] = {}
        self._trail: deque[np.ndarray] = deque(maxlen=_TRAIL)
        self._marks: dict[str, np.ndarray] = {}
        self._wedges = np.zeros((0, 6))

    def add(
        self, sensor: str, pose: np.ndarray, arcs: list[tuple[float, float]], reach: float
    ) -> None:
        """`arcs` are the axis and half the angle of each arc that a sweep saw from this pose."""
        # Or each sweep would grant the slack anew, and the robot could back blindly step by step.
        inside = self.depth(pose[None, :2])[0, 0] if sensor in self._recent else _SLACK
        slack = min(max(inside, 0.0), _SLACK)
        wedges = np.array([(pose[0], pose[1], axis, half, reach, slack) for axis, half in arcs])
        self._recent.setdefault(sensor, deque(maxlen=_RECENT)).append(wedges)
        change = pose - self._marks.get(sensor, math.inf)
        if math.hypot(change[0], change[1]) > _TRAIL_STEP or abs(change[2]) > _TRAIL_TURN:
            self._marks[sensor], mark = pose, wedges.copy()
            mark[:, REACH] = min(reach, _TRAIL_REACH)
            self._trail.append(mark)
        recent = [sweep for sweeps in self._recent.values() for sweep in sweeps]
        self._wedges = np.concatenate([*recent, *self._trail])

    def drop(self, sensor: str) -> None:
        """What a sensor sees covers nothing while its returns are not kept clear of."""
        if sensor in self._recent:
            del self._recent[sensor]
            self._trail.clear()
            self._marks.clear()
            recent = [sweep for sweeps in self._recent.values() for sweep in sweeps]
            self._wedges = np.concatenate([self._wedges[:0], *recent])

    def depth(self, positions: np.ndarray) -> np.ndarray:
        """h and its gradient (T, 3) at the positions (T, 2)."""
        return _depth(self._wedges, np.ascontiguousarray(positions))


@compiled
def _depth(wedges: np.ndarray, positions: np.ndarray) -> np.ndarray:
    result = np.zeros((positions.shape[0], 3))
    for w in range(wedges.shape[0]):
        cos, sin = math.cos(wedges[w, AXIS]), math.sin(wedges[w, AXIS])
        along, across = math.cos(wedges[w, HALF_ANGLE]), math.sin(wedges[w, HALF_ANGLE])
        for k in range(positions.shape[0]):
            dx, dy = positions[k, 0] - wedges[w, APEX_X], positions[k, 1] - wedges[w, APEX_Y]
            ahead, left = cos * dx + sin * dy, cos * dy - sin * dx
            distance = max(math.sqrt(dx * dx + dy * dy), 1e-9)
            h, slope_x, slope_y = wedges[w, REACH] - distance, -dx / distance, -dy / distance
            if wedges[w, HALF_ANGLE] < math.pi:
                n_ahead, n_left = across, -along if left > 0.0 else along
                if ahead * along + abs(left) * across < 0.0:  # The apex is the nearest border.
                    sign = 1.0 if along < 0.0 else -1.0
                    n_ahead, n_left = sign * ahead / distance, sign * left / distance
                side = n_ahead * ahead + n_left * left + wedges[w, SLACK]
                if side < h:
                    h, slope_x = side, cos * n_ahead - sin * n_left
                    slope_y = sin * n_ahead + cos * n_left
            if w == 0 or h > result[k, 0]:
                result[k, 0], result[k, 1], result[k, 2] = h, slope_x, slope_y
    return result
