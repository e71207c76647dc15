"""Arguments that refer to the data's rows or columns: hold-out, weights, order and levels."""

import datetime
import numbers
from collections.abc import Hashable, Iterable, Mapping

import numpy as np
import pandas as pd

from dfdiag.arrays import Array, Data, Foreign
from dfdiag.exceptions import DataError, OptionError
from dfdiag.inputs.cells import to_numbers
from dfdiag.inputs.containers import to_pandas
from dfdiag.inputs.labels import column_name, conversion, is_dated, listed, row_name, row_span
from dfdiag.inputs.levels import read_distinct_levels
from dfdiag.inputs.options import check_integer
from dfdiag.inputs.tables import read_table
from dfdiag.inputs.time.dates import as_dates
from dfdiag.inputs.time.times import read_times, time_key

_PAPER_LEVELS = (0.01, 0.05, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.95, 0.99)


def read_holdout(holdout: object, index: pd.Index) -> int:
    """How many last rows are held out, given their number or the date of the first.

    A date without a row, such as a Sunday, stands for the next row.
    """
    if isinstance(holdout, str | datetime.date | np.datetime64 | pd.Period):
        count = len(index) - _first_held_out(holdout, index)
    elif isinstance(holdout, float) and 0 < holdout < 1:
        raise OptionError(
            f"holdout is a number of rows or a date, not a share. For {holdout:.0%} of these "
            f"data use holdout={round(holdout * len(index))}."
        )
    else:
        count = check_integer("holdout", holdout)
    if count >= len(index):
        raise OptionError(
            f"holdout={holdout!r} leaves no rows for estimation: the data have {row_span(index)}."
        )
    return count


def read_weights(weights: Foreign, columns: pd.Index, index: pd.Index) -> Array:
    """Portfolio weights for each row of `index` and each series.

    A dict or a Series goes by column label, and gives no weight to a series that it leaves out.
    """
    shape = (len(index), len(columns))
    if hasattr(weights, "coords") or hasattr(weights, "get_columns"):
        weights = to_pandas(weights, "weights")
    if isinstance(weights, pd.DataFrame):
        values = _weights_by_row(weights, columns, index)
    elif isinstance(weights, Mapping) or (
        isinstance(weights, pd.Series) and not _numbered_in_order(weights.index, columns)
    ):
        values = np.zeros(len(columns))
        labels, given = list(weights.keys()), [value for _, value in weights.items()]
        values[_label_positions("weights", labels, columns)] = _floats("weights", given)
    else:
        values = np.atleast_1d(_floats("weights", weights))
    if values.shape not in (shape, shape[1:]):
        raise OptionError(
            f"weights has shape {values.shape}. Give one weight for each of the {shape[1]} "
            f"series, or a row of them for each evaluated row: shape {shape}."
        )
    rows = np.array(np.broadcast_to(values, shape), order="C")
    for fault, found in (
        ("are not finite", ~np.isfinite(rows).all(axis=1)),
        ("are all zero", ~rows.any(axis=1)),
    ):
        if found.any():
            where = f" at {row_name(index, int(found.argmax()))}" if values.ndim == 2 else ""
            raise OptionError(f"weights {fault}{where}, so they define no portfolio.")
    return rows


def read_order(order: object, columns: pd.Index) -> tuple[int, ...] | None:
    """The series' positions in the order of conditioning, from labels or else positions."""
    if order is None:
        return None
    if isinstance(order, str | set) or not isinstance(order, Iterable):
        raise OptionError(f"order must be a list of the series {listed(columns)}, not {order!r}.")
    items = list(order)
    if all(isinstance(item, numbers.Integral) for item in items) and set(items) != set(columns):
        positions = [int(item) for item in items]
    else:
        positions = _label_positions("order", items, columns)
    if sorted(positions) != list(range(len(columns))):
        raise OptionError(
            f"order={items!r} must name each series once, by label ({listed(columns)}) or by "
            f"position (0 to {len(columns) - 1})."
        )
    return tuple(positions)


def read_series(series: object) -> list[str]:
    """The names of one series or of a list of them."""
    names = list(map(column_name, series if isinstance(series, list | pd.Index) else [series]))
    if not names or len(set(names)) < len(names):
        raise OptionError(f"series must name one or more series, each once, not {series!r}.")
    return names


