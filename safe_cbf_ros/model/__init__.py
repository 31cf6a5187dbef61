"""Learning the dynamics: kernels, the posterior, and the streams that feed it."""
