"""Slow, plain mathematics for the tests to compare against. It shares no code with the package."""

from dataclasses import replace

import numpy as np

from safe_cbf_ros import Learner, Posterior
from safe_cbf_ros.config import config_from_dict
from safe_cbf_ros.gp.dataset import Dataset
from safe_cbf_ros.streams.sample import Sample


def make_config(states, controls, limit=10.0, barriers=None, system=None, **sections):
    limits = {"control_min": [-limit] * len(controls), "control_max": [limit] * len(controls)}
    system = {"states": list(states), "controls": list(controls), **limits, **(system or {})}
    return config_from_dict({"system": system, "barriers": barriers or {}, **sections})


def random_covariance(rng, size):
    root = rng.normal(size=(size, size))
    return root @ root.T / size + 0.3 * np.eye(size)


def fixed_model(A, B, lengthscales, noise_std=0.05, kernel="squared_exponential", **others):
    """A `model` section with nothing left to estimate."""
    given = {"A": np.ravel(A).tolist(), "B": np.ravel(B).tolist(), "noise_std": noise_std}
    return {"kernel": kernel, "lengthscales": list(lengthscales), "fit": False, **given, **others}


def taught(config, X, U, Xdot):
    learner = Learner(config)
    for sample in zip(X, U, Xdot):
        learner.add(*sample)
    return learner


def taught_by_row(config, X, U, Y, noise):
    """The posterior of residuals Y, each entry with its own `noise` variance in units of A."""
    prior = Posterior.prior(config)
    dataset = Dataset(prior.hyper, config.model.budget)
    for x, u, y, level in zip(X, U, Y, noise):
        dataset.make_room()
        dataset.append(Sample(0.0, x, u, 0 * y, y, 0 * y), dataset.forecast(x, u), level)
    return replace(prior, **dict(zip(("X", "U", "alpha", "W"), dataset.solution())))


def scalar_kernel(names, lengthscales, angles=()):
    def embed(x):
        parts = [(np.cos(v), np.sin(v)) if j in angles else (v, 0.0) for j, v in enumerate(x)]
        return np.ravel(np.array(parts) / np.array(lengthscales)[:, None])

    def k(x, other):
        a, b = embed(x), embed(other)
        r = np.linalg.norm(a - b)
        values = {
            "constant": 1.0,
            "linear": a @ b,
            "squared_exponential": np.exp(-0.5 * r**2),
            "matern52": (1 + 5**0.5 * r + 5 * r**2 / 3) * np.exp(-(5**0.5) * r),
        }
        return sum(values[name.strip()] for name in names.split("+"))

    return k


class DenseGP:
    """One Gaussian over all entries of all derivatives, with no use of the Kronecker form."""

    def __init__(self, k, A, B, noise_std, X, U, Y):
        self._k, self._A, self._B, self._data = k, A, B, list(zip(X, U))
        blocks = [[self._block(p, q) for q in self._data] for p in self._data]
        self._K = np.block(blocks) + np.kron(np.eye(len(X)) * noise_std**2, A)
        self._y = np.ravel(Y)

    def _block(self, p, q):
        return self._k(p[0], q[0]) * (np.r_[1, p[1]] @ self._B @ np.r_[1, q[1]]) * self._A

    def predict(self, x, u):
        cross = np.hstack([self._block((x, u), q) for q in self._data])
        gain = np.linalg.solve(self._K, cross.T).T
        return gain @ self._y, self._block((x, u), (x, u)) - gain @ cross.T


def stream(learner, rate, x, control, seconds, dt=0.01, noise=0.0, seed=0, start=0.0):
    """Feed a simulated plant's two streams. Returns its last state."""
    rng, x = np.random.default_rng(seed), np.array(x, dtype=float)
    for t in start + dt * np.arange(round(seconds / dt)):
        measured = x + noise * rng.normal(size=x.size)
        u = np.atleast_1d(control(t, measured))
        learner.observe_state(t, measured)
        learner.observe_control(t, u)
        for _ in range(4):
            x = x + dt / 4 * rate(x + dt / 8 * rate(x, u), u)
    return x
