"""What the commands print on stdout."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..adapters import ROS_TYPES, command_type_of, nominal_type_of, state_type_of
from ..config import Config
from ..plant.arm.body import COULOMB, VISCOUS, Body
from ..plant.arm.frame import ArmFrame

if TYPE_CHECKING:
    from ..learning.batch import FitResult

_MEANINGS = {
    "good": "the model predicts parts of the log that it has not seen",
    "fair": "usable, but the filter will keep more distance than it needs to",
    "poor": "do not enforce with this model",
}


def run_text(summary: Mapping[str, Any], out: Path) -> str:
    """Return the main figures of a run, its checks, and where its report is."""
    rows = [("read", summary["source"])] if "source" in summary else []
    if summary["filtered"]:
        share = summary["intervention_fraction"]
        rows.append(("interventions", f"{summary['interventions']}, {share:.1%} of the time"))
        uncertified = f"{summary['time_uncertified']:.2f} s of {summary['duration']:.2f} s"
        rows.append(("uncertified", uncertified))
    if summary["min_barrier"] is not None:
        rows.append(("least barrier", f"{summary['min_barrier']:.4g}"))
    if summary["rmse"] is not None:
        inside = f"{summary['coverage']:.1%} inside the 95% band"
        rows.append(("predictions", f"RMSE {summary['rmse']:.3g}, {inside}"))
    if count := summary["predictions_acting"]:
        inside = f"{summary['coverage_acting']:.1%} of {count} samples inside the 95% band"
        rows.append(("where it acts", f"RMSE {summary['rmse_acting']:.3g}, {inside}"))
    if "mismatches" in summary:
        rows.append(("mismatches", str(summary["mismatches"])))
    for check in summary["checks"]:
        rows.append(("passed" if check["passed"] else "FAILED", check["detail"] or check["name"]))
    return table([*rows, ("report", str(out / "report.html"))])


def fit_text(result: FitResult, config: Config, source: str, out: str) -> str:
    """Return what a fit found, and what to do with its delay."""
    from .driver_text import braking_rows, driver_rows

    status, measure = result.status, "a second's travel" if result.driver else "the rate"
    noise = zip(config.system.states, status.sensor_noise, strict=True)
    rows = [
        ("read", source),
        ("samples", f"{status.samples}, over windows of {status.window:.3g} s"),
        ("delay", _delay_text(result, config.system.delay)),
        ("sensor noise", ", ".join(f"{name} {std:.2g}" for name, std in noise)),
        ("left out", f"{status.spikes} spikes, {status.gaps} gaps, {status.jumps} jumps"),
    ]
    if result.driver is not None:
        rows += [*driver_rows(config, result.driver), *braking_rows(config, result.posterior)]
    elif lags := result.posterior.lags:
        by_control = zip(config.system.controls, lags, strict=True)
        rows.append(("actuator lag", ", ".join(f"{u} {lag:.3g} s" for u, lag in by_control if lag)))
    if isinstance(frame := result.posterior.prior_mean.frame, ArmFrame):
        rows += _identified(frame.body)
    verdict = result.verdict
    errors = ", ".join(f"{name} {share:.0%}" for name, share in verdict.unexplained.items())
    coverage = sum(verdict.coverage.values()) / len(verdict.coverage)
    rows += [
        (
            "predictions",
            f"{coverage:.1%} of {verdict.samples} held-out samples inside the 95% band",
        ),
        ("unexplained", f"{errors} of {measure}"),
        ("verdict", f"{verdict.grade}: {_MEANINGS[verdict.grade]}"),
        *(("" if i else "record next", text) for i, text in enumerate(verdict.advice)),
    ]
    return f"Wrote {out}.\n{table(rows)}"


def _identified(body: Body) -> list[tuple[str, str]]:
    """A servo hides its load, so only an arm under effort has figures worth reading."""
    if body.interface != "effort":
        return [("identified", "each joint's servo")]
    mass = (body.inertias - body.urdf_inertias)[:, 0].sum()
    dry, viscous = (", ".join(f"{c:.2g}" for c in body.drives[row]) for row in (COULOMB, VISCOUS))
    return [("identified", f"{mass:+.2g} kg; dry friction {dry}; viscous {viscous}")]


def _delay_text(result: FitResult, configured: float) -> str:
    """Advise a change only where the log rules out the configured delay."""
    from ..streams.controls import LONGEST_DELAY

    shortest, longest = result.delay_range
    if result.driver is not None:  # The model carries it.
        return f"{result.delay:.3f} s ({shortest:.3f} to {longest:.3f} s fit the log)"
    if result.delay:
        text = f"{result.delay:.3f} s"
        if longest >= LONGEST_DELAY:
            text += f", or more than the {LONGEST_DELAY:g} s that are searched"
        elif shortest < longest:
            text += f" ({shortest:.3f} to {longest:.3f} s fit the log)"
    elif longest >= LONGEST_DELAY:
        text = "unknown: this log does not show it. Record sharp changes of command"
    else:
        text = "none found" + (f" (up to {longest:.3f} s fits the log)" if longest else "")
    # A longer delay than any that was tried is not ruled out.
    ruled_out = configured <= LONGEST_DELAY and not shortest <= round(configured, 4) <= longest
    if ruled_out and abs(result.delay - configured) >= 0.001:
        text += f": set `delay: {result.delay:.3f}` under `system` (now {configured:g})"
    return text


def fit_warnings(result: FitResult, config: Config, command_kind: str | None) -> Iterator[str]:
    """Yield reasons to doubt a fitted model, or that the nodes would suit the log's robot."""
    from ..learning.verdict import TELLING_SAMPLES

    if command_kind not in (None, sent := command_type_of(config)):
        yield (
            f"the robot in this log takes {command_kind} commands, but the filter would send "
            f"{sent}: set `command_type: {command_kind}` under `interface`"
        )
    system = config.system
    for control, share, farthest in result.excesses:
        index = system.controls.index(control)
        yield (
            f"{100 * share:.3g}% of the logged commands exceed the control limits: {control} "
            f"reaches {farthest:.4g}, outside [{system.control_min[index]:g}, "
            f"{system.control_max[index]:g}]. They were learned as logged, so the model is wrong "
            "if the robot clips them. Check the log's units, system.control_min and "
            "system.control_max"
        )
    if result.verdict.samples < TELLING_SAMPLES:
        yield (
            f"only {result.verdict.samples} samples: too few to tell whether the error bars "
            "hold. Record a longer log"
        )
    if result.posterior.caution:
        yield f"the filter certifies nothing with this model yet: {result.posterior.caution}"
    if not config.operation.check_states:
        yield "the states were not checked: if they are wrong, so is the model"
    if result.stalls:
        seconds = sum(end - start for start, end in result.stalls)
        yield (
            f"the robot does not respond for {seconds:.1f} s of this log, in {len(result.stalls)} "
            "stretch(es) (emergency stop, brakes, stuck or lifted?). They were left out"
        )


