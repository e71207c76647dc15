"""Batches of covariance matrices."""

import numpy as np

from dfdiag.arrays import Array
from dfdiag.exceptions import DataError


def cholesky(cov: Array) -> Array:
    """The lower Cholesky factors of a batch."""
    if cov.shape[1] <= 2:
        # LAPACK's overhead for each matrix is ten times this arithmetic.
        factor = np.zeros(cov.shape)
        with np.errstate(all="ignore"):
            factor[:, 0, 0] = np.sqrt(cov[:, 0, 0])
            if cov.shape[1] == 2:
                factor[:, 1, 0] = cov[:, 1, 0] / factor[:, 0, 0]
                factor[:, 1, 1] = np.sqrt(cov[:, 1, 1] - factor[:, 1, 0] ** 2)
        valid = factor[:, -1, -1] > 0
    else:
        try:
            factor = np.linalg.cholesky(cov)
            valid = factor[:, -1, -1] > 0
        except np.linalg.LinAlgError:
            lowest = np.linalg.eigvalsh(np.nan_to_num(cov))[:, 0]
            valid = lowest > max(lowest.min(), 0)
    if not valid.all():
        raise DataError(
            f"The predictive covariance of row {np.argmin(valid)} is missing or not positive "
            "definite. Variances must be positive, and no series a combination of the others."
        )
    return factor


def forward_solve(factor: Array, errors: Array) -> Array:
    """``factor[t]^-1 @ errors[t]`` for each row; `factor` may have one row for all."""
    if len(factor) == 1 and factor.shape[1] > 2:
        return errors @ np.linalg.inv(factor[0]).T
    white = np.empty(errors.shape)
    white[:, 0] = errors[:, 0] / factor[:, 0, 0]
    for j in range(1, errors.shape[1]):
        known = np.einsum("...i,...i->...", factor[:, j, :j], white[:, :j])
        white[:, j] = (errors[:, j] - known) / factor[:, j, j]
    return white


def principal_axes(cov: Array) -> tuple[Array, Array]:
    """Falling eigenvalues (rows, N) and their eigenvectors, one a *row* of each matrix.

    Each eigenvector's sum is positive; where the sum is zero, its first non-zero entry is.
    """
    if cov.shape[1] == 2:
        half_gap, middle = (cov[:, 0, 0] - cov[:, 1, 1]) / 2, (cov[:, 0, 0] + cov[:, 1, 1]) / 2
        angle, radius = np.arctan2(cov[:, 0, 1], half_gap) / 2, np.hypot(cov[:, 0, 1], half_gap)
        values = np.column_stack([middle + radius, middle - radius])
        cos, sin = np.cos(angle), np.sin(angle)
        vectors = np.column_stack([cos, sin, -sin, cos]).reshape(-1, 2, 2)
    else:
        values, columns = np.linalg.eigh(cov)
        values, vectors = values[:, ::-1], columns.transpose(0, 2, 1)[:, ::-1]
    sign = np.einsum("tij->ti", vectors)
    tied = np.abs(sign) < 1e-8
    if tied.any():
        candidates = vectors[tied]
        first = np.argmax(np.abs(candidates) > 1e-8, axis=1)
        sign[tied] = candidates[np.arange(len(first)), first]
    return values, vectors * np.sign(sign)[:, :, None]
