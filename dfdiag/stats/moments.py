"""Directed statistics of quantile residuals, each aimed at one kind of fault.

Residuals come as (series, rows). Under iid standard normal residuals each statistic is
asymptotically standard normal, or chi-square where its docstring says so.
"""

from functools import cache

import numpy as np
from scipy.signal import lfilter

from dfdiag.arrays import Array

# The weight that yesterday's average keeps: about ten rows of memory.
DECAY = 0.9


def standardised(values: Array) -> Array:
    """Each series with mean 0 and variance 1; a constant one becomes zeros."""
    centred = values - values.mean(axis=1, keepdims=True)
    variance = np.einsum("it,it->i", centred, centred) / values.shape[1]
    return centred / np.sqrt(np.maximum(variance, 1e-300))[:, None]


def location(z: Array) -> Array:
    """``sqrt(P) mean``."""
    return z.sum(axis=1) / np.sqrt(z.shape[1])


def scale(z: Array) -> Array:
    """``sqrt(P / 2) log variance``."""
    return np.sqrt(z.shape[1] / 2) * np.log(np.maximum(z.var(axis=1), 1e-300))


def skewness(x: Array) -> Array:
    """``sqrt(P / 6) skewness`` of standardised residuals."""
    return np.einsum("it,it->i", x * x, x) / np.sqrt(6 * x.shape[1])


def tails(x: Array) -> Array:
    """``sqrt(P / 24) (kurtosis - 3)`` of standardised residuals."""
    squares = x * x
    return (np.einsum("it,it->i", squares, squares) - 3 * x.shape[1]) / np.sqrt(24 * x.shape[1])


def autocorrelation(x: Array, lags: int) -> Array:
    """Ljung and Box's (1978) statistic of standardised residuals, chi2(`lags`)."""
    nobs = x.shape[1]
    total = sum(
        np.einsum("it,it->i", x[:, lag:], x[:, :-lag]) ** 2 / (nobs - lag)
        for lag in range(1, lags + 1)
    )
    return np.asarray(total * (nobs + 2) / nobs)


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
    size = np.sqrt(np.maximum(np.einsum("it,it->i", past, past), 1e-300))
    return np.einsum("it,it->i", target, past) / size


def correlations(x: Array) -> Array:
    """``sqrt(P)`` times the correlation of each series with each earlier one."""
    return (x @ x.T)[np.tri(len(x), k=-1, dtype=bool)] / np.sqrt(x.shape[1])


def earlier_sum(x: Array) -> Array:
    """For each series but the first, the standardised sum of those before it."""
    return x[:1] if len(x) == 2 else standardised(np.cumsum(x[:-1], axis=0))


def covariation(first: Array, second: Array) -> Array:
    """``sqrt(P)`` times the correlation of two standardised arrays, series by series."""
    return np.einsum("it,it->i", first, second) / np.sqrt(first.shape[1])


@cache
def pair_names(names: tuple[str, ...]) -> tuple[list[str], list[str]]:
    """Labels for each pair, and for each series against all those before it."""
    pairs = [f"{first} and {name}" for at, name in enumerate(names) for first in names[:at]]
    return pairs, [pairs[0], *(f"{name} and the series before it" for name in names[2:])]
