"""The compiled loop of the autocontour and G-ACR tests."""

import numpy as np

from dfdiag.arrays import Array
from dfdiag.compiled import FUSED, kernel
from dfdiag.compiled.maths import math


@kernel(**FUSED)
def shares_inside(
    scores: Array, bounds: Array, levels: Array, whiteners: Array, lags: int, cube: bool
) -> tuple[Array, Array, Array]:
    """The share of pairs of rows inside each contour, its excess, and their quadratic form.

    `scores` is (groups, rows), `bounds` (groups, levels) and `whiteners` (groups, levels,
    levels). A pair is inside if the sum of its two scores, or for a `cube` the larger of them,
    does not exceed the bound. The excess is the root of the number of pairs times the share less
    the level, (groups, lags, levels). Lags that leave no pair get NaN.
    """
    (groups, rows), count = scores.shape, len(levels)
    shares, excess = np.empty((groups, lags, count)), np.empty((groups, lags, count))
    forms, paired = np.zeros((groups, lags)), np.empty(rows)
    for group in range(groups):
        for lag in range(lags):
            pairs = max(rows - lag - 1, 0)
            earlier, later = scores[group, :pairs], scores[group, lag + 1 :]
            for t in range(pairs):
                paired[t] = max(earlier[t], later[t]) if cube else earlier[t] + later[t]
            for level in range(count):
                bound, inside = bounds[group, level], 0
                for t in range(pairs):
                    inside += paired[t] <= bound
                share = inside / pairs if pairs else np.nan
                shares[group, lag, level] = share
                excess[group, lag, level] = math.sqrt(pairs) * (share - levels[level])
            for column in range(count):
                white = 0.0
                for level in range(count):
                    white += excess[group, lag, level] * whiteners[group, level, column]
                forms[group, lag] += white * white
    return shares, excess, forms
