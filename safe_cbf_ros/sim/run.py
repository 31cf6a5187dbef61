"""The record of a simulation, a demo or a replay, and its summary."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from ..config import Config
from ..safety.decision import Decision, Status
from .plants import TruePlant

if TYPE_CHECKING:
    from ..model.posterior import Posterior

BAND = 1.96  # standard deviations to each side that hold 95%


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
    filtered: bool = True
    posterior: "Posterior | None" = None
    plant: TruePlant | None = None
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
            **more,
        )


def barrier_values(config: Config, states: np.ndarray) -> dict[str, np.ndarray]:
    """Return h of each enabled constraint at each row of `states`."""
    return {c.name: c.values(config.plant, states) for c in config.constraints if c.enabled}


def stretches(flags: np.ndarray) -> list[tuple[int, int]]:
    """Return the first index, and the one past the last, of each unbroken stretch of true flags."""
    edges = np.flatnonzero(np.diff(np.concatenate([[0], flags.astype(int), [0]])))
    return list(zip(edges[::2].tolist(), edges[1::2].tolist()))


def summarise(run: Run) -> dict[str, Any]:
    """Return the content of summary.json. A figure that the run does not give is None.

    A replay passes by its checks alone, since the filter had no say in where the robot went.
    """
    durations = run.durations
    total = float(durations.sum())

    def share(flags: np.ndarray) -> float | None:
        return float(durations[flags].sum() / total) if total else None

    least = {name: _least(values) for name, values in run.barriers.items()}
    min_barrier = min((value for value in least.values() if value is not None), default=None)
    safe = None if min_barrier is None else min_barrier >= 0
    measured = np.isfinite(run.x).all(axis=1)
    undefined = [name for name, h in run.barriers.items() if np.isnan(h[measured]).any()]
    if undefined:
        safe = False  # where h has no value, nothing shows that the state was safe
    checks_pass = all(check.passed for check in run.checks)
    summary = {
        "kind": run.kind,
        "title": run.title,
        "passed": checks_pass and (run.kind == "replay" or safe is not False),
        "safe": safe,
        "filtered": run.filtered,
        "open_loop": run.kind == "replay",
        "steps": len(run.time),
        "duration": total,
        "probability": run.config.safety.probability,
        "min_barrier": min_barrier,
        "min_barrier_by_name": least,
        "undefined_barriers": undefined,
        "status_counts": {s.value: int(np.sum(run.status == s.value)) for s in Status},
        "certified_fraction": share(run.certified),
        "uncertified_fraction": share(~run.certified),
        "time_uncertified": durations[~run.certified].sum(),
        "interventions": len(stretches(run.intervened)),
        "intervention_fraction": share(run.intervened),
        "median_hold": np.median(run.hold[run.certified]) if run.certified.any() else None,
        "samples": None if run.posterior is None else run.posterior.samples,
        **_prediction_figures(run),
        "checks": [vars(check) for check in run.checks],
        "warnings": list(dict.fromkeys([*run.config.warnings, *run.warnings])),
        **run.extra,
    }
    return {key: _plain(value) for key, value in summary.items()}


def prediction_series(run: Run) -> dict[str, np.ndarray]:
    """Return, by learned state, rows of time, observed derivative, predicted mean and its std."""
    series: dict[int, list[tuple[float, ...]]] = {}
    for p in run.predictions:
        for row, *values in zip(p.rows, p.observed, p.mean, p.std):
            series.setdefault(int(row), []).append((p.time, *values))
    return {run.config.system.states[row]: np.array(series[row]) for row in sorted(series)}


def _prediction_figures(run: Run) -> dict[str, Any]:
    def figures(rows: np.ndarray) -> dict[str, float]:
        error = rows[:, 1] - rows[:, 2]
        inside = np.abs(error) <= BAND * rows[:, 3]
        return {"rmse": np.sqrt(np.mean(error**2)), "coverage": np.mean(inside)}

    series = prediction_series(run)
    if not series:
        return {"predictions": 0, "rmse": None, "coverage": None, "predictions_by_state": {}}
    return {
        "predictions": len(run.predictions),
        **figures(np.concatenate(list(series.values()))),
        "predictions_by_state": {name: figures(rows) for name, rows in series.items()},
    }


def _least(values: np.ndarray) -> float | None:
    defined = values[~np.isnan(values)]
    return float(defined.min()) if defined.size else None


def _plain(value: Any) -> Any:
    """What strict JSON can hold: no NumPy types, and no NaN."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
