"""Batches of mean vectors and covariance matrices."""

from typing import Any

import numpy as np
import pandas as pd

from dfdiag.arrays import Array
from dfdiag.exceptions import DataError


def shared_index(*parameters: Any) -> pd.Index | None:
    """The row labels of those parameters that have any; they must agree."""
    labelled = [value for value in parameters if isinstance(value, pd.Series | pd.DataFrame)]
    matrices = [v for v in labelled if v.ndim == 2 and v.index.equals(v.columns)]
    # A covariance matrix, and a mean vector beside it, are labelled by series, not by row.
    indexes = [
        value.index
        for value in labelled
        if not any(value is m or (value.ndim == 1 and len(value) == len(m)) for m in matrices)
    ]
    if any(not index.equals(indexes[0]) for index in indexes):
        raise DataError("The distribution's parameters are on different indexes. Align them.")
    return indexes[0] if indexes else None


def shared_columns(*parameters: Any) -> pd.Index | None:
    """The series' labels, from those parameters that are frames; their order must agree."""
    labels = [value.columns for value in parameters if isinstance(value, pd.DataFrame)]
    for other in labels[1:]:
        if set(other) == set(labels[0]) and not other.equals(labels[0]):
            raise DataError("The distribution's parameters have their columns in different orders.")
    return labels[0] if labels else None


def read_moments(mean: Any, cov: Any, nobs: int) -> tuple[Array, Array]:
    """Means as (rows, series), with at least `nobs` rows, and covariances as (rows or 1, N, N).

    Variances of several series come as (rows or 1, N) instead.
    """
    means, covs = np.asarray(mean, dtype=float), np.asarray(cov, dtype=float)
    given = f"mean has the shape {means.shape} and cov {covs.shape}"
    if covs.ndim < 2 or (covs.ndim == 2 and covs.shape[1] == 1):
        covs = covs.reshape(-1, 1, 1)
    elif covs.ndim == 2 and not _is_by_row(mean, cov):
        covs = covs[None]
    nseries = covs.shape[-1]
    if means.ndim == 0:
        means = np.full((1, nseries), means)
    elif means.ndim == 1:
        means = means[:, None] if nseries == 1 else means[None]
    nobs = max(len(means), len(covs), nobs) if len(means) else 0
    shapes_fit = means.shape[1:] == (nseries,) and covs.shape[1:] in ((nseries,), (nseries,) * 2)
    if not shapes_fit or {len(means), len(covs)} - {1, nobs}:
        raise DataError(
            f"The shapes do not fit: {given}. Give means as (rows, series), and covariances as "
            "(rows, series, series) or (series, series) or variances as (rows, series); for one "
            "series, variances as (rows,)."
        )
    if covs.ndim == 3 and nseries > 1 and len(covs):
        last = covs[-1]
        if (np.abs(last - last.T) > 1e-6 * np.sqrt(np.abs(np.outer(*[last.diagonal()] * 2)))).any():
            raise DataError(
                "cov is not symmetric. Give the covariance, not its Cholesky factor. A square "
                "array is always read as one covariance matrix: if these are variances by row and "
                "series, give cov[:, :, None] * np.eye(series)."
            )
    return (means if len(means) == nobs else np.repeat(means, nobs, axis=0)), covs


def _is_by_row(mean: Any, cov: Any) -> bool:
    """Whether a table holds variances by row and series, and not one covariance matrix."""
    rows, columns = np.shape(cov)
    if rows != columns:
        return True
    labelled = isinstance(cov, pd.DataFrame) and isinstance(mean, pd.DataFrame)
    return labelled and cov.index.equals(mean.index) and not cov.index.equals(cov.columns)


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
