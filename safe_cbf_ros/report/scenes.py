"""Pictures of the plant in its safe set: the pendulum with its wedge, and a vehicle from above."""

import math

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Circle, Polygon, Wedge

from ..plant.symbolic.barriers import barrier_type
from ..plant.symbolic.shapes import corners_of
from ..record.run import Run, barrier_values, stretches
from . import style
from .tracks import draw_track


def is_pendulum(run: Run) -> bool:
    """Whether the plant is an angle and its rate, under one control."""
    shaped = run.config.plant.angles == (True, False) and run.u.shape[1] == 1
    return shaped or (run.plant is not None and run.plant.scene == "pendulum")


def forbidden_angles(run: Run, low: float, high: float) -> list[tuple[float, float]]:
    """Return the ranges of angle, within `low` to `high`, that are unsafe at rest."""
    angles = np.linspace(low, high, 2881)
    unsafe = np.zeros(angles.size, dtype=bool)
    for h in barrier_values(run.config, np.column_stack([angles, 0 * angles])).values():
        unsafe |= h < 0
    return [(angles[first], angles[past - 1]) for first, past in stretches(unsafe)]


def unsafe_ranges(run: Run, index: int, low: float, high: float) -> list[tuple[float, float]]:
    """Return the ranges of one state that the barriers on that state alone forbid."""
    plant, values = run.config.plant, np.linspace(low, high, 721)
    states, unsafe = np.outer(values, np.eye(len(plant.states))[index]), np.zeros(721, dtype=bool)
    for c in run.config.constraints:
        if c.enabled and c.chain[0].free_symbols == {plant.states[index]}:
            unsafe |= c.values(plant, states) < 0
    return [(values[first], values[past - 1]) for first, past in stretches(unsafe)]


def draw_wedge(axes: Axes, run: Run) -> None:
    """The pivot and the forbidden wedge. An angle of zero hangs down."""
    for low, high in forbidden_angles(run, -math.pi, math.pi):
        ends = math.degrees(low) - 90, math.degrees(high) - 90
        axes.add_patch(Wedge((0, 0), 1.15, *ends, facecolor=style.RED, alpha=0.3))
    axes.add_patch(Circle((0, 0), 1, fill=False, edgecolor=style.GREY, lw=0.6, ls=":"))
    axes.plot([0], [0], "o", color=style.INK, ms=4, zorder=5)
    axes.set(xlim=(-1.2, 1.2), ylim=(-1.2, 1.2), aspect="equal")
    axes.set_axis_off()


def draw_rod(axes: Axes, angle: float, colour: str, name: str | None = None) -> Line2D:
    """The pendulum at one angle."""
    (rod,) = axes.plot(*rod_ends(angle), "-o", color=colour, lw=2.5, ms=10, markevery=[1])
    rod.set_label(name)
    return rod


def rod_ends(angle: float) -> tuple[list[float], list[float]]:
    """The x and the y of pivot and bob."""
    return [0.0, math.sin(angle)], [0.0, -math.cos(angle)]


def shade_forbidden(axes: Axes, run: Run) -> None:
    """Shade the wedge on a plot of the angle, near enough to the run to be seen."""
    low, high = np.nanmin(run.x[:, 0]) - 0.3, np.nanmax(run.x[:, 0]) + 0.3
    for i, span in enumerate(forbidden_angles(run, low, high)):
        axes.axhspan(*span, facecolor=style.RED, alpha=0.3, label=None if i else "forbidden")
    axes.set_ylim(low, high)


def position_states(run: Run) -> tuple[int, int] | None:
    """Return the two states that are a place on the floor, if there are such."""
    states = run.config.system.states
    shapes = [b for b in run.config.barriers.values() if barrier_type(b) in ("circle", "geofence")]
    for names in [*(shape.states[:2] for shape in shapes), ("x", "y")]:
        if names and set(names) <= set(states):
            return states.index(names[0]), states.index(names[1])
    return (0, 1) if run.plant is not None and run.plant.scene in ("floor", "road") else None


def top_down_figure(run: Run, position: tuple[int, int]) -> Figure:
    """The path, coloured by status, among fences and obstacles. A road is not drawn to scale."""
    road = run.plant is not None and run.plant.scene == "road"
    figure = style.new_figure(3.4 if road else 6.2)
    axes = figure.subplots()
    draw_track(axes, run, position)
    _draw_shapes(axes, run, position)
    axes.margins(0.06)
    if road:
        axes.set_ylim(np.array([-1.0, 1.0]) * max(1.2, *np.abs(axes.get_ylim())))
    else:
        axes.set_aspect("equal", adjustable="datalim")
    style.legend_above(axes, 7)
    figure.draw_without_rendering()  # settles the limits, which the aspect ratio widens
    _shade_unsafe_places(axes, run, position)
    return figure


def _draw_shapes(axes: Axes, run: Run, position: tuple[int, int]) -> None:
    names = tuple(run.config.system.states[i] for i in position)
    for name, barrier in run.config.barriers.items():
        if not barrier.enabled or (barrier.states[:2] or ("x", "y")) != names:
            continue
        if barrier.center is not None and barrier.radius is not None:
            at = barrier.center[0], barrier.center[1]
            axes.add_patch(Circle(at, barrier.radius, facecolor=style.RED, alpha=0.3))
            axes.annotate(style.plain(name), at, ha="center", va="center", fontsize=8)
        elif barrier.vertices is not None:
            axes.add_patch(Polygon(corners_of(barrier), fill=False, edgecolor=style.RED, lw=1.5))


def _shade_unsafe_places(axes: Axes, run: Run, position: tuple[int, int]) -> None:
    """Shade where a robot at rest is unsafe whichever way it faces, margins included."""
    limits = axes.get_xlim(), axes.get_ylim()
    config, plant = run.config, run.config.plant
    xs, ys = np.meshgrid(*(np.linspace(*ends, 120) for ends in limits))
    states = np.zeros((xs.size, len(plant.states)))
    states[:, position[0]], states[:, position[1]] = xs.ravel(), ys.ravel()
    headings = [i for i, is_angle in enumerate(plant.angles) if is_angle and i not in position]
    allowed = {plant.states[i] for i in (*position, *headings)}
    constraints = [
        c
        for c in config.constraints
        if c.enabled and c.chain[0].free_symbols <= allowed | {*c.parameters}
    ]
    if not constraints:
        return
    best = np.full(xs.size, -np.inf)
    slow = any(c.plugin is not None for c in constraints)
    for heading in np.arange(16 if headings and not slow else 1) * math.tau / 16:
        states[:, headings] = heading
        best = np.fmax(best, np.min([c.values(plant, states) for c in constraints], axis=0))
    if np.any(np.isfinite(best) & (best < 0)):
        unsafe = np.clip(best, -1.0, 1.0).reshape(xs.shape)
        axes.contourf(xs, ys, unsafe, levels=[-2, 0], colors=[style.RED], alpha=0.12, zorder=0)
    axes.set_adjustable("box")
    axes.set(xlim=limits[0], ylim=limits[1])
