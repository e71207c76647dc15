"""Maximum likelihood for a multivariate regression with normal or t errors."""

import numpy as np
from scipy.linalg.lapack import dgeqrf, dtrtrs
from scipy.special import digamma, zeta

from dfdiag.arrays import Array
from dfdiag.exceptions import EstimationError
from dfdiag.models.innovations.student import NU_BOUNDS

MAX_ITERATIONS = 500
TOLERANCE = 1e-7


def least_squares(design: Array, y: Array) -> tuple[Array, Array]:
    """The coefficients (series, terms) and the residuals' mean outer product."""
    nterms, width = design.shape[1], design.shape[1] + y.shape[1]
    # One QR of the design beside the outcomes gives the fit and shows what is collinear.
    both = np.empty((len(y), width), order="F")
    both[:, :nterms], both[:, nterms:] = design, y
    triangle = np.triu(dgeqrf(both, lwork=32 * width, overwrite_a=True)[0][:width])
    squares = triangle * triangle
    fresh, errors = squares.diagonal(), triangle[nterms:, nterms:]
    if not (
        len(y) >= width
        and (fresh > 1e-22 * squares.sum(axis=0)).all()
        and (fresh[nterms:] > 1e-12 * squares[nterms:, nterms:].sum(axis=0)).all()
    ):
        raise EstimationError(
            "The regression is singular: a series is an exact function of the others, of their "
            "lags or of the trend. Remove that column (a row counter or a date, perhaps)."
        )
    coef = triangle[:nterms, nterms:]
    if nterms:
        coef = dtrtrs(triangle[:nterms, :nterms], coef)[0]
    return np.ascontiguousarray(coef.T), errors.T @ errors / len(y)


def student_regression(
    design: Array, y: Array, coef: Array, cov: Array, nu: float, free_nu: bool
) -> tuple[Array, Array, float, bool]:
    """Reweighted least squares (Kent, Tyler and Vardi 1994), with scoring steps for `nu`."""
    nseries = y.shape[1]
    # An orthonormal design keeps the weighted normal equations well conditioned.
    basis, triangle = np.linalg.qr(design)
    residuals = y - design @ coef.T
    shift = np.zeros((design.shape[1], nseries))
    errors, scatter = residuals, cov * max(nu - 2, 1) / nu
    damping, last_step, converged = 1.0, 0.0, False
    previous = np.zeros(len(y))
    for _ in range(MAX_ITERATIONS):
        white = errors @ np.linalg.inv(np.linalg.cholesky(scatter)).T
        distance = np.einsum("ti,ti->t", white, white)
        step = 0.0
        if free_nu:
            step = _scoring_step(distance, nu, nseries)
            damping *= 0.6 if step * last_step < -0.5 * last_step**2 else 1
            moved = float(np.clip(1 / max(1 / nu + damping * step, 1e-9), *NU_BOUNDS))
            # The best scale moves with nu; following it keeps the two steps from zigzagging.
            distance *= ((moved + nseries) * nu / ((nu + nseries) * moved)) ** (2 / nseries)
            last_step, step, nu = step, 1 / moved - 1 / nu, moved
        weights = (nu + nseries) / (nu + distance)
        weighted = basis * weights[:, None]
        shift = np.linalg.solve(weighted.T @ basis, weighted.T @ residuals)
        errors = residuals - basis @ shift
        scatter = (errors * weights[:, None]).T @ errors / weights.sum()
        converged = max(np.abs(weights - previous).max(), abs(step)) < TOLERANCE
        if converged:
            break
        previous = weights
    return coef + np.linalg.solve(triangle, shift).T, scatter * nu / (nu - 2), nu, bool(converged)


def _scoring_step(distance: Array, nu: float, nseries: int) -> float:
    """Fisher's step in ``1 / nu``, with the common scale profiled out."""
    total = nu + nseries
    by_scale = total * np.mean(distance / (nu + distance)) - nseries
    by_nu = digamma(total / 2) - digamma(nu / 2) - np.mean(np.log1p(distance / nu))
    score = (by_nu + (total + 2) / (nu * total) * by_scale) / 2
    information = (zeta(2, nu / 2) - zeta(2, total / 2)) / 4
    information -= nseries * (total + 2) / (2 * nu * total**2)
    return float(np.clip(-score / (information * nu**2), -0.1, 0.1))
