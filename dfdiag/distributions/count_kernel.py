"""Negative binomial probabilities, tails and quantiles, with Poisson as dispersion 0.

SciPy's tails underflow during an outbreak and lose digits as the dispersion vanishes; these are
computed in logs and written in terms of the dispersion.
"""

import numpy as np

from dfdiag.arrays import Array
from dfdiag.compiled import STRICT, inner, kernel
from dfdiag.compiled.maths import math

# Stirling's series is good to 1e-14 once the negative binomial's size is this large.
STIRLING_SIZE = 16
# A longer walk to a quantile means that rounding has stalled it.
LONGEST_WALK = 5000
# Up to this count, adding probabilities costs less than a continued fraction.
LONGEST_SUM = 60


@inner(forceinline=False, **STRICT)
def _stirling(x: float) -> tuple[float, float, float]:
    """What Stirling's formula leaves out of log Gamma(1 / x), and its two derivatives."""
    q = x * x
    return (
        x * (1 / 12 - q * (1 / 360 - q * (1 / 1260 - q / 1680))),
        1 / 12 - q * (1 / 120 - q * (1 / 252 - q / 240)),
        -x * (1 / 60 - q * (1 / 63 - q / 40)),
    )


@inner(forceinline=False, **STRICT)
def _stirling_rising(y: float, alpha: float) -> tuple[float, float, float]:
    t = y * alpha
    log_growth, r = math.log1p(t), 1 / (1 + t)
    if t < 1e-3:
        level = t * (1 / 2 - t * (1 / 6 - t * (1 / 12 - t * (1 / 20 - t / 30))))
        slope = 1 / 2 - t * (1 / 3 - t * (1 / 4 - t * (1 / 5 - t / 6)))
        bend = t * (1 / 2 - t * (3 / 5 - t * 2 / 3)) - 1 / 3
    else:
        level, slope = (1 + t) * log_growth / t - 1, (t - log_growth) / (t * t)
        bend = (r - 2 * slope) / t
    top, bottom = _stirling(alpha * r), _stirling(alpha)
    return (
        y * level - log_growth / 2 + top[0] - bottom[0],
        y * (y * slope - r / 2) + r * r * top[1] - bottom[1],
        y * y * (y * bend + r * r / 2) + r * r * r * (r * top[2] - 2 * y * top[1]) - bottom[2],
    )


@inner(forceinline=False, **STRICT)
def _log_rising(y: float, alpha: float) -> tuple[float, float, float]:
    """The sum of log(1 + j alpha) over j < y, and its two derivatives by alpha."""
    product, slope, bend = 1.0, 0.0, 0.0
    for j in range(1, int(min(y, STIRLING_SIZE))):
        rate = j / (1 + j * alpha)
        product, slope, bend = product * (1 + j * alpha), slope + rate, bend - rate * rate
    if y <= STIRLING_SIZE:
        return math.log(product), slope, bend
    # The other terms are those of a smaller dispersion, stretched.
    rest, shrink = y - STIRLING_SIZE, 1 / (1 + STIRLING_SIZE * alpha)
    rate, tail = STIRLING_SIZE * shrink, _stirling_rising(rest, alpha * shrink)
    return (
        math.log(product) + rest * math.log1p(STIRLING_SIZE * alpha) + tail[0],
        slope + rest * rate + tail[1] * shrink**2,
        bend - rest * rate**2 + (tail[2] * shrink**2 - 2 * rate * tail[1]) * shrink**2,
    )


