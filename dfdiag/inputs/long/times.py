"""When each forecast of a long table was made and what it is for, and so which ones overlap."""

from collections.abc import Hashable, Iterator, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from dfdiag.arrays import Array
from dfdiag.exceptions import DataError
from dfdiag.inputs.cells import read_column
from dfdiag.inputs.labels import counted
from dfdiag.inputs.long import calendars
from dfdiag.inputs.long.calendars import Calendar
from dfdiag.inputs.long.clock import DAY, HOUR, Clock
from dfdiag.inputs.long.keys import combined, first_rows, label_codes, members, refuse

# With fewer dates than this, a series shows no step of its own, and takes the table's.
_FEWEST_DATES = 3
# A cut-off may wander between two dates. Further than this many steps from the usual is a fault.
_LEEWAY = 0.75
_CLEAR_MAJORITY = 2 / 3
_LENGTHS = {"minutes": 60, "hours": HOUR, "days": DAY, "months": calendars.MONTH}
_ADD_DATE = 'Add a column of the date that is forecast, and name it with columns={"date": ...}.'


@dataclass(frozen=True)
class Times:
    """Each forecast's times on one scale, with the labels of those that the table gives.

    The outcome of forecast j was known when i was made if ``target[j] < unknown_from[i]``.
    """

    target: Array
    origin: Array
    unknown_from: Array
    horizon: Array
    target_labels: pd.Index | None
    origin_labels: pd.Index | None
    known: str

    def take(self, rows: Array) -> "Times":
        """The times of `rows`."""
        arrays = self.target, self.origin, self.unknown_from, self.horizon
        target, origin, unknown_from, horizon = (each[rows] for each in arrays)
        labels = self.target_labels, self.origin_labels
        dates, origins = (None if each is None else each[rows] for each in labels)
        return Times(target, origin, unknown_from, horizon, dates, origins, self.known)

    def followed_by(self, other: "Times") -> "Times":
        """These times, and then the `other` ones of the same table."""
        arrays = ((t.target, t.origin, t.unknown_from, t.horizon) for t in (self, other))
        target, origin, unknown_from, horizon = map(np.concatenate, zip(*arrays, strict=True))
        pairs = (self.target_labels, other.target_labels), (self.origin_labels, other.origin_labels)
        dates, origins = (None if own is None else own.append(later) for own, later in pairs)
        return Times(target, origin, unknown_from, horizon, dates, origins, self.known)

    def schedule(self, rows: Array, series: Array) -> tuple[pd.Index, int]:
        """The date under which each of `rows` is tested, and the overlap in such dates.

        That is the date forecast if there is one horizon, and otherwise the origin.
        """
        alone = not pd.MultiIndex.from_arrays([self.target[rows], series]).has_duplicates
        by_target = alone and len(pd.unique(self.horizon[rows])) == 1
        if self.origin_labels is None or (by_target and self.target_labels is not None):
            times, labels = self.target, self.target_labels
        else:
            times, labels = self.origin, self.origin_labels
        assert labels is not None
        dates, first, at = np.unique(times[rows], return_index=True, return_inverse=True)
        start, end = np.full(len(dates), np.inf), np.full(len(dates), -np.inf)
        np.minimum.at(start, at, self.unknown_from[rows])
        np.maximum.at(end, at, self.target[rows])
        start = np.minimum.accumulate(start[::-1])[::-1]
        reach = np.searchsorted(start, end, side="right") - np.arange(len(dates))
        return labels[rows[first][at]], max(int(reach.max()), 1)


class Seen(NamedTuple):
    """The dates of a table of outcomes, with each one's `series`, and that of each forecast."""

    ticks: Array
    has_value: Array
    series: Array
    forecast_series: Array


class Faults(NamedTuple):
    """Forecasts whose date, origin and horizon disagree, and those whose dates are only odd."""

    misdated: Array
    odd: Array


