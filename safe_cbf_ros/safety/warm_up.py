"""Calls each compiled part and each solver once, so that no decision waits for one to load."""

import numpy as np

from ..gp.posterior import Posterior
from ..plant.actuator import followed, leading_to
from .backups.design import BackupDesign, regulator_gain
from .barriers.search import warm_up_search
from .factory import Parts, arm_barriers
from .governor.reach import cruising
from .propose.best_effort import best_effort, is_blind
from .propose.cones import default_margins, margins, raise_margins
from .propose.cuts import as_cones, stopping_cuts, tightest_part
from .propose.margins import margins_of
from .propose.solvers import Program
from .verify.own_stop.facts import Stoppable, own_stop
from .verify.own_stop.servo_observer import ServoObserver
from .verify.situation import Situation
from .verify.stop.law import Backup


def warm_up(parts: Parts, situation: Situation) -> None:
    """It leaves no trace in the parts: sources are not prepared, and nothing is committed."""
    x, w, limits, actuator = situation.x, parts.idle, parts.habits.limits, situation.actuator
    n, m, none = len(x), len(w), np.zeros(0)
    q = as_cones(np.zeros((0, 1 + m)))
    for function in (followed, leading_to):
        function(actuator.rate, actuator.lag, w, w, actuator.period)
    is_blind(q), margins(q, none, w), default_margins(q, *limits, none, 0.0)
    raise_margins(q, none, none, w, none, 1.0), best_effort(q, none, w, *limits)
    parts.habits.solver.warm_up(Program(q, none, none, w, limits))
    _warm_up_barriers(parts, x)
    if parts.config.safety.stopping:
        G = regulator_gain(np.zeros((n, n)), np.ones((n, m)), 1.0)
        backup = Backup(1.0, True, np.ones(n, dtype=bool), np.ones(n), G, w, np.ones(m))
        BackupDesign(parts.config.relative, parts.models, w).rest_near(situation.posterior, x)
        parts.paths.law(situation.posterior, backup, x)
        if situation.frame is not None:
            situation.frame.load(x[None], w[None], x[None])
        if (check := parts.checks.stop) is not None:
            for barrier in check.barriers:
                warm_up_search(barrier, x)
            stop = check(situation, backup, w, actuator.period)
            found = margins_of(stop, w, limits, check.poles)
            tightest_part(stop, found, w), stopping_cuts(stop, found.g, limits)
    parts.checks.conditions.begin(situation)


def warm_up_governor(parts: Parts, posterior: Posterior, x: np.ndarray) -> None:
    config, none = parts.config, np.zeros(0)
    if config.served:
        observer = ServoObserver(config)
        observer.offer = x[: len(parts.idle)]
        observer.situation(posterior, 0.0, x, 0.0)
        situation: Stoppable = observer.situation(posterior, config.system.period, x, 0.0)
    else:
        situation = cruising(config, posterior, x)
    u, q = situation.stop, as_cones(np.zeros((0, 1 + len(situation.stop))))
    if config.safety.Q is not None or config.served:
        parts.habits.solver.warm_up(Program(q, none, none, u, parts.habits.limits))
    _warm_up_barriers(parts, x)
    if (check := parts.checks.stop) is not None:
        for barrier in check.barriers:
            warm_up_search(barrier, x)
        check(situation, own_stop(u, len(x)), u, situation.actuator.period)


def _warm_up_barriers(parts: Parts, x: np.ndarray) -> None:
    """Those that are switched off too."""
    parts.values(x)
    for barrier in arm_barriers(parts.config, list(parts.config.barriers)):
        barrier.prepare(0.0, x)
    for barrier in parts.outside.values():
        barrier.values(x)
