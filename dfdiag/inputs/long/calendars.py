"""The list of a series' dates, along which a horizon counts its steps.

A series that runs round the clock, or by weeks or months, has a date in every slot of an even
grid, and one that the table lacks is a gap. A series that closes at night or at weekends, or
keeps to no grid, has only the dates that the table shows: one that it lacks is a holiday.
"""

from dataclasses import dataclass

import numpy as np

from dfdiag.arrays import Array
from dfdiag.inputs.long.clock import DAY, HOUR, WEEK, Clock
from dfdiag.inputs.time.times import start_with_years

MONTH = 30.436875 * DAY
# The share of the dates that must keep to a grid, so that a misdated row cannot change it.
_ON_GRID = 0.9
_MOST_SLOTS = 5_000_000
_LONGEST_HOLIDAY = 2 * WEEK
_STRAY = 0.15
_SLIVER = 1e-6


@dataclass(frozen=True)
class Calendar:
    """Rising `dates`, which go on by `step` beyond either end. `even` if no slot is passed over."""

    dates: Array
    step: float
    even: bool = False

    def position(self, times: Array) -> Array:
        """Places in the list, with a fraction for a time between two dates."""
        within = np.clip(times, self.dates[0], self.dates[-1])
        beyond = np.round((times - within) / self.step, 6)
        return np.interp(within, self.dates, np.arange(len(self.dates))) + beyond

    def moved(self, times: Array, steps: Array | int) -> Array:
        """The dates that are `steps` on from the last date at or before `times`."""
        places = np.floor(self.position(times)) + steps
        within = np.clip(places, 0, len(self.dates) - 1)
        return self.dates[within.astype(int)] + (places - within) * self.step

    def steps(self, origin: Array, target: Array) -> Array:
        """How many dates there are after `origin`, up to `target`."""
        return (np.ceil(self.position(target)) - np.floor(self.position(origin))).astype(int)


def calendar_of(dates: Array, origins: Array, clock: Clock) -> Calendar:
    """The calendar of a series with these distinct, rising `dates` and `origins`."""
    grid = even_grid(dates, origins, clock)
    if grid is None:
        step = float(np.median(np.diff(dates))) if len(dates) > 1 else DAY if clock.dated else 1
        return Calendar(np.union1d(dates, _on_list(origins, dates)), step)
    if clock.dated and grid.step < WEEK and _closes(dates, grid.step):
        return Calendar(_trading_dates(dates, origins, grid.step), grid.step)
    neighbours = np.mean(np.diff(dates) < 1.5 * grid.step)
    # Meetings six to eight weeks apart keep to a weekday, and yet are no weekly series.
    if neighbours < (0.1 if clock.dated and grid.step >= WEEK else 0.5):
        return Calendar(np.union1d(dates, _on_list(origins, dates)), grid.step)
    return grid


def even_grid(dates: Array, origins: Array, clock: Clock) -> Calendar | None:
    """The coarsest even grid that holds the `dates`, carried on to the `origins`."""
    # After 202052 comes 202101.
    if len(dates) < 2 or (not clock.dated and dates[0] > 9999 and start_with_years(dates)):
        return None
    span = np.r_[dates[[0, -1]], origins]
    gaps = np.diff(dates).round(6 if clock.dated else 9)
    if clock.zoned:
        days = (gaps / DAY).round() * DAY
        gaps = np.where((days > 0) & (np.abs(gaps - days) <= HOUR), days, gaps)
    lengths, first, counts = np.unique(gaps, return_index=True, return_counts=True)
    usual, anchor = lengths[counts.argmax()], dates[first[counts.argmax()]]
    grid = _fixed_grid(dates, span, anchor, usual, clock)
    if clock.dated and usual >= 25 * DAY and (grid is None or usual % WEEK):
        grid = _monthly_grid(dates, span) or grid
    if grid is None and not (gaps % 1).any():
        grid = _fixed_grid(dates, span, anchor, np.gcd.reduce(gaps.astype(np.int64)), clock)
    return grid


