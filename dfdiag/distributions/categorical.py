"""Probabilities of an event, or of several categories."""

import copy
from collections.abc import Hashable, Sequence
from typing import Self, cast

import numpy as np
import pandas as pd

from dfdiag.arrays import Array, Data
from dfdiag.distributions import crps
from dfdiag.distributions.base import Distribution
from dfdiag.distributions.binned import Binned
from dfdiag.exceptions import DataError
from dfdiag.inputs.labels import listed
from dfdiag.inputs.options import check_choice
from dfdiag.inputs.probabilities import category_codes, read_categories


class Categorical(Binned):
    r"""Probabilities of an event, or of ordered or unordered categories.

    Outcomes are given as labels, booleans or one-hot columns. The methods take and give each
    category's position, 0, 1, .... With V uniform, the PIT of category k is
    :math:`p_0 + \dots + p_{k-1} + V p_k` (Brockwell 2007). Unordered categories are taken from the
    least likely to the most, so that no result depends on the order of the columns.

    Parameters
    ----------
    probabilities : array_like
        (rows, categories), or (rows,) for an event. Rows that miss 1 by rounding are rescaled.
    categories : sequence, optional
        The outcomes' labels, in order. By default the columns' labels, or else 0, 1, .... An event
        is the second of two.
    ordered : bool

    Attributes
    ----------
    probabilities : ndarray, (rows, categories)
    categories : pandas.Index

    Examples
    --------
    >>> from dfdiag import Categorical, scores
    >>> forecasts = Categorical([[0.5, 0.3, 0.2]], ["win", "draw", "loss"])
    >>> scores.log_score(["draw"], forecasts).round(3)
    array([-1.204])
    """

    categories: pd.Index

    def __init__(
        self,
        probabilities: Data,
        categories: Sequence[Hashable] | None = None,
        ordered: bool = True,
    ) -> None:
        given = read_categories(probabilities, categories)
        self._masses, self.categories, self.index, self.notes = given
        self.unordered = not check_choice("ordered", ordered, (True, False))

    @property
    def probabilities(self) -> Array:
        """The categories' probabilities."""
        return self._masses

    def coded(self, outcomes: Data) -> Data:
        """Each outcome's position among the categories."""
        return category_codes(outcomes, self.categories)

    def on_cells_of(self, other: Distribution) -> Self:
        """With the categories in the order of `other`, which must have the same ones."""
        part, wanted = copy.copy(super().on_cells_of(other)), cast(Categorical, other).categories
        if set(wanted) != set(self.categories):
            raise DataError(
                f"One member has the categories {listed(wanted)}, and another "
                f"{listed(self.categories)}. Give them the same ones."
            )
        part._masses, part.categories = self._masses[:, self.categories.get_indexer(wanted)], wanted
        return part

    def default_scores(self) -> tuple[str, ...]:
        """The log score; and the ranked probability score if order matters, or else Brier's."""
        return ("log_score", "brier" if self.unordered or len(self.categories) == 2 else "rps")

    def remarks(self) -> list[str]:
        """Which column went with which category, and what the PITs of unordered ones mean."""
        note = (
            f"The categories, {listed(self.categories)}, are taken to have no order, so a low PIT "
            "is an outcome that was thought unlikely."
        )
        return [note] * self.unordered

    def impossible(self, y: Array) -> Array:
        """Where the outcome is no category. One that was given no probability is only evidence."""
        return ~np.isin(y, np.arange(len(self.categories)))

    def sample(self, size: int, rng: np.random.Generator) -> Array:
        """Independent draws of positions, (rows, size, 1)."""
        return self.outcomes_at(rng.random((len(self), size)))[:, :, None]

    def outcomes_at(self, u: Array) -> Array:
        """The position at which the running probability passes each `u`."""
        return self._cells_at(u).astype(float)

    @classmethod
    def concatenate(cls, parts: Sequence[Self]) -> "Categorical":
        """The rows of `parts`, which have the same categories."""
        first, masses = parts[0], np.vstack([part.probabilities for part in parts])
        return cls(masses, first.categories, not first.unordered)

    def means(self) -> Array:
        """The mean position: for an event, its probability."""
        return self._masses @ self._positions()[:, None]

    def covariances(self) -> Array:
        """The positions' variances."""
        squares = self._masses * (self._positions() - self.means()) ** 2
        return squares.sum(axis=1).reshape(-1, 1, 1)

    def quantile(self, probability: float, weights: Array) -> Array:
        """The quantile of a multiple of the position."""
        last = self._positions()[-1]
        lower, upper = (
            (masses.cumsum(axis=1) < np.reshape(probability, (-1, 1)) - 1e-12).sum(axis=1)
            for masses in (self._masses, self._masses[:, ::-1])
        )
        found = weights[:, 0] * np.where(weights[:, 0] < 0, last - upper, lower)
        return np.where(self.absent()[:, 0], np.nan, found)

    def marginal_cdf(self, x: Array, series: int) -> Array:
        """The probability that the position is at most `x`."""
        return (self._masses * (self._positions() <= x[:, None])).sum(axis=1)

    def marginal_crps(self, y: Array) -> Array:
        """The CRPS of the position, which is the ranked probability score."""
        return crps.atoms(y, self._positions(), self._masses[:, None])

    def _positions(self) -> Array:
        if self.unordered:
            raise self._no_formula("order among its categories")
        return np.arange(float(len(self.categories)))

    def _cells(self, y: Array) -> Array:
        return np.clip(np.nan_to_num(y[:, 0]), 0, len(self.categories) - 1).astype(int)

    def _places(self) -> Array:
        return self._masses if self.unordered else super()._places()
