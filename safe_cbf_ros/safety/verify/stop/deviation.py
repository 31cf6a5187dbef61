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

from ....compiled import compiled
from ....gp.regression import Regression
from ....lanes import WIDTH, absolute, load, spread, store
from ....matrices import multiply_from
from ...barriers.barrier import GRADIENT, H
from .rollout import Rollout

# Columns of the result. The slope of h in the held command takes m of them.
VALUE, STD, NOISE_STD, LEVER = range(4)
# The work (7, n or m, pairs): lambda, two products of it, and each source's sum so far.
_ADJOINT, _RATES, _ANSWERS, _BY_MODEL, _BY_SENSOR, _BY_COMMAND, _BY_DEFECT = range(7)

_CORRECTION = 1.0 / 3.0  # Of a defect: it grows with the square of the time in a step.
_ALLOWANCE = 0.25  # Of a defect's size, since it may grow otherwise.
_UNSEEN = 0.01  # Of the fall of h, for what no defect shows. Tests find a fifth of this.
_REMAINING = 0.5  # Of the backup's time, for which the last rate may go on. A decay needs 0.3.


@compiled
def _go_back(
    model: Regression, path: Rollout, step: int, start: int, delay: float, work: np.ndarray
) -> None:
    """Add one step's terms to the pairs from `start` on, and take their lambda to its beginning."""
    adjoint, Y, Z = work[_ADJOINT], work[_RATES], work[_ANSWERS]
    by_model, by_sensor = work[_BY_MODEL], work[_BY_SENSOR]
    by_command, by_defect = work[_BY_COMMAND], work[_BY_DEFECT]
    n, pairs = path.x.shape[1], work.shape[2]
    multiply_from(path.S[step].T, adjoint, start, Y)
    multiply_from(path.feedback[step].T, Y, start, Z)
    for i in range(n):
        sigma = spread(max(path.sigma[step, i], path.sigma[step + 1, i]))
        for p in range(start, pairs, WIDTH):
            direct, answered = absolute(load(Y, (i, p))), absolute(load(Z, (i, p)))
            # The backup does not see what the error has done during the delay.
            error = sigma * (direct + spread(delay) * answered)
            store(by_model, (i, p), load(by_model, (i, p)) + error)
            error = spread(model.state_noise[i]) * answered
            store(by_sensor, (i, p), load(by_sensor, (i, p)) + error)
    for p in range(start, pairs, WIDTH):
        error = spread(0.0)
        for i in range(n):
            error += load(Y, (i, p)) * spread(path.defect[step, i])
        error = spread(_CORRECTION) * error + spread(-_ALLOWANCE) * absolute(error)
        store(by_defect, (0, p), load(by_defect, (0, p)) + error)
    if path.lever[step].any():
        multiply_from(path.lever[step].T, Y, start, Z)
        for c in range(path.u.shape[1]):
            for p in range(start, pairs, WIDTH):
                store(by_command, (c, p), load(by_command, (c, p)) + load(Z, (c, p)))
    multiply_from(path.Phi[step].T, adjoint, start, Y)
    for i in range(n):
        for p in range(start, pairs, WIDTH):
            store(adjoint, (i, p), load(Y, (i, p)))


@compiled
def deviations(
    model: Regression, path: Rollout, table: np.ndarray, first: int, backup_knot: int, delay: float
) -> np.ndarray:
    """The columns above (T, k, 3 + m), for the barriers' rows from knot `first` on.

    All pairs of a knot and a barrier go back along the path together, one in each column.
    """
    (knots, k, _), n, m = table.shape, path.x.shape[1], path.u.shape[1]
    pairs, last = knots * k, first + knots - 1
    work = np.zeros((7, max(n, m), pairs))
    adjoint, by_model, by_sensor = work[_ADJOINT], work[_BY_MODEL], work[_BY_SENSOR]
    result = np.zeros((pairs, LEVER + m))
    for p in range(pairs):
        result[p, VALUE] = table[p // k, p % k, H]
        for i in range(n):
            adjoint[i, p] = table[p // k, p % k, GRADIENT + i]
    tail = _REMAINING * path.seconds[backup_knot:last].sum()
    for p in range(pairs - k, pairs):
        approach = 0.0
        for i in range(n):
            approach -= adjoint[i, p] * path.rate[last, i]
        result[p, VALUE] -= tail * max(approach, 0.0)
    for step in range(last - 1, -1, -1):
        start = max(step + 1 - first, 0) * k  # Earlier pairs do not depend on this step.
        _go_back(model, path, step, start, delay, work)
    variances = np.zeros(pairs)
    for i in model.learned:
        for j in model.learned:
            if model.A[i, j] != 0.0:
                correlation = abs(model.A[i, j]) / math.sqrt(model.A[i, i] * model.A[j, j])
                for p in range(pairs):
                    variances[p] += correlation * by_model[i, p] * by_model[j, p]
    for p in range(pairs):
        travel = max(table[0, p % k, H] - table[p // k, p % k, H], 0.0)
        result[p, VALUE] += work[_BY_DEFECT, 0, p] - _UNSEEN * travel
        for c in range(m):
            result[p, LEVER + c] = work[_BY_COMMAND, c, p]
        variance, measured, late = variances[p], 0.0, 0.0
        for i in range(n):
            at_start = adjoint[i, p] * model.state_noise[i]
            measured += at_start**2
            variance += (abs(at_start) + by_sensor[i, p]) ** 2
            late += adjoint[i, p] * path.rate[0, i] * model.delay_std
        result[p, STD], result[p, NOISE_STD] = math.sqrt(variance + late**2), math.sqrt(measured)
    return result.reshape(knots, k, LEVER + m)
