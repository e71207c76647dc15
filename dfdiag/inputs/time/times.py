"""Labels that tell the time, however they are written, as something that can be sorted."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from dfdiag.arrays import Array
from dfdiag.exceptions import DataError
from dfdiag.inputs.labels import is_dated, is_positions, listed
from dfdiag.inputs.time import names as time_names
from dfdiag.inputs.time.dates import as_dates, full_year, integers_as_dates

# Seconds since 1970 from 1973 to 2100; each finer unit is a thousand times that.
_EPOCH_SECONDS = (1e8, 4.1e9)
_TICKS_A_SECOND = {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}
FIRST_YEAR, _LAST_YEAR = 1600, 2200
_PERIODS_A_YEAR = (4, 12, 13, 24, 26, 36, 52, 53, 365, 366)
_SHORT_FISCAL_YEAR = re.compile(r"fy[ ']?(\d\d)(?!\d)", re.I)
_NAMED_NUMBERS = {
    spelling.lower(): number
    for names in (
        "January February March April May June July August September October November December",
        "Monday Tuesday Wednesday Thursday Friday Saturday Sunday",
    )
    for number, name in enumerate(names.split(), 1)
    for spelling in (name, name[:3], name[:4])
}


def read_times(values: pd.Index | pd.Series, where: str) -> pd.Index:
    """Values that are known to be times, as dates where they can be, or else as numbers.

    They may repeat and be in any order.

    Examples
    --------
    >>> read_times(pd.Index([1577923200, 1577836800]), "ts").strftime("%Y-%m-%d").tolist()
    ['2020-01-02', '2020-01-01']
    """
    codes, distinct = pd.factorize(pd.Index(values), use_na_sentinel=False)
    times = as_dates(distinct, where)
    if times is None:
        times = _order_of(distinct)
    if times is None:
        raise DataError(
            f"The values of {where}, such as {listed(distinct[:3])}, cannot be put in time order. "
            "Convert them, with pd.to_datetime(..., format=...)."
        )
    if times.dtype.kind in "iuf":
        dates = integers_as_dates(times)
        times = _epochs_as_dates(times) if dates is None else dates
    return times.take(codes).rename(values.name)


def time_key(index: pd.Index) -> pd.Index | None:
    """A stand-in for the labels whose order is that of time; None if they do not tell the time.

    Dates always do. Numbers and other text do if their name or their values say so.
    """
    if is_dated(index):
        return index
    if index.name is None and is_positions(index):
        return None
    if isinstance(index, pd.MultiIndex):
        keys = list(time_levels(index).values())
        return None if not keys else keys[0] if len(keys) == 1 else _ranks(keys)
    if isinstance(index, pd.IntervalIndex):
        return time_key(index.left.rename(index.name))
    if index.dtype == object and len(index) and all(isinstance(cell, tuple) for cell in index):
        return time_key(pd.MultiIndex.from_tuples(list(index)))
    if index.dtype.kind in "iuf":
        return index if time_names.names_time(index.name) or _numbers_tell_time(index) else None
    if index.dtype.kind in "bc" or len(index) == 0:
        return None
    dates = as_dates(index, "the index" if index.name is None else repr(index.name))
    if dates is not None:
        return dates
    if time_names.names_time(index.name) or _text_tells_time(index):
        return _order_of(index)
    return None


def time_levels(index: pd.MultiIndex) -> dict[int, pd.Index]:
    """The levels that together tell the time, coarsest first, each as something sortable."""
    levels = [index.get_level_values(j) for j in range(index.nlevels)]
    keys = {j: key for j, level in enumerate(levels) if (key := time_key(level)) is not None}
    if not keys:
        return {}
    ranks = {j: _rank(levels[j].name, key) for j, key in keys.items()}
    # Weeks 40 to 10 are distinct too, but need their years.
    whole = [j for j in keys if is_dated(keys[j]) or np.isinf(ranks[j])]
    if (alone := next((j for j in whole if keys[j].is_unique), None)) is not None:
        return {alone: keys[alone]}
    dated = [j for j in keys if is_dated(keys[j]) and ranks[j] == time_names.DAY]
    coarsest = dated[0] if dated else min(ranks, key=lambda j: ranks[j])
    if ranks[coarsest] == time_names.YEAR:
        for j, level in enumerate(levels):
            if j not in keys and (part := _part_of_a_year(level)) is not None:
                keys[j], ranks[j] = part, time_names.PERIOD - 0.5
    # A second date, or a step beside a date, tells forecasts apart and is no part of the time.
    finer = [j for j in keys if ranks[coarsest] < ranks[j] < np.inf]
    return {j: keys[j] for j in sorted({coarsest, *finer}, key=lambda j: ranks[j])}


def are_years(values: Array) -> bool:
    """Whether every number could be a year."""
    return bool(len(values) and values.min() >= FIRST_YEAR and values.max() < _LAST_YEAR)


def start_with_years(values: Array) -> bool:
    """Whether the numbers could be years, alone or followed by digits, as 202053 is."""
    whole = not (values % 1).any()
    return any(are_years(values // 10**digits) for digits in range(11 if whole else 1))


def epoch_unit(values: Array) -> str | None:
    """The unit in which the numbers could count from 1970, if there is one."""
    low, high = _EPOCH_SECONDS
    for unit, ticks in _TICKS_A_SECOND.items():
        if len(values) and low * ticks <= np.abs(values).max() < high * ticks:
            return unit
    return None


def present_numbers(values: pd.Index) -> Array:
    """The finite values, as floats."""
    numbers = values.to_numpy(dtype=float, na_value=np.nan)
    return numbers[np.isfinite(numbers)]


def _epochs_as_dates(times: pd.Index) -> pd.Index:
    numbers = present_numbers(times)
    unit = epoch_unit(numbers)
    if unit is None:
        return times
    # 2020013109 is a time stamp in 2034, but far more likely nine o'clock.
    texts = pd.Index([f"{number:.0f}" for number in times])
    if len(texts[0]) in (10, 12):
        written = pd.to_datetime(texts, format="%Y%m%d%H%M"[: len(texts[0]) - 2], errors="coerce")
        if not written.hasnans:
            return written
    return pd.to_datetime(times, unit=unit)


def _numbers_tell_time(index: pd.Index) -> bool:
    """Years and time stamps do, and even steps under a name. Row numbers do not."""
    name = index.name
    if name is not None and (time_names.names_row_numbers(name) or time_names.names_a_unit(name)):
        return False
    distinct = np.unique(present_numbers(index))
    if len(distinct) < 2:
        return False
    steps = np.diff(distinct)
    even = np.isclose(steps, np.median(steps), rtol=0.11).mean() >= 0.7
    if epoch_unit(distinct) is not None:
        return bool(even or name is None)
    return bool(even and (start_with_years(distinct) or (name is not None and len(steps) >= 10)))


def _text_tells_time(index: pd.Index) -> bool:
    """Whether the labels hold a year, or a word such as 'week', beside their numbers."""
    for label in index[:: max(len(index) // 10, 1)]:
        text = str(label)
        if re.search(r"\d,\d", text):  # A decimal comma.
            return False
        numbers = np.array(re.findall(r"\d+", text), dtype=float)
        dated = any(start_with_years(number[None]) for number in numbers)
        if not (dated or any(map(time_names.names_time, re.findall(r"[^\W\d_]+", text)))):
            return False
    return True


def _order_of(labels: pd.Index) -> pd.Index | None:
    """Numbers in the order of labels such as 'FY2008', '2008H1', 'week 3' or 'Jan'."""
    if labels.dtype.kind in "iuf":
        return labels
    codes, distinct = pd.factorize(labels)
    numbers = pd.to_numeric(pd.Index(np.asarray(distinct, dtype=object)), errors="coerce")
    if numbers.dtype.kind not in "iuf" or numbers.hasnans:
        numbers = _fields_in_order([str(label) for label in distinct])
    if numbers is None and getattr(labels, "ordered", False):
        numbers = pd.Index(distinct.codes)
    if numbers is None or (codes < 0).any():
        return None
    return numbers.take(codes)


def _fields_in_order(texts: list[str]) -> pd.Index | None:
    """The order of texts that differ only in their numbers, of which the year counts first."""
    texts = [_SHORT_FISCAL_YEAR.sub(lambda year: f"FY{full_year(year[1])}", t) for t in texts]
    spelled = [
        re.sub(r"[a-z]+", lambda word: f" {_NAMED_NUMBERS.get(word[0], word[0])} ", text.lower())
        for text in texts
    ]
    templates = {re.sub(r"\d+", "0", text).replace(" ", "") for text in spelled}
    rows = [re.findall(r"\d+", text) for text in spelled]
    if len(templates) != 1 or not rows[0] or len({len(row) for row in rows}) > 1:
        return None
    fields = [field for field in np.array(rows, dtype=float).T if np.ptp(field) or are_years(field)]
    if len(fields) < 2:
        return pd.Index(fields[0] if fields else np.zeros(len(texts)))
    quarter_first = re.fullmatch(r"q0.?0|0q.?0", templates.pop())
    if len(fields) == 2 and not are_years(fields[0]) and (are_years(fields[1]) or quarter_first):
        return _ranks(fields[::-1])
    return _ranks(fields) if are_years(fields[0]) or "days" in texts[0] else None


def _part_of_a_year(level: pd.Index) -> pd.Index | None:
    """Months, weeks or quarters in a level without a telling name."""
    if time_names.names_a_unit(level.name):
        return None
    if level.dtype.kind not in "iuf":
        texts = level.unique().astype(str).str.lower()
        named = all(text in _NAMED_NUMBERS or re.fullmatch(r"[qwmh]\d\d?", text) for text in texts)
        return _order_of(level) if named else None
    short = level.name is None or len(str(level.name)) == 1
    return level if short and level.min() == 1 and level.max() in _PERIODS_A_YEAR else None


def _rank(name: object, key: pd.Index) -> float:
    """How fine a level's time is, on the scale of `time_names.calendar_rank`."""
    if isinstance(key, pd.TimedeltaIndex):
        within_a_day = key.max() < pd.Timedelta(days=1) and str(name) not in ("step", "lead")
        return time_names.PERIOD + 1 if within_a_day else np.inf
    if is_dated(key):
        return time_names.DAY
    if are_years(present_numbers(key)):
        return time_names.YEAR
    rank = time_names.calendar_rank(name)
    return np.inf if rank is None else rank


def _ranks(fields: Sequence[pd.Index | Array]) -> pd.Index:
    """Numbers that rise with the first field, then with the second, and so on."""
    codes = np.column_stack([pd.factorize(field, sort=True)[0] for field in fields])
    ranks = np.unique(codes, axis=0, return_inverse=True)[1].ravel()
    return pd.Index(np.where((codes < 0).any(axis=1), np.nan, ranks))
