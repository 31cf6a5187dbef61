"""How much room the backup had: against time, and in the plane of a position and its rate."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..record.run import Run, barrier_values
from . import style
from .scenes import unsafe_ranges
from .time_plots import barrier_label, by_barrier
from .tracks import draw_track, finite_paths

_MOST_BARRIERS, _MOST_PLANES = 3, 3


def stopping_figure(run: Run) -> Figure:
    """The barriers whose stopping paths came nearest, and the states that barriers limit."""
    rows, least = least_on_paths(run)
    names, planes = list(least)[:_MOST_BARRIERS], phase_planes(run)[:_MOST_PLANES]
    heights = [1.5] * len(names) + [3.4] * bool(planes)
    figure = style.new_figure(0.7 + sum(heights))
    grid = figure.add_gridspec(len(heights), max(len(planes), 1), height_ratios=heights)
    for row, name in enumerate(names):
        _draw_room(figure.add_subplot(grid[row, :]), run, name, rows, least[name])
    style.legend_above(figure.axes[0])
    figure.axes[-1].set_xlabel("time [s]")
    for column, pair in enumerate(planes):
        _draw_plane(figure.add_subplot(grid[-1, column]), run, pair)
    if planes:
        style.legend_above(figure.axes[len(names)], 6 // len(planes))
    return figure


def least_on_paths(run: Run) -> tuple[list[int], dict[str, np.ndarray]]:
    """The rows that have a stopping path, and each barrier's least h at that path's knots."""
    paths = finite_paths(run)
    if not paths:
        return [], by_barrier({name: np.zeros(0) for name in run.barriers})
    firsts = np.cumsum([0, *map(len, paths.values())])[:-1]
    values = barrier_values(run.config, np.concatenate(list(paths.values())))
    return list(paths), by_barrier({k: np.fmin.reduceat(h, firsts) for k, h in values.items()})


def phase_planes(run: Run) -> list[tuple[int, int]]:
    """Each state that a barrier limits by itself, with the state that is known to be its rate."""
    states, known = run.config.system.states, run.config.system.known
    plant = run.config.plant
    read = [c.chain[0].free_symbols for c in run.config.constraints if c.enabled]
    return [
        (index, states.index(rate))
        for index, name in enumerate(states)
        if {plant.states[index]} in read and (rate := known.get(name, "").strip()) in states
    ]


def _draw_room(axes: Axes, run: Run, name: str, rows: list[int], least: np.ndarray) -> None:
    time, now = style.elapsed(run), by_barrier(run.barriers)[name]
    axes.plot(*style.thinned(time, now), color=style.BLUE, label="h of the state")
    axes.plot(
        time[rows], least, ".", color=style.PURPLE, ms=2.5, label="least h on the stopping path"
    )
    axes.axhline(0, color=style.RED, lw=1.0, label="edge of the safe set")
    size = np.abs(now[np.isfinite(now)]).max(initial=0.0)
    axes.set_ylim(bottom=max(axes.get_ylim()[0], -1.05 * size) if size else None)
    axes.set_ylabel(f"{style.plain(name)}\n{barrier_label(run)}")


def _draw_plane(axes: Axes, run: Run, pair: tuple[int, int]) -> None:
    """Wide enough to show an edge that lies within the track's own width of it."""
    draw_track(axes, run, pair)
    low, high = axes.get_xlim()
    width = high - low
    spans = unsafe_ranges(run, pair[0], low - width, high + width)
    for span in spans:
        axes.axvspan(*span, facecolor=style.RED, alpha=0.15)
    edges = [
        end for span in spans for end in span if low - 0.99 * width < end < high + 0.99 * width
    ]
    axes.set_xlim(min([low, *edges]) - 0.05 * width, max([high, *edges]) + 0.05 * width)
