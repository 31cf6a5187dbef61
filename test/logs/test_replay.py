"""Replays of a mass whose motion is known in closed form, and of real robots."""

import numpy as np
import pytest

from safe_cbf_ros import Learner, SafetyFilter
from safe_cbf_ros.config import load_config, shipped_config
from safe_cbf_ros.logs.opening import open_log
from safe_cbf_ros.logs.replay import replay
from safe_cbf_ros.record.summary import summarise

KNOWN = {"system.known.position": "velocity", "system.known.velocity": "torque"}
LEARNED = {"system.known.position": "velocity", "model.fit": False}
WALL = {
    "barriers.wall.h": "4 - position",
    "barriers.wall.relative_degree": 2,
    "barriers.wall.poles": [2.0, 2.0],
}


def pushed(times):
    """A unit mass under a unit force, commanded once."""
    return [(t, t * t / 2, t, "" if i else 1.0) for i, t in enumerate(times)]


def swayed(times):
    return [(t, -np.sin(3 * t) / 9, -np.cos(3 * t) / 3, np.sin(3 * t + 0.015)) for t in times]


@pytest.fixture
def play(tmp_path, make_config):
    def play(rows, settings, model=None):
        lines = ["time,position,velocity,torque", *(",".join(map(str, row)) for row in rows)]
        (tmp_path / "log.csv").write_text("\n".join(lines))
        config = make_config(settings)
        with open_log(tmp_path / "log.csv", config) as log:
            return replay(log, config, model)

    return play


@pytest.mark.parametrize("mode", ["enforce", "shadow"])
def test_the_filter_steps_in_where_the_condition_says(play, mode):
    run = play(pushed(np.arange(301) / 100), KNOWN | WALL | {"operation.mode": mode})
    # h'' + 4 h' + 4 h = 15 - 4 t - 2 t^2, whose root is 1.915. The margin makes it a little sooner.
    assert 1.75 < run.time[run.intervened][0] <= 1.92
    # Once the sensor noise is known, the one command passes and never times out.
    assert set(run.status[(run.time > 0.5) & (run.time < 1.7)]) == {"pass"}
    assert summarise(run)["min_barrier"] == pytest.approx(-0.5)
    assert np.all(run.u_nominal == 1.0)


def test_a_log_that_contradicts_the_known_rows_is_not_certified(play):
    rows = [(t, p, -v, u) for t, p, v, u in pushed(np.arange(201) / 100)]
    run = play(rows, LEARNED | WALL)
    assert set(run.status[run.time > 1.2]) == {"fallback"}
    assert any("position' = velocity" in text and "sign" in text for text in run.warnings)


def test_learner_and_filter_hear_of_the_logged_command_only(play, monkeypatch):
    learned, sent = [], {}
    observe, note = Learner.observe_control, SafetyFilter.note_sent
    monkeypatch.setattr(
        Learner, "observe_control", lambda s, t, u: (learned.append(u[0]), observe(s, t, u))
    )
    monkeypatch.setattr(
        SafetyFilter, "note_sent", lambda s, t, u: (sent.update({t: u[0]}), note(s, t, u))
    )
    run = play(pushed(np.arange(251) / 100), KNOWN | WALL)
    assert run.intervened.any()
    assert set(learned) == set(sent.values()) == {1.0}


def test_a_gap_of_years_is_fallback_and_costs_few_steps(play):
    run = play([(0, 0, 0, 0), (0.01, 0, 0, 0), (1e8, 0, 0, 0)], KNOWN | WALL)
    assert len(run.time) < 40
    assert list(run.time[run.status == "fallback"]) == [pytest.approx(0.26)]
    assert summarise(run)["time_uncertified"] == pytest.approx(1e8, abs=0.3)


def test_time_runs_on_where_the_log_jumps_back(play):
    rows = swayed(1.7e9 + np.arange(100) / 100)
    run = play(rows + rows, KNOWN | WALL)
    assert run.time == pytest.approx(np.arange(200) / 100, abs=1e-5)
    assert "time goes back" in run.warnings[0]


def test_a_crossing_between_equal_times_is_not_lost(play):
    run = play([(0, 0, 0, 0), (0.01, 5, 0, 0), (0.01, 0, 0, 0)], KNOWN | WALL)
    assert summarise(run)["min_barrier"] == -1.0


def test_the_same_log_gives_the_same_result(play):
    first, second = (play(swayed(np.arange(200) / 100), LEARNED | WALL) for _ in range(2))
    assert summarise(first) == summarise(second)
    assert np.array_equal(first.u, second.u)


def test_a_model_predicts_better_than_the_prior_with_no_barrier_needed(play):
    rows = swayed(np.arange(300) / 100)
    cold = play(rows, LEARNED)
    warm = play(rows, LEARNED, cold.posterior)
    assert summarise(warm)["rmse"] < summarise(cold)["rmse"] < 0.5
    assert summarise(cold)["min_barrier"] is None
    assert summarise(cold)["interventions"] == 0


def test_a_real_swing_up_shows_where_the_filter_would_have_stepped_in(data_dir, make_config):
    top = {"barriers.top.h": "cos(position) + 0.5", "barriers.top.relative_degree": 2}
    config = make_config({"system.known.position": "velocity", "system.angles": ["position"]} | top)
    with open_log(data_dir / "pendulum/ilqr-bag", config) as log:
        run = replay(log, config)
    summary, crossing = summarise(run), run.time[run.barriers["top"] < 0][0]
    assert summary["min_barrier"] == pytest.approx(-0.5, abs=0.01)
    assert run.intervened[(crossing - 0.5 < run.time) & (run.time <= crossing)].any()
    assert summary["predictions"] > 50


@pytest.mark.parametrize(
    ("name", "clock"),
    [("turtlebot3", "0.776 s ahead"), ("turtlebot3-gazebo", "behind"), ("neato-gazebo", "behind")],
)
def test_real_bases_are_read_with_no_setting_and_aligned(data_dir, name, clock):
    with open_log(data_dir / "bags" / name, load_config(shipped_config("diff_drive"))) as log:
        entries = list(log.entries())
    states, commands = (
        np.array([(e.received, e.time) for e in entries if e.kind == kind])
        for kind in ("state", "control")
    )
    between_states = np.interp(commands[:, 0], *states.T)
    assert np.median(np.abs(commands[:, 1] - between_states)) < 0.02
    assert log.source == "/odom and /cmd_vel"
    assert len(log.warnings) == 1 and clock in log.warnings[0]
