"""Smooth tests of uniformity (Neyman 1937) for PITs that overlap or share their dates."""

import numpy as np

from dfdiag.arrays import Array

ORDERS = ("location", "scale", "skew", "tails")


def legendre_scores(u: Array) -> Array:
    """The Legendre polynomials of orders 1 to 4, along a new first axis.

    They are uncorrelated, with mean 0 and variance 1, if `u` is uniform.
    """
    x = 2 * u - 1
    square = x * x
    scores = np.empty((4, *x.shape))
    np.multiply(x, np.sqrt(3), out=scores[0])
    np.multiply(square - 1 / 3, 1.5 * np.sqrt(5), out=scores[1])
    np.multiply(x * (square - 0.6), 2.5 * np.sqrt(7), out=scores[2])
    np.add(square * (13.125 * square - 11.25), 1.125, out=scores[3])
    return scores


def long_run_squares(scores: Array, horizon: int) -> Array:
    """The variance of the sum over the dates of `scores`, which is (scores, dates, ...).

    It is the unweighted sum of the autocovariances to lag ``horizon - 1``, and at least that at
    lag 0. They are taken about zero, the mean under the null: about the sample's mean they vanish
    when few dates do not overlap.
    """
    own = np.einsum("kt...,kt...->k...", scores, scores)
    if horizon == 1:
        return own
    running = scores.cumsum(axis=1)
    earlier = running[:, :-1].copy()
    earlier[:, horizon - 1 :] -= running[:, :-horizon]
    return own + 2 * np.maximum(np.einsum("kt...,kt...->k...", scores[:, 1:], earlier), 0)


def t_ratios(scores: Array, horizon: int, least_variance: Array | float = 0) -> Array:
    """Each score's sum over the dates, over the root of `long_run_squares`."""
    variance = np.maximum(long_run_squares(scores, horizon), least_variance)
    return scores.sum(axis=1) / np.sqrt(np.maximum(variance, 1e-300))


def studentised(
    scores: Array, counts: Array | int, horizon: int, shared: Array | float = 0
) -> Array:
    """Each order's mean over its standard error.

    `scores` is (orders, dates, ...), zero where absent, and `counts` the number present.
    `shared` is added to the variance of the mean.
    """
    total, spread = scores.sum(axis=1), long_run_squares(scores, horizon)
    t = total / np.sqrt(np.maximum(spread + shared * np.square(counts), 1e-300))
    if len(t) > 1:
        # A mean of squares is skewed, which hides forecasts that are too narrow. Its log is not.
        excess = np.maximum(total[1] / np.maximum(counts, 1) * (2 / np.sqrt(5)), -1 + 1e-9)
        excess = np.where(excess == 0, 1e-300, excess)
        t[1] *= np.log1p(excess) * (1 + excess) / excess
    return t
