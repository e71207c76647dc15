"""The Poisson-inverse Gaussian family."""

from typing import Any

import numpy as np

from dfdiag.arrays import Array
from dfdiag.models.counts.families.base import CompiledQuantile, by_row
from dfdiag.models.counts.families.negbin import Overdispersed


class PoissonInverseGaussian(Overdispersed):
    """The multiplier is inverse Gaussian: a longer upper tail and fewer zeros than the gamma's."""

    name, title = "pig", "Poisson-inverse Gaussian"
    neighbours = {  # noqa: RUF012
        **dict.fromkeys(("thin tails", "skew", "scale", "zeros"), ("negbin",)),
        "simpler": ("poisson",),
    }

    def logpmf(self, y: Array, mean: Array, *shape: Any) -> Array:
        from dfdiag.models.counts.families.pig_kernel import log_pmf

        full = by_row(*np.broadcast_arrays(y, mean, *shape))
        return log_pmf(*map(np.ravel, full)).reshape(full[0].shape)

    def log_cells(self, y: Array, mean: Array, *shape: Any) -> tuple[Array, Array, Array]:
        from dfdiag.models.counts.families.pig_kernel import log_cells

        return log_cells(*by_row(y, mean, *shape))

    def compiled_quantile(self, *shape: Any) -> CompiledQuantile:
        from dfdiag.models.counts.families.pig_kernel import quantile

        return CompiledQuantile(quantile, shape[0])

    def partial_mean(self, y: Array, mean: Array, *shape: Any) -> Array:
        from dfdiag.models.counts.families.pig_kernel import partial_means

        return partial_means(*by_row(y, mean, *shape))
