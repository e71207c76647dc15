"""What a batch of predictive distributions must and may provide."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy.special import ndtr

from dfdiag.arrays import Array, Data, RowKey
from dfdiag.distributions import crps
from dfdiag.exceptions import DataError, NoClosedForm
from dfdiag.inputs.alignment import Axis, matching
from dfdiag.inputs.labels import is_positions


class Distribution(ABC):
    """A predictive distribution for each of several rows.

    A subclass sets `nseries` and writes ``__len__``, ``__getitem__`` and `sample`. Every
    other method is a closed form that it may add; without one, dfdiag ranks the outcome
    among simulated draws, which is exact but noisier.

    Outcomes ``y`` are always (rows, series). Transforms return the *quantile residual*
    :math:`z = \\Phi^{-1}(u)` rather than the PIT :math:`u`, so that far tails stay finite and
    ordered. Their argument ``v`` holds uniform numbers, of the result's shape, that spread the
    probability of a tie; it is None unless `discrete` is true.

    Attributes
    ----------
    nseries : int
        The number of series.
    discrete : bool
        Whether outcomes can tie, so that PITs are randomised.
    linear : bool
        Whether `linear_scan` and `contour_scan` are exact and cheap. The default scans then
        act on the standardised errors; otherwise they act on the quantile residuals.
    costly_orthants : bool
        Whether, above three series, ranks are far cheaper than `orthant_scan`.
    elliptical, gaussian : bool
        Whether the forecasts are jointly normal or t; and whether they are normal.
    margins_only : bool
        Whether nothing is said of the series' dependence, so that several are a panel.
    binned, unordered : bool
        Whether an outcome counts only by its category or bin; and whether those have no order.
    categories : pandas.Index or None
        The labels of the outcomes, if they are categories.
    index, columns : pandas.Index or None
        Row and series labels, if the parameters came with them. `evaluate` checks them.
    notes : tuple of str
        What was done to the parameters as they were read, for the summary.

    Examples
    --------
    >>> import numpy as np
    >>> from dfdiag.distributions import Distribution
    >>> class Laplace(Distribution):
    ...     nseries = 1
    ...     def __init__(self, centre):
    ...         self.centre = np.asarray(centre)
    ...     def __len__(self):
    ...         return len(self.centre)
    ...     def __getitem__(self, rows):
    ...         return Laplace(self.centre[rows])
    ...     def sample(self, size, rng):
    ...         return self.centre[:, None, None] + rng.laplace(size=(len(self), size, 1))
    >>> Laplace(np.zeros(10))[2:].sample(5, np.random.default_rng(0)).shape
    (8, 5, 1)
    """

    nseries: int
    discrete: bool = False
    linear: bool = False
    costly_orthants: bool = False
    elliptical: bool = False
    gaussian: bool = False
    margins_only: bool = False
    binned: bool = False
    unordered: bool = False
    categories: pd.Index | None = None
    index: pd.Index | None = None
    columns: pd.Index | None = None
    notes: tuple[str, ...] = ()

    @abstractmethod
    def __len__(self) -> int:
        """The number of rows."""

    @abstractmethod
    def __getitem__(self, rows: RowKey) -> "Distribution":
        """The distributions of `rows`, a slice or an array of positions."""

    @abstractmethod
    def sample(self, size: int, rng: np.random.Generator) -> Array:
        """Independent draws, (rows, size, series)."""

    def logpdf(self, y: Array) -> Array:
        """The log density, or log probability, of each row's outcome, (rows,)."""
        raise self._no_formula("density")

    def leading_logpdf(self, y: Array) -> Array:
        """In column j, the log density of the series before j. A mixture's components need it."""
        raise self._no_formula("density of its leading series")

    def rosenblatt(self, y: Array, v: Array | None = None) -> Array:
        """The quantile residual of each series given those before it, (rows, series)."""
        if self.nseries == 1 and type(self).marginal is not Distribution.marginal:
            return self.marginal(y, v)
        raise self._no_formula("Rosenblatt transform")

    def marginal(self, y: Array, v: Array | None = None) -> Array:
        """The quantile residual of each series under its own margin, (rows, series)."""
        if self.nseries == 1 and type(self).rosenblatt is not Distribution.rosenblatt:
            return self.rosenblatt(y, v)
        raise self._no_formula("marginal distribution function")

    def spherical_residuals(self, white: Array) -> Array:
        """For an elliptical family, the Rosenblatt residuals of errors whitened by any matrix."""
        raise self._no_formula("spherical form")

    def unit_z(self, standardised: Array) -> Array:
        """For an elliptical family, the normal score of a unit-variance margin."""
        raise self._no_formula("spherical form")

    def degrees_of_freedom(self) -> Array | float | None:
        """For an elliptical family, those of the t, in all or by row; None for the normal."""
        raise self._no_formula("spherical form")

    def reorder(self, order: Sequence[int]) -> "Distribution":
        """The distribution of ``y[:, order]``, for a permutation `order`."""
        raise self._no_formula("way to reorder its series")

    def stacked(self, rows: Array, series: Array) -> "Distribution":
        """The margins of these pairs of a row and a series, as the rows of one series."""
        return self[rows] if self.nseries == 1 else StackedMargins(self, rows, series)

    def margin(self, series: int) -> "Distribution":
        """The forecasts of one series."""
        return self.stacked(np.arange(len(self)), np.full(len(self), series))

    def with_margins(self, margins: Sequence["Distribution"]) -> "Distribution":
        """Other margins under the same copula, where that is cheaper than `inverse_rosenblatt`."""
        raise self._no_formula("copula")

    def reweighted(self, log_ratio: Callable[[Array, Array], Array]) -> "Distribution":
        """If `binned`, each cell's probability times a ratio, given the ends of its residual."""
        raise self._no_formula("cells")

    def on_cells_of(self, other: "Distribution") -> "Distribution":
        """If `binned`, these forecasts with their cells in the order of `other`'s."""
        raise self._no_formula("cells")

    def pooled_cells(
        self, parts: Sequence["Distribution"], weights: Array, median: bool = False
    ) -> "Distribution":
        """If `binned`, the pool of `parts` like this one; `weights` is (rows, parts)."""
        raise self._no_formula("cells")

    def inverse_marginal(self, z: Array) -> Array:
        """The outcomes whose `marginal` residuals are `z`, (rows, size, series), up to 7."""
        raise self._no_formula("quantile function")

    def inverse_rosenblatt(self, z: Array) -> Array:
        """The outcomes whose `rosenblatt` residuals are `z`, (rows, size, series)."""
        raise self._no_formula("inverse Rosenblatt transform")

    def on_copula_scale(self, y: Array) -> tuple["Distribution", Array]:
        """For margins joined by a normal or t copula, that distribution and `y` on its scale."""
        return self, y

    def absent(self) -> Array:
        """Where there is no forecast, (rows, series)."""
        if self.linear:
            with suppress(NoClosedForm):
                return np.isnan(self.means()) | np.isnan(self.variances())
        return np.zeros((len(self), self.nseries), dtype=bool)

    def impossible(self, y: Array) -> Array:
        """Where the outcome is outside the support, (rows, series), as far as that is known."""
        return np.zeros(y.shape, dtype=bool)

    def remarks(self) -> list[str]:
        """What a summary should say about these rows' forecasts."""
        return []

    def kind_name(self) -> str:
        """What a summary calls forecasts of this kind."""
        return type(self).__name__

    def default_scores(self) -> tuple[str, ...]:
        """The scores that such forecasts are compared by, the first of them before the others."""
        return ("log_score", "crps")

    def coded(self, outcomes: Data) -> Data:
        """A user's outcomes, with numbers for any labels of categories."""
        return outcomes

    def oriented(self, shape: tuple[int, int]) -> "Distribution":
        """The forecasts as they must be read, given that the outcomes have this shape."""
        return self

    def check_parameters(self, index: pd.Index) -> None:
        """Refuse parameters that no distribution has, naming their rows by `index`."""
        return

    def states_independence(self) -> bool:
        """Whether there are several series, and the forecasts say that they are independent."""
        return False

    def given_levels(self) -> Array | None:
        """The only probabilities at which quantiles are known; None if they are known at all."""
        return None

    def given_members(self) -> Array | None:
        """The draws that the forecasts consist of, (rows, members, series); None if they don't."""
        return None

    def member_weights(self) -> Array | None:
        """The probabilities of `given_members`, (rows, members); None if they count alike."""
        return None

    def tied(self, y: Array) -> Array:
        """Where a tie leaves the PIT's distribution unknown within `pit_bounds`, (rows, series)."""
        return np.zeros(y.shape, dtype=bool)

    def pit_bounds(self, y: Array, shares: Array | None = None) -> tuple[Array, Array]:
        """The least and the greatest PIT of each outcome, where only those are known."""
        raise self._no_formula("bounds on its PITs")

    def marginal_quantiles(self, levels: Array) -> Array:
        """Each series' quantiles, (rows, levels, series)."""
        units = [np.broadcast_to(unit, (len(self), self.nseries)) for unit in np.eye(self.nseries)]
        return np.array([[self.quantile(level, unit) for level in levels] for unit in units]).T

    def with_quantiles(self, quantiles: Callable[[Array], Array]) -> "Distribution":
        """Forecasts of this kind with new margins, if the kind can take any shape.

        ``quantiles(levels)`` gives them, (rows, levels, series), at the levels that the kind needs.
        """
        raise self._no_formula("way to take other quantiles")

    def with_values(self, function: Callable[[Array], Array]) -> "Distribution":
        """Forecasts of a rising `function` of the outcomes, if they are members or quantiles.

        It is given their values, (rows, members or levels, series).
        """
        raise self._no_formula("values to transform")

    def weighted_sum(self, weights: Array) -> "Distribution":
        """The distribution of ``w'y``. `weights` is (rows, series)."""
        raise self._no_formula("distribution of a weighted sum")

    def point_masses(self, y: Array) -> Array:
        """Where `logpdf`, if finite, takes a probability and not a density, (rows, series)."""
        return np.full(y.shape, self.discrete)

    def cell_probabilities(self, y: Array) -> tuple[Array, Array]:
        """The probabilities of categories or bins, and 1 for that which occurred; (rows, cells)."""
        raise self._no_formula("categories")

    def outcomes_at(self, u: Array) -> Array:
        """If `binned`, an outcome in the cell where the running probability passes each `u`."""
        raise self._no_formula("categories")

    def with_probabilities(self, masses: Array) -> "Distribution":
        """If `binned`, the same cells with probabilities in proportion to `masses`."""
        raise self._no_formula("categories")

    def bin_edges(self) -> Array | None:
        """The edges, (rows, bins + 1), if outcomes count only by their bin."""
        return None

    def as_categories(self) -> "Distribution":
        """These forecasts; as a `Categorical`, if they are of an event."""
        return self

    def whole_numbers(self) -> bool:
        """Whether every outcome is a whole number. With `marginal_cdf`, the CRPS is then a sum."""
        return False

    def marginal_cdf(self, x: Array, series: int) -> Array:
        """The probability that one series is at most `x`, both (rows,).

        Unlike an outcome, `x` may be any number. Counts refuse other outcomes, so a kind that is
        made of other forecasts must pass the question on to them.
        """
        points = np.repeat(np.where(np.isinf(x), 0, x)[:, None], self.nseries, axis=1)
        ties = np.full(points.shape, 1 - 2.0**-53) if self.discrete else None
        return np.where(np.isinf(x), x > 0, ndtr(self.marginal(points, ties)[:, series]))

    def marginal_crps(self, y: Array) -> Array:
        """The CRPS of each row and series."""
        if not self.whole_numbers():
            raise self._no_formula("formula for its CRPS")

        def cdf(series: int, rows: Array, x: Array) -> Array:
            return self[rows].marginal_cdf(x, series)

        columns = enumerate(zip(y.T, self.means().T, self.variances().T, strict=True))
        return np.column_stack([crps.counts(x, partial(cdf, j), m, v) for j, (x, m, v) in columns])

    def means(self) -> Array:
        """The predictive means, (rows, series)."""
        raise self._no_formula("mean")

    def variances(self) -> Array:
        """The predictive variances, (rows, series)."""
        return np.broadcast_to(np.einsum("tii->ti", self.covariances()), (len(self), self.nseries))

    def covariances(self) -> Array:
        """The predictive covariances, (rows, series, series), or (1, series, series) if equal."""
        raise self._no_formula("covariance")

    def scan_moments(self, y: Array) -> tuple[Array, Array]:
        """The means and covariances that scans take their centre and axes from."""
        return self.means(), self.covariances()

    def linear_scan(self, y: Array, weights: Array, v: Array | None = None) -> Array:
        """The quantile residual of ``w'y``, (rows,). `weights` is (rows, series)."""
        raise self._no_formula("distribution of a weighted sum")

    def contour_scan(self, y: Array, v: Array | None = None) -> Array:
        """The normal score of the probability outside the outcome's density contour, (rows,)."""
        raise self._no_formula("density contours")

    def orthant_scan(self, y: Array, centre: Array, axes: Array, v: Array | None = None) -> Array:
        """The quantile residual of ``max(axes @ (y - centre))``, (rows,).

        `centre` is (rows, series). `axes` is (rows, series, series), or (rows, series) for a
        diagonal matrix.
        """
        raise self._no_formula("orthant probabilities")

    def quantile(self, probability: float, weights: Array) -> Array:
        """The `probability` quantile of ``w'y``, (rows,). `weights` is (rows, series).

        To draw from a margin of its own, a copula gives a `probability` for each row.
        """
        raise self._no_formula("quantile of a weighted sum")

    def tail_mean(self, probability: float, weights: Array) -> Array:
        """The mean of ``w'y`` over its lowest `probability` share, (rows,)."""
        raise self._no_formula("expected shortfall")

    def members(self, size: int, rng: np.random.Generator) -> Array:
        """The draws that an outcome is ranked among where no closed form exists."""
        return self.sample(size, rng)

    def null_draw(self, y: Array, rng: np.random.Generator) -> tuple[Array, "Distribution"]:
        """Outcomes and forecasts as they might have been, were the forecasts right."""
        return self.sample(1, rng)[:, 0], self

    @classmethod
    def concatenate(cls, parts: Sequence[Self]) -> "Distribution":
        """The rows of `parts`, all of this class, one after another."""
        raise NoClosedForm(f"{cls.__name__} has no way to join batches")

    def _no_formula(self, quantity: str) -> NoClosedForm:
        return NoClosedForm(f"{type(self).__name__} has no {quantity}")

    def __repr__(self) -> str:
        return f"<{type(self).__name__}: {len(self)} rows, {self.nseries} series>"


