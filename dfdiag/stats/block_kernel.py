"""The compiled pass of Duan's tests."""

import math

import numpy as np

from dfdiag.arrays import Array
from dfdiag.compiled import kernel


@kernel(error_model="numpy")
def _chi2_cdf(m: int, x: float) -> float:
    half = x / 2
    if m == 1:
        return math.erf(math.sqrt(half))
    decay, odd = math.exp(-half), m % 2
    cdf = math.erf(math.sqrt(half)) if odd else 1 - decay
    term = decay * (2 * math.sqrt(half / math.pi) if odd else half)
    for k in range(2 - odd, m, 2):
        cdf -= term
        term *= half / (k / 2 + 1)
    return cdf


@kernel(error_model="numpy")
def mean_block_ranks(z: Array, longest: int) -> Array:
    """Duan's X of each row of `z` (series, rows): (4 powers, series, `longest` lengths)."""
    series, rows = z.shape
    means = np.empty((4, series, longest))
    for i in range(series):
        for m in range(1, longest + 1):
            first = second = third = fourth = 0.0
            for block in range(rows // m):
                total = squares = 0.0
                for t in range(block * m, block * m + m):
                    total += z[i, t]
                    squares += z[i, t] * z[i, t]
                centred = math.erf(total / math.sqrt(2 * m))
                rank = abs(centred) if m == 1 else _chi2_cdf(m, squares)
                first += (1 + centred) / 2
                second += rank
                third += abs(centred)
                mirrored = _chi2_cdf(m, 2 * m - squares) if squares < 2 * m else 0.0
                fourth += abs(rank - mirrored)
            for power, total in enumerate((first, second, third, fourth)):
                means[power, i, m - 1] = (total / (rows // m) - 0.5) / math.sqrt(m)
    return means
