import json
from xml.etree import ElementTree

import pytest

from safe_cbf_ros.config.interface import ReplayConfig
from safe_cbf_ros.errors import InputError
from safe_cbf_ros.logs.checks import FIGURES, judge, read_baseline
from safe_cbf_ros.logs.junit import junit_xml
from safe_cbf_ros.record.run import Check

MEASURED = {
    "intervention_fraction": 0.1,
    "uncertified_fraction": 0.2,
    "min_barrier": -0.5,
    "rmse": 2.0,
    "coverage": 0.9,
    "mismatches": 1,
}
WORSE = dict(zip(MEASURED, (0.13, 0.23, -0.52, 2.05, 0.87, 2)))


def failed(checks):
    return [check.name for check in checks if not check.passed]


@pytest.mark.parametrize(("setting", "figure"), FIGURES.items())
def test_a_threshold_fails_beyond_its_value_and_without_its_figure(setting, figure):
    limits = ReplayConfig(**{setting: MEASURED[figure]})
    assert [check.passed for check in judge(MEASURED, limits)] == [True]
    assert failed(judge(WORSE, limits)) == [setting]
    assert failed(judge(MEASURED | {figure: None}, limits)) == [setting]


def test_a_baseline_fails_only_what_is_worse_beyond_the_tolerance():
    assert failed(judge(WORSE, ReplayConfig(), MEASURED)) == [f"baseline_{f}" for f in MEASURED]
    assert failed(judge(MEASURED, ReplayConfig(), WORSE)) == []
    assert failed(judge(WORSE, ReplayConfig(tolerance=0.05), MEASURED)) == ["baseline_mismatches"]


@pytest.mark.parametrize("least", [1.0, -0.01])
def test_a_barrier_without_a_value_somewhere_does_not_pass(least):
    summary = {"min_barrier": least, "undefined_barriers": ["wall"]}
    assert failed(judge(summary, ReplayConfig(min_barrier=-0.1))) == ["min_barrier"]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("{", "not JSON"),
        ("[" * 100_000, "not JSON"),
        (json.dumps({"kind": "simulation", "rmse": 1}), "not the summary.json of a replay"),
        (json.dumps({"kind": "replay", "rmse": "low"}), "rmse is not a number"),
        (json.dumps({"kind": "replay", "rmse": float("inf")}), "rmse is not a number"),
        (json.dumps({"kind": "replay"}), "holds none of"),
    ],
    ids=range(6),
)
def test_a_baseline_that_would_check_nothing_is_refused(tmp_path, text, cause):
    (tmp_path / "b.json").write_text(text)
    with pytest.raises(InputError, match=cause):
        read_baseline(tmp_path / "b.json")


def test_junit_keeps_text_as_text_and_counts_failures():
    xml = junit_xml('<a> & "b"\x07', [Check("one", True), Check("two", False, "1 < 2")])
    suite = ElementTree.fromstring(xml.encode())[0]
    assert suite.get("name") == '<a> & "b"\ufffd'
    assert (suite.get("tests"), suite.get("failures")) == ("2", "1")
    assert suite.find("testcase[@name='two']/failure").get("message") == "1 < 2"
