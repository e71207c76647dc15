"""The parameters of distributions, matched with each other by their labels."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from dfdiag.arrays import Array, Data, Foreign
from dfdiag.exceptions import DataError
from dfdiag.inputs.alignment import Axis, Labelled, aligned, in_order
from dfdiag.inputs.labels import shown_rows
from dfdiag.inputs.members import as_parameter


class Parameters(NamedTuple):
    """Arrays whose rows and series correspond, and the labels of those, if any came with them."""

    values: list[Array]
    rows: pd.Index | None = None
    columns: pd.Index | None = None


def read_parameters(**named: Foreign) -> Parameters:
    """Parameters by row, by series or by both. Those without labels are left as they are."""
    given = {name: as_parameter(value, name) for name, value in named.items()}
    if not any(isinstance(value, pd.Series | pd.DataFrame) for value in given.values()):
        return Parameters([np.asarray(value) for value in given.values()])
    # Tables go first, so that the order of the series is theirs.
    names = sorted(given, key=lambda name: not isinstance(given[name], pd.DataFrame))
    by_name = dict(zip(names, aligned(**{name: given[name] for name in names}), strict=True))
    found = [by_name[name] for name in given]
    # SciPy's samplers want whole numbers to stay so.
    values = [
        each.values.astype(int) if np.asarray(own).dtype.kind in "iu" else each.values
        for own, each in zip(given.values(), found, strict=True)
    ]
    return Parameters(values, found[0].labels(0), found[0].labels(1))


def read_moments(mean: Data, cov: Data, df: Data | None) -> Parameters:
    """Means as (rows, series), covariances as (rows or 1, N, N), and `df` as (rows or 1,).

    Variances of several series come as (rows or 1, N) instead.
    """
    centre, spread = as_parameter(mean, "mean"), as_parameter(cov, "cov")
    series, by_row = None, isinstance(spread, pd.DataFrame) and not _is_matrix(centre, spread)
    if isinstance(spread, pd.DataFrame) and not by_row:
        centre, spread, series = _by_series(centre, spread)
    (means, covs, dfs), index, columns = read_parameters(
        mean=centre, cov=spread, df=np.nan if df is None else df
    )
    means, covs = _shaped(
        means.astype(float, copy=False), covs.astype(float, copy=False), dfs.size, by_row
    )
    columns = series if columns is None else columns
    return Parameters([means, covs, dfs.ravel()], index, columns if means.shape[1] > 1 else None)


def read_intervals(
    intervals: Mapping[float, Foreign], median: Data | None
) -> tuple[list[float], Parameters]:
    """The levels and the quantiles of central intervals, which are given by their coverage."""
    bounds = {} if median is None else {0.5: median}
    for coverage, interval in intervals.items():
        lower, upper = _read_interval(interval)
        if not 0 < coverage < 100 or coverage == 1:
            raise DataError(f"An interval's coverage is like 0.9 or 90, not {coverage!r}.")
        tail = (1 - (coverage / 100 if coverage > 1 else coverage)) / 2
        bounds.update({round(tail, 12): lower, round(1 - tail, 12): upper})
    named = {f"the {level} quantile": bound for level, bound in bounds.items()}
    given = read_parameters(**named) if named else Parameters([])
    if len({array.shape for array in given.values}) != 1:
        raise DataError("Give at least one interval, and all bounds on the same rows.")
    return list(bounds), given


def read_limits(
    lower: Data | None,
    upper: Data | None,
    shape: tuple[int, int],
    index: pd.Index | None,
    columns: pd.Index | None,
) -> Parameters:
    """Limits, each (rows, series), of forecasts that have this shape and these labels."""
    given = {
        "lower": -np.inf if lower is None else lower,
        "upper": np.inf if upper is None else upper,
    }
    labels = Axis(labels=index if shape[0] > 1 else None), Axis(labels=columns, renamed=True)
    like = Labelled(np.zeros(shape), labels)
    _, *found = aligned(forecasts=like, **{k: as_parameter(v, k) for k, v in given.items()})
    limits = [x.values[:, None] if x.values.ndim == shape[1] == 1 else x.values for x in found]
    try:
        *limits, _ = np.broadcast_arrays(*limits, like.values)
    except ValueError:
        limits = []
    if not limits or limits[0].shape[1:] != shape[1:]:
        raise DataError(f"Give each limit as one number, or for each row and series: {shape}.")
    rows = found[0].labels(0)
    if (closed := (limits[0] >= limits[1]).any(axis=1)).any():
        raise DataError(f"lower is not below upper at {shown_rows(closed, rows)}.")
    return Parameters(limits, rows, found[0].labels(1) if shape[1] > 1 else None)


def _read_interval(interval: Foreign) -> tuple[Foreign, Foreign]:
    """The lower and the upper bounds, from a pair of them or a table with a column of each."""
    bounds = interval if isinstance(interval, tuple | list) else as_parameter(interval)
    if isinstance(bounds, pd.DataFrame):
        bounds = [column for _, column in bounds.items()]
    elif isinstance(bounds, np.ndarray) and bounds.ndim == 2 and len(bounds) != 2:
        bounds = bounds.T
    if not hasattr(bounds, "__len__") or len(bounds) != 2:
        raise DataError("Give each interval as (lower, upper), or as a table of those two columns.")
    lower, upper = bounds
    return lower, upper


def _is_matrix(mean: Foreign, cov: pd.DataFrame) -> bool:
    """Whether a table is one covariance matrix, and not variances by row and series."""
    if len(cov) != len(cov.columns):
        return False
    on_the_rows = isinstance(mean, pd.DataFrame) and set(cov.index) == set(mean.index)
    return set(cov.index) == set(cov.columns) or not on_the_rows


def _by_series(mean: Foreign, cov: pd.DataFrame) -> tuple[Foreign, Array, pd.Index]:
    """One covariance matrix in the order of the means' series; a vector of means has no rows."""
    own = series = Axis(labels=cov.columns, renamed=True)
    if isinstance(mean, pd.DataFrame):
        series = Axis(labels=mean.columns)
    elif isinstance(mean, pd.Series) and len(mean) == len(cov):
        mean, series = mean.to_numpy(), Axis(labels=mean.index)
    values = in_order(cov.to_numpy(float), 0, Axis(labels=cov.index), "cov's index", own, "cov")
    for along in (0, 1):
        values = in_order(values, along, own, "cov", series, "mean")
    return mean, values, series.labels


def _shaped(means: Array, covs: Array, nobs: int, by_row: bool) -> tuple[Array, Array]:
    given = f"mean has the shape {means.shape} and cov {covs.shape}"
    if covs.ndim < 2 or (covs.ndim == 2 and covs.shape[1] == 1):
        covs = covs.reshape(-1, 1, 1)
    elif covs.ndim == 2 and len(covs) == covs.shape[1] and not by_row:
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
