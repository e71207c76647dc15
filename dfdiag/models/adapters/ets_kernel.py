"""The compiled recursion of exponential smoothing."""

import numpy as np

from dfdiag.arrays import Array
from dfdiag.compiled import STRICT, kernel


@kernel(**STRICT)
def smooth(params: Array, multiplies: Array, observed: Array, errors: Array) -> tuple[Array, Array]:
    """The one-step means of the `observed` rows, and paths that continue them with `errors`.

    `params` holds alpha, beta, gamma, phi, and the first level, trend and seasons, the latest
    season first. `multiplies` is for the error, the trend and the season. The updates are those
    of statsmodels' filter, which its likelihood uses; its own `simulate` differs from them.
    """
    alpha, beta, gamma, phi = params[0], params[1], params[2], params[3]
    beta = beta / alpha if beta else 0.0
    gamma = gamma / (1 - alpha) if gamma else 0.0
    nobs, period = len(observed), len(params) - 6
    means, paths = np.empty(nobs), np.empty(errors.shape)
    state = params[4:].copy()
    for path in range(-1, len(errors)):
        now = state if path < 0 else state.copy()
        for row in range(nobs if path < 0 else errors.shape[1]):
            at = 1 + period - (row if path < 0 else nobs + row) % period
            level, season = now[0], now[at]
            trend = now[1] ** phi if multiplies[1] else phi * now[1]
            base = level * trend if multiplies[1] else level + trend
            mean = base * season if multiplies[2] else base + season
            if path < 0:
                y, means[row] = observed[row], mean
            else:
                y = paths[path, row] = mean + errors[path, row] * (mean if multiplies[0] else 1.0)
            now[0] = alpha * (y / season if multiplies[2] else y - season) + (1 - alpha) * base
            growth = now[0] / level if multiplies[1] else now[0] - level
            now[1] = beta * growth + (1 - beta) * trend
            now[at] = gamma * (y / now[0] if multiplies[2] else y - now[0]) + (1 - gamma) * season
    return means, paths
