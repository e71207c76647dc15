"""One series in the optimiser's units, and the way to and from the user's.

No estimate then depends on the units of the series or of a regressor.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from dfdiag.arrays import Array
from dfdiag.exceptions import EstimationError, OptionError
from dfdiag.models.dcc.parameters import Layout
from dfdiag.models.estimation.derivatives import differences
from dfdiag.models.estimation.newton import Region
from dfdiag.models.volatility.chart import Chart
from dfdiag.models.volatility.constraints import MAX_PERSISTENCE

MAX_EFFECT = 30.0  # on the log variance, across a regressor's range
MAX_SHIFT = 200.0  # of the log variance, at the regressors' means


class Basis(NamedTuple):
    """Regressors ``x = (design @ matrix).T``, orthogonal and of unit mean square where free."""

    x: Array
    matrix: Array
    inverse: Array


class Standardised(NamedTuple):
    """The variance's regressors, (regressors, rows), less their `centre` and over their `sd`."""

    x: Array
    centre: Array
    sd: Array


class Coordinates:
    """The series as its least-squares residual `y` of unit variance, and a vector ``theta``.

    ``theta`` is a row of `Parameters.margins` for `y`, with 1 / nu in place of a nu that is
    searched up to the normal. `held` has the user's fixed values, and NaN elsewhere. A `derived`
    parameter, a targeted omega or one that is held in the user's units, is a function of the
    others; its entry is its distance from that value.
    """

    def __init__(
        self,
        layout: Layout,
        series: Array,
        design: Array,
        basis: Basis,
        regressors: Standardised | None,
        held: Array,
        targeting: bool,
    ) -> None:
        from dfdiag.models.dcc.kernels import subtract_mean

        self.layout, self.process, self.basis = layout, layout.process, basis
        self.regressors, self.held, self.targeting = regressors, held, targeting
        self.free = np.isnan(held)
        self.all_free = bool(self.free.all())
        free = self.free[layout.mean]
        self.origin = np.where(free, 0.0, held[layout.mean])
        y = series if self.all_free else series - design @ self.origin
        fitted = free * (basis.x @ y) / len(y)
        self.origin += basis.matrix @ fitted
        errors = y.copy()
        subtract_mean(basis.x, fitted, errors)
        self.scale = float(errors @ errors / len(y)) ** 0.5
        if not 1e-11 * np.abs(fitted).sum() < self.scale < np.inf:
            raise EstimationError("A series has no variance left after its mean is fitted.")
        self.y = errors * (1 / self.scale)
        self.inverted, self.derived = _inverted(layout), self._derived()
        self.region = self._region()

    def residuals(self, theta: Array) -> tuple[Array, Array, Array | None]:
        """The errors; the same without the regressors' effect; and that factor of the variance."""
        from dfdiag.models.dcc.kernels import subtract_mean

        errors = self.y.copy()
        subtract_mean(self.basis.x, theta[self.layout.mean], errors)
        if self.regressors is None:
            return errors, errors, None
        factor = np.exp(np.dot(theta[self.layout.regressors], self.regressors.x))
        return errors, errors / np.sqrt(factor), factor

    def volatility(self, theta: Array, mean_square: float) -> Array:
        """The process's parameters for `y`, given the mean square of the errors that it sees."""
        at, process = self.layout.volatility, self.process
        params = theta[at]
        if self.derived is None:
            return params
        if self.targeting:
            return params + self.derived * mean_square * (1 - process.persistence(params))
        unit = self.unit(theta)
        given = np.where(self.derived, self.held[at], process.rescale(params, unit))
        return np.where(self.derived, process.rescale(given, 1 / unit), params)

    def shape(self, theta: Array) -> Array:
        """The innovation's parameters."""
        shape = theta[self.layout.shape].copy()
        for at in self.inverted:
            shape[at] = 1 / shape[at]
        return shape

    def unit(self, theta: Array) -> float:
        """The scale of the errors that the user's process sees, over that of those for `y`."""
        if self.regressors is None:
            return self.scale
        shift = theta[self.layout.regressors] @ (self.regressors.centre / self.regressors.sd)
        if abs(shift) > MAX_SHIFT:
            raise EstimationError(
                "A column of variance_exog is too far from zero for its spread. Subtract its mean."
            )
        return self.scale * np.exp(-shift / 2)

    def to_internal(self, margin: Array) -> Array:
        """``theta`` for the user's parameters."""
        layout, theta = self.layout, margin.copy()
        theta[layout.mean] = self.basis.inverse @ (margin[layout.mean] - self.origin) / self.scale
        if self.regressors is not None:
            theta[layout.regressors] *= self.regressors.sd
        theta[layout.volatility] = self.process.rescale(
            margin[layout.volatility], 1 / self.unit(theta)
        )
        if self.derived is not None:
            theta[layout.volatility][self.derived] = 0.0
        theta[layout.shape] = self.shape(margin)
        return theta

    def to_user(self, theta: Array) -> Array:
        """The inverse of `to_internal`."""
        layout, margin = self.layout, theta.copy()
        margin[layout.mean] = self.origin + self.scale * self.basis.matrix @ theta[layout.mean]
        mean_square = np.mean(self.residuals(theta)[1] ** 2) if self.targeting else 1.0
        params = self.volatility(theta, mean_square)
        margin[layout.volatility] = self.process.rescale(params, self.unit(theta))
        if self.regressors is not None:
            margin[layout.regressors] /= self.regressors.sd
        margin[layout.shape] = self.shape(theta)
        return margin

    def jacobian(self, theta: Array) -> Array:
        """The derivative of `to_user`."""
        mean, open_range = self.layout.mean, np.full(len(theta), np.inf)
        steps = np.full(len(theta), 1e-6)
        jacobian = differences(self.to_user, theta, steps, (-open_range, open_range))
        jacobian[mean, mean] = self.scale * self.basis.matrix
        return jacobian * self.free[:, None]

    def _derived(self) -> Array | None:
        if self.all_free and not self.targeting:
            return None
        held = ~self.free[self.layout.volatility]
        if not self.targeting:
            derived = held & (self.process.units != 0)
            return derived if derived.any() else None
        derived = np.array([name == "omega" for name in self.process.names])
        if (held & derived).any():
            raise OptionError("variance_targeting=True determines omega, so fixed= cannot hold it.")
        return derived

    def _region(self) -> Region:
        layout, region = self.layout, _open_region(self.layout)
        if self.all_free and self.derived is None and self.regressors is None:
            return region
        low, high, held = region.low.copy(), region.high.copy(), self.held.copy()
        held[layout.mean] *= 0
        held[layout.shape] = self.shape(held)
        if self.regressors is not None:
            high[layout.regressors] = MAX_EFFECT / np.ptp(self.regressors.x, axis=1)
            low[layout.regressors] = -high[layout.regressors]
            held[layout.regressors] *= self.regressors.sd
        if self.derived is not None:
            held[layout.volatility][self.derived] = 0.0
        low, high = np.where(np.isnan(held), [low, high], held)
        return region._replace(low=low, high=high)


