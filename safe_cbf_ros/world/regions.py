"""What maps and zones share: an outline that stands in a frame of its own, and never goes stale."""

from abc import abstractmethod

import numpy as np

from ..config import BarrierConfig
from ..errors import InputError
from .clearance import obstacles_at
from .frames import Frames, moved
from .source import Source

SPACING = 0.02  # Metres between the points of an outline.
_SPARE = 0.75  # Metres of outline beyond what is asked, so that it is seldom traced anew.
_FARTHEST = 50.0  # Metres. A stopping path that goes farther has diverged.


class Region(Source):
    """Only the outline near the robot is traced, so a large region costs no more than a small."""

    def __init__(self, name: str, settings: BarrierConfig, frames: Frames) -> None:
        super().__init__(name, settings, frames)
        self._frame: str | None = None  # None until there is a region.
        self._to_fixed = self._to_own = np.eye(4)
        self._traced: tuple[np.ndarray, float, np.ndarray] | None = None  # Centre, radius, points.
        self._placed = False

    def prepare(self, t: float) -> None:
        # The sender has tried to replace the region, and may never send it again.
        if self.feed.fault:
            raise InputError(f"{self.name} is unreadable: {self.feed.fault}")
        if self._frame is None:
            raise InputError(f"nothing from {self.name} yet")
        if self.settings.timeout:
            self.feed.check(t)
        try:
            transform = self._placement(self._frame)
        except InputError as error:
            raise InputError(f"{self.name} cannot be placed: {error}") from None
        if not np.array_equal(transform, self._to_fixed):
            self._to_fixed, self._to_own, self._placed = transform, np.linalg.inv(transform), False

    def near(self, position: np.ndarray, reach: float) -> np.ndarray:
        if self._frame is None:
            return self._table
        centre, traced, reach = moved(self._to_own, position), self._traced, min(reach, _FARTHEST)
        if traced is None or np.hypot(*(centre - traced[0])) + reach > traced[1]:
            radius = reach + _SPARE
            self._traced = traced = centre, radius, self._outline(centre, radius)
            self._placed = False
        if not self._placed:
            self._table, self._placed = obstacles_at(moved(self._to_fixed, traced[2])), True
        return self._table

    def lead(self, t: float) -> float:
        return 0.0

    def encloses(self, position: np.ndarray) -> bool:
        """Whether the position is inside what the table is only the outline of."""
        return self._frame is not None and self._forbids(moved(self._to_own, position))

    def forget(self) -> None:
        fault = self.feed.fault
        self.feed.forget()
        self.feed.fault = fault

    def _replaced(self, frame: str) -> None:
        self._frame, self._traced, self.feed.fault = frame, None, ""

    def _placement(self, frame: str) -> np.ndarray:
        frames = self._frames
        if self.settings.frame is None and not frames.fixed:
            return np.eye(4)  # States that come in no message name no frame to differ from.
        return frames.to_fixed(self.settings.frame or frame)

    @abstractmethod
    def _outline(self, centre: np.ndarray, radius: float) -> np.ndarray:
        """Points (p, 2) on at least the border within `radius`, in the region's frame."""

    @abstractmethod
    def _forbids(self, point: np.ndarray) -> bool: ...
