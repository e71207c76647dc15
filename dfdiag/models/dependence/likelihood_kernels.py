"""The compiled likelihood of the correlation recursion.

Rows are taken a block at a time, with time on the last axis. The matrix algebra of a whole block
is then vectorised across rows, which is as quick for two series as it is for thirty. Symmetric
matrices are packed: entry (i, j), j <= i, is at i (i + 1) / 2 + j.
"""

import math

import numpy as np

from dfdiag.arrays import Array
from dfdiag.compiled import kernel


@kernel(error_model="numpy", fastmath={"contract"})
def _invert_block(matrix: Array, column: Array, ratio: Array, count: int) -> None:
    """Sweep each packed matrix into minus its inverse; multiply `ratio` by the pivots."""
    nseries = len(ratio)
    scaled, reciprocal = column[nseries], column[nseries + 1]
    for k in range(nseries):
        for i in range(nseries):
            m = i * (i + 1) // 2 + k if i > k else k * (k + 1) // 2 + i
            for t in range(count):
                column[i, t] = matrix[m, t]
        for t in range(count):
            reciprocal[t] = 1 / column[k, t]
            ratio[k, t] *= column[k, t]
        for i in range(nseries):
            if i == k:
                continue
            for t in range(count):
                scaled[t] = column[i, t] * reciprocal[t]
            for j in range(i + 1):
                if j != k:
                    m = i * (i + 1) // 2 + j
                    for t in range(count):
                        matrix[m, t] -= scaled[t] * column[j, t]
            m = i * (i + 1) // 2 + k if i > k else k * (k + 1) // 2 + i
            for t in range(count):
                matrix[m, t] = scaled[t]
        for t in range(count):
            matrix[k * (k + 3) // 2, t] = -reciprocal[t]


@kernel(error_model="numpy", fastmath={"contract"})
def score_correlation(
    z: Array,
    qbar: Array,
    nbar: Array,
    theta: Array,
    distance: Array,
    scores: Array,
    by_q: Array,
    by_z: Array,
) -> float:
    """Return sum(log det R_t) at `theta` = (a, b, g, 1/nu), and fill in the other arrays.

    `z` is (series, rows). `distance` gets z' R^-1 z, and ``scores[:3]`` each row's derivatives by
    a, b and g. Unless they are empty, `by_q` and `by_z` get its derivatives by the packed Q_t,
    and by z_t given Q_t.
    """
    nseries, nobs = z.shape
    packed = nseries * (nseries + 1) // 2
    block = 256 if nseries < 6 else 64  # small enough to stay in the cache
    a, b, g, phi = theta[0], theta[1], theta[2], theta[3]
    # Q_t = Qbar + a dQ/da + g dQ/dg, so the three derivatives are the whole state.
    state, slopes = np.empty((3, packed)), np.empty((3, packed, block))
    matrix, column = np.empty((packed, block)), np.empty((nseries + 2, block))
    root, ratio = np.empty((nseries, block)), np.empty((nseries, block))
    u, v = np.empty((nseries, block)), np.empty((nseries, block))
    weight, sums = np.empty(block), np.empty((4, block))
    for m in range(packed):
        state[0, m] = state[1, m] = state[2, m] = 0.0
    log_sum, product = 0.0, 1.0

    for first in range(0, nobs, block):
        count = min(block, nobs - first)
        for i in range(nseries):
            zi = z[i, first : first + count]
            for j in range(i + 1):
                m, zj = i * (i + 1) // 2 + j, z[j, first : first + count]
                by_a, by_b, by_g = state[0, m], state[1, m], state[2, m]
                level, fall_level = qbar[i, j], nbar[i, j]
                for t in range(count):
                    excess = a * by_a + g * by_g
                    matrix[m, t] = level + excess
                    slopes[0, m, t], slopes[1, m, t], slopes[2, m, t] = by_a, by_b, by_g
                    falls = 0.25 * (zi[t] - abs(zi[t])) * (zj[t] - abs(zj[t]))
                    by_a = zi[t] * zj[t] - level + b * by_a
                    by_b = excess + b * by_b
                    by_g = falls - fall_level + b * by_g
                state[0, m], state[1, m], state[2, m] = by_a, by_b, by_g
            for t in range(count):
                ratio[i, t] = 1 / matrix[i * (i + 3) // 2, t]
                root[i, t] = math.sqrt(matrix[i * (i + 3) // 2, t])
            for t in range(count):
                u[i, t], v[i, t] = zi[t] * root[i, t], 0.0

        _invert_block(matrix, column, ratio, count)
        for i in range(nseries):
            for t in range(count):
                product *= ratio[i, t]
                if not product > 1e-150:
                    log_sum, product = log_sum + math.log(product), 1.0

        for t in range(count):
            sums[0, t] = sums[1, t] = sums[2, t] = sums[3, t] = 0.0
        for i in range(nseries):
            for j in range(nseries):
                m = i * (i + 1) // 2 + j if i > j else j * (j + 1) // 2 + i
                for t in range(count):
                    v[i, t] -= matrix[m, t] * u[j, t]
            for t in range(count):
                sums[3, t] += u[i, t] * v[i, t]
        for t in range(count):
            weight[t] = (1 + nseries * phi) / (1 + (sums[3, t] - 2) * phi)

        # `matrix` turns from minus the inverse into the derivative by Q_t.
        for i in range(nseries):
            for j in range(i + 1):
                m = i * (i + 1) // 2 + j
                for t in range(count):
                    matrix[m, t] += weight[t] * v[i, t] * v[j, t]
                if i == j:
                    for t in range(count):
                        own = (1 - weight[t] * v[i, t] * u[i, t]) / (root[i, t] * root[i, t])
                        matrix[m, t] = 0.5 * (matrix[m, t] + own)
                for p in range(3):
                    for t in range(count):
                        sums[p, t] += matrix[m, t] * slopes[p, m, t]

        for t in range(count):
            row = first + t
            scores[0, row], scores[1, row], scores[2, row] = sums[0, t], sums[1, t], sums[2, t]
            distance[row] = sums[3, t]
            for m in range(len(by_q)):
                by_q[m, row] = matrix[m, t]
            for i in range(len(by_z)):
                by_z[i, row] = -weight[t] * v[i, t] * root[i, t]
    return log_sum + math.log(product)


@kernel(error_model="numpy", fastmath={"contract"})
def score_tails(distance: Array, nseries: int, nu: float, level: float, scores: Array) -> float:
    """Return sum(log(1 + distance / (nu - 2))), and fill each row's derivative by 1/nu.

    `level` is the derivative of the density's constant by nu.
    """
    total, inverse = 0.0, 1 / (nu - 2)
    for t in range(len(distance)):
        x = distance[t] * inverse
        logarithm = math.log(1 + x)
        total += logarithm
        scores[t] = -nu * nu * (level - 0.5 * (logarithm - (nu + nseries) * inverse * x / (1 + x)))
    return total


@kernel(error_model="numpy", fastmath={"contract"})
def add_scores_through_q(
    i: int,
    z: Array,
    dz: Array,
    d_qbar: Array,
    d_nbar: Array,
    theta: Array,
    by_q: Array,
    scores: Array,
) -> None:
    """Add to `scores` what the parameters of margin `i` contribute through row i of Q_t.

    `dz` is (parameters, rows); `d_qbar` and `d_nbar` are (series, parameters).
    """
    a, b, g = theta[0], theta[1], theta[2]
    for j in range(len(z)):
        m = i * (i + 1) // 2 + j if i > j else j * (j + 1) // 2 + i
        twice = 2.0 if i == j else 1.0
        for k in range(len(dz)):
            intercept = (1 - a - b) * d_qbar[j, k] - g * d_nbar[j, k]
            slope = d_qbar[j, k]
            for t in range(dz.shape[1]):
                scores[k, t] += by_q[m, t] * slope
                shock = a * z[j, t] + g * (z[i, t] < 0) * min(z[j, t], 0.0)
                slope = intercept + twice * shock * dz[k, t] + b * slope