@kernel(**STRICT)
def derivatives(y: Array, mu: Array, alphas: Array) -> tuple[Array, Array, Array]:
    """log(y! P(Y = y)), and its derivatives by log(mu) and by one alpha, or one a row."""
    rows, shared = len(y), len(alphas) == 1
    value, first, second = np.empty(rows), np.empty((2, rows)), np.empty((2, 2, rows))
    known = np.empty((rows // 4 if shared else 0, 3))
    for j in range(len(known)):
        known[j, 0] = -1.0
    for t in range(rows):
        alpha, j = alphas[0 if shared else t], int(y[t])
        if j >= len(known) or known[j, 0] < 0:
            rising = _log_rising(y[t], alpha)
            if j < len(known):
                known[j, 0], known[j, 1], known[j, 2] = rising
        else:
            rising = known[j, 0], known[j, 1], known[j, 2]
        g = alpha * mu[t]
        damping = 1 / (1 + g)
        # With f = log(1 + g) / g these are f, -f' and f'', by their series where they would cancel.
        if g < 1e-3:
            level = 1 - g * (1 / 2 - g * (1 / 3 - g * (1 / 4 - g / 5)))
            slope = 1 / 2 - g * (2 / 3 - g * (3 / 4 - g * 4 / 5))
            bend = 2 / 3 - g * (3 / 2 - g * 12 / 5)
        else:
            inverse = 1 / g
            level = math.log1p(g) * inverse
            slope = (level - damping) * inverse
            bend = (2 * slope - damping * damping) * inverse
        damped, surprise = mu[t] * damping, (y[t] - mu[t]) * damping
        value[t] = rising[0] + y[t] * math.log(damped) - mu[t] * level
        first[0, t], first[1, t] = surprise, rising[1] + mu[t] ** 2 * slope - y[t] * damped
        second[0, 0, t] = -damped * (1 + alpha * y[t]) * damping
        second[0, 1, t] = second[1, 0, t] = -surprise * damped
        second[1, 1, t] = rising[2] + y[t] * damped**2 - mu[t] ** 3 * bend
    return value, first, second


@inner(forceinline=False, **STRICT)
def _stirling_error(x: float) -> float:
    if x >= STIRLING_SIZE:
        return _stirling(1 / x)[0]
    return math.lgamma(x) - (x - 0.5) * math.log(x) + x - 0.5 * math.log(2 * math.pi)


@inner(forceinline=False, **STRICT)
def _deviance(ratio: float, excess: float) -> float:
    """``ratio - 1 - log(ratio)``, where `excess` is ``ratio - 1`` with its own digits."""
    return excess - (math.log(ratio) if ratio < 0.5 else math.log1p(excess))


@inner(forceinline=False, **STRICT)
def _log_pmf(y: float, mu: float, alpha: float) -> float:
    """Loader's (2000) saddle-point form, in which no large terms cancel."""
    poisson = alpha < 1e-100
    if y == 0:
        return -mu if poisson else -math.log1p(alpha * mu) / alpha
    ratio, gap = (1 + alpha * y) / (1 + alpha * mu), (y - mu) / (1 + alpha * mu)
    value = -y * _deviance(ratio * mu / y, -gap / y) - _stirling_error(y)
    if not poisson:
        value -= _deviance(ratio, alpha * gap) / alpha
        value += _stirling_error(y + 1 / alpha) - _stirling_error(1 / alpha)
    return value - 0.5 * math.log(2 * math.pi * y * (1 + alpha * y))


@inner(forceinline=False, **STRICT)
def _tail_odds(y: float, mu: float, alpha: float, lower: bool) -> float:
    """P(Y < y), or P(Y > y), over P(Y = y).

    Both are incomplete betas, by the continued fraction of DiDonato and Morris (1992).
    """
    if lower and y == 0:
        return 0.0
    p = 1 / (1 + alpha * mu)
    damped = mu * p
    first = (
        ((mu - y) * p + 1) / (1 + alpha) if lower else (y + 1) * ((y + 1 - mu) * p + 1) / (y + 2)
    )
    previous_top, top, previous_bottom = 1.0, first, 0.0
    for m in range(1, 10**7):
        if lower:
            rate = 1 / (1 + (2 * m - 1) * alpha)
            common = m * (y - m) * p * rate
            a = (1 + (m - 1) * alpha) * (1 + (y + m - 1) * alpha) * p * rate * common
            last = (1 + m * alpha) * ((mu - y) * p + 1 + m * (2 - p)) / (1 + (2 * m + 1) * alpha)
            b = m + alpha * common + last
        else:
            rate = damped / (y + 2 * m)
            common = m * (1 - m * alpha) * rate
            a = (y + m) * (1 + (y + m) * alpha) * rate * common
            b = m + common + (y + 1 + m) * ((y + 1 - mu) * p + 1 + m * (1 + p)) / (y + 2 + 2 * m)
        scale = 1 / (b + a * previous_bottom)
        before, top = top, (b * top + a * previous_top) * scale
        previous_top, previous_bottom = before * scale, scale
        if not abs(top - before) > 1e-15 * abs(top):
            break
    return (y if lower else (1 + alpha * y) * damped) / top


@kernel(**STRICT)
def log_pmf(y: Array, mu: Array, alpha: Array) -> Array:
    """The log probabilities of flat arrays of counts."""
    result = np.empty(len(y))
    for t in range(len(y)):
        result[t] = _log_pmf(y[t], mu[t], alpha[t])
    return result


@kernel(**STRICT)
def log_cells(y: Array, mu: Array, alpha: Array) -> tuple[Array, Array, Array]:
    """The logs of P(Y < y), P(Y = y) and P(Y > y), for flat arrays of counts."""
    below, mass, above = np.empty(len(y)), np.empty(len(y)), np.empty(len(y))
    for t in range(len(y)):
        mass[t] = _log_pmf(y[t], mu[t], alpha[t])
        if y[t] <= LONGEST_SUM and mu[t] < LONGEST_SUM and mass[t] > -30:
            odds, term, damped = 0.0, 1.0, mu[t] / (1 + alpha[t] * mu[t])
            for k in range(int(y[t]), 0, -1):
                term *= k / ((1 + alpha[t] * (k - 1)) * damped)
                odds += term
            through = math.exp(mass[t]) * (1 + odds)
            if through < 0.999:
                below[t], above[t] = mass[t] + math.log(odds), math.log1p(-through)
                continue
        lower = y[t] < mu[t] * (1 + alpha[t])
        odds = _tail_odds(y[t], mu[t], alpha[t], lower)
        tail, both = mass[t] + math.log(odds), mass[t] + math.log1p(odds)
        rest = math.log(-math.expm1(both)) if both > -0.69 else math.log1p(-math.exp(both))
        below[t], above[t] = (tail, rest) if lower else (rest, tail)
    return below, mass, above


@kernel(error_model="numpy")  # With the C wrapper by which simulations call it.
def quantile(u: float, mu: float, alpha: float) -> float:
    """The smallest count whose distribution function reaches u: a guess, then a walk."""
    damped = mu / (1 + alpha * mu)
    y = mass = cdf = 0.0
    if mu < 20 and alpha * mu < 20:
        mass = cdf = math.exp(_log_pmf(y, mu, alpha))
    else:
        # The Wilson-Hilferty quantile of a gamma variable, at Tukey's approximate normal score.
        score, spread = 4.91 * (u**0.14 - (1 - u) ** 0.14), 1 / (9 * damped)
        target = mu * max(1 - spread + score * math.sqrt(spread), 0.0) ** 3
        low, high = -1.0, math.inf
        for _ in range(200):
            y = np.floor(target)
            mass, lower = math.exp(_log_pmf(y, mu, alpha)), y < mu * (1 + alpha)
            tail = mass * _tail_odds(y, mu, alpha, lower)
            cdf = tail + mass if lower else 1 - tail
            low, high = (y, high) if cdf < u else (low, y)
            if abs(u - cdf) <= min(100, 2 * math.sqrt(y)) * mass or high - low <= 1:
                break
            target = y + (u - cdf) / mass
            if cdf < u:
                target = max(min(target, 4 * y + 100), y + 1)
            if not low + 1 <= target < high:
                target = (low + high) / 2
    for _ in range(LONGEST_WALK):
        if cdf < u and (mass > 1e-20 or y < mu):
            mass *= (1 + alpha * y) * damped / (y + 1)
            y, cdf = y + 1, cdf + mass
        elif y > 0 and cdf - mass >= u:
            y, cdf = y - 1, cdf - mass
            mass *= (y + 1) / ((1 + alpha * y) * damped)
        else:
            break
    return y


@kernel(**STRICT)
def quantiles(u: Array, mu: Array, alpha: Array) -> Array:
    """The quantiles at `u`, (rows, size, series), of margins that are (rows, series)."""
    y = np.empty(u.shape)
    for t in range(u.shape[0]):
        for k in range(u.shape[1]):
            for i in range(u.shape[2]):
                y[t, k, i] = quantile(u[t, k, i], mu[t, i], alpha[t, i])
    return y
