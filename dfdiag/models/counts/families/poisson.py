"""The Poisson family."""

from typing import Any

import numpy as np

from dfdiag.arrays import Array
from dfdiag.models.counts.families.base import CompiledQuantile, CountFamily, Derivatives
from dfdiag.models.counts.families.negbin import NegativeBinomial

_GENERAL = NegativeBinomial()


class Poisson(CountFamily):
    """The negative binomial with a dispersion of 0."""

    name = "poisson"
    quadratic = orthogonal = True
    neighbours = {  # noqa: RUF012
        **dict.fromkeys(("scale", "tails", "skew", "outlier", "zeros"), ("negbin", "pig")),
        # Left out, overdispersion makes the errors grow with the mean, which moves slowly.
        "volatility-dynamics": ("negbin", "pig"),
        "thin tails": (),
    }

    def logpmf(self, y: Array, mean: Array, *shape: Any) -> Array:
        return _GENERAL.logpmf(y, mean, 0.0)

    def variance(self, mean: Array, *shape: Any) -> Array:
        return mean

    def derivatives(self, y: Array, mean: Array, *shape: Any) -> Derivatives:
        return y * np.log(mean) - mean, (y - mean)[None], -mean[None, None]

    def log_cells(self, y: Array, mean: Array, *shape: Any) -> tuple[Array, Array, Array]:
        return _GENERAL.log_cells(y, mean, 0.0)

    def compiled_quantile(self, *shape: Any) -> CompiledQuantile:
        return _GENERAL.compiled_quantile(0.0)

    def partial_mean(self, y: Array, mean: Array, *shape: Any) -> Array:
        return _GENERAL.partial_mean(y, mean, 0.0)
