"""What the autocontour and G-ACR tests share: groups of series, and shares inside contours."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from dfdiag.inputs import Array
from dfdiag.stats.grids import AGGREGATE, JOINT, Grid, series_labels, tidy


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
        return cls(labels, columns, np.vstack([aggregate, columns]))

    @classmethod
    def of_marginals(cls, z: Array, names: Sequence[str]) -> "Panel":
        """Each series alone, since marginal residuals are not independent of each other."""
        return cls(series_labels(names), None, np.ascontiguousarray(z.T))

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
    grids: dict[str, Grid]

    def table(self) -> pd.DataFrame:
        """Every statistic with its asymptotic p-value."""
        return with_shares(tidy(self.grids.values()), self.shares)


def with_shares(table: pd.DataFrame, shares: Array) -> pd.DataFrame:
    """The table with the column `observed`: for the t rows, the share inside the contour."""
    observed = np.full(len(table), np.nan)
    observed[(table["test"] == "t").to_numpy()] = shares.ravel()
    return table.assign(observed=observed)


def whitening(covariance: Array) -> Array:
    """A matrix W such that a row vector with this covariance, times W, has the identity."""
    return np.ascontiguousarray(np.linalg.inv(np.linalg.cholesky(covariance)).T)
