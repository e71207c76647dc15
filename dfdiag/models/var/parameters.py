"""A VAR's parameters, by name and as one vector."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from dfdiag.arrays import Array


class Values(NamedTuple):
    """Coefficients (series, terms), covariance, shapes (series, k), and the joint ``nu`` or none.

    The same layout serves for masks and for positions in the vector.
    """

    coef: Array
    cov: Array
    shapes: Array
    joint: Array

    @classmethod
    def of(cls, params: Array, nseries: int, nterms: int, nshape: int) -> "Values":
        """The pieces of a vector."""
        first_cov = nseries * nterms
        first_shape = first_cov + nseries * (nseries + 1) // 2
        first_joint = first_shape + nseries * nshape
        return cls(
            params[:first_cov].reshape(nseries, nterms),
            params[first_cov + _triangle(nseries)[1]],
            params[first_shape:first_joint].reshape(nseries, nshape),
            params[first_joint:],
        )

    def vector(self) -> Array:
        """The inverse of `of`."""
        upper = self.cov[_triangle(len(self.cov))[0]]
        return np.concatenate([self.coef.ravel(), upper, self.shapes.ravel(), self.joint])

    def margins(self) -> Array:
        """Each series' coefficients, variance and shape, one series a row."""
        return np.column_stack([self.coef, np.diag(self.cov), self.shapes])

    @property
    def nu(self) -> float | None:
        """The degrees of freedom of a joint t or a t copula."""
        return float(self.joint[0]) if len(self.joint) else None

    @property
    def sd(self) -> Array:
        """The errors' standard deviations."""
        return np.sqrt(np.diag(self.cov))

    @property
    def corr(self) -> Array:
        """`cov` with a unit diagonal."""
        return self.cov / np.outer(self.sd, self.sd)


@lru_cache(maxsize=16)
def _triangle(nseries: int) -> tuple[tuple[Array, ...], Array]:
    """The upper triangle's indices, and each cell's position among them."""
    upper = np.triu_indices(nseries)
    positions = np.empty((nseries, nseries), dtype=int)
    positions[upper] = positions.T[upper] = np.arange(len(upper[0]))
    return upper, positions
