"""Tables with a row for each forecast and a column for each member or quantile."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from dfdiag.arrays import Array, Foreign
from dfdiag.exceptions import DataError, OptionError
from dfdiag.inputs.alignment import Axis, in_order, labelled
from dfdiag.inputs.cells import to_numbers
from dfdiag.inputs.containers import is_xarray, time_axis, to_pandas
from dfdiag.inputs.labels import column_name, is_dated, is_positions, listed
from dfdiag.inputs.labels import shown_rows as shown_rows
from dfdiag.inputs.tables import as_table, index_dates, with_dates
from dfdiag.inputs.time.names import names_a_unit, names_row_numbers, names_time

MEMBER_DIMENSIONS = {
    *("chain", "draw", "draws", "sample", "samples", "member", "members", "number", "ens"),
    *("ensemble", "realization", "realisation", "path", "paths"),
}
QUANTILE_DIMENSIONS = {"quantile", "quantiles"}
OUTCOME_NAMES = {"y", "obs", "observed", "observation", "outcome", "actual", "truth", "target"}
LABEL_NAMES = {"horizon", "lead", "lead_time", "leadtime", "h", "station", "location", "unique_id"}


class WeightError(DataError, OptionError):
    """Weights are an option of a score, and a part of an ensemble's data."""


@dataclass(frozen=True, eq=False)
class Members:
    """Values as (rows, members, series), NaN where absent, and the labels that they came with."""

    values: Array
    index: pd.Index | None = None
    labels: pd.Index | None = None
    columns: pd.Index | None = None
    notes: tuple[str, ...] = ()
    # Of an xarray, the dimension of the rows.
    dims: tuple[Hashable, ...] = ()


def read_members(data: Foreign, role: str, noun: str, beside: Sequence[Hashable] = ()) -> Members:
    """Read an array, a frame or an xarray of members or quantiles. The rows keep their order.

    `beside` names the outcomes' dimensions, which an xarray then need not be guessed from.
    """
    if is_xarray(data):
        members = _from_named_dimensions(data, role, noun, beside)
    elif hasattr(data, "columns"):
        members = _from_frame(data, role, noun)
    else:
        members = _from_array(data, role, noun)
    if np.isinf(members.values).any():
        rows = shown_rows(np.isinf(members.values).any(axis=(1, 2)), members.index)
        raise DataError(f"A {noun} is infinite at {rows}. Correct it, or replace it by NaN.")
    return members


def read_member_weights(weights: Foreign, members: Members, every_row: bool = True) -> Array:
    """A weight for each row and member; zero for one that is absent.

    Unless `every_row` must have a forecast, a row's weights may be missing or all zero.
    """
    shape = members.values.shape[:2]
    if len(np.shape(weights)) < 2:
        flat = labelled(weights, "weights")
        given = Members(flat.values.reshape(1, -1, 1), labels=flat.labels(0))
    else:
        given = read_members(weights, "weights", "weight", members.dims)
    if given.values.shape not in ((*shape, 1), (1, shape[1], 1)):
        raise WeightError(
            f"weights has the shape {np.shape(weights)}. Give one weight for each of the "
            f"{shape[1]} members, or a row of them for each forecast: {shape}."
        )
    values = given.values[:, :, 0]
    # Weights that were sorted keep their members' numbers, which must not pass for positions.
    numbered = pd.RangeIndex(shape[1]) if members.labels is None else members.labels
    labels = given.labels
    if labels is None and isinstance(weights, pd.DataFrame) and weights.shape[1] == shape[1]:
        labels = weights.columns
    own, theirs = Axis(labels=labels, renamed=True), Axis(labels=numbered)
    values = in_order(values, 1, own, "weights", theirs, "the ensemble")
    if len(values) == shape[0]:
        own, theirs = Axis(labels=given.index), Axis(labels=members.index)
        values = in_order(values, 0, own, "weights", theirs, "the ensemble")
    absent = np.asarray(np.isnan(members.values).all(axis=2))
    values = np.where(absent, 0, values)
    empty = np.isnan(values).any(axis=1) | ~(values.any(axis=1) | absent.all(axis=1))
    if (faulty := (values < 0).any(axis=1) | (empty & every_row)).any():
        raise WeightError(
            f"The weights at {shown_rows(faulty, members.index)} are missing, negative or all "
            "zero. For log weights, pass np.exp(weights - weights.max(axis=1, keepdims=True))."
        )
    return values


