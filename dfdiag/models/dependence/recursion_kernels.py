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
    # Three spare rows let every column be computed four rows at a time, as independent sums.
    q, factor = np.zeros((nseries + 3, nseries)), np.zeros((nseries + 3, nseries))
    z = np.empty(nseries)
    for path in range(npaths):
        for i in range(nseries):
            for j in range(i + 1):
                q[i, j] = first[path // (npaths // len(first)), i, j]
        for t in range(nobs):
            for j in range(nseries):
                reciprocal = 0.0
                for group in range((nseries - j + 3) // 4):
                    i = j + 4 * group
                    r0, r1, r2, r3 = q[i, j], q[i + 1, j], q[i + 2, j], q[i + 3, j]
                    for k in range(j):
                        entry = factor[j, k]
                        r0, r1 = r0 - factor[i, k] * entry, r1 - factor[i + 1, k] * entry
                        r2, r3 = r2 - factor[i + 2, k] * entry, r3 - factor[i + 3, k] * entry
                    if group == 0:
                        reciprocal = 1 / math.sqrt(r0)
                    factor[i, j], factor[i + 1, j] = r0 * reciprocal, r1 * reciprocal
                    factor[i + 2, j], factor[i + 3, j] = r2 * reciprocal, r3 * reciprocal
                total = 0.0
                for k in range(j + 1):
                    total += factor[j, k] * shocks[path, t, k]
                z[j] = total / math.sqrt(q[j, j])
            for i in range(nseries):
                shocks[path, t, i] = z[i]
                rise, drop = a * z[i], g * min(z[i], 0.0)
                for j in range(i + 1):
                    q[i, j] = intercept[i, j] + rise * z[j] + drop * min(z[j], 0.0) + b * q[i, j]
