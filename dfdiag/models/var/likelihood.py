"""Analytic derivatives of the likelihood of a regression with normal or t errors."""

import numpy as np
from scipy.special import digamma, zeta

from dfdiag.arrays import Array


class Derivatives:
    """Derivatives in the coefficients, the covariance's upper triangle and `nu`.

    A row's log density is ``g(d) - log det(cov) / 2``, with ``d`` the squared Mahalanobis
    distance, so everything follows from the derivatives of ``d`` and the weight ``-2 g'(d)``.
    """

    def __init__(self, design: Array, y: Array, coef: Array, cov: Array, nu: float | None) -> None:
        self.design, self.nu = design, nu
        self.nobs, self.nseries = y.shape
        errors = y - design @ coef.T
        self.precision = np.linalg.inv(cov)
        self.pull = errors @ self.precision
        self.distance = np.einsum("ti,ti->t", errors, self.pull)
        self.row, self.column = np.triu_indices(self.nseries)
        self.copies = np.where(self.row == self.column, 1.0, 2.0)
        self.weights = (
            np.ones(self.nobs) if nu is None else (nu + self.nseries) / (nu - 2 + self.distance)
        )

    def scores(self) -> Array:
        """(rows, parameters)."""
        scores = -0.5 * self.weights[:, None] * self._distance_gradient()
        scores[:, -len(self.row) :] -= 0.5 * self.copies * self.precision[self.row, self.column]
        if self.nu is None:
            return scores
        nu, spare = self.nu, self.nu - 2
        by_nu = digamma((nu + self.nseries) / 2) - digamma(nu / 2) - np.log1p(self.distance / spare)
        by_nu += (self.weights * self.distance - self.nseries) / spare
        return np.column_stack([scores, by_nu / 2])

    def hessian(self) -> Array:
        """(parameters, parameters)."""
        hessian = self._weighted_curvature()
        if self.nu is None:
            return hessian
        nu, total, spare = self.nu, self.nu + self.nseries, self.nu - 2
        gradient = self._distance_gradient()
        hessian += gradient.T @ (gradient * (self.weights**2 / (2 * total))[:, None])
        weight_slope = self.weights * (1 - self.weights) / total
        cross = -0.5 * weight_slope @ gradient
        own = (zeta(2, total / 2) - zeta(2, nu / 2)) / 2
        own = own + self.distance * (self.weights / total + weight_slope) / spare
        own -= (self.weights * self.distance - self.nseries) / spare**2
        return np.block([[hessian, cross[:, None]], [cross, own.sum() / 2]])

    def _distance_gradient(self) -> Array:
        by_coef = -2 * (self.pull[:, :, None] * self.design[:, None, :]).reshape(self.nobs, -1)
        by_cov = -self.copies * self.pull[:, self.row] * self.pull[:, self.column]
        return np.hstack([by_coef, by_cov])

    def _weighted_curvature(self) -> Array:
        """The Hessian with the weights held fixed."""
        precision, row, column = self.precision, self.row, self.column
        weighted = self.design * self.weights[:, None]
        coef_coef = -np.kron(precision, weighted.T @ self.design)
        moment = weighted.T @ self.pull
        mixed = precision[:, None, row] * moment[:, column]
        mixed += precision[:, None, column] * moment[:, row]
        coef_cov = -0.5 * self.copies * mixed.reshape(-1, len(row))
        gap = self.nobs / 2 * precision - (self.pull * self.weights[:, None]).T @ self.pull
        cov_cov = sum(
            precision[np.ix_(a, c)] * gap[np.ix_(b, d)]
            for a, b in ((row, column), (column, row))
            for c, d in ((row, column), (column, row))
        ) * np.outer(self.copies / 2, self.copies / 2)
        return np.block([[coef_coef, coef_cov], [coef_cov.T, cov_cov]])
