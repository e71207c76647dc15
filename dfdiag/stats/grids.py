"""Grids of statistics by series, lag and level."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from functools import cache, partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from dfdiag.arrays import Array, Numbers
from dfdiag.exceptions import DataError
from dfdiag.inputs import check_count, check_integer

JOINT = "joint"
AGGREGATE = "aggregate"


@dataclass(slots=True)
class Block:
    """One statistic, or a grid of them. Blocks are built for every draw, so keep them light.

    Attributes
    ----------
    test : str
        The label in the table or the grid; at most 34 characters for a headline.
    values : float or ndarray
        Large values reject. One dimension for each sequence in `axes`, in that order.
    axes : mapping
        Column name to labels, such as ``{"series": "joint", "lag": [1, 2]}``. A list, tuple,
        range or array spans a dimension; anything else is a constant column.
    asymptotic : callable or None
        Values to asymptotic p-values. Called for the data only. None if no valid one exists.
    signed : bool
        Whether large *absolute* values reject. The sign is kept for display.
    headline : bool
        Whether this is a row of the table (a single value) rather than part of the grid.
    note : str
        For a NaN, why the test does not apply. For a maximum, where it was reached.
    series : str
        For a maximum over series or pairs, the one that reached it.
    """

    test: str
    values: Any
    axes: Mapping[str, Any] = field(default_factory=dict)
    asymptotic: Callable[[Array], Array] | None = None
    signed: bool = False
    headline: bool = False
    note: str = ""
    series: str = ""


def two_sided_normal(values: Numbers) -> Array:
    """The probability that a standard normal is further from zero."""
    return 2 * special.ndtr(-np.abs(values))


@cache
def upper_chi2(df: int) -> Callable[[Numbers], Array]:
    """The upper tail of a chi-square, as a function. A negative statistic has no p-value."""
    return partial(_upper_chi2, df)


def _upper_chi2(df: int, values: Numbers) -> Array:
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


def check_lags(lags: int) -> int:
    """Return `lags` if a grid can have so many."""
    return check_count("lags", check_integer("lags", lags, 1), 10_000, most=100_000)


def short_sample_note(rows: int, lags: int) -> str:
    """Why the longest lags are NaN, if they are."""
    if lags < rows:
        return ""
    return f"{rows} rows leave no pair at lag {rows} or more; those lags are left out."


def require_a_pair(rows: int) -> None:
    """Refuse a sample that does not support lag 1."""
    if rows < 2:
        raise DataError(f"This test pairs each row with an earlier one, but there is only {rows}.")


def tidy(grids: Iterable[Block]) -> pd.DataFrame:
    """The grids as one table with a row for each statistic."""
    frames = []
    for grid in grids:
        spans = [[labels] if np.isscalar(labels) else labels for labels in grid.axes.values()]
        cells = pd.MultiIndex.from_product(spans, names=list(grid.axes))
        values = grid.values.ravel()
        pvalues = grid.asymptotic(values) if grid.asymptotic else np.nan
        frames.append(
            cells.to_frame(index=False).assign(test=grid.test, statistic=values, pvalue=pvalues)
        )
    table = pd.concat(frames, ignore_index=True).astype({"lag": "Int64"})
    order = ["test", "series", "lag", "level", "statistic", "pvalue"]
    return table[[column for column in order if column in table]]
