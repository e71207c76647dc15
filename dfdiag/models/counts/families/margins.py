"""A family's distributions as the margins that a copula joins."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from dfdiag.arrays import Array
from dfdiag.distributions.margins import CountMargins
from dfdiag.models.counts.families.base import CountFamily, by_row


class FamilyMargins(CountMargins):
    """Margins of any family. `mean` is (rows, series), and each of `shape` broadcasts to it."""

    def __init__(self, family: CountFamily, mean: Array, shape: Sequence[Any]) -> None:
        self.family = family
        self.mean, *self.shape = by_row(mean, *shape)
        named = dict(zip(family.names, self.shape, strict=True))
        self.dispersion = named.get("dispersion", np.zeros(mean.shape))
        self.discrete = np.ones(mean.shape[1], bool)

    def quantiles(self, u: Array) -> Array:
        levels = u.swapaxes(1, 2)
        counts = self.family.quantile(levels.reshape(self.mean.size, -1), *self._flat())
        return np.ascontiguousarray(counts.reshape(levels.shape).swapaxes(1, 2))

    def variances(self) -> Array:
        return self.family.variance(self.mean, *self.shape)

    def _part(self, at: Any) -> "FamilyMargins":
        return FamilyMargins(self.family, self.mean[at], [values[at] for values in self.shape])

    def _log_cells(self, counts: Array) -> tuple[Array, Array, Array]:
        return self.family.log_cells(counts, *self._flat())

    def _partial_means(self, counts: Array) -> Array:
        return self.family.partial_mean(counts.ravel(), *self._flat()).reshape(counts.shape)

    def _flat(self) -> list[Array]:
        return [values.ravel() for values in (self.mean, *self.shape)]
