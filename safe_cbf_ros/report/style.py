"""What all plots share: colours, labels with units, and the thinning of long runs."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..adapters import state_type_of
from ..config import Config
from ..record.run import Run

WIDTH = 10.0  # inches
MOST_PANELS = 8
MOST_POINTS = 4000
BLUE, ORANGE, GREY, RED, INK = "#0072b2", "#e69f00", "#999999", "#d1352b", "#222222"
PURPLE = "#7b3fa0"  # of stopping paths
STATUS_COLOURS = {"pass": "#009e73", "modified": ORANGE, "uncertified": RED, "fallback": "#555555"}
RC: Any = {
    "font.size": 9.5,
    "axes.titlesize": 10.5,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "grid.alpha": 0.25,
    "legend.frameon": False,
    "lines.linewidth": 1.4,
    "text.usetex": False,
}
_BASE_UNITS = {
    "x": "m",
    "y": "m",
    "yaw": "rad",
    "v": "m/s",
    "w": "rad/s",
    "v_cmd": "m/s",
    "w_cmd": "rad/s",
}


def new_figure(height: float, width: float = WIDTH) -> Figure:
    """A figure that needs no screen, and lays itself out so that nothing is clipped."""
    return Figure(figsize=(width, height), constrained_layout=True)


def stacked(count: int, height: float = 1.55) -> tuple[Figure, list[Axes]]:
    """Panels above one another that share a time axis."""
    figure = new_figure(0.7 + height * count)
    panels = list(figure.subplots(count, 1, sharex=True, squeeze=False)[:, 0])
    panels[-1].set_xlabel("time [s]")
    figure.align_ylabels(panels)
    return figure, panels


def plain(text: str) -> str:
    """Users' text on one short line, with nothing that Matplotlib reads as mathematics."""
    text = " ".join(text.split())
    return (text if len(text) <= 32 else f"{text[:15]}…{text[-15:]}").replace("$", r"\$")


def unit_of(config: Config, name: str) -> str:
    """The unit in `system.units`, else the one that ROS's conventions imply, else empty."""
    system = config.system
    if name in system.units:
        return system.units[name]
    if name in system.angles:
        return "rad"
    for state, row in system.known.items():
        if row == name and (unit := system.units.get(state, "rad" * (state in system.angles))):
            return per_second(unit)
    return _BASE_UNITS.get(name, "") if state_type_of(config) == "odometry" else ""


def per_second(unit: str) -> str:
    """The unit of a rate of change."""
    for slower, faster in (("/s²", "/s³"), ("/s", "/s²")):
        if unit.endswith(slower):
            return unit.removesuffix(slower) + faster
    return f"{unit or 'units'}/s"


def label(config: Config, name: str) -> str:
    """An axis label for a state or a control."""
    return f"{plain(name)} [{plain(unit_of(config, name)) or 'unit not set'}]"


def rate_unit(config: Config, state: str, control: str | None = None) -> str:
    """The unit of a state's derivative, or of a control's gain on it."""
    unit = plain(per_second(unit_of(config, state)))
    if control is None:
        return unit
    return f"{unit} per {plain(unit_of(config, control)) or 'unit'}"


def elapsed(run: Run, time: Any = None) -> np.ndarray:
    """Seconds since the run began."""
    return np.asarray(run.time if time is None else time) - run.time[0]


def thinned(time: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Fewer points with the same outline: each bin keeps its least and its greatest."""
    if len(time) <= MOST_POINTS:
        return time, values
    starts = np.linspace(0, len(time), MOST_POINTS // 2, endpoint=False).astype(int)
    extremes = np.fmin.reduceat(values, starts), np.fmax.reduceat(values, starts)
    return np.repeat(time[starts], 2), np.column_stack(extremes).ravel()


def legend_above(axes: Axes, columns: int = 4) -> None:
    """Put the legend where it covers no data."""
    axes.legend(loc="lower left", bbox_to_anchor=(0, 1), ncol=columns, borderaxespad=0.1)
