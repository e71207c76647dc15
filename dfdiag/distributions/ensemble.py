"""Forecasts given as draws: ensembles, posterior samples, and the fallback for any scan."""

import zlib
from collections.abc import Callable, Sequence
from functools import cached_property, partial
from typing import Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtri

from dfdiag.arrays import Array, Data, RowKey
from dfdiag.distributions.base import Distribution
from dfdiag.exceptions import DataError, DataWarning, NoClosedForm, warn
from dfdiag.inputs.labels import counted
from dfdiag.inputs.members import as_parameter, read_member_weights, read_members

JOINED_CHAINS = "The draws were read as (chains, draws, rows), and the chains joined."


def rank_z(members: Array, outcome: Array, v: Array | None) -> Array:
    """The normal score of the outcome's randomised rank among the members along axis 1.

    A member that is NaN is absent.
    """
    if v is None:
        raise ValueError("A rank needs uniform numbers v to break ties.")
    below = np.count_nonzero(members < outcome[:, None], axis=1)
    tied = np.count_nonzero(members == outcome[:, None], axis=1)
    absent = np.isnan(members)
    size = members.shape[1] - (np.count_nonzero(absent, axis=1) if absent.any() else 0)
    return ndtri((below + v * (1 + tied)) / (size + 1))


class Ensemble(Distribution):
    r"""Forecasts given by :math:`M` exchangeable members a row.

    The PIT of any scan :math:`g` is the randomised rank (Hamill 2001)

    .. math:: u = \frac{\#\{g(x_m) < g(y)\} + V (1 + \#\{g(x_m) = g(y)\})}{M + 1},

    which is exactly uniform for any :math:`M`, ties included. Several series have scans and
    marginal ranks, but no Rosenblatt transform.

    Parameters
    ----------
    draws : array_like
        (rows, members) or (rows, members, series). A masked or missing member is absent. The
        dimensions of an xarray go by name, and its chains are joined.
    weights : array_like, optional
        (members,) or (rows, members). Moments, quantiles and scores use the weights. Ranks are
        taken among members kept with a probability proportional to their weight, which leaves
        them exchangeable with the outcome whether or not the weights depend on their values.

    Attributes
    ----------
    draws : ndarray, (rows, members, series)
        NaN where absent.
    weights : ndarray, (rows, members), or None
        Each row sums to one. None if all the members are present and count alike.

    Examples
    --------
    >>> import numpy as np
    >>> from dfdiag import Ensemble
    >>> Ensemble(np.random.default_rng(0).normal(size=(100, 20, 3)))
    <Ensemble: 100 rows, 3 series>
    """

    discrete = True
    linear = True
    # The weights as given, and the members that thinning by them keeps.
    _given: Array | None = None
    _kept: Array | None = None

    def __init__(self, draws: Data, weights: ArrayLike | None = None) -> None:
        given = read_members(draws, "draws", "member")
        self.draws, self.nseries = given.values, given.values.shape[2]
        self.index, self.columns, self.notes = given.index, given.columns, given.notes
        if weights is not None:
            self._weigh(read_member_weights(weights, given))
        elif _all_sorted(self.draws):
            warn(
                "Every row of draws is sorted. If the columns are quantiles, use "
                "Quantiles(values, levels): as members they are rejected even when they are "
                "right. Sorted random draws are fine.",
                DataWarning,
            )

    @classmethod
    def from_posterior(cls, draws: ArrayLike) -> Self:
        """An ensemble from posterior draws, (chains, draws, rows) or (chains, draws, rows, series).

        Examples
        --------
        >>> import numpy as np
        >>> from dfdiag import Ensemble
        >>> Ensemble.from_posterior(np.zeros((4, 250, 30))).draws.shape
        (30, 1000, 1)
        """
        if hasattr(draws, "dims"):
            return cls(draws)
        values = np.asarray(as_parameter(draws))
        if values.ndim not in (3, 4):
            raise DataError(f"draws has the shape {values.shape}. Give (chains, draws, rows).")
        return cls(values.reshape(-1, *values.shape[2:]).swapaxes(0, 1).copy())

    @classmethod
    def unchecked(cls, draws: Array, weights: Array | None = None) -> Self:
        """The ensemble of a float array, (rows, members, series), that dfdiag made itself."""
        ensemble = cls.__new__(cls)
        ensemble.draws, ensemble.nseries = draws, draws.shape[2]
        if weights is not None:
            ensemble._weigh(weights)
        return ensemble

    @cached_property
    def weights(self) -> Array | None:
        """The members' probabilities."""
        if self._given is None and not np.isnan(self.draws.min(initial=0)):
            return None
        sizes = ~np.isnan(self.draws).any(axis=2) * (1.0 if self._given is None else self._given)
        return sizes / np.maximum(sizes.sum(axis=1, keepdims=True), 1e-300)

    @cached_property
    def ranked(self) -> Array:
        """The members that an outcome is ranked among; the others are NaN."""
        if self.weights is None:
            return self.draws
        kept = (self.weights > 0) & (True if self._kept is None else self._kept)
        return np.where(kept[:, :, None], self.draws, np.nan)

    def __len__(self) -> int:
        return len(self.draws)

    def __getitem__(self, rows: RowKey) -> "Ensemble":
        rows = [rows] if isinstance(rows, int | np.integer) else rows
        part = self._with(self.draws[rows], rows)
        part.index, part.columns = None if self.index is None else self.index[rows], self.columns
        return part

    def reorder(self, order: Sequence[int]) -> "Ensemble":
        """The ensemble of ``y[:, order]``."""
        return self._with(self.draws[:, :, list(order)], slice(None))

    def stacked(self, rows: Array, series: Array) -> "Ensemble":
        """The members of these pairs of a row and a series, as one series."""
        return self._with(self.draws[rows, :, series][:, :, None], rows)

    def with_values(self, function: Callable[[Array], Array]) -> "Ensemble":
        """The ensemble of the transformed members."""
        return self._with(function(self.draws), slice(None))

    def weighted_sum(self, weights: Array) -> "Ensemble":
        """The ensemble of ``w'y``."""
        return self.with_values(lambda draws: np.einsum("tmi,ti->tm", draws, weights)[:, :, None])

    def default_scores(self) -> tuple[str, ...]:
        """Without a log score, only the joint scores see the series' dependence."""
        return ("crps", "energy", "variogram") if self.nseries > 1 else ("crps",)

    def given_members(self) -> Array:
        """The draws."""
        return self.draws

    def member_weights(self) -> Array | None:
        """The members' probabilities."""
        return self.weights

    def oriented(self, shape: tuple[int, int]) -> "Ensemble":
        """Posterior draws have their rows last, which the outcomes' shape can put beyond doubt."""
        rows_last = self.index is None and self.nseries > 1 and shape == (self.nseries, 1)
        if not rows_last or self.weights is not None:
            return self
        joined = Ensemble.from_posterior(self.draws)
        joined.notes = (JOINED_CHAINS,)
        return joined

    def marginal_quantiles(self, levels: Array) -> Array:
        """Each series' quantiles, as `quantile` gives them, (rows, levels, series)."""
        if self.weights is not None:
            return super().marginal_quantiles(levels)
        ordered, size = np.sort(self.draws, axis=1), self.draws.shape[1]
        place = np.clip(np.round(np.asarray(levels) * (size + 1), 9), 1, size) - 1
        low, high = ordered[:, np.floor(place).astype(int)], ordered[:, np.ceil(place).astype(int)]
        return low + (place % 1)[:, None] * (high - low)

    @classmethod
    def concatenate(cls, parts: Sequence["Ensemble"]) -> "Ensemble":
        """The rows of `parts`; those with fewer members get absent ones."""
        size = max(part.draws.shape[1] for part in parts)

        def joined(arrays: list[Array], absent: float) -> Array:
            gaps = [[(0, 0), (0, size - x.shape[1]), (0, 0)][: x.ndim] for x in arrays]
            return np.concatenate([*map(partial(np.pad, constant_values=absent), arrays, gaps)])

        whole = Ensemble.unchecked(joined([part.draws for part in parts], np.nan))
        if any(part._given is not None for part in parts):
            ones = [np.ones(part.draws.shape[:2]) for part in parts]
            given = [x if p._given is None else p._given for p, x in zip(parts, ones, strict=True)]
            whole._weigh(joined(given, 0))
        return whole

    def with_quantiles(self, quantiles: Callable[[Array], Array]) -> "Ensemble":
        """As many members, of equal weight, at the levels ``m / (M + 1)``.

        Each keeps its rank in its series, and so the series keep their dependence (Schefzik,
        Thorarinsdottir and Gneiting 2013). Weighted or incomplete members are first resampled.
        """
        size, rng = self.draws.shape[1], np.random.default_rng(0)
        template = self.draws if self.weights is None else self.sample(size, rng)
        ranks = np.lexsort((rng.random(template.shape), template), axis=1).argsort(axis=1)
        values = np.take_along_axis(quantiles(np.arange(1, size + 1) / (size + 1)), ranks, axis=1)
        other = Ensemble.unchecked(np.where(self.absent()[:, None], np.nan, values))
        other.index, other.columns = self.index, self.columns
        return other

    def absent(self) -> Array:
        """Where there is no member at all."""
        return np.asarray(np.isnan(self.draws).all(axis=1))

    def remarks(self) -> list[str]:
        """How many members are absent, and how many the weights leave for the ranks."""
        missing = int(np.isnan(self.draws).any(axis=2).sum())
        notes = [f"{counted(missing, 'member')} masked or missing, and absent."] if missing else []
        if self._kept is not None:
            kept = np.count_nonzero(~np.isnan(self.ranked[:, :, 0])) / len(self)
            notes.append(
                f"Ranks are among {kept:.1f} of the {self.draws.shape[1]} members on average, "
                "each kept with a probability proportional to its weight."
            )
        return notes

    def sample(self, size: int, rng: np.random.Generator) -> Array:
        """Members picked at random, with replacement."""
        rows, count = np.arange(len(self))[:, None], self.draws.shape[1]
        if self.weights is None:
            return self.draws[rows, rng.integers(count, size=(len(self), size))]
        # One search serves all rows: row t's cumulative weights lie between t and t + 1.
        edges = (np.minimum(self.weights.cumsum(axis=1), 1) + rows).ravel()
        picks = edges.searchsorted(rows + rng.uniform(1e-9, 1 - 1e-9, (len(self), size)))
        return self.draws[rows, np.minimum(picks - rows * count, count - 1)]

    def members(self, size: int, rng: np.random.Generator) -> Array:
        """The members themselves: resampling them would not give uniform ranks."""
        return self.ranked

    def null_draw(self, y: Array, rng: np.random.Generator) -> tuple[Array, "Ensemble"]:
        """Swap each outcome with a random one of the members and itself."""
        size = self.draws.shape[1]
        if self.weights is None:
            picks = rng.integers(size + 1, size=len(self))
        else:
            passed = (~np.isnan(self.ranked[:, :, 0])).cumsum(axis=1)
            picks = (passed <= rng.integers(passed[:, -1:] + 1)).sum(axis=1)
        rows = np.flatnonzero(picks < size)
        outcomes, draws = y.copy(), self.ranked.copy()
        outcomes[rows], draws[rows, picks[rows]] = self.draws[rows, picks[rows]], y[rows]
        return outcomes, Ensemble.unchecked(draws)

    def rosenblatt(self, y: Array, v: Array | None = None) -> Array:
        """The rank of a single series; several have no such transform."""
        if self.nseries > 1:
            raise NoClosedForm("an ensemble has no joint PIT")
        return self.marginal(y, v)

    def marginal(self, y: Array, v: Array | None = None) -> Array:
        """The rank of each series among its members."""
        return rank_z(self.ranked, y, v)

    def means(self) -> Array:
        """The members' means."""
        if self.weights is None:
            return self.draws.mean(axis=1)
        return np.einsum("tm,tmi->ti", self.weights, np.nan_to_num(self.draws))

    def variances(self) -> Array:
        """The members' variances."""
        return np.square(self._weighted_deviations()).sum(axis=1)

    def covariances(self) -> Array:
        """The members' covariances."""
        deviations = self._weighted_deviations()
        return deviations.transpose(0, 2, 1) @ deviations

    def scan_moments(self, y: Array) -> tuple[Array, Array]:
        """The moments of members and outcome *pooled*, which keeps the two exchangeable."""
        pooled = Ensemble.unchecked(self._pooled(y))
        return pooled.means(), pooled.covariances()

    def linear_scan(self, y: Array, weights: Array, v: Array | None = None) -> Array:
        """The rank of ``w'y``."""
        return self._rank(np.einsum("tmi,ti->tm", self._pooled(y), weights), v)

    def contour_scan(self, y: Array, v: Array | None = None) -> Array:
        """The rank, from the outside in, of the Mahalanobis distance in the pooled cloud."""
        if self.draws.shape[1] <= self.nseries:
            raise NoClosedForm("needs more members than series")
        pooled = Ensemble.unchecked(self._pooled(y))
        deviations = pooled.draws - pooled.means()[:, None]
        deviations /= np.maximum(np.sqrt(pooled.variances()), 1e-300)[:, None]
        present = deviations if pooled.weights is None else np.nan_to_num(deviations)
        scatter = present.transpose(0, 2, 1) @ present
        ridge = 1e-9 * np.eye(self.nseries)  # A series may be constant across the members.
        distance = np.einsum("tmi,tmi->tm", deviations @ np.linalg.inv(scatter + ridge), deviations)
        return self._rank(-distance.round(9), v)

    def orthant_scan(self, y: Array, centre: Array, axes: Array, v: Array | None = None) -> Array:
        """The rank of ``max(axes @ (y - centre))``."""
        deviations = self._pooled(y) - centre[:, None]
        if axes.ndim == 2:
            return self._rank((deviations * axes[:, None]).max(axis=2), v)
        return self._rank((deviations @ axes.transpose(0, 2, 1)).max(axis=2).round(12), v)

    def quantile(self, probability: float, weights: Array) -> Array:
        """The members' quantile of ``w'y``, at plotting positions ``m / (M + 1)``."""
        if self.weights is None:
            portfolio = np.einsum("tmi,ti->tm", self.draws, weights)
            return np.quantile(portfolio, probability, axis=1, method="weibull")
        ordered, mass = self._ordered(weights)
        # The sum of squared weights is one over the effective number of members.
        share = np.square(mass).sum(axis=1, keepdims=True)
        positions = (mass.cumsum(axis=1) + (share - mass) / 2) / (1 + share)
        rows, last = np.arange(len(self)), np.count_nonzero(mass, axis=1) - 1
        passed = np.count_nonzero(positions < probability, axis=1)
        low, high = np.clip(passed - 1, 0, last), np.minimum(passed, last)
        gap = np.maximum(positions[rows, high] - positions[rows, low], 1e-300)
        along = np.clip((probability - positions[rows, low]) / gap, 0, 1)
        return ordered[rows, low] + along * (ordered[rows, high] - ordered[rows, low])

    def tail_mean(self, probability: float, weights: Array) -> Array:
        """The mean of the lowest `probability` share of the members' ``w'y``."""
        ordered, mass = self._ordered(weights)
        taken = np.clip(probability - (mass.cumsum(axis=1) - mass), 0, mass)
        return (np.nan_to_num(ordered) * taken).sum(axis=1) / taken.sum(axis=1)

    def _ordered(self, weights: Array) -> tuple[Array, Array]:
        """The members' ``w'y`` in rising order, the absent ones last, and their probabilities."""
        portfolio = np.einsum("tmi,ti->tm", self.draws, weights)
        if self.weights is None:
            return np.sort(portfolio, axis=1), np.full(
                (1, portfolio.shape[1]), 1 / len(portfolio.T)
            )
        portfolio[self.weights == 0] = np.nan
        order = np.argsort(portfolio, axis=1)
        return np.take_along_axis(portfolio, order, 1), np.take_along_axis(self.weights, order, 1)

    def _weighted_deviations(self) -> Array:
        deviations = self.draws - self.means()[:, None]
        if self.weights is None:
            return deviations / np.sqrt(self.draws.shape[1])
        return np.nan_to_num(deviations) * np.sqrt(self.weights)[:, :, None]

    def _weigh(self, weights: Array) -> None:
        # Seeded by the members, so that the same forecasts always give the same ranks.
        rng = np.random.default_rng(zlib.crc32(np.ascontiguousarray(self.draws).data))
        largest = weights.max(axis=1, keepdims=True)
        self._given, self._kept = weights, rng.random(weights.shape) * largest < weights

    def _with(self, draws: Array, rows: RowKey) -> "Ensemble":
        other = Ensemble.unchecked(draws)
        if self._given is not None and self._kept is not None:
            other._given, other._kept = self._given[rows], self._kept[rows]
        return other

    def _pooled(self, y: Array) -> Array:
        return np.concatenate([y[:, None], self.ranked], axis=1)

    @staticmethod
    def _rank(pooled: Array, v: Array | None) -> Array:
        # Outcome and members went through the same arithmetic, so that ties stay ties.
        return rank_z(pooled[:, 1:], pooled[:, 0], v)


def _all_sorted(draws: Array) -> bool:
    """Whether the members are in order on so many rows that it is no accident."""
    first = np.diff(draws[:8], axis=1)
    if len(draws) < 8 or draws.shape[1] < 3 or ((first < 0).any() and (first > 0).any()):
        return False
    steps = np.diff(draws, axis=1)
    rising, falling = np.count_nonzero(steps > 0), np.count_nonzero(steps < 0)
    return bool(min(rising, falling) == 0 and max(rising, falling) >= max(16, len(draws)))
