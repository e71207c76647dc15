"""Simulators with one fault that can be planted, written apart from dfdiag's own.

Each returns a function of a generator that gives two series of ``ROWS`` rows. A `late_` fault
starts in the hold-out, where the fit cannot absorb it.
"""

import numpy as np
import pandas as pd
from numba import njit
from scipy import stats
from scipy.signal import lfilter

ROWS, HOLDOUT, BURN_IN = 2000, 1000, 200


def shocks(rng, nobs, df=None, skew=0.0):
    """Uncorrelated unit-variance pairs: normal, elliptical t, or gamma with this skewness."""
    if skew:
        shape = 4 / skew**2
        return np.sign(skew) * (rng.gamma(shape, size=(nobs, 2)) - shape) / np.sqrt(shape)
    scale = 1 if df is None else np.sqrt((df - 2) / rng.chisquare(df, (nobs, 1)))
    return rng.standard_normal((nobs, 2)) * scale


def returns(
    *,
    slopes=(0.0, 0.0),
    spillover=0.0,
    garch=(0.0, 0.0, 0.0),
    dcc=(0.0, 0.0),
    correlation=0.4,
    df=None,
    skew=0.0,
    late_shift=0.0,
    late_scale=1.0,
    late_correlation=None,
    rows=ROWS,
    holdout=HOLDOUT,
    season=None,
    shock=0.0,
):
    """An autoregression with GJR-DCC errors; `garch` is (alpha, gamma, beta).

    The shift and the scale act on the first series, as do `season` and `shock`. `season` holds a
    shift and a scale for each month, and `shock` replaces one error in the hold-out. For a break,
    give a `holdout` that is shorter than the model's.
    """

    def simulate(rng):
        late = np.arange(BURN_IN + rows) >= BURN_IN + rows - holdout
        targets = np.where(late, late_correlation or correlation, correlation)
        errors = _garch_errors(shocks(rng, len(late), df, skew), targets, *garch, *dcc)
        errors[late, 0] = late_scale * errors[late, 0] + late_shift
        if season is not None:
            shifts, scales = (np.resize(each, rows) for each in season)
            errors[BURN_IN:, 0] = scales * errors[BURN_IN:, 0] + shifts
        if shock:
            errors[-rng.integers(1, holdout), 0] = shock
        return _autoregress(errors, *slopes, spillover)[BURN_IN:]

    return simulate


def counts(
    *,
    mean=10.0,
    dispersion=0.1,
    seasonal=0.0,
    correlation=0.5,
    clayton=None,
    late_level=1.0,
    late_dispersion=None,
    zeros=0.0,
):
    """Negative binomial autoregressions; `seasonal` is the slope on the count four rows back.

    `zeros` is the share of rows on which a count is replaced by zero.
    """

    def simulate(rng):
        nobs = BURN_IN + ROWS
        late = np.arange(nobs) >= nobs - HOLDOUT
        if clayton is None:
            joint = [[1, correlation], [correlation, 1]]
            u = stats.norm.cdf(rng.multivariate_normal([0, 0], joint, nobs))
        else:
            frailty = rng.gamma(1 / clayton, size=(nobs, 1))
            u = (1 + rng.exponential(size=(nobs, 2)) / frailty) ** (-1 / clayton)
        intercepts = mean * (0.6 - seasonal) * np.where(late, late_level, 1.0)
        dispersions = np.where(late, late_dispersion or dispersion, dispersion)
        kept = rng.random(u.shape) >= zeros if zeros else np.ones(u.shape, dtype=bool)
        return _count_paths(u, kept, intercepts, dispersions, mean, seasonal)[BURN_IN:]

    return simulate


def dated(truth, freq="M"):
    """`truth` on dates, from a January."""
    return lambda rng: pd.DataFrame(truth(rng), pd.period_range("1850", periods=ROWS, freq=freq))


def with_seasonal_lag(truth, slope, lag):
    """`truth` as the errors of a seasonal autoregression."""
    return lambda rng: lfilter([1], [1, *[0] * (lag - 1), -slope], truth(rng), axis=0)


def with_typo(truth, size):
    """`truth` with one held-out value of the first series set to `size` standard deviations."""

    def simulate(rng):
        y = truth(rng)
        y[-rng.integers(1, HOLDOUT), 0] = np.round(y[:, 0].mean() + size * y[:, 0].std())
        return y

    return simulate


def with_episode(truth, length, shift=0.0, scale=1.0, series=1, opening=False):
    """`truth` with `length` held-out rows of so many series moved, in standard deviations."""

    def simulate(rng):
        y = truth(rng)
        start = ROWS - HOLDOUT + (0 if opening else rng.integers(HOLDOUT - length))
        rows, mean, sd = np.s_[start : start + length, :series], y.mean(), y.std()
        moved = mean + scale * (y[rows] - mean) + shift * sd
        y[rows] = moved if (y % 1).any() else np.maximum(moved.round(), 0)
        return y

    return simulate


def with_holidays(truth, share):
    """`truth` with this share of its rows set to zero."""
    return lambda rng: truth(rng) * (rng.random((ROWS, 1)) >= share)


def clayton_errors(theta, sign=1):
    """Standard normal series under a Clayton copula; with `sign` -1, its mirror image."""

    def simulate(rng):
        frailty = rng.gamma(1 / theta, size=(ROWS, 1))
        u = (1 + rng.exponential(size=(ROWS, 2)) / frailty) ** (-1 / theta)
        return sign * stats.norm.ppf(u)

    return simulate


@njit
def _garch_errors(draws, targets, alpha, gamma, beta, a, b):
    errors, h = np.empty_like(draws), np.ones(2)
    q11, q22, q12 = 1.0, 1.0, targets[0]
    for t in range(len(draws)):
        q12 += (1 - a - b) * (targets[t] - targets[0])
        rho = q12 / np.sqrt(q11 * q22)
        z = np.array([draws[t, 0], rho * draws[t, 0] + np.sqrt(1 - rho**2) * draws[t, 1]])
        errors[t] = np.sqrt(h) * z
        news = (alpha + gamma * (z < 0)) * errors[t] ** 2
        h = 1 - alpha - gamma / 2 - beta + news + beta * h
        q11, q22 = 1 - a - b + a * z[0] ** 2 + b * q11, 1 - a - b + a * z[1] ** 2 + b * q22
        q12 = (1 - a - b) * targets[0] + a * z[0] * z[1] + b * q12
    return errors


@njit
def _autoregress(y, first, second, spillover):
    for t in range(2, len(y)):
        y[t] += first * y[t - 1] + second * y[t - 2]
        y[t, 1] += spillover * y[t - 1, 0]
    return y


@njit
def _count_paths(u, kept, intercepts, dispersions, mean, seasonal):
    y = np.full(u.shape, float(round(mean)))
    for t in range(4, len(u)):
        for j in range(2):
            mu, size = (
                intercepts[t] + 0.4 * y[t - 1, j] + seasonal * y[t - 4, j],
                1 / dispersions[t],
            )
            count, mass = 0, (size / (size + mu)) ** size
            total = mass
            while total < u[t, j] and mass > 0:
                mass *= (count + size) / (count + 1) * mu / (size + mu)
                count, total = count + 1, total + mass
            y[t, j] = count * kept[t, j]
    return y
