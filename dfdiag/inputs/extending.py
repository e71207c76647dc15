"""Further data for a fitted model: another sample, later rows, and the future."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pandas as pd

from dfdiag.arrays import Array, Data, Foreign
from dfdiag.exceptions import DataError
from dfdiag.inputs.cells import to_numbers
from dfdiag.inputs.clocks import time_in_columns, without_clock
from dfdiag.inputs.containers import to_pandas
from dfdiag.inputs.dataset import Dataset
from dfdiag.inputs.labels import (
    column_name,
    column_names,
    counted,
    is_dated,
    is_positions,
    listed,
    numbered,
    row_name,
)
from dfdiag.inputs.options import check_integer
from dfdiag.inputs.reading import assemble, in_time_order
from dfdiag.inputs.tables import Table, read_table
from dfdiag.inputs.time.seasons import next_year_and_part
from dfdiag.inputs.time.times import time_key


def read_like(
    dataset: Dataset, other: Foreign, exog: Data | None = None, missing: str = "raise"
) -> Dataset:
    """Read another sample of the series and regressors of `dataset`.

    Labelled columns are matched by name. A lone series may have another name.
    """
    return _read_same_columns(dataset, other, exog, missing, continues=False)


def append_rows(
    dataset: Dataset, new: Foreign, exog: Data | None = None, missing: str = "raise"
) -> Dataset:
    """The data followed by `new`, which may be a single row."""
    added = _read_same_columns(dataset, new, exog, missing, continues=True)
    longer = _extended(dataset, added.endog, added.exog, labels_after(dataset.index, added.index))
    return replace(longer, notes=dataset.notes + added.notes)


def labels_after(index: pd.Index, new: pd.Index) -> pd.Index:
    """The labels of rows that follow `index`: their own, or else the next in a regular index."""
    labels = _given_labels(index, new, "The new rows")
    if labels is None:
        labels = _next_labels(index, len(new))
    if labels is None:
        raise DataError(
            "The new rows have no dates, and the data's index has no regular frequency to "
            "continue. Pass a DataFrame or Series with the new rows' own index."
        )
    return labels


def future_regressors(
    dataset: Dataset, horizon: int, exog: Data | None
) -> tuple[Array | None, pd.Index | None]:
    """The regressors of the next `horizon` rows, and their own labels if they have any."""
    table = _read_regressors(dataset, exog, f"the {counted(horizon, 'future row')}")
    if table is None:
        return None, None
    values, index, _ = in_time_order(to_numbers(table.frame), table.frame.index, "exog")
    if len(values) != horizon:
        raise DataError(f"exog must have {counted(horizon, 'future row')}, not {len(values)}.")
    if not np.isfinite(values).all():
        row, j = np.argwhere(~np.isfinite(values))[0]
        raise DataError(
            f"exog column {dataset.exog_names[j]!r} is {values[row, j]} at "
            f"{row_name(index, row)}. Every future value is needed."
        )
    return values, _given_labels(dataset.index, index, "The rows of exog")


def future_rows(
    dataset: Dataset,
    horizon: int,
    exog: Data | None = None,
    dated: bool = False,
    labels: pd.Index | None = None,
) -> Dataset:
    """The data followed by `horizon` placeholder rows that carry the future regressors.

    The new labels are `labels`, or those of `exog`, or continue the index, or are the steps 1, 2,
    ... If they must be `dated`, as seasonal terms need, irregular dates go on at their usual step.
    """
    horizon = check_integer("horizon", horizon, 1)
    values, own = future_regressors(dataset, horizon, exog)
    if labels is None:
        labels = own
    if labels is None:
        labels = _next_labels(dataset.index, horizon)
    if labels is None and dated and isinstance(dataset.index, pd.DatetimeIndex):
        labels = _usual_dates(dataset.index, horizon)
    if labels is None and dated:
        labels = next_year_and_part(dataset.index, horizon)
    if labels is None:
        labels = pd.Index(range(1, horizon + 1), dtype=object)
    return _extended(dataset, np.repeat(dataset.endog[-1:], horizon, axis=0), values, labels)


def as_rows(data: Foreign, names: tuple[str, ...]) -> Foreign:
    """Turn the usual spellings of a single row into a table of one row."""
    data = to_pandas(data, "the new data")
    if isinstance(data, pd.Series):
        if set(map(column_name, data.index)) >= set(names):
            return data.to_frame().T.infer_objects()
    elif isinstance(data, Mapping):
        if all(np.ndim(value) == 0 for value in data.values()):
            return [data]
    elif np.isscalar(data) and not isinstance(data, str):
        return [[data]]
    elif isinstance(data, list | tuple | np.ndarray) and len(data) == len(names) > 1:
        return [list(data)] if np.isscalar(data[0]) else data
    return data


def _read_same_columns(
    dataset: Dataset, data: Foreign, exog: Data | None, missing: str, continues: bool
) -> Dataset:
    table = read_table(as_rows(data, dataset.names), "the new data", "y")
    labels = list(dataset.index.names)
    named = None not in labels and set(labels) < set(table.frame.columns)
    if named and not is_dated(table.frame.index):
        table = replace(table, frame=table.frame.set_index(labels))
    try:
        table = without_clock(table, "the new data")
    except DataError:  # Calendar columns are left out below, but they still order the rows.
        table = replace(table, frame=table.frame.set_axis(time_in_columns(table.frame)))
    may_rename = not continues and len(dataset.names) == 1
    series = select_columns(table, dataset.names, "The new data", "y", may_rename)
    regressors = _read_regressors(dataset, exog, "the new rows")
    read = assemble(series, regressors, missing, continues=continues)
    return replace(read, columns=dataset.columns)


def _read_regressors(dataset: Dataset, exog: Data | None, rows: str) -> Table | None:
    names = dataset.exog_names
    if dataset.exog is None:
        if exog is not None:
            raise DataError("exog was given, but the model was built without regressors.")
        return None
    if exog is None:
        raise DataError(f"The model has regressors ({listed(names)}): pass exog= for {rows}.")
    return select_columns(read_table(as_rows(exog, names), "exog", "x"), names, "exog", "x", False)


def select_columns(
    table: Table, names: tuple[str, ...], role: str, prefix: str, may_rename: bool
) -> Table:
    """The table's columns in the order of `names`: by name if both have names."""
    frame = table.frame
    given = column_names(frame.columns, role)
    if table.has_names and set(given) >= set(names):
        frame = frame.iloc[:, [given.index(name) for name in names]]
    elif table.has_names and not may_rename and list(names) != numbered(prefix, len(names)):
        raise DataError(
            f"{role} must have the model's columns, but "
            f"{listed(name for name in names if name not in given)} cannot be found among "
            f"{listed(given)}. Rename them, or pass an array to match by position."
        )
    elif len(given) != len(names):
        raise DataError(
            f"{role} must have {counted(len(names), 'column')} ({listed(names)}), not {len(given)}."
        )
    return replace(table, frame=frame.set_axis(list(names), axis=1))


