"""Steps in the location, the scale or the correlation of quantile residuals, at an unknown date.

Each has a score, one number a row, whose mean steps. Residuals come as (series, rows),
standardised. With several series the last score of each kind pools them all.
"""

import math
from collections.abc import Iterator

import numpy as np

from dfdiag.arrays import Array
from dfdiag.stats.moments import pairs

TRIM = 0.1
# Bounded scores keep one wild row from passing for a step.
BOUND = 2.5
_LOG_ODDS = 2 * math.log((1 - TRIM) / TRIM)
_MOST_VALUES = 200_000


def location_scores(x: Array) -> Array:
    """The bounded residuals."""
    bounded = x.clip(-BOUND, BOUND)
    return bounded if len(x) == 1 else np.vstack([bounded, bounded.sum(axis=0)])


def scale_scores(x: Array, conditional: Array) -> Array:
    """Their squares. Those of the `conditional` residuals are pooled, being independent."""
    squares = np.minimum(x * x, BOUND**2)
    if len(x) == 1:
        return squares
    return np.vstack([squares, np.minimum(conditional * conditional, BOUND**2).sum(axis=0)])


def correlation_scores(x: Array) -> Iterator[Array]:
    """``a b - r (a^2 + b^2) / 2`` for each pair, which a step in scale leaves alone.

    They come some pairs at a time, to bound the memory.
    """
    bounded, (later, earlier) = x.clip(-BOUND, BOUND), pairs(len(x))
    squares, products = bounded * bounded, bounded @ bounded.T
    sums = products.diagonal()
    halves = products[later, earlier] / np.maximum(sums[later] + sums[earlier], 1e-300)
    step, pooled = max(1, _MOST_VALUES // x.shape[1]), np.zeros(x.shape[1])
    for start in range(0, len(later), step):
        a, b, half = (each[start : start + step] for each in (later, earlier, halves))
        scores = bounded[a] * bounded[b] - half[:, None] * (squares[a] + squares[b])
        pooled += scores.sum(axis=0)
        yield scores
    if len(x) > 2:
        yield pooled[None]


def largest_steps(scores: Array, trim: float = TRIM) -> tuple[Array, Array]:
    """Each score's largest t of a step, positive for a rise, and the first row after the step.

    It is the largest ``|S_k - k S_P / P| / sqrt(k (P - k) / P)`` over the middle 80% of k, with S
    the partial sums of the standardised score (Andrews 1993). `scores` is overwritten.
    """
    from dfdiag.stats.directed_kernels import largest_cusums

    return largest_cusums(np.ascontiguousarray(scores), max(2, int(trim * scores.shape[1])))


def step_pvalue(t: Array) -> Array:
    """Miller and Siegmund's (1982) approximation for the largest t."""
    t = np.maximum(np.abs(t), 1)
    density = np.exp(-t * t / 2) / math.sqrt(2 * math.pi)
    return np.minimum(density * ((t - 1 / t) * _LOG_ODDS + 4 / t), 1)
