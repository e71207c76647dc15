"""Grids of statistics by series, lag and level."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from dfdiag.arrays import Array
from dfdiag.exceptions import DataError

JOINT = "joint"
AGGREGATE = "aggregate"


class Grid(NamedTuple):
    """One test's values, with a dimension for each of `axes`, and their asymptotic p-values."""

    test: str
    values: Array
    axes: Mapping[str, Sequence[Any]]
    asymptotic: Callable[[Any], Any] | None
    signed: bool = False


def two_sided_normal(values: Any) -> Any:
    """The probability that a standard normal is further from zero."""
    return 2 * special.ndtr(-np.abs(values))


def upper_chi2(df: int) -> Callable[[Any], Any]:
    """The upper tail of a chi-square, as a function. A negative statistic has no p-value."""
    return partial(_upper_chi2, df)


def _upper_chi2(df: int, values: Any) -> Any:
    return np.where(np.asarray(values) >= 0, special.chdtrc(df, np.abs(values)), np.nan)[()]


def series_labels(names: Iterable[str]) -> list[str]:
    """The series' names, kept distinct from the labels of the joint and aggregate rows."""
    labels = list(names)
    for position, label in enumerate(labels):
        if label in (JOINT, AGGREGATE):
            while label in labels:
                label += " (series)"
            labels[position] = label
    return labels


def pair_counts(rows: int, lags: int) -> Array:
    """The number of pairs at each lag from 1 on; NaN where there is none."""
    pairs = rows - np.arange(1.0, lags + 1)
    return np.where(pairs > 0, pairs, np.nan)


def short_sample_note(rows: int, lags: int) -> str:
    """Why the longest lags are NaN, if they are."""
    if lags < rows:
        return ""
    return f"{rows} rows leave no pair at lag {rows} or more; those lags are left out."


def require_a_pair(rows: int) -> None:
    """Refuse a sample that does not support lag 1."""
    if rows < 2:
        raise DataError(f"This test pairs each row with an earlier one, but there is only {rows}.")


def tidy(grids: Iterable[Grid]) -> pd.DataFrame:
    """The grids as one table with a row for each statistic."""
    frames = []
    for grid in grids:
        cells = pd.MultiIndex.from_product(list(grid.axes.values()), names=list(grid.axes))
        values = grid.values.ravel()
        pvalues = grid.asymptotic(values) if grid.asymptotic else np.nan
        frames.append(
            cells.to_frame(index=False).assign(test=grid.test, statistic=values, pvalue=pvalues)
        )
    table = pd.concat(frames, ignore_index=True).astype({"lag": "Int64"})
    order = ["test", "series", "lag", "level", "statistic", "pvalue"]
    return table[[column for column in order if column in table]]
