"""What `safe-cbf check` finds, against braking distances and rests worked out by hand."""

import math

import numpy as np
import pytest
from textbook import fixed_model, make_config, taught

from safe_cbf_ros import Posterior
from safe_cbf_ros.config import load_config, shipped_config
from safe_cbf_ros.safety.survey import survey

WALL = {"wall": {"h": "2 - p"}}


def of_cart(row="u", barriers=WALL, limit=1.0, system=None, **sections):
    system = {"known": {"p": "v", "v": row}, **(system or {})}
    config = make_config("pv", "u", limit, barriers, system, **sections)
    return survey(config, Posterior.prior(config))


@pytest.mark.parametrize(("limit", "delay"), [(0.01, 0.0), (1.0, 0.0), (1.0, 0.3), (8.0, 0.0)])
def test_the_speed_is_that_from_which_full_braking_just_stops(limit, delay):
    (wall,), warnings, _ = of_cart(limit=limit, system={"delay": delay})
    lag = delay + 0.01
    exact = limit * (math.sqrt(lag**2 + 2.0 / limit) - lag)
    assert wall.depth == pytest.approx(1.0, abs=1e-3) and not warnings
    # Behind a delay the backup must be gentler than full braking.
    assert (0.5 if delay else 0.95) * exact < wall.certified <= wall.stoppable <= exact


def test_each_side_has_its_own_speed_and_other_barriers_bound_it():
    sides = {"sides": {"states": ["p"], "min": [-0.5], "max": [0.5]}}
    low, high = of_cart("u + 0.6", sides).approaches
    assert (low.depth, high.depth) == pytest.approx((0.5, 0.5), abs=1e-3)
    assert (low.stoppable, high.stoppable) == pytest.approx((1.6**0.5, 0.4**0.5), rel=0.05)
    wall, _ = of_cart(barriers=WALL | {"slow": {"h": "0.3 - v"}}).approaches
    assert wall.stoppable == pytest.approx(0.3, rel=0.03)


def test_a_plant_that_its_command_stops_at_once_may_come_at_any_speed():
    config = make_config("p", "u", 3.0, WALL, {"known": {"p": "u"}})
    (wall,) = survey(config, Posterior.prior(config)).approaches
    assert wall.stoppable == math.inf and wall.by_poles == pytest.approx(5.0, rel=1e-3)


def test_a_limit_on_the_commands_rate_makes_it_brake_like_a_cart():
    config = make_config("p", "u", 0.9, WALL, {"known": {"p": "u"}, "control_rate": [0.18]})
    (wall,) = survey(config, Posterior.prior(config)).approaches
    assert wall.stoppable == pytest.approx(0.6, rel=0.05)


def test_a_model_gives_the_gain_that_the_prior_lacks_and_its_doubt_costs_speed():
    model = fixed_model(np.eye(2), np.eye(2), [10.0, 10.0], noise_std=0.1)
    barriers = {"wall": {"h": "2 - p", "relative_degree": 2}}
    config = make_config("pv", "u", 1.0, barriers, {"known": {"p": "v"}}, model=model)
    assert survey(config, Posterior.prior(config)) == ([], [], False)
    rng = np.random.default_rng(0)
    X, U = rng.uniform(-2, 2, (100, 2)), rng.uniform(-1, 1, (100, 1))
    (wall,), warnings, _ = survey(config, taught(config, X, U, np.c_[X[:, 1], 2 * U]).posterior())
    assert wall.stoppable == pytest.approx(2.0, rel=0.05) and not warnings
    assert 1.0 < wall.certified < 0.98 * wall.stoppable


@pytest.mark.parametrize(
    ("row", "barriers", "text"),
    [
        ("u", {"moving": "v - 1"}, "moving cannot be kept: no state of rest was found inside it"),
        ("u - p", {"far": "p - 1.5"}, "far cannot be kept: the controls are too weak to hold"),
        ("u + 2", {"wall": "2 - p"}, "no barrier can be kept: the controls are too weak to hold"),
        ("u + 1", {"wall": "2 - p"}, "wall cannot be kept: within the control limits the backup"),
        ("u", {"a": "1 - p", "b": "9 - p", "c": "p - 2"}, "a and c cannot be kept together"),
    ],
)
def test_a_barrier_that_cannot_be_kept_is_named_with_the_cause(row, barriers, text):
    (warning,) = of_cart(row, {name: {"h": h} for name, h in barriers.items()}).warnings
    assert warning.startswith(text)


@pytest.mark.parametrize(
    "barriers",
    [
        {"far": {"states": ["p"], "min": [5e6], "max": [5e6 + 10]}},
        {"narrow": {"states": ["p"], "min": [0.3], "max": [0.301]}},
        {"hole": {"h": "p**2 - 4"}},  # Its gradient is zero where the search starts.
        {"root": {"h": "sqrt(p - 1) - 1"}},  # It has no value there.
        WALL | {"off": {"h": "p - 3", "enabled": False}},
    ],
    ids=lambda barriers: list(barriers)[-1],
)
def test_a_safe_set_that_is_hard_to_find_raises_no_warning(barriers):
    approaches, warnings, _ = of_cart(barriers=barriers)
    assert not warnings and all(0.0 < a.stoppable < math.inf for a in approaches)


def test_a_clock_need_not_rest_and_the_papers_filter_needs_no_rest_at_all():
    config = make_config("pvc", "u", 1.0, WALL, {"known": {"p": "v", "v": "u", "c": "1"}})
    assert not survey(config, Posterior.prior(config)).warnings
    assert not of_cart("u + 2", safety={"stopping": False}).warnings


def test_the_shipped_arm_raises_no_warning():
    config = load_config(shipped_config("arm"))
    approaches, warnings, _ = survey(config, Posterior.prior(config))
    assert not warnings and approaches[0].stoppable == pytest.approx(3.0, rel=0.03)  # its limit