@lru_cache(maxsize=64)
def _inverted(layout: Layout) -> list[int]:
    shapes = enumerate(layout.shape_parameters)
    return [at for at, parameter in shapes if parameter.name == "nu" and parameter.high >= 100]


@lru_cache(maxsize=64)
def _open_region(layout: Layout) -> Region:
    """The constraints on ``theta`` when nothing is held."""
    constraints, at, inverted = layout.constraints, layout.volatility, _inverted(layout)
    low, high = np.full(layout.width, -np.inf), np.full(layout.width, np.inf)
    low[at], high[at] = constraints.low, constraints.high
    ends = np.reshape([(p.low, p.high) for p in layout.shape_parameters], (-1, 2)).astype(float)
    ends[inverted] = 1 / ends[inverted, ::-1]
    low[layout.shape], high[layout.shape] = ends.T
    rows = np.zeros((len(constraints.rows), layout.width))
    rows[:, at] = constraints.rows

    own = layout.process.curved if isinstance(layout.process, Chart) else None

    def curved(theta: Array) -> tuple[Array, Array]:
        normal = np.zeros((1, layout.width))
        if own:
            excess, normal[:, at] = own(theta[at])
            return excess, normal
        over = layout.process.persistence(theta[at]) - MAX_PERSISTENCE
        if over > -1e-3:  # Further inside, a step that crosses is projected back.
            normal[0, at] = constraints.persistence_slopes(theta[at])
        return np.array([over]), normal

    return Region(
        low, high, rows, constraints.limits, curved if constraints.curved or own else None
    )


def orthogonalise(design: Array, free: Array) -> Basis:
    """The basis in which the `free` columns of `design` are uncorrelated."""
    nobs = len(design)
    if design.shape[1] == 1 and (norm := (design.T @ design / nobs) ** 0.5):
        return Basis(np.ascontiguousarray(design.T / norm), 1 / norm, norm)
    inverse = np.diag(np.sqrt(np.einsum("tk,tk->k", design, design) / nobs))
    size = inverse.diagonal()[free]
    if len(size) > 1:
        inverse[np.ix_(free, free)] = np.linalg.qr(design[:, free], mode="r") / np.sqrt(nobs)
    if not (np.abs(inverse.diagonal()[free]) > 1e-11 * size).all():
        raise EstimationError("The terms of the mean are collinear in the estimation window.")
    inverse += np.diag(inverse.diagonal() == 0)
    matrix = np.linalg.inv(inverse)
    return Basis(np.ascontiguousarray(np.dot(matrix.T, design.T)), matrix, inverse)


def standardise(regressors: Array) -> Standardised:
    """The variance's `regressors`, (rows, regressors), in the optimiser's units."""
    x = np.ascontiguousarray(regressors.T)
    centre, sd = x.mean(axis=1), x.std(axis=1)
    if not (sd > 1e-11 * np.abs(centre)).all():
        raise EstimationError("A column of variance_exog is constant in the estimation window.")
    return Standardised((x - centre[:, None]) / sd[:, None], centre, sd)
