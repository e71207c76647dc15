"""Derivatives, tails and quantiles from nothing but a count's log probabilities."""

from collections.abc import Callable, Sequence
from itertools import combinations
from typing import Any, TypeAlias

import numpy as np
from scipy.special import logsumexp

from dfdiag.arrays import Array
from dfdiag.distributions.copulas.cells import log_add, log_complement
from dfdiag.exceptions import ModelError
from dfdiag.models.parts import Parameter

LogPmf: TypeAlias = Callable[..., Array]

STEP = 1e-4
# The most probabilities that are held at once, and the most that one sum may take.
BLOCK = 1 << 19
LONGEST_SUM = 2e7
# A smaller upper tail is summed, since one less the rest has lost its digits.
LOG_SMALL = np.log(1e-4)


def derivatives(
    logpmf: LogPmf, parameters: Sequence[Parameter], y: Array, mean: Array, shape: Sequence[Any]
) -> tuple[Array, Array, Array]:
    """Central differences by log mean and shape; on a bound, extrapolated from just inside."""
    size = 1 + len(shape)
    point, steps = np.zeros((size, len(y))), np.full((size, len(y)), STEP)
    centre = point.copy()
    for i, (value, parameter) in enumerate(zip(shape, parameters, strict=True), 1):
        # A dispersion starts to matter at about 1 / mean.
        point[i], steps[i] = value, STEP * (np.abs(value) + 1 / (10 + mean))
        # Regressors may carry a dispersion past its upper bound, which only limits the search.
        high = np.where(point[i] > parameter.high, np.inf, parameter.high)
        centre[i] = np.clip(value, parameter.low + steps[i], high - steps[i])

    units, pairs = np.eye(size), list(combinations(range(size), 2))
    moves = np.array([*units, *(units[i] + units[j] for i, j in pairs)])
    moved = (
        centre[:, None] + np.vstack([moves, -moves, np.zeros(size)]).T[:, :, None] * steps[:, None]
    )
    values = logpmf(y, mean * np.exp(moved[0]), *moved[1:])
    (up, down), middle = values[:-1].reshape(2, len(moves), len(y)), values[-1]
    bend, second = up + down - 2 * middle, np.empty((size, size, len(y)))
    second[range(size), range(size)] = bend[:size] / steps**2
    for both, (i, j) in zip(bend[size:], pairs, strict=True):
        second[i, j] = second[j, i] = (both - bend[i] - bend[j]) / (2 * steps[i] * steps[j])
    first = (up - down)[:size] / (2 * steps) + (second * (point - centre)).sum(axis=1)
    return middle if (point == centre).all() else logpmf(y, mean, *shape), first, second


def log_cells(logpmf: LogPmf, y: Array, arguments: Sequence[Any]) -> tuple[Array, Array, Array]:
    """The logs of ``P(Y < y)``, ``P(Y = y)`` and ``P(Y > y)``."""
    mass = logpmf(y, *arguments)
    below = np.minimum(_log_sum(logpmf, np.zeros(len(y)), y, arguments), 0)
    above = log_complement(np.minimum(log_add(below, mass), 0))
    far = above < LOG_SMALL
    above[far] = _log_sum(logpmf, y + 1, np.where(far, np.inf, 0), arguments)[far]
    return below, mass, above


def partial_mean(logpmf: LogPmf, y: Array, arguments: Sequence[Any]) -> Array:
    """``E[Y; Y <= y]``."""

    def weighted(counts: Array, *values: Array) -> Array:
        return np.log(counts) + logpmf(counts, *values)

    return np.exp(_log_sum(weighted, np.ones(len(y)), y + 1, arguments))


def quantile(logpmf: LogPmf, u: Array, arguments: Sequence[Any]) -> Array:
    """The quantiles at `u`, (rows, size), by adding up probabilities from zero."""
    y, reached, rows, first = np.zeros(u.shape), np.zeros(len(u)), np.arange(len(u)), 0
    while len(rows):
        width = _width(first + 4 * arguments[0].max(), len(rows) * u.shape[1])
        counts = np.arange(first, first + width, dtype=float)
        mass = np.exp(logpmf(counts, *_columns(arguments, rows)))
        cdf = reached[rows, None] + mass.cumsum(axis=1)
        y[rows] += (cdf[:, None] < u[rows, :, None]).sum(axis=2)
        # Rounding may leave the total short of a u that is next to 1.
        rising = (cdf[:, -1] > reached[rows]) | (cdf[:, -1] < 0.5)
        reached[rows], first = cdf[:, -1], first + width
        rows = rows[rising & (cdf[:, -1] < u[rows].max(axis=1))]
    return y


def _log_sum(term: LogPmf, start: Array, stop: Array, arguments: Sequence[Any]) -> Array:
    """The log of the sum of ``exp(term)`` over the counts from `start` to before `stop`."""
    total, rows, done = np.full(len(start), -np.inf), np.flatnonzero(start < stop), 0
    while len(rows):
        width = _width(done, len(rows))
        counts = start[rows, None] + np.arange(done, done + width)
        with np.errstate(all="ignore"):
            terms = term(counts, *_columns(arguments, rows))
            part = logsumexp(np.where(counts < stop[rows, None], terms, -np.inf), axis=1)
        total[rows], done = log_add(total[rows], part), done + width
        fading = np.isinf(stop[rows]) & ~(part > total[rows] - 30)
        rows = rows[(start[rows] + done < stop[rows]) & ~fading]
    return total


def _width(extent: float, rows: int) -> int:
    if extent > LONGEST_SUM:
        raise ModelError(
            f"A sum over this family's probabilities needs more than {LONGEST_SUM:g} terms. "
            "Count in larger lots, or give the family its own log_cells and quantile."
        )
    return int(max(min(extent + 16, BLOCK // rows), 4))


def _columns(arguments: Sequence[Any], rows: Array) -> list[Any]:
    return [values[rows, None] if np.ndim(values) else values for values in arguments]
