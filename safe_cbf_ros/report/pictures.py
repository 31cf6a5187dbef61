"""An animation of two runs of a pendulum."""

from pathlib import Path
from typing import BinaryIO

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from PIL import Image

from ..record.run import Run
from . import scenes, style

FRAME_SECONDS = 0.04


def write_animation(filtered: Run, unfiltered: Run, path: Path, slowdown: float = 2.0) -> None:
    """Write a GIF of two runs of a pendulum, side by side."""
    figure = style.new_figure(2.9, width=8.0)
    figure.set_dpi(100)
    canvas = FigureCanvasAgg(figure)
    *stages, plot = figure.subplots(1, 3, gridspec_kw={"width_ratios": [1, 1, 1.5]})
    actors = []
    for stage, run, name, colour in (
        (stages[0], unfiltered, "Filter off", style.GREY),
        (stages[1], filtered, "Filter on, learning as it goes", style.BLUE),
    ):
        scenes.draw_wedge(stage, run)
        stage.set_title(name)
        rod = scenes.draw_rod(stage, run.x[0, 0], colour)
        (trace,) = plot.plot(run.time, run.x[:, 0], color=colour)
        actors.append((run, rod, trace, stage.text(0, -1.35, " ", ha="center", weight="bold")))
    for span in scenes.forbidden_angles(filtered, *plot.get_ylim()):
        plot.axhspan(*span, facecolor=style.RED, alpha=0.3)
    plot.set(
        xlabel="time [s]", ylabel=style.label(filtered.config, filtered.config.system.states[0])
    )
    canvas.draw()
    figure.set_layout_engine("none")  # or the panels shift as the captions change

    frames = []
    stride = max(1, round(FRAME_SECONDS / slowdown / filtered.config.system.period))
    for row in range(0, len(filtered.time), stride):
        for run, rod, trace, caption in actors:
            rod.set_data(*scenes.rod_ends(run.x[row, 0]))
            trace.set_data(run.time[: row + 1], run.x[: row + 1, 0])
            inside = any(h[row] < 0 for h in run.barriers.values())
            status = str(run.status[row]) if run.filtered else ""
            caption.set_text("in the wedge" if inside else status)
            caption.set_color(style.RED if inside else style.STATUS_COLOURS.get(status, style.INK))
        canvas.draw()
        frames.append(Image.fromarray(np.array(canvas.buffer_rgba())).convert("RGB"))
    save_gif(frames, path, FRAME_SECONDS)


def save_gif(frames: list[Image.Image], file: Path | BinaryIO, seconds: float) -> None:
    """One palette for all frames lets each store only what changed."""
    sheet = Image.fromarray(np.vstack([np.array(f) for f in frames[:: max(1, len(frames) // 40)]]))
    palette = sheet.quantize(128, method=Image.Quantize.FASTOCTREE)
    first, *rest = (frame.quantize(palette=palette, dither=Image.Dither.NONE) for frame in frames)
    first.save(file, "GIF", save_all=True, append_images=rest, duration=int(1e3 * seconds), loop=0)
