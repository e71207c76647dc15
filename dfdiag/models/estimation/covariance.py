"""Covariance matrices of estimates, from scores and Hessians."""

import numpy as np
from statsmodels.tools.sm_exceptions import HessianInversionWarning

from dfdiag.arrays import Array
from dfdiag.exceptions import warn
from dfdiag.models.estimation.interface import Estimable


def likelihood_covariance(model: Estimable, params: Array, used: Array, cov_type: str) -> Array:
    """The covariance of a one-step estimator; zero for the parameters that are not `used`."""
    block = np.ix_(used, used)
    scores = None if cov_type == "hessian" else model.score_obs(params)[:, used]
    result = np.zeros((len(params), len(params)))
    if scores is None:
        result[block] = invert(-model.hessian(params)[block])
    elif cov_type == "opg":
        result[block] = invert(scores.T @ scores)
    else:
        result[block] = sandwich(model.hessian(params)[block], scores)
    return result


def sandwich(jacobian: Array, scores: Array) -> Array:
    """``J^-1 S'S J^-T``, for estimating equations with rows `scores` and derivative `jacobian`.

    A block-triangular `jacobian` gives the covariance of an estimator in stages.
    """
    influence = scores @ invert(jacobian).T
    return influence.T @ influence


def invert(matrix: Array) -> Array:
    """The inverse, whatever the parameters' units; NaN, with a warning, if there is none."""
    size = np.sqrt(np.abs(np.diag(matrix)))
    if not len(size):
        return matrix
    if np.isfinite(matrix).all() and size.all():
        scale = np.outer(size, size)
        try:
            inverse = np.linalg.inv(matrix / scale)
            if np.abs(inverse).max() < 1e13:
                return inverse / scale
        except np.linalg.LinAlgError:
            pass
    return unidentified(matrix.shape)


def unidentified(shape: tuple[int, ...]) -> Array:
    """NaN in place of a covariance, with a warning."""
    warn(
        "Some parameters are not identified, so there are no standard errors. "
        "Hold them with fixed=. The diagnostics do not depend on standard errors.",
        HessianInversionWarning,
    )
    return np.full(shape, np.nan)
