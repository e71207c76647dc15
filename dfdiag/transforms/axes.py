"""Centres, units and principal axes of the forecasts, from which scans take their directions."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dfdiag.arrays import Array
from dfdiag.distributions import Distribution
from dfdiag.distributions.matrices import principal_axes
from dfdiag.exceptions import NoClosedForm
from dfdiag.transforms.rows import Rows


@dataclass(eq=False)
class Geometry:
    """Means (rows, N) and covariances (rows or 1, N, N)."""

    mean: Array
    cov: Array

    @cached_property
    def sd(self) -> Array:
        """Standard deviations, (rows or 1, N); 1 for a series that cannot vary."""
        sd = np.sqrt(np.einsum("tii->ti", self.cov))
        return np.where(sd > 0, sd, 1)

    @cached_property
    def corr(self) -> Array:
        """The correlation matrices, (rows or 1, N, N)."""
        corr = self.cov / np.einsum("ti,tj->tij", self.sd, self.sd)
        np.einsum("tii->ti", corr)[:] = 1
        return corr

    @cached_property
    def standardised_axes(self) -> tuple[Array, Array]:
        """The correlation matrix's eigenvalues, and its eigenvectors as weights on raw errors."""
        values, vectors = principal_axes(self.corr)
        return values, vectors / self.sd[:, None, :]

    @cached_property
    def raw_axes(self) -> tuple[Array, Array]:
        """The covariance matrix's eigenvalues and eigenvectors."""
        return principal_axes(self.cov)


def geometry(sample: Rows, forecasts: Distribution) -> Geometry:
    """The geometry of the sample's forecasts, or of draws from them."""
    return sample.remember(
        f"geometry {id(forecasts)}", lambda _: Geometry(*forecasts.scan_moments(sample.outcomes))
    )


def centre_and_sd(sample: Rows, forecasts: Distribution) -> tuple[Array, Array]:
    """Means and standard deviations, without asking for covariances that may be costly."""
    if forecasts.linear:
        shape = geometry(sample, forecasts)
        return shape.mean, shape.sd
    sd = np.sqrt(forecasts.variances())
    if not (np.isfinite(sd) & (sd > 0)).all():
        raise NoClosedForm("the forecasts have no finite, positive variance")
    return forecasts.means(), sd


def every_row(values: Array, nobs: int) -> Array:
    """A view with `nobs` rows of an array that may have one for all."""
    if len(values) == nobs:
        return values
    return np.broadcast_to(values, (nobs, *values.shape[1:]))
