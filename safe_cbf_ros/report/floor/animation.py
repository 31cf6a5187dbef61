"""A GIF of a base on a true floor, with its newest scan and its stopping path."""

import io
from bisect import bisect_right

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.patches import Circle, Polygon
from PIL import Image

from ...record.run import Run
from ...record.sight import Sight
from ...world.frames import moved, planar
from .. import style
from ..pictures import FRAME_SECONDS, save_gif
from .sight_plot import draw_floor, poses_of

CAPTION = (
    "Sped up. Blue is the newest scan, and the black line ends where the robot could stop. The "
    "people, in grey, give way to nothing: the robot must be at rest before one reaches it."
)
SPEED_UP = 4.0
_MOST_FRAMES = 500


def floor_animation(run: Run, sight: Sight) -> bytes:
    figure = style.new_figure(5.2, width=8.0)
    figure.set_dpi(90)
    canvas, axes, poses = FigureCanvasAgg(figure), figure.subplots(), poses_of(run, sight)
    draw_floor(axes, run, sight)
    axes.grid(False)
    people = np.zeros((len(poses), 0, 3)) if sight.people is None else sight.people
    discs = [Circle((0, 0), radius, color=style.GREY) for radius in people[0, :, 2]]
    robot = Polygon(sight.outline)
    (trail,) = axes.plot([], [], color=style.GREY, lw=0.8)
    (returns,) = axes.plot([], [], ".", color=style.BLUE, ms=3)
    (stopping,) = axes.plot([], [], color=style.INK, lw=2, marker="o", ms=3, markevery=[-1])
    caption = axes.text(0.0, 1.02, " ", transform=axes.transAxes)
    moving = [trail, *map(axes.add_patch, [*discs, robot]), returns, stopping, caption]
    for artist in moving:
        artist.set_animated(True)
    canvas.draw()
    background = canvas.copy_from_bbox(figure.bbox)

    frames, times = [], [t for t, _ in sight.scans]
    step = max(SPEED_UP * FRAME_SECONDS, (run.time[-1] - run.time[0]) / _MOST_FRAMES)
    for row in np.searchsorted(run.time, np.arange(run.time[0], run.time[-1] + 1e-9, step) - 1e-6):
        status, newest = str(run.status[row]), bisect_right(times, run.time[row] + 1e-6) - 1
        trail.set_data(*poses[: row + 1, :2].T)
        robot.set(xy=moved(planar(*poses[row]), sight.outline), color=style.STATUS_COLOURS[status])
        for disc, (x, y, _) in zip(discs, people[row]):
            disc.set_center((x, y))
        if newest >= 0:
            returns.set_data(*sight.scans[newest][1].T)
        path = run.stopping_paths.get(int(row), run.x[row : row + 1])
        stopping.set_data(*path[:, sight.pose_states[:2]].T)
        reason = run.reasons[row][:80].replace("$", "")
        caption.set_text(f"{run.time[row] - run.time[0]:5.1f} s   {status}   {reason}")
        canvas.restore_region(background)
        for artist in moving:
            axes.draw_artist(artist)
        frames.append(Image.fromarray(np.array(canvas.buffer_rgba())).convert("RGB"))
    gif = io.BytesIO()
    save_gif(frames, gif, FRAME_SECONDS)
    return gif.getvalue()
