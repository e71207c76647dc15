"""Errors in the PITs that many rows share, which no standard error over dates can see."""

import numpy as np

from dfdiag.arrays import Array
from dfdiag.diagnostics.outside.nulls.members import find_pool, repeated_rows
from dfdiag.distributions import Distribution

# With fewer outcomes than this on a quantile, the PITs are as good as exact.
FEW_TIES = 0.05
# A tie at so low a count can misplace its PIT by much, and such errors add up.
LOW_COUNT = 5


def many_ties(forecasts: Distribution, y: Array, units: Array | None = None) -> bool:
    """Whether these are quantiles, and so many outcomes equal one that it matters.

    The series are the columns of `y`, or else `units` says whose each row is.
    """
    tied, present = forecasts.tied(y), ~np.isnan(y)
    if units is None:
        ties, rows = tied.sum(axis=0), present.sum(axis=0)
    else:
        ties, rows = np.bincount(units, tied[:, 0]), np.bincount(units)
    in_all = ties.sum() > FEW_TIES * rows.sum()
    # Among many short series, some have more than their share by chance.
    in_one = (ties > FEW_TIES * rows + 3 * np.sqrt(FEW_TIES * rows) + 1).any()
    at_low_counts = (np.abs(y[tied]) < LOW_COUNT).sum() > 1.5 * np.sqrt(rows.sum())
    return bool(in_all or in_one or at_low_counts)


def shares_members(forecasts: Distribution, y: Array) -> bool:
    """Whether these are an ensemble whose rows draw on one pool."""
    members = forecasts.given_members()
    return members is not None and find_pool(y, members) is not None


def shared_variance(forecasts: Distribution, weights: Array) -> float:
    """What repeated members add to the variance of a `weights`-ed mean of Legendre scores."""
    members = forecasts.given_members()
    if members is None or len(weights) < 2 or not (found := repeated_rows(members)):
        return 0.0
    ranked = forecasts.members(members.shape[1], np.random.default_rng(0))
    size = np.count_nonzero(~np.isnan(ranked)) / len(weights)
    return float(np.square(np.bincount(found[0], weights)).sum() / size)
