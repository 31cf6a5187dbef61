"""The paper's figure: pendulum and wedge, trajectory, control, learned and true dynamics."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from ..record.run import Run
from . import scenes, style
from .model_plots import draw_dynamics, dynamics_shape
from .time_plots import draw_command, draw_state


def paper_figure(run: Run) -> Figure:
    """Draw it for any run of a pendulum. Without a model, the lower row is left out."""
    rows, columns = dynamics_shape(run)
    figure = style.new_figure(5.4 if rows else 3.0)
    parts: Any = figure.subfigures(2, 1, height_ratios=[1.15, 1]) if rows else [figure]
    scene, angle, command = parts[0].subplots(1, 3, gridspec_kw={"width_ratios": [0.72, 1, 1]})

    angles = run.x[np.isfinite(run.x[:, 0]), 0]
    scenes.draw_wedge(scene, run)
    swept = np.linspace(angles.min(), min(angles.max(), angles.min() + 2 * np.pi), 200)
    scene.plot(np.sin(swept), -np.cos(swept), color=style.BLUE, lw=1.2)
    scenes.draw_rod(scene, angles[0], style.GREY, "start")
    scenes.draw_rod(scene, angles[-1], style.BLUE, "end")
    style.legend_above(scene)

    draw_state(angle, run, 0)
    angle.lines[0].set_label("trajectory")
    scenes.shade_forbidden(angle, run)
    draw_command(command, run, 0)
    for axes in (angle, command):
        axes.set_xlabel("time [s]")
        style.legend_above(axes)

    if rows:
        panels = parts[1].subplots(1, rows * columns)
        draw_dynamics(panels.reshape(rows, columns), run)
    return figure
