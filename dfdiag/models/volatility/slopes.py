"""The chain rule that the processes' analytic derivatives share."""

from collections.abc import Sequence

import numpy as np

from dfdiag.arrays import Array


def mean_square(errors: Array, d_errors: Array) -> tuple[float, Array]:
    """The mean of the squared errors, and its derivatives."""
    return float(errors @ errors) / len(errors), d_errors @ errors * (2 / len(errors))


def chain(
    first: Sequence[float],
    by_state: Array | float,
    by_error: Array,
    d_errors: Array,
    by_params: Sequence[Array | float],
) -> Array:
    """The derivatives of a state, (m + parameters, rows), from those of its first value.

    The others are one step's partial derivatives, on each row: by the state before it, by the
    error and by each parameter.
    """
    from dfdiag.models.volatility.slope_kernels import accumulate

    m, nobs = d_errors.shape
    terms = np.empty((len(first), nobs + 1))
    terms[:, 0] = first
    np.multiply(d_errors, by_error, out=terms[:m, 1:])
    for row, partial in zip(terms[m:], by_params, strict=True):
        row[1:] = partial
    accumulate(terms, by_state if np.ndim(by_state) else np.full(nobs, by_state))
    return terms[:, :-1]


def gjr(
    omega: float, alpha: float, gamma: float, beta: float, errors: Array, d_errors: Array
) -> tuple[Array, Array]:
    """`Volatility.differentiate` for GJR, in one compiled pass. GARCH and ARCH use it too."""
    from dfdiag.models.volatility.slope_kernels import gjr_slopes

    variances, slopes = np.empty(len(errors)), np.empty((len(d_errors) + 4, len(errors)))
    gjr_slopes(omega, alpha, gamma, beta, errors, d_errors, variances, slopes)
    return variances, slopes
