"""Poisson-inverse Gaussian probabilities, tails and quantiles, at a cost that no count raises.

With mean mu, dispersion d and r = 1 + 2 d mu, small counts take the recurrence

    p(y) = (1 - 1/r) (1 - 1.5/y) p(y - 1) + mu^2 p(y - 2) / (r y (y - 1)).

Others take Debye's expansion of the Bessel function in p(y), written about the likeliest
multiplier so that no large terms cancel. Tails are integrals over the mean, since for any
mixture of Poissons the derivative of P(Y >= y) by log(mu) is y p(y).
"""

import numpy as np
from numpy.polynomial import Polynomial

from dfdiag.arrays import Array
from dfdiag.compiled import STRICT, inner, kernel
from dfdiag.compiled.maths import math

# The expansion is in powers of 1 / sqrt(y^2 + r / d^2), and good to 1e-13 below 1 / DEBYE_SIZE.
DEBYE_SIZE, DEBYE_TERMS = 40, 9
# Up to this count, adding probabilities costs less than integrating.
LONGEST_SUM = 600
# An integrand is followed until its log has fallen by this much.
DEPTH = 30.0
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(32)


def _debye_coefficients() -> Array:
    """Row k holds ``(-1)^k u_k(t) / t^k`` in powers of t^2 (DLMF 10.41.9)."""
    table, u, t = np.zeros((DEBYE_TERMS, DEBYE_TERMS)), Polynomial([1.0]), Polynomial([0.0, 1.0])
    for k in range(DEBYE_TERMS):
        table[k, : k + 1] = (-1) ** k * u.coef[k::2]
        u = t**2 * (1 - t**2) * u.deriv() / 2 + ((1 - 5 * t**2) * u).integ() / 8
    return table


_DEBYE = _debye_coefficients()


@inner(forceinline=False, **STRICT)
def _log_peak(y: float) -> float:
    """The log Poisson probability of y at the mean y."""
    if y < 100:
        return y * math.log(max(y, 1.0)) - y - math.lgamma(y + 1)
    return -0.5 * math.log(2 * math.pi * y) - (1 / 12 - (1 / 360 - 1 / 1260 / y**2) / y**2) / y


@inner(forceinline=False, **STRICT)
def _log_pmf(y: float, mu: float, d: float, peak: float) -> float:
    r, order = 1 + 2 * d * mu, y - 0.5
    root = math.sqrt((d * order) ** 2 + r)
    if y == 0 or root < DEBYE_SIZE * d:
        ratio, product = mu / math.sqrt(r), 1.0
        for k in range(2, int(y) + 2):
            # Ratios are taken over mu / r, so that a tiny mean does not underflow.
            product *= ratio / (mu / r)
            ratio = mu / r * (2 * d * (1 - 1.5 / k) + mu / (k * (k - 1) * ratio))
        return math.log(product) + y * math.log(mu / r) - 2 * mu / (1 + math.sqrt(r))
    w = (d * order + root) / r
    pull, share = 2 * (order * w - mu) / (r * (w + 1)), mu * w / y
    small, series = d / root, 0.0
    square = (order * small) ** 2
    for k in range(DEBYE_TERMS - 1, -1, -1):
        term = 0.0
        for j in range(k, -1, -1):
            term = term * square + _DEBYE[k, j]
        series = series * small + term
    poisson = peak - y * (share - 1 - math.log(share))
    return poisson - d * pull * pull / (2 * w) + math.log(series / math.sqrt(w * root))


@inner(forceinline=False, **STRICT)
def _log_integral(y: float, mu: float, d: float, direction: float, power: float) -> float:
    """The log of the integral of y p(y) (mu / m)^power by log(m), from m = mu up or down.

    The integrand is log-concave, so one Gauss-Legendre rule reaches as far as it matters.
    """
    peak = _log_peak(y)
    top = _log_pmf(y, mu, d, peak)
    reach = min(math.sqrt(DEPTH * (1 / y + d)), 2.0)
    for _ in range(60):
        end = _log_pmf(y, mu * math.exp(direction * reach), d, peak) - power * direction * reach
        if top - end < DEPTH:
            reach *= 1.3
        elif top - end > 2 * DEPTH:
            reach *= max(0.8 * math.sqrt(DEPTH / (top - end)), 0.1)
        else:
            break
    total = 0.0
    for k in range(len(_NODES)):
        shift = direction * reach * (_NODES[k] + 1) / 2
        value = _log_pmf(y, mu * math.exp(shift), d, peak) - power * shift
        total += _WEIGHTS[k] * math.exp(value - top)
    return top + math.log(y * total * reach / 2)


