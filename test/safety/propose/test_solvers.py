import numpy as np
import pytest
from scipy.optimize import minimize
from textbook import random_covariance

from safe_cbf_ros.safety.propose import solvers
from safe_cbf_ros.safety.propose.best_effort import best_effort
from safe_cbf_ros.safety.propose.cones import margins
from safe_cbf_ros.safety.propose.cuts import as_cones
from safe_cbf_ros.safety.propose.solvers import NearestControl, Program
from safe_cbf_ros.safety.verify.condition.moments import COVARIANCE, MEAN


def problem(seed, m, spread=None):
    rng = np.random.default_rng(seed)
    count = rng.integers(1, 4)
    spread = 10.0 ** rng.uniform(-4, -0.5) if spread is None else spread
    q = np.zeros((count, 3 + m, 1 + m))
    q[:, MEAN] = rng.normal(size=(count, 1 + m)) + np.eye(1 + m)[0]
    q[:, COVARIANCE:] = [spread**2 * random_covariance(rng, 1 + m) for _ in range(count)]
    Q, limit = random_covariance(rng, m), np.full(m, 3.0)
    arguments = q, rng.uniform(1, 4, count), rng.uniform(0, 0.2, count), rng.uniform(-4, 4, m)
    return NearestControl(Q, limit), Q, Program(*arguments, (-limit, limit))


def test_the_closed_form_agrees_with_clarabel():
    changed = infeasible = 0
    for seed in range(400):
        solver, _, arguments = problem(seed, 1, 0.0 if seed % 10 == 0 else None)
        closed, cone = solver(arguments), solver.by_clarabel(arguments)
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
    compared = 0
    for seed in range(60):
        solver, Q, program = problem(seed, 3, spread)
        q, betas, zetas, nominal, _ = program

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
            u = solver(program)
            assert slack(u).min() >= 0.0 and np.abs(u).max() <= 3.0
            assert cost(u) == pytest.approx(other.fun, rel=1e-4, abs=1e-6)
            compared += 1
    assert compared > 40


@pytest.mark.parametrize("m", [2, 3, 7])
def test_the_active_set_method_agrees_with_clarabel_and_seldom_needs_it(m, monkeypatch):
    reference, needed, infeasible = NearestControl.by_clarabel, [], 0
    monkeypatch.setattr(NearestControl, "by_clarabel", lambda *a: needed.append(a) or reference(*a))
    for seed in range(300):
        solver, Q, (q, betas, zetas, nominal, limits) = problem(seed, m)
        planes = as_cones(
            np.random.default_rng(seed).normal(size=(seed % 12, 1 + m)) + np.eye(1 + m)[0]
        )
        q, none, size = (
            np.concatenate([q, planes, planes]),
            np.zeros(2 * len(planes)),
            10.0 ** (seed % 9 - 4),
        )
        q[:, COVARIANCE:] *= size
        zetas = size * np.r_[zetas + 4.0 * (seed % 3 == 0), none]
        arguments = Program(q * size, np.r_[betas, none], zetas, nominal, limits)
        found, expected = solver(arguments), reference(solver, arguments)
        infeasible += expected is None
        assert (found is None) == (expected is None)
        if found is not None:
            assert (margins(*arguments[:2], found) >= arguments[2]).all() and np.abs(
                found
            ).max() <= 3
            costs = [(u - nominal) @ Q @ (u - nominal) for u in (found, expected)]
            assert costs[0] == pytest.approx(costs[1], rel=1e-4, abs=1e-6)
    assert 10 < infeasible < 250 and len(needed) < 10


@pytest.mark.parametrize("m", [1, 2, 7])
def test_osqp_solves_the_quadratic_programs_and_agrees_with_clarabel(m, monkeypatch):
    rng, limit, others, changed, infeasible = np.random.default_rng(m), np.full(m, 3.0), [], 0, 0
    solver = NearestControl(Q := random_covariance(rng, m), limit)
    for name in ("nearest_by_planes", "nearest_scalar"):
        other = getattr(solvers, name)
        monkeypatch.setattr(solvers, name, lambda *a, f=other: others.append(a) or f(*a))
    for _ in range(300):
        rows = rng.normal(size=(rng.integers(1, 4 * m), 1 + m)) + 0.7 * np.eye(1 + m)[0]
        q, none = as_cones(rows * 10.0 ** rng.uniform(-3, 3)), np.zeros(len(rows))
        program = Program(q, none, none, rng.uniform(-4, 4, m), (-limit, limit))
        found, expected = solver(program), solver.by_clarabel(program)
        infeasible += expected is None
        assert (found is None) == (expected is None)
        if found is not None:
            changed += (found != program.target).any()
            assert (margins(q, none, found) >= 0.0).all() and np.abs(found).max() <= 3.0
            costs = [(u - program.target) @ Q @ (u - program.target) for u in (found, expected)]
            assert costs[0] == pytest.approx(costs[1], rel=1e-4, abs=1e-6)
    assert changed > 100 and infeasible > 10 and len(others) < 30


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
