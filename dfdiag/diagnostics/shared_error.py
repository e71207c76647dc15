"""Errors in the PITs that many rows share, which no standard error over dates can see."""

import numpy as np

from dfdiag.arrays import Array
from dfdiag.diagnostics.nulls.pool import find_pool, repeated_rows
from dfdiag.distributions import Distribution, Ensemble, Quantiles
from dfdiag.stats.legendre import legendre_scores

# With fewer outcomes than this on a quantile, the PITs are as good as exact.
FEW_TIES = 0.05
TRIALS = 24


def many_ties(forecasts: Distribution, y: Array) -> bool:
    """Whether these are quantiles, and so many outcomes equal one that it matters."""
    return isinstance(forecasts, Quantiles) and forecasts.tied(y).mean(axis=0).max() > FEW_TIES


def shares_members(forecasts: Distribution, y: Array) -> bool:
    """Whether these are an ensemble whose rows draw on one pool."""
    return isinstance(forecasts, Ensemble) and find_pool(y, forecasts.draws) is not None


def shared_error(forecasts: Distribution, y: Array, weights: Array) -> tuple[Array | float, str]:
    """Its variance in the `weights`-ed mean of each Legendre score, and a note for the summary."""
    if isinstance(forecasts, Quantiles) and many_ties(forecasts, y):
        note = (
            f"{forecasts.tied(y).mean():.0%} of the outcomes equal a quantile, so their PITs are "
            "known only to lie between two levels. The standard errors allow for that."
        )
        return _from_ties(forecasts, y, weights), note
    if isinstance(forecasts, Ensemble) and len(y) > 1 and (found := repeated_rows(forecasts.draws)):
        size = np.count_nonzero(~np.isnan(forecasts.ranked)) / len(y)
        note = "Rows share a pool of members. The standard errors allow for its sampling error."
        return float(np.square(np.bincount(found[0], weights)).sum() / size), note
    return 0.0, ""


def _from_ties(forecasts: Quantiles, y: Array, weights: Array) -> Array:
    """Rows with the same quantiles misplace the steps of their distribution function alike.

    So do rows with as many quantiles at zero, whatever their others.
    """
    rng = np.random.default_rng(0)
    keys = np.nan_to_num(forecasts.values[:, :, 0]) @ rng.standard_normal(len(forecasts.levels))
    _, groups, sizes = np.unique(keys, return_inverse=True, return_counts=True)
    zeros = np.count_nonzero(forecasts.values[:, :, 0] <= 0, axis=1)
    zeros *= (forecasts.values[:, :, 0] == 0).any(axis=1)
    rows = np.flatnonzero((sizes[groups] > 1) | (zeros > 0))
    if not len(rows):
        return np.zeros(4)
    # Rows with the same outcome too have the same bounds, so one stands for them all.
    _, first, alike = np.unique(groups[rows] + 1j * y[rows, 0], True, True)
    rows, weights = rows[first], np.bincount(alike, weights[rows])
    repeated, means = forecasts[rows], []
    nodes, mass = np.polynomial.legendre.leggauss(3)
    for _ in range(TRIALS):
        shares = rng.random((len(sizes), len(forecasts.levels) + 1))[groups[rows]]
        common, at_zero = np.asarray(rng.random(shares.shape[1])), np.flatnonzero(zeros[rows])
        cells = zeros[rows[at_zero]]
        shares[at_zero, cells] = common[cells]
        lower, upper = repeated.pit_bounds(y[rows], shares)
        scores = legendre_scores(lower + (upper - lower) * (nodes + 1) / 2) @ (mass / 2)
        means.append(scores @ weights)
    return np.var(means, axis=0, ddof=1)
