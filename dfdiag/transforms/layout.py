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
    """

    dates: Array
    units: Array
    index: pd.Index
    columns: pd.Index
    names: Sequence[str]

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

    def date_means(self, wide: Array) -> Array:
        """The mean over the units of each date, from `wide` with zeros in its gaps."""
        return wide @ np.ones(self.shape[1]) / np.maximum(self.by_date, 1)


@dataclass(eq=False, kw_only=True)
class PanelSample(Sample):
    """A panel's forecasts as the rows of one series.

    An error in the mean Legendre scores that many rows share has the variance `shared_variance`,
    or else the value `shared_bias`.
    """

    layout: Layout
    shared_variance: Array | float = 0.0
    shared_bias: Array | float = 0.0

    def of_unit(self, unit: int) -> Sample:
        """One unit's rows."""
        layout, rows = self.layout, np.flatnonzero(self.layout.units == unit)
        labels = self.index[rows], layout.columns[[unit]], (layout.names[unit],)
        forecasts = self.predictive[rows]
        return Sample(self.outcomes[rows], forecasts, *labels, self.noise, horizon=self.horizon)
