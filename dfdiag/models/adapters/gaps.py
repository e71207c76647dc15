"""The rows with missing outcomes that a Kalman filter ran through.

A model's data hold only the complete rows, which are the ones that can be evaluated. The others
are put back between their neighbours, by label, whenever the filter runs.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from dfdiag.arrays import Array
from dfdiag.inputs import Dataset


class Grid(NamedTuple):
    """The rows that the filter sees, and the `positions` among them of the complete ones.

    The estimation window is the first `nobs_fit` of them.
    """

    endog: Array
    exog: Array | None
    positions: Array
    nobs_fit: int


@dataclass(frozen=True, eq=False)
class Gaps:
    """All rows as given, NaN included, of which the library's fit used the first `nobs_fit`."""

    whole: Dataset
    nobs_fit: int

    @property
    def complete(self) -> Array:
        """Marks the rows that have every series."""
        return np.asarray(~np.isnan(self.whole.endog).any(axis=1))

    def grid(self, dataset: Dataset, nobs_fit: int) -> Grid:
        """`dataset`, with the incomplete rows that lay between its rows."""
        whole, kept = self.whole, np.flatnonzero(self.complete)
        own = whole.index[kept].get_indexer(dataset.index)
        # A run of the original rows starts at the first row, and ends where new ones begin.
        follows = np.append(own[0] >= 0, np.diff(own) == 1)
        count = len(own) if follows.all() else int(follows.argmin())
        if count == 0 or not self._is_the_same_sample(dataset, own, count):
            return Grid(dataset.endog, dataset.exog, np.arange(len(dataset)), nobs_fit)
        rows = kept[own[:count]]
        begin = 0 if own[0] == 0 else rows[0]
        end = len(whole) if rows[-1] == kept[-1] else rows[-1] + 1
        if rows[-1] < self.nobs_fit <= np.append(kept, len(whole))[own[count - 1] + 1]:
            end = max(end, self.nobs_fit)
        if count < len(own) and dataset.index[count] in whole.index[rows[-1] :]:
            end = rows[-1] + 1  # A forecast's rows take the place of the missing last ones.
        positions = np.append(rows, end + np.arange(len(own) - count)) - begin
        endog = np.full((end - begin + len(own) - count, whole.endog.shape[1]), np.nan)
        # Once a simulated sample departs from the data, it has no values in incomplete rows.
        departs = (whole.endog[rows] != dataset.endog[:count]).any(axis=1)
        known = rows[departs.argmax()] if departs.any() else end
        endog[: known - begin] = whole.endog[begin:known]
        endog[positions] = dataset.endog
        exog = None
        if whole.exog is not None and dataset.exog is not None:
            exog = np.concatenate([whole.exog[begin:end], dataset.exog[count:]])
            exog[positions] = dataset.exog
        stop = positions[nobs_fit - 1] + 1
        if stop <= self.nobs_fit - begin <= np.append(positions, len(endog))[nobs_fit]:
            stop = self.nobs_fit - begin
        return Grid(endog, exog, positions, int(stop))

    def _is_the_same_sample(self, dataset: Dataset, own: Array, count: int) -> bool:
        """Another sample may share the first labels, but then has rows where the gaps were."""
        if count == len(own) or own[count - 1] == self.complete.sum() - 1:
            return True
        return dataset.index[count] not in self.whole.index
