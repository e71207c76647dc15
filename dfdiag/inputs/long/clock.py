"""All the columns of times of a long table and of its outcomes, on one clock."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from dfdiag.arrays import Array
from dfdiag.exceptions import DataError, DataWarning, warn
from dfdiag.inputs.labels import is_dated
from dfdiag.inputs.time.dates import without_offsets
from dfdiag.inputs.time.times import read_times

HOUR, DAY, WEEK = 3600, 86_400, 604_800
# The columns that say what an outcome is dated, and not when something was issued.
_OUTCOME_DATES = ("date", "seen")


@dataclass(frozen=True)
class Clock:
    """Each column as labels, and as `ticks`: seconds if `dated`, and else its own numbers.

    If `zoned`, the ticks are instants, and a day may have 23 or 25 hours.
    """

    ticks: dict[str, Array]
    labels: dict[str, pd.Index]
    dated: bool
    zoned: bool = False
    periods: bool = False


def read_clock(columns: Mapping[str, pd.Series]) -> Clock:
    """Read the columns together, so that equal times get equal ticks however they are written."""
    codes, given = {}, {}
    for role, column in columns.items():
        codes[role], values = pd.factorize(column)
        given[role] = pd.Index(np.asarray(values) if values.dtype == "category" else values)
    names = {
        role: repr(column.name) + " of observed" * role.startswith("seen")
        for role, column in columns.items()
    }
    read = _read(given, names)
    dated, zoned = all(map(is_dated, read.values())), False
    periods = [read[r].freq for r in _OUTCOME_DATES if isinstance(read.get(r), pd.PeriodIndex)]
    if dated and not periods and _in_periods_of_origin(read):
        periods = [read["origin"].freq]
    if dated:
        ticks, zoned = _dated_ticks(read, given, names, periods[0] if periods else None)
    else:
        ticks = {role: each.to_numpy(dtype=float) for role, each in read.items()}
    return Clock(
        {role: ticks[role][at] for role, at in codes.items()},
        {role: read[role][at] for role, at in codes.items()},
        dated,
        zoned,
        bool(periods),
    )


def _in_periods_of_origin(read: dict[str, pd.Index]) -> bool:
    """Whether the origins are periods, and each outcome's date stands for one such period."""
    origins = read.get("origin")
    dates = [read[r] for r in _OUTCOME_DATES if isinstance(read.get(r), pd.DatetimeIndex)]
    if not dates or not isinstance(origins, pd.PeriodIndex):
        return False
    numbers = (each.tz_localize(None).to_period(origins.freq).asi8 for each in dates)
    gaps = np.concatenate([np.diff(np.sort(each)) for each in numbers])
    return bool(len(gaps) and gaps.min() == 1)


def _read(given: dict[str, pd.Index], names: dict[str, str]) -> dict[str, pd.Index]:
    """Dates in a spelling of each column's own, or else in one that the columns share."""
    try:
        read = {role: read_times(values, names[role]) for role, values in given.items()}
    except DataError as alone:
        # One column may settle the order of day and month for the others.
        try:
            return _read_as_one(given, "")
        except DataError:
            raise alone from None
    if all(map(is_dated, read.values())):
        return read
    where = " and ".join(names.values())
    read = _read_as_one(given, where)
    if any(map(is_dated, read.values())):
        raise DataError(f"Only some of {where} are dates. Convert all with pd.to_datetime.")
    return read


def _read_as_one(given: dict[str, pd.Index], where: str) -> dict[str, pd.Index]:
    first, *others = given.values()
    together = read_times(first.append(others), where)
    ends = np.cumsum([len(each) for each in given.values()])
    return {r: together[end - len(given[r]) : end] for r, end in zip(given, ends, strict=True)}


def _dated_ticks(
    read: dict[str, pd.Index],
    given: dict[str, pd.Index],
    names: dict[str, str],
    period: pd.DateOffset | None,
) -> tuple[dict[str, Array], bool]:
    """Wall clocks where the times name days, and otherwise instants."""
    walls, instants = {}, {}
    for role, times in read.items():
        if getattr(times, "tz", None) is not None:
            instants[role] = _seconds(times.tz_convert(None))
            own = isinstance(given[role], pd.DatetimeIndex)
            times = times.tz_localize(None) if own else without_offsets(given[role])
        if period is not None and role in _OUTCOME_DATES and isinstance(times, pd.DatetimeIndex):
            times = times.to_period(period)
        walls[role] = _seconds(times)
    if len({read[r].freq for r in _OUTCOME_DATES if isinstance(read.get(r), pd.PeriodIndex)}) > 1:
        raise DataError(
            f"{names['date']} and {names['seen']} are periods of different lengths. Give the "
            "outcomes of the periods that are forecast."
        )
    days = {role: not (each % DAY).any() for role, each in walls.items()}
    if not instants or all(days.values()):
        return walls, False
    if len(instants) == len(read):
        # With one offset for all, the days of the week are still the local ones.
        lead = next(iter(read))
        offset = (walls[lead] - instants[lead]).max()
        return {role: each + offset for role, each in instants.items()}, True
    if all(days[role] for role in _OUTCOME_DATES if role in read):
        return walls, False
    zoned, naive = next(iter(instants)), next(role for role in read if role not in instants)
    problem = f"{names[zoned]} has a time zone, and {names[naive]} has none"
    remedy = "Give both their zone, with .dt.tz_localize(...)."
    if any((walls[role] != each).any() for role, each in instants.items()):
        raise DataError(f"{problem}, so it could be local time or UTC. {remedy}")
    warn(f"{problem}, and is taken to be in UTC too. {remedy}", DataWarning)
    return walls, False


def _seconds(times: pd.Index) -> Array:
    if isinstance(times, pd.TimedeltaIndex):
        return times.total_seconds().to_numpy()
    stamps = times.to_timestamp() if isinstance(times, pd.PeriodIndex) else times
    return stamps.as_unit("us").asi8 / 1e6
