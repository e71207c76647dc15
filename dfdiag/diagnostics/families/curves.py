"""The curves behind the plots, computed in every draw so that the plots have bands."""

from collections.abc import Iterator, Sequence
from functools import lru_cache
from typing import TYPE_CHECKING

import numpy as np
from scipy import special

from dfdiag.diagnostics.families.base import Block, Family
from dfdiag.exceptions import NotApplicable
from dfdiag.inputs import Array

if TYPE_CHECKING:
    from dfdiag.transforms.sample import Sample

POOLED = -1
TAIL_SHARE = 0.02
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
        stops = np.unique(np.ceil(np.linspace(0, nobs, 61)).astype(int))
        self.starts, self.rows = stops[:-1], stops[1:] - 1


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

    def blocks(self, sample: "Sample") -> Iterator[Block]:
        columns = self.columns
        if columns is None:
            few = 1 < sample.nseries <= _SERIES_IN_EVERY_RUN
            columns = range(POOLED, sample.nseries if few else 0)
        for column in columns:
            z = _pooled_residuals(sample) if column == POOLED else sample.z("marginal")[:, [column]]
            for test, values in curves(z).items():
                yield Block(test, values, {"column": column, "point": range(len(values))})


def _pooled_residuals(sample: "Sample") -> Array:
    """The Rosenblatt residuals or, where those do not exist, the marginal ones."""
    try:
        return sample.z("rosenblatt")
    except NotApplicable:
        return sample.z("marginal")


def curves(z: Array) -> dict[str, Array]:
    """Each curve of the columns of `z` together."""
    at = layout(*z.shape)
    ordered = np.sort(z, axis=None)
    below = ordered.searchsorted(at.edges)
    powers = np.empty((3, *z.shape[::-1]))
    powers[0] = z.T
    np.square(powers[0], out=powers[1])
    np.greater(powers[1], _TAIL_SQUARE, out=powers[2])
    sums = np.add.reduceat(powers, at.starts, axis=2).sum(axis=1).cumsum(axis=1) / z.shape[1]
    rows = at.rows + 1
    linear, squared = _autocorrelations(powers[:2], len(at.lags))
    return {
        "histogram": (below[1:] - below[:-1]) * ((len(below) - 1) / z.size),
        "quantiles": ordered[at.ranks],
        "autocorrelation": linear,
        "squared autocorrelation": squared,
        "location": sums[0],
        "scale": sums[1] - rows,
        "tails": sums[2] - TAIL_SHARE * rows,
    }


def _autocorrelations(values: Array, lags: int) -> Iterator[Array]:
    """For each (series, rows) slab, the series' summed autocovariances over their variances."""
    slabs, nseries, nobs = values.shape
    # Zeros after each series let one pass serve them all without pairing two of them.
    padded = np.zeros((slabs, nseries, nobs + lags))
    np.subtract(values, values.sum(axis=2, keepdims=True) / nobs, out=padded[:, :, :nobs])
    for flat in padded.reshape(slabs, -1):
        products = np.correlate(flat, flat[:-lags])
        yield products[1:] / (products[0] or 1.0)
