"""The figures of a run, as summary.json holds them."""

import math
from typing import Any

import numpy as np

from ..learning.monitor import BAND
from ..safety.decision import Status
from .run import Run, stretches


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


def while_acting(run: Run, times: np.ndarray) -> np.ndarray:
    """Return whether the filter had changed the command behind each sample that ends at `times`.

    A replay's robot never got the changed command, so there it is where the filter would have.
    """
    delay = 0.0 if run.posterior is None or run.kind == "replay" else run.posterior.delay
    # A sample that ends as a decision is made shows the decision before it.
    rows = np.searchsorted(run.time, times - delay - 0.5 * run.config.system.period, side="right")
    return np.r_[False, run.intervened][rows]


def _prediction_figures(run: Run) -> dict[str, Any]:
    def figures(rows: np.ndarray) -> dict[str, float | None]:
        if not len(rows):
            return {"rmse": None, "coverage": None}
        error = rows[:, 1] - rows[:, 2]
        inside = np.abs(error) <= BAND * rows[:, 3]
        return {"rmse": np.sqrt(np.mean(error**2)), "coverage": np.mean(inside)}

    series = prediction_series(run)
    rows = np.concatenate([np.zeros((0, 4)), *series.values()])
    acting = figures(rows[while_acting(run, rows[:, 0])])
    return {
        "predictions": len(run.predictions),
        **figures(rows),
        "predictions_acting": while_acting(run, np.array([p.time for p in run.predictions])).sum(),
        "rmse_acting": acting["rmse"],
        "coverage_acting": acting["coverage"],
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