@inner(forceinline=False, **STRICT)
def _add_up(last: float, u: float, mu: float, d: float) -> tuple[float, float, float]:
    """From zero to the count `last` or the level `u`: the count, P(Y < count), P(Y = count)."""
    r = 1 + 2 * d * mu
    y, below, mass = 0.0, 0.0, math.exp(-2 * mu / (1 + math.sqrt(r)))
    following, linear, square = mass * mu / math.sqrt(r), 2 * d * mu / r, mu * mu / r
    while y < last and below + mass < u:
        y += 1
        further = (linear * (y - 0.5) * following + square / y * mass) * (1 / (y + 1))
        below, mass, following = below + mass, following, further
    return y, below, mass


@inner(forceinline=False, **STRICT)
def _log_cell(y: float, mu: float, d: float) -> tuple[float, float, float]:
    mass = _log_pmf(y, mu, d, _log_peak(y))
    # This side of the multiplier's mode, a tail's integrand only falls.
    lower = y < mu * 2 / (d + math.sqrt(d * d + 4))
    if y == 0:
        below = -math.inf
    elif y <= LONGEST_SUM and _log_pmf(0.0, mu, d, 0.0) > -600:
        below = math.log(_add_up(y, 2.0, mu, d)[1])
    else:
        below = _log_integral(y, mu, d, 1.0, 0.0) if lower else 0.0
    through = max(below, mass) + math.log1p(math.exp(-abs(below - mass)))
    if through < -1e-3:
        return below, mass, math.log1p(-math.exp(through))
    above = _log_integral(y + 1, mu, d, -1.0, 0.0)
    return math.log1p(-math.exp(mass) - math.exp(above)) if below > -0.69 else below, mass, above


@kernel(**STRICT)
def log_pmf(y: Array, mu: Array, d: Array) -> Array:
    """The log probabilities of flat arrays of counts."""
    result = np.empty(len(y))
    for t in range(len(y)):
        result[t] = _log_pmf(y[t], mu[t], d[t], _log_peak(y[t]))
    return result


@kernel(**STRICT)
def log_cells(y: Array, mu: Array, d: Array) -> tuple[Array, Array, Array]:
    """The logs of P(Y < y), P(Y = y) and P(Y > y)."""
    below, mass, above = np.empty(len(y)), np.empty(len(y)), np.empty(len(y))
    for t in range(len(y)):
        below[t], mass[t], above[t] = _log_cell(y[t], mu[t], d[t])
    return below, mass, above


@kernel(**STRICT)
def partial_means(y: Array, mu: Array, d: Array) -> Array:
    """E[Y; Y <= y]: mu times the P(Y < y) of the mixture whose multiplier is size-biased."""
    result = np.zeros(len(y))
    for t in range(len(y)):
        if y[t] > 0:
            lower = y[t] < mu[t] * (d[t] + math.sqrt(d[t] ** 2 + 4)) / 2
            side = 1.0 if lower else -1.0
            tail = y[t] * math.exp(_log_integral(y[t] + 1, mu[t], d[t], side, 1.0))
            result[t] = tail if lower else mu[t] - tail
    return result


@kernel(error_model="numpy")  # With the C wrapper by which simulations call it.
def quantile(u: float, mu: float, d: float) -> float:
    """The smallest count whose distribution function reaches u."""
    spread = math.log1p(d + 1 / mu)
    # The lognormal quantile, at Tukey's approximate normal score.
    target = mu * math.exp(4.91 * (u**0.14 - (1 - u) ** 0.14) * math.sqrt(spread) - spread / 2)
    if target < 2 * LONGEST_SUM and _log_pmf(0.0, mu, d, 0.0) > -600:
        y, below, mass = _add_up(4.0 * LONGEST_SUM, u, mu, d)
        if below + mass >= u:
            return y
    low, high = -1.0, math.inf
    for _ in range(300):
        y = np.ceil(target)
        log_below, log_mass, log_above = _log_cell(y, mu, d)
        mass = math.exp(log_mass)
        short = u - math.exp(log_below) - mass if u < 0.5 else math.exp(log_above) - (1 - u)
        low, high = (y, high) if short > 0 else (low, y)
        if -mass < short <= 0 or high - low <= 1:
            break
        target = min(y + short / mass, 4 * y + 100)
        if short > 0:
            target = max(target, y + 1)
        if not low < target <= high - 1:
            target = np.floor((low + high) / 2)
    return high
