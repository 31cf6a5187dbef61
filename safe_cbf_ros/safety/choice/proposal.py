"""What a search hands back."""

from typing import NamedTuple

import numpy as np


class Proposal(NamedTuple):
    """`hold` is zero unless the command is certified."""

    u: np.ndarray
    hold: float
    probability: float
    reason: str
    stopping_path: np.ndarray | None = None
    backup: bool = False  # Whether an uncertified command is one that stopping needs.
