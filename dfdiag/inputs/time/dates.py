"""Dates written as text or as numbers."""

import datetime
import re
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import infer_dtype

from dfdiag.exceptions import DataError
from dfdiag.inputs.labels import is_dated

_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?"
_QUARTER = re.compile(r"(\d{4})[-: ]?q([1-4])$|q([1-4])[-/ ]?(\d{4})$", re.I)
_ISO_WEEK = re.compile(r"(\d{4})[- ]?w(\d\d?)$", re.I)
_YEAR_MONTH = re.compile(r"(\d{4})(?:[-/:]|m)(\d\d?)$|(\d\d?)[-/](\d{4})$", re.I)
_YEAR_FIRST = re.compile(r"(\d{4})[-/.年] ?(\d\d?)[-/.月] ?(\d\d?)日?([T ].*)?$")
_YEAR_LAST = re.compile(r"(\d\d?)[-/.] ?(\d\d?)[-/.] ?(\d{4}|\d\d),?([T ].*)?$")
_COMPACT = re.compile(r"((?:1[6-9]|2[01])\d\d)(0[1-9]|1[0-2])([0-3]\d)([T ]\d.*)?$")
_NAMED_MONTH = re.compile(rf"(?=.*\d\d)(?:\w+,? )?(?:\d+\w*\.?[-/ ]?)?{_MONTH}[-/ ,]*\d", re.I)
_YEAR_NAMED_MONTH = re.compile(rf"(\d{{4}})[-/ ,_]*({_MONTH})$", re.I)
_TIME_OF_DAY = re.compile(r"\d\d?:\d\d(?::\d\d(?:\.\d+)?)?$")
_OFFSET = re.compile(r":\d\d(?:\.\d+)? ?(Z|UTC|[-+]\d\d(?::?\d\d)?)$")
_REMEDY = "Convert them yourself, with pd.to_datetime(..., format=...)."


def looks_like_date(cell: Any) -> bool:
    """Whether this is text in one of the spellings of a date that can be read."""
    return isinstance(cell, str) and any(form.match(cell.strip()) for form in _READERS)


