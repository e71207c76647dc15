"""Where each row lies in its year, week or day: from the dates, or from a given period."""

import calendar
import numbers
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from dfdiag.arrays import Array
from dfdiag.exceptions import OptionError

DAY, YEAR = 86_400.0, 365.25 * 86_400.0


@dataclass(frozen=True, eq=False)
class Season:
    """One cycle, and each row's place in it.

    Attributes
    ----------
    name : str or float
        One of `CYCLES`, or the period that was given. It is a value of ``seasonal=``.
    period : float
        Rows in a cycle: the seasonal lag.
    phases : ndarray of int
        Each row's position in `labels`. Not every phase need occur.
    fractions : ndarray
        How far through the cycle each row is, from 0 to 1.
    first : int
        The phase that the data's own year begins with: not 0 for fiscal quarters.
    """

    name: str | float
    period: float
    phases: Array
    fractions: Array
    labels: Sequence[str]
    first: int = 0

    def number(self, phase: int) -> int:
        """The phase's place in the data's own year, from 0."""
        return (phase - self.first) % len(self.labels)


@dataclass(frozen=True)
class _Cycle:
    seconds: float
    labels: Sequence[str]
    place: Callable[[pd.DatetimeIndex], Array]  # In phases, with any fraction.


CYCLES = {
    "hour": _Cycle(
        DAY,
        [f"{hour:02d}:00" for hour in range(24)],
        lambda dates: dates.hour + dates.minute / 60 + dates.second / 3600,
    ),
    "weekday": _Cycle(7 * DAY, list(calendar.day_name), lambda dates: dates.day_of_week),
    "week": _Cycle(
        YEAR,
        [f"week {week}" for week in range(1, 53)],
        lambda dates: (dates.day_of_year - 1) * 52 / (365 + dates.is_leap_year),
    ),
    "month": _Cycle(YEAR, list(calendar.month_name)[1:], lambda dates: dates.month - 1),
    "quarter": _Cycle(YEAR, ["Q1", "Q2", "Q3", "Q4"], lambda dates: dates.quarter - 1),
}
# The cycles of data whose usual step is at most so many days, the main one first.
_BY_STEP = (
    (0.6, ("hour", "weekday")),
    (4, ("weekday", "month")),
    (20, ("week",)),
    (70, ("month",)),
    (200, ("quarter",)),
)
_PART_LENGTHS = {"week": ("D", 7), "month": ("M", 1), "quarter": ("M", 3)}


def read_seasons(index: pd.Index, period: float | None = None) -> tuple[Season, ...]:
    """The cycles that the rows go through at least twice, the main one first; or `period`'s."""
    if period is not None:
        return (season_of(index, check_period("period", period)),)
    dates = dates_of(index)
    if dates is None or len(dates) < 3:
        return ()
    step, span = _usual_step(dates), (dates[-1] - dates[0]).total_seconds()
    names = usual_cycles(index)
    seasons = [season_of(index, n) for n in names if span + 1.5 * step >= 2 * CYCLES[n].seconds]
    return tuple(season for season in seasons if np.ptp(season.phases) > 0)


def usual_cycles(index: pd.Index) -> tuple[str, ...]:
    """The `CYCLES` of data with the rows' step, however few of them the rows go through."""
    dates = dates_of(index)
    step = np.inf if dates is None or len(dates) < 3 else _usual_step(dates)
    return next((names for days, names in _BY_STEP if step <= days * DAY), ())


def season_of(index: pd.Index, name: str | float) -> Season:
    """One of `CYCLES` from the dates, or a cycle of `name` rows."""
    if not isinstance(name, str):
        count = max(round(name), 2)
        places = _row_numbers(index) % name
        phases = np.floor(places * count / name + 1e-9).astype(int) % count
        labels = [f"position {at + 1} of {name:g}" for at in range(count)]
        return Season(name, float(name), phases, places / name, labels)
    dates, cycle = dates_of(index), CYCLES[name]
    if dates is None:
        raise OptionError(
            f"A season by {name} needs dates in the index. Add them, or give the season's "
            "length in rows, such as seasonal=12."
        )
    places = np.asarray(cycle.place(dates), dtype=float)
    phases = places.astype(int)
    period = _rows_in_cycle(dates, cycle)
    first = 0
    if name == "quarter" and isinstance(index, pd.PeriodIndex) and len(index):
        first = int(phases[0] - index[0].quarter + 1) % 4 * index.freqstr.startswith("Q")
    labels = [*cycle.labels[-first:], *cycle.labels[:-first]]
    return Season(name, period, phases, places / len(labels), labels, first)


