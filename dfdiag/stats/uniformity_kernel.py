"""The compiled pass behind the three tests of uniformity."""

import math

import numpy as np

from dfdiag.arrays import Array
from dfdiag.compiled import kernel

# Beyond this the normal tail underflows, and its log comes from the asymptotic series.
_FAR = 37.0


@kernel(error_model="numpy")
def distances(sorted_z: Array, bins: int) -> tuple[float, float, float]:
    """The Anderson-Darling, Kolmogorov-Smirnov and Pearson statistics of sorted residuals.

    With no `bins`, only the second is computed.
    """
    nobs = len(sorted_z)
    counts = np.zeros(bins)
    weighted, largest = 0.0, 0.0
    for i in range(nobs):
        size = abs(sorted_z[i])
        tail = 0.5 * math.erfc(size * math.sqrt(0.5))
        low = sorted_z[i] < 0
        u, share = (tail, 2 * i + 1) if low else (1 - tail, 2 * (nobs - i) - 1)
        largest = max(largest, abs(u - (i + 0.5) / nobs))
        if not bins:
            continue
        if size < _FAR:
            log_tail = math.log(tail)
        else:
            r = 1 / (size * size)
            series = 1 - r * (1 - 3 * r * (1 - 5 * r))
            log_tail = -0.5 / r + math.log(series / size) - 0.5 * math.log(2 * math.pi)
        weighted += share * log_tail + (2 * nobs - share) * math.log(1 - tail)
        counts[min(int(u * bins), bins - 1)] += 1
    squares = 0.0
    for count in counts:
        squares += count * count
    return -nobs - weighted / nobs, largest + 0.5 / nobs, squares * bins / nobs - nobs