def as_parameter(value: Foreign, role: str = "a parameter") -> Foreign:
    """A distribution's parameter with its labels, if it has any, in pandas; NaN where masked."""
    value = to_pandas(value, role)
    if isinstance(value, pd.DataFrame) and any(dtype.kind not in "biuf" for dtype in value.dtypes):
        frame = with_dates(value, role)
        return pd.DataFrame(to_numbers(frame), frame.index, frame.columns)
    return value


def _from_array(data: Foreign, role: str, noun: str) -> Members:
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


def _from_frame(data: Foreign, role: str, noun: str) -> Members:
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
    has_rows = is_dated(frame.index) or table.given_index is not None
    if (times := [label for label in clocks if names_time(label)]) and not is_dated(frame.index):
        frame, has_rows = frame.set_index(times, drop=False), True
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
    index = frame.index if has_rows else None
    labels = frame.columns if table.has_names else None
    backwards = pd.RangeIndex(frame.shape[1])[::-1]
    if len(backwards) > 1 and isinstance(data, pd.DataFrame) and data.columns.equals(backwards):
        labels = data.columns
    return Members(values[:, :, None], index, labels, None, notes)


def _from_named_dimensions(
    data: Foreign, role: str, noun: str, beside: Sequence[Hashable]
) -> Members:
    """An xarray: its dimensions go by name, in any order."""
    if hasattr(data, "data_vars"):
        raise DataError(f"{role} is a Dataset. Choose one of {listed(data.data_vars)}.")
    known = [dim for dim in beside if dim in data.dims]
    across = _across([dim for dim in data.dims if dim not in known], noun)
    rest = [dim for dim in data.dims if dim not in across]
    axis = time_axis(data)
    if known and known[0] == beside[0]:
        timed = known[:1]
    else:
        timed = [axis[0]] if axis and axis[0] in rest else [d for d in rest if d not in known][:1]
    rest = [dim for dim in rest if dim not in timed]
    if not across:
        across = _unnamed_members(data, [dim for dim in rest if dim not in known], role, noun)
        rest = [dim for dim in rest if dim not in across]
    if len(timed) != 1 or not across or len(rest) > 1:
        raise DataError(
            f"{role} has the dimensions {listed(data.dims)}. It needs one of time, one of members "
            "(or chain and draw), and at most one of series. Choose among the others with .sel()."
        )
    values = np.asarray(data.transpose(*timed, *across, *rest), dtype=float)
    values = values.reshape(len(values), -1, data.sizes[rest[0]] if rest else 1)
    index = axis[1] if axis and axis[0] == timed[0] else data.indexes.get(timed[0])
    if index is not None:
        dates = index_dates(index, role)
        index = None if is_positions(index) else index if dates is None else dates
    labels = data.indexes.get(across[0])
    if len(across) > 1:
        labels = pd.MultiIndex.from_product([data.get_index(dim) for dim in across])
    columns = data.indexes.get(rest[0]) if rest else None
    return Members(values, index, labels, columns, dims=(timed[0],))


def _across(dims: list[Hashable], noun: str) -> list[Hashable]:
    """The dimensions named as members or quantiles are. Elsewhere a 'level' is a height."""
    of_quantiles = (QUANTILE_DIMENSIONS, {"level"}, MEMBER_DIMENSIONS)
    for names in of_quantiles if noun == "quantile" else (MEMBER_DIMENSIONS, QUANTILE_DIMENSIONS):
        if found := [dim for dim in dims if str(dim).lower() in names]:
            return sorted(found, key=str)
    return []


def _unnamed_members(data: Foreign, dims: list[Hashable], role: str, noun: str) -> list[Hashable]:
    """Of dimensions without a telling name, the first that does not look like one of series."""

    def of_series(dim: Hashable) -> bool:
        return str(dim).lower() == "level" or names_a_unit(dim)

    likely = [dim for dim in dims if not of_series(dim)] or dims
    # A wrong choice between two sizes shows, since the outcomes then have other series.
    square = len(likely) == 2 and data.sizes[likely[0]] == data.sizes[likely[1]] > 1
    if square and not str(likely[0]).startswith("dim_"):
        raise DataError(
            f"Either of the dimensions {listed(likely)} of {role} could hold the {noun}s. Name "
            f"the one that does, as with .rename({{{likely[0]!r}: {noun!r}}})."
        )
    return likely[:1]
