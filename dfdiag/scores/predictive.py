"""Scores of predictive distributions: a closed form where there is one, and otherwise draws."""

from collections.abc import Callable, Iterable
from contextlib import suppress
from typing import cast

import numpy as np

from dfdiag.arrays import Array
from dfdiag.distributions.base import Distribution
from dfdiag.distributions.ensemble import Ensemble
from dfdiag.exceptions import NoClosedForm
from dfdiag.scores.ranked_probability import crps_ensemble

DRAWS = 2000
# The quantiles that forecast hubs collect.
HUB_LEVELS = np.array([0.01, 0.025, *np.arange(1, 20) / 20, 0.975, 0.99])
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
        part = predictive[rows]
        if part.given_members() is None:
            part = Ensemble.unchecked(part.members(draws, rng))
        parts.append(score(rows, cast(Array, part.given_members()), part.member_weights()))
    return np.concatenate(parts)


def crps(predictive: Distribution, y: Array, rng: np.random.Generator) -> Array:
    """The CRPS of each row and margin; without a closed form, an unbiased estimate."""
    with suppress(NoClosedForm):
        return predictive.marginal_crps(y)

    def margins(rows: slice, members: Array, weights: Array | None) -> Array:
        series = zip(y[rows].T, np.moveaxis(members, 2, 0), strict=True)
        return np.column_stack([crps_ensemble(*each, weights=weights) for each in series])

    return by_draws(margins, predictive, rng)


def measures(
    predictive: Distribution,
    measure: str,
    levels: Iterable[float],
    weights: Array,
    rng: np.random.Generator,
    draws: int = DRAWS,
) -> Array:
    """The "quantile" or the "tail_mean" of ``w'y``, (rows, levels)."""

    def at_levels(forecasts: Distribution, rows: slice) -> Array:
        return np.column_stack([getattr(forecasts, measure)(p, weights[rows]) for p in levels])

    try:
        return at_levels(predictive, slice(None))
    except NoClosedForm:
        return by_draws(
            lambda rows, x, _: at_levels(Ensemble.unchecked(x), rows), predictive, rng, draws
        )


def portfolio_log_scores(predictive: Distribution, y: Array, weights: Array) -> Array:
    """The log density of ``w'y``."""
    if predictive.nseries == 1:
        return predictive.logpdf(y) - (not predictive.discrete) * np.log(np.abs(weights[:, 0]))
    return predictive.weighted_sum(weights).logpdf((y * weights).sum(axis=1, keepdims=True))


def portfolio_crps(
    predictive: Distribution, y: Array, weights: Array, rng: np.random.Generator
) -> Array:
    """The CRPS of ``w'y``."""
    outcomes = (y * weights).sum(axis=1)

    def batch(rows: slice, members: Array, shares: Array | None) -> Array:
        values = np.einsum("tmi,ti->tm", members, weights[rows])
        return crps_ensemble(outcomes[rows], values, weights=shares)

    with suppress(NoClosedForm):
        return crps(predictive.weighted_sum(weights), outcomes[:, None], rng)[:, 0]
    with suppress(NoClosedForm):
        if (np.count_nonzero(weights, axis=1) == 1).all():
            return (np.abs(weights) * predictive.marginal_crps(y)).sum(axis=1)
    return by_draws(batch, predictive, rng)
