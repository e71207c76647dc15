"""The curves behind the plots, computed in the draws too so that the plots have bands."""

from collections.abc import Iterator, Sequence
from functools import lru_cache
from typing import TYPE_CHECKING

import numpy as np
from scipy import special

from dfdiag.arrays import Array
from dfdiag.diagnostics.families.base import Block, Family
from dfdiag.exceptions import NotApplicable
from dfdiag.report.panels import TAIL_SHARE

if TYPE_CHECKING:
    from dfdiag.transforms.sample import Sample

POOLED = -1
_TAIL_SQUARE = float(special.ndtri(TAIL_SHARE / 2)) ** 2
_SERIES_IN_EVERY_RUN = 3


class Layout:
    """Where the curves of `nobs` rows and `nseries` pooled series are evaluated."""

    def __init__(self, nobs: int, nseries: int) -> None:
        count = nobs * nseries
        bins = 20 if count >= 400 else 10 if count >= 100 else 5
        self.edges = special.ndtri(np.arange(bins + 1) / bins)
        # Even steps in z, so that the tails get every order statistic and the centre a few.
        reach = special.ndtri(1 - 0.5 / count)
        shares = special.ndtr(np.linspace(-reach, reach, 45))
        self.ranks = np.unique((count * shares).astype(int))
        self.quantiles = special.ndtri((self.ranks + 0.625) / (count + 0.25))
        self.lags = np.arange(1, min(20, max(1, nobs // 4)) + 1)
        self.stops = np.unique(np.ceil(np.linspace(0, nobs, 61)).astype(int))[1:]
        self.rows = self.stops - 1

    def positions(self, curve: str, sample: "Sample") -> Array:
        """The x values of a curve."""
        if curve.endswith("autocorrelation"):
            return self.lags
        rows = sample.whole_dates(self.stops) - 1
        return {"histogram": self.edges, "quantiles": self.quantiles}.get(curve, rows)


layout = lru_cache(maxsize=16)(Layout)


class Curves(Family):
    """Histogram, quantiles, correlograms and cumulative sums of the quantile residuals.

    The grid's ``column`` is `POOLED` for all series together, and otherwise the position of a
    series, whose marginal residuals are used. By default a few series get their own curves;
    beyond that, the plots ask for `columns` in a run of their own.
    """

    name = "curves"

    def __init__(self, columns: Sequence[int] | None = None) -> None:
        self.columns = columns

    def columns_of(self, sample: "Sample") -> Sequence[int]:
        """The columns that get curves."""
        few = 1 < sample.nseries <= _SERIES_IN_EVERY_RUN
        return self.columns or range(POOLED, sample.nseries if few else 0)

    def blocks(self, sample: "Sample") -> Iterator[Block]:
        # Within a date, a sum would depend on the order of the units.
        stops = sample.whole_dates(layout(sample.nobs, 1).stops)
        for column in self.columns_of(sample):
            z = _pooled_residuals(sample) if column == POOLED else sample.z("marginal")[:, [column]]
            for test, values in curves(z, stops).items():
                yield Block(test, values, {"column": column, "point": range(len(values))})


def _pooled_residuals(sample: "Sample") -> Array:
    """The Rosenblatt residuals or, where those do not exist, the marginal ones."""
    try:
        return sample.z("rosenblatt")
    except NotApplicable:
        return sample.z("marginal")


def curves(z: Array, stops: Array | None = None) -> dict[str, Array]:
    """Each curve of the columns of `z` together; the sums are of the first `stops` rows."""
    nobs, nseries = z.shape
    at = layout(nobs, nseries)
    stops = at.stops if stops is None else stops
    # Zeros after each series let one pass correlate them all without pairing two of them.
    padded = np.zeros((nseries, nobs + len(at.lags)))
    values = padded[:, :nobs]
    values[:] = z.T
    ordered = np.sort(values, axis=None)
    below = ordered.searchsorted(at.edges)
    sums = np.empty((3, nobs))
    values.sum(axis=0, out=sums[0])
    linear = _autocorrelations(padded, nobs)
    np.square(z.T, out=values)
    values.sum(axis=0, out=sums[1])
    (values > _TAIL_SQUARE).sum(axis=0, out=sums[2])
    starts = np.append(0, stops[:-1])
    location, scale, tails = np.add.reduceat(sums, starts, axis=1).cumsum(axis=1) / nseries
    return {
        "histogram": (below[1:] - below[:-1]) * ((len(below) - 1) / z.size),
        "quantiles": ordered[at.ranks],
        "autocorrelation": linear,
        "squared autocorrelation": _autocorrelations(padded, nobs),
        "location": location,
        "scale": scale - stops,
        "tails": tails - TAIL_SHARE * stops,
    }


def _autocorrelations(padded: Array, nobs: int) -> Array:
    """The series' summed autocovariances over their variances. It centres them in place."""
    padded[:, :nobs] -= padded.sum(axis=1, keepdims=True) / nobs
    flat = padded.ravel()
    products = np.correlate(flat, flat[: nobs - padded.shape[1]])
    return products[1:] / (products[0] or 1.0)
