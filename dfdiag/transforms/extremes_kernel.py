"""The compiled pass behind Q-scores that are ranks."""

import numpy as np

from dfdiag.arrays import Array
from dfdiag.compiled import STRICT, kernel
from dfdiag.compiled.maths import math


@kernel(fastmath={"nnan", "nsz", "contract"}, **STRICT)
def pooled_extremes(outcomes: Array, draws: Array, signs: Array) -> Array:
    """Each point's largest signed coordinate, and that of the opposite signs.

    The points are a row's outcome and then its `draws`, standardised by their pooled mean and
    standard deviation. The result is (2, rows, 1 + members).
    """
    rows, members, nseries = draws.shape
    extremes = np.empty((2, rows, members + 1))
    centre, factor = np.empty(nseries), np.empty(nseries)
    for t in range(rows):
        for i in range(nseries):
            centre[i] = outcomes[t, i]
        for m in range(members):
            for i in range(nseries):
                centre[i] += draws[t, m, i]
        for i in range(nseries):
            centre[i] /= members + 1
            factor[i] = (outcomes[t, i] - centre[i]) ** 2
        for m in range(members):
            for i in range(nseries):
                factor[i] += (draws[t, m, i] - centre[i]) ** 2
        for i in range(nseries):
            factor[i] = signs[i] / (math.sqrt(factor[i] / (members + 1)) if factor[i] > 0 else 1.0)
        for m in range(members + 1):
            highest, lowest = -1e300, 1e300
            for i in range(nseries):
                value = ((draws[t, m - 1, i] if m else outcomes[t, i]) - centre[i]) * factor[i]
                highest, lowest = max(highest, value), min(lowest, value)
            extremes[0, t, m], extremes[1, t, m] = highest, -lowest
    return extremes
