"""The data-generating processes of Gonzalez-Rivera and Yoldas (2011), section 3.

Each takes a generator and a number of rows, and returns two series. They are written apart from
dfdiag's own simulators, so that a fault there cannot cancel out.
"""

import numpy as np
from numba import njit

SLOPES = np.array([[0.15, 0.05], [0.15, 0.45]])
THRESHOLD_SLOPES = np.array([[0.7, 0.0], [0.3, 0.7]])
CORRELATION = np.array([[1.0, 0.3], [0.3, 1.0]])
DF = 5
BURN_IN = 200


def size_normal(rng, nobs):
    """Size 1: a Gaussian VAR(1) without intercept."""
    return autoregress(normal_errors(rng, nobs), SLOPES, SLOPES)


def size_t(rng, nobs):
    """Size 2: the same VAR with elliptical t errors, 5 degrees of freedom, unit variance."""
    errors = normal_errors(rng, nobs)
    scale = np.sqrt((DF - 2) / rng.chisquare(DF, size=(len(errors), 1)))
    return autoregress(errors * scale, SLOPES, SLOPES)


def power_1(rng, nobs):
    """Power 1: heavy tails. This is Size 2, to be fitted as Gaussian."""
    return size_t(rng, nobs)


def power_2(rng, nobs):
    """Power 2: the slopes change sign with the first series' last value."""
    return autoregress(normal_errors(rng, nobs), THRESHOLD_SLOPES, -THRESHOLD_SLOPES)


def power_3(rng, nobs):
    """Power 3: Gaussian DCC-GARCH errors, around the correlation of the other designs."""
    shocks = rng.standard_normal((BURN_IN + nobs, 2))
    return autoregress(_dcc_errors(shocks, CORRELATION[0, 1], 0.15, 0.8), SLOPES, SLOPES)


def normal_errors(rng, nobs):
    """Correlated normal errors for `nobs` rows and the burn-in."""
    return rng.standard_normal((BURN_IN + nobs, 2)) @ np.linalg.cholesky(CORRELATION).T


@njit
def autoregress(errors, below, above):
    """A VAR(1) whose slopes depend on the first series' sign, without the burn-in."""
    y = errors.copy()
    for t in range(1, len(y)):
        slopes = below if y[t - 1, 0] < 0 else above
        for i in range(2):
            y[t, i] += slopes[i, 0] * y[t - 1, 0] + slopes[i, 1] * y[t - 1, 1]
    return y[BURN_IN:]


@njit
def _dcc_errors(shocks, target, alpha, beta):
    errors = np.empty_like(shocks)
    omega = 1 - alpha - beta
    h1, h2, q11, q22, q12 = 1.0, 1.0, 1.0, 1.0, target
    for t in range(len(shocks)):
        rho = q12 / np.sqrt(q11 * q22)
        e1 = shocks[t, 0]
        e2 = rho * e1 + np.sqrt(1 - rho**2) * shocks[t, 1]
        errors[t, 0], errors[t, 1] = np.sqrt(h1) * e1, np.sqrt(h2) * e2
        h1 = omega + alpha * errors[t, 0] ** 2 + beta * h1
        h2 = omega + alpha * errors[t, 1] ** 2 + beta * h2
        q11 = omega + alpha * e1 * e1 + beta * q11
        q22 = omega + alpha * e2 * e2 + beta * q22
        q12 = omega * target + alpha * e1 * e2 + beta * q12
    return errors
