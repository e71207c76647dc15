"""The compiled correlation recursion of forecasts and simulations."""

import math

import numpy as np

from dfdiag.arrays import Array
from dfdiag.compiled import kernel


@kernel(error_model="numpy", fastmath={"contract"})
def filter_q(
    z: Array, a: float, b: float, g: float, intercept: Array, q: Array, kept: Array
) -> None:
    """Run `q` in place through `z`. `kept` gets the last values, as many as it holds."""
    nobs, nseries = z.shape
    for t in range(nobs + 1):
        row = t - (nobs + 1 - len(kept))
        if row >= 0:
            for i in range(nseries):
                for j in range(i + 1):
                    kept[row, i, j] = kept[row, j, i] = q[i, j]
        for i in range(nseries if t < nobs else 0):
            rise, drop = a * z[t, i], g * min(z[t, i], 0.0)
            for j in range(i + 1):
                q[i, j] = intercept[i, j] + rise * z[t, j] + drop * min(z[t, j], 0.0) + b * q[i, j]


@kernel(error_model="numpy", fastmath={"contract"})
def correlate(shocks: Array, a: float, b: float, g: float, intercept: Array, first: Array) -> None:
    """Multiply each row of `shocks`, in place, by the Cholesky factor of its correlations."""
    npaths, nobs, nseries = shocks.shape
    q, factor = np.empty((nseries, nseries)), np.empty((nseries, nseries))
    z = np.empty(nseries)
    for path in range(npaths):
        for i in range(nseries):
            for j in range(i + 1):
                q[i, j] = first[path // (npaths // len(first)), i, j]
        for t in range(nobs):
            for i in range(nseries):
                total = 0.0
                for j in range(i + 1):
                    rest = q[i, j]
                    for k in range(j):
                        rest -= factor[i, k] * factor[j, k]
                    factor[i, j] = math.sqrt(rest) if i == j else rest / factor[j, j]
                    total += factor[i, j] * shocks[path, t, j]
                z[i] = total / math.sqrt(q[i, i])
            for i in range(nseries):
                shocks[path, t, i] = z[i]
                rise, drop = a * z[i], g * min(z[i], 0.0)
                for j in range(i + 1):
                    q[i, j] = intercept[i, j] + rise * z[j] + drop * min(z[j], 0.0) + b * q[i, j]