def read_thresholds(threshold: Foreign, series: pd.Index) -> Array:
    """A threshold for each of `series`, which may repeat: one for all, or a mapping by label."""
    if isinstance(threshold, Mapping | pd.Series):
        given = {column_name(label): value for label, value in threshold.items()}
        names = list(map(column_name, series))
        if lacking := [name for name in dict.fromkeys(names) if name not in given]:
            raise OptionError(f"threshold has no value for {listed(lacking)}.")
        threshold = [given[name] for name in names]
    elif np.ndim(threshold):
        raise OptionError("threshold must be one number, or a dict with one for each series.")
    values = np.broadcast_to(_floats("threshold", threshold), len(series))
    if not np.isfinite(values).all():
        raise OptionError("threshold must be finite.")
    return values


def read_levels(levels: Data | None) -> Array:
    """Sorted coverage levels; by default the 13 of the autocontour papers."""
    return np.sort(read_distinct_levels(_PAPER_LEVELS if levels is None else levels))


def _floats(name: str, values: Foreign) -> Array:
    try:
        return np.array(to_pandas(values, name), dtype=float)
    except (TypeError, ValueError):
        raise OptionError(f"{name} must be numbers, not {values!r}.") from None


def _numbered_in_order(labels: pd.Index, columns: pd.Index) -> bool:
    return labels.equals(pd.RangeIndex(len(columns))) and set(labels) != set(columns)


def _label_positions(name: str, labels: list[Hashable], columns: pd.Index) -> list[int]:
    known = {column_name(label): j for j, label in enumerate(columns)}
    unknown = [label for label in labels if column_name(label) not in known]
    if unknown:
        raise OptionError(f"{name} names {listed(unknown)}, but the series are {listed(columns)}.")
    positions = [known[column_name(label)] for label in labels]
    if len(set(positions)) < len(positions):
        raise OptionError(f"{name} must name each series once, not {listed(labels)}.")
    return positions


def _weights_by_row(weights: pd.DataFrame, columns: pd.Index, index: pd.Index) -> Array:
    table = read_table(weights, "weights", "y")
    frame = table.frame
    if not frame.index.is_unique:
        repeated = row_name(frame.index, int(frame.index.duplicated().argmax()))
        raise DataError(f"weights has more than one row for {repeated}. Keep one.")
    rows = frame.index.get_indexer(index)
    if (rows < 0).any():
        remedy = conversion(frame.index, index) or (
            "Its index must cover every evaluated row: use weights.reindex(data.index, "
            "method='ffill')."
        )
        raise DataError(f"weights has no row for {row_name(index, int(rows.argmin()))}. {remedy}")
    given = to_numbers(frame)[rows]
    if not table.has_names:
        return given
    values = np.zeros((len(index), len(columns)))
    values[:, _label_positions("weights", list(frame.columns), columns)] = given
    return values


def _first_held_out(date: Foreign, index: pd.Index) -> int:
    if not isinstance(index, pd.DatetimeIndex | pd.PeriodIndex):
        if not is_dated(index) and index.is_unique and date in index:
            return int(index.get_loc(date))
        if index.nlevels == 1 and time_key(index) is not None:
            dates = read_times(index, "the index")
            if isinstance(dates, pd.DatetimeIndex | pd.PeriodIndex):
                return _first_held_out(date, dates)
        raise OptionError(
            f"holdout={date!r} needs data indexed by dates. Give the number of rows instead."
        )
    moment = date
    try:
        if isinstance(date, str):
            read = as_dates(pd.Index([date]), "holdout")
            moment = date if read is None else read[0]
        moment = moment.start_time if isinstance(moment, pd.Period) else pd.Timestamp(moment)
    except (TypeError, ValueError) as error:
        raise OptionError(
            f"holdout={date!r} is not a clear date; write it like '2015-01-31'. {error}"
        ) from None
    if moment is pd.NaT:
        raise OptionError(f"holdout={date!r} is not a date; write it like '2015-01-31'.")
    if isinstance(index, pd.PeriodIndex):
        moment = moment.tz_localize(None).to_period(index.freq)
    elif moment.tz is None or index.tz is None:
        moment = moment.tz_localize(index.tz)
    position = int((index < moment).sum())
    if position == len(index):
        raise OptionError(
            f"holdout={date!r} is after the last row: the data have {row_span(index)}."
        )
    return position
