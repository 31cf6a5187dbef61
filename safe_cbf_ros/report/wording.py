"""Says in words what a summary holds."""

import math
from collections.abc import Mapping
from typing import Any

OPEN_LOOP = (
    "Replay is open loop: the robot followed the recorded commands. The report shows where the "
    "filter would have stepped in, not where the robot would then have gone."
)
PROBABILITY = (
    "The probability is for one hold, under the learned model. It is not a probability for the "
    "whole run, and this software is no certified safety device."
)


def verdict(summary: Mapping[str, Any]) -> str:
    """Return the run's result in one or two sentences."""
    least = summary["min_barrier"]
    subject = "the recorded state" if summary["open_loop"] else "the state"
    if summary["safe"] is None:
        where = "no barrier was evaluated"
    elif summary["safe"]:
        where = f"{subject} stayed in the safe set (least barrier value {least:.3g})"
    elif least is not None and least < 0:
        where = f"{subject} left the safe set (least barrier value {least:.3g})"
    else:
        where = f"{subject} went where a barrier has no value"

    if failed := [check["name"] for check in summary["checks"] if not check["passed"]]:
        opening = f"Failed: {', '.join(failed)}. {where.capitalize()}."
    elif summary["open_loop"] and summary["checks"]:
        opening = f"Passed all checks. {where.capitalize()}."
    else:
        word = {True: "Safe", False: "Unsafe", None: "Not judged"}[summary["safe"]]
        opening = f"{'Replayed' if summary['open_loop'] else word}: {where}."

    if not summary["filtered"]:
        return f"{opening} The filter was off."
    stepped = "would have stepped" if summary["open_loop"] else "stepped"
    count = summary["interventions"]
    return (
        f"{opening} The filter {stepped} in {count} time{'' if count == 1 else 's'}, "
        f"and {percent(summary['certified_fraction'])} of the time was certified."
    )


def key_figures(summary: Mapping[str, Any]) -> list[tuple[str, str]]:
    """Return the main figures, as label and value."""
    figures = [
        ("Duration", number(summary["duration"], " s")),
        ("Least barrier value", number(summary["min_barrier"])),
        (f"Certified at p = {summary['probability']:g}", percent(summary["certified_fraction"])),
        ("Time uncertified or in fallback", number(summary["time_uncertified"], " s")),
        ("Time with the command changed", percent(summary["intervention_fraction"])),
        ("Median certified hold", number(summary["median_hold"], " s")),
    ]
    if summary["predictions"]:
        figures.append(("Prediction error (RMS)", number(summary["rmse"])))
        figures.append(("Samples in their 95% band", percent(summary["coverage"])))
    if count := summary.get("predictions_acting"):
        label = f"In their band, of the {count} where the filter acts"
        figures.append((label, percent(summary["coverage_acting"])))
    return figures


def number(value: float | None, unit: str = "") -> str:
    """Three significant digits, or `none`."""
    if value is None or math.isnan(value):
        return "none"
    return f"{value:.0f}{unit}" if 100 <= abs(value) < 1e7 else f"{value:.3g}{unit}"


def percent(share: float | None) -> str:
    """A share that is not whole never reads as 100%."""
    if share is None:
        return "none"
    return f"{100 * (min(share, 0.999) if share < 1 - 1e-12 else 1):.1f}%"
