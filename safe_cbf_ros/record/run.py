"""The record of a simulation, a demo or a replay."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np

from ..config import Config
from ..safety.decision import Decision, Status
from ..safety.factory import arm_values
from .sight import Sight

if TYPE_CHECKING:
    from ..gp.posterior import Posterior

_MOST_PATHS = 1000  # Stopping paths that a run keeps, evenly spread over its rows.


class KnownPlant(Protocol):
    """The true plant, where a run has one. `scene` names the picture that suits it."""

    @property
    def scene(self) -> str: ...

    def dynamics(self, x: np.ndarray, t: float = 0.0) -> np.ndarray: ...


@dataclass(frozen=True)
class Check:
    """One condition that a run must meet."""

    name: str
    passed: bool
    detail: str = ""


@dataclass(kw_only=True)
class Run:
    """One row for each decision. `u` is what the filter gave; a replay never applied it."""

    config: Config
    kind: str  # simulation, demo or replay
    title: str
    time: np.ndarray  # (k,)
    x: np.ndarray  # (k, n): the true state if it is known, else the measured one
    u: np.ndarray  # (k, m)
    u_nominal: np.ndarray  # (k, m), NaN where there was none
    status: np.ndarray  # (k,) of the values of Status
    probability: np.ndarray  # (k,)
    hold: np.ndarray  # (k,)
    barriers: dict[str, np.ndarray]  # (k,) by constraint: the least h from this row to the next
    reasons: Sequence[str] = ()
    stopping_paths: dict[int, np.ndarray] = field(default_factory=dict)  # (T, n), for some rows
    sight: Sight | None = None
    filtered: bool = True
    posterior: "Posterior | None" = None
    plant: KnownPlant | None = None
    predictions: Sequence[Any] = ()  # of Prediction: time, rows, observed, mean, std
    events: Sequence[Any] = ()  # of Event: time, kind, text
    warnings: Sequence[str] = ()
    extra: dict[str, Any] = field(default_factory=dict)  # added to the summary
    checks: list[Check] = field(default_factory=list)

    @property
    def durations(self) -> np.ndarray:
        """Seconds for which each row stood. The last counts for one period."""
        steps = np.diff(self.time, append=self.time[-1:] + self.config.system.period)
        return np.maximum(steps, 0.0)

    @property
    def certified(self) -> np.ndarray:
        """Whether each row's command was certified. With no barrier, passing certifies nothing."""
        passed = np.isin(self.status, (Status.PASS.value, Status.MODIFIED.value))
        return passed & bool(self.barriers)

    @property
    def intervened(self) -> np.ndarray:
        """Whether the filter changed each row's nominal command, the fallback aside."""
        system = self.config.system
        span = np.subtract(system.control_max, system.control_min)
        changed = np.any(np.abs(self.u - self.u_nominal) > 1e-9 * span, axis=1)
        return changed & (self.status != Status.FALLBACK.value)


class Recorder:
    """Collects the rows of a `Run`."""

    def __init__(self, config: Config) -> None:
        self._config = config
        self._rows: list[tuple[Any, ...]] = []
        self._reasons: list[str] = []
        self._paths: dict[int, np.ndarray] = {}
        self._path_stride = 1

    def add(
        self, t: float, x: np.ndarray | None, u_nominal: np.ndarray | None, decision: Decision
    ) -> None:
        """Record one decision. A state or nominal command that is missing is None."""
        system = self._config.system
        x = np.full(len(system.states), np.nan) if x is None else np.array(x)
        nominal = np.full(len(system.controls), np.nan) if u_nominal is None else u_nominal
        status, u = Status(decision.status).value, np.array(decision.u)
        self._rows.append((t, x, u, np.array(nominal), status, decision.probability, decision.hold))
        self._reasons.append(decision.reason)
        self._keep_path(len(self._rows) - 1, decision.stopping_path)

    def _keep_path(self, row: int, path: np.ndarray | None) -> None:
        if path is not None and row % self._path_stride == 0:
            self._paths[row] = path
        if len(self._paths) > _MOST_PATHS:
            self._path_stride *= 2
            self._paths = {k: p for k, p in self._paths.items() if k % self._path_stride == 0}

    def finish(self, kind: str, title: str, **more: Any) -> Run:
        """Return the run. `more` are further fields of `Run`; barrier values default to h(x)."""
        config = self._config
        n, m = len(config.system.states), len(config.system.controls)
        time, x, u, nominal, status, probability, hold = list(zip(*self._rows)) or [()] * 7
        states = np.reshape(np.array(x, dtype=float), (-1, n))
        if "barriers" not in more:
            more["barriers"] = barrier_values(config, states)
        return Run(
            config=config,
            kind=kind,
            title=title,
            time=np.array(time, dtype=float),
            x=states,
            u=np.reshape(np.array(u, dtype=float), (-1, m)),
            u_nominal=np.reshape(np.array(nominal, dtype=float), (-1, m)),
            status=np.array(status, dtype=str),
            probability=np.array(probability, dtype=float),
            hold=np.array(hold, dtype=float),
            reasons=self._reasons,
            stopping_paths=self._paths,
            **more,
        )


def barrier_values(config: Config, states: np.ndarray) -> dict[str, np.ndarray]:
    """Return h of each enabled constraint at each row of `states`."""
    values = {c.name: c.values(config.plant, states) for c in config.constraints if c.enabled}
    return values | (arm_values(config, states) if config.arm else {})


def stretches(flags: np.ndarray) -> list[tuple[int, int]]:
    """Return the first index, and the one past the last, of each unbroken stretch of true flags."""
    edges = np.flatnonzero(np.diff(np.concatenate([[0], flags.astype(int), [0]])))
    return list(zip(edges[::2].tolist(), edges[1::2].tolist()))
