"""What the autocontour and G-ACR tests share: groups of series, and shares inside contours."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from dfdiag.arrays import Array
from dfdiag.inputs import Dataset
from dfdiag.stats.grids import (
    AGGREGATE,
    JOINT,
    Block,
    series_labels,
    short_sample_note,
    tidy,
    upper_chi2,
)
from dfdiag.stats.result import StatResult


class Panel(NamedTuple):
    """Quantile residuals in groups that are each tested: all series jointly, then single ones.

    Attributes
    ----------
    labels : list of str
        One for each group.
    joint : ndarray, (series, rows), or None
    singles : ndarray, (groups of one series, rows)
    """

    labels: list[str]
    joint: Array | None
    singles: Array

    @classmethod
    def of_joint(cls, z: Array, names: Sequence[str], aggregate: Array | None = None) -> "Panel":
        """The vector of Rosenblatt residuals, their aggregate if given, and each of them."""
        columns = np.ascontiguousarray(z.T)
        if len(columns) == 1:
            return cls([JOINT], columns, columns[:0])
        if aggregate is None:
            return cls([JOINT, *series_labels(names)], columns, columns)
        labels = [JOINT, AGGREGATE, *series_labels(names)]
        return cls(labels, columns, np.concatenate([aggregate[None], columns]))

    @classmethod
    def of_marginals(cls, z: Array, names: Sequence[str]) -> "Panel":
        """Each series alone, since marginal residuals are not independent of each other."""
        return cls(series_labels(names), None, np.ascontiguousarray(z.T))

    def scores(self, of_one: np.ufunc, joined: np.ufunc) -> Array:
        """(groups, rows): each residual's score `of_one`, `joined` over the series of a group."""
        scores = np.empty((len(self.labels), self.rows))
        of_one(self.singles, out=scores[self.joint is not None :])
        if self.joint is not None:
            joined.reduce(of_one(self.joint), out=scores[0])
        return scores

    @property
    def rows(self) -> int:
        return self.singles.shape[1]

    @property
    def sizes(self) -> tuple[int, ...]:
        """The number of series in each group."""
        ones = (1,) * len(self.singles)
        return ones if self.joint is None else (len(self.joint), *ones)


class ContourGrids(NamedTuple):
    """The shares inside the contours, (groups, lags, levels), and the tests' grids by name."""

    shares: Array
    grids: dict[str, Block]

    def result(self, test: str, title: str, null: str, data: Dataset, note: str = "") -> StatResult:
        """The joint `test` over all levels at lag 1, with every statistic as its table."""
        statistic, (_, lags, levels) = float(self.grids[test].values[0, 0]), self.shares.shape
        return StatResult(
            name=f"{title}, {test} at lag 1",
            statistic=statistic,
            pvalue=float(upper_chi2(levels)(statistic)),
            null=null,
            distribution=f"chi2({levels})",
            nobs=len(data),
            table=with_shares(tidy(self.grids.values()), self.shares),
            note=" ".join(filter(None, [*data.notes, short_sample_note(len(data), lags), note])),
        )


def with_shares(table: pd.DataFrame, shares: Array) -> pd.DataFrame:
    """The table with the column `observed`: for the t rows, the share inside the contour."""
    observed = np.full(len(table), np.nan)
    observed[(table["test"] == "t").to_numpy()] = shares.ravel()
    return table.assign(observed=observed)


def whitening(covariance: Array) -> Array:
    """A matrix W such that a row vector with this covariance, times W, has the identity."""
    return np.ascontiguousarray(np.linalg.inv(np.linalg.cholesky(covariance)).T)
