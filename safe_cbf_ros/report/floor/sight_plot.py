"""The returns of a run, on one floor plan and one by one, and where the filter stepped in."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from ...record.run import Run, stretches
from ...record.sight import Sight
from ...world.frames import moved, planar
from .. import style

_AROUND = 4.0  # Metres shown around the path. A stray return far away must not shrink the rest.
_MOST_OUTLINES = 40


def poses_of(run: Run, sight: Sight) -> np.ndarray:
    """x, y and yaw of each row."""
    poses = np.zeros((len(run.x), 3))
    poses[:, : len(sight.pose_states)] = run.x[:, sight.pose_states]
    return poses


def draw_floor(axes: Axes, run: Run, sight: Sight) -> None:
    """What stands still, and the limits of the picture."""
    path = poses_of(run, sight)[:, :2]
    low, high = np.nanmin(path, axis=0) - _AROUND, np.nanmax(path, axis=0) + _AROUND
    shown = np.vstack([path, *sight.borders, *(points for _, points in sight.scans)])
    if sight.walls is not None:
        axes.add_collection(LineCollection(list(sight.walls.reshape(-1, 2, 2)), colors=style.INK))
        shown = sight.walls.reshape(-1, 2)
    if sight.borders:
        axes.plot(*np.vstack(sight.borders).T, ".", color=style.INK, ms=1.5)
    shown = shown[((shown > low) & (shown < high)).all(axis=1)]
    low, high = shown.min(axis=0) - 0.4, shown.max(axis=0) + 0.4
    names = [style.label(run.config, run.config.system.states[i]) for i in sight.pose_states]
    axes.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]), xlabel=names[0], ylabel=names[1])
    axes.set_aspect("equal")


def sight_figure(run: Run, sight: Sight) -> Figure:
    figure = style.new_figure(7.0)
    axes, poses = figure.subplots(), poses_of(run, sight)
    if sight.scans:
        returns = np.vstack([points for _, points in sight.scans])
        axes.plot(*returns.T, ".", color=style.BLUE, ms=1.5, mew=0, alpha=0.35)
        axes.plot([], [], ".", color=style.BLUE, label="returns")
    draw_floor(axes, run, sight)
    for name, colour in style.STATUS_COLOURS.items():
        if (rows := run.status == name).any():
            axes.plot(*poses[rows, :2].T, ".", color=colour, ms=4)
            axes.plot([], [], color=colour, lw=3, label=name)
    firsts = [first for first, _ in stretches(run.intervened)]
    for i, row in enumerate(firsts[:: 1 + len(firsts) // _MOST_OUTLINES]):
        outline = moved(planar(*poses[row]), sight.outline)
        axes.plot(*outline.T, color=style.ORANGE, lw=0.7, label=None if i else "steps in")
    start = poses[np.isfinite(poses).all(axis=1)][0]
    axes.plot(*start[:2], "o", color=style.INK, mfc="white", ms=8, label="start")
    style.legend_above(axes, 7)
    return figure


def moments_figure(run: Run, sight: Sight) -> Figure:
    """From each sixth of the run, the scan at which the command was changed most."""
    figure, poses, system = style.new_figure(7.2), poses_of(run, sight), run.config.system
    rows = np.minimum(np.searchsorted(run.time, [t for t, _ in sight.scans]), len(run.time) - 1)
    spans = np.subtract(system.control_max, system.control_min)
    changes = np.nan_to_num(np.abs(run.u - run.u_nominal) / spans).max(axis=1) * run.intervened
    panels = figure.subplots(2, 3).flat
    for axes, scans in zip(panels, np.array_split(np.arange(len(rows)), len(panels))):
        axes.set_visible(bool(len(scans)))
        if not len(scans):
            continue
        scan = scans[np.argmax(changes[rows[scans]])]
        row, status = int(rows[scan]), str(run.status[rows[scan]])
        axes.plot(*sight.scans[scan][1].T, ".", color=style.BLUE, ms=2.5)
        axes.fill(*moved(planar(*poses[row]), sight.outline).T, color=style.STATUS_COLOURS[status])
        if (path := run.stopping_paths.get(row)) is not None:
            axes.plot(*path[:, sight.pose_states[:2]].T, color=style.INK)
        (x, y, _), title = poses[row], f"{run.time[row] - run.time[0]:.1f} s: {status}"
        axes.set(xlim=(x - _AROUND, x + _AROUND), ylim=(y - _AROUND, y + _AROUND), title=title)
        axes.set_aspect("equal")
    figure.supxlabel("x [m]")
    figure.supylabel("y [m]")
    return figure
