"""``exclude=``: the dates or ranges that a user takes out of a test or a comparison."""

import datetime
import numbers
import re
from collections.abc import Iterable

import numpy as np
import pandas as pd

from dfdiag.arrays import Array, Foreign
from dfdiag.exceptions import OptionError
from dfdiag.inputs.labels import counted, is_dated, row_name, row_span
from dfdiag.inputs.time.dates import as_dates
from dfdiag.inputs.time.times import read_times, time_key

# A year, a quarter, a month or a day stands for all of it.
_STRETCH = re.compile(r"\d{4}(-?[Qq][1-4]|-\d\d?(-\d\d?)?)?")
_FORMS = "Give dates such as '2020Q2' or '2020-03-16', ranges as (first, last), or a list of those."


def read_excluded(exclude: Foreign, index: pd.Index) -> Array:
    """Which rows of `index` are excluded. It may repeat its dates, as a panel's does.

    `exclude` is a date or label, a range with both its ends (a pair or a slice, either end None),
    a list of those, or a mask. One that covers no row is refused, as it may be misspelt.
    """
    if exclude is None:
        return np.zeros(len(index), dtype=bool)
    dates = index
    if not is_dated(index) and index.nlevels == 1 and time_key(index) is not None:
        dates = index if pd.api.types.is_numeric_dtype(index) else read_times(index, "the index")
    if isinstance(exclude, pd.Series) and pd.api.types.is_bool_dtype(exclude):
        exclude = exclude.index[exclude.to_numpy(bool)].intersection(index)
    single = _is_range(exclude) or isinstance(exclude, str) or not isinstance(exclude, Iterable)
    items = [exclude] if single else list(exclude)
    if items and all(isinstance(item, bool | np.bool_) for item in items):
        if len(items) != len(index):
            raise OptionError(f"exclude is a mask of {len(items)} rows, not {len(index)}. {_FORMS}")
        excluded = np.array(items)
    else:
        excluded = np.zeros(len(index), dtype=bool)
        for item in items:
            if not (covered := _covered(item, dates)).any():
                span = row_span(index.unique())
                raise OptionError(f"exclude={item!r} covers none of the {span}. {_FORMS}")
            excluded |= covered
    if excluded.all():
        raise OptionError(f"exclude={exclude!r} leaves no row. Exclude less.")
    return excluded


def exclusion_note(excluded: Array, index: pd.Index) -> str:
    """What a summary says of the rows that `read_excluded` chose."""
    dates = index[excluded].unique()
    span = " to ".join(dict.fromkeys([row_name(dates, 0), row_name(dates, len(dates) - 1)]))
    return (
        f"Excluded: {counted(len(dates), 'date')} ({span}). A choice of dates made after looking "
        "at the outcomes flatters the forecasts. To exclude more, list these dates with the others."
    )


def _is_range(item: object) -> bool:
    pair = isinstance(item, tuple) and len(item) == 2
    return isinstance(item, slice) or (pair and not any(map(_is_range, item)))  # type: ignore[call-overload]


def _covered(item: Foreign, index: pd.Index) -> Array:
    ends = (item.start, item.stop) if isinstance(item, slice) else item
    first, last = ends if _is_range(item) else (item, item)
    try:
        if isinstance(index, pd.PeriodIndex):
            starts, stops = index.start_time, index.end_time
        elif isinstance(index, pd.DatetimeIndex):
            starts = stops = index.tz_localize(None)
        elif not _is_range(item):
            return np.asarray(index.isin([item]))
        else:
            return np.asarray(_within(index, first, index, last))
        zone = getattr(index, "tz", None)
        first, last = (None if x is None else _stretch(x, zone) for x in (first, last))
        return np.asarray(_within(stops, first and first[0], starts, last and last[1]))
    except (TypeError, ValueError) as error:
        raise OptionError(f"exclude={item!r} cannot be read ({error}). {_FORMS}") from None


def _within(stops: pd.Index, first: object, starts: pd.Index, last: object) -> Array:
    after = np.ones(len(stops), dtype=bool) if first is None else stops >= first
    return after if last is None else after & (starts <= last)


def _stretch(date: Foreign, zone: datetime.tzinfo | None) -> tuple[pd.Timestamp, pd.Timestamp]:
    """The first and last instant of a date, on the rows' own clock."""
    if isinstance(date, numbers.Number) or type(date) is datetime.date:
        date = str(date)
    if isinstance(date, str) and _STRETCH.fullmatch(date):
        date = pd.Period(date)
    elif isinstance(date, str):
        if (read := as_dates(pd.Index([date]), "exclude")) is None:
            raise ValueError("it is not a date")
        date = read[0]
    if isinstance(date, pd.Period):
        return date.start_time, date.end_time
    moment = pd.Timestamp(date)
    moment = (moment.tz_convert(zone) if moment.tz and zone else moment).tz_localize(None)
    return moment, moment
