"""Columns that tell the time or number the rows, and are not series."""

from collections.abc import Hashable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from dfdiag.arrays import Array
from dfdiag.exceptions import DataError
from dfdiag.inputs.cells import read_column
from dfdiag.inputs.labels import is_dated, listed, numbered
from dfdiag.inputs.tables import Table
from dfdiag.inputs.time import names as time_names
from dfdiag.inputs.time.order import check_not_stacked, is_only_coarse, stacked_error
from dfdiag.inputs.time.times import FIRST_YEAR, are_years, epoch_unit, start_with_years, time_key

_FEWEST_STEPS = 10
_DAYS_SINCE_1900 = (20_000, 60_000)


@dataclass(frozen=True)
class _Clock:
    """A column that tells the time or numbers the rows. `sure` if it cannot be a series."""

    label: Hashable
    labels: pd.Index
    sure: bool = True

    @property
    def counts_rows(self) -> bool:
        return time_names.names_row_numbers(self.label)


def without_clock(table: Table, role: str = "the table") -> Table:
    """Keep columns such as t, ts or year out of the series.

    One that names each row becomes the index. Others (a year with its weeks) are an error.
    """
    frame = table.frame
    if frame.shape[1] == 1:
        return table
    clocks = _find_clocks(frame)
    if len(clocks) == 1 and clocks[0].sure and clocks[0].labels.is_unique:
        return _labelled_by(table, clocks[0])
    if len(clocks) == 2 and clocks[0].counts_rows and clocks[0].labels.is_unique:
        return without_clock(_without(table, clocks[0].label), role)
    _check_units(frame, clocks, role)
    if not clocks:
        return table
    labels = [clock.label for clock in clocks]
    several = len(clocks) > 1
    remedy = f"Use .set_index({labels}), or pass only the series."
    if all(clock.sure for clock in clocks):
        verb = "tell" if several else "tells"
        raise DataError(
            f"{listed(labels)} {verb} the time, and cannot be modelled as a series. {remedy}"
        )
    raise DataError(
        f"The values of {listed(labels)} look like times, which cannot be modelled as a series. "
        f"{remedy} If they are a series, subtract their mean."
    )


def time_in_columns(frame: pd.DataFrame) -> pd.Index:
    """What tells the time of a frame whose columns need not be series: its index, or columns."""
    if time_key(frame.index) is not None:
        return frame.index
    clocks = [c.labels for c in _find_clocks(frame) if c.sure and not c.counts_rows]
    if alone := [c for c in clocks if c.is_unique and time_names.calendar_rank(c.name) is None]:
        return alone[0]
    # An hour or a month alone goes round, and says nothing about the order.
    if all(time_names.calendar_rank(labels.name) and not labels.is_unique for labels in clocks):
        return frame.index
    times = clocks[0] if len(clocks) == 1 else pd.MultiIndex.from_arrays(clocks)
    return frame.index if is_only_coarse(frame, times) else times


def _labelled_by(table: Table, clock: _Clock) -> Table:
    rest = _without(table, clock.label)
    index = table.frame.index
    if is_dated(index) or (clock.counts_rows and time_key(index) is not None):
        return rest
    name = clock.label if table.has_names else "time"
    note = f"Column {clock.label!r} labels the rows."
    frame = rest.frame.set_axis(clock.labels.rename(name))
    return replace(rest, frame=frame, notes=(*table.notes, note))


def _without(table: Table, label: Hashable) -> Table:
    frame = table.frame.drop(columns=[label])
    if not table.has_names:
        frame = frame.set_axis(numbered(str(label).rstrip("0123456789"), frame.shape[1]), axis=1)
    note = f"Left out column {label!r}, which numbers rows."
    return replace(table, frame=frame, notes=(*table.notes, note))


def _check_units(frame: pd.DataFrame, clocks: list[_Clock], role: str) -> None:
    """Refuse stacked series whose times are a numeric column, or are not given."""
    times = [c.labels for c in clocks if not time_names.names_a_unit(c.label)]
    if times and time_key(frame.index) is None:
        index = times[0] if len(times) == 1 else pd.MultiIndex.from_arrays(times)
        check_not_stacked(frame.drop(columns=index.names).set_axis(index), role)
    if times or time_key(frame.index) is not None:
        return
    for j, label in enumerate(frame.columns):
        if frame.dtypes.iloc[j].kind == "f" or not time_names.names_a_unit(label):
            continue
        units = frame.iloc[:, j]
        sizes, changes = units.value_counts(), int((units != units.shift()).sum())
        if len(sizes) > 1 and sizes.min() >= 5 and (changes == len(sizes) or sizes.nunique() == 1):
            raise stacked_error(role, units.to_frame(), None)


