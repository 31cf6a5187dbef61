"""Judges a replay by thresholds and by a stored baseline."""

from __future__ import annotations

import json
import math
import os
from collections.abc import Mapping
from typing import Any

from ..config.interface import ReplayConfig
from ..errors import InputError
from ..record.run import Check
from ..text import read_text

# Each setting is `max_` or `min_`, for the figure of summary.json beside it.
FIGURES = {
    "max_intervention_fraction": "intervention_fraction",
    "max_uncertified_fraction": "uncertified_fraction",
    "min_barrier": "min_barrier",
    "max_rmse": "rmse",
    "min_coverage": "coverage",
    "max_mismatches": "mismatches",
}
_SHARES = ("intervention_fraction", "uncertified_fraction", "coverage")
_MAX_BASELINE_BYTES = 4 << 20


def read_baseline(path: str | os.PathLike[str]) -> dict[str, float]:
    """Return the figures in the summary.json of an earlier replay. Raises InputError."""
    text = read_text(path, _MAX_BASELINE_BYTES)
    try:
        summary = json.loads(text, parse_int=float)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is not JSON: {error}") from None
    if not isinstance(summary, dict) or summary.get("kind") != "replay":
        raise InputError(f"{path} is not the summary.json of a replay")
    figures = {name: summary[name] for name in FIGURES.values() if summary.get(name) is not None}
    for name, value in figures.items():
        if not (isinstance(value, float) and math.isfinite(value)):
            raise InputError(f"{path}: {name} is not a number")
    if not figures:
        raise InputError(f"{path} holds none of {', '.join(FIGURES.values())}")
    return figures


def judge(
    summary: Mapping[str, Any], limits: ReplayConfig, baseline: Mapping[str, float] | None = None
) -> list[Check]:
    """Return one check for each threshold that is set and each figure of the baseline."""
    checks = []
    for setting, figure in FIGURES.items():
        upper = setting.startswith("max_")
        if (limit := getattr(limits, setting)) is not None:
            checks.append(_check(setting, summary, figure, upper, limit))
        if baseline and figure in baseline:
            before = baseline[figure]
            slack = limits.tolerance * (1.0 if figure in _SHARES else abs(before))
            limit = before + slack if upper else before - slack
            note = f" (baseline {before:.4g})"
            checks.append(_check(f"baseline_{figure}", summary, figure, upper, limit, note))
    return checks


def _check(
    name: str, summary: Mapping[str, Any], figure: str, upper: bool, limit: float, note: str = ""
) -> Check:
    value, bound = summary.get(figure), f"at {'most' if upper else 'least'} {limit:.4g}{note}"
    if value is None:
        return Check(name, False, f"the replay gives no {figure}; it must be {bound}")
    if figure == "min_barrier" and summary.get("undefined_barriers"):
        return Check(name, False, "a barrier has no value at some states of the log")
    passed = value <= limit if upper else value >= limit
    return Check(name, passed, f"{figure} is {value:.4g}; it must be {bound}")
