"""The margins that a copula joins."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import log_ndtr, ndtri

from dfdiag.arrays import Array, Data, Foreign, RowKey
from dfdiag.distributions.base import on_shared_labels
from dfdiag.distributions.copulas.cells import Cells
from dfdiag.distributions.frozen import as_distribution
from dfdiag.distributions.recalibrated import Recalibrated
from dfdiag.exceptions import DataError
from dfdiag.inputs.parameters import read_parameters


class Margins(ABC):
    """A distribution for each row and series. `discrete` marks the series of whole numbers."""

    discrete: Array
    index: pd.Index | None = None
    columns: pd.Index | None = None
    # The least outcome that `cells` takes.
    lowest = -np.inf

    @abstractmethod
    def __len__(self) -> int:
        """The number of rows."""

    @abstractmethod
    def __getitem__(self, rows: RowKey) -> "Margins":
        """The margins of some rows."""

    @abstractmethod
    def select(self, series: Sequence[int]) -> "Margins":
        """The margins of some series."""

    @abstractmethod
    def cells(self, y: Array) -> Cells:
        """Where each outcome lies on the probability scale."""

    @abstractmethod
    def cdf(self, x: Array, series: int) -> Array:
        """The probability that one series is at most `x`, which may be any number."""

    @abstractmethod
    def impossible(self, y: Array) -> Array:
        """Where an outcome is outside its margin's support."""

    @abstractmethod
    def quantiles(self, u: Array) -> Array:
        """The quantiles at `u`, which is (rows, size, series)."""

    def whole_numbers(self) -> bool:
        """Whether every outcome is a whole number."""
        return bool(self.discrete.all())

    @abstractmethod
    def means(self) -> Array:
        """(rows, series)."""

    @abstractmethod
    def variances(self) -> Array:
        """(rows, series)."""

    @abstractmethod
    def tail_means(self, probability: float, weights: Array) -> Array:
        """The mean of each ``weight * y`` over its lowest `probability` share, (rows, series)."""


class CountMargins(Margins):
    r"""Negative binomial margins with variance :math:`\mu + \alpha \mu^2`, for `CopulaJoint`.

    They are faster than SciPy's, and their tails do not underflow.

    Parameters
    ----------
    mean : array_like, (rows, series)
        Positive means.
    dispersion : array_like
        :math:`\alpha` for all, for each series, or for each row and series. 0 is Poisson.

    Examples
    --------
    >>> from dfdiag.distributions import ClaytonCopula, CopulaJoint, CountMargins
    >>> joint = CopulaJoint(CountMargins([[2.0, 10.0]], [0.0, 0.5]), ClaytonCopula(2.0))
    >>> joint.variances()
    array([[ 2., 60.]])
    """

    lowest = 0.0

    def __init__(self, mean: Data, dispersion: ArrayLike = 0.0) -> None:
        (means, spread), self.index, self.columns = read_parameters(
            mean=mean, dispersion=dispersion
        )
        values = np.array(means, dtype=float, order="C", ndmin=1)
        self.mean = values.reshape(len(values), -1) if values.ndim == 1 else values
        self.dispersion = np.empty(self.mean.shape)
        self.dispersion[:] = spread[:, None] if values.ndim == spread.ndim == 1 else spread
        if self.mean.ndim != 2 or not (np.isfinite(self.mean) & (self.mean > 0)).all():
            raise DataError("The means of counts must be positive and finite, and (rows, series).")
        if not (np.isfinite(self.dispersion) & (self.dispersion >= 0)).all():
            raise DataError("The dispersion must be finite and not negative.")
        self.discrete = np.ones(self.mean.shape[1], bool)

    def __len__(self) -> int:
        return len(self.mean)

    def __getitem__(self, rows: RowKey) -> Margins:
        part = self._part(rows)
        part.index, part.columns = None if self.index is None else self.index[rows], self.columns
        return part

    def select(self, series: Sequence[int]) -> Margins:
        return self._part((slice(None), series))

    def cells(self, y: Array) -> Cells:
        counts = np.array(np.broadcast_to(y, self.mean.shape), dtype=float).ravel()
        invalid = ~np.isfinite(counts) | self.impossible(counts)
        if invalid.any():
            raise DataError(f"Counts are non-negative integers, but one is {counts[invalid][0]:g}.")
        below, mass, above = (part.reshape(self.mean.shape) for part in self._log_cells(counts))
        return Cells(below, mass, above, ~self.discrete)

    def cdf(self, x: Array, series: int) -> Array:
        within = np.isfinite(x) & (x >= 0)
        cells = self.select([series]).cells(np.where(within, np.floor(x), 0)[:, None])
        return np.where(within, np.exp(cells.through[:, 0]), np.clip(x, 0, 1))

    def impossible(self, y: Array) -> Array:
        return (y < 0) | (y > np.floor(y))

    def quantiles(self, u: Array) -> Array:
        from dfdiag.distributions.count_kernel import quantiles

        return quantiles(np.ascontiguousarray(u), self.mean, self.dispersion)

    def means(self) -> Array:
        return self.mean

    def variances(self) -> Array:
        return self.mean * (1 + self.dispersion * self.mean)

    def tail_means(self, probability: float, weights: Array) -> Array:
        level = np.where(weights < 0, 1 - probability, probability)
        edge = self.quantiles(level[:, None])[:, 0]
        # The level cuts the last step.
        lowest = self._partial_means(edge) - edge * (np.exp(self.cells(edge).through) - level)
        return weights * np.where(weights < 0, self.mean - lowest, lowest) / probability

    def _part(self, at: RowKey | tuple[RowKey, RowKey]) -> "CountMargins":
        return CountMargins(self.mean[at], self.dispersion[at])

    def _log_cells(self, counts: Array) -> tuple[Array, Array, Array]:
        from dfdiag.distributions.count_kernel import log_cells

        return log_cells(counts, self.mean.ravel(), self.dispersion.ravel())

    def _partial_means(self, counts: Array) -> Array:
        """``E[Y; Y <= count]``."""
        cells = self.cells(counts)
        return self.mean * (np.exp(cells.below) - self.dispersion * counts * np.exp(cells.mass))


