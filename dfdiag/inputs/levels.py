"""Quantile levels, and the one rule for quantiles that cross."""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from dfdiag.arrays import Array, Foreign
from dfdiag.exceptions import DataError, DataWarning, OptionError, warn
from dfdiag.inputs.labels import shown_rows

# Quantiles that fall by less than this share of their size were rounded, and do not cross.
ROUNDING = 1e-12
# Levels that agree to so many decimals are one level.
DECIMALS = 9


class LevelError(DataError, OptionError):
    """Levels are an option in some calls, and a part of the data in others."""


def as_written(levels: ArrayLike) -> Array:
    """Levels as doubles, with 0.05 again for the 0.0500000007 of single precision."""
    values = np.asarray(levels, dtype=float)
    with np.errstate(over="ignore"):
        single = values.astype(np.float32)
    return np.where(single == values, single.astype(str).astype(float), values)


def read_probabilities(levels: Foreign) -> Array:
    """Levels strictly between 0 and 1, in any shape."""
    try:
        values = as_written(levels)
    except (TypeError, ValueError):
        values = np.array(np.nan)
    if values.size == 0 or not ((values > 0) & (values < 1)).all():
        raise LevelError(
            "levels must be probabilities strictly between 0 and 1, such as [0.05, 0.5, 0.95], "
            f"not {levels!r}. Divide percentages by 100."
        )
    return values


def read_distinct_levels(levels: Foreign) -> Array:
    """A list of levels, each once, in the order given."""
    values = np.atleast_1d(read_probabilities(levels))
    if values.ndim != 1 or len(np.unique(values.round(DECIMALS))) < len(values):
        raise LevelError(f"levels must be distinct, and in one list, not {levels!r}.")
    return values


def columns_at(levels: Array, labels: pd.Index | None, count: int) -> Array:
    """Which of `count` columns holds each level: by label, if those are the levels, or in turn."""
    if len(levels) != count:
        raise LevelError(
            f"There are {count} columns of quantiles and {len(levels)} distinct levels. Give the "
            "quantiles as (rows, levels), and each level once."
        )
    in_turn = np.arange(count)
    if labels is None or labels.nlevels > 1:
        return in_turn
    named = np.asarray(pd.to_numeric(labels.to_numpy(), errors="coerce"), dtype=float)
    if not ((named > 0) & (named < 1)).all():
        return in_turn
    by_label = np.argsort(named, kind="stable")[np.argsort(np.argsort(levels))]
    # Labels are often rounded to two decimals.
    if np.allclose(named[by_label], levels, rtol=0, atol=0.006):
        return by_label
    warn(
        f"The quantiles are labelled {named.tolist()}, but are taken at levels="
        f"{levels.tolist()}. If the labels are right, give those.",
        DataWarning,
    )
    return in_turn


def crossings(values: Array) -> tuple[Array, Array]:
    """Where quantiles fall along axis 1; and the quantiles, without the falls of mere rounding."""
    highest = np.fmax.accumulate(values, axis=1)
    with np.errstate(invalid="ignore"):
        close = highest - values <= ROUNDING * np.abs(np.where(np.isinf(highest), 0, highest))
    return (values < highest) & ~close, np.where(close, highest, values)


def rising(values: Array, levels: Array, index: pd.Index | None) -> Array:
    """Quantiles, (rows, levels, ...), at rising `levels`; refused if they cross."""
    falls, mended = crossings(values)
    if falls.any():
        row, level, *series = np.argwhere(falls)[0]
        own = values[(row, slice(level + 1), *series)]
        raise DataError(
            f"The quantiles cross at {shown_rows(falls.reshape(len(falls), -1).any(1), index)}. "
            f"In the first, the {levels[level]:g} quantile, {own[-1]:g}, falls below the "
            f"{np.nanmax(own):g} of a lower level. Check that levels follows the columns, or sort "
            "each row with np.sort(values, axis=1)."
        )
    return mended
