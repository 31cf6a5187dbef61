"""The matrix-variate GP against independent GPs and coregionalisation, both in GPyTorch."""

import time

import gpytorch
import numpy as np
import torch
from linear_operator import to_linear_operator
from scipy.optimize import minimize
from torch.nn.utils import parameters_to_vector, vector_to_parameters

from safe_cbf_ros import Learner
from safe_cbf_ros.config import config_from_dict
from safe_cbf_ros.sim.plants import Pendulum

TRAINING, TESTING, NOISE = 128, 200, 0.05


class Coregionalised(gpytorch.models.ExactGP):
    """cov(vec F(x), vec F(x')) = k(x, x') S, with any S. An input is [features of x, 1, u]."""

    def __init__(self, inputs, targets):
        rows = targets.shape[1]
        likelihood = gpytorch.likelihoods.MultitaskGaussianLikelihood(
            rows, has_global_noise=False, noise_constraint=gpytorch.constraints.GreaterThan(1e-6)
        )
        super().__init__(inputs, targets, likelihood)
        self.rows, self.kernel = rows, gpytorch.kernels.RBFKernel(ard_num_dims=3)
        self.root = torch.nn.Parameter(torch.eye(2 * rows))
        self.double()

    def forward(self, z):
        identity = torch.eye(self.rows, dtype=z.dtype)
        loads = torch.kron(z[:, 3:].contiguous(), identity) @ self.root.tril()
        spatial = torch.kron(self.kernel(z[:, :3]).to_dense(), torch.ones_like(identity))
        mean = z.new_zeros(len(z), self.rows)
        covariance = to_linear_operator(spatial * (loads @ loads.T))
        return gpytorch.distributions.MultitaskMultivariateNormal(mean, covariance)

    def fit(self):
        evidence = gpytorch.mlls.ExactMarginalLogLikelihood(self.likelihood, self)
        parameters = list(self.parameters())

        def loss(values):
            vector_to_parameters(torch.tensor(values), parameters)
            value = -evidence(self(*self.train_inputs), self.train_targets)
            slopes = torch.autograd.grad(value, parameters)
            return value.item(), torch.cat([slope.reshape(-1) for slope in slopes]).numpy()

        # Unbounded, the line search overshoots to a length scale of zero.
        start = parameters_to_vector(parameters).detach().numpy()
        bounds = [(-12.0, 50.0)] * len(start)
        best = minimize(loss, start, jac=True, bounds=bounds, options={"maxiter": 150})
        vector_to_parameters(torch.tensor(best.x), parameters)
        return self.eval()


def _gpytorch(groups, X, U, Y):
    """One model for each group of rows, on scaled data, with a periodic angle."""

    def inputs(X, U):
        columns = [np.cos(X[:, 0]), np.sin(X[:, 0]), X[:, 1] / 3.0, np.ones(len(X)), U[:, 0] / 10.0]
        return torch.tensor(np.column_stack(columns))

    scale = Y.std(axis=0)
    models = [Coregionalised(inputs(X, U), torch.tensor((Y / scale)[:, g])).fit() for g in groups]

    @torch.no_grad()
    def predict(x, u):
        with gpytorch.settings.fast_pred_var(), gpytorch.settings.min_variance(double_value=0.0):
            parts = [model(inputs(x[None], u[None])) for model in models]
            mean = np.concatenate([part.mean[0].numpy() for part in parts])
            return scale * mean, scale * np.concatenate([p.stddev[0].numpy() for p in parts])

    return predict


def _ours(model, X, U, Y):
    system = {"states": ["theta", "omega"], "controls": ["torque"], "angles": ["theta"]}
    limits = {"control_min": [-20.0], "control_max": [20.0]}
    learner = Learner(config_from_dict({"system": system | limits, "model": model}))
    for sample in zip(X, U, Y):
        learner.add(*sample)
    posterior = learner.posterior()

    def predict(x, u):
        mean, covariance = posterior.predict(x, u)
        return mean, np.sqrt(np.diag(covariance))

    return predict


MODELS = {
    "Matrix-variate, default kernel": lambda *data: _ours({}, *data),
    "Matrix-variate": lambda *data: _ours({"kernel": "squared_exponential"}, *data),
    "Independent GPs": lambda *data: _gpytorch([[0], [1]], *data),
    "Coregionalisation": lambda *data: _gpytorch([[0, 1]], *data),
}


def _samples(rng, count):
    X = rng.uniform(-1.0, 1.0, (count, 2)) * [np.pi, 5.0]
    U = rng.uniform(-20.0, 20.0, (count, 1))
    return X, U, np.array([Pendulum().derivative(x, u) for x, u in zip(X, U)])


def _score(train, seed):
    rng = np.random.default_rng(seed)
    (X, U, Y), (X_test, U_test, truth) = _samples(rng, TRAINING), _samples(rng, TESTING)
    start = time.process_time()
    predict = train(X, U, Y + NOISE * rng.standard_normal(Y.shape))
    predict(X_test[0], U_test[0])
    trained = time.process_time()
    mean, std = np.array([predict(x, u) for x, u in zip(X_test, U_test)]).transpose(1, 0, 2)
    each, error = (time.process_time() - trained) / TESTING, np.abs(mean - truth)
    return np.sqrt(np.mean(error**2)), np.mean(error <= 1.96 * std), trained - start, each


def model_rows(seeds=5):
    torch.set_num_threads(1)
    for name, train in MODELS.items():
        error, coverage, fit, predict = np.array([_score(train, s) for s in range(seeds)]).T
        yield {
            "Model": name,
            "RMSE": f"{error.mean():.3f}",
            "Truth inside the 95% band": f"{coverage.mean():.1%}",
            "Fit, s": f"{np.median(fit):.2f}",
            "Predict, µs": f"{1e6 * np.median(predict):.0f}",
        }
