"""Whether the backup can stop the plant after a given command. docs/guarantee.md derives it."""

import math
from collections.abc import Callable, Sequence
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from ...box import Box, borrowed, boxed
from ...compiled import compiled
from ...config import Config, Constraint
from ...gp.posterior import Posterior
from ...plant.actuator import Actuator
from ...plant.symbolic.neutral import CommandFrame
from .backup import Backup, backup_law
from .clearance import barrier_tape, clearances, fill_plugin
from .deviation import LEVER, NOISE_STD, STD, VALUE, deviations
from .local_model import LocalModels, expand
from .margins import Margins, margins_of, weakness
from .matrices import scale
from .path_barrier import MeanPath, PathBarrier
from .rollout import AT_REST, empty_rollout, roll_out

RISK_SHARE = 0.1  # Of 1 - p. Its errors are Gaussian, so a small share costs it little.
# gamma over a barrier's pole. With strong brakes the first layer then binds first. Feedback gets
# less, since it turns sensor noise into more jitter of the command.
_BRAKING_PACE, _FEEDBACK_PACE = 2.0, 1.5
_UNFINISHED_KNOTS = 24  # Weighed of a path that does not end. It certifies nothing, and is long.
_NEAR_KNOTS = 16  # The risk is aimed at as if so many were equally near a barrier.


def never() -> bool:
    return False


class Situation(NamedTuple):
    """What a decision starts from."""

    posterior: Posterior
    x: np.ndarray  # (n,) as measured
    in_flight: np.ndarray  # (j, 1 + m) rows [seconds, u...]
    low: np.ndarray  # (m,) the limits of this command, after its rates
    high: np.ndarray  # (m,)
    overdue: Callable[[], bool] = never  # Whether the decision has used up its time.
    # Where commands are relative to a neutral one that moves: see neutral/relative.py.
    rows: np.ndarray | None = None  # (r, 1 + m) further limits [offset, slope...] on the command
    brakes: tuple[np.ndarray, np.ndarray] | None = None  # The limits of the backup's commands.
    frame: CommandFrame | None = None
    resting: bool = False  # Whether the controller asks to stand still.
    guess: np.ndarray | None = None  # The last command, if it was changed. The next will be near.


class Stop(NamedTuple):
    """What follows from the command u, for T knots and k barriers."""

    u: np.ndarray  # (m,)
    at_rest: bool
    margins: Margins
    table: np.ndarray  # (T, k, 3 + m) see deviation.py
    path: np.ndarray  # (T, n) the mean states
    backup_u: np.ndarray  # (m,) what the backup would send in place of u
    rest_u: np.ndarray  # (m,) what it sends at the end
    rest_u_std: np.ndarray  # (m,) how far the command that holds the true plant may be from that

    @property
    def risk(self) -> float:
        return min(self.margins.risk, 1.0) if self.at_rest else 1.0

    @property
    def score(self) -> float:
        return self.margins.score if self.at_rest else -math.inf

    @property
    def h(self) -> np.ndarray:
        """(T, k) on the mean path."""
        return self.table[:, :, VALUE]

    @property
    def h_noise(self) -> np.ndarray:
        """(k,) the deviation of each h as measured."""
        return self.table[0, :, NOISE_STD]

    @property
    def h_std(self) -> np.ndarray:
        """(T, k)"""
        return self.table[:, :, STD]

    @property
    def lever(self) -> np.ndarray:
        """(T, k, m) the slope of h in the command."""
        return self.table[:, :, LEVER:]


