import json
import math
from types import SimpleNamespace

import numpy as np
import pytest

from safe_cbf_ros.config import load_config, shipped_config
from safe_cbf_ros.record.run import Check, Recorder
from safe_cbf_ros.record.summary import summarise
from safe_cbf_ros.safety.decision import Decision, Status

SAFE, UNSAFE = np.array([math.radians(135), 0]), np.array([math.radians(45), 0])


def record(rows, kind="simulation", overrides=None, **more):
    recorder = Recorder(load_config(shipped_config("pendulum"), overrides))
    for t, x, nominal, u, status in rows:
        recorder.add(t, x, nominal, Decision(np.array([u]), status, 0.99, 0.05, ""))
    return summarise(recorder.finish(kind, "title", **more))


def test_shares_are_by_time_and_a_fallback_is_no_intervention():
    summary = record(
        [
            (0.0, None, None, 0.0, Status.FALLBACK),
            (0.1, SAFE, [1.0], 1.0, Status.PASS),
            (0.5, SAFE, [1.0], 2.0, Status.MODIFIED),
            (0.7, SAFE, [1.0], 3.0, Status.UNCERTIFIED),
            (0.8, SAFE, [1.0], 0.0, Status.FALLBACK),
            (0.99, SAFE, [1.0], 2.0, Status.MODIFIED),
        ]
    )
    assert summary["certified_fraction"] == pytest.approx(0.61)
    assert summary["time_uncertified"] == pytest.approx(0.39)
    assert (summary["interventions"], summary["intervention_fraction"]) == (2, pytest.approx(0.31))
    assert summary["min_barrier"] == pytest.approx(math.cos(math.radians(22.5)))
    assert summary["passed"] is True


def test_a_simulation_fails_by_leaving_the_safe_set_and_a_replay_by_its_checks():
    rows = [(0.0, UNSAFE, [0.0], 0.0, Status.PASS)]
    assert (record(rows)["safe"], record(rows)["passed"]) == (False, False)
    assert (record(rows, "replay")["safe"], record(rows, "replay")["passed"]) == (False, True)
    assert record(rows, "replay", checks=[Check("c", False)])["passed"] is False


def test_a_state_where_a_barrier_has_no_value_is_not_called_safe():
    rows = [(t, np.array([x, 0]), [0.0], 0.0, Status.PASS) for t, x in enumerate([1.0, -1.0])]
    for some in (rows, rows[1:]):
        summary = record(some, overrides={"barriers.wedge.h": "sqrt(theta)"})
        assert (summary["safe"], summary["undefined_barriers"]) == (False, ["wedge"])


def test_prediction_error_and_coverage():
    predictions = [
        SimpleNamespace(time=0.0, rows=[1], observed=[error], mean=[0.0], std=[1.0])
        for error in (1.0, -1.0, 1.0, 3.0)
    ]
    summary = record([(0.0, SAFE, [0.0], 0.0, Status.PASS)], predictions=predictions)
    assert summary["predictions_by_state"] == {"omega": {"rmse": math.sqrt(3), "coverage": 0.75}}


def test_an_empty_run_claims_nothing_and_is_strict_json():
    summary = json.loads(json.dumps(record([], extra={"a": np.array([np.nan])}), allow_nan=False))
    assert (summary["safe"], summary["certified_fraction"], summary["a"]) == (None, None, [None])


def test_no_time_counts_as_certified_without_an_enabled_barrier():
    rows = [(0.0, UNSAFE, [0.0], 0.0, Status.PASS)]
    summary = record(rows, "replay", {"barriers.wedge.enabled": False})
    assert (summary["certified_fraction"], summary["uncertified_fraction"]) == (0.0, 1.0)


def test_coverage_is_given_apart_for_the_samples_that_follow_a_changed_command():
    rows = [(0.01 * k, SAFE, [0.0], u, Status.MODIFIED) for k, u in enumerate([0, 1, 1, 0])]
    predictions = [
        SimpleNamespace(time=0.01 * k, rows=[1], observed=[error], mean=[0.0], std=[1.0])
        for k, error in enumerate([0.0, 3.0, 1.0, 0.0], 1)
    ]
    summary = record(rows, predictions=predictions)
    assert (summary["coverage"], summary["coverage_acting"]) == (0.75, 0.5)
    assert (summary["predictions_acting"], summary["rmse_acting"]) == (2, math.sqrt(5))
    assert record(rows)["coverage_acting"] is None


def test_a_long_run_keeps_few_stopping_paths_evenly_spread_and_each_at_its_row():
    recorder = Recorder(load_config(shipped_config("pendulum")))
    for row in range(5000):
        decision = Decision(np.zeros(1), Status.PASS, 1.0, 0.01, "", {}, np.full((2, 2), row))
        recorder.add(0.01 * row, np.zeros(2), np.zeros(1), decision)
    paths = recorder.finish("replay", "long").stopping_paths
    assert list(paths) == list(range(0, 5000, 8))
    assert all((path == row).all() for row, path in paths.items())
