"""The compiled correlation recursion of forecasts and simulations."""

import numpy as np

from dfdiag.arrays import Array
from dfdiag.compiled import FUSED, REORDERED, kernel
from dfdiag.compiled.maths import math


@kernel(**FUSED)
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


@kernel(**FUSED)
def correlate(shocks: Array, a: float, b: float, g: float, intercept: Array, first: Array) -> None:
    """Multiply each row of `shocks`, in place, by the Cholesky factor of its correlations."""
    npaths, nobs, nseries = shocks.shape
    # Q = L D L' keeps the square roots off the chain of steps that wait for each other. Rows of
    # `scaled` are those of L D. Three spare rows let a column be computed four rows at a time.
    q, scaled = np.zeros((nseries + 3, nseries)), np.zeros((nseries + 3, nseries))
    z, inverses = np.empty(nseries), np.empty(nseries)
    factor, shares = np.empty(nseries), np.empty(nseries)
    for path in range(npaths):
        for i in range(nseries):
            for j in range(i + 1):
                q[i, j] = first[path // (npaths // len(first)), i, j]
        for t in range(nobs):
            for j in range(nseries):
                total = 0.0
                for k in range(j):
                    factor[k] = scaled[j, k] * inverses[k]
                    total += scaled[j, k] * shares[k]
                for i in range(j, nseries, 4):
                    r0, r1, r2, r3 = q[i, j], q[i + 1, j], q[i + 2, j], q[i + 3, j]
                    for k in range(j):
                        entry = factor[k]
                        r0, r1 = r0 - scaled[i, k] * entry, r1 - scaled[i + 1, k] * entry
                        r2, r3 = r2 - scaled[i + 2, k] * entry, r3 - scaled[i + 3, k] * entry
                    scaled[i, j], scaled[i + 1, j] = r0, r1
                    scaled[i + 2, j], scaled[i + 3, j] = r2, r3
                inverses[j], own = 1 / scaled[j, j], math.sqrt(scaled[j, j]) * shocks[path, t, j]
                shares[j] = own * inverses[j]
                z[j] = (total + own) * (1 / math.sqrt(q[j, j])) if j else shocks[path, t, j]
            for i in range(nseries):
                shocks[path, t, i] = z[i]
                rise, drop = a * z[i], g * min(z[i], 0.0)
                for j in range(i + 1):
                    q[i, j] = intercept[i, j] + rise * z[j] + drop * min(z[j], 0.0) + b * q[i, j]


@kernel(**REORDERED)
def weighted_variances(
    q: Array, share: float, qbar: Array, variances: Array, weights: Array, found: Array
) -> None:
    """A portfolio's variance on each row, under the correlations of `share` Q + the rest Qbar."""
    loadings = np.empty(len(weights))
    for t in range(len(found)):
        total = 0.0
        for i in range(len(weights)):
            own = share * q[t, i, i] + (1 - share) * qbar[i, i]
            loadings[i], earlier = weights[i] * math.sqrt(variances[t, i] / own), 0.0
            for j in range(i):
                earlier += (share * q[t, i, j] + (1 - share) * qbar[i, j]) * loadings[j]
            total += loadings[i] * (own * loadings[i] + 2 * earlier)
        found[t] = total
