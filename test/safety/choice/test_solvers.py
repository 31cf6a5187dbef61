import numpy as np
import pytest
from scipy.optimize import minimize
from textbook import random_covariance

from safe_cbf_ros.safety.certificate.moments import COVARIANCE, MEAN
from safe_cbf_ros.safety.choice.best_effort import best_effort
from safe_cbf_ros.safety.choice.cones import margins
from safe_cbf_ros.safety.choice.solvers import NearestCommand


def problem(seed, m, spread=None):
    rng = np.random.default_rng(seed)
    count = rng.integers(1, 4)
    spread = 10.0 ** rng.uniform(-4, -0.5) if spread is None else spread
    q = np.zeros((count, 3 + m, 1 + m))
    q[:, MEAN] = rng.normal(size=(count, 1 + m)) + np.eye(1 + m)[0]
    q[:, COVARIANCE:] = [spread**2 * random_covariance(rng, 1 + m) for _ in range(count)]
    Q, limit = random_covariance(rng, m), np.full(m, 3.0)
    arguments = q, rng.uniform(1, 4, count), rng.uniform(0, 0.2, count), rng.uniform(-4, 4, m)
    return NearestCommand(Q, -limit, limit), Q, arguments


def test_the_closed_form_agrees_with_clarabel():
    changed = infeasible = 0
    for seed in range(400):
        solver, _, arguments = problem(seed, 1, 0.0 if seed % 10 == 0 else None)
        closed, cone = solver(*arguments), solver.cone_program(*arguments)
        assert (closed is None) == (cone is None)
        if closed is None:
            infeasible += 1
        else:
            assert closed == pytest.approx(cone, abs=2e-3)
            assert (margins(*arguments[:2], closed) >= arguments[2]).all()
            changed += closed != np.clip(arguments[3], -3, 3)
    assert changed > 80 and infeasible > 30


@pytest.mark.parametrize("spread", [None, 0.0])
def test_several_controls_agree_with_a_general_optimiser(spread):
    """Without variance this is OSQP; with it, Clarabel. Both see only the barriers that bind."""
    compared = 0
    for seed in range(60):
        solver, Q, (q, betas, zetas, nominal) = problem(seed, 3, spread)

        def slack(u, q=q, betas=betas, zetas=zetas):
            column = np.r_[1.0, u]
            return (
                q[:, MEAN] @ column - betas * np.sqrt(q[:, COVARIANCE:] @ column @ column) - zetas
            )

        def cost(u, Q=Q, nominal=nominal):
            return (u - nominal) @ Q @ (u - nominal)

        constraints = {"type": "ineq", "fun": slack}
        other = minimize(
            cost, np.zeros(3), bounds=[(-3, 3)] * 3, constraints=constraints, tol=1e-10
        )
        if other.success:
            u = solver(q, betas, zetas, nominal)
            assert slack(u).min() >= 0.0 and np.abs(u).max() <= 3.0
            assert cost(u) == pytest.approx(other.fun, rel=1e-4, abs=1e-6)
            compared += 1
    assert compared > 40


def test_a_solver_that_is_used_again_answers_as_a_new_one():
    limit, infeasible = np.full(3, 3.0), 0
    used = NearestCommand(np.eye(3), -limit, limit)
    for seed in range(200):
        q, betas, zetas, nominal = problem(seed, 3)[2]
        arguments = q * 10.0 ** (seed % 9 - 4), betas, zetas + 4.0 * (seed % 3 == 0), nominal
        found, fresh = used(*arguments), NearestCommand(np.eye(3), -limit, limit)(*arguments)
        infeasible += fresh is None
        assert found is None if fresh is None else found == pytest.approx(fresh, abs=1e-9)
    assert 20 < infeasible < 180


def test_a_solver_that_stalls_in_haste_tries_again_with_care():
    answered = 0
    for seed in range(600):
        solver, _, arguments = problem(seed, 3)
        if (u := solver(*arguments)) is not None:
            assert (margins(*arguments[:2], u) >= arguments[2] - 1e-6).all()
            answered += 1
    assert answered > 400


def effort(mean, variances, nominal):
    q = np.vstack([mean, mean, np.diag(variances)])[None]
    limit = np.full(len(nominal), 5.0)
    return best_effort(q, np.zeros(1), np.array(nominal), -limit, limit).tolist()


@pytest.mark.parametrize("drift", [-1.0, 0.5])
@pytest.mark.parametrize("nominal", [-1.0, 1.0])
def test_an_unknown_gain_is_probed_at_full_effort(drift, nominal):
    assert effort([drift, 0.0], [1.0, 1.0], [nominal]) == [5.0 * nominal]


def test_a_hopeless_condition_gets_the_known_control_and_no_gamble_on_the_other():
    assert effort([-20.0, -1.0, 0.0], [0.01, 0.01, 4.0], [1.0, 0.3]) == [-5.0, 0.3]