def as_dates(values: pd.Index, where: str) -> pd.Index | None:
    """The values as dates (NaT where empty), or None if they are something else.

    Values that are mostly dates must all be: the error shows the first that is not.
    """
    if is_dated(values):
        return values
    if isinstance(values, pd.MultiIndex) or values.dtype.kind in "biufc":
        return None
    cells = values.to_numpy(dtype=object, na_value=None)
    present = np.array([not _is_empty(cell) for cell in cells], dtype=bool)
    if not present.any():
        return None
    if infer_dtype(cells[present]) in ("date", "datetime", "datetime64"):
        zoned = any(getattr(cell, "tzinfo", None) for cell in cells)
        return pd.DatetimeIndex(pd.to_datetime(cells, utc=zoned), name=values.name)
    if infer_dtype(cells[present]) == "period":
        return pd.PeriodIndex(cells, name=values.name)
    texts = [str(cell).strip() for cell in cells[present]]
    probe = texts[:: max(len(texts) // 25, 1)]
    form = max(_READERS, key=lambda form: sum(bool(form.match(text)) for text in probe))
    if 2 * sum(map(looks_like_date, probe)) <= len(probe):
        return None
    matches = [form.match(text) for text in texts]
    if None in matches:
        position = int(np.flatnonzero(present)[matches.index(None)])
        raise DataError(_describe_stray(cells, position, where))
    try:
        dates = _READERS[form](matches)
    except (ValueError, OverflowError) as error:
        reason = re.split(r"\. You might|, at position", str(error))[0].rstrip(".")
        raise DataError(f"The dates in {where} cannot be read: {reason}. {_REMEDY}") from None
    rows = np.where(present, np.cumsum(present) - 1, -1)
    return dates.take(rows, allow_fill=True, fill_value=pd.NaT).rename(values.name)


def without_offsets(values: pd.Index) -> pd.Index:
    """Zoned times, as text or as objects, as their local clocks showed them."""
    texts = [str(value).strip() for value in values]
    local = [text[: found.start(1)] if (found := _OFFSET.search(text)) else text for text in texts]
    dates = as_dates(pd.Index(local), "the dates")
    assert dates is not None
    return dates.tz_localize(None)


def integers_as_dates(values: pd.Index) -> pd.Index | None:
    """Numbers such as 20080902 or 200809 as dates, or None unless every one is a date."""
    numbers = values.to_numpy(dtype=float, na_value=np.nan)
    present = numbers[~np.isnan(numbers)]
    for low, high, form in ((16000101, 21991231, "%Y%m%d"), (160001, 219912, "%Y%m")):
        if len(present) and low <= present.min() and present.max() <= high:
            texts = [f"{number:.0f}" if number % 1 == 0 else "" for number in numbers]
            dates = pd.to_datetime(texts, format=form, errors="coerce")
            if dates.notna().sum() == len(present):
                return dates.rename(values.name)
    return None


def _is_empty(cell: Any) -> bool:
    return cell is None or (isinstance(cell, str) and not cell.strip())


def _describe_stray(cells: Any, position: int, where: str) -> str:
    dated = np.flatnonzero([looks_like_date(cell) for cell in cells])
    if position < dated[0]:
        remedy = (
            "If header rows were read as data, use "
            f"pd.read_csv(..., skiprows={list(range(1, dated[0] + 1))})."
        )
    elif position > dated[-1]:
        remedy = (
            "If notes or totals end the file, use "
            f"pd.read_csv(..., skipfooter={len(cells) - 1 - dated[-1]}, engine='python')."
        )
    else:
        remedy = "Correct or drop that row; if a second table starts there, use nrows=."
    return (
        f"In {where}, {cells[position]!r} (position {position}) is not a date like the others, "
        f"such as {cells[dated[len(dated) // 2]]!r}. {remedy}"
    )


def _read_iso(texts: list[str], form: str = "ISO8601") -> pd.Index:
    # Summer and winter offsets share no fixed zone, so they meet in UTC.
    offsets = {found[1] for text in texts if (found := _OFFSET.search(text))}
    if form == "ISO8601" and re.search(r"[ap]m$|[ T]\d:|UTC$", " ".join(texts[:50]), re.I):
        form = "mixed"
    return pd.to_datetime(texts, format=form, utc=len(offsets) > 1)


def _read_year_first(matches: Any) -> pd.Index:
    return _read_iso([f"{m[1]}-{m[2]:0>2}-{m[3]:0>2}{m[4] or ''}" for m in matches])


def full_year(year: str) -> str:
    """A year of two digits is the latest such year that is not far in the future."""
    if len(year) == 4:
        return year
    latest = datetime.date.today().year + 5
    return str(latest - (latest - int(year)) % 100)


def _read_year_last(matches: Any) -> pd.Index:
    layouts = [(3, 2, 1), (3, 1, 2)] + ([(1, 2, 3)] if len(matches[0][3]) == 2 else [])
    readings = {}
    for year, month, day in layouts:
        texts = [f"{full_year(m[year])}-{m[month]:0>2}-{m[day]:0>2}{m[4] or ''}" for m in matches]
        if all(int(m[month]) <= 12 and int(m[day]) <= 31 for m in matches):
            try:
                readings[year, month, day] = _read_iso(texts)
            except ValueError:
                continue
    if not readings:
        raise ValueError(f"no order of day and month fits all of them, from {matches[0][0]!r} on")
    # Only the place of a two-digit year is settled by which reading puts the rows in order.
    in_order = {
        layout[0]
        for layout, dates in readings.items()
        if dates.is_monotonic_increasing or dates.is_monotonic_decreasing
    }
    first, *others = [d for layout, d in readings.items() if layout[0] in in_order or not in_order]
    for other in others:
        if not first.equals(other):
            row = int(np.argmax(first != other))
            raise DataError(
                f"the order of day and month is ambiguous, as {matches[row][0]!r} could be "
                f"{first[row]:%d %B %Y} or {other[row]:%d %B %Y}. pd.read_csv takes "
                "parse_dates= with dayfirst= or date_format="
            )
    return first


def _read_named_months(matches: Any) -> pd.Index:
    texts = [match.string for match in matches]
    if all(re.search(r"\d{4}", text) for text in texts):
        return _read_iso(texts, "mixed")
    short = [re.fullmatch(r"(.*\D)(\d\d)", text) for text in texts]
    if None in short:
        raise ValueError(f"the year of {texts[short.index(None)]!r} is unclear")
    return _read_iso([f"{m[1]}{full_year(m[2])}" for m in short if m], "mixed")


def _read_years_and_named_months(matches: Any) -> pd.Index:
    return pd.to_datetime([f"{m[1]} {m[2][:3]}" for m in matches], format="%Y %b")


def _read_quarters(matches: Any) -> pd.Index:
    return pd.PeriodIndex([f"{m[1] or m[4]}Q{m[2] or m[3]}" for m in matches], freq="Q")


def _read_months(matches: Any) -> pd.Index:
    texts = [f"{m[1] or m[4]}-{m[2] or m[3]}" for m in matches]
    return pd.to_datetime(texts, format="%Y-%m")


def _read_weeks(matches: Any) -> pd.Index:
    return pd.to_datetime([f"{m[1]}-{m[2]}-1" for m in matches], format="%G-%V-%u")


def _read_times(matches: Any) -> pd.Index:
    return pd.to_timedelta([m[0] + ":00" * (2 - m[0].count(":")) for m in matches])


_READERS = {
    _YEAR_FIRST: _read_year_first,
    _YEAR_LAST: _read_year_last,
    _COMPACT: _read_year_first,
    _YEAR_MONTH: _read_months,
    _QUARTER: _read_quarters,
    _ISO_WEEK: _read_weeks,
    _YEAR_NAMED_MONTH: _read_years_and_named_months,
    _NAMED_MONTH: _read_named_months,
    _TIME_OF_DAY: _read_times,
}
