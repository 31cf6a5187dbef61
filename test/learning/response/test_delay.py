"""A delay is given where a simulated pendulum has one, and nowhere else."""

import numpy as np
import pytest
from textbook import make_config

from safe_cbf_ros.learning.batch import fit_model
from safe_cbf_ros.learning.response.delay import LONGEST_DELAY, likelihood
from safe_cbf_ros.logs.opening import open_log

COMMANDS = {
    "steps": lambda t, x, step: step,
    "smooth": lambda t, x, step: 2.0 * np.sin(3.0 * t) + np.sin(7.3 * t),
    "feedback": lambda t, x, step: step - 2.0 * x[0] - 0.5 * x[1],
    "constant": lambda t, x, step: 1.0,
}


def pendulum(period=0.01, angles=("position",), known=True, fit=False):
    system = {"angles": list(angles), "period": period}
    system["known"] = {"position": "velocity"} if known else {}
    return make_config(["position", "velocity"], ["torque"], 6.0, system=system, model={"fit": fit})


def swing(commands, late_periods, period=0.01, noise=0.005, pushes=0.0, seed=0):
    rng, x, records = np.random.default_rng(seed), np.array([0.3, 0.0]), []
    on_the_way = [0.0] * late_periods

    def rate(x, force):
        return np.array([x[1], force - 15.0 * np.sin(x[0]) - 0.8 * x[1]])

    for k in range(round(0.4 / period) + 350):
        if k % 17 == 0:
            step = rng.uniform(-2.0, 2.0)
        if k % 45 == 0:
            push = pushes * rng.normal()
        t, measured = k * period, x + noise * rng.normal(size=2)
        on_the_way.append(COMMANDS[commands](t, measured, step))
        records += [("state", t, measured), ("control", t, np.array(on_the_way[-1:]))]
        force = 5.0 * on_the_way.pop(0) + push
        x = x + period * rate(x + 0.5 * period * rate(x, force), force)
    return lambda: records


@pytest.mark.parametrize(
    ("commands", "periods", "period"),
    [
        ("steps", 1, 0.01),
        ("steps", 1, 0.002),
        ("steps", 1, 0.05),
        ("steps", 30, 0.01),
        ("feedback", 1, 0.01),
        ("feedback", 7, 0.01),
        ("smooth", 3, 0.01),
    ],
)
def test_a_delay_of_one_period_or_more_is_found(commands, periods, period):
    result = fit_model(pendulum(period), swing(commands, periods, period, noise=0.3 * period))
    assert result.delay == pytest.approx(periods * period, abs=0.5 * period)
    assert result.delay_range[0] > 0.0 and result.posterior.delay == result.delay


@pytest.mark.parametrize(("commands", "pushes"), [("steps", 0), ("smooth", 0), ("feedback", 6)])
def test_no_delay_is_given_where_there_is_none(commands, pushes):
    result = fit_model(pendulum(), swing(commands, 0, pushes=pushes))
    assert result.delay == result.posterior.delay == 0.0 and result.delay_range[1] < 0.1


def test_a_command_that_never_changes_rules_no_delay_out():
    result = fit_model(pendulum(), swing("constant", 5))
    assert (result.delay, result.delay_range) == (0.0, (0.0, LONGEST_DELAY))


@pytest.mark.parametrize(
    ("log", "known"), [("ilqr", True), ("ilqr", False), ("energy_shaping", True)]
)
def test_a_drift_that_the_kernel_misses_does_not_pass_for_a_delay(data_dir, log, known):
    config = pendulum(angles=(), known=known, fit=True)
    with open_log(data_dir / f"pendulum/{log}.csv", config) as opened:
        assert fit_model(config, opened.records).delay == 0.0


@pytest.mark.parametrize("rho", [0.0, 0.8])
def test_the_score_is_the_dense_gaussian_likelihood(rho):
    rng = np.random.default_rng(0)
    root, Y, noises = rng.normal(size=(9, 4)), rng.normal(size=(9, 2)), np.array([0.1, 1.0, 9.0])
    R = rho ** np.abs(np.subtract.outer(np.arange(9), np.arange(9)))
    dense = [
        -0.5 * ((Y * np.linalg.solve(C, Y)).sum(axis=0) + np.linalg.slogdet(C)[1])
        for C in (root @ root.T + s * R for s in noises)
    ]
    np.testing.assert_allclose(likelihood(root @ root.T, Y, noises, rho), np.max(dense, axis=0))
