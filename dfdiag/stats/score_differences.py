"""Tests that forecasts score equally well, with p-values that hold on few rows."""

from functools import lru_cache

import numpy as np
from scipy import linalg, optimize

from dfdiag.arrays import Array

# The null distribution depends on the lags as a share of the rows, so long samples are scaled down.
_MOST_POINTS = 300
_NODES, _MASS = np.polynomial.legendre.leggauss(48)


def default_lags(nobs: int, horizon: int) -> int:
    """Newey and West's (1994) rule, and twice the overlap of the forecasts."""
    return min(int(4 * (nobs / 100) ** (2 / 9)) + 2 * (horizon - 1), nobs - 1)


class ScoreDifferences:
    """Diebold and Mariano's (1995) t for each pair of columns of `losses`, (rows, models).

    The variance is Newey and West's. Its noise and bias are part of the null distribution, as in
    Kiefer and Vogelsang (2005): that of a normal over the root of a weighted sum of chi-squares.
    """

    def __init__(self, losses: Array, lags: int, horizon: int = 1) -> None:
        nobs = len(losses)
        # Only differences matter, and what the models share would cost digits.
        losses = losses - losses.mean(axis=1, keepdims=True)
        errors = losses - losses.mean(axis=0)
        self._cov = errors.T @ errors / nobs
        for lag in range(1, lags + 1):
            product = (1 - lag / (lags + 1)) * errors[lag:].T @ errors[:-lag] / nobs
            self._cov += product + product.T
        self._weights = _variance_weights(nobs, lags, horizon)
        self.statistics = _pairwise_t(np.sqrt(nobs) * losses.mean(axis=0), self._cov)

    def pvalues(self) -> Array:
        """Two-sided, (models, models)."""
        return _two_sided(self.statistics, self._weights)

    def set_pvalues(self, reps: int, rng: np.random.Generator) -> Array:
        """The model confidence set of Hansen, Lunde and Nason (2011), by the range statistic.

        The null draws are normal with the losses' covariance, and estimate it as the data did.
        """
        count = len(self._cov)
        values, vectors = np.linalg.eigh(self._cov)
        root = vectors * np.sqrt(np.maximum(values, 0))
        null = np.empty((reps, count, count))
        for draw in null:
            points = rng.standard_normal((len(self._weights) + 1, count)) @ root.T
            draw[:] = _pairwise_t(points[0], points[1:].T * self._weights @ points[1:])
        pvalues, left, highest = np.ones(count), list(range(count)), 0.0
        while len(left) > 1:
            worst = self.statistics[np.ix_(left, left)].max(axis=1)
            exceeded = null[:, left][:, :, left].max(axis=(1, 2)) >= worst.max()
            highest = max(highest, (1 + exceeded.sum()) / (reps + 1))
            pvalues[left.pop(int(worst.argmax()))] = highest
        return pvalues


@lru_cache(maxsize=1024)
def critical_value(nobs: int, lags: int, horizon: int) -> float:
    """The two-sided 5% point of the t of `ScoreDifferences`."""
    weights = _variance_weights(nobs, lags, horizon)
    return optimize.brentq(lambda t: _two_sided(np.array(t), weights) - 0.05, 1, 1e4, rtol=1e-6)


def _two_sided(statistics: Array, weights: Array) -> Array:
    """By Craig's (1991) integral for the normal tail."""
    total = np.zeros(statistics.shape)
    for sine, share in zip(np.sin(np.pi / 4 * (_NODES + 1)), _MASS / 2, strict=True):
        terms = np.log1p((statistics[..., None] / sine) ** 2 * weights)
        total += share * np.exp(-terms.sum(axis=-1) / 2)
    return np.where(statistics == 0, 1.0, np.minimum(total, 1))


def _pairwise_t(scaled_means: Array, cov: Array) -> Array:
    variances = np.maximum(np.diag(cov)[:, None] + np.diag(cov) - 2 * cov, 0)
    differences = scaled_means[:, None] - scaled_means
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(differences == 0, 0, differences / np.sqrt(variances))


@lru_cache(maxsize=64)
def _variance_weights(nobs: int, lags: int, horizon: int) -> Array:
    """The chi-squares' weights in the estimate over the true variance, for overlapping sums."""
    points = min(nobs, _MOST_POINTS)
    distances = np.arange(points) * nobs / points
    kernel, cov = (linalg.toeplitz(np.maximum(1 - distances / w, 0)) for w in (lags + 1, horizon))
    root = np.linalg.cholesky(cov)
    root -= root.mean(axis=0)
    weights = np.linalg.eigvalsh(root.T @ kernel @ root) / cov.sum()
    return weights[weights > 1e-12 * weights.max()]
