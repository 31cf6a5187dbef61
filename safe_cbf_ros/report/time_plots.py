"""States, commands, barriers, status and hold against time."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..plant.symbolic.barriers import barrier_type
from ..plant.symbolic.surroundings import SOURCE_TYPES
from ..record.run import Run, stretches
from . import style
from .scenes import position_states


def draw_state(axes: Axes, run: Run, index: int) -> None:
    """One state."""
    axes.plot(*style.thinned(style.elapsed(run), run.x[:, index]), color=style.BLUE)
    axes.set_ylabel(style.label(run.config, run.config.system.states[index]))


def draw_command(axes: Axes, run: Run, index: int) -> None:
    """One control: what was asked for, and what the filter gave."""
    time, replay = style.elapsed(run), run.kind == "replay"
    for values, name, colour, width in (
        (run.u_nominal, "recorded" if replay else "nominal", style.GREY, 1.8),
        (run.u, "the filter's" if replay else "applied", style.BLUE, 1.0),
    ):
        axes.step(
            *style.thinned(time, values[:, index]), where="post", color=colour, lw=width, label=name
        )
    axes.set_ylabel(style.label(run.config, run.config.system.controls[index]))


def states_figure(run: Run) -> Figure:
    """The first states."""
    figure, panels = style.stacked(min(run.x.shape[1], style.MOST_PANELS), 1.4)
    for index, axes in enumerate(panels):
        draw_state(axes, run, index)
    return figure


def commands_figure(run: Run) -> Figure:
    """The first controls, with the interventions shaded."""
    figure, panels = style.stacked(min(run.u.shape[1], style.MOST_PANELS), 1.8)
    for index, axes in enumerate(panels):
        draw_command(axes, run, index)
        axes.broken_barh(
            _spans(run, run.intervened),
            (0, 1),
            transform=axes.get_xaxis_transform(),
            facecolor=style.ORANGE,
            alpha=0.2,
            label="intervention",
        )
    style.legend_above(panels[0])
    return figure


def status_figure(run: Run) -> Figure:
    """Barrier values, status, probability and hold."""
    figure, (barriers, status, probability, hold) = style.stacked(4, 1.45)
    time = style.elapsed(run)
    _draw_barriers(barriers, run)

    for row, (name, colour) in enumerate(style.STATUS_COLOURS.items()):
        spans = _spans(run, run.status == name)
        status.broken_barh(spans, (row - 0.35, 0.7), color=colour, linewidth=0.5)
    status.set_yticks(range(4), list(style.STATUS_COLOURS))
    status.set_ylim(3.6, -0.6)

    probability.step(*style.thinned(time, run.probability), where="post", color=style.BLUE)
    probability.set(ylim=(-0.05, 1.05), ylabel="probability [0 to 1]")
    certified_hold = np.where(run.certified, 1e3 * run.hold, np.nan)
    hold.step(*style.thinned(time, certified_hold), where="post", color=style.BLUE, lw=1.0)
    hold.axhline(1e3 * run.config.system.period, color=style.GREY, ls="--", lw=1.0)
    hold.set_ylim(bottom=0)
    hold.set_ylabel("certified hold [ms]")
    return figure


def by_barrier(parts: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    """The least part of each barrier, with those first that came nearest to their edge."""
    least: dict[str, np.ndarray] = {}
    for name, values in parts.items():
        barrier = name.partition("/")[0]
        least[barrier] = np.fmin(least.get(barrier, values), values)
    return dict(sorted(least.items(), key=lambda item: np.fmin.reduce(item[1], initial=np.inf)))


def barrier_label(run: Run) -> str:
    """The label of an axis of barrier values."""
    config, position = run.config, position_states(run)
    distances = all(
        barrier_type(b) in ("circle", "geofence", *SOURCE_TYPES) for b in config.barriers.values()
    )
    unit = (
        style.unit_of(config, config.system.states[position[0]]) if distances and position else ""
    )
    return f"h [{style.plain(unit) or 'its own unit'}]"


def _draw_barriers(axes: Axes, run: Run) -> None:
    least, time = by_barrier(run.barriers), style.elapsed(run)
    for name in list(least)[: style.MOST_PANELS]:
        axes.plot(*style.thinned(time, least[name]), label=f"h of {style.plain(name)}")
    axes.axhline(0, color=style.RED, lw=1.0, label="edge of the safe set")
    axes.set_ylabel(barrier_label(run))
    style.legend_above(axes, 3 if any(len(name) > 16 for name in least) else 5)


def _spans(run: Run, flags: np.ndarray) -> list[tuple[float, float]]:
    """Start and length of each stretch. Those less than a pixel apart are joined."""
    starts = style.elapsed(run)
    ends = starts + run.durations
    spans: list[list[float]] = []
    for first, past in stretches(flags):
        if spans and starts[first] - spans[-1][1] < ends[-1] / style.MOST_POINTS:
            spans[-1][1] = ends[past - 1]
        else:
            spans.append([starts[first], ends[past - 1]])
    return [(start, end - start) for start, end in spans]
