"""The order of rows: one for each date, oldest first."""

import re
from typing import Any

import numpy as np
import pandas as pd

from dfdiag.exceptions import DataError, DataWarning, warn
from dfdiag.inputs.labels import is_dated, listed, printable, row_name
from dfdiag.inputs.time import names as time_names
from dfdiag.inputs.time.dates import looks_like_date
from dfdiag.inputs.time.times import are_years, present_numbers, time_key, time_levels

FOR_FORECASTS = "For a long table of forecasts, use dfdiag.ForecastTable."
_AS_THEY_ARE = "If the rows are in time order as they stand, use .reset_index(drop=True)."


def newest_first(index: pd.Index, role: str) -> bool:
    """Whether the rows run backwards in time, which is warned of. Other disorder is an error."""
    times = time_key(index)
    if times is None:
        _check_unread_times(index, role)
        return False
    if times.hasnans:
        raise DataError(
            f"The row at position {int(np.argmax(times.isna()))} of {role} has values but no "
            "date. Fill the date in, or drop the row (for a total at the end of a file: "
            "pd.read_csv(..., skipfooter=1))."
        )
    as_they_are = "" if is_dated(times) else f" {_AS_THEY_ARE}"
    if not times.is_unique:
        _check_levels(index, role)
        if _is_one_rising_field(times, index.name):
            return False
        raise DataError(
            f"The date {row_name(index, int(np.argmax(times.duplicated())))} is repeated in "
            f"{role}. Keep one row a date, with data[~data.index.duplicated()]; if the rows are "
            f"different series, give each its own column, with data.pivot(...). "
            f"{FOR_FORECASTS}{as_they_are}"
        )
    if times.is_monotonic_increasing:
        return False
    if not times.is_monotonic_decreasing:
        rising = np.asarray(times[1:] > times[:-1])
        position = int(np.argmax(rising != (rising.mean() >= 0.5)))
        swapped = "; if day and month were swapped, read them again with dayfirst= or format=."
        raise DataError(
            f"The dates of {role} are out of order: {row_name(index, position + 1)} follows "
            f"{row_name(index, position)}. If they are right, sort the rows by date (sort_index or "
            f"sort_values){'.' + as_they_are if as_they_are else swapped}"
        )
    if index.names == [None] and times.dtype.kind in "iu" and are_years(present_numbers(times)):
        # Row numbers run backwards too, after a newest-first file is put in order.
        raise DataError(
            f"The labels of {role} fall from {times[0]} to {times[-1]}. If they are years, sort "
            f"the rows, with .sort_index(). {_AS_THEY_ARE}"
        )
    warn(
        f"{role} had its newest date first, and was sorted. Returns or differences that "
        "were computed in that order run backwards: sort first, then compute them.",
        DataWarning,
    )
    return True


def check_not_stacked(frame: pd.DataFrame, role: str) -> None:
    """Refuse several series in one column, told apart by a level of the index or a column."""
    index = frame.index
    if index.nlevels == 1 and index.is_unique:
        return
    times = time_key(index)
    if times is not None and times.dropna().is_unique:
        return
    _check_levels(index, role)
    if times is None:
        return
    candidates = [
        j
        for j, (label, dtype) in enumerate(frame.dtypes.items())
        if (dtype.kind not in "fM" or time_names.names_a_unit(label))
        and not time_names.names_time(label)
        and 1 < frame.iloc[:, j].nunique() <= len(frame) / 2
    ]
    together = [j for j in candidates if _labels_units(frame.columns[j], frame.dtypes.iloc[j])]
    for columns in (*([j] for j in (*together, *candidates)), together):
        units = frame.iloc[:, columns]
        if columns and not units.assign(_time=times).duplicated().any():
            raise stacked_error(role, units, index.name)


def is_only_coarse(frame: pd.DataFrame, times: pd.Index) -> bool:
    """Whether `times` rise but repeat, as the years of daily rows do. Stacks are refused."""
    key = time_key(times)
    if key is None or key.is_unique or not key.is_monotonic_increasing:
        return False
    units = [_labels_units(label, dtype) for label, dtype in frame.dtypes.items()]
    check_not_stacked(frame.loc[:, units].set_axis(key.rename(times.name)), "data")
    return True


