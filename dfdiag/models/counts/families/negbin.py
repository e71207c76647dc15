"""The negative binomial family."""

from typing import Any

import numpy as np

from dfdiag.arrays import Array
from dfdiag.models.counts.families.base import CompiledQuantile, CountFamily, Derivatives, by_row
from dfdiag.models.parts import Parameter

DISPERSION = Parameter("dispersion", start=0.3, low=0.0, high=1e4)


class Overdispersed(CountFamily):
    """A Poisson count whose mean is multiplied by a variable of variance ``dispersion``."""

    parameters = (DISPERSION,)
    quadratic = True

    def variance(self, mean: Array, *shape: Any) -> Array:
        return mean * (1 + shape[0] * mean)

    def start(self, y: Array, mean: Array) -> list[float]:
        return [np.clip((((y - mean) ** 2 - mean) / (mean + 1) ** 2).mean(), 0, 2)]


class NegativeBinomial(Overdispersed):
    """The multiplier is a gamma variable."""

    name, title = "negbin", "Negative binomial"
    orthogonal = True
    neighbours = {  # noqa: RUF012
        **dict.fromkeys(("tails", "skew", "outlier", "scale"), ("pig",)),
        "thin tails": (),
        "simpler": ("poisson",),
    }

    def logpmf(self, y: Array, mean: Array, *shape: Any) -> Array:
        from dfdiag.distributions.count_kernel import log_pmf

        full = by_row(*np.broadcast_arrays(y, mean, *shape))
        return log_pmf(*map(np.ravel, full)).reshape(full[0].shape)

    def derivatives(self, y: Array, mean: Array, *shape: Any) -> Derivatives:
        from dfdiag.distributions.count_kernel import derivatives

        return derivatives(y, mean, np.array(shape[0], dtype=float, ndmin=1))

    def log_cells(self, y: Array, mean: Array, *shape: Any) -> tuple[Array, Array, Array]:
        from dfdiag.distributions.count_kernel import log_cells

        return log_cells(*by_row(y, mean, *shape))

    def compiled_quantile(self, *shape: Any) -> CompiledQuantile:
        from dfdiag.distributions.count_kernel import quantile

        return CompiledQuantile(quantile, shape[0])

    def partial_mean(self, y: Array, mean: Array, *shape: Any) -> Array:
        below, mass, _ = self.log_cells(y, mean, *shape)
        return mean * (np.exp(below) - shape[0] * y * np.exp(mass))
