"""The compiled loop of the autocontour and G-ACR tests."""

import numpy as np

from dfdiag.arrays import Array
from dfdiag.compiled import kernel


@kernel
def shares_inside(scores: Array, bounds: Array, lags: int, cube: bool) -> Array:
    """The share of pairs of rows inside each contour, as (groups, lags, levels).

    `scores` is (groups, rows) and `bounds` (groups, levels). A pair is inside if the sum of its
    two scores, or for a `cube` the larger of them, does not exceed the bound. Lags that
    leave no pair get NaN.
    """
    groups, rows = scores.shape
    shares = np.full((groups, lags, bounds.shape[1]), np.nan)
    paired = np.empty(rows)
    for group in range(groups):
        for lag in range(1, min(lags + 1, rows)):
            pairs = rows - lag
            earlier, later = scores[group, :pairs], scores[group, lag:]
            for t in range(pairs):
                paired[t] = max(earlier[t], later[t]) if cube else earlier[t] + later[t]
            for level in range(bounds.shape[1]):
                bound, inside = bounds[group, level], 0
                for t in range(pairs):
                    inside += paired[t] <= bound
                shares[group, lag - 1, level] = inside / pairs
    return shares
