"""Which backup is in use. A fast one stops in the least room, and a slow one from higher speeds."""

import math
from collections.abc import Callable

import numpy as np

from ...config import Config
from ...gp.posterior import UNKNOWN_SCALE, Posterior
from ..stopping.backup import Backup
from ..stopping.check import Stop
from ..stopping.design import BackupDesign, Rest
from ..stopping.local_model import LocalModels
from ..stopping.margins import HOPELESS

FASTEST = 0.25  # Over period + delay: the loop then stays damped with twice the gain.
# Times the barriers' poles, of braking and of feedback. A faster backup gains little room, and
# amplifies sensor noise and any lag that the model lacks.
_POLES = {True: 2.5, False: 1.25}
_EMERGENCY = 0.6  # Over period + delay, for braking. It is still stable with three times the gain.
_NEARLY_LOST = HOPELESS - 0.75  # The score of a mean path that uses three quarters of h.
_AMPLE = HOPELESS - 0.15  # And of one that leaves room to spare.
_LEAST_POLE = 5.0  # 1/s, the default: slower poles are to brake earlier, not more weakly.
_SLOWER = {True: 0.45, False: 0.6}  # Each bandwidth over the one before: of braking, of feedback.
_COUNT = 4
_WORTH_BRAKING = 1.5  # Times the rate of coasting. Less gains too little to rely on a gain for.
_BETTER = 0.02  # Of h. A smaller gain is not worth the step in the command.
_PATIENCE = 0.5  # Seconds without a certificate. A passing doubt is no reason to brake gently.
_TRIAL_SPACING = 4  # Decisions that change a command, between two trials of a neighbour.
_REDESIGN, _EARLY_REDESIGN = 20, 4  # Decisions. Braking takes only its scales from the design.
_SETTLED_SAMPLES = 200  # Until then the model changes too fast for that.


class Backups:
    """Call `prepare` at each decision; `current` is then the backup to check against."""

    def __init__(self, config: Config, models: LocalModels, idle: np.ndarray) -> None:
        self.design = BackupDesign(config, models, idle)
        self._period = config.system.period
        mean, learned = config.plant.mean, config.plant.learned
        self._has_prior = any(mean[:, 1:]) and all(any(mean[row, :]) for row in learned)
        self._pole = max([_LEAST_POLE, *(constraint.poles[0] for constraint in config.constraints)])
        self._index, self._age, self._trials = 0, 0, 0
        self._rest: Rest | None = None
        self._bandwidths: list[float] = []
        self._made: dict[int, Backup] = {}
        self._proven: Backup | None = None
        self._emergency: Backup | None = None  # For this decision only.
        self._lag, self._known = 0.0, False
        self._uncertified_for = math.inf
        self.usable = False  # Whether the gains are known well enough to brake by.

    @property
    def current(self) -> Backup:
        return self._emergency or self._backup(self._index)

    def prepare(self, posterior: Posterior, x: np.ndarray, delay: float) -> bool:
        """Returns whether the model has a value here."""
        self._age, self._emergency = self._age + 1, None
        self._uncertified_for += self._period
        self._lag = self._period + delay + 2.0 * posterior.delay_std
        settled = posterior.samples >= _SETTLED_SAMPLES or not posterior.alpha.shape[0]
        due = _REDESIGN if settled else _EARLY_REDESIGN if posterior.samples > _REDESIGN else 0
        if self.usable and self._age < due and self.current.braking:
            return True
        rest = self.design.rest_near(posterior, x)
        if rest is None:
            self.usable = False
            return False
        fastest = min(FASTEST / self._lag, _POLES[True] * self._pole)
        first = self.design.backup(rest, fastest)
        # A cold start's first error bars are guesses, unless a prior stands behind every row.
        guessed = posterior.caution and (posterior.caution == UNKNOWN_SCALE or not self._has_prior)
        known = (
            first.driven.any() and (rest.known_g.any(axis=1) | rest.as_in_prior)[first.driven].all()
        )
        coasting = self.design.coasting(rest, first) if first.braking else None
        # Where this state of rest lies beyond the data, the last one may still serve.
        if guessed or known or coasting or not self.usable or self._age > _REDESIGN:
            self._rest, self._age, self.usable = rest, 0, bool((known or coasting) and not guessed)
            fastest = min(fastest, _POLES[first.braking] * self._pole)
            self._bandwidths = [fastest * _SLOWER[first.braking] ** i for i in range(_COUNT)]
            self._made = {0: first} if first.braking else {}
            if coasting is not None:  # A slower backup would cancel the plant's own damping.
                least = _WORTH_BRAKING * coasting.bandwidth if known else math.inf
                self._bandwidths = [*(k for k in self._bandwidths if k > least), coasting.bandwidth]
                self._made[len(self._bandwidths) - 1] = coasting
            self._index = min(self._index, len(self._bandwidths) - 1)
            self._known = bool(known)
        return True

    def note_certified(self) -> None:
        self._proven, self._uncertified_for = self.current, 0.0

    def improve(self, stop: Stop, check: Callable[[Backup], Stop], urgent: bool) -> Stop:
        """Now and then try a neighbour, and keep the better.

        If it is `urgent`, try both, and the very backup that the last command was certified by.
        """
        turn, wait = divmod(self._trials, _TRIAL_SPACING)
        self._trials += 1
        others = [i for i in range(len(self._bandwidths)) if i != self._index]
        neighbours = [i for i in others[::-1] if abs(i - self._index) == 1]
        if stop.score <= HOPELESS and not wait:  # Then its neighbours may be no better.
            neighbours = others
        elif neighbours and not urgent:
            neighbours = [] if wait else [neighbours[turn % len(neighbours)]]
        proven = self._proven
        if urgent and proven is not None and not (proven.braking and self.current.braking):
            other = check(proven)
            if other.score > stop.score + _BETTER:
                self._made[self._index], stop = proven, other
        for index in neighbours:
            other = check(self._backup(index))
            # With room to spare and no certificate in sight, a fast backup only shakes the plant.
            doubted = max(stop.score, other.score) <= HOPELESS and self._uncertified_for > _PATIENCE
            calm = doubted and (other if index > self._index else stop).score >= _AMPLE
            if index > self._index if calm else other.score > stop.score + _BETTER:
                self._index, stop = index, other
        if (
            urgent
            and stop.score < _NEARLY_LOST
            and self._rest
            and self._known
            and self.current.braking
        ):
            hardest = self.design.backup(self._rest, _EMERGENCY / self._lag)
            if hardest.braking and (other := check(hardest)).score > stop.score + _BETTER:
                self._emergency, stop = hardest, other
        return stop

    def _backup(self, index: int) -> Backup:
        if index not in self._made:
            assert self._rest is not None
            self._made[index] = self.design.backup(self._rest, self._bandwidths[index])
        return self._made[index]
