"""The self-contained HTML report."""

import base64
import io
import warnings
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from html import escape
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
from matplotlib.figure import Figure

from ..config import describe, flatten
from ..record.run import Run, stretches
from . import model_plots, rail_scene, scenes, stopping_plots, style, time_plots, wording
from .arm.animation import arm_animation
from .floor.animation import CAPTION, floor_animation
from .floor.sight_plot import moments_figure, sight_figure
from .paper_figure import paper_figure

MOST_TABLE_ROWS = 25
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"


def render_page(run: Run, summary: Mapping[str, Any]) -> str:
    """Return the report. Every piece of text passes through `escape`."""
    kind = run.kind.capitalize()
    title = escape(run.title if run.title.startswith(kind) else f"{kind}: {run.title}")
    judged = summary["checks"] if summary["open_loop"] else summary["safe"] is not None
    tone = "bad" if not summary["passed"] else "good" if judged else "plain"
    figures = "".join(
        f"<div><dt>{escape(name)}</dt><dd>{escape(value)}</dd></div>"
        for name, value in wording.key_figures(summary)
    )
    checks = [(c.name, "passed" if c.passed else "FAILED", c.detail) for c in run.checks]
    body = [
        f"<h1>{title}</h1>",
        f'<p class="verdict {tone}">{escape(wording.verdict(summary))}</p>',
        f'<p class="note">{escape(wording.OPEN_LOOP)}</p>' if summary["open_loop"] else "",
        f"<dl>{figures}</dl>",
        _table("Checks", ("Check", "Result", "Detail"), checks),
        _table("Warnings", (), [(text,) for text in summary["warnings"]]),
        *_pictures(run),
        _table("Interventions", _INTERVENTION_COLUMNS, _interventions(run)),
        _table("Why commands were not certified", ("Status", "Reason", "Steps"), _reasons(run)),
        _table("What the learner noticed", ("Time [s]", "Kind", "Event"), _events(run)),
        _table("Settings other than the defaults", ("Parameter", "Value"), _settings(run), 500),
        f"<footer>{escape(wording.PROBABILITY)}</footer>",
    ]
    css = Path(__file__).with_name("report.css").read_text(encoding="utf-8")
    return (
        '<!DOCTYPE html>\n<html lang="en">\n<head>\n<meta charset="utf-8">\n'
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">\n'
        '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
        f"<title>{title}</title>\n<style>\n{css}</style>\n</head>\n<body>\n"
        + "\n".join(filter(None, body))
        + "\n</body>\n</html>\n"
    )


def figures_of(run: Run) -> Iterator[tuple[str, str, Figure]]:
    """Yield the heading, caption and figure of each plot that suits the run."""
    if not np.isfinite(run.x).all(axis=1).any():
        return
    model = (
        "The final model's f and g, with the other states at their medians. "
        f"At most {model_plots.MOST_ROWS} rows and {model_plots.MOST_COLUMNS - 1} controls."
    )
    pendulum, position = scenes.is_pendulum(run), scenes.position_states(run)
    if pendulum:
        caption = "Red is forbidden at rest, and an angle of zero is drawn hanging down. "
        below = "Below: the final model's f and g, with the other state at its median."
        yield "The pendulum", caption + below * (run.posterior is not None), paper_figure(run)
    elif run.sight is not None:
        caption = "All returns, each placed where the robot was, and the path by status."
        yield "What the robot saw", caption, sight_figure(run, run.sight)
        if run.sight.scans:
            caption = "Single scans, where the filter changed the command most. Odometry's drift "
            yield (
                "Moments",
                caption + "smears the picture above, but not these.",
                moments_figure(run, run.sight),
            )
    elif position is not None:
        caption = "The path by status. Shaded places are unsafe at rest, margins included."
        yield "From above", caption, scenes.top_down_figure(run, position)
    elif run.plant is not None and run.plant.scene == "rail":
        caption = "Poses at even times. Red marks the rail's ends, and the black pole's limits."
        yield "The cart and its pole", caption, rail_scene.rail_figure(run)
    if run.stopping_paths and any(c.enabled for c in run.config.constraints):
        caption = (
            "A stopping path is where the mean model goes under one command and then the backup, "
            "until it rests. The filter acts when such a path nears an edge, before the state does."
        )
        yield "Room to stop", caption, stopping_plots.stopping_figure(run)
    caption = "Safe where every barrier value h is at least zero. The dashed hold is one period."
    yield "Status and hold", caption, time_plots.status_figure(run)
    most = f"At most the first {style.MOST_PANELS}; trajectory.csv has all."
    for heading, values, draw in (
        ("Commands", run.u, time_plots.commands_figure),
        ("States", run.x, time_plots.states_figure),
    ):
        yield heading, most if values.shape[1] > style.MOST_PANELS else "", draw(run)
    if not pendulum and model_plots.dynamics_shape(run)[0]:
        yield "Learned dynamics", model, model_plots.dynamics_figure(run)
    if len(run.predictions):
        caption = "Each prediction was made before its sample was learned. Bands include noise."
        yield "Predictions", caption, model_plots.predictions_figure(run)


