"""The compiled recursions of the processes' analytic derivatives."""

from dfdiag.arrays import Array
from dfdiag.compiled import FUSED, REORDERED, inner, kernel


@kernel(**FUSED)
def accumulate(terms: Array, carry: Array) -> None:
    """``terms[:, t + 1] += carry[t] * terms[:, t]``, row after row: the chain rule in time."""
    for t in range(terms.shape[1] - 1):
        for j in range(len(terms)):
            terms[j, t + 1] += carry[t] * terms[j, t]


@inner(**REORDERED)
def _mean_product(left: Array, right: Array) -> float:
    total = 0.0
    for t in range(len(left)):
        total += left[t] * right[t]
    return total / len(left)


@kernel(**FUSED)
def gjr_slopes(
    omega: float,
    alpha: float,
    gamma: float,
    beta: float,
    errors: Array,
    d_errors: Array,
    h: Array,
    dh: Array,
) -> None:
    """Fill in the variances, and their derivatives by the others and omega, alpha, gamma, beta."""
    m, nobs = d_errors.shape
    mean_square = _mean_product(errors, errors)
    persistence = alpha + gamma / 2 + beta
    variance = omega + persistence * mean_square
    d_omega, d_alpha, d_gamma, d_beta = 1.0, mean_square, mean_square / 2, mean_square
    for t in range(nobs):
        h[t] = variance
        dh[m, t], dh[m + 1, t], dh[m + 2, t], dh[m + 3, t] = d_omega, d_alpha, d_gamma, d_beta
        square, fall = errors[t] * errors[t], 0.5 * errors[t] * (errors[t] - abs(errors[t]))
        d_omega = 1 + beta * d_omega
        d_alpha = square + beta * d_alpha
        d_gamma = fall + beta * d_gamma
        d_beta = variance + beta * d_beta
        variance = omega + alpha * square + gamma * fall + beta * variance
    for j in range(m):
        slope = 2 * persistence * _mean_product(errors, d_errors[j])
        for t in range(nobs):
            dh[j, t] = slope
            by_error = 2 * alpha * errors[t] + gamma * (errors[t] - abs(errors[t]))
            slope = by_error * d_errors[j, t] + beta * slope
