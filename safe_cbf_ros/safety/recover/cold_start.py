"""The cold start: while the model has had no chance to learn the gains, the filter probes for them.

See "The cold start" in docs/status.md.
"""

from collections import deque

import numpy as np

from ...config import Config
from ...gp.posterior import UNKNOWN_SCALE, Posterior
from ..propose.best_effort import is_blind
from ..propose.conditions import choice_of
from ..propose.task import Task
from ..verify.situation import clipped

_LESSONS, _LEAST_COMMAND = 32, 0.05  # Points with a command of this share of its span end it.
_LONGEST = 5.0  # Seconds of such commands end it too: no model may be coming.
_BLIND_SAMPLES = 12  # Under mistimed commands a gain's sign can take eight samples to show.
_KNOWN_GAIN = 5.0  # Deviations from zero. Mistimed probes can fake three.
# Commands change between two states. A sample then averages two probes of one period each, and
# their signs cancel. Of two periods, one lies wholly between two states.
_PROBE_PERIODS = 2


class ColdStart:
    """It ends for good with the first certificate. `config` is in relative commands."""

    def __init__(self, config: Config) -> None:
        system, mean, learned = config.system, config.plant.mean, config.plant.learned
        self._has_prior = any(mean[:, 1:]) and all(any(mean[row, :]) for row in learned)
        self._period, self._learns = system.period, config.model.learn and bool(learned)
        self._least = 0.5 * _LEAST_COMMAND * np.subtract(system.control_max, system.control_min)
        self._probes: deque[tuple[float, np.ndarray]] = deque(maxlen=64)
        self._seconds, self._over = 0.0, False

    def end(self) -> None:
        self._over = True

    def is_on(self, posterior: Posterior) -> bool:
        if self._over or not self._learns or self._seconds > _LONGEST:
            return False
        return int((np.abs(posterior.U) > self._least).any(axis=1).sum()) < _LESSONS

    def is_guess(self, posterior: Posterior) -> bool:
        """The first error bars are guesses, unless a prior stands behind every row."""
        caution = posterior.caution
        return bool(caution) and (caution == UNKNOWN_SCALE or not self._has_prior)

    def probe(self, task: Task, t: float | None) -> np.ndarray:
        """The control that the paper's layer asks for, within `safety.probe_limit`.

        Its lesson comes late, and meanwhile either sign may be the wrong one. So blind probes
        alternate, for a caller that gives the time.
        """
        w, lack = choice_of(task)
        w = clipped(w, task.probe_box)
        if t is not None:
            since = t - (_PROBE_PERIODS - 0.5) * self._period
            tried = next((probe for time, probe in reversed(self._probes) if time <= since), None)
            if lack and tried is not None and self._is_blind(task):
                w = np.where(w * tried > 0.0, clipped(-w, task.probe_box), w)
            self._probes.append((t, w))
        self._seconds += self._period * bool((np.abs(w) > self._least).any())
        return w

    def _is_blind(self, task: Task) -> bool:
        posterior = task.situation.posterior
        if posterior.samples >= _BLIND_SAMPLES or not is_blind(task.evidence.cones.q):
            return False
        mean, std = (part[:, 1:] for part in posterior.relative_dynamics(task.situation.x))
        return not (np.abs(mean) > _KNOWN_GAIN * std).any(axis=0).all()