def config_text(config: Config, fields: Mapping[str, str]) -> str:
    """Return the system, the barriers and the message types that a configuration resolves to."""
    system = config.system
    limits = zip(system.controls, system.control_min, system.control_max, strict=True)
    rows = [
        ("states", ", ".join(system.states)),
        ("learned rows", ", ".join(system.states[row] for row in config.plant.learned) or "none"),
        ("controls", ", ".join(f"{name} in [{low:g}, {high:g}]" for name, low, high in limits)),
    ]
    if system.neutral:
        rows.append(("neutral", ", ".join(f"{u} = {text}" for u, text in system.neutral.items())))
    if config.arm is not None:
        rows.append(("arm", f"{config.arm.urdf.name}, under {system.command_interface} commands"))
    for name, barrier in config.barriers.items():
        if not any(c.barrier == name for c in config.constraints):
            kind = barrier.type or "expression"
            rows.append(("barrier", f"{name}, {kind}{'' if barrier.enabled else ', off'}"))
    for c in config.constraints:
        rows.append(
            ("barrier", f"{c.name}, relative degree {c.degree}{'' if c.enabled else ', off'}")
        )
    rows += [
        ("probability", f"{config.safety.probability:g}, in {config.operation.mode} mode"),
        ("state type", ROS_TYPES[state_type_of(config)]),
        ("nominal type", ROS_TYPES[nominal_type_of(config)]),
        ("command type", ROS_TYPES[command_type_of(config)]),
    ]
    if fields:
        rows.append(("fields", ", ".join(f"{name} = {field}" for name, field in fields.items())))
    return table(rows)


def table(rows: list[tuple[str, str]]) -> str:
    return "\n".join(f"  {name:<14} {text}" for name, text in rows)
