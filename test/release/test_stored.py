"""What a release stored opens whole.

The releases made stored/ from the first 6 s of `simulate diff_drive`: a model with a budget of 16,
the baseline by `replay`, and the predictions from that model. Names with -2 are the second's.
"""

import json
from pathlib import Path

import numpy as np
import pytest

from safe_cbf_ros import Learner, Posterior, SafetyFilter, load_config
from safe_cbf_ros.logs.checks import read_baseline

STORED = Path(__file__).parent / "stored"


@pytest.fixture(scope="module")
def config():
    return load_config(STORED / "diff_drive.yaml")


@pytest.mark.parametrize("saved_again", [False, True])
@pytest.mark.parametrize("release", ["", "-2"])
def test_a_stored_model_predicts_what_it_did(config, release, saved_again, tmp_path):
    model = Posterior.load(STORED / f"model{release}.npz", config)
    if saved_again:
        model.save(tmp_path / "model.npz")
        model = Posterior.load(tmp_path / "model.npz", config)
    for case in json.loads((STORED / f"predictions{release}.json").read_text("utf-8")):
        mean, covariance = model.predict(case["x"], case["u"])
        assert mean == pytest.approx(case["mean"], rel=1e-9, abs=1e-12)
        assert covariance == pytest.approx(np.array(case["covariance"]), rel=1e-6, abs=1e-12)


def test_the_filter_and_the_learner_go_on_from_it(config):
    model, x, u = Posterior.load(STORED / "model.npz", config), [0, -1.5, 0, 0.3, 0], [0.4, 0]
    assert SafetyFilter(config).decide(model, x, u).status == "pass"
    learner, rate = Learner(config, model), model.predict(x, u)[0]
    learner.add(x, u, rate)
    assert learner.posterior().samples == model.samples + 1
    assert learner.posterior().predict(x, u)[0] == pytest.approx(rate, abs=0.02)


def test_a_baseline_gives_all_its_figures():
    stored, figures = (
        json.loads((STORED / "baseline.json").read_text()),
        read_baseline(STORED / "baseline.json"),
    )
    assert len(figures) == 6 and figures == {name: stored[name] for name in figures}


def test_a_model_learned_without_the_control_rates_is_not_built_on_under_them(config, tmp_path):
    limited = load_config(STORED / "diff_drive.yaml", {"system.control_rate": [1.0, 3.0]})
    learner = Learner(limited, Posterior.load(STORED / "model.npz", limited))
    assert len(learner.posterior().X) == 0 and "control_rate" in learner.pop_events()[0].text
    learner.add([0, 0, 0, 0.3, 0], [0.4, 0], [0.3, 0, 0, 0.1, 0])
    learner.posterior().save(tmp_path / "model.npz")
    assert len(Learner(limited, Posterior.load(tmp_path / "model.npz")).posterior().X) == 1
