"""Forecasts given as a few quantiles."""

import copy
from collections.abc import Callable, Mapping, Sequence
from typing import Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import ndtr, ndtri

from dfdiag.arrays import Array, Data, RowKey
from dfdiag.distributions.base import Distribution
from dfdiag.exceptions import NoClosedForm
from dfdiag.inputs.labels import counted
from dfdiag.inputs.levels import columns_at, read_distinct_levels, rising
from dfdiag.inputs.members import as_parameter, read_members
from dfdiag.inputs.parameters import read_intervals

STEPS = (1.0, 0.1, 0.01, 0.001)
# On the normal scale, how far beyond its level a repeated outer quantile may reach.
OUTER_ATOM = 1.0
GAUSS_POINTS = 0.5 + np.array([-1, 1]).reshape(2, 1, 1) / np.sqrt(12)


class Quantiles(Distribution):
    r"""Forecasts given by their quantiles at a few levels.

    An outcome between the quantiles at levels :math:`a` and :math:`b` gets a PIT that is uniform
    on :math:`(a, b)`. That is exact for continuous outcomes, and no density or tail is invented.

    Where outcomes can equal a quantile (counts, zeros, rounded values), the distribution function
    at that value is known only to lie between two levels. It is put halfway through what is
    possible, and the tests allow for the error.

    Parameters
    ----------
    values : array_like
        (rows, levels) or (rows, levels, series). A missing quantile is absent.
    levels : array_like, optional
        Probabilities, in the order of the columns unless those are labelled with them. By
        default the columns' labels.

    Attributes
    ----------
    values : ndarray, (rows, levels, series)
    levels : ndarray
        Rising.

    Examples
    --------
    >>> import numpy as np
    >>> from dfdiag.distributions import Quantiles
    >>> forecasts = Quantiles([[1.0, 2.5, 4.0]], [0.1, 0.5, 0.9])
    >>> [bound.item() for bound in forecasts.pit_bounds(np.array([[np.pi]]))]
    [0.5, 0.9]
    """

    discrete = True
    margins_only = True

    def __init__(self, values: Data, levels: ArrayLike | None = None) -> None:
        if levels is not None and np.size(levels) == 1 and np.ndim(values) == 1:
            values = pd.DataFrame(as_parameter(values)).set_axis(["quantile"], axis=1)
        given = read_members(values, "values", "quantile")
        self.index, self.columns, self.notes = given.index, given.columns, given.notes
        probabilities = read_distinct_levels(given.labels if levels is None else levels)
        self.levels, self.nseries = np.sort(probabilities), given.values.shape[2]
        columns = columns_at(probabilities, given.labels, given.values.shape[1])
        values = given.values[:, columns[np.argsort(probabilities)]]
        self.values = rising(values, self.levels, self.index)

    @classmethod
    def from_intervals(
        cls, intervals: Mapping[float, tuple[Data, Data] | Data], median: Data | None = None
    ) -> Self:
        """Quantiles from central prediction intervals.

        Parameters
        ----------
        intervals : mapping
            From a coverage, such as 0.9 or 90, to the lower and the upper bounds: a pair, or a
            table of two columns such as ``conf_int()`` gives.
        median : array_like, optional

        Examples
        --------
        >>> from dfdiag.distributions import Quantiles
        >>> Quantiles.from_intervals({80: ([1.0], [4.0])}, median=[2.5]).levels
        array([0.1, 0.5, 0.9])
        """
        levels, (bounds, index, columns) = read_intervals(intervals, median)
        values = np.stack([np.atleast_1d(bound) for bound in bounds], axis=1).astype(float)
        forecasts = cls(pd.DataFrame(values, index) if values.ndim == 2 else values, levels)
        forecasts.index, forecasts.columns = index, columns
        return forecasts

    @classmethod
    def unchecked(cls, values: Array, levels: Array) -> Self:
        """From a float array, (rows, levels, series), that dfdiag made itself; both rise."""
        forecasts = cls.__new__(cls)
        forecasts.values, forecasts.levels, forecasts.nseries = values, levels, values.shape[2]
        return forecasts

    def __len__(self) -> int:
        return len(self.values)

    def __getitem__(self, rows: RowKey) -> "Quantiles":
        rows = [rows] if isinstance(rows, int | np.integer) else rows
        part = self._with(self.values[rows])
        part.index = None if self.index is None else self.index[rows]
        part.columns = self.columns
        return part

    def reorder(self, order: Sequence[int]) -> "Quantiles":
        """The quantiles of ``y[:, order]``."""
        return self._with(self.values[:, :, list(order)])

    def stacked(self, rows: Array, series: Array) -> "Quantiles":
        """The quantiles of these pairs of a row and a series, as one series."""
        return self._with(self.values[rows, :, series][:, :, None])

    def with_values(self, function: Callable[[Array], Array]) -> "Quantiles":
        """The transformed quantiles."""
        return self._with(function(self.values))

    def kind_name(self) -> str:
        """As in "Quantile forecasts"."""
        return "Quantile"

    def default_scores(self) -> tuple[str, ...]:
        """The weighted interval score."""
        return ("wis",)

    def given_levels(self) -> Array:
        """The levels."""
        return self.levels

    def marginal_quantiles(self, levels: Array) -> Array:
        """The quantiles at some of the given levels, (rows, levels, series)."""
        return np.stack([self._at(level) for level in levels], axis=1)

    @classmethod
    def concatenate(cls, parts: Sequence[Self]) -> "Quantiles":
        """The rows of `parts`, which have the same levels."""
        if any(not np.array_equal(part.levels, parts[0].levels) for part in parts):
            raise NoClosedForm("quantiles at different levels cannot be joined")
        return parts[0]._with(np.concatenate([part.values for part in parts]))

    def with_quantiles(self, quantiles: Callable[[Array], Array]) -> "Quantiles":
        """New quantiles at the same levels. Those that were absent stay so."""
        other = self._with(np.where(np.isnan(self.values), np.nan, quantiles(self.levels)))
        other.index, other.columns = self.index, self.columns
        other.values = rising(other.values, self.levels, self.index)
        return other

    def absent(self) -> Array:
        """Where there is no quantile at all."""
        return np.asarray(np.isnan(self.values).all(axis=1))

    def remarks(self) -> list[str]:
        """What quantiles cannot show, and how many are absent."""
        missing = int(np.isnan(self.values).sum())
        coarse = (
            f"PITs are spread evenly between the {len(self.levels)} levels. Coverage is exact only "
            "at those levels, and other figures understate a fault."
        )
        return [coarse, *[f"{counted(missing, 'quantile')} missing, and absent."] * (missing > 0)]

    def null_draw(self, y: Array, rng: np.random.Generator) -> tuple[Array, "Quantiles"]:
        """Standard normal outcomes and quantiles: any right forecasts have the same PITs."""
        return rng.standard_normal(y.shape), self._with(
            0 * self.values + ndtri(self.levels)[:, None]
        )

    def sample(self, size: int, rng: np.random.Generator) -> Array:
        """Quantiles do not determine a distribution, so there is nothing to draw from."""
        raise NoClosedForm("quantile forecasts cannot be sampled")

    def quantile(self, probability: float, weights: Array) -> Array:
        """The given quantile of a multiple of one series."""
        if (np.count_nonzero(weights, axis=1) > 1).any():
            return super().quantile(probability, weights)
        result = np.zeros(len(self))
        for level, used in ((probability, weights > 0), (1 - probability, weights < 0)):
            if used.any():
                result += np.where(used, weights * self._at(level), 0).sum(axis=1)
        return result

    def marginal(self, y: Array, v: Array | None = None) -> Array:
        """The normal score of a PIT that is uniform between `pit_bounds`."""
        if v is None:
            raise ValueError("Quantile forecasts need uniform numbers v.")
        lower, upper = self.pit_bounds(y)
        return ndtri(np.clip(lower + v * (upper - lower), 2.0**-60, 1 - 2.0**-53))

    def tied(self, y: Array) -> Array:
        """Whether each outcome equals one of its quantiles, (rows, series)."""
        return (self.values == y[:, None]).any(axis=1)

    def pit_bounds(self, y: Array, shares: Array | None = None) -> tuple[Array, Array]:
        """The least and the greatest PIT of each outcome, each (rows, series).

        Between two levels, the values at the two quantiles take a part of the probability if
        outcomes can equal them. `shares`, (rows, levels + 1), says for each such stretch how far
        along its possible range the division lies; by default halfway.
        """
        outcome = y[:, None]
        tied = self.tied(y)
        if not tied.any():
            levels = self.levels[:, None]
            lower = ((self.values < outcome) * levels).max(axis=1)
            return lower, 1 - ((self.values > outcome) * (1 - levels)).max(axis=1)
        step = _common_step(self.values, y)
        lower_start, lower_end = self._inner(self.values < outcome, y, step, shares)
        upper_start, upper_end = self._inner(self.values <= outcome, y, step, shares)
        return np.where(tied, lower_end, lower_start), np.where(tied, upper_start, upper_end)

    def _inner(
        self, passed: Array, y: Array, step: Array, shares: Array | None
    ) -> tuple[Array, Array]:
        """The PITs of values strictly between the last quantile `passed` and the next."""
        count = len(self.levels)
        places = np.arange(1, count + 1, dtype=np.int16)[:, None]
        left = (passed * places).max(axis=1)
        right = np.where(passed | np.isnan(self.values), count + 1, places).min(axis=1)
        levels = np.concatenate([[0], self.levels, [1]])
        low, high = (
            np.take_along_axis(self.values, np.clip(at - 1, 0, count - 1)[:, None], 1)[:, 0]
            for at in (left, right)
        )
        # Steps are even on the normal scale; beyond the outer quantiles, as on average inside.
        scores, outer = ndtri(levels), (left == 0) | (right > count)
        given = 0 * self.values + scores[1:-1, None]
        reach, spread = (np.fmax.reduce(x, 1) - np.fmin.reduce(x, 1) for x in (given, self.values))
        reach = np.where(outer, reach, scores[right] - scores[left])
        one_step = reach * step / np.maximum(np.where(outer, spread, high - low), step + 1e-300)
        widest = np.where(outer, np.maximum(one_step, OUTER_ATOM), reach)
        first, last = (np.where(self._is_atom(x, step), widest, one_step) for x in (low, high))
        along = GAUSS_POINTS if shares is None else np.take_along_axis(shares, left, axis=1)[None]
        start = ndtr(scores[left] + along * first).mean(axis=0)
        end = ndtr(scores[right] - (1 - along) * last).mean(axis=0)
        # Nothing lies below a zero of a series that is never negative.
        return start, np.where((left == 0) & (high == 0) & ~(y < 0).any(axis=0), 0.0, end)

    def _is_atom(self, value: Array, step: Array) -> Array:
        """Whether a quantile has a probability of its own, beyond that of any point on a grid."""
        repeated = (self.values == value[:, None]).sum(axis=1) > 1
        return repeated | ((value == 0) & (step == 0))

    def _at(self, level: float) -> Array:
        found = np.flatnonzero(np.isclose(self.levels, level, rtol=0, atol=1e-9))
        if not len(found):
            raise NoClosedForm(f"the quantiles are at {self.levels.tolist()}, not at {level:g}")
        return self.values[:, found[0]]

    def _with(self, values: Array) -> "Quantiles":
        other = copy.copy(self)
        other.values, other.nseries = values, values.shape[2]
        other.index = other.columns = None
        return other


def _common_step(values: Array, y: Array) -> Array:
    """The grid that an outcome and its quantiles share: 1 for counts, 0 if there is none."""
    step = np.zeros(y.shape)
    for size in STEPS:
        rows, series = np.nonzero((step == 0) & ~_off_grid(y, size))
        shared = ~_off_grid(values[rows, :, series], size).any(axis=1)
        step[rows[shared], series[shared]] = size
    return step


def _off_grid(values: Array, size: float) -> Array:
    return np.abs(values / size - np.round(values / size)) > 1e-12 * np.abs(values / size)
