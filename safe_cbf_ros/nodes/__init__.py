"""Thin rclpy shells around the learner, the guard and the simulated plants."""

import os

# Before NumPy loads: the matrices are small, and idle BLAS threads spin on the other nodes' cores.
for _variable in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ.setdefault(_variable, "1")
