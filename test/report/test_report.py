import csv
import json
import math
import re
from dataclasses import replace
from types import SimpleNamespace

import matplotlib
import numpy as np
import pytest
from PIL import Image

from safe_cbf_ros.config import config_from_dict, load_config, shipped_config
from safe_cbf_ros.errors import InputError
from safe_cbf_ros.record.run import Check, Recorder
from safe_cbf_ros.record.summary import summarise
from safe_cbf_ros.report import scenes, stopping_plots, style, verdict, write_run
from safe_cbf_ros.report.page import figures_of
from safe_cbf_ros.report.pictures import write_animation
from safe_cbf_ros.report.wording import percent
from safe_cbf_ros.safety.decision import Decision, Status
from safe_cbf_ros.sim import simulate


def short_run(name, seconds, **options):
    config = load_config(shipped_config(name), {"simulation.duration": seconds})
    return simulate(name, config, **options)


@pytest.fixture(scope="module")
def run():
    return short_run("pendulum", 0.6)


def test_the_folder_holds_the_run_s_numbers_and_a_page_that_needs_no_other_file(run, tmp_path):
    summary = write_run(run, tmp_path / "new")
    names = sorted(path.name for path in (tmp_path / "new").iterdir())
    assert names == ["report.html", "summary.json", "trajectory.csv"]
    assert json.loads((tmp_path / "new/summary.json").read_text()) == summary
    rows = list(csv.DictReader((tmp_path / "new/trajectory.csv").read_text().splitlines()))
    assert list(rows[0])[:7] == [
        "time",
        "theta",
        "omega",
        "torque",
        "torque_nominal",
        "status",
        "hold",
    ]
    assert [float(row["theta"]) for row in rows] == run.x[:, 0].tolist()
    assert [row["status"] for row in rows] == run.status.tolist()
    page = (tmp_path / "new/report.html").read_text("utf-8")
    assert page.index(verdict(summary)) < page.index("<img")
    assert set(re.findall(r'(?:src|href)="(\w+)', page)) == {"data"}


@pytest.mark.parametrize("name", ["pendulum", "diff_drive", "car", "cart_pole"])
def test_axes_have_units_and_nothing_is_clipped(name):
    with matplotlib.rc_context(style.RC):
        for heading, _, figure in figures_of(short_run(name, 0.6)):
            figure.draw_without_rendering()
            for axes in figure.axes:
                box = axes.get_tightbbox()
                assert figure.bbox.padded(1).contains(*box.min), heading
                assert figure.bbox.padded(1).contains(*box.max), heading
                if axes.axison and axes.lines:
                    assert re.search(r"\[(?!unit not set).+\]$", axes.get_ylabel()), heading


def test_the_wedge_is_drawn_where_the_barrier_puts_it(run):
    (wedge,) = scenes.forbidden_angles(run, -math.pi, math.pi)
    assert np.degrees(wedge) == pytest.approx([22.5, 67.5], abs=0.2)


def test_users_text_stays_text(tmp_path):
    odd = r"=<b>$\frac{$ & 壁"
    config = config_from_dict(
        {
            "system": {"states": "x", "controls": "u", "control_min": -1, "control_max": 1},
            "system.units.x": odd,
            "barriers": {odd: {"h": "1 - x"}},
        }
    )
    recorder = Recorder(config)
    recorder.add(0.0, None, None, Decision(np.zeros(1), Status.FALLBACK, 0.0, 0.01, odd))
    recorder.add(0.1, [2.0], [1.0], Decision(np.zeros(1), Status.MODIFIED, 1.0, 0.01, odd))
    event = SimpleNamespace(time=0.0, kind=odd, text=odd)
    more = {"warnings": [odd], "checks": [Check(odd, False, odd)], "events": [event]}
    write_run(recorder.finish("replay", odd, **more), tmp_path)
    page = (tmp_path / "report.html").read_text("utf-8")
    assert "<b>" not in page
    assert "&lt;b&gt;" in page
    assert "Replay is open loop" in page
    assert "=" not in (tmp_path / "trajectory.csv").read_text()


def test_a_run_without_rows_still_gets_a_page(run, tmp_path):
    write_run(Recorder(run.config).finish("demo", "nothing"), tmp_path)
    assert "Not judged" in (tmp_path / "report.html").read_text("utf-8")


def test_the_verdict_never_calls_an_unsafe_run_or_a_replay_safe(run):
    unsafe = replace(run, barriers={"wedge": run.barriers["wedge"] - 5})
    assert verdict(summarise(run)).startswith("Safe: ")
    assert verdict(summarise(unsafe)).startswith("Unsafe: the state left the safe set")
    assert verdict(summarise(replace(run, kind="replay"))).startswith("Replayed: the recorded")
    assert verdict(summarise(replace(run, checks=[Check("speed", False)]))).startswith("Failed")
    assert (percent(0.99999), percent(1.0)) == ("99.9%", "100.0%")


def test_thinning_keeps_a_single_spike():
    values = np.zeros(200_000)
    values[123_457] = -7.0
    time, kept = style.thinned(np.arange(values.size), values)
    assert len(kept) <= style.MOST_POINTS
    assert (kept.min(), time[kept.argmin()]) == (-7.0, pytest.approx(123_457, abs=100))


def test_a_folder_that_cannot_be_made_is_named(run, tmp_path):
    (tmp_path / "taken").write_text("mine")
    with pytest.raises(InputError, match=r"cannot write to .*taken"):
        write_run(run, tmp_path / "taken")
    assert (tmp_path / "taken").read_text() == "mine"


def test_the_animation_has_a_frame_for_each_step_of_its_time(tmp_path):
    on, off = (short_run("pendulum", 0.2, filtered=filtered) for filtered in (True, False))
    write_animation(on, off, tmp_path / "a.gif", slowdown=1.0)
    with Image.open(tmp_path / "a.gif") as gif:
        assert gif.n_frames == 5


def test_stopping_paths_are_drawn_where_the_decisions_put_them():
    config = load_config(shipped_config("diff_drive"))
    recorder, path = Recorder(config), np.outer([2.0, 2.4, 2.5], np.eye(5)[0]) - 2 * np.eye(5)[1]
    for t, one in enumerate([path, None, np.full((2, 5), np.nan)]):
        decision = Decision(np.zeros(2), Status.PASS, 1.0, 0.05, "", stopping_path=one)
        recorder.add(t, path[0], np.zeros(2), decision)
    run = recorder.finish("simulation", "one stop")
    figures = {heading: figure for heading, _, figure in figures_of(run)}
    drawn = [
        line for line in figures["From above"].axes[0].lines if line.get_color() == style.PURPLE
    ]
    assert drawn[0].get_xydata().tolist() == path[:, :2].tolist() and "Room to stop" in figures
    rows, least = stopping_plots.least_on_paths(run)
    assert rows == [0] and least["fence"] == pytest.approx([3.0 - 2.5 - 0.3])
