"""The compiled loops behind normal scores. Each takes a vector and fills another."""

import numpy as np
from scipy import special

from dfdiag.arrays import Array
from dfdiag.compiled import FUSED, kernel
from dfdiag.compiled.elementary import exp, polynomial, scaled_tail
from dfdiag.compiled.maths import math
from dfdiag.polynomials import interpolate, nodes

_LOG_TINY, _LOG_HALF = math.log(1e-300), math.log(0.5)
# A normal quantile is a smooth multiple of sqrt(-2 log p), in the log of -log p.
LOWEST_LOG, HIGHEST_LOG = -745.0, -0.65
_LOW, _HIGH = math.log(-HIGHEST_LOG), math.log(-LOWEST_LOG)
_DEPTHS = np.exp(_LOW + (nodes(26) + 1) * ((_HIGH - _LOW) / 2))
_QUANTILE = interpolate(special.ndtri_exp(-_DEPTHS) / np.sqrt(_DEPTHS))


@kernel(**FUSED)
def normal_probabilities(z: Array, found: Array) -> None:
    """The normal distribution function."""
    for t in range(len(z)):
        tail = scaled_tail(abs(z[t])) * exp(-0.5 * z[t] * z[t])
        found[t] = tail if z[t] < 0 else 1 - tail


@kernel(**FUSED)
def normal_logs(z: Array, found: Array) -> None:
    """The log of the normal distribution function."""
    for t in range(len(z)):
        found[t] = scaled_tail(abs(z[t])) * (1.0 if z[t] < 0 else exp(-0.5 * z[t] * z[t]))
    for t in range(len(z)):
        tail, rest = found[t], 1 - found[t]
        logarithm = math.log(tail if z[t] < 0 else rest)
        found[t] = logarithm - (0.5 * z[t] * z[t] if z[t] < 0 else (tail + (rest - 1)) * (2 - rest))


@kernel(**FUSED)
def tail_scores(logs: Array, side: Array, found: Array) -> int:
    """See `z_from_tail`. Counts the tails beyond the polynomial's range, whose scores are wrong."""
    beyond = 0
    for t in range(len(logs)):
        found[t] = math.log(-logs[t])
    for t in range(len(logs)):
        beyond += (logs[t] < LOWEST_LOG) | (logs[t] > HIGHEST_LOG)
        place = (found[t] - _LOW) * (2 / (_HIGH - _LOW)) - 1
        z = polynomial(_QUANTILE, place) * math.sqrt(-logs[t])
        found[t] = 0.0 if logs[t] == _LOG_HALF else -z if side[t] > 0 else z
    return beyond


@kernel(**FUSED)
def student_scores(x: Array, df: float, ratio: tuple, reach: float, found: Array) -> int:
    """See `student_z`. Counts the values beyond the `reach` of the polynomial, which get NaN.

    `found` comes in holding ``log(1 + x^2 / df)``.
    """
    beyond = 0
    for t in range(len(x)):
        w = math.sqrt(df * found[t])
        z = math.copysign(w, x[t]) * polynomial(ratio, w * (2 / reach) - 1)
        found[t] = math.nan if w > reach else z
        beyond += w > reach
    return beyond


@kernel(**FUSED)
def polynomial_at(coefficients: tuple, x: Array, found: Array) -> None:
    """A polynomial's values."""
    for t in range(len(x)):
        found[t] = polynomial(coefficients, x[t])


@kernel(**FUSED)
def gamma_tails(x: Array, shape: float, sums: Array, found: Array, side: Array) -> None:
    """The arguments of `z_from_tail` for a `shape` that is a multiple of a half.

    Each tail is the density times a sum: a finite one above, and a fast series below. `sums`,
    (3, points), is room to work in.
    """
    median = shape - 1 / 3 + 0.03 / shape  # Near enough.
    odd = shape % 1 > 0
    for t in range(len(x)):
        size = math.sqrt(2 * x[t])
        sums[0, t] = math.sqrt(2 * math.pi) * size * scaled_tail(size) if odd else 1.0
        sums[1, t], sums[2, t] = 1.0, 1 / x[t]
    for k in range(1, int(shape + 0.5)):
        factor = k - 0.5 * odd
        for t in range(len(x)):
            sums[0, t] = 1 + factor * sums[2, t] * sums[0, t]
    for k in range(int(6 + 4.5 * math.sqrt(shape)), 0, -1):
        last, before = 1 / (shape + 2 * k), 1 / (shape + 2 * k - 1)
        for t in range(len(x)):
            sums[1, t] = 1 + before * x[t] * (1 + last * x[t] * sums[1, t])
    constant = math.lgamma(shape)
    for t in range(len(x)):
        side[t] = x[t] - median
        odds = sums[0, t] * sums[2, t] if x[t] > median else sums[1, t] * (1 / shape)
        logarithm = shape * math.log(x[t]) - x[t] - constant + math.log(odds)
        floor = -math.inf if x[t] > median else _LOG_TINY
        found[t] = floor if (logarithm < floor) | (x[t] == math.inf) else logarithm