class _Dates(NamedTuple):
    """What a table shows of one series' calendar, each distinct and rising."""

    targets: Array
    origins: Array
    outcomes: Array
    empty: Array


def read_long_times(
    keys: pd.DataFrame,
    roles: Mapping[str, Hashable],
    clock: Clock,
    model: Array,
    unit: Array,
    seen: Seen | None,
    delay: int | None,
) -> tuple[Times, Faults]:
    """The times of a row of `keys` for each forecast. `model` and `unit` number its labels."""
    count, both = len(keys), {"date", "origin"} <= set(roles)
    target, origin = (clock.ticks.get(role, np.zeros(count)).copy() for role in ("date", "origin"))
    given = _as_given(keys[roles["horizon"]]) if both and "horizon" in roles else None
    steps = np.zeros(count, dtype=int) if both else _whole_horizons(keys, roles)
    misdated, odd, doubt = np.zeros(count, bool), np.zeros(count, bool), np.full(count, np.nan)
    cell = model if given is None else combined([model, label_codes(pd.Series(given))], count)
    unknown_from, behind = np.empty(count), np.zeros(count, dtype=int)
    lead, pace = np.zeros(count), np.zeros(count)
    for rows, dates in _by_calendar(clock, unit, seen):
        if given is not None:
            own = origin[rows], target[rows], given[rows], cell[rows]
            calendar, misdated[rows], odd[rows] = _checked(_readings(dates, clock), *own)
            lead[rows] = calendar.position(target[rows]) - calendar.position(origin[rows])
            pace[rows] = calendar.step if calendar.even else -calendar.step
        elif both:
            calendar = _steadiest(dates, clock, origin[rows], target[rows])
        elif "date" in roles:
            calendar = _backwards(_readings(dates, clock), target[rows], steps[rows])
            origin[rows] = calendar.moved(target[rows], -steps[rows])
        else:
            calendar, doubt[rows] = _forwards(dates, clock, origin[rows], steps[rows])
            target[rows] = calendar.moved(origin[rows], steps[rows])
        if both:
            steps[rows] = calendar.steps(origin[rows], target[rows])
        else:
            _refuse_lengths(steps[rows], calendar, clock, roles)
        series = combined([model[rows], unit[rows]], len(rows))
        behind[rows], lone = _behind(series, np.where(misdated[rows], 1, steps[rows]))
        odd[rows] |= lone
        behind[rows] = np.maximum(behind[rows], delay or 0)
        late = calendar.moved(origin[rows], 1 - behind[rows])
        unknown_from[rows] = np.where(behind[rows] > 0, late, np.nextafter(origin[rows], np.inf))
        if delay is None and "origin" in roles:
            unseen = _unfinished(calendar, origin[rows], roles["origin"], clock)
            unknown_from[rows] = np.minimum(unknown_from[rows], unseen)
    _refuse_doubts(keys, roles, doubt)
    if given is not None:
        odd |= _shifted(steps, lead, given, pace, combined([cell, unit], count))
    behind = np.maximum(behind, unknown_from <= origin)[~misdated]
    labels = clock.labels.get("date"), clock.labels.get("origin")
    horizon = steps if given is None else given
    unknown_from = np.minimum(unknown_from, target)
    times = Times(target, origin, unknown_from, horizon, *labels, _known(behind))
    return times, Faults(misdated, odd)


