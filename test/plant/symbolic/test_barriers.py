import math
import pickle

import numpy as np
import pytest
from matplotlib.path import Path
from scipy.spatial import ConvexHull

from safe_cbf_ros.config import load_config, shipped_config
from safe_cbf_ros.errors import ConfigError
from safe_cbf_ros.plant.symbolic.calculus import derivative, evaluate
from safe_cbf_ros.sim.plants import DiffDrive

KNOWN = {"system.known.p": "v"}
PRIOR = {"system.prior.v": "u"}
LAG = {"system.states": ["p", "v", "a"], "system.prior.a": "u - a"}
PLANE = {"system.states": ["x", "y"], "system.prior.x": "u"}


def least(config, states):
    return np.min([c.values(config.plant, np.array(states)) for c in config.constraints], axis=0)


@pytest.mark.parametrize(
    ("rows", "barrier", "degree", "depth", "warned"),
    [
        (KNOWN | PRIOR, {}, 2, 1, False),
        (PRIOR | {"system.prior.p": "v"}, {}, 2, 2, False),
        (KNOWN | {"system.known.v": "u"}, {}, 2, 1, False),
        (LAG | KNOWN | {"system.known.v": "a"}, {}, 3, 1, False),
        (LAG | KNOWN | {"system.prior.v": "a"}, {}, 3, 2, False),
        (KNOWN, {}, 2, 1, True),
        (KNOWN | {"system.prior.v": "-sin(p)"}, {}, 2, 1, True),
        ({}, {}, 1, 1, True),
        ({}, {"relative_degree": 2}, 2, 2, False),
        ({}, {"poles": [1, 2, 3]}, 3, 3, False),
    ],
)
def test_degree_comes_from_the_entry_or_the_rows(cart, rows, barrier, degree, depth, warned):
    config = cart(rows, h="1 - p", **barrier)
    (constraint,) = config.constraints
    assert (constraint.degree, constraint.depth, bool(config.warnings)) == (degree, depth, warned)
    assert len(constraint.poles) == len(constraint.gains) == degree


def test_the_chain_is_the_rate_of_h_along_the_true_motion():
    config = load_config(shipped_config("diff_drive"))
    x, u, dt = np.array([0.3, -0.8, 0.7, 0.4, -0.9]), np.array([0.2, 0.5]), 1e-6
    later = DiffDrive().step(x, u, dt)
    for constraint in config.constraints:
        now, then = constraint.values(config.plant, np.array([x, later]))
        rate = evaluate(constraint.chain[1], dict(zip(config.plant.states, x)))
        assert rate == pytest.approx((then - now) / dt, abs=1e-5)


@pytest.mark.parametrize(
    "poles", [(5, 5), (3, 2), (0.3, 0.3), (4, 4, 4), (7, 2, 2), (1 / 3,) * 4, (2,) * 6]
)
def test_poles_and_gains_give_each_other_even_when_repeated(cart, poles):
    by_poles = cart(h="p", poles=list(poles)).constraints[0]
    for pole in poles:
        powers = (-pole) ** np.arange(len(poles) + 1.0)
        assert np.dot([*by_poles.gains, 1], powers) == pytest.approx(0, abs=1e-9)
    for key in ("K_alpha", "k_alpha"):
        by_gains = cart(h="p", **{key: by_poles.gains}).constraints[0]
        assert by_gains.poles == pytest.approx(poles, rel=1e-2)
        assert by_gains.gains == by_poles.gains


def test_default_poles_slow_down_with_the_loop(cart):
    def pole(more):
        return cart(PRIOR | more, h="1 - v").constraints[0].poles[0]

    assert [pole({}), pole({"system.period": 0.1}), pole({"system.delay": 0.24})] == [5, 1, 1]


def test_alpha_is_a_function_of_h(cart):
    assert cart(h="1 - v", alpha="2*h + h**3").constraints[0].alpha(2) == 12
    assert cart(h="1 - v", alpha="tanh(5*h)").constraints[0].degree == 1