def check_rows_are_dates(frame: pd.DataFrame, role: str) -> None:
    """Refuse a table that has a column for each date."""
    columns = frame.columns
    if len(columns) < 3 or not (is_dated(columns) or all(map(looks_like_date, columns[-3:]))):
        return
    if time_key(frame.index) is None:
        raise DataError(
            f"{role} has a column for each date ({listed(map(str, columns[-2:]))}), but needs "
            "a row for each. Make the series' names the index, and transpose it, with .T."
        )


def stacked_error(role: str, units: pd.DataFrame, time: object) -> DataError:
    """The error for series that the columns `units` tell apart."""
    label = units.columns[0] if units.shape[1] == 1 else list(units.columns)
    if time is None:
        pivot = f"data.set_index([data.groupby({label!r}).cumcount(), {label!r}]).unstack()"
    else:
        pivot = f"data.reset_index().pivot(index={time!r}, columns={label!r}, values=...)"
    return DataError(
        f"{role} holds several series stacked on each other, one for each {label!r} "
        f"({listed(units.iloc[:, -1].unique(), 3)}). Pivot them into a column each, with "
        f"{printable(pivot)}. {FOR_FORECASTS}"
    )


def _is_one_rising_field(times: pd.Index, name: object) -> bool:
    """Whether these are years, each on several rows, or hours or weeks that go round."""
    rank = time_names.calendar_rank(name)
    if is_dated(times) or (rank is None and not are_years(present_numbers(times))):
        return False
    falling, rising = (np.diff(times) < 0).sum(), (np.diff(times) > 0).sum()
    return bool(falling < 0.4 * rising if rank else falling == 0)


def _labels_units(label: object, dtype: Any) -> bool:
    return dtype.kind not in "biufM" or time_names.names_a_unit(label)


def _check_levels(index: pd.Index, role: str) -> None:
    """Refuse a MultiIndex in which time, or else the row number, repeats for each unit."""
    if not isinstance(index, pd.MultiIndex):
        return
    levels = [index.get_level_values(j) for j in range(index.nlevels)]
    timed = list(time_levels(index)) or [
        j
        for j, level in enumerate(levels)
        if level.name is None and level.dtype.kind in "iu" and 10 <= level.nunique() < len(level)
    ]
    units = [j for j, level in enumerate(levels) if j not in timed and level.nunique() > 1]
    if timed and units:
        names = [j if levels[j].name is None else levels[j].name for j in units]
        raise DataError(
            f"{role} holds several series stacked on each other, one for each value of the index "
            f"level {listed(names)} ({listed(levels[units[0]].unique(), 3)}). Pivot them into a "
            f"column each, with data.unstack({names if len(names) > 1 else names[0]!r}). If that "
            f"level is a part of the time, name it 'period'. {FOR_FORECASTS}"
        )


def _check_unread_times(index: pd.Index, role: str) -> None:
    """Text that holds years but cannot be read, such as 'mars 2008', must at least rise in them."""
    _check_levels(index, role)
    if index.nlevels > 1 or index.dtype.kind in "biufc" or len(index) < 2:
        return
    found = [re.search(r"(?<!\d)(1[6-9]|2[01])\d\d(?!\d)", str(label)) for label in index]
    if not all(found) and not time_names.names_time(index.name):
        return
    problem = f"The labels of {role}, such as {listed(index[:2])}, cannot be read as times"
    remedy = f"Convert them, with pd.to_datetime(..., format=...). {_AS_THEY_ARE}"
    years = pd.Index([int(year[0]) for year in found if year])
    if not years.is_monotonic_increasing or (all(found) and not index.is_unique):
        raise DataError(f"{problem}, and they repeat or their years are out of order. {remedy}")
    if years.nunique() < 2:
        warn(f"{problem}, so their order was not checked. {remedy}", DataWarning)
