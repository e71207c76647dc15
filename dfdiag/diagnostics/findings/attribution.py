"""How strong each fault of a margin still looks once the faults that mimic it are removed.

The bootstrap says whether a directed statistic is unusual *if the whole model is true*. Under
another fault it often is: missing GARCH also gives fat tails and noisy autocorrelations. These
statistics are about standard normal under the other faults, and serve only to rank causes.
"""

import numpy as np
from scipy.stats import rankdata

from dfdiag.arrays import Array
from dfdiag.stats import moments
from dfdiag.stats.seasonal_effects import lag_t

# A fault this many standard errors strong is taken to be real, and is removed.
CLEAR = 3.0
LAGS = 5
BATCHES = 20


def strengths(z: Array) -> dict[str, Array]:
    """For each cause, a strength for each series. `z` is (series, rows)."""
    x = moments.standardised(z)
    result = {"mean-dynamics": _mean_dynamics(x)}
    errors = _where(result["mean-dynamics"] > CLEAR, _without_lags(x), x)
    result["volatility-dynamics"] = _volatility_dynamics(errors)
    shocks = _where(result["volatility-dynamics"] > CLEAR, _without_volatility(errors), errors)
    result["skew"] = _skew(shocks)
    result["tails"] = _tails(shocks)
    result["location"] = np.abs(z.mean(axis=1)) / _standard_error(z)
    result["scale"] = np.abs(np.log(np.maximum(z.var(axis=1), 1e-300))) / _standard_error(x * x)
    return result


def shared_dynamics(z: Array) -> dict[str, float]:
    """How strong the first autocorrelation, and the common volatility, of all the series are."""
    x = moments.standardised(np.clip(moments.standardised(z), -4, 4))
    size = moments.standardised(np.abs(x).sum(axis=0))
    products = (x[:, 1:] * x[:, :-1]).sum(axis=0, keepdims=True)
    return {
        "shared autocorrelation": float(_self_normalised(products)[0]),
        "shared volatility": float(abs(moments.persistence(size, size))),
    }


def _where(chosen: Array, changed: Array, unchanged: Array) -> Array:
    return np.where(chosen[:, None], changed, unchanged)


def _lagged(x: Array) -> list[Array]:
    """Lags 1, 2, ... of `x`, padded with zeros."""
    count = min(LAGS, x.shape[1] // 4)
    return [np.pad(x, ((0, 0), (lag, 0)))[:, :-lag] for lag in range(1, count + 1)]


def _last_row(x: Array) -> Array:
    """Lag 1 of each series and of its size."""
    return _lagged(np.vstack([x, moments.standardised(np.abs(x))]))[0]


def _mean_dynamics(x: Array) -> Array:
    """The largest heteroskedasticity-robust t of an own lag, or of a last error or its size."""
    x = moments.standardised(np.clip(x, -3, 3))
    lagged = _lagged(x)
    own = np.max([_self_normalised(x * lag) for lag in lagged], axis=0)
    last = _last_row(x).T
    crossed = np.abs(x @ last) / np.sqrt(np.maximum(x**2 @ last**2, 1e-300))
    # The largest of many is large by chance.
    return np.maximum(own, crossed.max(axis=1)) - 0.3 * np.log(len(x) * (2 * len(x) + LAGS) / 2)


def _without_lags(x: Array) -> Array:
    lagged, last = np.array(_lagged(x)), _last_row(x)[: x.shape[1] // 10]
    errors = np.empty(x.shape)
    for at, series in enumerate(x):
        design = np.vstack([last, lagged[:, at]]).T
        errors[at] = series - design @ np.linalg.lstsq(design, series, rcond=None)[0]
    return moments.standardised(errors)


def _volatility_dynamics(x: Array) -> Array:
    size = moments.standardised(np.minimum(np.abs(x), 4))
    ranks = moments.standardised(rankdata(np.abs(x), axis=1))
    slow = np.maximum(np.abs(moments.persistence(size, size)), np.abs(moments.persistence(size, x)))
    return np.maximum(slow, np.abs(lag_t(ranks, 1)))


def _without_volatility(x: Array) -> Array:
    size = np.abs(x)
    level = size.mean(axis=1, keepdims=True)
    drivers = [_lagged(size - level)[0], *map(moments.recent_average, (size - level, x))]
    shocks = np.empty(x.shape)
    for at, design in enumerate(np.transpose(drivers, (1, 2, 0))):
        swing = design @ np.linalg.lstsq(design, size[at] - level[at], rcond=None)[0]
        shocks[at] = x[at] / np.maximum(level[at] + swing, 0.3 * level[at] + 1e-300)
    return moments.standardised(shocks)


def _skew(x: Array) -> Array:
    """A bounded third moment, made insensitive to the centre and judged by its own spread."""
    bounded = moments.standardised(np.clip(x, -2.5, 2.5))
    return _self_normalised(bounded**3 - 3 * bounded)


def _tails(x: Array) -> Array:
    """Geary's (1935) ratio of the mean absolute deviation to the standard deviation."""
    gap = np.abs(x).mean(axis=1) - np.sqrt(2 / np.pi)
    return np.abs(gap) * np.sqrt(x.shape[1] / (1 - 3 / np.pi))


def _self_normalised(terms: Array) -> Array:
    return np.abs(terms.sum(axis=1)) / np.sqrt(np.maximum((terms**2).sum(axis=1), 1e-300))


def _standard_error(values: Array) -> Array:
    """That of each series' mean: the larger of the iid one and the one from batch means."""
    batches = np.array_split(values, min(BATCHES, values.shape[1] // 2), axis=1)
    means = np.column_stack([batch.mean(axis=1) for batch in batches])
    variance = np.maximum(values.var(axis=1) / values.shape[1], means.var(axis=1) / len(batches))
    return np.sqrt(np.maximum(variance, 1e-300))
