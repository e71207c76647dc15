"""Faults that come and go, follow the calendar, or hide among many series, and a test for each.

A design is a simulator, the rows that it holds out, and the directed test of someone who knows
which kind of fault to look for. What a VAR(1) would absorb starts with the hold-out. The
tests are written apart from dfdiag's own.
"""

from functools import partial

import numpy as np
import pandas as pd
from scipy.signal import lfilter

WINDOW = 1500


def errors(rng, nobs, nseries, correlation=0.4):
    """Standard normal series that are all equally correlated."""
    common = rng.standard_normal((nobs, 1))
    own = rng.standard_normal((nobs, nseries))
    return np.sqrt(correlation) * common + np.sqrt(1 - correlation) * own


def step(held_out, start, before, after, share=0.5):
    """`start` in the window, then `before`, and `after` from `share` of the hold-out on."""
    first = int(share * held_out)
    return np.repeat([start, before, after], [WINDOW, first, held_out - first])


def bias_break(rng, nseries, *levels):
    y = errors(rng, WINDOW + 500, nseries)
    y[:, -1] += step(500, 0, *levels)
    return y


def scale_break(rng, nseries, *levels):
    y = errors(rng, WINDOW + 500, nseries)
    y[:, -1] *= step(500, 1, *levels)
    return y


def correlation_break(rng):
    y, rho = errors(rng, WINDOW + 500, 2, 0), step(500, 0.4, 0.22, 0.58)
    return np.column_stack([y[:, 0], rho * y[:, 0] + np.sqrt(1 - rho**2) * y[:, 1]])


def dated(y, freq):
    return pd.Series(y, pd.period_range("1850-01-01", periods=len(y), freq=freq), name="y")


def seasonal_lag(rng):
    return dated(lfilter([1], [1, *[0] * 11, -0.18], rng.standard_normal(WINDOW + 480)), "M")


def december_mean(rng):
    y = dated(rng.standard_normal(WINDOW + 480), "M")
    return y + 0.85 * (y.index.month == 12)


def monday_spread(rng):
    y = dated(rng.standard_normal(WINDOW + 500), "D")
    return y * np.where(y.index.day_of_week == 0, 1.5, 1)


def one_pair(rng, first, second, correlation):
    late = np.full((6, 6), 0.6) + 0.4 * np.eye(6)
    late[first, second] = late[second, first] = correlation
    held_out = rng.multivariate_normal(np.zeros(6), late, 600, method="cholesky")
    return np.vstack([errors(rng, 3000, 6, 0.6), held_out])


def common_volatility(rng):
    log_sd = lfilter([np.sqrt(1 - 0.95**2)], [1, -0.95], rng.standard_normal(WINDOW + 500))
    return errors(rng, WINDOW + 500, 8, 0.3) * np.exp(0.11 * log_sd)[:, None]


def shared_lag(rng):
    y = errors(rng, WINDOW + 500, 8, 0.3)
    y[WINDOW:] = lfilter([1], [1, -0.07], y[WINDOW:], axis=0)
    return y


def shared_bias(rng):
    return errors(rng, WINDOW + 500, 8, 0.3) + 0.12 * step(500, 0, 1, 1)[:, None]


def largest_cusum(scores):
    """Over the columns, and the middle 80% of dates."""
    nobs = len(scores)
    k = np.arange(1, nobs)[:, None]
    sums = np.cumsum((scores - scores.mean(axis=0)) / scores.std(axis=0), axis=0)[:-1]
    return np.abs(sums / np.sqrt(k * (nobs - k) / nobs))[nobs // 10 : -(nobs // 10)].max()


def cusum_of_z(sample):
    return largest_cusum(sample.z("marginal"))


def cusum_of_size(sample):
    return largest_cusum(np.minimum(sample.z("marginal") ** 2, 6.25))


def cusum_of_product(sample):
    return largest_cusum(sample.z("rosenblatt").prod(axis=1, keepdims=True))


def lag_12(sample):
    return abs(pd.Series(sample.z("marginal")[:, 0]).autocorr(12))


def between_groups(values, groups):
    by_group = pd.Series(values).groupby(np.asarray(groups))
    return (by_group.size() * (by_group.mean() - values.mean()) ** 2).sum() / values.var()


def mean_by_month(sample):
    return between_groups(sample.z("marginal")[:, 0], sample.index.month)


def size_by_weekday(sample):
    return between_groups(np.abs(sample.z("marginal")[:, 0]), sample.index.day_of_week)


def largest_pair(sample):
    precision = np.linalg.inv(sample.predictive.covariances()[0])
    scores = (sample.outcomes - sample.predictive.means()) @ precision
    root, pairs = np.sqrt(np.diag(precision)), np.triu_indices(sample.nseries, 1)
    forecast = precision / np.outer(root, root)
    return np.abs(np.arctanh(np.corrcoef(scores.T)[pairs]) - np.arctanh(forecast[pairs])).max()


def pooled_volatility(sample):
    size = pd.Series(np.abs(sample.z("rosenblatt")).mean(axis=1))
    return abs(size.corr(size.ewm(alpha=0.1).mean().shift()))


def pooled_lag(sample):
    z = sample.z("rosenblatt")
    return abs(np.sum(z[1:] * z[:-1]))


def pooled_mean(sample):
    return abs(sample.z("marginal").sum())


def with_arguments(simulate, *arguments):
    return partial(_simulate, simulate, arguments)


def _simulate(simulate, arguments, rng):
    return simulate(rng, *arguments)


DESIGNS = {
    "bias -0.2, then 0.2": (with_arguments(bias_break, 1, -0.2, 0.2), 500, cusum_of_z),
    "bias 0.5 in the last fifth": (with_arguments(bias_break, 1, 0, 0.5, 0.8), 500, cusum_of_z),
    "bias -0.22, then 0.22, in one of 2": (
        with_arguments(bias_break, 2, -0.22, 0.22),
        500,
        cusum_of_z,
    ),
    "spread 0.85, then 1.15": (with_arguments(scale_break, 1, 0.85, 1.15), 500, cusum_of_size),
    "spread 0.85, then 1.15, in one of 2": (
        with_arguments(scale_break, 2, 0.85, 1.15),
        500,
        cusum_of_size,
    ),
    "correlation 0.22, then 0.58": (correlation_break, 500, cusum_of_product),
    "autocorrelation 0.18 at lag 12": (seasonal_lag, 480, lag_12),
    "December 0.85 higher": (december_mean, 480, mean_by_month),
    "Monday's spread times 1.5": (monday_spread, 500, size_by_weekday),
    "first pair of 6: 0.72, not 0.6": (with_arguments(one_pair, 0, 1, 0.72), 600, largest_pair),
    "last pair of 6: 0.72, not 0.6": (with_arguments(one_pair, 4, 5, 0.72), 600, largest_pair),
    "first pair of 6: 0.7, not 0.6": (with_arguments(one_pair, 0, 1, 0.7), 600, largest_pair),
    "volatility common to 8": (common_volatility, 500, pooled_volatility),
    "autocorrelation 0.07 in all 8": (shared_lag, 500, pooled_lag),
    "bias 0.12 in all 8": (shared_bias, 500, pooled_mean),
}


class Directed:
    """One of the tests above, for ``tests=``."""

    name = "directed"

    def __init__(self, statistic):
        self.statistic = statistic

    def statistics(self, sample):
        return {self.statistic.__name__: self.statistic(sample)}