def sparse_readings(dates: Array, origins: Array, clock: Clock) -> list[Calendar]:
    """The calendars of which `dates` may be a sample: round the clock, and business days."""
    grid = even_grid(dates, origins, clock)
    if grid is None:
        return []
    unit = 1 if not clock.dated else HOUR if grid.step % DAY else DAY
    sampled = np.diff(dates).max() > 1.5 * grid.step and grid.step % WEEK and grid.step < MONTH
    if sampled and not ((origins - dates[0]) % unit).any():
        grid = even_grid(np.union1d(dates, origins), origins, clock) or grid
    if not clock.dated or grid.step != DAY or (_weekday(dates) > 4).any():
        return [grid]
    return [grid, Calendar(grid.dates[_weekday(grid.dates) < 5], DAY)]


def with_empty_dates(calendar: Calendar, dates: Array, empty: Array) -> Calendar:
    """The calendar with the dates that are listed without an outcome."""
    if calendar.even:
        return calendar
    keeps_hours = 2 * len(np.unique(dates % DAY)) <= len(dates)
    listed = empty[_open(empty, dates)] if keeps_hours else empty
    return Calendar(np.union1d(calendar.dates, listed), calendar.step)


def doubtful_dates(
    calendar: Calendar, dates: Array, empty: Array, origins: Array, clock: Clock
) -> Array:
    """Times without an outcome that could as well be holidays as gaps."""
    if not clock.dated or calendar.step > DAY or not len(dates):
        return np.empty(0)
    own = calendar.dates
    every = len(origins) > 1 and np.median(np.diff(origins)) < 1.5 * calendar.step
    issued, lacking = np.isin(own, origins), ~np.isin(own, dates)
    lacking &= (own > dates[0]) & (own < dates[-1])
    if calendar.even:
        # Outcomes and forecasts both pass over it, as they would over a holiday.
        known = np.unique(np.r_[dates, empty, origins])
        edge = np.isin(known, origins) & (known >= dates[0]) & (known <= dates[-1])
        skipped = edge[:-1] & edge[1:] & (np.diff(known) > 1.5 * calendar.step)
        return calendar.moved(known[:-1][skipped & every], 1)
    before, after = np.roll(issued, 1), np.roll(issued, -1)
    listed, only_when_open = np.isin(own, empty), _open(origins, dates).all()
    passed_over = listed & ~issued & before & after & every
    issued_anyway = ~listed & issued & ~((before | after) & only_when_open)
    long = np.diff(own) > max(_LONGEST_HOLIDAY, 10 * np.median(np.diff(own)))
    return np.sort(np.r_[own[lacking & (passed_over | issued_anyway)], own[:-1][long] + DAY])


def stray_dates(dates: Array, origins: Array) -> Array:
    """Outcomes among the origins, on a day of the week that has few outcomes and no origin."""
    rare = ~np.isin(_weekday(dates), np.r_[_usual_weekdays(dates), _weekday(origins)])
    return dates[rare & (dates > origins[0]) & (dates < origins[-1])]


def month_start(times: Array) -> Array:
    """The start of the month of each time."""
    return _start_of(_month(times))


