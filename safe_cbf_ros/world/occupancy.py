"""An occupancy map as obstacles. A blocked cell is a whole square, not its centre."""

import math
from pathlib import Path
from typing import Any

import numpy as np

from ..config import BarrierConfig
from ..errors import ConfigError, InputError
from .frames import Frames, frame_of, moved
from .map_files import OCCUPIED_FROM, Grid, grid_of, read_map
from .regions import SPACING, Region


class Occupancy(Region):
    """Unknown cells, and all beyond the map's edge, are blocked unless `unseen` is `free`."""

    def __init__(self, name: str, settings: BarrierConfig, frames: Frames) -> None:
        super().__init__(name, settings, frames)
        self.grid = Grid(np.zeros((0, 0), np.int8), 1.0, np.eye(4))
        self._to_grid, self._from_file = np.eye(4), settings.map is not None
        if settings.map is not None:
            try:
                self._use(read_map(Path(settings.map)), "")
            except InputError as error:
                raise ConfigError(f"barriers.{name}.map: {error}") from None

    def _take(self, received: float, time: float, message: Any) -> None:
        self._use(grid_of(message), frame_of(message))
        self._from_file = False
        self.feed.note(received, received)

    def _use(self, grid: Grid, frame: str) -> None:
        self.grid, self._to_grid = grid, np.linalg.inv(grid.origin)
        self._replaced(frame)

    def _placement(self, frame: str) -> np.ndarray:
        """A file names no frame. Where tf has a `map`, the file is meant to stand in it."""
        if self._from_file and self.settings.frame is None:
            found = self._frames.find(self._frames.fixed, "map")
            return np.eye(4) if found is None else found
        return super()._placement(frame)

    def _outline(self, centre: np.ndarray, radius: float) -> np.ndarray:
        resolution = self.grid.resolution
        half = math.ceil(radius / resolution) + 1
        corner = self._cell_of(centre) - half
        blocked = self._blocked(corner, 2 * half + 1)
        steps = np.linspace(0.0, 1.0, 1 + math.ceil(resolution / SPACING))[:, None]
        rows, columns = np.nonzero(blocked[:, 1:] != blocked[:, :-1])
        upright = np.column_stack([columns + 1, rows])[:, None] + steps * (0.0, 1.0)
        rows, columns = np.nonzero(blocked[1:] != blocked[:-1])
        level = np.column_stack([columns, rows + 1])[:, None] + steps * (1.0, 0.0)
        points = np.vstack([upright.reshape(-1, 2), level.reshape(-1, 2)]) + corner
        return moved(self.grid.origin, resolution * points)

    def _forbids(self, point: np.ndarray) -> bool:
        return bool(self._blocked(self._cell_of(point), 1)[0, 0])

    def _cell_of(self, point: np.ndarray) -> np.ndarray:
        cell = np.floor(moved(self._to_grid, point) / self.grid.resolution)
        return np.clip(cell, -1e12, 1e12).astype(np.int64)

    def _blocked(self, corner: np.ndarray, size: int) -> np.ndarray:
        """The square of cells that starts at this column and row."""
        (column, row), cautious = corner.tolist(), self.settings.unseen == "blocked"
        top, left = max(row, 0), max(column, 0)
        cells = self.grid.cells[top : max(row + size, 0), left : max(column + size, 0)]
        blocked = np.full((size, size), cautious)
        within = blocked[top - row :, left - column :][: cells.shape[0], : cells.shape[1]]
        within[:] = (cells >= OCCUPIED_FROM) | ((cells < 0) & cautious)
        return blocked
