"""Inputs of the stand-alone tests: PITs, and series that must share their rows."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri

from dfdiag.arrays import Array
from dfdiag.exceptions import DataError, DataWarning, warn
from dfdiag.inputs.cells import to_numbers
from dfdiag.inputs.clocks import without_clock
from dfdiag.inputs.dataset import Dataset
from dfdiag.inputs.labels import column_names, counted, row_name
from dfdiag.inputs.reading import in_time_order, shared_index
from dfdiag.inputs.tables import Table, read_table

# The gap between 1 and the float below it, so that both tails are clipped alike.
_SMALLEST_PIT = 2.0**-53


def read_pits(u: Any = None, z: Any = None) -> Dataset:
    """Quantile residuals, from PITs `u` or given directly as `z`."""
    if (u is None) == (z is None):
        raise DataError("Give either the PITs u or the quantile residuals z=, and not both.")
    role = "u" if z is None else "z"
    table = without_clock(read_table(u if z is None else z, role, "y"))
    names = column_names(table.frame.columns, role)
    dataset = _complete(to_numbers(table.frame), table.frame.index, table.frame.columns, names)
    if z is not None:
        return dataset
    pits = dataset.endog
    outside = (pits < 0) | (pits > 1)
    if outside.any():
        row, j = np.argwhere(outside)[0]
        raise DataError(
            f"PITs lie between 0 and 1, but column {names[j]!r} is {pits[row, j]} at "
            f"{row_name(dataset.index, row)}. Pass quantile residuals as z=."
        )
    extreme = (pits == 0) | (pits == 1)
    if extreme.any():
        first = row_name(dataset.index, int(extreme.any(axis=1).argmax()))
        warn(
            f"Clipped {counted(extreme.sum(), 'PIT')} of exactly 0 or 1 (the first at {first}) to "
            "keep the quantile residuals finite. Pass z= to keep the tails exact.",
            DataWarning,
        )
    return replace(
        dataset, endog=ndtri(np.where(pits == 0, _SMALLEST_PIT, pits - extreme * _SMALLEST_PIT))
    )


def read_aligned(**named: Any) -> Dataset:
    """One column for each keyword, from series on the same rows. A scalar fills its column."""
    tables: dict[str, Table] = {}
    for name, data in named.items():
        if not _is_scalar(data):
            tables[name] = without_clock(read_table(data, name, name))
            if (width := tables[name].frame.shape[1]) != 1:
                raise DataError(f"{name} must be one series, but it has {width} columns.")
    if not tables:
        raise DataError(f"At least one of {', '.join(named)} must be a series.")
    # Labelled series go first, so that all of them are compared with each other.
    first, *others = sorted(tables, key=lambda name: tables[name].given_index is None)
    lead = tables[first]
    for name in others:
        index = shared_index(lead, first, tables[name], name)
        lead = replace(lead, frame=lead.frame.set_axis(index))
    values = np.empty((len(lead.frame), len(named)))
    for j, (name, data) in enumerate(named.items()):
        if name in tables:
            data = to_numbers(tables[name].frame.set_axis([name], axis=1))[:, 0]
        values[:, j] = data
    return _complete(values, lead.frame.index, pd.Index(list(named)), tuple(named))


def _is_scalar(data: Any) -> bool:
    return isinstance(data, int | float) or getattr(data, "shape", None) == ()


def _complete(values: Array, index: pd.Index, columns: pd.Index, names: tuple[str, ...]) -> Dataset:
    """The rows in time order; none may lack a value, not even the first."""
    values, index, notes = in_time_order(values, index, "the data")
    unusable = ~np.isfinite(values)
    if unusable.any():
        row, j = np.argwhere(unusable)[0]
        state = "missing (NaN)" if np.isnan(values[row, j]) else "infinite"
        raise DataError(
            f"{names[j]!r} is {state} at {row_name(index, row)}, and "
            f"{counted(unusable.any(axis=1).sum(), 'row')} in all cannot be used. Correct such "
            "rows, or drop them from every series."
        )
    return Dataset(np.ascontiguousarray(values), None, index, columns, names, notes=notes)