def check_period(option: str, period: object) -> float:
    """Return `period` if it is a season's length in rows."""
    if isinstance(period, bool) or not isinstance(period, numbers.Real) or not period >= 2:  # type: ignore[operator]
        raise OptionError(f"{option} is the season's length in rows, 2 or more; not {period!r}.")
    if float(period) > 1e6:
        raise OptionError(f"{option}={period!r} is beyond the limit of a million rows.")
    return int(float(period)) if float(period).is_integer() else float(period)


def dates_of(index: pd.Index) -> pd.DatetimeIndex | None:
    """The rows' local dates and times, if they have any."""
    if isinstance(index, pd.PeriodIndex):
        # In seconds, because nanoseconds reach only from 1677 to 2262.
        starts = index.asfreq(pd.offsets.Second(), how="start").asi8
        return pd.DatetimeIndex(starts.astype("datetime64[s]"))
    if isinstance(index, pd.MultiIndex):
        return _from_year_and_part(index)
    return index.tz_localize(None) if isinstance(index, pd.DatetimeIndex) else None


def _from_year_and_part(index: pd.MultiIndex) -> pd.DatetimeIndex | None:
    """Dates for levels named year and week, month or quarter."""
    names = [str(name).lower() for name in index.names]
    if len(names) != 2 or names[0] != "year" or names[1] not in _PART_LENGTHS:
        return None
    years, parts = (np.asarray(index.get_level_values(level)) for level in (0, 1))
    if years.dtype.kind not in "iu" or parts.dtype.kind not in "iu":
        return None
    unit, length = _PART_LENGTHS[names[1]]
    starts = (years.astype(int) - 1970).astype("datetime64[Y]").astype(f"datetime64[{unit}]")
    steps = length * (parts.astype(int) - 1)
    # Mid-week, so that week k falls in the year's k-th phase; week 53 stays in its own year.
    days = starts + (np.minimum(steps + 3, 364) if unit == "D" else steps)
    return pd.DatetimeIndex(days.astype("datetime64[s]"))


def next_year_and_part(index: pd.Index, count: int) -> pd.MultiIndex | None:
    """The labels after a (year, week), month or quarter index; years ahead have 52 weeks."""
    if not isinstance(index, pd.MultiIndex) or _from_year_and_part(index) is None:
        return None
    year, part = index[-1]
    in_a_year = len(CYCLES[str(index.names[1]).lower()].labels)
    years, parts = np.divmod(min(part, in_a_year) + np.arange(count), in_a_year)
    return pd.MultiIndex.from_arrays([year + years, parts + 1], names=index.names)


def _usual_step(dates: pd.DatetimeIndex) -> float:
    return float(np.median(np.diff(dates.to_numpy()) / np.timedelta64(1, "s")))


def _rows_in_cycle(dates: pd.DatetimeIndex, cycle: _Cycle) -> float:
    """Counted rather than derived, since markets close at night and at weekends."""
    if len(dates) < 2:
        return float(len(cycle.labels))
    seconds = (dates.to_numpy() - dates.to_numpy()[0]) / np.timedelta64(1, "s")
    ends = seconds + cycle.seconds - _usual_step(dates) / 2
    whole = ends <= seconds[-1]
    if not whole.any():
        return cycle.seconds / max(_usual_step(dates), 1e-9)
    return float(np.median(np.searchsorted(seconds, ends[whole]) - np.flatnonzero(whole)))


def _row_numbers(index: pd.Index) -> Array:
    """Row numbers keep their phase when rows were dropped, and in other samples."""
    if index.dtype.kind in "iu" and len(index) and (np.diff(index) > 0).all():
        labels = np.asarray(index, dtype=np.int64)
        gaps = np.diff(labels)
        if not len(gaps) or (np.median(gaps) == 1 and labels[-1] < 100_000 + len(labels)):
            return labels
    return np.arange(len(index))
