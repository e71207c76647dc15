"""Proper scores of predictive distributions."""

from functools import singledispatch

import numpy as np
from scipy import special, stats

from dfdiag.arrays import Array
from dfdiag.distributions.base import Distribution
from dfdiag.distributions.elliptical import Normal, StudentT
from dfdiag.exceptions import NoClosedForm

_DRAWS = 2000
_BATCH_VALUES = 2_000_000


def log_scores(predictive: Distribution, y: Array) -> Array:
    """The log density of each row's outcome; NaN if the forecasts have no density."""
    try:
        return predictive.logpdf(y)
    except NoClosedForm:
        return np.full(len(y), np.nan)


@singledispatch
def crps(predictive: Distribution, y: Array, rng: np.random.Generator) -> Array:
    """E|X - y| - E|X - X'| / 2 for each row and margin (Gneiting and Raftery 2007).

    Without a closed form it is estimated from draws, or an ensemble's members, without bias:
    the second term leaves out the pairs of a draw with itself (Ferro 2014).
    """
    scores = np.empty(y.shape)
    batch = max(1, _BATCH_VALUES // (_DRAWS * y.shape[1]))
    for start in range(0, len(y), batch):
        rows = slice(start, start + batch)
        errors = np.sort(predictive[rows].members(_DRAWS, rng) - y[rows, None], axis=1)
        size = errors.shape[1]
        weights = (2 * np.arange(size) - size + 1) / max(size * (size - 1), 1)
        scores[rows] = np.abs(errors).mean(axis=1) - weights @ errors
    return scores


@crps.register
def _normal_crps(predictive: Normal, y: Array, rng: np.random.Generator) -> Array:
    sd = np.sqrt(predictive.variances())
    x = (y - predictive.means()) / sd
    return sd * (x * (2 * special.ndtr(x) - 1) + 2 * stats.norm.pdf(x) - 1 / np.sqrt(np.pi))


@crps.register
def _student_crps(predictive: StudentT, y: Array, rng: np.random.Generator) -> Array:
    df = np.reshape(predictive.df, (-1, 1))
    scale = np.sqrt(predictive.variances() * (df - 2) / df)
    x = (y - predictive.means()) / scale
    distance = x * (2 * special.stdtr(df, x) - 1) + 2 * stats.t.pdf(x, df) * (df + x**2) / (df - 1)
    spread = 2 * np.sqrt(df) * special.beta(0.5, df - 0.5) / special.beta(0.5, df / 2) ** 2
    return scale * (distance - spread / (df - 1))
