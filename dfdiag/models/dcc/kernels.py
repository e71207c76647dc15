"""The compiled sums of the likelihoods. Time runs along the last axis."""

import numpy as np

from dfdiag.arrays import Array
from dfdiag.compiled import FUSED, REORDERED, inner, kernel
from dfdiag.compiled.lanes import WIDTH, add_up, products
from dfdiag.compiled.maths import math

BLOCK = 256  # Rows at a time, which stay in the cache.


@kernel(**REORDERED)
def subtract_mean(x: Array, coef: Array, errors: Array) -> None:
    """``errors -= coef @ x``; further entries of `coef` are ignored."""
    for j in range(len(x)):
        own, slope = x[j], coef[j]
        for t in range(len(errors)):
            errors[t] -= slope * own[t]


@inner(forceinline=False, **REORDERED)
def _add_products(block: Array, count: int, sums: Array) -> None:
    """Add the inner products of the first `count` columns of the rows to a lower triangle."""
    stop = (count + WIDTH - 1) // WIDTH
    for i in range(len(block)):
        for t in range(count, stop * WIDTH):
            block[i, t] = 0.0
    for i in range(0, len(block), 2):
        for j in range(0, i + 2, 2):
            found = products(block, i, j, np.intp(0), stop)
            for k in range(4):
                sums[i + k // 2, j + k % 2] += add_up(found[k])


@inner(_nrt=True, forceinline=False, **REORDERED)
def _room(size: int) -> tuple[Array, Array]:
    """A block and its sums for `size` rows and one more, rounded up to an even number."""
    rows = size + 2 - size % 2
    block, sums = np.empty((rows, BLOCK)), np.empty((rows, rows))
    for t in range(BLOCK):
        block[rows - 1, t] = 0.0
    for i in range(rows):
        for j in range(rows):
            sums[i, j] = 0.0
    return block, sums


@kernel(**REORDERED)
def sum_scores(scores: Array, gradient: Array, outer: Array) -> None:
    """Fill in the sum of the rows' `scores` and their centred outer product."""
    size, nobs = scores.shape
    block, sums = _room(size)
    for first in range(0, nobs, BLOCK):
        count = BLOCK if first + BLOCK < nobs else nobs - first
        for i in range(size):
            own = scores[i, first:]
            for t in range(count):
                block[i, t] = own[t]
        for t in range(count):
            block[size, t] = 1.0
        _add_products(block, count, sums)
    for i in range(size):
        gradient[i] = sums[size, i]
        for j in range(i + 1):
            outer[i, j] = outer[j, i] = sums[i, j] - sums[size, i] * sums[size, j] / nobs


@kernel(**FUSED)
def sum_of_logs(values: Array) -> float:
    """One logarithm for many values, since it costs more than the rest of a likelihood."""
    total, product, part, negative = 0.0, 1.0, len(values) // 4, False
    for t in range(part):
        a, b, c, d = values[4 * t], values[4 * t + 1], values[4 * t + 2], values[4 * t + 3]
        negative |= (a < 0) | (b < 0) | (c < 0) | (d < 0)
        four = a * b * c * d
        if 1e-200 < product * four < 1e200:
            product *= four
        else:
            total, product = total + math.log(product) + math.log(four), 1.0
    for t in range(4 * part, len(values)):
        total += math.log(values[t])
    return math.nan if negative else total + math.log(product)


@kernel(**REORDERED)
def score_gaussian(
    x: Array, e: Array, h: Array, dh: Array, gradient: Array, information: Array
) -> float:
    """Return sum(e^2 / h); fill in the gradient and the Fisher information.

    The mean is linear in `x`. Both are sums of two regressions' cross products: of
    ``e^2 / h - 1`` on ``dh / h``, halved, and of ``e / sqrt(h)`` on ``x / sqrt(h)``.
    """
    (size, nobs), terms = dh.shape, len(x)
    (variance, variance_sums), (mean, mean_sums) = _room(size), _room(terms)
    roots = np.empty(BLOCK)
    for first in range(0, nobs, BLOCK):
        count = BLOCK if first + BLOCK < nobs else nobs - first
        variances, errors = h[first:], e[first:]
        for t in range(count):
            roots[t] = 1 / math.sqrt(variances[t])
            mean[terms, t] = errors[t] * roots[t]
        for t in range(count):
            variance[size, t] = mean[terms, t] * mean[terms, t] - 1
        for i in range(size):
            own = dh[i, first:]
            for t in range(count):
                variance[i, t] = own[t] * roots[t] * roots[t]
        for i in range(terms):
            own = x[i, first:]
            for t in range(count):
                mean[i, t] = own[t] * roots[t]
        _add_products(variance, count, variance_sums)
        _add_products(mean, count, mean_sums)
    for i in range(size):
        gradient[i] = 0.5 * variance_sums[size, i] + (mean_sums[terms, i] if i < terms else 0.0)
        for j in range(i + 1):
            entry = 0.5 * variance_sums[i, j] + (mean_sums[i, j] if i < terms else 0.0)
            information[i, j] = information[j, i] = entry
    return mean_sums[terms, terms]
