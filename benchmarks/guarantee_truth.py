"""Dynamics drawn from a matrix-variate prior, and their true barrier condition.

Nothing here comes from the product. Functions take states as (..., n) arrays.
"""

import numpy as np

FREQUENCIES = 48
_STEP = 1e-3  # Of the central differences, in seconds along the flow.


class Draw:
    """F(x) = mean(x) + random Fourier features, with covariance k(x, x') B (x) A.

    Each draw has frequencies of its own, so the covariance over draws is exactly the kernel's.
    """

    def __init__(self, rng, mean, kernel, lengthscale, root_A, root_B):
        n, columns = len(root_A), len(root_B)
        self._mean, self._shape = mean, (n, columns)
        self._frequencies = rng.standard_normal((n, FREQUENCIES)) / lengthscale
        if kernel == "matern52":  # Its spectrum is Student's t with five degrees of freedom.
            self._frequencies /= np.sqrt(rng.chisquare(5, FREQUENCIES) / 5)
        white = rng.standard_normal((2 * FREQUENCIES, n, columns))
        self._weights = (root_A @ white @ root_B.T).reshape(len(white), -1) / np.sqrt(FREQUENCIES)

    def __call__(self, x):
        angles = x @ self._frequencies
        features = np.concatenate([np.cos(angles), np.sin(angles)], axis=-1)
        return self._mean(x) + (features @ self._weights).reshape(*x.shape[:-1], *self._shape)

    def rate(self, x, u):
        F = self(x)
        return F[..., 0] + np.sum(F[..., 1:] * u[..., None, :], axis=-1)

    def path(self, x, u, seconds, steps):
        """Runge-Kutta from each state for its own time, (steps + 1, k, n)."""
        dt, states = np.reshape(seconds, (-1, 1)) / steps, [x]
        for _ in range(steps):
            k1 = self.rate(x, u)
            k2 = self.rate(x + dt / 2 * k1, u)
            k3 = self.rate(x + dt / 2 * k2, u)
            k4 = self.rate(x + dt * k3, u)
            x = x + dt / 6 * (k1 + 2 * k2 + 2 * k3 + k4)
            states.append(x)
        return np.array(states)

    def condition(self, h, poles, x, u):
        """L_f^r h + L_g L_f^(r-1) h u + K . [h, ..., L_f^(r-1) h], for each barrier in h."""
        degree = len(poles)
        last = _along(lambda z: self._lie(h, degree - 1, z), x, self.rate(x, u))
        gains = np.poly(-np.array(poles))[:0:-1]
        return last + sum(gain * self._lie(h, order, x) for order, gain in enumerate(gains))

    def _lie(self, h, order, x):
        if order == 0:
            return h(x)
        return _along(lambda z: self._lie(h, order - 1, z), x, self(x)[..., 0])


def _along(function, x, velocity):
    step = _STEP / (1.0 + np.linalg.norm(velocity, axis=-1, keepdims=True))
    return (function(x + step * velocity) - function(x - step * velocity)) / (2 * step)
