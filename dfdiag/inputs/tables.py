"""From any container to a frame of values whose index holds the dates."""

import os
import re
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from dfdiag.arrays import Data, Foreign
from dfdiag.exceptions import DataError
from dfdiag.inputs.cells import check_layout
from dfdiag.inputs.containers import to_pandas
from dfdiag.inputs.labels import (
    column_name,
    counted,
    is_dated,
    is_positions,
    listed,
    numbered,
    same_rows,
)
from dfdiag.inputs.time.dates import as_dates, integers_as_dates
from dfdiag.inputs.time.names import names_a_week, names_time
from dfdiag.inputs.time.order import FOR_FORECASTS, check_not_stacked, check_rows_are_dates

_UNNAMED = re.compile(r"Unnamed: \d+$")


@dataclass(frozen=True)
class Table:
    """A user's table before its cells are read.

    `given_index` is the index that it came with, before a date column replaced it, and None
    for containers without one.
    """

    frame: pd.DataFrame
    given_index: pd.Index | None
    has_names: bool
    notes: tuple[str, ...] = ()


def read_table(data: Foreign, role: str, prefix: str) -> Table:
    """Wrap `data` in a frame, and move its dates, wherever they are, to the index."""
    table = as_table(data, role, prefix)
    frame = table.frame
    if isinstance(data, np.ndarray) and data.dtype.kind in "biuf" and frame.shape[1] == 1:
        return table
    if table.given_index is not None:
        check_layout(frame)
    frame = with_dates(frame, role)
    check_rows_are_dates(frame, role)
    check_not_stacked(frame, role)
    notes = []
    if table.has_names:
        unnamed = [label for label in frame.columns if _UNNAMED.match(str(label))]
        empty = [label for label in unnamed if frame[label].isna().to_numpy().all()]
        if empty:
            frame = frame.drop(columns=empty)
            notes.append(f"Left out {counted(len(empty), 'column')} without a name or values.")
    if frame.shape[1] == 0:
        raise DataError(f"{role} holds dates but no column of numbers.")
    if not table.has_names and frame.shape[1] < table.frame.shape[1]:
        frame = frame.set_axis(numbered(prefix, frame.shape[1]), axis=1)
    return replace(table, frame=frame, notes=tuple(notes))


def as_table(data: Foreign, role: str, prefix: str) -> Table:
    """Wrap `data` in a frame, with numbered names if it has none."""
    if isinstance(data, str | bytes | os.PathLike):
        raise DataError(f"{role} must be data, not {data!r}. Read a file with pd.read_csv first.")
    frame = _to_frame(to_pandas(data, role), role)
    # pandas 3 turns evenly spaced whole-number keys into a range, which would pass for no names.
    has_names = isinstance(data, Mapping) or not isinstance(frame.columns, pd.RangeIndex)
    labelled = isinstance(data, pd.Series | pd.DataFrame) or not is_positions(frame.index)
    index = frame.index if labelled else None
    if 0 in frame.shape:
        raise DataError(f"{role} is empty: its shape is {frame.shape}.")
    if not has_names:
        frame = frame.set_axis(numbered(prefix, frame.shape[1]), axis=1)
    return Table(frame, index, has_names)


def with_dates(frame: pd.DataFrame, role: str) -> pd.DataFrame:
    """The frame indexed by its date column or by its index read as dates, if it has either."""
    found = date_columns(frame)
    if len(found) > 1:
        names = listed(frame.columns[j] for j in found)
        raise DataError(
            f"{role} has several columns of dates or times: {names}. Combine them into one, with "
            f"pd.to_datetime, or drop all but one. {FOR_FORECASTS}"
        )
    if not found:
        dates = index_dates(frame.index, role)
        return frame if dates is None or dates is frame.index else frame.set_axis(dates)
    ((position, dates),) = found.items()
    if is_dated(frame.index) and not same_rows(frame.index, dates):
        raise DataError(
            f"{role} has dates in its index and other dates in column "
            f"{frame.columns[position]!r}. Drop the column, or make it the index."
        )
    return frame.iloc[:, np.arange(frame.shape[1]) != position].set_axis(dates)


def index_dates(index: pd.Index, role: str) -> pd.Index | None:
    """The index as dates, or None if it holds other labels."""
    if index.dtype.kind in "iu" and not isinstance(index, pd.RangeIndex):
        return None if names_a_week(index.name) else integers_as_dates(index)
    return as_dates(index, f"the index of {role}")


def date_columns(frame: pd.DataFrame) -> dict[int, pd.Index]:
    """The columns that hold dates, by position."""
    found: dict[int, pd.Index] = {}
    for j, (label, dtype) in enumerate(zip(frame.columns, frame.dtypes, strict=True)):
        name = column_name(label)
        if dtype.kind not in "biufc":
            values = pd.Index(frame.iloc[:, j], tupleize_cols=False)
            dates = as_dates(values, f"column {name!r}")
        elif (
            _UNNAMED.match(name)
            or (names_time(name) and not names_a_week(name))
            or _could_be_days(frame, j)
        ):
            dates = integers_as_dates(pd.Index(frame.iloc[:, j]))
        else:
            continue
        if dates is not None and not (j and isinstance(dates, pd.TimedeltaIndex) and not found):
            found[j] = dates.rename(None if _UNNAMED.match(name) else name)
    return found


def _could_be_days(frame: pd.DataFrame, position: int) -> bool:
    """Under any name, a long column of numbers like 20080902 is tried as dates."""
    if len(frame) < 10 or frame.shape[1] == 1:
        return False
    first = frame.iat[0, position]
    return first is not pd.NA and bool(first >= 16000101)


def _to_frame(data: Foreign, role: str) -> pd.DataFrame:
    if isinstance(data, pd.Series | pd.DataFrame):
        return pd.DataFrame(data)
    if hasattr(data, "columns") and hasattr(data, "__getitem__"):
        data = {label: np.asarray(data[label]) for label in data.columns}
    try:
        if isinstance(data, Mapping):
            return pd.DataFrame({label: _column(data[label], role) for label in data})
        if isinstance(data, list) and data and isinstance(data[0], Mapping):
            return pd.DataFrame(data)
        array = np.asarray(data)
    except (ValueError, TypeError) as error:
        raise DataError(f"{role} is not a table with columns of one length: {error}") from None
    if array.ndim not in (1, 2):
        given = type(data).__name__ if array.ndim == 0 else f"an array of shape {array.shape}"
        raise DataError(
            f"{role} must have a row for each date and a column for each series, not be {given}."
        )
    return pd.DataFrame(array).infer_objects() if array.dtype == object else pd.DataFrame(array)


def _column(values: Foreign, role: str) -> Data:
    """One column of a dict. A container that had no labels gets none."""
    column = to_pandas(values, role)
    unlabelled = column is not values and is_positions(getattr(column, "index", None))
    return column.array if unlabelled else column