def _by_calendar(clock: Clock, unit: Array, seen: Seen | None) -> Iterator[tuple[Array, _Dates]]:
    """The rows of the units that show the same dates, with those dates."""
    none = np.empty(0)
    own = [clock.ticks.get(role, none) for role in ("date", "origin")]
    first = first_rows(unit)
    parts = [_fingerprints(unit, ticks) for ticks in own if len(ticks)]
    outcomes = []
    if seen is not None:
        size = max(seen.series.max(), seen.forecast_series.max()) + 1
        for kept in (seen.has_value, ~seen.has_value):
            found = _fingerprints(seen.series[kept], seen.ticks[kept], size)
            parts.append(found[seen.forecast_series[first]])
        outcomes = members(np.arange(len(seen.ticks)), seen.series, size)
    table = [np.unique(ticks) for ticks in own]
    for rows in members(np.arange(len(unit)), combined(parts, len(first))[unit]):
        targets, origins = (np.unique(ticks[rows]) if len(ticks) else none for ticks in own)
        if max(len(targets), len(origins) * (not len(targets))) < _FEWEST_DATES:
            targets, origins = table
        valued, empty = none, none
        if seen is not None:
            at = outcomes[seen.forecast_series[rows[0]]]
            valued = np.unique(seen.ticks[at[seen.has_value[at]]])
            empty = np.setdiff1d(seen.ticks[at], valued)
        yield rows, _Dates(targets, origins, valued, empty)


def _fingerprints(series: Array, ticks: Array, size: int = 0) -> Array:
    """A number for each series, the same for those with the same set of `ticks`."""
    sums = np.zeros(size or series.max() + 1, dtype=np.uint64)
    if len(ticks):
        once = first_rows(combined([series, pd.factorize(ticks)[0]], len(ticks)))
        np.add.at(sums, series[once], pd.util.hash_array(ticks[once] + 0.5))
    return pd.factorize(sums)[0]


def _readings(dates: _Dates, clock: Clock) -> list[Calendar]:
    """The calendar of all the series' dates, then those of which its forecasts may be a sample."""
    listed = calendars.calendar_of(np.union1d(dates.targets, dates.outcomes), dates.origins, clock)
    return [listed, *calendars.sparse_readings(dates.targets, dates.origins, clock)]


def _steadiest(dates: _Dates, clock: Clock, origin: Array, target: Array) -> Calendar:
    """The calendar on which the forecasts keep to the fewest horizons."""
    listed, *sampled = _readings(dates, clock)
    sampled.sort(key=lambda each: np.abs(each.steps(origin, target)).min())
    between = (dates.outcomes > dates.targets[0]) & (dates.outcomes < dates.targets[-1])
    fuller = not np.isin(dates.outcomes[between], dates.targets).all()
    readings = [listed, *sampled] if fuller else [*sampled, listed]
    return min(readings, key=lambda each: len(pd.unique(each.steps(origin, target))))


def _backwards(readings: list[Calendar], target: Array, steps: Array) -> Calendar:
    """The calendar on which the horizons lead back to the fewest origins."""
    if readings[0].even:
        return readings[0]
    counts = [len(pd.unique(each.moved(target, -steps))) for each in readings]
    return readings[int(np.argmin(counts)) if min(counts) < 0.8 * counts[0] else 0]


def _forwards(dates: _Dates, clock: Clock, origin: Array, steps: Array) -> tuple[Calendar, Array]:
    """The calendar that leads to the outcomes, and any doubtful date that a forecast passes."""
    outcomes, origins, doubt = dates.outcomes, dates.origins, np.full(len(origin), np.nan)
    if len(outcomes) < 2:
        return calendars.calendar_of(np.union1d(origins, outcomes), origins, clock), doubt
    calendar = calendars.calendar_of(outcomes, origins, clock)
    for each in (calendar, *calendars.sparse_readings(outcomes, origins, clock)):
        # The outcomes may be just those that were forecast, which proves the reading.
        if np.array_equal(np.unique(each.moved(origin, steps)), outcomes):
            return each, doubt
    if _may_name_periods(origins, calendar, clock):
        raise DataError(
            "The origins are the first moments of periods whose outcomes are dated later, so one "
            "step ahead could be the origin's own period or the next. Date the origins as the "
            f"outcomes are. Or: {_ADD_DATE}"
        )
    daily = clock.dated and not calendar.even and calendar.step == DAY
    if daily and len(strays := calendars.stray_dates(outcomes, origins)):
        when = pd.Timestamp(strays[0], unit="s")
        raise DataError(
            f"There is an outcome for {when:%A, %Y-%m-%d}, when the series is usually closed, so "
            f"it is unclear whether a horizon counts that day. Drop that outcome. Or: {_ADD_DATE}"
        )
    calendar = calendars.with_empty_dates(calendar, outcomes, dates.empty)
    doubtful = np.r_[
        calendars.doubtful_dates(calendar, outcomes, dates.empty, origins, clock), np.inf
    ]
    target = calendar.moved(origin, steps)
    following = doubtful[np.searchsorted(doubtful, np.minimum(origin, target), side="right")]
    return calendar, np.where(following <= np.maximum(origin, target), following, np.nan)


