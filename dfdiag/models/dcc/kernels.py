"""The compiled sums of the likelihoods. Time runs along the last axis."""

import math

import numpy as np

from dfdiag.arrays import Array
from dfdiag.compiled import kernel

# Sums may be reordered, but NaN and infinity keep their meaning.
REORDER = {"reassoc", "contract", "arcp", "nsz"}


@kernel(error_model="numpy", fastmath=REORDER)
def _dot(left: Array, right: Array) -> float:
    total = 0.0
    for t in range(len(left)):
        total += left[t] * right[t]
    return total


@kernel(fastmath=REORDER)
def residuals(y: Array, x: Array, coef: Array) -> Array:
    """``y - coef @ x``; further entries of `coef` are ignored."""
    errors = y.copy()
    for j in range(len(x)):
        for t in range(len(y)):
            errors[t] -= coef[j] * x[j, t]
    return errors


@kernel(error_model="numpy", fastmath=REORDER)
def sum_scores(scores: Array) -> tuple[Array, Array]:
    """The sum of the rows' `scores` and their centred outer product."""
    size, nobs = scores.shape
    gradient, outer = np.empty(size), np.empty((size, size))
    for i in range(size):
        total = 0.0
        for t in range(nobs):
            total += scores[i, t]
        gradient[i] = total
        for j in range(i + 1):
            outer[i, j] = outer[j, i] = _dot(scores[i], scores[j]) - total * gradient[j] / nobs
    return gradient, outer


@kernel(error_model="numpy")
def sum_of_logs(values: Array) -> float:
    """One logarithm for many rows, since it costs more than the rest of a likelihood."""
    total, product = 0.0, 1.0
    for t in range(len(values)):
        product *= values[t]
        if not 1e-150 < product < 1e150:
            total, product = total + math.log(product), 1.0
    return total + math.log(product)


@kernel(error_model="numpy", fastmath=REORDER)
def score_gaussian(x: Array, e: Array, h: Array, dh: Array) -> tuple[float, Array, Array]:
    """sum(log h + e^2 / h), the gradient and the Fisher information, for a mean linear in `x`."""
    (size, nobs), squares = dh.shape, 0.0
    gradient, information = np.empty(size), np.empty((size, size))
    precision, surprise, weighted = np.empty(nobs), np.empty(nobs), np.empty(nobs)
    for t in range(nobs):
        precision[t] = 1 / h[t]
        square = e[t] * e[t] * precision[t]
        surprise[t] = 0.5 * (square - 1) * precision[t]
        squares += square
    for i in range(size):
        for t in range(nobs):
            weighted[t] = 0.5 * dh[i, t] * precision[t] * precision[t]
        gradient[i] = _dot(dh[i], surprise)
        for j in range(i + 1):
            information[i, j] = information[j, i] = _dot(weighted, dh[j])
        if i < len(x):
            for t in range(nobs):
                weighted[t] = x[i, t] * precision[t]
            gradient[i] += _dot(weighted, e)
            for j in range(i + 1):
                information[i, j] = information[j, i] = information[i, j] + _dot(weighted, x[j])
    return squares + sum_of_logs(h), gradient, information
