"""Directed statistics of quantile residuals, each aimed at one kind of fault.

Residuals come as (series, rows). Under iid standard normal residuals each statistic is
asymptotically standard normal, or chi-square where its description says so.
"""

from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.signal import lfilter
from scipy.special import rel_entr

from dfdiag.arrays import Array

# The weight that yesterday's average keeps: about ten rows of memory.
DECAY = 0.9


class Marginal(NamedTuple):
    """Each series' statistics, then its standardised residuals x and their standardised sizes."""

    location: Array  # sqrt(P) mean
    scale: Array  # sqrt(P / 2) log variance
    skewness: Array  # sqrt(P / 6) skewness
    tails: Array  # sqrt(P / 24) (kurtosis - 3)
    autocorrelation: Array  # Ljung and Box's (1978), chi2(lags)
    clustering: Array  # `persistence` of the size
    short_clustering: Array  # Ljung and Box's of the size, chi2(1)
    leverage: Array  # `persistence` of the size on x
    first_lag: Array  # sqrt(P) times the first autocorrelation
    x: Array
    size: Array


def marginal(z: Array, lags: int = 1) -> Marginal:
    """The statistics of each series alone."""
    from dfdiag.stats.directed_kernels import marginal_statistics

    x = np.array(z, dtype=float, order="C")
    statistics, size = marginal_statistics(x, lags, DECAY)
    return Marginal._make((*statistics, x, size))


def dependence(conditional: Marginal) -> tuple[Array, float]:
    """Three statistics for each series but the first, and the `persistence` of the summed sizes.

    With s the standardised sum of the series before it, they are ``sqrt(P)`` times the correlation
    of a series' size with the size of s, the same with s, and the `persistence` of its product
    with s.
    """
    from dfdiag.stats.directed_kernels import dependence_statistics

    return dependence_statistics(conditional.x, conditional.size, DECAY)


def standardised(values: Array) -> Array:
    """Each series with mean 0 and variance 1; a constant one becomes zeros."""
    nobs = values.shape[-1]
    centred = values - values.sum(axis=-1, keepdims=True) / nobs
    variance = np.einsum("...t,...t->...", centred, centred) / nobs
    return centred / np.sqrt(np.maximum(variance, 1e-300))[..., None]


def lead_lag(x: Array, drivers: Array) -> Array:
    """How well the last row of the uncorrelated `drivers` predicts each series, chi2(drivers)."""
    return ((x[:, 1:] @ drivers[:, :-1].T) ** 2).sum(axis=1) / (x.shape[1] - 1)


def recent_average(values: Array, decay: float = DECAY) -> Array:
    """The exponentially weighted average of the rows before each row."""
    return lfilter([0, 1 - decay], [1, -decay], values)


def persistence(target: Array, driver: Array) -> Array:
    """``sqrt(P)`` times the correlation of `target` with the recent average of `driver`.

    Both are standardised.
    """
    past = recent_average(driver)
    size = np.sqrt(np.maximum((past * past).sum(axis=-1), 1e-300))
    return (target * past).sum(axis=-1) / size


def persistence_bias(nobs: int) -> float:
    """The mean of a series' `persistence` on itself, which centring makes negative."""
    return -(((1 + DECAY) / (1 - DECAY) / nobs) ** 0.5)


def correlations(x: Array) -> Array:
    """``sqrt(P)`` times the correlation of each series with each earlier one."""
    return (x @ x.T)[pairs(len(x))] / np.sqrt(x.shape[1])


def pair_scores(marginal: Marginal, conditional: Marginal) -> tuple[Array, Array]:
    """The standardised ``H^-1 e`` of each row, and the forecast correlation matrix H.

    Under a Gaussian copula the marginal residuals are ``e = L r``, with r the Rosenblatt
    residuals and ``H = L L'``. Regressing e on r recovers L, on average over the rows and
    approximately for other copulas. Whatever L is, ``L'^-1 r`` has the covariance ``H^-1`` if the
    forecasts are right.
    """
    x, nobs = conditional.x, conditional.x.shape[1]
    sd, conditional_sd = np.exp(np.array([marginal.scale, conditional.scale]) / np.sqrt(2 * nobs))
    moments = x @ x.T
    factor = np.linalg.solve(moments, x @ marginal.x.T) * sd / conditional_sd[:, None]
    weights = np.linalg.inv(factor) * conditional_sd
    weights /= np.sqrt((weights @ moments * weights).sum(axis=1, keepdims=True) / nobs)
    return weights @ x, as_correlation(factor.T @ factor)


def pair_correlations(scores: Array, forecast: Array) -> Array:
    """Fisher's z of each pair of `pair_scores`; positive if the series are too correlated."""
    at, nobs = pairs(len(scores)), scores.shape[1]
    both = np.array([(scores @ scores.T)[at] / nobs, as_correlation(np.linalg.inv(forecast))[at]])
    observed, expected = np.arctanh(both * (1 - 1e-12))
    return np.sqrt(nobs) * (observed - expected)


def as_correlation(covariance: Array) -> Array:
    """The correlation matrix."""
    sd = np.sqrt(covariance.diagonal())
    return covariance / sd / sd[:, None]


def earlier_sum(x: Array) -> Array:
    """For each series but the first, the standardised sum of those before it."""
    return standardised(np.cumsum(x[:-1], axis=0))


def distance_and_level(x: Array) -> Array:
    """How far apart the series lie on each row, and their mean; both standardised.

    The two rise together if the dependence is stronger in the lower tail.
    """
    level = x.sum(axis=0) / len(x)
    return standardised(np.array([abs(x - level).sum(axis=0), level]))


def excess_count(observed: Array, probabilities: Array) -> Array:
    """The signed root of the likelihood ratio of each series' count of events.

    `probabilities` is (series, rows). The ratio is the binomial one, rescaled to their variance.
    """
    nobs = probabilities.shape[1]
    expected = np.clip(probabilities.sum(axis=1), 1e-9, nobs - 1e-9)
    variance = np.maximum((probabilities * (1 - probabilities)).sum(axis=1), 1e-9)
    ratio = 2 * (rel_entr(observed, expected) + rel_entr(nobs - observed, nobs - expected))
    scaled = np.maximum(ratio, 0) * expected * (1 - expected / nobs) / variance
    return np.sign(observed - expected) * np.sqrt(scaled)


@cache
def pairs(nseries: int) -> tuple[Array, ...]:
    """The later and the earlier series of each pair."""
    return np.tril_indices(nseries, -1)


@cache
def pair_names(names: tuple[str, ...]) -> tuple[list[str], list[str]]:
    """Labels for each pair, and for each series against all those before it."""
    labels = [f"{first} and {name}" for at, name in enumerate(names) for first in names[:at]]
    return labels, [*labels[:1], *(f"{name} and the series before it" for name in names[2:])]
