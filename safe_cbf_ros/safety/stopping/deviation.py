"""How far the true h can lie from its value on the mean path, and how a command would change it.

    dh_t = lambda_0 . dx_0 + sum over steps s < t of lambda_s+1 . S_s e_s
    lambda_s = Phi_s' lambda_s+1

lambda_t is the gradient of h at knot t, and e_s the error of the rate: the model's, and the
backup's answer to sensor noise. Nothing is assumed of how an error is correlated along the path,
so the deviations of one source add up by their sizes, which is Minkowski's inequality. Different
sensors are independent, and the model's rows are correlated as A says. See "The stopping path" in
docs/guarantee.md.
"""

import math

import numpy as np

from ...compiled import compiled
from ...gp.regression import Regression
from .rollout import Rollout

# Columns of the result. The slope of h in the held command takes m of them.
VALUE, STD, NOISE_STD, LEVER = range(4)

_CORRECTION = 1.0 / 3.0  # Of a defect: it grows with the square of the time in a step.
_ALLOWANCE = 0.25  # Of a defect's size, since it may grow otherwise.
_REMAINING = 0.5  # Of the backup's time, for which the last rate may go on. A decay needs 0.3.


@compiled
def _project(M: np.ndarray, Y: np.ndarray, start: int, out: np.ndarray) -> None:
    """out <- M' Y, in the columns from `start` on."""
    for j in range(M.shape[1]):
        target = out[j, start:]
        for p in range(target.size):
            target[p] = 0.0
        for i in range(M.shape[0]):
            value, source = M[i, j], Y[i, start:]
            for p in range(target.size if value != 0.0 else 0):
                target[p] += value * source[p]


@compiled
def deviations(
    model: Regression, path: Rollout, table: np.ndarray, first: int, backup_knot: int, delay: float
) -> np.ndarray:
    """The columns above (T, k, 3 + m), for the `clearances` from knot `first` on.

    All pairs of a knot and a barrier go back along the path together, one in each column.
    """
    (knots, k, _), n, m = table.shape, path.x.shape[1], path.u.shape[1]
    pairs, last = knots * k, first + knots - 1
    work = np.zeros((5, max(n, m), pairs))
    adjoint, Y, Z, by_model, by_sensor = work[0], work[1], work[2], work[3], work[4]
    result = np.zeros((pairs, LEVER + m))
    for p in range(pairs):
        result[p, VALUE] = table[p // k, p % k, 0]
        for i in range(n):
            adjoint[i, p] = table[p // k, p % k, 1 + i]
    tail = _REMAINING * path.seconds[backup_knot:last].sum()
    for p in range(pairs - k, pairs):
        approach = 0.0
        for i in range(n):
            approach -= adjoint[i, p] * path.rate[last, i]
        result[p, VALUE] -= tail * max(approach, 0.0)
    for step in range(last - 1, -1, -1):
        start = max(step + 1 - first, 0) * k  # Earlier pairs do not depend on this step.
        _project(path.S[step], adjoint, start, Y)
        _project(path.feedback[step], Y, start, Z)
        for i in range(n):
            sigma, noise = max(path.sigma[step, i], path.sigma[step + 1, i]), model.state_noise[i]
            for p in range(start, pairs):
                # The backup does not see what the error has done during the delay.
                by_model[i, p] += sigma * (abs(Y[i, p]) + delay * abs(Z[i, p]))
                by_sensor[i, p] += noise * abs(Z[i, p])
        for p in range(start, pairs):
            error = 0.0
            for i in range(n):
                error += Y[i, p] * path.defect[step, i]
            result[p, VALUE] += _CORRECTION * error - _ALLOWANCE * abs(error)
        _project(path.lever[step], Y, start, Z)
        for c in range(m):
            for p in range(start, pairs):
                result[p, LEVER + c] += Z[c, p]
        _project(path.Phi[step], adjoint, start, Y)
        for i in range(n):
            for p in range(start, pairs):
                adjoint[i, p] = Y[i, p]
    for p in range(pairs):
        variance = measured = late = 0.0
        for i in range(n):
            at_start = adjoint[i, p] * model.state_noise[i]
            measured += at_start**2
            variance += (abs(at_start) + by_sensor[i, p]) ** 2
            late += adjoint[i, p] * path.rate[0, i] * model.delay_std
        for i in model.learned:
            for j in model.learned:
                if model.A[i, j] != 0.0:
                    correlation = abs(model.A[i, j]) / math.sqrt(model.A[i, i] * model.A[j, j])
                    variance += correlation * by_model[i, p] * by_model[j, p]
        result[p, STD], result[p, NOISE_STD] = math.sqrt(variance + late**2), math.sqrt(measured)
    return result.reshape(knots, k, LEVER + m)
