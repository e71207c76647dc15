"""Negative binomial probabilities, tails and quantiles, with Poisson as dispersion 0.

SciPy's tails underflow during an outbreak and lose digits as the dispersion vanishes; these are
computed in logs and written in terms of the dispersion. The simulation of an autoregression is
here too, since it calls the quantile and a cached kernel must share its callees' file.
"""

import math

import numpy as np
from numba import njit

from dfdiag.inputs import Array

# Stirling's series is good to 1e-14 once the negative binomial's size is this large.
STIRLING_SIZE = 16
# Above this a float no longer holds every whole number in a count's range.
LARGEST_MEAN = 1e13

kernel = njit(cache=True, nogil=True, error_model="numpy")


@kernel
def _stirling_rising(y: float, alpha: float) -> tuple[float, float]:
    t = y * alpha
    log_growth, r = math.log1p(t), 1 / (1 + t)
    if t < 1e-3:
        level = t * (1 / 2 - t * (1 / 6 - t * (1 / 12 - t * (1 / 20 - t / 30))))
        slope = 1 / 2 - t * (1 / 3 - t * (1 / 4 - t * (1 / 5 - t / 6)))
    else:
        level, slope = (1 + t) * log_growth / t - 1, (t - log_growth) / (t * t)
    value, derivative = y * level - log_growth / 2, y * y * slope - y * r / 2
    for shrink, sign in ((r, 1.0), (1.0, -1.0)):
        x = alpha * shrink
        q = x * x
        value += sign * x * (1 / 12 - q * (1 / 360 - q * (1 / 1260 - q / 1680)))
        derivative += sign * shrink * shrink * (1 / 12 - q * (1 / 120 - q * (1 / 252 - q / 240)))
    return value, derivative


@kernel
def log_rising(y: Array, alpha: float) -> tuple[Array, Array]:
    """The sum of log(1 + j alpha) over j < y, and its derivative by alpha."""
    head, head_slope = np.zeros(STIRLING_SIZE + 1), np.zeros(STIRLING_SIZE + 1)
    for j in range(STIRLING_SIZE):
        head[j + 1] = head[j] + math.log1p(j * alpha)
        head_slope[j + 1] = head_slope[j] + j / (1 + j * alpha)
    stretch = 1 + STIRLING_SIZE * alpha
    log_stretch = math.log1p(STIRLING_SIZE * alpha)
    value, slope = np.empty(len(y)), np.empty(len(y))
    for t in range(len(y)):
        j = int(min(y[t], STIRLING_SIZE))
        value[t], slope[t], rest = head[j], head_slope[j], y[t] - j
        if rest > 0:
            more, more_slope = _stirling_rising(rest, alpha / stretch)
            value[t] += more + rest * log_stretch
            slope[t] += (more_slope / stretch + rest * STIRLING_SIZE) / stretch
    return value, slope


@kernel
def _log_pmf(y: float, mu: float, alpha: float) -> float:
    value = y * math.log(mu) - math.lgamma(y + 1)
    if alpha == 0:
        return value - mu
    if alpha * STIRLING_SIZE < 1:
        value += _stirling_rising(y, alpha)[0]
    else:
        value += math.lgamma(y + 1 / alpha) - math.lgamma(1 / alpha) + y * math.log(alpha)
    return value - (y + 1 / alpha) * math.log1p(alpha * mu)


@kernel
def _tail_odds(y: float, mu: float, alpha: float, lower: bool) -> float:
    """P(Y < y), or P(Y > y), over P(Y = y), by the incomplete beta's continued fractions."""
    if lower and y == 0:
        return 0.0
    damped = mu / (1 + alpha * mu)
    previous_top, top, previous_bottom = 0.0, 1.0, 1.0
    for m in range(10**8):
        if lower:
            middle = mu * (1 + (2 * m + 1) * alpha)
            odd = -(1 + m * alpha) * (y - 1 - m) / (middle * (1 + 2 * m * alpha))
            even = (m + 1) * (1 + (y + m) * alpha) / (middle * (1 + (2 * m + 2) * alpha))
        else:
            a = y + 1 + 2 * m
            odd = -(y + 1 + m) * (1 + (y + 1 + m) * alpha) * damped / (a * (a + 1))
            even = (m + 1) * (1 - (m + 1) * alpha) * damped / ((a + 1) * (a + 2))
        odd_top, odd_bottom = top + odd * previous_top, 1 + odd * previous_bottom
        scale = 1 / (odd_bottom + even)
        before, top = top, (odd_top + even * top) * scale
        previous_top, previous_bottom = odd_top * scale, odd_bottom * scale
        if not abs(top - before) > 1e-15 * abs(top):
            break
    return top * (y / damped if lower else (1 + alpha * y) * damped / (y + 1))


