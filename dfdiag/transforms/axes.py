"""Centres, units and principal axes of the forecasts, from which scans take their directions."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dfdiag.arrays import Array
from dfdiag.distributions import Distribution
from dfdiag.distributions.matrices import principal_axes
from dfdiag.exceptions import NoClosedForm
from dfdiag.transforms.rows import Rows

TIED = 1e-7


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

    def components(self, y: Array, raw: bool = False) -> Array:
        """The principal components of the errors, largest first, each of unit variance."""
        errors = y - self.mean
        if raw or len(self.cov) == 1:
            return _along(errors, *(self.raw_axes if raw else self.standardised_axes))
        with np.errstate(all="ignore"):
            solve = _pair_components if errors.shape[1] == 2 else _many_components
            white, doubtful = solve(self, errors)
        if doubtful.any():  # Tied axes or signs are a matter of convention.
            part = Geometry(self.mean[doubtful], self.cov[doubtful])
            white[doubtful] = _along(errors[doubtful], *part.standardised_axes)
        return white


def _along(errors: Array, values: Array, vectors: Array) -> Array:
    return np.einsum("...ij,...j->...i", vectors, errors) / np.sqrt(np.maximum(values, 1e-300))


def _pair_components(shape: Geometry, errors: Array) -> tuple[Array, Array]:
    (first, second), sd = (errors / shape.sd).T, shape.sd
    corr = shape.cov[:, 0, 1] / (sd[:, 0] * sd[:, 1])
    white, size, second = np.empty(errors.shape), np.abs(corr), second * np.sign(corr)
    white[:, 0] = (first + second) / np.sqrt(2 + 2 * size)
    white[:, 1] = (first - second) / np.sqrt(2 - 2 * size)
    return white, ~((size > TIED) & (size < 1 - TIED))


def _many_components(shape: Geometry, errors: Array) -> tuple[Array, Array]:
    from dfdiag.transforms.axes_kernel import diagonalise

    found = np.empty((3, *errors.shape))
    diagonalise(np.require(shape.cov, float, ["C", "W"]), np.ascontiguousarray(errors), found)
    order = np.argsort(-found[0], axis=1) + np.arange(0, errors.size, errors.shape[1])[:, None]
    values, rotated, sums = found.reshape(3, -1).take(order, axis=1)
    clear = np.minimum(-np.diff(values, append=0.0), np.abs(sums)) > TIED
    return rotated / np.copysign(np.sqrt(values), sums), ~clear.all(axis=1)


def geometry(sample: Rows, forecasts: Distribution) -> Geometry:
    """The geometry of the sample's forecasts, or of draws from them."""
    return sample.remember(
        f"geometry {id(forecasts)}", lambda _: Geometry(*forecasts.scan_moments(sample.outcomes))
    )


def principal_components(sample: Rows, forecasts: Distribution) -> Array:
    """`Geometry.components` of the sample's outcomes, in standardised coordinates."""
    shape = geometry(sample, forecasts)
    return sample.remember(f"components {id(shape)}", lambda _: shape.components(sample.outcomes))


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
