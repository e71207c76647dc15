"""Variances of a large VAR's estimates from the expected information, without its matrix.

Under elliptical errors the information splits into the coefficients, the covariance's shape, and
its scale with ``nu`` (Lange, Little and Taylor 1989). For normal errors it is the Hessian at the
estimates.
"""

import numpy as np
from scipy.special import digamma, zeta

from dfdiag.arrays import Array
from dfdiag.models.var.parameters import Values


def expected_variances(design: Array, y: Array, values: Values, free_nu: bool) -> Array:
    """The diagonal of the inverse information."""
    (nobs, nseries), cov, nu = y.shape, values.cov, values.nu
    inefficiency = 1.0 if nu is None else 1 + 2 / (nu + nseries)
    scatter = np.diag(cov) * (1 if nu is None else 1 - 2 / nu)
    coef = inefficiency * np.outer(scatter, np.square(_leverage(design)).sum(axis=0))
    to_estimates, inverse = _scale_block(nseries, nu, free_nu)
    scale, of_nu = np.diag(to_estimates @ inverse @ to_estimates.T) / nobs
    shape = np.outer(np.diag(cov), np.diag(cov)) + (1 - 2 / nseries) * cov**2
    spread = inefficiency * shape / nobs + scale * cov**2
    return Values(coef, spread, values.shapes, np.full(len(values.joint), of_nu)).vector()


def sandwich_variances(design: Array, y: Array, values: Values, free_nu: bool) -> Array:
    """The diagonal of the sandwich whose bread is the expected information."""
    (nobs, nseries), cov, nu = y.shape, values.cov, values.nu
    errors = y - design @ values.coef.T
    distance = np.einsum("ti,ti->t", errors @ np.linalg.inv(cov), errors)
    weights = np.ones(nobs) if nu is None else (nu + nseries) / (nu - 2 + distance)
    scores = np.column_stack([(weights * distance - nseries) / 2, np.zeros(nobs)])
    if nu is not None:
        by_nu = digamma((nu + nseries) / 2) - digamma(nu / 2) - np.log1p(distance / (nu - 2))
        scores[:, 1] = by_nu / 2 + scores[:, 0] / nu
    inefficiency = 1.0 if nu is None else 1 + 2 / (nu + nseries)
    pull = errors * (inefficiency * weights * (1 if nu is None else 1 - 2 / nu))[:, None]
    coef = np.square(pull).T @ np.square(_leverage(design))
    to_estimates, inverse = _scale_block(nseries, nu, free_nu)
    of_scale, of_nu = to_estimates @ inverse @ scores.T / nobs
    # A row's effect on the covariance is own * e e' + shared * cov.
    own = inefficiency * weights / nobs
    shared = of_scale - own * distance / nseries
    squares = np.square(errors) * own[:, None]
    spread = squares.T @ squares + 2 * cov * ((errors.T * (own * shared)) @ errors)
    spread += cov**2 * (shared @ shared)
    return Values(coef, spread, values.shapes, np.full(len(values.joint), of_nu @ of_nu)).vector()


def _leverage(design: Array) -> Array:
    """``X (X'X)^-1``."""
    basis, triangle = np.linalg.qr(design)
    return basis @ np.linalg.inv(triangle).T


def _scale_block(n: int, nu: float | None, free_nu: bool) -> tuple[Array, Array]:
    """For the scatter's log scale and nu: the Jacobian to the covariance's, and a row's inverse."""
    if nu is None or not free_nu:
        return np.eye(2), np.diag([2 / n * (1 if nu is None else 1 + (n + 2) / nu), 0])
    total = nu + n
    own = (zeta(2, nu / 2) - zeta(2, total / 2)) / 4 - n * (total + 4) / (
        2 * nu * total * (total + 2)
    )
    cross = -n / (total * (total + 2))
    information = np.array([[n * nu / (2 * (total + 2)), cross], [cross, own]])
    return np.array([[1, -2 / (nu * (nu - 2))], [0, 1]]), np.linalg.inv(information)
