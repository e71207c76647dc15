"""Where each forecast of a panel lies: its date and its unit."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from dfdiag.arrays import Array
from dfdiag.transforms.sample import Sample


@dataclass(frozen=True, eq=False)
class Layout:
    """The positions of the forecasts, which are in order of date and then of unit.

    Attributes
    ----------
    dates, units : ndarray, (forecasts,)
        Positions in `index` and in `columns`.
    noun : str
        What the columns are, in the plural: one unit at several horizons has "horizons".
    distinct_units : int, optional
        How many units the columns are of, where a unit may have several.
    targets : Index, (forecasts,), optional
        The date that each forecast is for, where `index` holds the origins.
    """

    dates: Array
    units: Array
    index: pd.Index
    columns: pd.Index
    names: Sequence[str]
    noun: str = "series"
    distinct_units: int | None = None
    targets: pd.Index | None = None

    @classmethod
    def complete(cls, ndates: int, nunits: int) -> "Layout":
        """A panel without gaps or labels."""
        dates, units = np.divmod(np.arange(ndates * nunits), nunits)
        names = [str(unit) for unit in range(nunits)]
        return cls(dates, units, pd.RangeIndex(ndates), pd.RangeIndex(nunits), names)

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of dates and of units."""
        return len(self.index), len(self.columns)

    @property
    def gaps(self) -> int:
        """How many pairs of a date and a unit have no forecast."""
        return self.shape[0] * self.shape[1] - len(self.dates)

    @cached_property
    def by_date(self) -> Array:
        """The number of forecasts on each date."""
        return np.bincount(self.dates, minlength=self.shape[0])

    @cached_property
    def by_unit(self) -> Array:
        """The number of forecasts of each unit."""
        return np.bincount(self.units, minlength=self.shape[1])

    @cached_property
    def ndates(self) -> int:
        """The number of dates that have a forecast."""
        return int(np.count_nonzero(self.by_date))

    @cached_property
    def weights(self) -> Array:
        """Each forecast's weight in the mean over dates of the mean over units."""
        return 1 / (self.by_date[self.dates] * self.ndates)

    def wide(self, values: Array, absent: float = 0.0) -> Array:
        """(..., forecasts) as (..., dates, units)."""
        if not self.gaps:
            return values.reshape(*values.shape[:-1], *self.shape)
        result = np.full((*values.shape[:-1], *self.shape), absent)
        result[..., self.dates, self.units] = values
        return result

    def long(self, values: Array) -> Array:
        """(dates, units) as (forecasts, 1)."""
        return (values[self.dates, self.units] if self.gaps else values).reshape(-1, 1)

    def dates_of(self, unit: int) -> Array:
        """The positions of one unit's dates."""
        return self.dates[self.units == unit]

    def correlation(self, x: Array, clusters: Array | None = None) -> float:
        """The mean correlation of the centred `x` between the units of a date, and of a cluster."""
        cells = self.dates
        if clusters is not None:
            cells = cells * (clusters.max() + 1) + clusters[self.units]
        counts, sums = np.bincount(cells), np.bincount(cells, x)
        if not (pairs := counts @ (counts - 1)):
            return 0.0
        return float(np.clip((sums @ sums - x @ x) / pairs / max(x.var(), 1e-300), 0, 1))

    def within_units(self, x: Array) -> Array:
        """`x` less each unit's mean."""
        return x - (np.bincount(self.units, x) / self.by_unit)[self.units]

    def date_means(self, wide: Array) -> Array:
        """The mean over the units of each date, from `wide` with zeros in its gaps."""
        return wide @ np.ones(self.shape[1]) / np.maximum(self.by_date, 1)


@dataclass(eq=False, kw_only=True)
class PanelSample(Sample):
    """A panel's forecasts as the rows of one series.

    Attributes
    ----------
    reach : int
        Dates this far apart are independent. It exceeds the horizon if some units lead others.
    shared_variance : float
        That of an error in the mean Legendre scores that many rows share.
    tied : bool
        Whether so many outcomes equal a quantile that the PITs are unknown.
    clusters : ndarray, (units,), optional
        Numbers under which units are declared independent of those with other numbers.
    in_step : ndarray, (dates,), optional
        In a draw, each date's residual if all the units moved as one and overlapped fully.
    """

    layout: Layout
    reach: int = 1
    shared_variance: float = 0.0
    tied: bool = False
    clusters: Array | None = None
    in_step: Array | None = None

    @cached_property
    def by_dates(self) -> Layout:
        """`layout`; but where one series has several events a date, with those as its units."""
        layout = self.layout
        if layout.index.is_unique:
            return layout
        dates, index = pd.factorize(layout.index[layout.dates])
        places = np.arange(len(dates)) - dates.searchsorted(dates)
        columns = pd.RangeIndex(places.max() + 1)
        return Layout(dates, places, index, columns, list(map(str, columns)))

    @property
    def ngroups(self) -> int:
        """How many groups the standard errors rest on: the clusters, or else the dates."""
        return self.layout.ndates if self.clusters is None else int(self.clusters.max()) + 1

    @property
    def group_reach(self) -> int:
        """How far apart independent groups are."""
        return self.reach if self.clusters is None else 1

    def whole_dates(self, stops: Array) -> Array:
        ends = np.cumsum(self.layout.by_date)
        return np.unique(ends[ends.searchsorted(stops)])

    def group_means(self, wide: Array) -> Array:
        """(..., dates, units), with zeros in the gaps, as (..., groups)."""
        layout = self.layout
        if self.clusters is None:
            return layout.date_means(wide)
        sums = [np.bincount(self.clusters, each) for each in wide.sum(axis=-2)]
        return np.array(sums) * (self.ngroups / len(layout.dates))

    def of_unit(self, unit: int) -> Sample:
        """One unit's rows."""
        layout, rows = self.layout, np.flatnonzero(self.layout.units == unit)
        labels = self.index[rows], layout.columns[[unit]], (layout.names[unit],)
        forecasts = self.predictive[rows]
        return Sample(self.outcomes[rows], forecasts, *labels, self.noise, horizon=self.horizon)