class StoppingCheck:
    """For one set of barriers and one probability. `idle` is the fallback command."""

    def __init__(
        self,
        config: Config,
        models: LocalModels,
        constraints: Sequence[Constraint],
        path_barriers: Sequence[PathBarrier],
        probability: float,
        idle: np.ndarray,
    ) -> None:
        system, plant = config.system, config.plant
        self.allowed_risk = RISK_SHARE * (1.0 - probability)
        self._plugins = [(b, c.plugin) for b, c in enumerate(constraints) if c.plugin is not None]
        read = {symbol for c in constraints for symbol in c.chain[0].free_symbols}
        self._actuator = actuator = Actuator.of(system)
        settles = np.array([state in read or bool(path_barriers) for state in plant.states])
        self._path = empty_rollout(len(system.states), len(idle))
        self._path_barriers = path_barriers
        self._constraint_names = [c.name for c in constraints]
        self._backup_knots = slice(0)  # Of the last path.
        poles = [c.poles[0] for c in constraints] + [b.pole for b in path_barriers for _ in b.parts]
        self._z = z = -NormalDist().inv_cdf(self.allowed_risk / _NEAR_KNOTS)
        barriers = barrier_tape(plant, constraints)
        self._setup = boxed((barriers, actuator, self._path, idle, np.array(poles), z, settles))
        self._models = models
        self._backup: tuple[Backup, Box] | None = None

    @property
    def names(self) -> list[str]:
        """What each of the k barriers stands for in this decision."""
        return self._constraint_names + [part for b in self._path_barriers for part in b.parts]

    def __call__(self, situation: Situation, backup: Backup, u: np.ndarray, hold: float) -> Stop:
        posterior, x, in_flight, low, high = situation[:5]
        if self._backup is None or self._backup[0] is not backup:
            self._backup = backup, boxed(backup)
        boxes = self._models(posterior), self._backup[1], self._setup
        at_rest, first, handover, states, values = _follow(*boxes, x, in_flight, u, hold)
        knots, last = len(values), first + len(states) - 1
        self._backup_knots = slice(handover, last + 1)
        for b, plugin in self._plugins:
            fill_plugin(plugin, states[:knots], values[:, b])
        if self._path_barriers:
            weighed = slice(first, first + knots)
            path = MeanPath(
                states[:knots], self._path.rate[weighed], self._path.time[weighed], at_rest
            )
            values = np.concatenate(
                [values, *[b.along(path, self._z) for b in self._path_barriers]], 1
            )
        table, backup_u, margins = _weigh(*boxes, values, first, handover, low, high)
        resting = self._path.u[last].copy(), self._path.u_std[last].copy()
        return Stop(u, at_rest, Margins(*margins), table, states, backup_u, *resting)


@compiled
def _follow(
    model: Box,
    backup: Box,
    setup: Box,
    x: np.ndarray,
    in_flight: np.ndarray,
    u: np.ndarray,
    hold: float,
) -> tuple[bool, int, int, np.ndarray, np.ndarray]:
    barriers, actuator, path, _, _, _, settles = borrowed(setup.content)
    commands = np.empty((in_flight.shape[0] + 1, 1 + u.size))
    scale(in_flight, 1.0, commands)
    for c in range(1 + u.size):
        commands[-1, c] = u[c - 1] if c else hold
    local, law = borrowed(model.content), borrowed(backup.content)
    ending, first, handover, last = roll_out(local, law, actuator, settles, x, commands, path)
    weighed = last if ending == AT_REST else min(last, handover + _UNFINISHED_KNOTS)
    values = clearances(barriers, path.x, path.rate, path.seconds, first, weighed)
    return ending == AT_REST, first, handover, path.x[first : last + 1].copy(), values


@compiled
def _weigh(
    model: Box,
    backup: Box,
    setup: Box,
    values: np.ndarray,
    first: int,
    handover: int,
    low: np.ndarray,
    high: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, tuple]:
    _, actuator, path, idle, poles, z, _ = borrowed(setup.content)
    local, law, last = borrowed(model.content), borrowed(backup.content), first + len(values) - 1
    delay, hold = path.time[first], path.seconds[first:handover].sum()
    table, backup_u = (
        deviations(local.model, path, values, first, handover, delay),
        np.empty(idle.size),
    )
    expand(local, path.x[first])
    backup_law(local, law, backup_u, np.empty(law.G.shape))
    ways, approach = np.empty((3, idle.size)), np.zeros(poles.size)
    for c in range(idle.size):
        backup_u[c] = min(
            max(backup_u[c] if math.isfinite(backup_u[c]) else idle[c], low[c]), high[c]
        )
        ways[0, c], ways[1, c] = low[c] - backup_u[c], high[c] - backup_u[c]
        ways[2, c] = backup_u[c] - path.u[first, c]
    for b in range(poles.size if law.braking else 0):  # Only then must the conditions be kept.
        for i in range(path.x.shape[1]):
            approach[b] -= values[0, b, 1 + i] * path.rate[first, i]
    r = weakness(path, handover, last, actuator, idle, z)
    pace = (_BRAKING_PACE if law.braking else _FEEDBACK_PACE) * hold
    return (
        table,
        backup_u,
        margins_of(table, approach, ways[2], ways[:2], poles, pace, z, r, not law.braking)[:],
    )
