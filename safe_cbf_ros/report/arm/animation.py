"""An arm's run as a GIF: its covering capsules from the side and from above."""

import io
import itertools

import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.collections import PolyCollection
from matplotlib.patches import Polygon
from PIL import Image

from ...config.barrier_section import SOLIDS, BarrierConfig
from ...record.run import Run
from ...world.arm.scene import ArmScene, attached, box_axes, in_space
from .. import style
from ..pictures import save_gif

_VIEWS = {"From the side": [0, 2], "From above": [0, 1]}
_MOST_FRAMES, _FRAME_SECONDS = 100, 0.08
_HALF_TURN = np.linspace(-0.5 * np.pi, 0.5 * np.pi, 12)


def arm_animation(run: Run) -> bytes | None:
    """None unless the run is of an arm with barriers in space."""
    config, rows = run.config, np.flatnonzero(np.isfinite(run.x).all(axis=1))
    enabled = [name for name, barrier in config.barriers.items() if barrier.enabled]
    names = in_space(config, enabled)
    if not (names and rows.size):
        return None
    stride = max(round(_FRAME_SECONDS / config.system.period), -(-len(rows) // _MOST_FRAMES))
    scene, rows = ArmScene(config, names, attached(config, enabled)), rows[::stride]
    capsules = np.array([scene.placed_capsules(run.x[row]) for row in rows])
    ends = np.vstack([capsules[:, :, :6].reshape(-1, 3), np.zeros(3)])
    low, high = ends.min(axis=0) - 0.25, ends.max(axis=0) + 0.25
    figure = style.new_figure(3.8, width=8.0)
    figure.set_dpi(100)
    canvas, arms = FigureCanvasAgg(figure), []
    for axes, (title, view) in zip(figure.subplots(1, 2), _VIEWS.items(), strict=True):
        for name in (name for name in names if config.barriers[name].type in SOLIDS):
            _draw_solid(axes, config.barriers[name], view)
        arm = PolyCollection([], edgecolor=style.INK, lw=0.4, alpha=0.8, animated=True)
        arms.append((axes.add_collection(arm), view))
        (left, bottom), (right, top) = low[view], high[view]
        axes.set(xlim=(left, right), ylim=(bottom, top), aspect="equal", title=title)
        axes.set(xlabel="x [m]", ylabel=f"{'xyz'[view[1]]} [m]")
    caption = figure.suptitle(" ", weight="bold", fontsize=9)
    canvas.draw()
    background, frames = canvas.copy_from_bbox(figure.bbox), []
    for row, placed in zip(rows.tolist(), capsules, strict=True):
        canvas.restore_region(background)
        colour = style.STATUS_COLOURS[str(run.status[row])] if run.filtered else style.GREY
        for arm, view in arms:
            arm.set(verts=[_outline(capsule, view) for capsule in placed], facecolor=colour)
            figure.draw_artist(arm)
        reason = run.reasons[row] if len(run.reasons) else ""
        text = f"{run.time[row] - run.time[0]:.1f} s  {run.status[row]}  {reason}"
        caption.set(text=text[:95], parse_math=False)
        figure.draw_artist(caption)
        frames.append(Image.fromarray(np.array(canvas.buffer_rgba())).convert("RGB"))
    gif = io.BytesIO()
    save_gif(frames, gif, _FRAME_SECONDS)
    return gif.getvalue()


def _outline(capsule: np.ndarray, view: list[int]) -> np.ndarray:
    a, b, radius = capsule[:3][view], capsule[3:6][view], max(capsule[6], 0.01)
    angles = np.arctan2(*(b - a)[::-1]) + _HALF_TURN
    cap = radius * np.column_stack([np.cos(angles), np.sin(angles)])
    return np.vstack([b + cap, a - cap])


def _draw_solid(axes: Axes, solid: BarrierConfig, view: list[int]) -> None:
    from scipy.spatial import ConvexHull

    centre = np.array(solid.center or solid.start)
    if solid.radius is not None:
        points = _outline(np.r_[centre, solid.center or solid.end, solid.radius], view)
    elif solid.size is not None:
        signs = np.array(list(itertools.product((-0.5, 0.5), repeat=3)))
        corners = (centre + signs * solid.size @ box_axes(solid))[:, view]
        points = corners[ConvexHull(corners, qhull_options="QJ").vertices]
    else:
        normal = np.array(solid.normal) / np.linalg.norm(solid.normal or ())
        if np.linalg.norm(normal[view]) < 0.99:  # Seen from its face, it would hide everything.
            return
        (a, b), far = normal[view], 100.0
        points = centre[view] + far * np.array([[-b, a], [b, -a], [b - a, -a - b], [-b - a, a - b]])
    axes.add_patch(Polygon(points, fill=not solid.inside, color=style.RED, alpha=0.35, lw=1.2))
