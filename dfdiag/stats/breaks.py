"""Steps in the location, the scale or the correlation of quantile residuals, at an unknown date.

Each has a score, one number a row, whose mean steps. Residuals come as (series, rows),
standardised. With several series the last score of each kind pools them all.
"""

import math

import numpy as np

from dfdiag.arrays import Array

TRIM = 0.1
# Bounded scores keep one wild row from passing for a step.
BOUND = 2.5
_LOG_ODDS = 2 * math.log((1 - TRIM) / TRIM)


def bounded_scores(x: Array, conditional: Array) -> Array:
    """The bounded residuals, their squares and their sizes: (3, scores, rows), standardised.

    Squares and sizes are pooled over the `conditional` residuals, which are independent.
    """
    from dfdiag.stats import directed_kernels

    return directed_kernels.bounded_scores(x, conditional, BOUND)


def largest_steps(scores: Array, trim: float = TRIM) -> tuple[Array, Array]:
    """Each standardised score's largest t of a step up, or down, and the first row after it.

    It is the largest ``|S_k - k S_P / P| / sqrt(k (P - k) / P)`` over the middle 80% of k, with S
    the score's partial sums (Andrews 1993).
    """
    from dfdiag.stats import directed_kernels

    return directed_kernels.largest_steps(np.ascontiguousarray(scores), _rows(trim, scores))


def correlation_steps(x: Array, wanted: int = -1) -> tuple[Array, Array]:
    """The largest t of each pair's ``a b - r (a^2 + b^2) / 2``, and the score at `wanted`.

    With r the pair's correlation, a step in scale leaves that score's mean alone.
    """
    from dfdiag.stats import directed_kernels

    return directed_kernels.pair_steps(x.clip(-BOUND, BOUND), _rows(TRIM, x), int(wanted))


def _rows(trim: float, scores: Array) -> int:
    return max(2, int(trim * scores.shape[1]))


def step_pvalue(t: Array) -> Array:
    """Miller and Siegmund's (1982) approximation for the largest t."""
    t = np.maximum(np.abs(t), 1)
    density = np.exp(-t * t / 2) / math.sqrt(2 * math.pi)
    return np.minimum(density * ((t - 1 / t) * _LOG_ODDS + 4 / t), 1)
