"""When each forecast of a long table was made and what it is for, and so which ones overlap."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from dfdiag.arrays import Array
from dfdiag.exceptions import DataError
from dfdiag.inputs.cells import read_column
from dfdiag.inputs.labels import counted, is_dated
from dfdiag.inputs.time.times import read_times

DAY = 86_400
_SLIVER = 1e-6


@dataclass(frozen=True)
class Times:
    """Each forecast's times on one scale, with the labels of those that the table gives.

    Outcomes before `unknown_from` were known when the forecast was made.
    """

    target: Array
    origin: Array
    unknown_from: Array
    horizon: Array
    target_labels: pd.Index | None
    origin_labels: pd.Index | None
    known: str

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


def read_long_times(
    frame: pd.DataFrame, roles: Mapping[str, Hashable], seen: pd.Series | None, delay: int | None
) -> tuple[Times, Array | None]:
    """The times of a row for each forecast, and the dates `seen` of the outcomes on their scale."""
    columns = {role: frame[roles[role]] for role in ("date", "origin") if role in roles}
    labels, ticks = _on_one_scale({**columns, **({} if seen is None else {"seen": seen})})
    if len(columns) == 2:
        target, origin = ticks["date"], ticks["origin"]
        step = _step(target)
        named = "horizon" in roles
        horizon = _as_given(frame[roles["horizon"]]) if named else _horizons(target, origin, step)
    else:
        horizon = _whole_horizons(frame, roles)
        ticks, step = _counted_in_steps(ticks), 1.0
        target = ticks["date"] if "date" in ticks else ticks["origin"] + horizon
        origin = target - horizon
    # A table that forecasts its origin's own date did not know that outcome. The hubs that call
    # the origin a reference date never do, whichever horizons are at hand.
    earliest = min(
        (target - origin).min(), 0 if roles.get("origin") == "reference_date" else np.inf
    )
    shift = min(earliest, _SLIVER * step)
    if delay is not None:
        shift = min((target - origin).min(), _SLIVER * step if not delay else (1 - delay) * step)
    behind = int(np.floor(-shift / step)) + 1
    known = f"up to {counted(behind, 'step')} before the origin" if behind else "up to the origin"
    given = labels.get("date"), labels.get("origin")
    return Times(target, origin, origin + shift, horizon, *given, known), ticks.get("seen")


def _on_one_scale(columns: dict[str, pd.Series]) -> tuple[dict[str, pd.Index], dict[str, Array]]:
    """Each column as labels in time order, and as numbers."""
    codes, distinct = {}, {}
    for role, column in columns.items():
        codes[role], values = pd.factorize(column)
        distinct[role] = pd.Index(np.asarray(values) if values.dtype == "category" else values)
    read = {role: read_times(values, repr(columns[role].name)) for role, values in distinct.items()}
    if all(map(is_dated, read.values())):
        ticks = _dated_ticks({role: _seconds(times) for role, times in read.items()})
    else:
        first, *others = distinct.values()
        names = " and ".join(repr(column.name) for column in columns.values())
        together = read_times(first.append(others), names)
        if is_dated(together):
            raise DataError(f"Only some of {names} are dates. Convert all with pd.to_datetime.")
        edges = np.cumsum([len(each) for each in distinct.values()])[:-1]
        ticks = dict(zip(columns, np.split(together.to_numpy(dtype=float), edges), strict=True))
        read = {
            role: pd.Index(each)
            for role, each in zip(columns, np.split(together.to_numpy(), edges), strict=True)
        }
    return (
        {role: read[role][at] for role, at in codes.items()},
        {role: ticks[role][at] for role, at in codes.items()},
    )


def _seconds(times: pd.Index) -> Array:
    if isinstance(times, pd.TimedeltaIndex):
        return times.total_seconds().to_numpy()
    stamps = times.to_timestamp() if isinstance(times, pd.PeriodIndex) else times
    if stamps.tz is not None:
        # Days stay whole across a change of the clocks.
        daily = (stamps == stamps.normalize()).all()
        stamps = stamps.tz_localize(None) if daily else stamps.tz_convert(None)
    return stamps.as_unit("us").asi8 / 1e6


def _dated_ticks(seconds: dict[str, Array]) -> dict[str, Array]:
    """Months or business days where the dates that are forecast keep to them, else seconds."""
    lead = next(seconds[role] for role in ("date", "seen", "origin") if role in seconds)
    if any((each % DAY).any() for each in seconds.values()):
        return seconds
    days = {role: (each // DAY).astype("datetime64[D]") for role, each in seconds.items()}
    grid = pd.DatetimeIndex(np.unique(lead // DAY).astype("datetime64[D]"))
    if len(grid) > 1 and ((grid.day == grid.day[0]).all() or grid.is_month_end.all()):
        months = {role: each.astype("datetime64[M]").astype(float) for role, each in days.items()}
        if "origin" in days:
            # On another day of its month, an origin has not seen that month's outcome.
            origins = pd.DatetimeIndex(days["origin"])
            months["origin"] -= 0.5 * ~((origins.day == grid.day[0]) | origins.is_month_end)
        return months
    if _step(lead) == DAY and all(np.is_busday(each).all() for each in days.values()):
        start = np.datetime64("1970-01-01")
        return {role: np.busday_count(start, each).astype(float) for role, each in days.items()}
    return seconds


def _step(times: Array) -> float:
    gaps = np.diff(np.unique(times))
    return float(gaps.min()) if len(gaps) else 1.0


def _horizons(target: Array, origin: Array, step: float) -> Array:
    """Steps of time, unless holidays make the table's own dates the more regular count."""
    by_time = np.ceil((target - origin) / step - _SLIVER).astype(int)
    dates = np.union1d(target, origin)
    by_dates = np.searchsorted(dates, target) - np.searchsorted(dates, origin)
    return min(by_time, by_dates, key=lambda each: len(np.unique(each)))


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


def _counted_in_steps(ticks: dict[str, Array]) -> dict[str, Array]:
    """Times on the scale of the horizons, for a table with only one of date and origin."""
    if "origin" in ticks and "seen" in ticks:
        start, step = ticks["seen"].min(), _step(ticks["seen"])
        return {role: np.floor((each - start) / step + _SLIVER) for role, each in ticks.items()}
    dates = np.unique(np.concatenate(list(ticks.values())))
    return {role: np.searchsorted(dates, each).astype(float) for role, each in ticks.items()}