class ListedMargins(Margins):
    """One distribution for each series. One with a single row stands for every row."""

    def __init__(self, margins: Sequence[Foreign]) -> None:
        parts = [as_distribution(margin) for margin in margins]
        lengths = {len(part) for part in parts}
        if not parts or len(lengths - {1}) > 1 or any(part.nseries != 1 for part in parts):
            raise DataError(
                "Give one margin for each series, all with the same number of rows. These have "
                f"(rows, series) = {[(len(part), part.nseries) for part in parts]}."
            )
        self.parts, self.index = on_shared_labels(parts, "margin", max(lengths))
        self.discrete = np.array([part.discrete for part in parts])

    def __len__(self) -> int:
        return len(self.parts[0])

    def __getitem__(self, rows: RowKey) -> Margins:
        return ListedMargins([part[rows] for part in self.parts])

    def select(self, series: Sequence[int]) -> Margins:
        return ListedMargins([self.parts[j] for j in series])

    def cells(self, y: Array) -> Cells:
        below, mass, above = np.empty((3, *y.shape))
        for j, part in enumerate(self.parts):
            column = y[:, [j]]
            if part.discrete:
                with np.errstate(divide="ignore"):
                    start, end = (part.marginal(column, np.full(column.shape, v)) for v in (0, 1))
            else:
                start = end = part.marginal(column)
            below[:, j], above[:, j] = log_ndtr(start[:, 0]), log_ndtr(-end[:, 0])
            mass[:, j] = part.logpdf(column)
        return Cells(below, mass, above, ~self.discrete)

    def cdf(self, x: Array, series: int) -> Array:
        return self.parts[series].marginal_cdf(x, 0)

    def whole_numbers(self) -> bool:
        return all(part.whole_numbers() for part in self.parts)

    def impossible(self, y: Array) -> Array:
        return np.hstack([part.impossible(y[:, [j]]) for j, part in enumerate(self.parts)])

    def quantiles(self, u: Array) -> Array:
        rows = np.repeat(np.arange(len(self)), u.shape[1])
        y = np.empty(u.shape)
        for j, part in enumerate(self.parts):
            if isinstance(part, Recalibrated):
                y[:, :, [j]] = part.inverse_marginal(ndtri(u[:, :, [j]]))
                continue
            levels: Any = u[:, :, j].ravel()
            y[:, :, j] = part[rows].quantile(levels, np.ones((len(rows), 1))).reshape(u.shape[:2])
        return y

    def means(self) -> Array:
        return np.hstack([part.means() for part in self.parts])

    def variances(self) -> Array:
        return np.hstack([part.variances() for part in self.parts])

    def tail_means(self, probability: float, weights: Array) -> Array:
        result = np.zeros(weights.shape)
        for j in np.flatnonzero(weights.any(axis=0)):
            result[:, j] = self.parts[j].tail_mean(probability, weights[:, [j]])
        return result
