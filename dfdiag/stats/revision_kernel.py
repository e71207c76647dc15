"""The compiled passes over the rows of the revision regression."""

import numpy as np

from dfdiag.arrays import Array
from dfdiag.compiled import REORDERED, kernel
from dfdiag.compiled.maths import math


@kernel(**REORDERED)
def reduce_regression(
    forecasts: Array, root_weights: Array, tolerance: float
) -> tuple[Array, Array, Array, float, bool]:
    """The regression as a few numbers: R and Q'y of its weighted, standardised design.

    Returns R; Q'y; the map from standardised to raw coefficients, whose diagonal is zero for a
    regressor that is dropped as constant; the residual sum of squares; and whether the last
    revision varies. Variation below `tolerance` times the forecasts' size is rounding.
    """
    horizon, nobs = forecasts.shape
    # The intercept, the longest forecast, the earlier revisions; then the last revision.
    columns, size = np.empty((horizon + 1, nobs)), 0.0
    for h in range(horizon):
        for t in range(nobs):
            size += forecasts[h, t] * forecasts[h, t]
    for t in range(nobs):
        columns[0, t], columns[1, t] = root_weights[t], forecasts[horizon - 1, t]
        for h in range(horizon - 1):
            columns[h + 1 if h else horizon, t] = forecasts[h, t] - forecasts[h + 1, t]
    floor, varies = tolerance * math.sqrt(size / (horizon * nobs)), True
    unstandardise = np.zeros((horizon, horizon))
    unstandardise[0, 0] = 1.0
    for j in range(1, horizon + 1):
        centre = squares = 0.0
        for t in range(nobs):
            centre += columns[j, t] / nobs
        for t in range(nobs):
            squares += (columns[j, t] - centre) * (columns[j, t] - centre)
        spread = math.sqrt(squares / nobs)
        varies = spread > floor
        shift, factor = (0.0, 1.0) if j == horizon else (centre, 1 / spread if varies else 0.0)
        if j < horizon:
            unstandardise[0, j], unstandardise[j, j] = -shift * factor, factor
        for t in range(nobs):
            columns[j, t] = (columns[j, t] - shift) * factor * root_weights[t]

    # Modified Gram-Schmidt, which is as stable as Householder's method for least squares.
    triangle, explained = np.zeros((horizon, horizon)), np.zeros(horizon)
    length = 0.0
    for j in range(horizon + 1):
        length = 0.0
        for t in range(nobs):
            length += columns[j, t] * columns[j, t]
        if j == horizon or length == 0:
            continue
        triangle[j, j] = math.sqrt(length)
        for k in range(j + 1, horizon + 1):
            product = 0.0
            for t in range(nobs):
                product += columns[j, t] * columns[k, t]
            for t in range(nobs):
                columns[k, t] -= product / length * columns[j, t]
            if k < horizon:
                triangle[j, k] = product / triangle[j, j]
            else:
                explained[j] = product / triangle[j, j]
    return triangle, explained, unstandardise, length, varies
