"""What the robot had around it in a run, for the pictures."""

from dataclasses import dataclass, field

import numpy as np

_MOST_SCANS, _MOST_POINTS = 1200, 400  # A long run keeps them evenly spread.


@dataclass
class Sight:
    """Points are on the floor, in the frame of the states."""

    pose_states: list[int]
    outline: np.ndarray  # (k, 2) of the robot, in its own frame
    scans: list[tuple[float, np.ndarray]] = field(default_factory=list)  # Time, and returns (p, 2).
    borders: list[np.ndarray] = field(default_factory=list)  # (p, 2) of maps and zones
    walls: np.ndarray | None = None  # (w, 4), where the true floor is known
    people: np.ndarray | None = None  # (rows, j, 3) their true x, y and radius
    _offered: int = 0
    _stride: int = 1

    def add_scan(self, t: float, points: np.ndarray) -> None:
        if self._offered % self._stride == 0:
            self.scans.append((t, points[:: 1 + len(points) // _MOST_POINTS].astype(np.float32)))
        self._offered += 1
        if len(self.scans) > _MOST_SCANS:
            self.scans, self._stride = self.scans[::2], 2 * self._stride
