"""Tables with a row for each forecast and a column for each member or quantile."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from dfdiag.arrays import Array
from dfdiag.exceptions import DataError
from dfdiag.inputs.cells import to_numbers
from dfdiag.inputs.containers import time_axis, to_pandas
from dfdiag.inputs.labels import (
    column_name,
    is_dated,
    is_positions,
    listed,
    row_name,
    same_rows,
)
from dfdiag.inputs.tables import as_table, index_dates, with_dates
from dfdiag.inputs.time.names import names_row_numbers, names_time

MEMBER_DIMENSIONS = {
    *("chain", "draw", "draws", "sample", "samples", "member", "members", "number", "ens"),
    *("ensemble", "realization", "realisation", "path", "paths", "quantile", "quantiles", "level"),
}
OUTCOME_NAMES = {"y", "obs", "observed", "observation", "outcome", "actual", "truth", "target"}
LABEL_NAMES = {"horizon", "lead", "lead_time", "leadtime", "h", "station", "location", "unique_id"}


@dataclass(frozen=True, eq=False)
class Members:
    """Values as (rows, members, series), NaN where absent, and the labels that they came with."""

    values: Array
    index: pd.Index | None = None
    labels: pd.Index | None = None
    columns: pd.Index | None = None
    notes: tuple[str, ...] = ()


def read_members(data: Any, role: str, noun: str) -> Members:
    """Read an array, a frame or an xarray of members or quantiles. The rows keep their order."""
    if hasattr(data, "dims") and hasattr(data, "coords"):
        members = _from_named_dimensions(data, role)
    elif hasattr(data, "columns"):
        members = _from_frame(data, role, noun)
    else:
        members = _from_array(data, role, noun)
    if np.isinf(members.values).any():
        rows = shown_rows(np.isinf(members.values).any(axis=(1, 2)), members.index)
        raise DataError(f"A {noun} is infinite at {rows}. Correct it, or replace it by NaN.")
    return members


def read_member_weights(weights: Any, members: Members) -> Array:
    """A weight for each row and member; zero for one that is absent."""
    shape = members.values.shape[:2]
    table = np.atleast_2d(weights) if np.ndim(weights) < 2 else weights
    given = read_members(table, "weights", "weight")
    if given.values.shape not in ((*shape, 1), (1, shape[1], 1)):
        raise DataError(
            f"weights has the shape {np.shape(weights)}. Give one weight for each of the "
            f"{shape[1]} members, or a row of them for each forecast: {shape}."
        )
    if not (given.index is None or members.index is None or same_rows(given.index, members.index)):
        raise DataError("The members and their weights are on different indexes. Align them.")
    absent = np.asarray(np.isnan(members.values).all(axis=2))
    values = np.where(absent, 0, given.values[:, :, 0])
    faulty = ~(values >= 0).all(axis=1) | ~(values.any(axis=1) | absent.all(axis=1))
    if faulty.any():
        raise DataError(
            f"The weights at {shown_rows(faulty, members.index)} are missing, negative or all "
            "zero. For log weights, pass np.exp(weights - weights.max(axis=1, keepdims=True))."
        )
    return values


def as_parameter(value: Any) -> Any:
    """A distribution's parameter with its labels, if it has any, in pandas; NaN where masked."""
    value = to_pandas(value, "a parameter")
    if isinstance(value, pd.DataFrame) and any(dtype.kind not in "biuf" for dtype in value.dtypes):
        frame = with_dates(value, "a parameter")
        return pd.DataFrame(to_numbers(frame), frame.index, frame.columns)
    return value


def shown_rows(faulty: Array | np.bool_, index: pd.Index | None, limit: int = 5) -> str:
    """The first few rows that `faulty` marks, and how many more there are."""
    rows = np.flatnonzero(faulty)
    labels = pd.RangeIndex(faulty.size) if index is None else index
    rest = f" and {len(rows) - limit} more" if len(rows) > limit else ""
    return ", ".join(row_name(labels, row) for row in rows[:limit]) + rest


def _from_array(data: Any, role: str, noun: str) -> Members:
    try:
        values = np.asarray(to_pandas(data, role), dtype=float)
    except (TypeError, ValueError) as error:
        raise DataError(
            f"{role} is not an array of numbers: {error}. Pad short rows with NaN."
        ) from None
    if values.ndim not in (2, 3) or values.shape[1] < 1:
        raise DataError(
            f"{role} has the shape {values.shape}. Give (rows, {noun}s) or (rows, {noun}s, series)."
        )
    return Members(values[:, :, None] if values.ndim == 2 else values)


def _from_frame(data: Any, role: str, noun: str) -> Members:
    table = as_table(data, role, noun)
    frame = with_dates(table.frame, role)
    names = {label: column_name(label).strip() for label in frame.columns}
    foreign = [
        label for label, name in names.items() if name.lower() in OUTCOME_NAMES | LABEL_NAMES
    ]
    if foreign:
        raise DataError(
            f"{role} has {listed(foreign)} among its columns, which would be read as a {noun}. "
            f"Use .drop(columns={foreign}), or dfdiag.ForecastTable for a long table."
        )
    clocks = [label for label in names if names_time(label) or names_row_numbers(label)]
    labelled = is_dated(frame.index) or table.given_index is not None
    if (times := [label for label in clocks if names_time(label)]) and not is_dated(frame.index):
        frame, labelled = frame.set_index(times, drop=False), True
    frame = frame.drop(columns=clocks)
    if frame.shape[1] == 0:
        raise DataError(f"{role} holds labels but no column of {noun}s.")
    values = to_numbers(frame)
    if frame.shape[1] > 1 and len(frame) >= 10:
        counting = (np.abs(np.diff(values, axis=0)) == 1).all(axis=0)
        counting &= np.abs(values[-1] - values[0]) == len(frame) - 1
        if counting.any() and not counting.all():
            clocks += list(frame.columns[counting])
            frame, values = frame.loc[:, ~counting], values[:, ~counting]
    notes = (f"Left out {listed(clocks)} of {role}: labels, not {noun}s.",) if clocks else ()
    index = frame.index if labelled else None
    return Members(values[:, :, None], index, frame.columns, None, notes)


def _from_named_dimensions(data: Any, role: str) -> Members:
    """An xarray: its dimensions go by name, in any order."""
    if hasattr(data, "data_vars"):
        raise DataError(f"{role} is a Dataset. Choose one of {listed(data.data_vars)}.")
    indexes = {dim: data.indexes.get(dim) for dim in data.dims}
    across = [dim for dim in data.dims if str(dim).lower() in MEMBER_DIMENSIONS]
    rest = [dim for dim in data.dims if dim not in across]
    axis = time_axis(data)
    timed, index = ([axis[0]], axis[1]) if axis and axis[0] in rest else (rest[:1], None)
    rest = [dim for dim in rest if dim not in timed]
    if not across:
        across, rest = rest[:1], rest[1:]
    if len(timed) != 1 or not across or len(rest) > 1:
        raise DataError(
            f"{role} has the dimensions {listed(data.dims)}. It needs one of time, one of members "
            "(or chain and draw), and at most one of series. Choose among the others with .sel()."
        )
    values = np.asarray(data.transpose(*timed, *across, *rest), dtype=float)
    values = values.reshape(len(values), -1, data.sizes[rest[0]] if rest else 1)
    index = indexes[timed[0]] if index is None else index
    if index is not None:
        dates = index_dates(index, role)
        index = None if is_positions(index) else index if dates is None else dates
    return Members(values, index, indexes[across[0]], indexes[rest[0]] if rest else None)
