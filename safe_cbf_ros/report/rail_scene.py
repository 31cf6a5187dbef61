"""The cart-pole from the side."""

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Wedge

from ..record.run import Run
from . import style
from .scenes import unsafe_ranges

_POSES = 60


def rail_figure(run: Run) -> Figure:
    """Poses at even times, between the rail's ends, and the furthest lean within its limits."""
    figure, length = style.new_figure(3.8), run.config.simulation.length
    axes = figure.subplots()
    rows = np.unique(np.linspace(0, len(run.time) - 1, _POSES).astype(int))
    for name, colour in style.STATUS_COLOURS.items():
        chosen = rows[run.status[rows] == name]
        for place, angle in run.x[chosen, :2]:
            rod = [place, place + length * np.sin(angle)], [0.0, length * np.cos(angle)]
            axes.plot(*rod, "-s", color=colour, alpha=0.35, lw=1.0, ms=8, markevery=[0])
        if len(chosen):
            axes.plot([], [], color=colour, lw=3, label=name)

    place, angle = run.x[np.argmax(np.abs(run.x[:, 1])), :2]
    rod = [place, place + length * np.sin(angle)], [0.0, length * np.cos(angle)]
    axes.plot(*rod, "-s", color=style.INK, lw=2.5, ms=8, markevery=[0], label="furthest lean")
    for low, high in np.degrees(unsafe_ranges(run, 1, -0.6, 0.6)):
        wedge = Wedge((place, 0.0), length, 90 - high, 90 - low, width=0.1 * length)
        axes.add_patch(wedge).set(facecolor=style.RED, alpha=0.5, zorder=3)

    reach = max(np.abs(run.x[:, 0]).max(), length) + 0.5 * length
    for span in unsafe_ranges(run, 0, -reach, reach):
        axes.fill_between(span, -0.06 * length, 0.06 * length, facecolor=style.RED, alpha=0.3)
    axes.axhline(0.0, color=style.GREY, lw=1.0, zorder=0)
    axes.set_ylim(top=1.08 * length)
    axes.set(xlim=(-reach, reach), aspect="equal", ylabel="height [m]")
    axes.set_xlabel(style.label(run.config, run.config.system.states[0]))
    style.legend_above(axes, 5)
    return figure