def _given_labels(index: pd.Index, new: pd.Index, role: str) -> pd.Index | None:
    """The new rows' own labels, if they are of the data's kind. They must come after."""
    if is_positions(new) or (isinstance(index, pd.RangeIndex) and new.dtype.kind not in "iu"):
        return None
    if new.nlevels != index.nlevels:
        raise DataError(
            f"{role} need the data's index levels. Use .set_index({list(index.names)})."
        )
    if isinstance(index, pd.PeriodIndex) and isinstance(new, pd.DatetimeIndex):
        new = new.tz_localize(None).to_period(index.freq)
    if getattr(index, "tz", None) is not None and getattr(new, "tz", None) is not None:
        new = new.tz_convert(index.tz)
    if is_dated(index) or (index.dtype.kind in "iuf" and index.is_monotonic_increasing):
        try:
            follows = new[0] > index[-1] and new.is_unique
        except (TypeError, ValueError):
            raise DataError(
                f"{role} have an index of type {new.dtype}, and the data of {index.dtype}. "
                "Give them the same kind of index and time zone."
            ) from None
    else:
        key = time_key(index.append(new))
        later = key is None or key[len(index) :].min() >= key[: len(index)].max()
        follows = later and not new.isin(index).any()
    if not follows:
        raise DataError(
            f"{role} must come after the data, but they start at {row_name(new, 0)} and the data "
            f"end at {row_name(index, -1)}. Pass only the later rows."
        )
    return new


def _next_labels(index: pd.Index, count: int) -> pd.Index | None:
    """The labels that follow, if the index is regular."""
    if isinstance(index, pd.PeriodIndex):
        return pd.period_range(index[-1] + 1, periods=count)
    if isinstance(index, pd.DatetimeIndex):
        frequency = index.freq or pd.DatetimeIndex(index, freq="infer").freq
        if frequency is None:
            return None
        return pd.date_range(index[-1], periods=count + 1, freq=frequency, unit=index.unit)[1:]
    if index.dtype.kind in "iu":
        steps = np.unique(np.diff(index))
        step = int(steps[0]) if len(steps) == 1 and steps[0] > 0 else 1
        return pd.RangeIndex(index.max() + step, index.max() + step * (count + 1), step)
    return None


def _usual_dates(index: pd.DatetimeIndex, count: int) -> pd.DatetimeIndex:
    """Dates at the usual step, on the weekdays and hours that the data have."""
    step = pd.Series(index).diff().median()
    if step > pd.Timedelta(days=20):
        months = pd.DateOffset(months=round(step.days / 30.4))
        return pd.DatetimeIndex([index[-1] + months * ahead for ahead in range(1, count + 1)])
    week = int(pd.Timedelta(days=7) / step) + 1
    kept, last = index[:0], index[-1]
    while len(kept) < count:
        dates = pd.date_range(last, periods=count + week + 1, freq=step, unit=index.unit)[1:]
        usual = dates.day_of_week.isin(index.day_of_week)
        if step < pd.Timedelta(days=1):
            usual &= dates.hour.isin(index.hour)
        kept, last = kept.append(dates[usual] if usual.any() else dates), dates[-1]
    return kept[:count]


def _extended(dataset: Dataset, endog: Array, exog: Array | None, labels: pd.Index) -> Dataset:
    index = dataset.index
    if labels.dtype == object and not isinstance(labels, pd.MultiIndex):
        index = index.to_flat_index().astype(object)
        index = pd.Index([*index, *labels], dtype=object, name=index.name, tupleize_cols=False)
    else:
        index = index.append(labels).set_names(index.names)
        if isinstance(dataset.index, pd.DatetimeIndex) and dataset.index.freq is not None:
            with suppress(ValueError):  # The new dates may break the frequency.
                index = pd.DatetimeIndex(index, freq=dataset.index.freq)
    if exog is not None and dataset.exog is not None:
        exog = np.concatenate([dataset.exog, exog])
    return replace(dataset, endog=np.concatenate([dataset.endog, endog]), exog=exog, index=index)
