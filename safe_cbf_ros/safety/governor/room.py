"""The one rule for a command in the place of the robot's own stop.

At each edge its path must either keep clear, doubt included, or, where even the stop comes near,
leave no less room than the stop, and more while the stop still closes in. So a robot that is too
close can back away, turn or take off.
"""

import numpy as np

from ..verify.own_stop.facts import Stoppable, own_stop
from ..verify.stop.check import Stop
from ..verify.verify import Evidence

_NEAR = 0.01  # Of h. With less to spare, the doubt of moving away could use it up.
_MORE_DOUBT = 0.03  # Of h, besides twice the stop's: enough to turn slowly with an unknown slip.
_ROUNDING = 1e-7


class Room:
    """`spare` is not negative for the parts at which a command may go out."""

    def __init__(self, evidence: Evidence, situation: Stoppable) -> None:
        self.evidence, self.situation = evidence, situation
        self.backup = own_stop(situation.stop, len(situation.x))

    @property
    def stopping(self) -> Stop:
        """What follows if the robot is stopped now."""
        return self.after(self.situation.stop, self.situation.actuator.period)

    def after(self, u: np.ndarray, hold: float) -> Stop:
        return self.evidence.stop(u, self.backup, hold)

    def spare(self, u: np.ndarray, hold: float) -> np.ndarray:
        """(k,) for u that is held for so long."""
        stop = self.after(u, hold)
        g = stop.g.min(axis=0)
        if not (stop.path.ends and np.isfinite(g.sum())):
            return np.full(len(g), -1.0)
        if g.min() >= 0.0:
            return g
        h_stop, g_stop = self.stopping.h.min(axis=0), self.stopping.g.min(axis=0)
        # With no bound on the doubt, speed along one wall could hide the next in the same part.
        allowed = h_stop - g_stop + _MORE_DOUBT
        # At the limit of its brakes a robot seems to lose nothing by a gentler command.
        rounding = np.where(self.stopping.h[0] - h_stop > _NEAR, -_ROUNDING, _ROUNDING)
        no_less = np.minimum(stop.h.min(axis=0) - h_stop + rounding, g - g_stop + allowed)
        return np.where(g_stop < _NEAR, np.maximum(g, no_less), g)
