"""Frozen SciPy distributions as batches of forecasts."""

from typing import Any

import numpy as np
from scipy.special import ndtr, roots_hermitenorm

from dfdiag.arrays import Array
from dfdiag.distributions.base import Distribution
from dfdiag.distributions.elliptical import Normal, StudentT
from dfdiag.distributions.matrices import shared_columns, shared_index
from dfdiag.distributions.scores import z_from_logs
from dfdiag.exceptions import DataError


def as_distribution(forecasts: Any) -> Distribution:
    """Our own distributions as they are, and frozen SciPy ones wrapped."""
    if isinstance(forecasts, Distribution):
        return forecasts
    if all(hasattr(forecasts, part) for part in ("dist", "args", "kwds")):
        return Frozen(forecasts.dist, forecasts.args, forecasts.kwds)
    if type(forecasts).__name__ == "multivariate_normal_frozen":
        return Normal(forecasts.mean[None], forecasts.cov[None])
    if type(forecasts).__name__ == "multivariate_t_frozen":
        inflation = forecasts.df / max(forecasts.df - 2, 1e-300)
        return StudentT(forecasts.loc[None], inflation * forecasts.shape[None], forecasts.df)
    raise TypeError(
        f"{type(forecasts)} is not a predictive distribution. Use dfdiag's Normal(mean, cov), "
        "StudentT(mean, cov, df), Ensemble(draws), a frozen scipy.stats distribution "
        "such as scipy.stats.gamma(shape, scale=scale), or a subclass of Distribution."
    )


class Frozen(Distribution):
    """A univariate SciPy family with array parameters; columns are independent series."""

    def __init__(self, family: Any, args: Any, kwds: dict[str, Any]) -> None:
        self.index = shared_index(*args, *kwds.values())
        self.columns = shared_columns(*args, *kwds.values())
        arrays = np.broadcast_arrays(*(np.asarray(a) for a in (*args, *kwds.values())), 0)
        if arrays[0].ndim > 2:
            raise DataError("SciPy parameters must be (rows,) or (rows, series).")
        self.shape = (*arrays[0].shape, 1, 1)[:2]
        columns = [array.reshape(self.shape) for array in arrays[:-1]]
        self.family, self.args = family, columns[: len(args)]
        self.kwds = dict(zip(kwds, columns[len(args) :], strict=True))
        self.nseries = self.shape[1]
        self.discrete = hasattr(family, "pmf")

    def __len__(self) -> int:
        return self.shape[0]

    def __getitem__(self, rows: Any) -> "Frozen":
        rows = [rows] if isinstance(rows, int | np.integer) else rows
        part = self._select(rows, slice(None))
        part.index = None if self.index is None else self.index[rows]
        return part

    def reorder(self, order: Any) -> "Frozen":
        """The distribution of ``y[:, order]``."""
        return self._select(slice(None), list(order))

    def sample(self, size: int, rng: np.random.Generator) -> Array:
        """Independent draws, (rows, size, series)."""
        args = [array[:, None] for array in self.args]
        kwds = {name: array[:, None] for name, array in self.kwds.items()}
        shape = (len(self), size, self.nseries)
        return np.asarray(self.family.rvs(*args, **kwds, size=shape, random_state=rng), float)

    def logpdf(self, y: Array) -> Array:
        """The log density or log probability of each row's outcome."""
        return self._call("logpmf" if self.discrete else "logpdf", y).sum(axis=1)

    def leading_logpdf(self, y: Array) -> Array:
        """In column j, the log density of the series before j."""
        logs = self._call("logpmf" if self.discrete else "logpdf", y)
        return np.column_stack([np.zeros(len(logs)), logs[:, :-1].cumsum(axis=1)])

    def linear_scan(self, y: Array, weights: Array, v: Array | None = None) -> Array:
        """The quantile residual of a multiple of the only series."""
        if self.nseries > 1:
            return super().linear_scan(y, weights, v)
        return np.sign(weights[:, 0]) * self.marginal(y, None if v is None else v[:, None])[:, 0]

    def marginal(self, y: Array, v: Array | None = None) -> Array:
        """The quantile residuals, randomised within the outcome's step if it is discrete."""
        if not self.discrete:
            return z_from_logs(self._call("logcdf", y), self._call("logsf", y))
        if v is None:
            raise ValueError("A discrete distribution needs uniform numbers v.")
        step = self._call("logpmf", y)
        below = np.logaddexp(self._call("logcdf", np.ceil(y) - 1), step + np.log(v))
        return z_from_logs(below, np.logaddexp(self._call("logsf", y), step + np.log1p(-v)))

    def rosenblatt(self, y: Array, v: Array | None = None) -> Array:
        """The marginal residuals, since the series are independent."""
        return self.marginal(y, v)

    def orthant_scan(self, y: Array, centre: Array, axes: Array, v: Array | None = None) -> Array:
        """For continuous series and diagonal axes, the product of the margins' probabilities."""
        if self.discrete or axes.ndim > 2:
            return super().orthant_scan(y, centre, axes, v)
        corner = centre + (axes * (y - centre)).max(axis=1, keepdims=True) / axes
        lower, upper = self._call("logcdf", corner), self._call("logsf", corner)
        inside, outside = np.where(axes > 0, lower, upper), np.where(axes > 0, upper, lower)
        before = np.column_stack([np.zeros(len(y)), inside[:, :-1].cumsum(axis=1)])
        return z_from_logs(inside.sum(axis=1), np.logaddexp.reduce(before + outside, axis=1))

    def means(self) -> Array:
        """The means, (rows, series)."""
        return np.broadcast_to(self._call("mean"), self.shape)

    def covariances(self) -> Array:
        """Diagonal covariances."""
        result = np.zeros((*self.shape, self.nseries))
        np.einsum("tii->ti", result)[:] = self._call("var")
        return result

    def quantile(self, probability: float, weights: Array) -> Array:
        """The `probability` quantile of a multiple of one series."""
        if (np.count_nonzero(weights, axis=1) > 1).any():
            return super().quantile(probability, weights)
        edge = np.where(weights < 0, self._call("isf", probability), self._call("ppf", probability))
        return (weights * edge).sum(axis=1)

    def tail_mean(self, probability: float, weights: Array) -> Array:
        """The average of the quantiles below `probability`, by Gauss-Hermite quadrature."""
        if self.discrete:
            return super().tail_mean(probability, weights)
        nodes, mass = roots_hermitenorm(24)
        levels = probability * ndtr(nodes)
        return mass / mass.sum() @ np.array([self.quantile(level, weights) for level in levels])

    def _select(self, rows: Any, columns: Any) -> "Frozen":
        args = [array[rows][:, columns] for array in self.args]
        kwds = {name: array[rows][:, columns] for name, array in self.kwds.items()}
        if not args and not kwds:
            kwds = {"loc": np.zeros(self.shape)[rows]}
        return Frozen(self.family, args, kwds)

    def _call(self, method: str, *points: Any) -> Array:
        with np.errstate(divide="ignore"):
            return np.asarray(getattr(self.family, method)(*points, *self.args, **self.kwds))
