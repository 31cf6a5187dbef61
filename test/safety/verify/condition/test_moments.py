"""The conditions' moments against Monte Carlo over dynamics drawn from a dense posterior."""

import itertools
import math

import numpy as np
import pytest
import sympy as sp
from textbook import fixed_model, make_config, random_covariance, taught, taught_by_row

from safe_cbf_ros import SafetyFilter

DRAWS = 200_000
x, z = sp.symbols("a b"), sp.symbols("c d")
H = "1.5 - a**2 - 0.4*sin(b)*a"
PRIOR = sp.Matrix([sp.sin(x[1]), x[0] * sp.cos(x[1])])
KERNEL = sp.exp(-((x[0] - z[0]) ** 2 / 1.2**2 + (2 - 2 * sp.cos(x[1] - z[1])) / 1.5**2) / 2)
KERNEL += x[0] * z[0] / 1.2**2 + sp.cos(x[1] - z[1]) / 1.5**2


def sampled_condition(poles, known, A, B, X, U, Y, noise, at, u):
    """Draw Taylor polynomials of F about `at`, and take Lie derivatives along each in SymPy."""
    orders = [o for o in itertools.product(range(3), repeat=2) if sum(o) < len(poles)]
    entries = [(order, 0) for order in orders] + [((0, 0), 1), ((0, 0), 2)]

    def k(left, right):
        return sp.lambdify((x, z), KERNEL.diff(*zip(x, left), *zip(z, right)))

    loads, plain = B @ np.c_[np.ones(len(U)), U].T, k((0, 0), (0, 0))
    K = np.array([plain(p, X.T) for p in X]) * (np.c_[np.ones(len(U)), U] @ loads)
    cross = np.array([k(order, (0, 0))(at, X.T) * loads[c] for order, c in entries])
    prior = np.array([[k(o, p)(at, at) * B[c, e] for p, e in entries] for o, c in entries])
    K, cross = np.kron(A, K), np.kron(A, cross)
    K += np.kron(np.sqrt(np.outer(noise, noise)) * A, np.eye(len(X)))
    mean = cross @ np.linalg.solve(K, Y.T.ravel())
    cov = np.kron(A, prior) - cross @ np.linalg.solve(K, cross.T)
    draws = np.random.default_rng(5).multivariate_normal(mean, cov, DRAWS)

    weights = sp.Matrix(2, len(entries), lambda i, j: sp.Symbol(f"w{i}_{j}"))
    F = sp.Matrix.hstack(PRIOR, sp.zeros(2, 2))
    for row in (1,) if known else (0, 1):
        for j, (order, column) in enumerate(entries):
            powers = [(s - c) ** o / math.factorial(o) for s, c, o in zip(x, at, order)]
            F[row, column] += weights[row, j] * sp.Mul(*powers)
    term, total = sp.sympify("1.5 - a**2" if known else H), 0
    for gain in np.poly(-np.array(poles))[:0:-1]:
        total, along = total + gain * term, sp.Matrix([term]).jacobian(x) * F
        term = along[0]
    term = total + (along * sp.Matrix([1, *u]))[0]
    return sp.lambdify((x, list(weights)), term, cse=True)(at, draws.T)


@pytest.mark.parametrize(
    ("poles", "known", "by_row"),
    [(poles, False, by_row) for poles in ([2], [2, 3], [1, 2, 3]) for by_row in (False, True)]
    + [([2, 3], True, False), ([1, 2, 3], True, False)],
)
def test_moments_match_monte_carlo(poles, known, by_row):
    rng = np.random.default_rng(len(poles))
    A, B = random_covariance(rng, 2), random_covariance(rng, 3)
    A, noise = (np.diag(np.diag(A)), [9.0, 0.001]) if by_row else (A, [0.09, 0.09])
    X, U, Y = rng.normal(size=(3, 8, 2))
    rows = {"a": "sin(b)", "b": "a*cos(b)"}
    system = {"angles": ["b"], "known": {"a": rows.pop("a")} if known else {}, "prior": rows}
    config = make_config(
        "ab",
        "uv",
        system=system,
        barriers={"it": {"h": "1.5 - a**2" if known else H, "poles": poles}},
        model=fixed_model(A, B, [1.2, 1.5], 0.3, "squared_exponential + linear"),
    )
    rates = Y + [np.ravel(sp.lambdify([x], PRIOR)(p)) for p in X]
    at, u = [0.6, -0.4], [0.7, -1.1]
    model = taught(config, X, U, rates).posterior()
    if by_row:
        model = taught_by_row(config, X, U, Y, np.tile(noise, (len(X), 1)))
    mean, variance = SafetyFilter(config).moments(model, at, u)["it"]

    values = sampled_condition(poles, known, A, B, X, U, Y, noise, at, u)
    errors = 4.0 * math.sqrt(3.0 / DRAWS)  # Ours is sampled too at degree 3, half as often.
    assert mean == pytest.approx(values.mean(), abs=errors * values.std())
    assert variance == pytest.approx(
        values.var(), abs=errors * ((values - values.mean()) ** 2).std()
    )


def test_sensor_noise_counts_in_the_variance():
    system = {"known": {"a": "b", "b": "u"}, "state_noise": [0.01, 0.1]}
    config = make_config("ab", "u", system=system, barriers={"it": {"h": "1 - a", "poles": [2, 3]}})
    mean, variance = SafetyFilter(config).moments(
        taught(config, [], [], []).posterior(), [0, 1], [2]
    )["it"]
    assert mean == pytest.approx(-2 - 5 + 6)
    assert variance == pytest.approx((6 * 0.01) ** 2 + (5 * 0.1) ** 2)


def test_a_class_k_function_replaces_the_gain():
    barriers = {"it": {"h": "3 - a", "alpha": "h**3"}}
    config = make_config("a", "u", system={"known": {"a": "u"}}, barriers=barriers)
    found = SafetyFilter(config).moments(taught(config, [], [], []).posterior(), [1.0], [0.5])
    assert found == {"it": (pytest.approx(8.0 - 0.5), 0.0)}