def _may_name_periods(origins: Array, calendar: Calendar, clock: Clock) -> bool:
    """Whether origins such as 2020-01 could stand for outcomes dated like 2020-01-31."""
    step, dates = calendar.step, calendar.dates
    if not clock.dated or (calendar.position(origins) % 1 == 0).any():
        return False
    if (np.diff(origins) < _LEEWAY * step).any():
        return False
    if isinstance(clock.labels["origin"], pd.PeriodIndex) and not clock.periods:
        return True
    if step >= 4 * calendars.WEEK:
        own, theirs = (each - calendars.month_start(each) for each in (origins, dates))
        return not own.any() and bool(np.median(theirs) > calendars.WEEK)
    return step == DAY and not (origins % DAY).any()


def _checked(
    readings: list[Calendar], origin: Array, target: Array, horizon: Array, cell: Array
) -> tuple[Calendar, Array, Array]:
    """The calendar that suits the horizons, and the forecasts that are misdated or odd on all.

    A horizon may count in any unit, so a forecast is held against the others of its `cell`.
    """
    cell = pd.factorize(cell)[0]
    steps = [each.steps(origin, target) for each in readings]
    off = []
    for calendar, own in zip(readings, steps, strict=True):
        lead = calendar.position(target) - calendar.position(origin)
        usual = pd.DataFrame({"steps": own, "lead": lead}).groupby(cell).median().to_numpy()[cell]
        off.append((own != usual[:, 0]) & (np.abs(lead - usual[:, 1]) > _LEEWAY))
    faulty, exact = np.all(off, axis=0), [0] * len(readings)
    if horizon.dtype.kind in "iuf":
        exact = [int((own == horizon).sum()) for own in steps]
        if not readings[0].even:
            # Holidays that the table does not show put the count between the readings'.
            faulty &= (horizon < np.min(steps, axis=0)) | (horizon > steps[-1])
        elif 2 * exact[0] > len(cell):
            on_grid = readings[0].position(origin) % 1 == 0
            faulty = np.where(on_grid & (exact[0] > 0.9 * len(cell)), steps[0] != horizon, faulty)
    best = min(range(len(readings)), key=lambda at: (off[at].sum(), -exact[at]))
    clear = (np.bincount(cell, ~faulty) >= _CLEAR_MAJORITY * np.bincount(cell))[cell]
    return readings[best], faulty & clear, faulty & ~clear


def _shifted(steps: Array, lead: Array, horizon: Array, pace: Array, cell: Array) -> Array:
    """The forecasts of each `cell` whose horizon leads elsewhere than in others of its `pace`."""
    own = pd.DataFrame({"steps": steps, "lead": lead}).groupby(cell).median()
    first = first_rows(cell)
    alike = [horizon[first], pace[first]]
    usual = own.groupby(alike).transform("median")
    if horizon.dtype.kind in "iuf":
        # However few, those whose steps are their horizon set the standard.
        exact = own.where(own["steps"] == horizon[first]).groupby(alike).transform("median")
        usual = exact.fillna(usual)
    apart = (own - usual).abs()
    # Of two, each is half their distance from the median.
    leeway = np.where(usual["steps"] % 1, _LEEWAY / 2, _LEEWAY)
    return ((apart["steps"] > 0) & (apart["lead"] > leeway)).to_numpy()[cell]


