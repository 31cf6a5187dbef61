"""Which backup is in use. A fast one stops in the least room, and a slow one from higher speeds."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable

import numpy as np

from ...config import Config
from ...gp.local_model import LocalModels
from ...gp.posterior import Posterior
from ..verify.stop.law import Backup
from .design import BackupDesign, Rest

# A backup's score is the share of h that it leaves beyond the reserve. If it could not be certified
# even now, it is this less the share of h that its mean path uses.
HOPELESS = -1e9

FASTEST = 0.25  # Over period + delay: the loop then stays damped with twice the gain.
_EMERGENCY = 0.6  # The same, for braking. It is still stable with three times the gain.
# Times the barriers' poles. A faster backup gains little room, and amplifies sensor noise and any
# lag that the model lacks.
_BRAKING_POLES, _FEEDBACK_POLES = 2.5, 1.25
_LEAST_POLE = 5.0  # 1/s, the default: slower poles are to brake earlier, not more weakly.
_SLOWER_BRAKING, _SLOWER_FEEDBACK, _COUNT = 0.45, 0.6, 4  # Each rate over the one before.
_JOINT_RATE = 12.5  # 1/s. For the same reasons.
_NEARLY_LOST = HOPELESS - 0.75
_WORTH_BRAKING = 1.5  # Times the rate of coasting. Less gains too little to rely on a gain for.
_BETTER = 0.02  # Of h. A smaller gain is not worth the step in the command.
_TRIAL_SPACING = 4  # Decisions that change a command, between two trials of a neighbour.
_REDESIGN, _EARLY_REDESIGN = 20, 4  # Decisions. Braking takes only its scales from the design.
_SETTLED_SAMPLES = 200  # Until then the model changes too fast for that.


class Backups(ABC):
    """`stops_itself` says that the fallback brings the plant to rest, as zero speed does a base."""

    stops_itself = False
    defined = True  # Whether the model has a value at the last state.
    committed: Backup | None = None  # The one in hand, which `improve` may go back to.

    @abstractmethod
    def prepare(self, posterior: Posterior, x: np.ndarray, delay: float) -> Backup | None:
        """The backup to check this decision with. None if no gain is known to stop by."""

    def improve(self, backup: Backup, score: Callable[[Backup], float], urgent: bool) -> Backup:
        """This one, or one with a better score."""
        return backup


class JointBrakes(Backups):
    """The first half of the states are positions, and each control accelerates one."""

    def __init__(self, config: Config) -> None:
        self._period = config.system.period
        self._backup: Backup | None = None
        self._spans = 0.5 * np.subtract(config.system.control_max, config.system.control_min)

    def prepare(self, posterior: Posterior, x: np.ndarray, delay: float) -> Backup:
        k, spans, m = joint_braking_rate(self._period, delay), self._spans, len(self._spans)
        if self._backup is None or self._backup.bandwidth != k:
            driven, unused = np.arange(2 * m) >= m, np.zeros((m, 2 * m))
            self._backup = Backup(
                k, True, driven, np.r_[spans / k, spans], unused, 0 * spans, spans
            )
        return self._backup


def joint_braking_rate(period: float, delay: float) -> float:
    return min(FASTEST / (period + delay), _JOINT_RATE)


class DesignedBackups(Backups):
    """A ladder of rates, derived from the model. Coasting, where there is any, is its last rung."""

    def __init__(self, config: Config, models: LocalModels, idle: np.ndarray) -> None:
        self._design, self._period = BackupDesign(config, models, idle), config.system.period
        self._pole = max([_LEAST_POLE, *(constraint.poles[0] for constraint in config.constraints)])
        self._index, self._age, self._trials = 0, 0, 0
        self._rest: Rest | None = None  # None while no backup is usable.
        self._bandwidths: list[float] = []
        self._made: dict[int, Backup] = {}
        self._lag, self._known = 0.0, False

    def prepare(self, posterior: Posterior, x: np.ndarray, delay: float) -> Backup | None:
        self._age, self._lag = self._age + 1, self._period + delay + 2.0 * posterior.delay_std
        settled = posterior.samples >= _SETTLED_SAMPLES or not posterior.alpha.shape[0]
        due = _REDESIGN if settled else _EARLY_REDESIGN if posterior.samples > _REDESIGN else 0
        if self._rest is None or self._age >= due or not self._rung(self._index).braking:
            self._redesign(self._design.rest_near(posterior, x))
        return None if self._rest is None else self._rung(self._index)

    def improve(self, backup: Backup, score: Callable[[Backup], float], urgent: bool) -> Backup:
        """Now and then try a neighbour. If it is `urgent`, try both, and the one in hand."""
        if self._rest is None:
            return backup
        (turn, wait), best = divmod(self._trials, _TRIAL_SPACING), score(backup)
        self._trials += 1
        others = [i for i in range(len(self._bandwidths)) if i != self._index]
        neighbours = [i for i in others[::-1] if abs(i - self._index) == 1]
        if best <= HOPELESS and not wait:  # Then its neighbours may be no better.
            neighbours = others
        elif neighbours and not urgent:
            neighbours = [] if wait else [neighbours[turn % len(neighbours)]]
        held = self.committed
        differs = held is not None and not (held.braking and held.bandwidth == backup.bandwidth)
        if urgent and held is not None and differs and score(held) > best + _BETTER:
            backup, best = held, score(held)
        for index in neighbours:
            if (other := score(self._rung(index))) > best + _BETTER:
                self._index, backup, best = index, self._rung(index), other
        if urgent and best < _NEARLY_LOST and self._known and backup.braking:
            hardest = self._design.backup(self._rest, _EMERGENCY / self._lag)
            return hardest if hardest.braking and score(hardest) > best + _BETTER else backup
        return backup

    def _redesign(self, rest: Rest | None) -> None:
        self.defined = rest is not None
        if rest is None:
            self._rest = None
            return
        fastest = min(FASTEST / self._lag, _BRAKING_POLES * self._pole)
        first = self._design.backup(rest, fastest)
        has_gain = rest.known_g.any(axis=1) | rest.as_in_prior
        known = bool(first.driven.any() and has_gain[first.driven].all())
        coasting = self._design.coasting(rest, first, known) if first.braking else None
        if not (known or coasting):
            # Where this state of rest lies beyond the data, the last one may still serve.
            self._rest = self._rest if self._age <= _REDESIGN else None
            return
        self._rest, self._age, self._known, self.stops_itself = rest, 0, known, bool(coasting)
        slower = _SLOWER_BRAKING if first.braking else _SLOWER_FEEDBACK
        fastest = fastest if first.braking else min(fastest, _FEEDBACK_POLES * self._pole)
        self._bandwidths = [fastest * slower**i for i in range(_COUNT)]
        self._made = {0: first} if first.braking else {}
        if coasting is not None:  # A slower backup would cancel the plant's own damping.
            least = _WORTH_BRAKING * coasting.bandwidth if known else math.inf
            self._bandwidths = [*(k for k in self._bandwidths if k > least), coasting.bandwidth]
            self._made[len(self._bandwidths) - 1] = coasting
        self._index = min(self._index, len(self._bandwidths) - 1)

    def _rung(self, index: int) -> Backup:
        if index not in self._made:
            assert self._rest is not None
            self._made[index] = self._design.backup(self._rest, self._bandwidths[index])
        return self._made[index]
