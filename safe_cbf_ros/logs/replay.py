"""Runs the learner and the guard over a log, open loop: the robot did what the log says."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ..config import Config
from ..gp.posterior import Posterior
from ..guard.guard import Guard
from ..learning.learner import Learner
from ..record.lookout import Lookout
from ..record.run import Recorder, Run
from ..safety.decision import Status
from .log import Entry, Log
from .sensing.playback import Playback

if TYPE_CHECKING:
    from ..learning.learner import Prediction

_SAME_INSTANT = 0.05  # of a period: a trigger this close to a message is served by that message
_DISTRUSTS_SHOWN = 3


class _Event(NamedTuple):
    time: float
    kind: str
    text: str


class _Prediction(NamedTuple):
    time: float
    rows: Any
    observed: np.ndarray
    mean: np.ndarray
    std: np.ndarray


def replay(
    log: Log,
    config: Config,
    model: Posterior | None = None,
    progress: Callable[[int], None] | None = None,
) -> Run:
    """Return what the filter would have decided. `progress` gets the number of entries done."""
    learner = Learner(config, initial=model)
    try:
        player = _Player(config, learner, log)
        for done, entry in enumerate(log.entries()):
            player.play(entry)
            if progress:
                progress(done)
        return player.finish(log)
    finally:
        learner.close()


class _Player:
    """Decides at each instant at which messages arrive, and at the trigger times between them.

    Its time counts from the first entry, and runs on where the log's time jumps back.
    """

    def __init__(self, config: Config, learner: Learner, log: Log) -> None:
        self._config, self._learner = config, learner
        self._guard = Guard(config, posterior=learner.posterior())
        self._guard.set_mode("enforce")  # shadow mode would hide the interventions
        self._recorder, self._lookout = Recorder(config), Lookout(self._guard.safety)
        self._playback = Playback(log, self._guard)
        self._predictions: list[_Prediction] = []
        self._events: list[_Event] = []
        self._warnings: list[str] = []
        self._start = self._origin = math.nan
        self._now = 0.0
        self._x: np.ndarray | None = None
        self._command: np.ndarray | None = None
        self._command_valid = False
        self._arrived: set[str] = set()
        self._beyond_limits = 0
        self._distrusts: list[str] = []
        self._distrusted = False
        learner.on_prediction = self._note_prediction

    def play(self, entry: Entry) -> None:
        t = self._time_of(entry)
        # A second state at one instant needs its own row, or its barrier value would be lost.
        if self._arrived and (
            t > self._now or (entry.kind == "state" and "state" in self._arrived)
        ):
            self._decide(self._now)
            self._serve_triggers(t)
        self._now = t
        self._playback.catch_up(entry, t)
        self._arrived.add(entry.kind)
        if entry.kind == "state":
            self._on_state(entry)
        else:
            self._on_command(entry)
        self._events += [_Event(t, e.kind, e.text) for e in self._learner.pop_events()]

    def finish(self, log: Log) -> Run:
        self._decide(self._now)
        status = self._learner.status()
        if self._beyond_limits:
            self._warnings.append(
                f"{self._beyond_limits} logged commands exceed the control limits"
            )
        self._warnings += self._distrusts[:_DISTRUSTS_SHOWN]
        if not self._config.guarded:
            self._warnings.append("no barrier is enabled: only the predictions are tested")
        if not self._predictions:
            self._warnings.append("the log gave no sample to learn from")
        counts = ("mismatches", "spikes", "gaps", "jumps")
        run = self._recorder.finish(
            "replay",
            log.path.absolute().name,
            posterior=self._learner.posterior(),
            predictions=self._predictions,
            events=self._events,
            warnings=[*log.warnings, *self._playback.warnings(), *self._warnings],
            extra={
                "source": log.source,
                "start_time": self._start,
                "solves": self._guard.solves,
                **{name: getattr(status, name) for name in counts},
            },
        )
        return self._lookout.complete(run)

    def _time_of(self, entry: Entry) -> float:
        if math.isnan(self._start):
            self._start = self._origin = entry.received
        if entry.received - self._origin < self._now - self._config.system.period:
            self._origin = entry.received - self._now - self._config.system.period
        return max(entry.received - self._origin, self._now)

    def _on_state(self, entry: Entry) -> None:
        if entry.value is None:
            self._guard.reject_state(self._now, entry.problem)
            return
        if self._x is None:
            self._warnings += self._guard.safety.start_warnings(self._guard.posterior, entry.value)
        self._x = entry.value
        self._learner.observe_state(entry.time, entry.value)
        self._guard.on_state(self._now, entry.value, entry.age, entry.time)
        distrust = self._guard.distrust()
        if distrust and not self._distrusted:
            self._distrusts.append(f"at {self._now:.1f} s, {distrust}")
        self._distrusted = bool(distrust)

    def _on_command(self, entry: Entry) -> None:
        self._command_valid = entry.value is not None
        if entry.value is None:
            self._guard.reject_nominal(self._now, entry.problem)
            return
        system, u = self._config.system, entry.value
        self._beyond_limits += bool(((u < system.control_min) | (u > system.control_max)).any())
        self._command = u
        self._learner.observe_control(entry.time, u)

    def _serve_triggers(self, until: float) -> None:
        guard, until = self._guard, until - _SAME_INSTANT * self._config.system.period
        # Only a message ends a fallback, so a long gap in the log costs no time.
        while guard.last and guard.last.status is not Status.FALLBACK and guard.next_due < until:
            self._decide(guard.next_due)

    def _decide(self, t: float) -> None:
        guard, command = self._guard, self._command
        nominal = command if self._command_valid else None
        if nominal is not None:
            guard.on_nominal(t, nominal)  # a command sent only on change is still in force
        guard.set_posterior(self._learner.posterior())
        self._recorder.add(t, self._x, nominal, guard.step(t))
        self._lookout.note(t, self._x)
        if command is not None:
            guard.note_applied(t, command)
        self._arrived.clear()

    def _note_prediction(self, p: Prediction) -> None:
        self._predictions.append(_Prediction(self._now, p.rows, p.observed, p.mean, p.std))