def _behind(series: Array, steps: Array) -> tuple[Array, Array]:
    """How many outcomes up to its origin each forecaster lacked, as its earliest horizon shows.

    One forecast alone of such a date shows nothing about the others, and is marked.
    """
    pair = combined([series, steps - steps.min()], len(steps))
    counts, most = np.bincount(pair)[pair], np.zeros(series.max() + 1, dtype=int)
    np.maximum.at(most, series, counts)
    lone = (counts == 1) & (most[series] > 2)
    earliest = np.ones(len(most), dtype=int)
    np.minimum.at(earliest, series[~lone], steps[~lone])
    return 1 - earliest[series], steps < earliest[series]


def _unfinished(calendar: Calendar, origin: Array, name: Hashable, clock: Clock) -> Array:
    """The date of an outcome that is dated by the origin and yet was not known, or infinity."""
    if str(name).lower() in ("reference_date", "round", "survey"):
        return origin
    last = calendar.moved(origin, 0)
    by_start = clock.dated and calendar.step >= calendars.MONTH and str(name).lower() != "cutoff"
    if not by_start:
        return np.full(len(origin), np.inf)
    # A month that goes by its first day is not over in its middle.
    start = last if clock.periods else calendars.month_start(origin)
    ending = origin + DAY >= calendar.moved(origin, 1)
    return np.where((last == start) & (origin >= start + DAY) & ~ending, start, np.inf)


def _refuse_doubts(keys: pd.DataFrame, roles: Mapping[str, Hashable], doubt: Array) -> None:
    if (faulty := ~np.isnan(doubt)).any():
        when = str(pd.Timestamp(doubt[faulty][0], unit="s")).removesuffix(" 00:00:00")
        refuse(
            keys,
            faulty,
            f"There is no outcome for {when}, which may be a holiday or a gap, so it is unclear "
            f"where {roles['horizon']!r} leads",
            _ADD_DATE,
        )


def _refuse_lengths(
    steps: Array, calendar: Calendar, clock: Clock, roles: Mapping[str, Hashable]
) -> None:
    """Horizons of 7, 14 and 21 on weekly dates are likelier to be days than steps."""
    horizons = np.unique(steps[steps != 0])
    every = int(np.gcd.reduce(horizons)) if len(horizons) > 1 else 0
    for name, length in (_LENGTHS if clock.dated else {"units of the dates": 1}).items():
        if every > 2 and every == round(calendar.step / length):
            raise DataError(
                f"{roles['horizon']!r} goes by {every}, and the dates are {every} {name} apart, so "
                f"it could count {name} or steps. Divide it by {every}, or give both the date that "
                'is forecast and the origin: columns={"date": ..., "origin": ...}.'
            )


def _known(behind: Array) -> str:
    low, high = int(behind.min()), int(behind.max())
    if low < high:
        return f"up to {low} to {high} steps before the origin, by model and series"
    return f"up to {counted(high, 'step')} before the origin" if high else "up to the origin"


def _as_given(horizon: pd.Series) -> Array:
    """Labels such as "1 wk" stay; numbers that came as text become numbers, and sort as such."""
    if horizon.dtype.kind == "O" and np.isfinite(values := read_column(horizon)[0]).all():
        return values
    return horizon.to_numpy()


def _whole_horizons(frame: pd.DataFrame, roles: Mapping[str, Hashable]) -> Array:
    if "horizon" not in roles:
        return np.ones(len(frame), dtype=int)
    horizon = read_column(frame[roles["horizon"]])[0]
    if (horizon % 1 != 0).any():
        raise DataError(
            f"{roles['horizon']!r} must count whole steps, unless the table has both the date "
            'that is forecast and the origin: name them with columns={"date": ..., "origin": ...}.'
        )
    return horizon.astype(int)
