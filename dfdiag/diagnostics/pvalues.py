"""Bootstrap p-values for single statistics and for a whole table at once."""

import numpy as np

from dfdiag.arrays import Array

TIE_TOLERANCE = 1e-9
TAIL_START = 0.9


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


def adjusted_pvalues(observed: Array, draws: Array) -> Array:
    """Step-down p-values (Romano and Wolf 2005) that hold for all the columns at once.

    The smallest is the overall p-value. Columns that are NaN in the data take no part.
    """
    result = np.full(len(observed), np.nan)
    used = np.flatnonzero(~np.isnan(observed))
    if not len(used):
        return result
    scores = tail_scores(np.vstack([observed[used], draws[:, used]]))
    result[used] = step_down(scores[0], scores[1:])
    return np.maximum(result, pvalues(observed, draws))


def step_down(observed: Array, draws: Array) -> Array:
    """Each score against the draws' largest among the columns that scored no higher."""
    rising = np.argsort(observed, kind="stable")
    largest = np.maximum.accumulate(draws[:, rising], axis=1)
    result = np.empty(len(observed))
    result[rising] = np.maximum.accumulate(pvalues(observed[rising], largest)[::-1])[::-1]
    return result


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
