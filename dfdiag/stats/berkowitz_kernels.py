"""Berkowitz's likelihood ratios of (series, rows) residuals, each a search in one parameter."""

import numpy as np

from dfdiag.arrays import Array
from dfdiag.compiled import FUSED, inner, kernel
from dfdiag.compiled.maths import math

# Residuals that are all equal have an unbounded likelihood; the floor keeps the ratio finite.
_VARIANCE_FLOOR = 1e-12
_LOG_ROOT_TWO_PI = 0.5 * math.log(2 * math.pi)
_HALVINGS = 44


@kernel(**FUSED)
def autoregression_ratios(z: Array) -> Array:
    """A Gaussian AR(1), first row included, against iid N(0, 1)."""
    nseries, n = z.shape
    ratios = np.empty(nseries)
    for j in range(nseries):
        mean = 0.0
        for t in range(n):
            mean += z[j, t]
        mean /= n
        if not math.isfinite(mean):
            ratios[j] = abs(mean)
            continue
        first, last = z[j, 0] - mean, z[j, n - 1] - mean
        squares, cross = first * first, 0.0
        for t in range(1, n):
            squares += (z[j, t] - mean) * (z[j, t] - mean)
            cross += (z[j, t] - mean) * (z[j, t - 1] - mean)
        ends, inner_squares = first + last, squares - first * first - last * last
        rho, step, total = 0.0, 0.5, 0.0
        for halving in range(_HALVINGS):
            # The residual sum of squares at the best mean, and half its slope in rho.
            shift = rho * ends / (n - rho * (n - 2))
            total = squares - 2 * rho * cross + rho * rho * inner_squares
            total = max(total - shift * (1 - rho) * rho * ends, 0.0) + n * _VARIANCE_FLOOR
            slope = rho * inner_squares - cross - shift * ends * (1 - 2 * rho)
            slope += shift * shift * (rho * (n - 2) - (n - 1))
            if halving < _HALVINGS - 1:
                rho -= math.copysign(step, n * slope * (1 - rho * rho) + rho * total)
                step /= 2
        fitted = math.log(max(1 - rho * rho, _VARIANCE_FLOOR)) - n * (math.log(total / n) + 1)
        ratios[j] = max(fitted + squares + n * mean * mean, 0.0)
    return ratios


@kernel(**FUSED)
def censored_ratios(z: Array, cutoff: float) -> Array:
    """A normal that is censored above `cutoff` against N(0, 1).

    In margin = (mu - cutoff) / sigma and precision = 1 / sigma the likelihood is concave.
    """
    nseries, n = z.shape
    ratios = np.empty(nseries)
    for j in range(nseries):
        count, total, squares = 0, 0.0, 0.0
        for t in range(n):
            if not z[j, t] >= cutoff:
                excess = z[j, t] - cutoff
                count, total, squares = count + 1, total + excess, squares + excess * excess
        if not math.isfinite(squares):
            ratios[j] = squares
            continue
        censored, fitted = n - count, 0.0
        if censored == 0:
            fitted = -n * (math.log(max(squares / n - (total / n) ** 2, _VARIANCE_FLOOR)) + 1)
        elif count:
            low, high, margin, precision = -1 - count / censored, 10.0, 0.0, 1.0
            for _ in range(_HALVINGS):
                margin = (low + high) / 2
                linear = margin * total
                precision = 2 * count / (math.sqrt(linear * linear + 4 * count * squares) - linear)
                hazard = math.exp(-0.5 * margin * margin - _LOG_ROOT_TWO_PI - _log_ndtr(margin))
                rising = precision * total - count * margin + censored * hazard > 0
                low, high = (margin, high) if rising else (low, margin)
            fitted = 2 * (count * math.log(precision) + censored * _log_ndtr(margin))
            fitted -= precision * (precision * squares - 2 * margin * total) + count * margin**2
        null = 2 * censored * _log_ndtr(-cutoff) - squares - cutoff * (2 * total + count * cutoff)
        ratios[j] = max(fitted - null, 0.0)
    return ratios


@inner(forceinline=False, **FUSED)
def _log_ndtr(x: float) -> float:
    if x > -30:
        return math.log(0.5 * math.erfc(-x / math.sqrt(2)))
    inverse = 1 / (x * x)
    series = inverse * (-1 + inverse * (3 - 15 * inverse))
    return -0.5 * x * x - math.log(-x) - _LOG_ROOT_TWO_PI + math.log1p(series)
