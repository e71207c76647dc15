"""Scores of predictive distributions: a closed form where there is one, and otherwise draws."""

from collections.abc import Callable
from functools import singledispatch

import numpy as np

from dfdiag.arrays import Array
from dfdiag.distributions.base import Distribution
from dfdiag.distributions.elliptical import Normal, StudentT
from dfdiag.exceptions import NoClosedForm
from dfdiag.scores.ranked_probability import crps_ensemble, crps_normal, crps_t

DRAWS = 2000
_BATCH_VALUES = 2_000_000


def log_scores(predictive: Distribution, y: Array) -> Array:
    """The log density of each row's outcome; NaN if the forecasts have no density."""
    try:
        return predictive.logpdf(y)
    except NoClosedForm:
        return np.full(len(y), np.nan)


def by_draws(
    score: Callable[[slice, Array, Array | None], Array],
    predictive: Distribution,
    rng: np.random.Generator,
    draws: int = DRAWS,
) -> Array:
    """``score(rows, members, their weights)`` for all rows, a batch at a time."""
    batch = max(1, _BATCH_VALUES // (draws * predictive.nseries))
    parts = []
    for start in range(0, len(predictive), batch):
        rows = slice(start, start + batch)
        parts.append(score(rows, predictive[rows].members(draws, rng), None))
    return np.concatenate(parts)


@singledispatch
def crps(predictive: Distribution, y: Array, rng: np.random.Generator) -> Array:
    """The CRPS of each row and margin; without a closed form, an unbiased estimate."""

    def margins(rows: slice, members: Array, weights: Array | None) -> Array:
        series = zip(y[rows].T, np.moveaxis(members, 2, 0), strict=True)
        return np.column_stack([crps_ensemble(*each, weights=weights) for each in series])

    return by_draws(margins, predictive, rng)


@crps.register
def _normal_crps(predictive: Normal, y: Array, rng: np.random.Generator) -> Array:
    return crps_normal(y, predictive.means(), np.sqrt(predictive.variances()))


@crps.register
def _student_crps(predictive: StudentT, y: Array, rng: np.random.Generator) -> Array:
    df = np.reshape(predictive.df, (-1, 1))
    return crps_t(y, df, predictive.means(), np.sqrt(predictive.variances() * (df - 2) / df))
