"""The compiled pass of Duan's tests."""

import numpy as np

from dfdiag.arrays import Array
from dfdiag.compiled import FUSED, inner, kernel
from dfdiag.compiled.elementary import exp, scaled_tail
from dfdiag.compiled.maths import math


@inner(forceinline=False, **FUSED)
def _chi2_tails(m: int, x: Array, terms: Array, tails: Array) -> None:
    """Fill `tails` with ``P(chi2(m) > x)``. `terms` is room to work in."""
    for t in range(len(x)):
        tails[t], terms[t] = 0.0, 1.0
    for t in range(len(x) if m % 2 else 0):
        root = math.sqrt(x[t])
        tails[t], terms[t] = 2 * scaled_tail(root), root * math.sqrt(2 / math.pi)
    for k in range(2 + m % 2, m + 1, 2):
        for t in range(len(x)):
            tails[t] += terms[t]
            terms[t] *= x[t] * (1 / k)
    for t in range(len(x)):
        tails[t] = 0.0 if x[t] > 1400 else tails[t] * exp(-0.5 * x[t])


@kernel(**FUSED)
def mean_block_ranks(z: Array, longest: int) -> Array:
    """Duan's X of each row of `z` (series, rows): (4 powers, series, `longest` lengths)."""
    series, rows = z.shape
    means, totals = np.empty((4, series, longest)), np.empty(rows)
    # For each block: its sum squared, its sum of squares, and that mirrored about its mean.
    x, terms, tails = np.empty(3 * rows), np.empty(3 * rows), np.empty(3 * rows)
    for i in range(series):
        for m in range(1, longest + 1):
            count = rows // m
            for block in range(count):
                total = squares = 0.0
                for t in range(block * m, block * m + m):
                    total += z[i, t]
                    squares += z[i, t] * z[i, t]
                totals[block], x[block], x[count + block] = total, total * total * (1 / m), squares
                x[2 * count + block] = 2 * m - squares if squares < 2 * m else 0.0
            _chi2_tails(np.intp(1), x[:count], terms, tails)
            _chi2_tails(m, x[count : 3 * count], terms, tails[count:])
            first = second = third = fourth = 0.0
            for block in range(count):
                first += (1 + math.copysign(1 - tails[block], totals[block])) / 2
                second += 1 - tails[count + block]
                third += 1 - tails[block]
                fourth += abs(tails[count + block] - tails[2 * count + block])
            for power, total in enumerate((first, second, third, fourth)):
                means[power, i, m - 1] = (total / count - 0.5) / math.sqrt(m)
    return means
