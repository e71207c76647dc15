"""The terms that people build from a series' past: candidates for `lags.check_exogenous`."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy.signal import lfilter

from dfdiag.arrays import Array

_MEDIAN_WINDOWS = (3, 4, 5, 6, 7, 10, 12, 14, 15, 20, 21, 22, 24, 30)
_SPANS = (5, 10, 20, 40, 80)
_GAPS = (1, 2, 3)


@dataclass(frozen=True)
class Terms:
    """Candidate terms side by side, each with the series and the lag that it comes from.

    `factor` is the regressor that a term is multiplied by, or -1.
    """

    values: Array
    series: Array
    lag: Array
    factor: Array

    @classmethod
    def joined(cls, parts: list["Terms"]) -> "Terms":
        """The parts side by side."""
        fields = ("values", "series", "lag", "factor")
        return cls(*(np.hstack([getattr(part, name) for part in parts]) for name in fields))


def lagged(columns: Array, rows: Array, lags: Array) -> Terms:
    """Each of these lags of each column, on `rows`."""
    count = columns.shape[1]
    values = columns[np.maximum(rows[:, None] - lags, 0)].reshape(len(rows), count * len(lags))
    series = np.tile(np.arange(count), len(lags))
    return Terms(values, series, np.repeat(lags, count), np.full(len(series), -1))


def summands(endog: Array, others: Array, rows: Array, longest: int) -> Terms:
    """Terms whose sums give differences, rolling means, squares, products and their like."""
    nseries = endog.shape[1]
    with np.errstate(all="ignore"):
        logs = np.log(endog)
        change, growth = _changes(endog), _changes(logs)
        rolled = [logs, endog**2, np.abs(endog), change**2, growth**2, np.expm1(growth)]
        expanding = endog.cumsum(axis=0) / np.arange(1, len(endog) + 1)[:, None]
        below = np.minimum(endog, 0)
        recent = [np.abs(change), np.abs(growth), below, below**2, np.sign(endog), expanding]
        recent += [np.sqrt(endog), np.log1p(endog), endog * (endog - change), endog**3]
        recent += [change, growth, (endog - endog.mean(axis=0)) ** 2]
        recent += [(endog - _smoothed(endog, span)) ** 2 for span in _SPANS]
    if nseries * (nseries + others.shape[1]) <= 100:
        recent += [endog * column[:, None] for column in endog.T[1:]]
    groups = [([endog], 2000), (rolled, 300), (recent, 13)]
    parts = [
        lagged(values, rows, np.arange(1 + min(longest, max(2, budget // nseries))))
        for transforms, budget in groups
        for values in transforms
        if np.isfinite(values).all(axis=0).any()
    ]
    if nseries * others.shape[1] <= 100:
        previous = lagged(endog, rows, np.array([1]))
        parts += [
            replace(previous, values=previous.values * column[:, None], factor=np.full(nseries, j))
            for j, column in enumerate(others[rows].T)
        ]
    return Terms.joined(parts)


def statistics(endog: Array, rows: Array, longest: int) -> Iterator[Array]:
    """Lags and rolling statistics of every window length, each as (rows, terms, series)."""
    with np.errstate(all="ignore"):
        bases = [endog, _changes(endog), _changes(np.log(endog)), np.expm1(_changes(np.log(endog)))]
    for base in bases:
        if not np.isfinite(base).all(axis=0).any():
            continue
        past = base[np.maximum(rows[:, None] - np.arange(1, longest + 1), 0)]
        yield past
        yield np.abs(past)
        for gap in _GAPS[: longest - 1]:
            with np.errstate(all="ignore"):
                rolling = _rolling(past[:, gap - 1 :])
            yield from rolling


def _rolling(past: Array) -> list[Array]:
    sizes = np.arange(1, past.shape[1] + 1)[:, None]
    latest = past[:, :1]
    shift = (past - latest).cumsum(axis=1) / sizes
    variance = ((past - latest) ** 2).cumsum(axis=1) / sizes - shift**2
    highest, lowest = np.maximum.accumulate(past, axis=1), np.minimum.accumulate(past, axis=1)
    ordered = (np.sort(past[:, :size], axis=1) for size in _MEDIAN_WINDOWS)
    medians = np.stack([(w + w[:, ::-1])[:, w.shape[1] // 2] for w in ordered], axis=1)
    relative = [shift, shift / np.sqrt(variance), shift / latest, latest / highest]
    return [latest + shift, variance, highest, lowest, highest - lowest, medians, *relative]


def _smoothed(values: Array, span: int) -> Array:
    weight = 2 / (span + 1)
    return values[0] + lfilter([weight], [1, weight - 1], values - values[0], axis=0)


def _changes(values: Array) -> Array:
    return np.diff(values, axis=0, prepend=values[:1])