def _find_clocks(frame: pd.DataFrame) -> list[_Clock]:
    found = [_as_clock(label, frame.iloc[:, j]) for j, label in enumerate(frame.columns)]
    clocks = [clock for clock in found if clock is not None]
    repeating = [clock.label for clock in clocks if not clock.labels.is_unique]
    if any(time_names.calendar_rank(label) is not None for label in repeating):
        # Beside its weeks a year may be constant, and beside its years a week may be in any order.
        for j, label in enumerate(frame.columns):
            if found[j] is None and _is_calendar_field(label, frame.iloc[:, j]):
                found[j] = _Clock(label, pd.Index(frame.iloc[:, j]))
    return [clock for clock in found if clock is not None]


def _is_calendar_field(label: Hashable, column: pd.Series) -> bool:
    if time_names.calendar_rank(label) is None or column.dtype.kind not in "iuf":
        return False
    values = column.dropna().to_numpy(dtype=float)
    return not (values % 1).any() and (are_years(values) or bool((abs(values) <= 366).all()))


def _as_clock(label: Hashable, column: pd.Series) -> _Clock | None:
    """A name is not enough: T is also a ticker, and taxes. The values must be a clock's too."""
    if column.dtype.kind in "bcmM":
        return None
    values, unread = read_column(column)
    if unread.any():
        labels = pd.Index(column, tupleize_cols=False)
        timed = time_key(labels) is not None and (labels.is_unique or time_names.names_time(label))
        return _Clock(label, labels) if timed else None
    present = values[np.isfinite(values)]
    named = time_names.names_time(label) or time_names.names_row_numbers(label)
    # Without a telling name, only numbers as large as years can be times.
    if not (named or present.max(initial=0) >= FIRST_YEAR):
        return None
    distinct = np.unique(present)
    if len(distinct) < 2:
        return None
    sure = _are_time_stamps(distinct) or (named and _runs_like_a_clock(label, present, distinct))
    if not sure and not _look_like_times(present, distinct):
        return None
    labels = pd.Index(column) if column.dtype.kind in "iuf" else pd.Index(values, name=label)
    return _Clock(label, labels, sure or named)


def _runs_like_a_clock(label: Hashable, values: Array, distinct: Array) -> bool:
    is_date = time_names.names_a_date(label)
    whole = not (distinct % 1).any()
    if is_date and (epoch_unit(distinct) or (whole and start_with_years(distinct))):
        return True
    if time_names.calendar_rank(label) == time_names.YEAR and are_years(distinct):
        return True
    if len(values) <= _FEWEST_STEPS:
        return False
    if _ticks(np.diff(values), is_date):
        return True
    # Shuffled rows: each time comes equally often, and in order they would tick.
    counts = np.unique(values, return_counts=True)[1][1:-1]
    balanced = len(counts) >= 2 and np.ptp(counts) <= (counts.min() >= 5)
    return bool(balanced and _even_share(np.diff(distinct)) >= 0.7)


def _ticks(steps: Array, may_be_irregular: bool) -> bool:
    moves = steps[steps != 0]
    one_way = (moves > 0).all() or (moves < 0).all()
    # Months differ in length by a tenth, and one step in four of a quarter goes back to 1.
    regular = np.isclose(moves, np.median(moves), rtol=0.11, atol=0).mean() >= 0.7
    if len(moves) >= 10 and (moves % 1).any() and not may_be_irregular:
        regular = np.allclose(moves, np.median(moves), rtol=0.03, atol=0)
    return bool((one_way and may_be_irregular) or (regular and (one_way or len(moves) >= 10)))


def _are_time_stamps(distinct: Array) -> bool:
    """Whether numbers under any name count from 1970 in even steps, or in whole minutes."""
    unit = epoch_unit(distinct)
    if unit is None or len(distinct) <= _FEWEST_STEPS:
        return False
    steps = np.diff(distinct) / (pd.Timedelta("1s") / pd.Timedelta(1, unit))
    return _even_share(steps) >= 0.9 or not (steps % 60).any()


def _look_like_times(values: Array, distinct: Array) -> bool:
    """Whether numbers under any name could be 1991.25, 202053, a spreadsheet's days or years."""
    if len(values) <= _FEWEST_STEPS:
        return False
    steps, moves = np.diff(distinct), np.diff(values)
    one_way = (moves >= 0).all() or (moves <= 0).all()
    if are_years(distinct) and (steps == 1).all() and one_way and len(values) >= 4 * len(distinct):
        return True
    low, high = _DAYS_SINCE_1900
    if not (start_with_years(distinct) or low < distinct[0] < distinct[-1] < high):
        return False
    counts = np.unique(values, return_counts=True)[1]
    if len(steps) < _FEWEST_STEPS or np.ptp(counts):
        return False
    if (distinct % 1).any():
        return bool(steps.max() < 1 and np.allclose(steps, np.median(steps), rtol=0.11, atol=0))
    return bool(np.median(steps) in (1, 7) and _even_share(steps) >= 0.7)


def _even_share(steps: Array) -> float:
    """The share of steps that equal the usual one."""
    return float(np.isclose(steps, np.median(steps), rtol=1e-3, atol=0).mean())
