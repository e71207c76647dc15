"""The compiled Gaussian likelihood of one series. Time runs along the last axis."""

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
    """sum(e^2 / h), the gradient and the Fisher information; `x` is the mean's regressors."""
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
    return squares, gradient, information
