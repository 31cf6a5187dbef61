"""What `fit` leaves out of a log, and what it says of the model."""

from dataclasses import replace

import numpy as np
import pytest
from actuated import GAIN, cart_config, drive, gain_of, lively, stopped

from safe_cbf_ros.errors import InputError
from safe_cbf_ros.learning.batch import fit_model


def fitted(prior="1.2*force", seconds=6.0, **plant):
    records = drive(seconds, **plant)
    return fit_model(cart_config(prior), lambda: records)


def test_a_sound_model_is_good():
    result = fitted()
    assert not result.posterior.lags
    verdict = result.verdict
    assert verdict.grade == "good" and verdict.unexplained["v"] < 0.1
    assert verdict.coverage["v"] > 0.9 and "force from" in verdict.advice[0]


@pytest.mark.parametrize(("lag", "delay"), [(0.1, 0.0), (0.4, 0.03)])
def test_an_actuators_lag_is_found_and_is_no_delay(lag, delay):
    result = fitted(lag=lag, delay=delay)
    assert result.posterior.lags == pytest.approx((lag,), rel=0.1) and not result.stalls
    assert result.verdict.grade == "good" and result.delay == pytest.approx(delay, abs=0.007)
    assert gain_of(result.posterior) == pytest.approx(GAIN, rel=0.1)


def test_an_actuator_whose_lag_is_denied_is_poor_and_named_and_no_delay():
    config, records = cart_config(), drive(6.0, lag=0.2)
    result = fit_model(
        replace(config, system=replace(config.system, control_lag=(0.0,))), lambda: records
    )
    assert result.verdict.grade == "poor" and result.delay == 0.0 and not result.stalls
    assert any("actuator's own state" in text for text in result.verdict.advice)


def test_a_log_that_is_easy_to_predict_but_never_tries_a_command_is_poor():
    verdict = fitted(seconds=3.0, control=lambda t, x: 0.5).verdict
    assert verdict.grade == "poor" and "force hardly changes" in verdict.advice[0]


@pytest.mark.parametrize(
    ("prior", "start", "how"),
    [("1.2*force", 4.0, "braked"), ("1.2*force", 4.0, "limp"), ("", 0.0, "braked")],
)
def test_a_stretch_without_response_is_left_out(prior, start, how):
    def control(t, x):
        return 5.0 * np.sign(np.sin(9.0 * t)) if start < t < start + 3.0 else lively(t, x)

    result = fitted(prior, 10.0, control=control, rate=stopped(start, start + 3.0, how))
    assert np.array(result.stalls) == pytest.approx(np.array([[start, start + 3.0]]), abs=0.5)
    assert gain_of(result.posterior) == pytest.approx(GAIN, rel=0.03)
    assert result.verdict.grade == "good" and result.delay == 0.0


def test_a_log_without_any_response_is_refused():
    with pytest.raises(InputError, match="does not respond"):
        fitted(control=lambda t, x: 5.0, rate=stopped(0.0, 9.0, "braked"))
