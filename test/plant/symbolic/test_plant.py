import pytest
import sympy as sp

from safe_cbf_ros.config import KernelTerm
from safe_cbf_ros.errors import ConfigError


def test_rows_are_split_into_drift_and_gain(cart):
    plant = cart({"system.known.p": "v", "system.prior.v": "(u - v)*cos(p) + sign(v)"}).plant
    p, v = plant.states
    assert plant.learned == (1,)
    assert plant.mean[0, :] == sp.Matrix([[v, 0]])
    at = {p: 0.0, v: 3.0}
    assert [float(entry.subs(at)) for entry in plant.mean[1, :]] == [-2.0, 1.0]


def test_a_row_that_is_not_periodic_in_an_angle_is_only_a_warning(cart):
    angle = {"system.angles": "p"}
    assert "not periodic in p" in cart(angle | {"system.prior.v": "u - p"}).warnings[0]
    assert cart(angle | {"system.prior.v": "u - sin(p)"}).warnings == ()


@pytest.mark.parametrize("row", ["u**2", "sin(u)", "abs(u)", "sign(u)", "1/u", "min(u, 1)", "2**u"])
def test_a_row_must_be_affine_in_the_controls(cart, row):
    with pytest.raises(ConfigError, match=r"system\.prior\.v: must be affine"):
        cart({"system.prior.v": row})


def test_kernel_terms_take_their_own_states_or_the_inputs(cart):
    config = cart({"model.kernel": "matern52(p, v) + linear", "model.inputs": "v"})
    assert config.kernel_terms == (KernelTerm("matern52", (0, 1)), KernelTerm("linear", (1,)))


def test_a_may_be_zero_on_known_rows_only(cart):
    singular = {"model.A": [0, 0, 0, 1]}
    assert cart(singular | {"system.known.p": "v"}).model.A == (0, 0, 0, 1)
    with pytest.raises(ConfigError, match=r"model\.A: must be positive definite"):
        cart(singular)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"system.states": []}, "system.states is required"),
        ({"system.states": ["p", "p"]}, "named twice"),
        ({"system.states": ["p", "u"]}, "named twice"),
        ({"system.states": ["p", "=1+1"]}, "not a name"),
        ({"system.states": ["p", "time"]}, "reserved"),
        ({"system.states": ["p", "u_nominal"]}, "reserved"),
        ({"system.states": ["p", True]}, "in quotes"),
        ({"system.control_min": [2.0]}, "not below control_max"),
        ({"system.control_max": [1, 2]}, "expected 1 value"),
        ({"system.control_max": float("inf")}, "finite number"),
        ({"system.period": True}, "finite number"),
        ({"system.period": 0}, "must be above 0"),
        ({"system.angles": "P"}, "did you mean 'p'"),
        ({"system.known.q": "v"}, "not a state"),
        ({"system.known": "v"}, "name: value"),
        ({"system.known.p": "v", "system.prior.p": "v"}, "keep one"),
        ({"system.units.w": "m"}, "no state or control"),
        ({"safety.probability": 99}, "below 1"),
        ({"safety.Q": [-1]}, "positive definite"),
        ({"safety.Q": [1, 1]}, "1 by 1"),
        ({"safety.max_hold": 0.001}, "at least system.period"),
        ({"model.budget": 20.5}, "whole number"),
        ({"model.fit": "perhaps"}, "true or false"),
        ({"model.A": [1, 0, 1]}, "2 by 2"),
        ({"model.B": [1, 0.5, 0, 1]}, "symmetric"),
        ({"model.B": [1, 2, 2, 1]}, "positive definite"),
        ({"model.lengthscales": [1]}, "expected 2 value"),
        ({"model.kernel": "matern"}, "did you mean 'matern52'"),
        ({"model.kernel": "linear * linear"}, "expected `kind`"),
        ({"operation.fallback": 3}, "outside the limits of u"),
        ({"operation.mode": "shaddow"}, "did you mean 'shadow'"),
    ],
)
def test_a_bad_value_is_refused_with_its_cause(cart, change, cause):
    with pytest.raises(ConfigError, match=cause):
        cart(change)
