"""The other libraries that the speed benchmark runs: cbfpy, and GPyTorch's exact GP."""

import os

# cbfpy's recommended settings for a CPU. JAX reads them on import.
os.environ.update(JAX_ENABLE_X64="1", XLA_FLAGS="--xla_cpu_multi_thread_eigen=false")

import gpytorch
import jax.numpy as jnp
import numpy as np
import torch
from cbfpy import CBF, CBFConfig
from workloads import POLE, REACH, TORQUE, Chain

torch.set_num_threads(1)


def _cbfpy(n, limits, drift, gain, barrier):
    """cbfpy's default back end on the true dynamics, NumPy in and out."""

    class Problem(CBFConfig):
        def f(self, z):
            return drift(z)

        def g(self, z):
            return jnp.asarray(gain)

        def h_2(self, z):
            return barrier(z)

        def alpha(self, h):
            return POLE * h

        alpha_2 = alpha

    cbf = CBF.from_config(Problem(n=n, m=len(limits), u_min=-limits, u_max=limits))
    return lambda x, u: np.asarray(cbf.safety_filter(x, u))


def cbfpy_pendulum():
    return _cbfpy(
        2,
        np.array([20.0]),
        lambda z: jnp.array([z[1], -10.0 * jnp.sin(z[0])]),
        np.array([[0.0], [1.0]]),
        lambda z: jnp.array([np.cos(np.pi / 8) - jnp.cos(z[0] - np.pi / 4)]),
    )


def cbfpy_chain(joints):
    plant = Chain(joints)
    return _cbfpy(
        2 * joints,
        np.full(joints, TORQUE),
        lambda z: plant.drift(z, jnp),
        plant.gain(),
        lambda z: jnp.concatenate([REACH - z[:joints], REACH + z[:joints]]),
    )


class ExactPendulum(gpytorch.models.ExactGP):
    """One row of the pendulum's model: a squared exponential on x, times a linear kernel on u."""

    def __init__(self, inputs, targets):
        super().__init__(inputs, targets, gpytorch.likelihoods.GaussianLikelihood())
        kernels = gpytorch.kernels
        self.covariance = kernels.RBFKernel(ard_num_dims=2, active_dims=(0, 1))
        self.covariance *= kernels.PolynomialKernel(power=1, active_dims=(2,))
        self.double().eval()

    def forward(self, z):
        return gpytorch.distributions.MultivariateNormal(0.0 * z[..., 0], self.covariance(z))


def gpytorch_calls(X, U, y):
    """Prediction at (x, u), and the online update with one sample, both with warm caches."""
    model = ExactPendulum(torch.tensor(np.c_[X, U]), torch.tensor(y))

    @torch.no_grad()
    def predict(x, u):
        with gpytorch.settings.fast_pred_var():
            prediction = model(torch.tensor(np.r_[x, u][None]))
            return prediction.mean.numpy(), prediction.variance.numpy()

    @torch.no_grad()
    def update(x, u, xdot):
        with gpytorch.settings.fast_pred_var():
            model.get_fantasy_model(torch.tensor(np.r_[x, u][None]), torch.tensor(xdot[-1:]))

    predict(X[0] + 0.1, U[0])
    return predict, update
