"""A polygon to keep out of or to stay in, which a topic may replace."""

from typing import Any

import numpy as np

from ..config import BarrierConfig
from ..errors import InputError
from .frames import Frames, frame_of
from .regions import SPACING, Region

MAX_ZONE_CORNERS = 1000


class Zone(Region):
    """Takes the fields of a `PolygonStamped`. It need not be convex, and an empty one lifts it."""

    def __init__(self, name: str, settings: BarrierConfig, frames: Frames) -> None:
        super().__init__(name, settings, frames)
        self.corners = np.reshape(settings.vertices or (), (-1, 2))
        if len(self.corners):
            self._replaced("")

    def _take(self, received: float, time: float, message: Any) -> None:
        points = message.polygon.points
        if len(points) in (1, 2) or len(points) > MAX_ZONE_CORNERS:
            raise InputError(f"expected 0, or 3 to {MAX_ZONE_CORNERS} corners, found {len(points)}")
        corners = np.array([(point.x, point.y) for point in points], dtype=float).reshape(-1, 2)
        if not (np.abs(corners) < 1e9).all():
            raise InputError("a corner is not finite")
        self.corners = corners
        self._replaced(frame_of(message))
        self.feed.note(received, received)

    def _outline(self, centre: np.ndarray, radius: float) -> np.ndarray:
        edges = np.roll(self.corners, -1, axis=0) - self.corners
        lengths = np.hypot(*edges.T)
        directions = edges / np.maximum(lengths, 1e-12)[:, None]
        abreast = ((centre - self.corners) * directions).sum(axis=1)
        nearest = self.corners + np.clip(abreast, 0.0, lengths)[:, None] * directions
        pieces = [nearest]
        for i in np.flatnonzero(np.hypot(*(nearest - centre).T) <= radius):
            first, last = np.clip([abreast[i] - radius, abreast[i] + radius], 0.0, lengths[i])
            along = np.linspace(first, last, 2 + int((last - first) / SPACING))
            pieces.append(self.corners[i] + along[:, None] * directions[i])
        return np.vstack(pieces)

    def _forbids(self, point: np.ndarray) -> bool:
        start = self.corners - point
        end = np.roll(start, -1, axis=0)
        straddles = (start[:, 1] > 0.0) != (end[:, 1] > 0.0)
        to_the_right = (start[:, 0] * end[:, 1] > start[:, 1] * end[:, 0]) == (end[:, 1] > 0.0)
        inside = bool(np.count_nonzero(straddles & to_the_right) % 2)
        return bool(len(start)) and inside == (self.settings.keep == "out")
