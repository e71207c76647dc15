"""The compiled pass behind the three tests of uniformity."""

import numpy as np

from dfdiag.arrays import Array
from dfdiag.compiled import FUSED, kernel
from dfdiag.compiled.elementary import exp, scaled_tail
from dfdiag.compiled.maths import math


@kernel(**FUSED)
def distances(sorted_z: Array, bins: int) -> tuple[float, float, float]:
    """The Anderson-Darling, Kolmogorov-Smirnov and Pearson statistics of sorted residuals.

    With no `bins`, only the second is computed.
    """
    nobs = len(sorted_z)
    terms, tails = np.empty(nobs), np.empty(nobs)
    for i in range(nobs):
        terms[i] = scaled_tail(abs(sorted_z[i]))
    for i in range(nobs):
        tails[i] = terms[i] * exp(-0.5 * sorted_z[i] * sorted_z[i])
    for i in range(nobs if bins else 0):
        share = 2.0 * i + 1 if sorted_z[i] < 0 else 2.0 * (nobs - i) - 1
        log_tail = math.log(terms[i]) - 0.5 * sorted_z[i] * sorted_z[i]
        terms[i] = share * log_tail + (2 * nobs - share) * math.log(1 - tails[i])
    weighted = largest = 0.0
    squares = count = last = 0
    for i in range(nobs):
        u = tails[i] if sorted_z[i] < 0 else 1 - tails[i]
        gap = abs(u - (i + 0.5) * (1 / nobs))
        largest = gap if gap > largest else largest
        weighted += terms[i]
        # A bin's count squared is the sum of as many odd numbers.
        own = int(u * bins) if u < 1 else bins - 1
        count, last = count * (own <= last) + 1, own if own > last else last
        squares += 2 * count - 1
    return -nobs - weighted / nobs, largest + 0.5 / nobs, squares * bins / nobs - nobs
