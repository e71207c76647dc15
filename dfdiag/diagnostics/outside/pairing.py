"""Outcomes and forecasts made elsewhere, checked and kept row by row together."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from dfdiag.arrays import Array, Data
from dfdiag.distributions import Distribution, as_distribution
from dfdiag.exceptions import DataError
from dfdiag.inputs import Dataset
from dfdiag.inputs.cells import to_numbers, warn_of_misread_numbers
from dfdiag.inputs.clocks import without_clock
from dfdiag.inputs.labels import column_names, describe_mismatch, is_positions, listed, same_rows
from dfdiag.inputs.members import shown_rows
from dfdiag.inputs.reading import check_no_infinity, complete_rows, in_time_order
from dfdiag.inputs.tables import Table, index_dates, read_table
from dfdiag.report.text import list_names


@dataclass(frozen=True, eq=False)
class Pairs:
    """Outcomes in time order, NaN where there is none, and a forecast for each row.

    With `from_pits` the outcomes are normal scores, and the forecasts standard normal.
    """

    data: Dataset
    forecasts: Distribution
    title: str
    from_pits: bool = False

    def present(self) -> Array:
        """Where there is both an outcome and a forecast."""
        return ~np.isnan(self.data.endog) & ~self.forecasts.absent()

    def complete(self, missing: str) -> tuple[Dataset, Distribution]:
        """The rows that have every outcome and forecast."""
        data, present = self.data, self.present()
        if present.all():
            return data, self.forecasts
        unforeseen = ~present.all(axis=1) & ~np.isnan(data.endog).any(axis=1)
        if missing == "raise" and unforeseen.any():
            raise DataError(
                f"The forecast is missing (NaN) at {shown_rows(unforeseen, data.index)}. Pass "
                "missing='drop' to leave out the rows that have none."
            )
        values = np.where(present, data.endog, np.nan)
        rows, notes = complete_rows(values, data.names, data.index, missing, False)
        kept = replace(
            data, endog=values[rows], index=data.index[rows], notes=(*data.notes, *notes)
        )
        return kept, self.forecasts[rows]


def pair_up(outcomes: Data, predictive: Any) -> Pairs:
    """Read the outcomes, and let the forecasts follow their order."""
    table = without_clock(read_table(outcomes, "outcomes", "y"), "outcomes")
    forecasts = as_distribution(predictive).oriented(table.frame.shape)
    if len(forecasts) not in (1, nobs := len(table.frame)):
        raise DataError(
            f"There are {nobs} outcomes but {len(forecasts)} forecasts. Give one forecast for "
            "each outcome, on the same index, with the rows on the first axis."
        )
    data, rows = read_with_gaps(_labelled(table, forecasts), "outcomes")
    _check_series(data, forecasts)
    paired = forecasts[rows if len(forecasts) > 1 else np.zeros_like(rows)]
    _warn_of_codes(data.endog, data.names, data.index)
    if (members := paired.given_members()) is not None:
        lowest = np.fmin.reduce(members, axis=(1, 2))
        _warn_of_codes(lowest[:, None], ("draws",), data.index)
    check_support(data.endog, paired, data.index)
    return Pairs(replace(data, notes=(*data.notes, *forecasts.notes)), paired, title_of(forecasts))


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


def title_of(forecasts: Distribution) -> str:
    """What kind of forecasts these are, for the summary."""
    return f"{forecasts.kind_name()} forecasts"


def check_support(y: Array, forecasts: Distribution, index: pd.Index) -> None:
    """Refuse outcomes that their forecasts rule out."""
    forecasts.check_parameters(index)
    impossible = forecasts.impossible(np.nan_to_num(y)) & ~np.isnan(y)
    if impossible.any():
        raise DataError(
            f"The outcome is outside the forecast's support at "
            f"{shown_rows(impossible.any(axis=1), index)}; the first is {y[impossible][0]:g}. "
            "Check the outcomes' units and rounding, or use a distribution that allows them."
        )


def _warn_of_codes(values: Array, names: tuple[str, ...], index: pd.Index) -> None:
    """Look for codes such as -999 in columns that may also have gaps."""
    for name, column in zip(names, values.T, strict=True):
        if (known := ~np.isnan(column)).any():
            warn_of_misread_numbers(column[known, None], (name,), index[known])


def _labelled(table: Table, forecasts: Distribution) -> Table:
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


def _check_series(data: Dataset, forecasts: Distribution) -> None:
    if forecasts.nseries != len(data.names):
        raise DataError(
            f"The outcomes have {len(data.names)} series ({list_names(data.names)}) but the "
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
