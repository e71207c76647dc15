"""Outcomes and PITs that come with forecasts made elsewhere. They may have gaps."""

from dataclasses import replace
from typing import Protocol

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from dfdiag.arrays import Array, Data
from dfdiag.exceptions import DataError, DataWarning, OptionError, warn
from dfdiag.inputs.cells import to_numbers, warn_of_misread_numbers
from dfdiag.inputs.clocks import without_clock
from dfdiag.inputs.dataset import Dataset
from dfdiag.inputs.labels import column_names, describe_mismatch, is_positions, listed, same_rows
from dfdiag.inputs.members import shown_rows
from dfdiag.inputs.reading import check_no_infinity, in_time_order
from dfdiag.inputs.series import normal_scores
from dfdiag.inputs.tables import Table, index_dates, read_table


class Labelled(Protocol):
    """Forecasts, as far as their rows and series go."""

    nseries: int
    index: pd.Index | None
    columns: pd.Index | None

    def __len__(self) -> int: ...


def read_outcomes(outcomes: Data) -> Table:
    """The outcomes, in the order given."""
    return without_clock(read_table(outcomes, "outcomes", "y"), "outcomes")


def match_rows(outcomes: Table, forecasts: Labelled) -> tuple[Dataset, Array]:
    """The outcomes in time order, and the position of each row's forecast."""
    if len(forecasts) not in (1, nobs := len(outcomes.frame)):
        raise DataError(
            f"There are {nobs} outcomes but {len(forecasts)} forecasts. Give one forecast for "
            "each outcome, on the same index, with the rows on the first axis."
        )
    data, rows = read_with_gaps(_labelled(outcomes, forecasts), "outcomes")
    _check_series(data, forecasts)
    warn_of_codes(data.endog, data.names, data.index)
    return data, rows if len(forecasts) > 1 else np.zeros_like(rows)


def read_scores(pits: Data | None, z: Data | None, kind: str | None) -> Dataset:
    """Quantile residuals in time order and with their gaps, from `pits` or given as `z`."""
    if pits is not None and z is not None:
        raise OptionError("Give pits= or z=, and not both.")
    role, given = ("pits", pits) if z is None else ("z", z)
    data, _ = read_with_gaps(without_clock(read_table(given, role, "y"), role), role)
    if kind is None and len(data.names) > 1:
        raise OptionError(
            f'Say what the columns of {role} are: kind="rosenblatt" (each series given those '
            'before it) or kind="marginal" (each series alone).'
        )
    if z is None:
        scores, notes = normal_scores(data.endog, data.index, data.names)
        data = replace(data, endog=scores, notes=(*data.notes, *notes))
    elif len(data.endog) >= 20 and not ((data.endog < 0) | (data.endog > 1)).any():
        warn("Every z lies between 0 and 1. If these are PITs, pass them as pits=.", DataWarning)
    return data


def read_with_gaps(table: Table, role: str) -> tuple[Dataset, Array]:
    """A table's rows in time order, with NaN left in place, and the position that each had."""
    names, values = column_names(table.frame.columns, role), to_numbers(table.frame)
    # Positions are sorted with the rows; a blank row has none, so that it can be left out.
    positions = np.arange(len(values), dtype=float)
    if not isinstance(table.frame.index, pd.MultiIndex):
        positions[table.frame.index.isna() & np.isnan(values).all(axis=1)] = np.nan
    both, index, notes = in_time_order(
        np.column_stack([values, positions]), table.frame.index, role
    )
    values = np.ascontiguousarray(both[:, :-1])
    check_no_infinity(values, names, index)
    data = Dataset(values, None, index, table.frame.columns, names, notes=(*table.notes, *notes))
    return data, both[:, -1].astype(int)


def warn_of_codes(values: Array, names: tuple[str, ...], index: pd.Index) -> None:
    """Look for codes such as -999 in columns that may also have gaps."""
    for name, column in zip(names, values.T, strict=True):
        if (known := ~np.isnan(column)).any():
            warn_of_misread_numbers(column[known, None], (name,), index[known])


def _labelled(table: Table, forecasts: Labelled) -> Table:
    """The outcomes under the forecasts' labels, where they have none of their own."""
    frame, labels = table.frame, forecasts.index
    if not table.has_names and len(frame.columns) == forecasts.nseries > 1:
        frame = frame if forecasts.columns is None else frame.set_axis(forecasts.columns, axis=1)
    if labels is None or len(labels) != len(frame) or is_positions(labels):
        return replace(table, frame=frame)
    dates = index_dates(labels, "the forecasts")
    if is_positions(frame.index) and (table.given_index is None or dates is not None):
        return replace(table, frame=frame.set_axis(labels if dates is None else dates))
    own = [index for index in (frame.index, table.given_index) if index is not None]
    if not any(same_rows(a, b) for a in own for b in (labels, dates) if b is not None):
        remedy = (
            "Label each forecast with the date that it is for, not the date on which it was made."
        )
        mismatch = describe_mismatch(
            "predictive", labels if dates is None else dates, "outcomes", frame.index, remedy
        )
        raise DataError(f"The outcomes and the forecasts are on different indexes. {mismatch}")
    return replace(table, frame=frame)


def _check_series(data: Dataset, forecasts: Labelled) -> None:
    if forecasts.nseries != len(data.names):
        raise DataError(
            f"The outcomes have {len(data.names)} series ({listed(data.names)}) but the "
            f"forecasts {forecasts.nseries}."
        )
    columns = forecasts.columns
    if columns is None:
        return
    # Numbers may be positions in one table and names in the other, unless both have the same.
    same = set(columns) == set(data.columns)
    moved = [
        own
        for own, theirs in zip(data.columns, columns, strict=True)
        if own != theirs and own in columns and (same or isinstance(own, str))
    ]
    if moved:
        raise DataError(
            "The outcomes and the forecasts have their columns in different orders: see "
            f"{listed(moved)}. Reorder the outcomes to match."
        )


def read_panel_keys(
    dates: ArrayLike, units: ArrayLike, missing: Array
) -> tuple[Array, Array, pd.Index, pd.Index]:
    """Each row's position among the sorted dates and units, and those. No row may be `missing`."""
    labels = pd.Index(dates)
    at, index = pd.factorize(labels, sort=True)
    whose, columns = pd.factorize(pd.Index(units), sort=True)
    for fault, rows in (
        ("is repeated", pd.Index(at * len(columns) + whose).duplicated()),
        ("lacks its date or its unit", (at < 0) | (whose < 0)),
        ("or its outcome is missing", missing),
    ):
        if rows.any():
            raise DataError(f"The forecast {fault} at {shown_rows(rows, labels)}. Drop those rows.")
    return at, whose, index, columns
