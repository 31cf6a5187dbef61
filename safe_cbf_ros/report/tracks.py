"""A run in the plane of two states, with the stopping paths that branch off it."""

import numpy as np
from matplotlib.axes import Axes

from ..record.run import Run
from . import style

_DRAWN_PATHS = 40  # More would hide the run itself.


def finite_paths(run: Run) -> dict[int, np.ndarray]:
    """The stopping paths by row, without those on which the model had no value."""
    return {row: path for row, path in run.stopping_paths.items() if np.isfinite(path).all()}


def draw_track(axes: Axes, run: Run, pair: tuple[int, int]) -> None:
    """The states of `pair` against each other, coloured by status."""
    track = run.x[:, list(pair)]
    stride = max(1, len(track) // (5 * style.MOST_POINTS))
    axes.plot(*track[::stride].T, color=style.GREY, lw=0.6)
    for name, colour in style.STATUS_COLOURS.items():
        if len(points := track[run.status == name][::stride]):
            axes.plot(*points.T, ".", color=colour, ms=4)
            axes.plot([], [], color=colour, lw=3, label=name)
    _draw_stopping_paths(axes, run, pair)
    known = track[np.isfinite(track).all(axis=1)]
    axes.plot(*known[0], "o", color=style.INK, mfc="white", ms=8, label="start")
    axes.plot(*known[-1], "s", color=style.INK, ms=6, label="end")
    across, up = (style.label(run.config, run.config.system.states[i]) for i in pair)
    axes.set(xlabel=across, ylabel=up)


def _draw_stopping_paths(axes: Axes, run: Run, pair: tuple[int, int]) -> None:
    """Spread evenly along the track, not in time: a robot that waits would get them all."""
    paths = [path[:, list(pair)] for path in finite_paths(run).values()]
    if not paths:
        return
    starts = np.array([path[0] for path in paths])
    spacing = 3.0 / _DRAWN_PATHS * np.ptp(starts, axis=0)  # For a track three boxes long.
    chosen = [0]
    for index, start in enumerate(starts):
        if (np.abs(start - starts[chosen[-1]]) > spacing).any():
            chosen.append(index)
    view = axes.dataLim.frozen()
    for index in chosen[:: -(-len(chosen) // _DRAWN_PATHS)]:
        axes.plot(*paths[index].T, "-o", color=style.PURPLE, lw=0.9, ms=3, markevery=[-1])
    axes.plot([], [], "-o", color=style.PURPLE, lw=0.9, ms=3, label="stopping path")
    # A path that runs away must not shrink the run to a dot.
    widest = view.expanded(2.0, 2.0).get_points()
    axes.dataLim.set_points(np.clip(axes.dataLim.get_points(), *widest))
