"""The compiled recursions of the processes' analytic derivatives.

Each fills in a state on every row, and its derivatives: by the m parameters that move the errors,
and then by the process's own. Time runs along the last axis.
"""

from dfdiag.arrays import Array
from dfdiag.compiled import FUSED, REORDERED, inner, kernel
from dfdiag.compiled.maths import math


@inner(**REORDERED)
def _mean_product(left: Array, right: Array) -> float:
    total = 0.0
    for t in range(len(left)):
        total += left[t] * right[t]
    return total / len(left)


@kernel(_nrt=False, **FUSED)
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
    """The state is the variance."""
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


@kernel(_nrt=False, **REORDERED)
def power_slopes(
    omega: float,
    rise: float,
    fall: float,
    beta: float,
    delta: float,
    moment: float,
    log_moment_slope: float,
    errors: Array,
    d_errors: Array,
    sizes: Array,
    logs: Array,
    s: Array,
    ds: Array,
) -> None:
    """The state is ``h^(delta / 2)``. `sizes` are ``|e|^delta``, and `logs` are ``log |e|``."""
    m, nobs = d_errors.shape
    mean_square, share = _mean_product(errors, errors), 1 / (moment * nobs)
    level = mean_square ** (delta / 2)
    d_omega, d_rise, d_fall, d_beta = 1.0, 0.0, 0.0, level
    d_delta = beta * level * math.log(mean_square) / 2
    for t in range(nobs):
        up = (errors[t] > 0) * sizes[t] * share
        down = sizes[t] * share - up
        d_rise, d_fall = d_rise + up, d_fall + down
        d_delta += (rise * up + fall * down) * (logs[t] - log_moment_slope)
    state = omega + rise * d_rise + fall * d_fall + beta * level
    for t in range(nobs):
        s[t], ds[m + 4, t] = state, d_delta
        ds[m, t], ds[m + 1, t], ds[m + 2, t], ds[m + 3, t] = d_omega, d_rise, d_fall, d_beta
        up = sizes[t] / moment * (0.5 + math.copysign(0.5, errors[t]))
        down = sizes[t] / moment - up
        shock = rise * up + fall * down
        d_omega, d_beta = 1 + beta * d_omega, state + beta * d_beta
        d_rise, d_fall = up + beta * d_rise, down + beta * d_fall
        d_delta = shock * (logs[t] - log_moment_slope) + beta * d_delta
        state = omega + shock + beta * state
    for j in range(m):
        slope = beta * level * delta * _mean_product(errors, d_errors[j]) / mean_square
        for t in range(nobs):
            by_error = (
                (rise if errors[t] > 0 else fall) * sizes[t] / errors[t] if errors[t] else 0.0
            )
            ds[j, t] = by_error * d_errors[j, t] * (delta / moment)
            slope += ds[j, t] / nobs
        for t in range(nobs):
            ds[j, t], slope = slope, ds[j, t] + beta * slope


@kernel(_nrt=False, **REORDERED)
def ngarch_slopes(
    omega: float, a: float, c: float, b: float, errors: Array, d_errors: Array, h: Array, dh: Array
) -> None:
    """The state is the variance, and the parameters are those of `ngarch.Expanded`."""
    m, nobs = d_errors.shape
    mean_square = _mean_product(errors, errors)
    variance = omega + (a + b) * mean_square
    d_omega, d_a, d_c, d_b = 1.0, mean_square, 0.0, mean_square
    for j in range(m):
        dh[j, 0] = 2 * (a + b) * _mean_product(errors, d_errors[j])
    for t in range(nobs):
        h[t], error, sd = variance, errors[t], math.sqrt(variance)
        dh[m, t], dh[m + 1, t], dh[m + 2, t], dh[m + 3, t] = d_omega, d_a, d_c, d_b
        carry = b - c * error / sd
        for j in range(m if t + 1 < nobs else 0):
            dh[j, t + 1] = carry * dh[j, t] + 2 * (a * error - c * sd) * d_errors[j, t]
        d_omega, d_b = 1 + carry * d_omega, variance + carry * d_b
        d_a, d_c = error * error + carry * d_a, -2 * error * sd + carry * d_c
        variance = omega + a * error * error + b * variance - 2 * c * error * sd


@kernel(_nrt=False, **REORDERED)
def egarch_slopes(
    omega: float,
    alpha: float,
    gamma: float,
    beta: float,
    mean_size: float,
    max_log: float,
    errors: Array,
    d_errors: Array,
    h: Array,
    d_log: Array,
) -> None:
    """The state is the variance, but the derivatives are those of its log."""
    m, nobs = d_errors.shape
    mean_square = _mean_product(errors, errors)
    log = math.log(mean_square)
    d_omega = d_alpha = d_gamma = d_beta = 0.0
    for j in range(m):
        d_log[j, 0] = 2 * _mean_product(errors, d_errors[j]) / mean_square
    for t in range(nobs):
        precision, by_z = math.exp(-0.5 * log), math.copysign(alpha, errors[t]) + gamma
        h[t], z = 1 / (precision * precision), errors[t] * precision
        d_log[m, t], d_log[m + 1, t] = d_omega, d_alpha
        d_log[m + 2, t], d_log[m + 3, t] = d_gamma, d_beta
        carry = beta - by_z * z / 2
        for j in range(m if t + 1 < nobs else 0):
            d_log[j, t + 1] = carry * d_log[j, t] + by_z * precision * d_errors[j, t]
        d_omega, d_beta = 1 + carry * d_omega, log + carry * d_beta
        d_alpha, d_gamma = abs(z) - mean_size + carry * d_alpha, z + carry * d_gamma
        log = omega - alpha * mean_size + beta * log + by_z * z
        if abs(log) > max_log:
            log = math.copysign(max_log, log)