@kernel
def log_cells(y: Array, mu: Array, alpha: Array) -> tuple[Array, Array, Array]:
    """The logs of P(Y < y), P(Y = y) and P(Y > y), for flat arrays of counts."""
    below, mass, above = np.empty(len(y)), np.empty(len(y)), np.empty(len(y))
    for t in range(len(y)):
        mass[t] = _log_pmf(y[t], mu[t], alpha[t])
        lower = y[t] < mu[t] * (1 + alpha[t])
        odds = _tail_odds(y[t], mu[t], alpha[t], lower)
        tail, both = mass[t] + math.log(odds), mass[t] + math.log1p(odds)
        rest = math.log(-math.expm1(both)) if both > -0.69 else math.log1p(-math.exp(both))
        below[t], above[t] = (tail, rest) if lower else (rest, tail)
    return below, mass, above


@kernel
def _quantile(u: float, mu: float, alpha: float) -> float:
    """The smallest count whose distribution function reaches u: a guess, then a walk."""
    damped = mu / (1 + alpha * mu)
    if mu < 20:
        y = 0.0
        mass = cdf = math.exp(-math.log1p(alpha * mu) / alpha if alpha else -mu)
    else:
        # The Wilson-Hilferty quantile of a gamma variable, at Tukey's approximate normal score.
        score, spread = 4.91 * (u**0.14 - (1 - u) ** 0.14), 1 / (9 * damped)
        target = mu * max(1 - spread + score * math.sqrt(spread), 0.0) ** 3
        y = mass = cdf = 0.0
        for _ in range(50):
            y = np.floor(target)
            mass, lower = math.exp(_log_pmf(y, mu, alpha)), y < mu * (1 + alpha)
            tail = mass * _tail_odds(y, mu, alpha, lower)
            cdf = tail + mass if lower else 1 - tail
            if abs(u - cdf) <= 100 * mass:
                break
            target = min(max(y + (u - cdf) / mass, y / 2), 2 * y + 100)
    while cdf < u and (mass > 1e-20 or y < mu):
        mass *= (1 + alpha * y) * damped / (y + 1)
        y, cdf = y + 1, cdf + mass
    while y > 0 and cdf - mass >= u and mass > 0:
        y, cdf = y - 1, cdf - mass
        mass *= (y + 1) / ((1 + alpha * y) * damped)
    return y


@kernel
def quantiles(u: Array, mu: Array, alpha: Array) -> Array:
    """The quantiles at `u`, (rows, size, series), of margins that are (rows, series)."""
    y = np.empty(u.shape)
    for t in range(u.shape[0]):
        for k in range(u.shape[1]):
            for i in range(u.shape[2]):
                y[t, k, i] = _quantile(u[t, k, i], mu[t, i], alpha[t, i])
    return y


@kernel
def autoregression(
    u: Array,
    intercepts: Array,
    lags: Array,
    effects: Array,
    feedback_lags: Array,
    feedback: Array,
    alpha: Array,
    inputs: Array,
    states: Array,
    log_link: bool,
) -> Array:
    """Paths of counts at the uniforms `u`, (paths, rows, series); NaN once a path explodes.

    `inputs` and `states` hold the past on the link's scale, then room for one path.
    """
    npaths, nobs, nseries = u.shape
    past, y = len(inputs) - nobs, np.empty(u.shape)
    for path in range(npaths):
        for t in range(past, past + nobs):
            for i in range(nseries):
                state = intercepts[t - past, i]
                for k in range(len(lags)):
                    for j in range(nseries):
                        state += effects[k, i, j] * inputs[t - lags[k], j]
                for k in range(len(feedback_lags)):
                    state += feedback[k, i] * states[t - feedback_lags[k], i]
                mu, count = math.exp(state) if log_link else state, math.nan
                if mu < LARGEST_MEAN:
                    count = _quantile(u[path, t - past, i], mu, alpha[i])
                y[path, t - past, i], states[t, i] = count, state
                inputs[t, i] = math.log1p(count) if log_link else count
    return y
