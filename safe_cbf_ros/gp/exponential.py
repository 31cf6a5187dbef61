"""exp over a vector. The C library's takes one value at a time, and was most of a kernel's cost."""

import math

import numpy as np

from ..compiled import compiled

_TAYLOR = tuple(1.0 / math.factorial(k) for k in range(13, -1, -1))  # Enough within ln(2) / 2.
_LEAST = -700.0  # Its exponential is as good as zero, and still a normal number.
_LN2 = math.log(2.0)
_BIAS, _MANTISSA_BITS = 1023, 52


@compiled
def decay(values: np.ndarray, out: np.ndarray) -> None:
    """values, out <- exp(-values), for values >= 0, as 2^k times the series of the remainder."""
    bits = out.view(np.int64)
    for i in range(values.size):
        x = _LEAST if -values[i] < _LEAST else -values[i]  # NaN stays.
        k = np.floor(x / _LN2 + 0.5)
        remainder, series = x - k * _LN2, 0.0
        for coefficient in _TAYLOR:
            series = series * remainder + coefficient
        values[i] = series
        bits[i] = (np.int64(np.int32(k if k == k else 0.0)) + _BIAS) << _MANTISSA_BITS
    for i in range(values.size):
        out[i] = values[i] = values[i] * out[i]
