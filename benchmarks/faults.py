"""Simulators with one fault that can be planted, written apart from dfdiag's own.

Each returns a function of a generator that gives two series of ``ROWS`` rows. A `late_` fault
starts in the hold-out, where the fit cannot absorb it.
"""

import numpy as np
from numba import njit
from scipy import stats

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
):
    """An autoregression with GJR-DCC errors; `garch` is (alpha, gamma, beta).

    The shift and the scale act on the first series.
    """

    def simulate(rng):
        late = np.arange(BURN_IN + rows) >= BURN_IN + rows - holdout
        targets = np.where(late, late_correlation or correlation, correlation)
        errors = _garch_errors(shocks(rng, len(late), df, skew), targets, *garch, *dcc)
        errors[late, 0] = late_scale * errors[late, 0] + late_shift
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
):
    """Negative binomial autoregressions; `seasonal` is the slope on the count four rows back."""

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
        return _count_paths(u, intercepts, dispersions, mean, seasonal)[BURN_IN:]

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
def _count_paths(u, intercepts, dispersions, mean, seasonal):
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
            y[t, j] = count
    return y
