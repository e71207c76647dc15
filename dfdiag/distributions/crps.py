"""Formulas of the CRPS, for arrays that have been checked."""

from collections.abc import Callable

import numpy as np
from scipy import special, stats

from dfdiag.arrays import Array
from dfdiag.exceptions import NoClosedForm

# Over more whole numbers than this, stretches where F is STRAIGHT are summed as a line.
WIDE, STRAIGHT, STEEPEST = 2000, 1e-7, 1e-3
# A sum stops where the rest of a tail adds less than this.
NEGLIGIBLE = 1e-13
_BATCH = 256


def normal(y: Array, mean: Array, sd: Array) -> Array:
    """See `dfdiag.scores.crps_normal`."""
    x = (y - mean) / sd
    return sd * (x * (2 * special.ndtr(x) - 1) + 2 * stats.norm.pdf(x) - 1 / np.sqrt(np.pi))


def student(y: Array, df: Array, loc: Array, scale: Array) -> Array:
    """See `dfdiag.scores.crps_t`."""
    # Beyond this the t is nearer to the normal than the beta functions are to their values.
    huge = df > 1e9
    nu, x = np.where(huge, 2, df), (y - loc) / scale
    distance = x * (2 * special.stdtr(nu, x) - 1) + 2 * stats.t.pdf(x, nu) * (nu + x**2) / (nu - 1)
    spread = 2 * np.sqrt(nu) * special.beta(0.5, nu - 0.5) / special.beta(0.5, nu / 2) ** 2
    return np.where(huge, normal(y, loc, scale), scale * (distance - spread / (nu - 1)))[()]


def two_piece(y: Array, mode: Array, left: Array, right: Array) -> Array:
    """See `dfdiag.scores.crps_two_piece`."""
    a, b = np.where(y <= mode, left, right), np.where(y <= mode, right, left)
    x = -np.abs(y - mode) / a
    constant = 2 / np.sqrt(np.pi) * (np.sqrt(2) * b * (b**2 - a**2) - a**3 - b**3) / (a + b) ** 2
    return 4 * a**2 / (a + b) * (x * special.ndtr(x) + stats.norm.pdf(x)) - a * x + constant


def atoms(y: Array, values: Array, probabilities: Array) -> Array:
    """The CRPS of rising `values` with these `probabilities`, both along a last axis."""
    errors = values - y[..., None]
    ranks = 2 * probabilities.cumsum(axis=-1) - probabilities - 1
    return (probabilities * (np.abs(errors) - errors * ranks)).sum(axis=-1)


def counts(y: Array, cdf: Callable[[Array, Array], Array], mean: Array, variance: Array) -> Array:
    r"""The sum of :math:`(F(k) - 1\{y \le k\})^2` over the whole numbers, (rows,).

    ``cdf(rows, points)`` is F. The moments only say where to begin looking for its ends. The sum
    is exact to rounding; over more than `WIDE` terms, to a few parts in ten million.
    """
    if np.isinf(variance).any() or (np.isnan(variance) & ~np.isnan(mean)).any():
        raise NoClosedForm("the tails are too heavy to sum")
    scores, usable = np.abs(y - mean), np.flatnonzero(np.isfinite(y + mean))
    for start in range(0, len(usable), _BATCH):
        rows = usable[start : start + _BATCH]
        step = np.ceil(2 * np.sqrt(variance[rows])) + 1
        ends = [_end(cdf, rows, np.round(mean[rows]), side * step, y[rows]) for side in (-1, 1)]
        scores[rows] = _summed(cdf, rows, y[rows], *ends)
    return scores


def _end(
    cdf: Callable[[Array, Array], Array], rows: Array, centre: Array, step: Array, y: Array
) -> Array:
    """A whole number on the side of `step` beyond which the tail does not matter."""
    upper, short = step[0] > 0, np.arange(len(rows))
    while len(short):
        step[short] *= 2
        end = centre[short] + step[short]
        tail = np.abs(upper - cdf(rows[short], end))
        # Towards the outcome the tail enters the sum to the first power.
        power = np.where((y[short] > end) == upper, 1, 2)
        short = short[(tail**power * np.abs(step[short]) > NEGLIGIBLE) & (tail > 1e-13)]
    return centre + step


def _summed(
    cdf: Callable[[Array, Array], Array], rows: Array, y: Array, low: Array, high: Array
) -> Array:
    """Halve the stretches from `low` to the outcome and on to `high` until each can be summed."""
    count, cut = len(rows), np.clip(np.floor(y), low, high - 1)
    at_low, at_cut, after, at_high = (cdf(rows, x) for x in (low, cut, cut + 1, high))
    part = np.clip(y - cut, 0, 1)
    total = np.maximum(low - y, 0) + np.maximum(y - high, 0)
    total += part * at_cut**2 + (1 - part) * (1 - at_cut) ** 2
    # A stretch runs from a to b - 1. Its terms are (F - passed)^2.
    own, passed = np.tile(np.arange(count), 2), np.repeat([0.0, 1.0], count)
    stretches = np.hstack([[low, cut, at_low, at_cut], [cut + 1, high, after, at_high]])
    straight, wide = np.zeros(2 * count, dtype=bool), high - low > WIDE
    while len(own):
        a, b, first, last = stretches
        done, size = straight | (b - a <= 1), b - a
        start, slope = first - passed, (last - first) / np.maximum(size, 1)
        line = size * (start**2 + (size - 1) * slope * (start + slope * (2 * size - 1) / 6))
        total += np.bincount(own[done], line[done], count)
        (a, b, first, last), own, passed = stretches[:, ~done], own[~done], passed[~done]
        if not len(own):
            break
        middle = np.floor((a + b) / 2)
        value = cdf(rows[own], middle)
        bend = np.abs(value - first - (last - first) * (middle - a) / (b - a))
        straight = (first == last) | (wide[own] & (bend < STRAIGHT) & (last - first < STEEPEST))
        stretches = np.hstack([[a, middle, first, value], [middle, b, value, last]])
        own, passed, straight = (np.tile(each, 2) for each in (own, passed, straight))
    return total
