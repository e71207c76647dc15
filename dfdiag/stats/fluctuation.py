"""Giacomini and Rossi's (2010) test that two forecasts score equally well all along."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from dfdiag.arrays import Array

_DRAWS, _MOST_POINTS = 1999, 2000


class Fluctuation(NamedTuple):
    """The t of each window, by its last row; the 5% point of the largest ``|t|``; its p-value."""

    path: Array
    critical: float
    pvalue: float


def fluctuation(differences: Array, window: int, lags: int, horizon: int = 1) -> Fluctuation:
    """Each window's sum over its standard error, by the whole sample's Newey-West variance.

    The null draws are sums of `horizon` normal terms, put through the same estimate. On long
    samples the 5% points are those of the paper's Table I.
    """
    path = _rolling_t(differences, window, lags)
    shrink = min(1, _MOST_POINTS / len(differences))
    rows, *spans = (max(round(shrink * each), 1) for each in (len(differences), window, horizon))
    null = _null(rows, *spans, round(shrink * lags))
    pvalue = (1 + (null >= np.abs(path).max()).sum()) / (_DRAWS + 1)
    return Fluctuation(path, float(np.quantile(null, 0.95)), float(pvalue))


def _rolling_t(differences: Array, window: int, lags: int) -> Array:
    """Along the last axis. Bartlett's weights are those of squared sums of ``lags + 1`` rows."""
    errors = differences - differences.mean(axis=-1, keepdims=True)
    padded = np.pad(errors, [(0, 0)] * (errors.ndim - 1) + [(lags, lags)])
    variance = (_sums(padded, lags + 1) ** 2).sum(axis=-1) / (lags + 1) / errors.shape[-1]
    sums = _sums(differences, window)
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(sums == 0, 0, sums / np.sqrt(window * variance)[..., None])


def _sums(values: Array, window: int) -> Array:
    totals = np.insert(values, 0, 0, axis=-1).cumsum(axis=-1)
    return totals[..., window:] - totals[..., :-window]


@lru_cache(maxsize=16)
def _null(rows: int, window: int, horizon: int, lags: int) -> Array:
    shocks = np.random.default_rng(0).standard_normal((_DRAWS, rows + horizon - 1))
    return np.abs(_rolling_t(_sums(shocks, horizon), window, lags)).max(axis=1)
