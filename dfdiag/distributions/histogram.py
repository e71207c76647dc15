"""Probabilities of bins, as surveys of forecasters collect them."""

from collections.abc import Sequence
from typing import Self, cast

import numpy as np

from dfdiag.arrays import Array, Data, RowKey
from dfdiag.distributions.base import Distribution
from dfdiag.distributions.binned import Binned
from dfdiag.exceptions import DataError, NoClosedForm
from dfdiag.inputs.probabilities import read_bins


class Histogram(Binned):
    r"""Probabilities of bins, with no shape assumed inside a bin.

    An outcome in the bin :math:`[a, b)` gets a PIT that is uniform from :math:`F(a)` to
    :math:`F(b)`, which is exact whatever that shape is. The last bin holds its upper edge too. An
    outcome beyond the edges was given no probability. There are no moments, quantiles or draws,
    and scores are those of the bins, comparable only between forecasts with the same edges.

    Parameters
    ----------
    probabilities : array_like
        (rows, bins). Rows that miss 1 by rounding are rescaled.
    edges : array_like
        (bins + 1,) or (rows, bins + 1), rising, and infinite at an open end. Rows with fewer bins
        are shorter lists, or end in NaN.

    Attributes
    ----------
    probabilities : ndarray, (rows, bins)
    edges : ndarray, (rows, bins + 1)

    Examples
    --------
    >>> import numpy as np
    >>> from dfdiag import Histogram, scores
    >>> scores.rps([1.7], Histogram([[0.2, 0.5, 0.3]], [-np.inf, 1, 2, np.inf])).round(2)
    array([0.13])
    """

    margins_only = True

    def __init__(self, probabilities: Data, edges: Data) -> None:
        masses, self.edges, self.index, self.notes = read_bins(probabilities, edges)
        # A cell at either end takes the outcomes beyond the edges.
        self._masses = np.column_stack([0 * masses[:, 0], masses, 0 * masses[:, 0]])

    @property
    def probabilities(self) -> Array:
        """The bins' probabilities."""
        return self._masses[:, 1:-1]

    def __getitem__(self, rows: RowKey) -> Self:
        part = super().__getitem__(rows)
        part.edges = np.atleast_2d(self.edges[rows])
        return part

    def pooled_cells(
        self, parts: Sequence[Distribution], weights: Array, median: bool = False
    ) -> Self:
        """The pool of histograms that have the same edges on each row where they have weight."""
        pool = super().pooled_cells(parts, weights, median)
        edges = np.stack([cast(Histogram, part).edges for part in parts], axis=1)
        pool.edges = edges[np.arange(len(self)), np.nan_to_num(weights).argmax(axis=1)]
        same = np.isclose(edges, pool.edges[:, None], 1e-9, 0, equal_nan=True).all(axis=2)
        if (differ := (~same & (weights > 0)).any(axis=1)).any():
            raise DataError(
                f"The members' bins differ, first on row {differ.argmax()}. Merge them into the "
                "same ones."
            )
        return pool

    def default_scores(self) -> tuple[str, ...]:
        """The log and ranked probability scores of the bins."""
        return ("log_score", "rps")

    def remarks(self) -> list[str]:
        """What bins cannot show."""
        return ["No shape is assumed within a bin, so the tests see no fault inside one."]

    def given_levels(self) -> Array:
        """None at all: the levels at the edges differ from row to row."""
        return np.empty(0)

    def sample(self, size: int, rng: np.random.Generator) -> Array:
        """Bins do not determine a distribution, so there is nothing to draw from."""
        raise NoClosedForm("histogram forecasts cannot be sampled")

    def bin_edges(self) -> Array:
        """The edges."""
        return self.edges

    @classmethod
    def concatenate(cls, parts: Sequence[Self]) -> "Histogram":
        """The rows of `parts`, whatever their bins."""
        masses = [row for part in parts for row in part.probabilities]
        return cls(masses, [row for part in parts for row in part.edges])

    def outcomes_at(self, u: Array) -> Array:
        """Any point in the bin at each `u`: all give the same PIT and scores."""
        cells = self._cells_at(u).clip(1, self.edges.shape[1] - 1)
        lower, upper = (np.take_along_axis(self.edges, at, axis=1) for at in (cells - 1, cells))
        return np.where(np.isinf(lower), np.where(np.isinf(upper), 0, upper - 1), lower)

    def _cells(self, y: Array) -> Array:
        on_last_edge = y[:, 0] == np.fmax.reduce(self.edges, axis=1)
        return (self.edges <= y).sum(axis=1) - on_last_edge
