"""The learned dynamics, and how well they predicted samples that they had not yet seen."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..learning.monitor import BAND
from ..record.run import Run
from ..record.summary import prediction_series, while_acting
from . import style

MOST_ROWS = 4
MOST_COLUMNS = 4


def dynamics_shape(run: Run) -> tuple[int, int]:
    """Return how many learned rows, and how many columns of [f g], are drawn."""
    if run.posterior is None:
        return 0, 0
    return min(len(run.config.plant.learned), MOST_ROWS), min(1 + run.u.shape[1], MOST_COLUMNS)


def dynamics_figure(run: Run) -> Figure:
    """Each entry of [f g] along one state."""
    rows, columns = dynamics_shape(run)
    figure = style.new_figure(0.4 + 2.2 * rows)
    panels = figure.subplots(rows, columns, squeeze=False)
    draw_dynamics(panels, run)
    return figure


def draw_dynamics(panels: np.ndarray, run: Run) -> None:
    """Fill a grid of axes. A row runs along the state on which its drift depends most."""
    config, system = run.config, run.config.system
    slices = [_slice(run, state) for state in range(len(system.states))]
    for row, row_panels in zip(config.plant.learned, panels):
        spreads = [np.ptp((m if true is None else true)[:, row, 0]) for _, m, _, true in slices]
        along = int(np.argmax(np.nan_to_num(spreads)))
        values, mean, std, true = slices[along]
        name = system.states[row]
        for column, axes in enumerate(row_panels):
            _draw_band(axes, values, mean[:, row, column], std[:, row, column], "learned")
            if true is not None:
                axes.plot(values, true[:, row, column], "--", color=style.INK, lw=1.1, label="true")
            control = system.controls[column - 1] if column else None
            entry = f"g: {style.plain(control)} on" if control else "f: drift of"
            axes.set_ylabel(
                f"{entry} {style.plain(name)}\n[{style.rate_unit(config, name, control)}]"
            )
            axes.set_xlabel(style.label(config, system.states[along]))
            axes.ticklabel_format(axis="y", useOffset=False)
    panels[0, 0].legend(loc="best", fontsize=8)


def predictions_figure(run: Run) -> Figure:
    """For each learned state: the derivative, and the error of its prediction inside its band."""
    series = list(prediction_series(run).items())[:MOST_ROWS]
    figure, panels = style.stacked(2 * len(series), 1.5)
    for (name, rows), top, bottom in zip(series, panels[::2], panels[1::2]):
        time = style.elapsed(run, rows[:, 0])
        observed, mean, std = rows[:, 1:].T
        unit = style.rate_unit(run.config, name)
        top.plot(*style.thinned(time, observed), color=style.GREY, lw=1.8, label="measured")
        top.plot(*style.thinned(time, mean), color=style.BLUE, lw=0.9, label="predicted")
        top.set_ylabel(f"rate of {style.plain(name)}\n[{unit}]")
        bottom.fill_between(
            time,
            0,
            1,
            while_acting(run, rows[:, 0]),
            step="pre",
            color=style.GREY,
            alpha=0.15,
            lw=0,
            transform=bottom.get_xaxis_transform(),
            label="filter acts",
        )
        _draw_errors(bottom, time, observed - mean, std)
        bottom.set_ylabel(f"its error\n[{unit}]")
    style.legend_above(panels[0])
    style.legend_above(panels[1])
    return figure


def _draw_errors(axes: Axes, time: np.ndarray, error: np.ndarray, std: np.ndarray) -> None:
    # The first bands are as wide as the prior, and would flatten all the rest.
    reach = 1.5 * float(np.nanpercentile(np.fmax(np.abs(error), BAND * std), 95)) or 1.0
    keep = slice(None, None, max(1, len(time) // style.MOST_POINTS))
    time, error, band = time[keep], error[keep], BAND * std[keep]
    axes.fill_between(time, -band, band, color=style.BLUE, alpha=0.2, lw=0, label="95% band")
    outside, beyond = np.abs(error) > band, np.abs(error) > reach
    for chosen, marker, colour, name in (
        (~outside & ~beyond, ".", style.BLUE, "inside"),
        (outside & ~beyond, ".", style.RED, "outside"),
        (beyond, "x", style.INK, "off the scale"),
    ):
        shown = np.clip(error[chosen], -reach, reach)
        axes.plot(time[chosen], shown, marker, color=colour, ms=3, label=name)
    axes.set_ylim(-1.08 * reach, 1.08 * reach)


def _draw_band(axes: Axes, x: np.ndarray, mean: np.ndarray, std: np.ndarray, name: str) -> None:
    axes.plot(x, mean, color=style.BLUE, label=name)
    low, high = mean - BAND * std, mean + BAND * std
    axes.fill_between(x, low, high, color=style.BLUE, alpha=0.2, lw=0, label="95% band")


def _slice(run: Run, state: int) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray | None]:
    """The model, and the truth, as one state sweeps its range and the others keep their median."""
    assert run.posterior is not None
    seen = run.x[np.isfinite(run.x).all(axis=1)]
    low, high = np.percentile(seen[:, state], [0.2, 99.8])  # leaves out a sensor's spikes
    pad = 0.1 * (high - low) or 0.1
    if run.config.plant.angles[state] and high - low > 2 * np.pi:
        low, high, pad = -np.pi, np.pi, 0.0
    points = np.tile(np.median(seen, axis=0), (41, 1))
    points[:, state] = np.linspace(low - pad, high + pad, len(points))
    mean, std = map(np.array, zip(*map(run.posterior.dynamics, points)))
    plant, end = run.plant, float(run.time[-1])
    true = None if plant is None else np.array([plant.dynamics(x, end) for x in points])
    return points[:, state], mean, std, true
