"""The compiled GJR-GARCH likelihood of one series.

Parameters are (mean coefficients, omega, alpha, gamma, beta). Time runs along the last axis, so
that every loop but the recursions is vectorised.
"""

import math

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


@kernel(error_model="numpy", fastmath={"contract"})
def filter_margin(
    y: Array, x: Array, theta: Array, targeting: bool, e: Array, h: Array, dh: Array
) -> float:
    """Fill the residuals `e`, the variances `h` and their derivatives `dh`; return sum(log h).

    With `targeting`, omega is mean(e^2) (1 - persistence) plus its entry in `theta`.
    """
    k, nobs = x.shape
    omega, alpha, gamma, beta = theta[k], theta[k + 1], theta[k + 2], theta[k + 3]
    for t in range(nobs):
        e[t] = y[t]
    for j in range(k):
        coefficient = theta[j]
        for t in range(nobs):
            e[t] -= coefficient * x[j, t]
    mean_square = _dot(e, e) / nobs
    persistence = alpha + gamma / 2 + beta
    target = mean_square if targeting else 0.0
    omega += target * (1 - persistence)

    variance = omega + persistence * mean_square
    d_omega, d_alpha = 1.0, mean_square - target
    d_gamma, d_beta = d_alpha / 2, d_alpha
    log_sum, product = 0.0, 1.0
    for t in range(nobs):
        h[t] = variance
        dh[k, t], dh[k + 1, t], dh[k + 2, t], dh[k + 3, t] = d_omega, d_alpha, d_gamma, d_beta
        # One logarithm for many rows: it would cost more than the rest of this loop.
        product *= variance
        if not 1e-150 < product < 1e150:
            log_sum, product = log_sum + math.log(product), 1.0
        square, fall = e[t] * e[t], 0.5 * e[t] * (e[t] - abs(e[t]))
        d_omega = 1 + beta * d_omega
        d_alpha = square - target + beta * d_alpha
        d_gamma = fall - target / 2 + beta * d_gamma
        d_beta = variance - target + beta * d_beta
        variance = omega + alpha * square + gamma * fall + beta * variance

    for j in range(k):
        d_mean_square = -2 * _dot(e, x[j]) / nobs
        d_intercept = d_mean_square * (1 - persistence) if targeting else 0.0
        slope = d_intercept + persistence * d_mean_square
        for t in range(nobs):
            dh[j, t] = slope
            news = 2 * alpha * e[t] + gamma * (e[t] - abs(e[t]))
            slope = d_intercept - news * x[j, t] + beta * slope
    return log_sum + math.log(product)


@kernel(error_model="numpy", fastmath=REORDER)
def score_margin(
    x: Array, e: Array, h: Array, dh: Array, work: Array, gradient: Array, information: Array
) -> float:
    """Fill the Gaussian gradient and Fisher information; return sum(e^2 / h)."""
    k, nobs = x.shape
    precision, surprise, weighted = work[0], work[1], work[2]
    squares = 0.0
    for t in range(nobs):
        precision[t] = 1 / h[t]
        square = e[t] * e[t] * precision[t]
        surprise[t] = 0.5 * (square - 1) * precision[t]
        squares += square
    for i in range(k + 4):
        for t in range(nobs):
            weighted[t] = 0.5 * dh[i, t] * precision[t] * precision[t]
        gradient[i] = _dot(dh[i], surprise)
        for j in range(i + 1):
            information[i, j] = information[j, i] = _dot(weighted, dh[j])
        if i < k:
            for t in range(nobs):
                weighted[t] = x[i, t] * precision[t]
            gradient[i] += _dot(weighted, e)
            for j in range(i + 1):
                information[i, j] = information[j, i] = information[i, j] + _dot(weighted, x[j])
    return squares
