"""An arm's backup: every joint brakes. No design is needed to find that out."""

from collections.abc import Callable

import numpy as np

from ...gp.posterior import Posterior
from ..choice.backups import FASTEST, Backups
from ..stopping.backup import Backup
from ..stopping.check import Stop

_MOST_RATE = 12.5  # 1/s. Faster brakes gain little room, and amplify noise and unmodelled lags.


def braking_rate(period: float, delay: float) -> float:
    """At which a joint's speed decays under the backup."""
    return min(FASTEST / (period + delay), _MOST_RATE)


class JointBrakes(Backups):
    """The first half of the states are positions, and each control accelerates one."""

    def prepare(self, posterior: Posterior, x: np.ndarray, delay: float) -> bool:
        bandwidth, spans = braking_rate(self._period, delay), self.design.spans
        if not self._made or self._made[0].bandwidth != bandwidth:
            m, scales = len(spans), np.r_[spans / bandwidth, spans]
            driven, unused = np.arange(2 * m) >= m, np.zeros((m, 2 * m))
            self._made = {0: Backup(bandwidth, True, driven, scales, unused, np.zeros(m), spans)}
        self.usable = True
        return True

    def improve(self, stop: Stop, check: Callable[[Backup], Stop], urgent: bool) -> Stop:
        """Slower brakes never stop a joint sooner."""
        return stop
