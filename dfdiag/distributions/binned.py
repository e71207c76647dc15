"""What forecasts share that give a probability to each of a few cells."""

import copy
from abc import abstractmethod
from collections.abc import Callable, Sequence
from typing import Self, cast

import numpy as np
from scipy.special import ndtri

from dfdiag.arrays import Array, RowKey
from dfdiag.distributions.base import Distribution
from dfdiag.distributions.scores import IMPOSSIBLE
from dfdiag.exceptions import DataError

# The PIT of an outcome beyond all that had any probability: strong evidence, but finite.
SMALLEST_TAIL = 2.0**-60


class Binned(Distribution):
    """One series, whose outcome counts only by the cell that it falls in."""

    nseries = 1
    discrete = True
    binned = True
    # (rows, cells), NaN where there is no forecast.
    _masses: Array

    @abstractmethod
    def _cells(self, y: Array) -> Array:
        """The column of each outcome, (rows,); any column where it is missing."""

    def __len__(self) -> int:
        return len(self._masses)

    def __getitem__(self, rows: RowKey) -> Self:
        rows = [rows] if isinstance(rows, int | np.integer) else rows
        part = copy.copy(self)
        part._masses = self._masses[rows]
        part.index = None if self.index is None else self.index[rows]
        return part

    def reorder(self, order: Sequence[int]) -> Self:
        """One series has one order."""
        return self

    def absent(self) -> Array:
        """Where there are no probabilities."""
        return np.isnan(self._masses[:, :1])

    def cell_probabilities(self, y: Array) -> tuple[Array, Array]:
        """The cells' probabilities, and 1 for the cell that occurred; both (rows, cells)."""
        occurred = np.arange(self._masses.shape[1]) == self._cells(y)[:, None]
        return self._masses, np.where(np.isnan(y), np.nan, occurred)

    def logpdf(self, y: Array) -> Array:
        """The log probability of the outcome's cell."""
        masses, occurred = self.cell_probabilities(y)
        with np.errstate(divide="ignore"):
            return np.log((masses * occurred).sum(axis=1))

    def marginal(self, y: Array, v: Array | None = None) -> Array:
        """The normal score of a PIT that is uniform over the probability of the outcome's cell."""
        if v is None:
            raise ValueError("A discrete distribution needs uniform numbers v.")
        cells = self._cells(y)[:, None]
        places = self._places()
        own = np.take_along_axis(np.broadcast_to(places, self._masses.shape), cells, axis=1)
        below, step, above = (
            (self._masses * side).sum(axis=1, keepdims=True)
            for side in (places < own, places == own, places > own)
        )
        below, above = below + v * step, above + (1 - v) * step
        z = ndtri(np.maximum(np.minimum(below, above), SMALLEST_TAIL))
        return np.where(np.isnan(y), np.nan, np.where(below < above, z, -z))

    def reweighted(self, log_ratio: Callable[[Array, Array], Array]) -> Self:
        """Each cell's probability times a ratio, given the ends of its quantile residual."""
        places, masses = self._places(), np.nan_to_num(self._masses)
        below, step, above = (
            np.einsum("tj,tij->ti", masses, side(places[:, None], places[:, :, None]) * 1.0)
            for side in (np.less, np.equal, np.greater)
        )
        low, high = (
            np.where(under < over, 1, -1) * ndtri(np.minimum(under, over).clip(0, 0.5))
            for under, over in ((below, step + above), (below + step, above))
        )
        logs = log_ratio(*(end.clip(-IMPOSSIBLE, IMPOSSIBLE) for end in (low, high)))
        return self.with_probabilities(self._masses * np.exp(np.where(masses > 0, logs, 0)))

    def with_probabilities(self, masses: Array) -> Self:
        """The same cells with other probabilities, laid out as in `cell_probabilities`."""
        other = copy.copy(self)
        other._masses = masses / masses.sum(axis=1, keepdims=True)
        return other

    def on_cells_of(self, other: Distribution) -> Self:
        """These forecasts, if `other` is of their kind."""
        if type(other) is not type(self):
            raise DataError(f"{self.kind_name()} and {other.kind_name()} cannot be pooled.")
        return self

    def pooled_cells(
        self, parts: Sequence[Distribution], weights: Array, median: bool = False
    ) -> Self:
        """The weighted mean of the probabilities, or the median of the distribution functions."""
        if len({cast(Binned, part)._masses.shape for part in parts}) > 1:
            raise DataError("The members have different numbers of bins. Give them the same ones.")
        masses = np.stack([cast(Binned, part)._masses for part in parts], axis=1)
        pooled = np.einsum("tk,tkc->tc", weights, masses)
        if median:
            steps = masses if self.unordered else masses.cumsum(axis=2)
            absent = np.broadcast_to(weights[:, :, None] == 0, steps.shape)
            middle = np.ma.median(np.ma.array(steps, mask=absent), axis=1).data
            middle = middle if self.unordered else np.diff(middle, prepend=0)
            pooled = np.where(middle.any(axis=1, keepdims=True), middle + 0 * pooled, pooled)
        return self.with_probabilities(pooled)

    def null_draw(self, y: Array, rng: np.random.Generator) -> tuple[Array, Self]:
        """A cell drawn for each row."""
        return self.outcomes_at(rng.random((len(self), 1))), self

    def _places(self) -> Array:
        """What the cells are ordered by, (rows or 1, cells)."""
        return np.arange(self._masses.shape[1])[None]

    def _cells_at(self, u: Array) -> Array:
        """Where the running probability passes `u`; both (rows, size)."""
        passed = self._masses.cumsum(axis=1)
        u = np.minimum(u, 1 - 2.0**-52) * passed[:, -1:]
        return sum(edge[:, None] <= u for edge in passed.T[:-1]) + np.zeros(u.shape, dtype=int)