def on_shared_labels(
    parts: Sequence[Distribution], noun: str, nobs: int
) -> tuple[list[Distribution], pd.Index | None]:
    """`parts` on `nobs` rows, in the order of the first with labels; and those labels."""
    if {len(part) for part in parts} - {1, nobs}:
        raise DataError(f"The {noun}s have {[len(part) for part in parts]} rows, and not {nobs}.")
    found, index = [], None
    for at, part in enumerate(parts):
        if len(part) < nobs:
            found.append(part[np.zeros(nobs, int)])
            found[-1].index = None
            continue
        rows = matching(Axis(labels=part.index), f"{noun} {at}", Axis(labels=index), "the first")
        found.append(part if rows is None else part[rows])
        if part.index is not None and (index is None or is_positions(index)):
            index = found[-1].index
    return found, index


class StackedMargins(Distribution):
    """Some margins of a joint distribution, one a row. No pair of row and series comes twice."""

    nseries = 1

    def __init__(self, joint: Distribution, rows: Array, series: Array) -> None:
        self.joint, self.rows, self.series = joint, rows, series
        self.discrete = joint.discrete

    def __len__(self) -> int:
        return len(self.rows)

    def __getitem__(self, rows: RowKey) -> "StackedMargins":
        rows = [rows] if isinstance(rows, int | np.integer) else rows
        own, series = self.rows[rows], self.series[rows]
        if pd.Index(own * self.joint.nseries + series).has_duplicates:
            return StackedMargins(self.joint[own], np.arange(len(own)), series)
        return StackedMargins(self.joint, own, series)

    def logpdf(self, y: Array) -> Array:
        result = np.empty(len(self))
        for at in np.unique(self.series):
            margin, own = self.joint.margin(at), self.series == at
            if isinstance(margin, StackedMargins):
                return super().logpdf(y)
            result[own] = margin[self.rows[own]].logpdf(y[own])
        return result

    def inverse_marginal(self, z: Array) -> Array:
        wide = np.zeros((len(self.joint), z.shape[1], self.joint.nseries))
        wide[self.rows, :, self.series] = z[:, :, 0]
        return self.joint.inverse_marginal(wide)[self.rows, :, self.series][:, :, None]

    def sample(self, size: int, rng: np.random.Generator) -> Array:
        return self.joint.sample(size, rng)[self.rows, :, self.series][:, :, None]

    def marginal(self, y: Array, v: Array | None = None) -> Array:
        ties = None if v is None else self._spread(v, 0.5)
        return self._gathered(self.joint.marginal(self._spread(y, 0.0), ties))

    def marginal_cdf(self, x: Array, series: int) -> Array:
        wide = enumerate(self._spread(x[:, None], 0.0).T)
        below = np.column_stack([self.joint.marginal_cdf(own, j) for j, own in wide])
        return self._gathered(below)[:, 0]

    def impossible(self, y: Array) -> Array:
        return self._gathered(self.joint.impossible(self._spread(y, 0.0)))

    def means(self) -> Array:
        return self._gathered(self.joint.means())

    def covariances(self) -> Array:
        return self._gathered(self.joint.variances())[:, :, None]

    def quantile(self, probability: float, weights: Array) -> Array:
        result, spread = np.empty(len(self)), self._spread(weights, 1.0)
        for at in np.unique(self.series):
            alone, own = spread * (np.arange(self.joint.nseries) == at), self.series == at
            level: Any = probability
            if np.ndim(level):
                level = self._spread(level[:, None], 0.5)[:, at]
            result[own] = self.joint.quantile(level, alone)[self.rows[own]]
        return result

    def marginal_crps(self, y: Array) -> Array:
        return self._gathered(self.joint.marginal_crps(self._spread(y, np.nan)))

    def _spread(self, values: Array, elsewhere: float) -> Array:
        wide = np.full((len(self.joint), self.joint.nseries), elsewhere)
        wide[self.rows, self.series] = values[:, 0]
        return wide

    def _gathered(self, wide: Array) -> Array:
        return wide[self.rows, self.series][:, None]
