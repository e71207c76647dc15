"""An estimation window in the optimiser's units, and the way to and from the user's."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from dfdiag.arrays import Array
from dfdiag.exceptions import EstimationError, OptionError
from dfdiag.models.dcc.correlation import Correlation
from dfdiag.models.dcc.margins import Margin
from dfdiag.models.dcc.parameters import Parameters, Targets


class Basis(NamedTuple):
    """Regressors ``x = (design @ matrix).T``, orthogonal and of unit mean square where free."""

    x: Array
    matrix: Array
    inverse: Array


class Problem:
    """The series `y` and their `design`, rescaled so that no estimate depends on their units.

    Each margin models its least-squares residual over that residual's standard deviation.
    `held` has the value of each parameter that is not estimated, and NaN for the others.
    """

    def __init__(self, y: Array, design: Array, held: Parameters, targeting: bool) -> None:
        if targeting and not np.isnan(held.margins[:, -4]).all():
            raise OptionError("variance_targeting=True determines omega, so fixed= cannot hold it.")
        if (held.margins[:, -4] <= 0).any():
            raise OptionError("An omega in fixed= must be positive.")
        self.held, self.targeting = held, targeting
        self.nobs, self.nseries = y.shape
        corr, diagonal, _ = held.targets
        self.holds_targets = np.isfinite(corr).sum() > self.nseries or (diagonal <= 0).any()
        self.margins: list[Margin] = []
        self.bases: list[Basis] = []
        self.origins, self.scales = np.zeros(held.coef.shape), np.empty(self.nseries)
        bases: dict[bytes, Basis] = {}
        for i, free in enumerate(np.isnan(held.coef)):
            if free.tobytes() not in bases:
                bases[free.tobytes()] = _orthogonalise(design, free)
            self.bases.append(bases[free.tobytes()])
            self._add_margin(i, y[:, i], design, free)

    def _add_margin(self, i: int, y: Array, design: Array, free: Array) -> None:
        x, matrix, _ = self.bases[i]
        if not free.all():
            self.origins[i] = np.where(free, 0.0, self.held.coef[i])
            y = y - design @ self.origins[i]
        fitted = free * (x @ y) / self.nobs
        self.origins[i] += matrix @ fitted
        residuals = y - np.dot(fitted, x)
        self.scales[i] = scale = np.sqrt(residuals @ residuals / self.nobs)
        if not 1e-11 * np.abs(fitted).sum() < scale < np.inf:
            raise EstimationError(f"Series {i + 1} has no variance left after its mean is fitted.")
        held = self.held.margins[i].copy()
        held[:-4] *= 0
        held[-4] = 0.0 if self.targeting else held[-4] / scale**2
        self.margins.append(Margin(residuals / scale, x, held, self.targeting))

    def to_internal(self, margins: Array) -> Array:
        """The margins' parameters in the optimiser's units."""
        thetas = margins.copy()
        for theta, basis, origin, scale in self._each(thetas):
            theta[:-4] = basis.inverse @ (theta[:-4] - origin) / scale
            theta[-4] = 0.0 if self.targeting else theta[-4] / scale**2
        return thetas

    def to_user(self, thetas: Array) -> Array:
        """The margins' parameters in the data's units. They must be the last ones filtered."""
        margins = thetas.copy()
        if self.targeting:
            mean_squares = [margin.e @ margin.e / self.nobs for margin in self.margins]
            margins[:, -4] = mean_squares * (1 - margins[:, -3:] @ [1, 0.5, 1])
        for theta, basis, origin, scale in self._each(margins):
            theta[:-4] = origin + scale * basis.matrix @ theta[:-4]
            theta[-4] *= scale**2
        return margins

    def user_jacobian(self, i: int, theta: Array) -> Array:
        """The derivative of `to_user` for margin `i`, whose parameters were last filtered."""
        margin, scale = self.margins[i], self.scales[i]
        jacobian, weights = np.eye(len(theta)), np.array([1, 0.5, 1])
        jacobian[:-4, :-4] = scale * self.bases[i].matrix
        if self.targeting:
            jacobian[-4, :-4] = -2 * (margin.x @ margin.e) / self.nobs * (1 - theta[-3:] @ weights)
            jacobian[-4, -3:] = -(margin.e @ margin.e) / self.nobs * weights
        jacobian[-4] *= scale**2
        return jacobian

    def filter(self, thetas: Array) -> float:
        """Run every margin's recursions, and return sum(log h)."""
        return sum(m.filter(theta) for m, theta in zip(self.margins, thetas, strict=True))

    def standardised(self) -> Array:
        """The standardised residuals, (series, rows), at the parameters last filtered."""
        return np.array([margin.standardised() for margin in self.margins])

    def targets(self, z: Array) -> Targets:
        """The sample moments of `z`, except where they are held."""
        held = self.held.targets
        moments = z @ z.T / self.nobs
        root = np.sqrt(moments.diagonal())
        nbar = held.nbar
        if np.isnan(nbar).any():
            falls = np.minimum(z, 0.0)
            nbar = falls @ falls.T / self.nobs
        sample = (moments / (root * root[:, None]), moments.diagonal(), nbar)
        return Targets(*(np.where(np.isnan(h), s, h) for h, s in zip(held, sample, strict=True)))

    def target_slopes(self, i: int, z: Array, dz: Array) -> Targets:
        """How row i of each target moves with margin `i`; the last axis is its parameters."""
        held = self.held.targets
        squares = np.einsum("it,it->i", z, z)[:, None] / self.nobs
        cross = z @ dz.T / self.nobs
        moments = (z @ z[i])[:, None] / self.nobs
        corr = (cross - moments * cross[i] / squares[i]) / np.sqrt(squares * squares[i])
        nbar = np.zeros(corr.shape)
        if np.isnan(held.nbar[i]).any():
            nbar = np.minimum(z, 0.0) @ (dz * (z[i] < 0)).T / self.nobs
            nbar[i] *= 2
        return Targets(
            corr * np.isnan(held.corr[i, :, None]),
            2 * cross[i] * np.isnan(held.diagonal[i]),
            nbar * np.isnan(held.nbar[i, :, None]),
        )

    def second_step(self, z: Array, targets: Targets) -> Correlation:
        """The likelihood of the standardised residuals `z`."""
        return Correlation(z, targets, self.held.dynamics)

    def _each(self, rows: Array) -> Iterator[tuple[Array, Basis, Array, float]]:
        return zip(rows, self.bases, self.origins, self.scales, strict=True)


def _orthogonalise(design: Array, free: Array) -> Basis:
    nobs = len(design)
    inverse = np.diag(np.sqrt(np.einsum("tk,tk->k", design, design) / nobs))
    size = inverse.diagonal()[free]
    if len(size) > 1:
        inverse[np.ix_(free, free)] = np.linalg.qr(design[:, free], mode="r") / np.sqrt(nobs)
    if not (np.abs(inverse.diagonal()[free]) > 1e-11 * size).all():
        raise EstimationError("The terms of the mean are collinear in the estimation window.")
    inverse += np.diag(inverse.diagonal() == 0)
    matrix = np.linalg.inv(inverse)
    return Basis(np.ascontiguousarray(np.dot(matrix.T, design.T)), matrix, inverse)