def test_limits_expand_to_one_part_a_side_each_with_its_own_degree(cart):
    config = cart(KNOWN | PRIOR, states=["p", "v"], min=-1, max=[2, 3], margin=0.25)
    x = np.array([[0.5, 1.0]])
    assert {c.name: (c.degree, c.values(config.plant, x)[0]) for c in config.constraints} == {
        "b/p_min": (2, 1.25),
        "b/p_max": (2, 1.25),
        "b/v_min": (1, 1.75),
        "b/v_max": (1, 1.75),
    }


def test_a_circle_gives_the_distance_to_it(cart):
    config = cart(PLANE, center=[1, 1], radius=2, margin=0.5)
    assert least(config, [[4.0, 5.0], [1.0, 2.0]]) == pytest.approx([2.5, -1.5])


@pytest.mark.parametrize("seed", range(6))
def test_a_geofence_in_either_winding_is_safe_exactly_inside(cart, seed):
    rng = np.random.default_rng(seed)
    cloud, points = rng.normal(size=(9, 2)), rng.normal(size=(300, 2))
    corners = cloud[ConvexHull(cloud).vertices][:: (-1) ** seed]
    closed = np.vstack([corners, corners[:1]])
    config = cart(PLANE, vertices=(closed if seed % 3 else corners).ravel())
    np.testing.assert_array_equal(least(config, points) >= 0, Path(closed).contains_points(points))


def test_a_lookahead_never_calls_an_unsafe_position_safe():
    path = shipped_config("diff_drive")
    ahead = load_config(path)
    plain = load_config(path, {f"barriers.{name}.lookahead": 0 for name in ahead.barriers})
    states = np.random.default_rng(0).uniform(-4, 4, (2000, 5))
    assert np.all(least(ahead, states) <= least(plain, states) + 1e-12)


@pytest.fixture(scope="module")
def plugins(tmp_path_factory):
    folder = tmp_path_factory.mktemp("plugins")
    (folder / "some_barriers.py").write_text(
        "import math\n"
        "def wave(x): return math.sin(2 * x[0]) + math.sqrt(3 - x[0])\n"
        "def mixed(x): return math.exp(x[0] * x[1])\n"
        "def vector(x): return x\n"
    )
    with pytest.MonkeyPatch.context() as patch:
        patch.syspath_prepend(folder)
        yield "some_barriers"


@pytest.mark.parametrize(
    ("name", "states", "text"),
    [("wave", ["p"], "sin(2*p) + sqrt(3 - p)"), ("mixed", ["v", "p"], "exp(p*v)")],
)
def test_a_plugin_has_the_derivatives_of_the_same_expression(cart, plugins, name, states, text):
    config = pickle.loads(
        pickle.dumps(cart(KNOWN | PRIOR, plugin=f"{plugins}:{name}", states=states))
    )
    fitted, exact = config.constraints[0], cart(KNOWN | PRIOR, h=text).constraints[0]
    x = np.array([0.4, -0.7])
    at = dict(zip((*config.plant.states, *fitted.parameters), [*x, *fitted.plugin.expand(x)]))
    assert fitted.degree == exact.degree
    for ours, theirs in zip(fitted.chain, exact.chain, strict=True):
        for state in (*config.plant.states, None):
            assert evaluate(ours, at) == pytest.approx(evaluate(theirs, at), abs=1e-4)
            ours, theirs = derivative(ours, state), derivative(theirs, state)


def test_a_plugin_that_fails_while_running_gives_nan(cart, plugins):
    plugin = cart(plugin=f"{plugins}:wave", states="p").constraints[0].plugin
    assert math.isnan(plugin(np.array([4.0, 0.0])))
    assert np.isnan(plugin.expand(np.array([2.9995, 0.0]))).any()