def _pictures(run: Run) -> list[str]:
    sections = []
    with matplotlib.rc_context(style.RC), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        if gif := arm_animation(run):
            caption = "The capsules that cover its links, by status, among the solids in red."
            sections.append(_picture("The arm", caption, "gif", gif))
        if run.sight is not None and run.sight.people is not None:
            sections.append(_picture("The run", CAPTION, "gif", floor_animation(run, run.sight)))
        for heading, caption, figure in figures_of(run):
            png = io.BytesIO()
            figure.savefig(png, format="png", dpi=120, metadata={"Software": None})
            sections.append(_picture(heading, caption, "png", png.getvalue()))
    return sections


def _picture(heading: str, caption: str, kind: str, content: bytes) -> str:
    source = f"data:image/{kind};base64,{base64.b64encode(content).decode()}"
    return (
        f'<h2>{escape(heading)}</h2>\n<figure><img alt="{escape(heading)}" src="{source}">'
        f"<figcaption>{escape(caption)}</figcaption></figure>"
    )


def _table(
    heading: str, columns: Sequence[str], rows: Sequence[Sequence[Any]], most: int = MOST_TABLE_ROWS
) -> str:
    def line(tag: str, cells: Sequence[Any]) -> str:
        return "<tr>" + "".join(f"<{tag}>{escape(str(c))}</{tag}>" for c in cells) + "</tr>\n"

    if not rows:
        return ""
    lines = (line("th", columns) if columns else "") + "".join(line("td", r) for r in rows[:most])
    more = f'<p class="more">and {len(rows) - most} more</p>' if len(rows) > most else ""
    return f"<h2>{escape(heading)}</h2>\n<table>\n{lines}</table>{more}"


_INTERVENTION_COLUMNS = ("From [s]", "To [s]", "Largest change", "Least h", "Nearest barrier")


def _interventions(run: Run) -> list[tuple[str, ...]]:
    rows, system, durations = [], run.config.system, run.durations
    for first, past in stretches(run.intervened):
        changes = np.abs(run.u[first:past] - run.u_nominal[first:past]).max(axis=0)
        most = int(np.argmax(changes / np.subtract(system.control_max, system.control_min)))
        control = system.controls[most]
        least, name = min(
            ((np.fmin.reduce(h[first:past]), name) for name, h in run.barriers.items()),
            default=(None, ""),
        )
        start, end = run.time[first], run.time[past - 1] + durations[past - 1]
        change = (
            f"{control} by {wording.number(changes[most])} {style.unit_of(run.config, control)}"
        )
        times = (f"{t - run.time[0]:.2f}" for t in (start, end))
        rows.append((*times, change, wording.number(least), name))
    return rows


def _reasons(run: Run) -> list[tuple[str, str, int]]:
    rows = zip(run.status.tolist(), run.reasons, run.certified)
    counts = Counter((status, reason) for status, reason, certified in rows if not certified)
    return [(status, reason, count) for (status, reason), count in counts.most_common()]


def _events(run: Run) -> list[tuple[str, str, str]]:
    start = run.time[0] if len(run.time) else 0.0
    return [(f"{event.time - start:.2f}", event.kind, event.text) for event in run.events]


def _settings(run: Run) -> list[tuple[str, Any]]:
    return [
        (name, ", ".join(map(str, value)) if isinstance(value, list) else value)
        for name, value in flatten(run.config).items()
        if (tuple(value) if isinstance(value, list) else value) != describe(name).default
    ]
