"""Bootstrap p-values for single statistics and for a whole table at once."""

import numpy as np

from dfdiag.arrays import Array

TIE_TOLERANCE = 1e-9
TAIL_START = 0.9
# Weights count for nothing up to the first number of excesses, and in full from the second.
FADING_EXCESSES = (3, 10)


def pvalues(observed: Array, draws: Array) -> Array:
    """``(1 + #{draw >= observed}) / (B + 1)`` for each column; a NaN draw counts as large."""
    at_least = np.count_nonzero(~(draws < just_below(observed)), axis=0)
    return np.where(np.isnan(observed), np.nan, (1 + at_least) / (len(draws) + 1))


def just_below(values: Array) -> Array:
    """The lowest numbers that tie with `values`; indicator statistics tie up to rounding."""
    return values * (1 - TIE_TOLERANCE * np.sign(values))


def tail_scores(pooled: Array) -> Array:
    """Each sample's evidence in each column on one scale, about ``-log p``.

    Ranks cannot tell a far outlier from a near one, so above its 90th percentile a column is
    scored by an exponential tail. The function is symmetric in the samples (the rows).
    """
    return np.column_stack([_column_scores(column) for column in pooled.T])


def adjusted_pvalues(observed: Array, draws: Array, weights: Array | None = None) -> Array:
    """Step-down p-values (Romano and Wolf 2005) that hold for all the columns at once.

    The smallest is the overall p-value. Columns that are NaN in the data take no part. A
    column of weight w gets as much of the level as w others.
    """
    result = np.full(len(observed), np.nan)
    used = np.flatnonzero(~np.isnan(observed))
    if not len(used):
        return result
    scores = tail_scores(np.vstack([observed[used], draws[:, used]]))
    if weights is not None:
        for column in np.flatnonzero(weights[used] != 1):
            scores[:, column] = _weighted(scores[:, column], weights[used][column])
    result[used] = step_down(scores[0], scores[1:])
    return np.maximum(result, pvalues(observed, draws))


def step_down(observed: Array, draws: Array) -> Array:
    """Each score against the draws' largest among the columns that scored no higher."""
    rising = np.argsort(observed, kind="stable")
    largest = np.maximum.accumulate(draws[:, rising], axis=1)
    result = np.empty(len(observed))
    result[rising] = np.maximum.accumulate(pvalues(observed[rising], largest)[::-1])[::-1]
    return result


def _weighted(scores: Array, weight: float) -> Array:
    """The scores of p-values that are `weight` times smaller.

    Among m excesses, one is over r times their mean with probability ``(1 - r / m)^(m - 1)``, so
    no score passes a ceiling, and a weight must not lift one through it. With few draws the ceiling
    is too low to tell a gross fault from a lifted draw, so the weight fades out.
    """
    count = len(scores) - 1 - int(TAIL_START * (len(scores) - 1))
    lift = np.log(weight) * np.interp(count, FADING_EXCESSES, (0, 1))
    if not lift:
        return scores
    start = np.log(len(scores) / count)
    excess = scores - start
    room = 1 - np.clip(excess / count, 0, 1)
    lifted = np.minimum(excess, 0) + lift
    above = count * (1 - room * np.exp(-lifted / (count - 1)))
    return np.maximum(scores, start + np.where(lifted > 0, above, lifted))


def _column_scores(column: Array) -> Array:
    missing = np.isnan(column)
    values = np.where(missing, np.inf, column)
    ordered = np.sort(values)
    scores = -np.log(1 - np.searchsorted(ordered, just_below(values)) / len(values))
    start = ordered[int(TAIL_START * (len(values) - 1))]
    above = just_below(values) > start
    finite = above & np.isfinite(values)
    if finite.any() and np.isfinite(start):
        excess = values[finite] - start
        scores[finite] = excess / excess.mean() - np.log(above.mean())
    scores[above & ~missing & np.isinf(values)] = np.inf
    return scores
