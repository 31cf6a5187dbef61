"""What the filter answers."""

from dataclasses import dataclass, field
from enum import Enum

import numpy as np


class Status(str, Enum):
    """How far a command can be trusted."""

    PASS = "pass"
    MODIFIED = "modified"
    UNCERTIFIED = "uncertified"
    FALLBACK = "fallback"

    def __str__(self) -> str:
        return self.value


@dataclass(frozen=True, eq=False)
class Decision:
    """A command, and what is claimed for it.

    `probability` is a lower bound, under the model, that every barrier condition holds for `hold`
    seconds and that the backup can then stop the plant inside the safe set. `barriers` gives each
    barrier's value h at the state that was decided on. `stopping_path` (T, n) holds the mean states
    from this command's start to rest, and `backup` says that stopping chose an uncertified command.
    `waived` names the conditions that gave way to the backup: for those only the stop is claimed.
    """

    u: np.ndarray
    status: Status
    probability: float
    hold: float
    reason: str
    barriers: dict[str, float] = field(default_factory=dict)
    stopping_path: np.ndarray | None = None
    backup: bool = False
    waived: tuple[str, ...] = ()

    @property
    def certified(self) -> bool:
        return self.status is Status.PASS or self.status is Status.MODIFIED
