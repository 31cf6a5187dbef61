"""An arm's velocities from its positions, where its joint states have none, or only zeros."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from ..streams.differences import Differences

if TYPE_CHECKING:
    from ..config import Config

_MOVED = 0.005  # Radians or metres that a joint has gone while its velocity said zero.


class JointSpeeds:
    """`remark` names the joints for which it does so."""

    def __init__(self, config: Config) -> None:
        self._joints, self._differences = config.interface.joints, Differences(config)
        self._first: np.ndarray | None = None
        self._reports, self._derived = np.zeros((2, len(self._joints)), dtype=bool)

    @property
    def remark(self) -> str:
        names = ", ".join(name for name, used in zip(self._joints, self._derived) if used)
        return names and f"no velocities come for {names}: they are taken from the positions"

    def fill(self, times: np.ndarray, q: np.ndarray, reported: np.ndarray) -> np.ndarray | None:
        """`reported` is NaN where there is none. None until that takes no guess."""
        absent = ~np.isfinite(reported)
        self._first = q if self._first is None else self._first
        self._reports |= ~absent & (reported != 0.0)
        moved = np.abs(self._differences.change(self._first, q)) > _MOVED
        self._derived = absent | (~self._reports & (moved | self._derived))
        speeds = self._differences.speeds(times, q)
        if not self._derived.any():
            return reported
        return None if speeds is None else np.where(self._derived, speeds, reported)
