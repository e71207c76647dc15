"""The compiled recursion that forecasts and simulations share."""

import math

import numpy as np

from dfdiag.arrays import Array
from dfdiag.compiled import kernel


@kernel(error_model="numpy", fastmath={"contract"})
def run_paths(
    errors: Array,
    simulating: bool,
    garch: Array,
    dynamics: Array,
    intercept: Array,
    first_h: Array,
    first_q: Array,
    kept_h: Array,
    kept_q: Array,
) -> None:
    """Run the variances and Q from their first values through `errors`, (paths, rows, series).

    When `simulating`, `errors` holds uncorrelated shocks, which become errors in place. `kept_h`
    and `kept_q` get the last states, as many as they hold, ending with that after the final row.
    """
    npaths, nobs, nseries = errors.shape
    a, b, g = dynamics[0], dynamics[1], dynamics[2]
    h, z = np.empty(nseries), np.empty(nseries)
    q, factor = np.empty((nseries, nseries)), np.empty((nseries, nseries))
    moving = a != 0 or g != 0
    for path in range(npaths):
        for i in range(nseries):
            h[i] = first_h[i]
            for j in range(i + 1):
                q[i, j] = first_q[i, j]
        for t in range(nobs + 1):
            kept = t - (nobs + 1 - len(kept_h))
            if kept >= 0:
                for i in range(nseries):
                    kept_h[kept, i] = h[i]
                    for j in range(i + 1):
                        kept_q[kept, i, j] = kept_q[kept, j, i] = q[i, j]
            if t == nobs:
                break

            if simulating:
                for i in range(nseries):
                    total = 0.0
                    for j in range(i + 1):
                        if moving or t == 0:
                            rest = q[i, j]
                            for k in range(j):
                                rest -= factor[i, k] * factor[j, k]
                            factor[i, j] = math.sqrt(rest) if i == j else rest / factor[j, j]
                        total += factor[i, j] * errors[path, t, j]
                    z[i] = total / math.sqrt(q[i, i])
                for i in range(nseries):
                    errors[path, t, i] = z[i] * math.sqrt(h[i])
            else:
                for i in range(nseries):
                    z[i] = errors[path, t, i] / math.sqrt(h[i])

            for i in range(nseries):
                e = errors[path, t, i]
                fall = 0.5 * e * (e - abs(e))
                h[i] = garch[i, 0] + garch[i, 1] * e * e + garch[i, 2] * fall + garch[i, 3] * h[i]
                if moving:
                    rise, drop = a * z[i], 0.25 * g * (z[i] - abs(z[i]))
                    for j in range(i + 1):
                        news = rise * z[j] + drop * (z[j] - abs(z[j]))
                        q[i, j] = intercept[i, j] + news + b * q[i, j]
