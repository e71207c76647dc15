"""Forecasts given as a few quantiles."""

import copy
from collections.abc import Callable, Mapping, Sequence
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import ndtr, ndtri

from dfdiag.arrays import Array, Data
from dfdiag.distributions.base import Distribution
from dfdiag.distributions.matrices import shared_columns, shared_index
from dfdiag.exceptions import DataError, DataWarning, NoClosedForm, warn
from dfdiag.inputs.labels import counted
from dfdiag.inputs.levels import as_written
from dfdiag.inputs.members import as_parameter, read_members, shown_rows

# Quantiles that fall by less than this share of their size were rounded, and do not cross.
ROUNDING = 1e-12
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
        Probabilities, in the order of the columns. By default the columns' labels.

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
        probabilities = _read_levels(given.labels if levels is None else levels, given.values)
        _warn_of_other_levels(given.labels, probabilities)
        rising = np.argsort(probabilities)
        self.levels, self.values = probabilities[rising], given.values[:, rising]
        self.nseries = self.values.shape[2]
        self._refuse_crossing()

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
        bounds: dict[float, Any] = {} if median is None else {0.5: median}
        for coverage, interval in intervals.items():
            lower, upper = _read_interval(interval)
            if not 0 < coverage < 100 or coverage == 1:
                raise DataError(f"An interval's coverage is like 0.9 or 90, not {coverage!r}.")
            tail = (1 - (coverage / 100 if coverage > 1 else coverage)) / 2
            bounds.update({round(tail, 12): lower, round(1 - tail, 12): upper})
        given = [as_parameter(bound) for bound in bounds.values()]
        arrays = [np.asarray(bound, dtype=float) for bound in given]
        if len({array.shape for array in arrays}) != 1:
            raise DataError("Give at least one interval, and all bounds on the same rows.")
        index = shared_index(*given)
        values = np.stack([np.atleast_1d(array) for array in arrays], axis=1)
        forecasts = cls(pd.DataFrame(values, index) if values.ndim == 2 else values, list(bounds))
        forecasts.index = index
        forecasts.columns = shared_columns(*given)
        return forecasts

    def __len__(self) -> int:
        return len(self.values)

    def __getitem__(self, rows: Any) -> "Quantiles":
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

    def with_quantiles(self, quantiles: Callable[[Array], Array]) -> "Quantiles":
        """New quantiles at the same levels. Those that were absent stay so."""
        other = self._with(np.where(np.isnan(self.values), np.nan, quantiles(self.levels)))
        other.index, other.columns = self.index, self.columns
        other._refuse_crossing()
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

    def _refuse_crossing(self) -> None:
        highest = np.fmax.accumulate(self.values, axis=1)
        falls = highest - self.values > ROUNDING * np.abs(highest)
        if falls.any():
            row, level, series = np.argwhere(falls)[0]
            raise DataError(
                f"The quantiles cross at {shown_rows(falls.any(axis=(1, 2)), self.index)}. In the "
                f"first, the {self.levels[level]:g} quantile is "
                f"{self.values[row, level, series]:g}, below the {highest[row, level, series]:g} "
                "of a lower level. Check that levels follows the columns, or sort each row with "
                "np.sort(values, axis=1)."
            )
        self.values = np.where(np.isnan(self.values), np.nan, highest)


def _read_interval(interval: Any) -> tuple[Any, Any]:
    """The lower and the upper bounds, from a pair of them or a table with a column of each."""
    bounds = interval if isinstance(interval, tuple | list) else as_parameter(interval)
    if isinstance(bounds, pd.DataFrame):
        bounds = [column for _, column in bounds.items()]
    elif isinstance(bounds, np.ndarray) and bounds.ndim == 2 and len(bounds) != 2:
        bounds = bounds.T
    if not hasattr(bounds, "__len__") or len(bounds) != 2:
        raise DataError("Give each interval as (lower, upper), or as a table of those two columns.")
    lower, upper = bounds
    return lower, upper


def _warn_of_other_levels(labels: pd.Index | None, levels: Array) -> None:
    if labels is None:
        return
    named = pd.to_numeric(labels.to_numpy(), errors="coerce")
    if ((named > 0) & (named < 1)).all() and not np.allclose(named, levels, rtol=0, atol=0.006):
        warn(
            f"The quantiles are labelled {named.tolist()}, but are taken at levels="
            f"{levels.tolist()}. If the labels are right, omit levels.",
            DataWarning,
        )


def _read_levels(levels: Any, values: Array) -> Array:
    try:
        probabilities = np.atleast_1d(as_written(levels))
    except (TypeError, ValueError):
        probabilities = np.array([np.nan])
    if probabilities.ndim != 1 or not ((probabilities > 0) & (probabilities < 1)).all():
        raise DataError(
            "Give levels=, a probability strictly between 0 and 1 for each column of quantiles, "
            f"such as [0.05, 0.5, 0.95]; got {levels!r}. Divide percentages by 100."
        )
    if len(probabilities) != values.shape[1] or len(set(probabilities)) < len(probabilities):
        raise DataError(
            f"There are {values.shape[1]} columns of quantiles and {len(set(probabilities))} "
            "distinct levels. Give values as (rows, levels), and each level once."
        )
    return probabilities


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