def _fixed_grid(
    dates: Array, span: Array, anchor: float, step: float, clock: Clock
) -> Calendar | None:
    if step <= 0 or np.ptp(span) > _MOST_SLOTS * step:
        return None
    places = np.round((dates - anchor) / step).astype(int)
    slack = HOUR if clock.zoned and step > 2 * HOUR else _SLIVER * min(step, 1)
    on = np.abs(dates - anchor - places * step) <= slack
    if on.mean() < _ON_GRID:
        return None
    low, high = int((span.min() - anchor) // step) - 4, int((span.max() - anchor) // step) + 4
    # An empty slot is put early, so that an origin that stands on it has reached it.
    early = slack if slack == HOUR or step % 1 else 0
    slots = anchor - early + step * np.arange(low, high)
    return _filled(slots, places - low, dates, on, step)


def _monthly_grid(dates: Array, span: Array) -> Calendar | None:
    """Dates at about one distance from the start of a month, or from its end."""
    readings = [(m, dates - _start_of(m)) for m in (_month(dates), _month(dates + MONTH / 2))]
    months, offsets = min(readings, key=lambda each: np.abs(each[1] - np.median(each[1])).sum())
    on = np.abs(offsets - np.median(offsets)) <= 4 * DAY
    every = int(np.gcd.reduce(np.diff(months[on]))) if on.mean() >= _ON_GRID else 0
    if not every:
        return None
    anchor = months[on][0]
    reach = (_month(span) - anchor) // every
    low, high = reach.min() - 2, reach.max() + 3
    slots = _start_of(anchor + every * np.arange(low, high)) + offsets[on].min()
    return _filled(slots, (months - anchor) // every - low, dates, on, every * MONTH)


def _filled(slots: Array, places: Array, dates: Array, on: Array, step: float) -> Calendar:
    """A date off the grid takes a slot that is empty, as a Thursday does before Good Friday."""
    slots[places[~on]] = dates[~on]
    slots[places[on]] = dates[on]
    return Calendar(np.sort(slots), float(step), even=True)


def _closes(dates: Array, step: float) -> bool:
    """Whether the gaps keep falling on days of the week, or times of day, that have no date."""
    gaps = np.diff(dates)
    start, length = dates[:-1][gaps > 1.5 * step], gaps[gaps > 1.5 * step]
    days = np.r_[_weekday(start + step), 7 + _weekday(start + length / 2)]
    usual = _usual_weekdays(dates)
    shut = days[~np.isin(days % 7, usual)]
    hours = (start + step) % DAY
    night = hours[~np.isin(hours, dates % DAY)] if step < DAY else hours[:0]
    weekend = (shut % 7 > 4).any() and (usual < 5).all()
    return bool(weekend or any(len(np.unique(each)) < len(each) for each in (shut, night)))


def _trading_dates(dates: Array, origins: Array, step: float) -> Array:
    """The dates and the origins among them; before and after them, every open slot."""
    issued = _on_list(origins[_open(origins, dates)], dates)
    span = np.r_[dates[[0, -1]], origins] // DAY
    days = DAY * np.arange(span.min() - 7, span.max() + 8)
    hours = np.unique(dates % DAY)[: 1 if step >= DAY else None]
    parts = [dates, issued]
    if len(days) * len(hours) <= _MOST_SLOTS:
        slots = (days[np.isin(_weekday(days), _usual_weekdays(dates)), None] + hours).ravel()
        low, high = dates[0], dates[-1]
        earlier, later = issued[issued < low], issued[issued > high]
        # Where forecasts were issued on most slots, they show the holidays.
        if len(earlier) and len(earlier) > 0.6 * ((slots >= earlier[0]) & (slots < low)).sum():
            low = earlier[0]
        if len(later) and len(later) > 0.6 * ((slots > high) & (slots <= later[-1])).sum():
            high = later[-1]
        slots = slots[(slots < low - step / 2) | (slots > high + step / 2)]
        parts.append(slots[~np.isin(slots // min(step, DAY), issued // min(step, DAY))])
    return np.unique(np.concatenate(parts))


def _on_list(origins: Array, dates: Array) -> Array:
    """The origins if they are dates of the series, and none if they are cut-offs between those."""
    inside = origins[(origins >= dates[0]) & (origins <= dates[-1])]
    return origins if 2 * np.isin(inside, dates).sum() >= len(inside) else origins[:0]


def _open(times: Array, dates: Array) -> Array:
    return np.isin(_weekday(times), _weekday(dates)) & np.isin(times % DAY, dates % DAY)


def _usual_weekdays(dates: Array) -> Array:
    """An exchange with one session on a Saturday still closes at weekends."""
    counts = np.bincount(_weekday(np.unique(dates // DAY) * DAY).astype(int))
    return np.flatnonzero(counts > _STRAY * counts.max())


def _weekday(times: Array) -> Array:
    return (times // DAY + 3) % 7


def _month(times: Array) -> Array:
    return (times // DAY).astype("datetime64[D]").astype("datetime64[M]").astype(np.int64)


def _start_of(months: Array) -> Array:
    return months.astype("datetime64[M]").astype("datetime64[s]").astype(float)
