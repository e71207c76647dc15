"""Normal innovations."""

import numpy as np

from dfdiag.arrays import Array
from dfdiag.models.innovations.base import LOG_ROOT_2PI, Innovation


class Gaussian(Innovation):
    """The standard normal."""

    name = "normal"
    neighbours = {  # noqa: RUF012
        "tails": ("t", "jsu", "ged"),
        "thin tails": ("ged",),
        "skew": ("skewt", "jsu"),
        "outlier": ("t",),
    }

    def logpdf(self, z: Array, shape: Array) -> Array:
        return -0.5 * z * z - LOG_ROOT_2PI

    def derivatives(self, z: Array, shape: Array) -> tuple[Array, Array, Array]:
        return self.logpdf(z, shape), -z, np.empty((0, *z.shape))

    def to_normal(self, z: Array, shape: Array) -> Array:
        return z

    def from_normal(self, score: Array, shape: Array) -> Array:
        return score

    def partial_mean(self, z: Array, shape: Array) -> Array:
        return -np.exp(self.logpdf(z, shape))