@pytest.mark.parametrize(
    ("rows", "barrier", "cause"),
    [
        (KNOWN, {"h": "p", "relative_degree": 1}, "no control appears in derivative 1"),
        (KNOWN | {"system.known.v": "u"}, {"h": "p", "relative_degree": 3}, "known rows show"),
        (KNOWN | PRIOR, {"h": "p", "relative_degree": 3}, "prior shows a control at degree 2"),
        ({"system.known.p": "-p"}, {"h": "p"}, "no control reaches"),
        ({"model.kernel": "matern52"}, {"h": "p", "relative_degree": 4}, "matern52 has two"),
        ({}, {"h": "p", "poles": [-5, -5]}, r"write 5 for the factor \(s \+ 5\)"),
        ({}, {"h": "p", "poles": [0]}, "must be positive"),
        ({}, {"h": "p", "poles": [5], "relative_degree": 2}, "needs 2 value"),
        ({}, {"h": "p", "poles": [5], "K_alpha": [5]}, "only one of"),
        ({}, {"h": "p", "K_alpha": [25, 9.99]}, "real and negative"),
        ({}, {"h": "p", "K_alpha": [-25, 10]}, "real and negative"),
        ({}, {"h": "p", "K_alpha": [1e15, 1e-300, 1e15]}, "real and negative|too fast"),
        ({}, {"h": "p", "alpha": "h", "relative_degree": 2}, "only at relative degree 1"),
        ({}, {"h": "p", "alpha": "h + 1"}, "zero at h = 0"),
        ({}, {"h": "p", "alpha": "h**2"}, "increasing"),
        ({}, {"h": "p", "alpha": "sin(h)"}, "increasing"),
        ({}, {"h": "p", "alpha": 2.0}, "function of h"),
        ({}, {"h": "1 - abs(p)", "relative_degree": 2}, "one barrier for each side"),
        ({}, {"h": "sign(p) + v"}, "one barrier for each side"),
        ({}, {"h": "1 - u"}, "u is a control"),
        ({}, {"h": "1"}, "depends on no state"),
        ({}, {"h": "p", "margin": 0.1}, "margin: does not apply"),
        ({}, {"poles": [1]}, "needs one of h"),
        ({}, {"h": None}, "needs one of h"),
        ({}, {"states": "p", "min": 1, "max": 1.1, "margin": 0.1}, "no room"),
        ({}, {"max": 1}, "need `states`"),
        ({}, {"center": [0, 0], "radius": 1}, "'x' is not a state"),
        (PLANE, {"center": [0, 0]}, "needs `center` and `radius`"),
        (PLANE, {"vertices": [0, 0, 2, 0, 1, 0.5, 1, 2]}, "not a convex"),
        (PLANE, {"vertices": [0, 0, 1, 1, 1, 0, 0, 1]}, "not a convex"),
        (PLANE, {"vertices": [0, 0, 1, 1, 2, 2]}, "not a convex"),
        (PLANE, {"vertices": [0, 10, 6, -8, -10, 3, 10, 3, -6, -8]}, "not a convex"),
        (PLANE, {"vertices": [0, 0, 1, 0, 1]}, "different corners"),
        ({}, {"plugin": "some_barriers", "states": "p"}, "module:function"),
        ({}, {"plugin": "some_barriers:absent", "states": "p"}, "AttributeError"),
        ({}, {"plugin": "some_barriers:vector", "states": "p"}, "must return one number"),
        ({}, {"plugin": "some_barriers:mixed", "states": "p"}, "also depends on v"),
    ],
)
def test_a_bad_barrier_is_refused_with_its_cause(cart, plugins, rows, barrier, cause):
    with pytest.raises(ConfigError, match=cause):
        cart(rows, **barrier)


def test_a_barrier_with_nothing_in_it_is_not_dropped_silently(cart):
    for empty in (None, {}):
        with pytest.raises(ConfigError, match="needs one of h"):
            cart({"barriers.wall": empty})


@pytest.mark.filterwarnings("error")
def test_an_alpha_that_overflows_is_judged_without_a_numpy_warning(cart):
    with pytest.raises(ConfigError, match="increasing"):
        cart(h="1 - v", alpha="exp(h**4) - 1")


def test_a_condition_too_large_to_sample_is_refused_before_it_is_built(cart):
    many = {"system.states": [f"x{i}" for i in range(64)]}
    assert cart(many, h="1 - x0", relative_degree=2).constraints[0].depth == 2
    with pytest.raises(ConfigError, match=r"barriers\.b: 6 derivatives.*declare known rows"):
        cart(many, h="1 - x0", relative_degree=6)
