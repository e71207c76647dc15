"""Errors in the PITs that many rows share, which no standard error over dates can see."""

from typing import NamedTuple

import numpy as np

from dfdiag.arrays import Array
from dfdiag.diagnostics.outside.nulls.members import find_pool, repeated_rows
from dfdiag.distributions import Distribution
from dfdiag.stats.legendre import legendre_scores

# With fewer outcomes than this on a quantile, the PITs are as good as exact.
FEW_TIES = 0.05
TRIALS = 24


class SharedError(NamedTuple):
    """An error in the mean of each Legendre score: its variance or its value, and a note."""

    variance: Array | float = 0.0
    bias: Array | float = 0.0
    note: str = ""


def many_ties(forecasts: Distribution, y: Array) -> bool:
    """Whether these are quantiles, and so many outcomes equal one that it matters."""
    return bool(forecasts.tied(y).mean(axis=0).max() > FEW_TIES)


def shares_members(forecasts: Distribution, y: Array) -> bool:
    """Whether these are an ensemble whose rows draw on one pool."""
    members = forecasts.given_members()
    return members is not None and find_pool(y, members) is not None


def shared_error(forecasts: Distribution, y: Array, weights: Array) -> SharedError:
    """The error that the rows share in the `weights`-ed mean of each Legendre score."""
    if (levels := forecasts.given_levels()) is not None and many_ties(forecasts, y):
        note = (
            f"{forecasts.tied(y).mean():.0%} of the outcomes equal a quantile, so their PITs are "
            "known only to lie between two levels. The tests allow for that."
        )
        return _from_ties(forecasts, levels, y, weights)._replace(note=note)
    members = forecasts.given_members()
    if members is not None and len(y) > 1 and (found := repeated_rows(members)):
        ranked = forecasts.members(members.shape[1], np.random.default_rng(0))
        size = np.count_nonzero(~np.isnan(ranked)) / len(y)
        note = "Rows share a pool of members. The standard errors allow for its sampling error."
        return SharedError(np.square(np.bincount(found[0], weights)).sum() / size, note=note)
    return SharedError()


def _from_ties(forecasts: Distribution, levels: Array, y: Array, weights: Array) -> SharedError:
    """Rows with the same quantiles misplace the steps of their distribution function alike.

    So do rows with as many quantiles at zero, whatever their others. Over many such groups
    the errors average out, and have a variance. If one group has most rows, its error is fixed
    and may be extreme. Where it is that of one step, or can exceed two standard errors of location
    or scale, only what no placing of the steps explains counts against the forecasts.
    """
    rng, values = np.random.default_rng(0), forecasts.marginal_quantiles(levels)[:, :, 0]
    keys = np.nan_to_num(values) @ rng.standard_normal(len(levels))
    _, groups, sizes = np.unique(keys, return_inverse=True, return_counts=True)
    zeros = np.count_nonzero(values <= 0, axis=1)
    zeros *= (values == 0).any(axis=1)
    rows = np.flatnonzero((sizes[groups] > 1) | (zeros > 0))
    if not len(rows):
        return SharedError()
    # Rows with the same outcome too have the same bounds, so one stands for them all.
    _, first, alike = np.unique(groups[rows] + 1j * y[rows, 0], True, True)
    rows, summed = rows[first], np.bincount(alike, weights[rows])
    repeated, outcomes, at_zero = forecasts[rows], y[rows], np.flatnonzero(zeros[rows])
    cells, most_alike = zeros[rows[at_zero]], np.bincount(groups, weights).max() > 0.5
    means, extremes = [], []
    for _ in range(TRIALS):
        shares = rng.random((len(sizes), len(levels) + 1))[groups[rows]]
        shares[at_zero, cells] = np.asarray(rng.random(shares.shape[1]))[cells]
        means.append(_mean_scores(*repeated.pit_bounds(outcomes, shares)) @ summed)
        if most_alike:
            extremes.append(_mean_scores(*repeated.pit_bounds(outcomes, shares.round())) @ summed)
    if most_alike:
        errors = _mean_scores(*repeated.pit_bounds(outcomes)) @ summed - np.array(extremes)
        one_step = summed.max() > 0.5
        if one_step or np.abs(errors[:, :2]).max() > 2 * np.linalg.norm(weights):
            halfway = _mean_scores(*forecasts.pit_bounds(y)) @ weights
            return SharedError(bias=np.clip(halfway, errors.min(axis=0), errors.max(axis=0)))
    return SharedError(np.var(means, axis=0, ddof=1))


def _mean_scores(lower: Array, upper: Array) -> Array:
    """The expected Legendre scores of PITs that are uniform between these bounds, (4, rows)."""
    nodes, mass = np.polynomial.legendre.leggauss(3)
    return legendre_scores(lower + (upper - lower) * (nodes + 1) / 2) @ (mass / 2)
