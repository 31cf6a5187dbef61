"""Finds a constant state that keeps coming between live ones, as a second publisher's default does.

Near the robot's true state no law of motion tells the two apart. That it never changes does.
"""

import math
from collections import OrderedDict

import numpy as np

_REMEMBERED = 256  # States. A default at 10 Hz recurs within them in a stream of 2 kHz.
_RETURNS = 3  # Of one state while no other returns: coarse sensors repeat several.
_ALONE = 0.06  # Seconds with no other state, after which the constant one is the stream.


class Echoes:
    """Call `is_echo` for each state, and then `note` for those that are none."""

    def __init__(self) -> None:
        self._seen: OrderedDict[bytes, bool] = OrderedDict()  # Whether each was impossible.
        self._echo = self._candidate = self._key = b""
        self._returns = 0
        self._novel = False
        self._live = False  # Whether the last state was new and part of a motion.
        self._proven = False  # Whether the echo has been impossible, and not just constant.
        self.was_believed = False  # Whether the last call found an echo that had passed for true.
        self._other = -math.inf  # When a state other than the echo last came.

    def is_echo(self, t: float, x: np.ndarray, timing: float) -> bool:
        key = (x + 0.0).tobytes()  # The sum makes one of the two zeros.
        live, self._live = self._live, False
        self.was_believed = False
        self._novel = key not in self._seen
        if not self._novel and key not in (self._key, self._echo):
            self._returns = live + (self._returns if key == self._candidate else 0)
            self._candidate = key
            if self._returns >= _RETURNS or self._seen[key]:
                self._echo, self._proven, self._returns = key, self._seen[key], 0
                self.was_believed = not self._proven
            elif not self._proven:
                self._echo = b""
        self._key = key
        if key == self._echo:
            if abs(t - self._other) <= max(_ALONE, 2.5 * timing):
                return True
            self._echo = b""
        self._other = t
        return False

    def note(self, follows: bool, dropped: bool) -> None:
        """`follows`: it continues some earlier state, whether or not that one is believed."""
        self._live = self._novel and follows
        self._seen[self._key] = dropped
        if len(self._seen) > _REMEMBERED:
            self._seen.popitem(last=False)
