"""Row and column labels as they appear in names and messages."""

import re
from collections.abc import Iterable

import numpy as np
import pandas as pd

from dfdiag.arrays import Array
from dfdiag.exceptions import DataError

# Control characters, line separators and the marks that reverse the direction of text.
_UNPRINTABLE = re.compile("[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff]")
_NUMPY_SCALAR = re.compile(r"np\.(?:u?int\d+|float\d+|str_)\(([^()]*)\)")


def printable(text: str) -> str:
    """The text with control characters escaped, and ``np.int64(3)`` as ``3``."""
    text = _NUMPY_SCALAR.sub(r"\1", text)
    return _UNPRINTABLE.sub(lambda found: found[0].encode("unicode_escape").decode(), text)


def column_name(label: object) -> str:
    """A column's label as text; the levels of a MultiIndex are joined by underscores."""
    if isinstance(label, tuple):
        return "_".join(column_name(part) for part in label if part != "")
    return printable(str(label))


def column_names(columns: Iterable[object], role: str) -> tuple[str, ...]:
    """The labels as text, which must be distinct."""
    names = tuple(map(column_name, columns))
    if len(set(names)) < len(names):
        repeated = next(name for name in names if names.count(name) > 1)
        raise DataError(
            f"{role} has {names.count(repeated)} columns named {repeated!r}. "
            "Give each column its own name, or drop the duplicate."
        )
    return names


def numbered(prefix: str, count: int) -> list[str]:
    """Names for columns that came without any."""
    return [f"{prefix}{j + 1}" for j in range(count)]


def is_dated(index: pd.Index) -> bool:
    """Whether the labels are times, so that their order means something."""
    return isinstance(index, pd.DatetimeIndex | pd.PeriodIndex | pd.TimedeltaIndex)


def is_positions(index: pd.Index) -> bool:
    """Whether the labels are the 0, 1, 2, ... that pandas gives when there are none."""
    return isinstance(index, pd.RangeIndex) and index.start == 0 and index.step == 1


def row_name(index: pd.Index, position: int) -> str:
    """A row as the user knows it: its date, or 'row' and its label."""
    label = index[position]
    if label is pd.NaT:
        return f"position {position}, a row without a date"
    if isinstance(label, pd.Timestamp) and label == label.normalize():
        return str(label.date())
    if is_dated(index):
        return str(label)
    if index.nlevels > 1:
        parts = (index.get_level_values(j) for j in range(index.nlevels))
        return f"row ({', '.join(row_name(p, position).removeprefix('row ') for p in parts)})"
    return printable(f"row {label!r}" if isinstance(label, str) else f"row {label}")


def shown_rows(faulty: Array | np.bool_, index: pd.Index | None, limit: int = 5) -> str:
    """The first few rows that `faulty` marks, and how many more there are."""
    rows = np.flatnonzero(faulty)
    labels = pd.RangeIndex(faulty.size) if index is None else index
    rest = f" and {len(rows) - limit} more" if len(rows) > limit else ""
    return ", ".join(row_name(labels, row) for row in rows[:limit]) + rest


def row_span(index: pd.Index) -> str:
    """How many rows there are, and the first and last."""
    if len(index) == 0:
        return "no rows"
    return f"{counted(len(index), 'row')}, {row_name(index, 0)} to {row_name(index, -1)}"


def counted(count: int, noun: str) -> str:
    """'1 row', '2 rows'."""
    return f"{count} {noun}{'' if count == 1 else 's'}"


def listed(names: Iterable[object], limit: int = 8) -> str:
    """The first few names, quoted."""
    quoted = [printable(repr(name)) for name in names]
    rest = f" and {len(quoted) - limit} more" if len(quoted) > limit else ""
    return ", ".join(quoted[:limit]) + rest


def same_rows(first: pd.Index, second: pd.Index) -> bool:
    """Whether two indexes name the same rows; one instant in two zones or units is one row."""
    if isinstance(first, pd.DatetimeIndex) and isinstance(second, pd.DatetimeIndex):
        comparable = len(first) == len(second) and (first.tz is None) == (second.tz is None)
        return comparable and bool((first == second).all())
    return bool(first.equals(second))


def describe_mismatch(
    name: str, index: pd.Index, other_name: str, other: pd.Index, remedy: str
) -> str:
    """How two indexes differ, and `remedy`, unless it is their kinds of date that differ."""
    kinds = f"{name} has an index of type {index.dtype}, and {other_name} of {other.dtype}."
    if advice := conversion(index, other):
        return f"{kinds} {advice}"
    where = f"{name} is on another index than {other_name}"
    if len(index) != len(other):
        return f"{where}: it has {row_span(index)}; {other_name} has {row_span(other)}. {remedy}"
    for position in range(len(index)):
        ours, theirs = row_name(index, position), row_name(other, position)
        if ours != theirs:
            return f"{where}: it has {ours} where {other_name} has {theirs}. {remedy}"
    return f"{kinds} {remedy}"


def conversion(first: pd.Index, second: pd.Index) -> str:
    """How to give two indexes the same kind of date; empty if that is not what parts them."""
    periods = [each.freqstr for each in (first, second) if isinstance(each, pd.PeriodIndex)]
    zones = [each.tz for each in (first, second) if isinstance(each, pd.DatetimeIndex)]
    if periods and zones:
        return f"Convert the timestamps to periods, with .to_period({periods[0]!r})."
    if len(set(periods)) > 1:
        return f"Give them the same kind of period, as with .asfreq({periods[1]!r})."
    if len(zones) > 1 and zones.count(None) == 1:
        return "Give both a time zone or neither, with .tz_localize()."
    return ""
