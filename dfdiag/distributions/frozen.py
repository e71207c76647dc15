"""Frozen SciPy distributions as batches of forecasts."""

import copy
from collections.abc import Sequence
from typing import Self

import numpy as np
import pandas as pd
from scipy import stats
from scipy.special import exprel, ndtr, roots_legendre

from dfdiag.arrays import Array, Data, Foreign, Numbers, RowKey
from dfdiag.distributions import crps
from dfdiag.distributions.base import Distribution
from dfdiag.distributions.categorical import Categorical
from dfdiag.distributions.elliptical import Normal, StudentT
from dfdiag.distributions.foreign import RandomVariableFamily
from dfdiag.distributions.scores import z_from_logs
from dfdiag.exceptions import DataError
from dfdiag.inputs.labels import shown_rows
from dfdiag.inputs.parameters import read_parameters
from dfdiag.inputs.predictions import prediction_moments
from dfdiag.inputs.probabilities import classes_of

# Tails are integrated down to this share of their probability; 1 - p is still accurate there.
TAIL_DEPTH = 1e-8
# A Pareto tail with this index or more has no mean, up to the error of estimating the index.
NO_MEAN = 0.9995


def as_distribution(forecasts: Foreign) -> Distribution:
    """Our own distributions as they are, and SciPy's and statsmodels' wrapped."""
    if isinstance(forecasts, Distribution):
        return forecasts
    if all(hasattr(forecasts, part) for part in ("dist", "args", "kwds")):
        return Frozen(forecasts.dist, forecasts.args, forecasts.kwds)
    if hasattr(forecasts, "xk"):
        return Frozen(forecasts, (), {})
    if hasattr(forecasts, "logccdf"):
        family = RandomVariableFamily(forecasts)
        return Frozen(family, (family.positions(),), {})
    if type(forecasts).__module__.startswith("statsmodels.") and hasattr(
        forecasts, "summary_frame"
    ):
        return _from_prediction(forecasts)
    if type(forecasts).__name__ == "multivariate_normal_frozen":
        return Normal(forecasts.mean[None], forecasts.cov[None])
    if type(forecasts).__name__ == "multivariate_t_frozen":
        inflation = forecasts.df / max(forecasts.df - 2, 1e-300)
        return StudentT(forecasts.loc[None], inflation * forecasts.shape[None], forecasts.df)
    raise TypeError(
        f"{type(forecasts)} is not a predictive distribution. Use dfdiag's Normal(mean, cov), "
        "StudentT(mean, cov, df), Ensemble(draws), Quantiles(values, levels), a frozen scipy.stats "
        "distribution such as scipy.stats.gamma(shape, scale=scale), or a subclass of Distribution."
    )


def as_forecasts(predictive: Foreign, outcomes: Data | None = None) -> Distribution:
    """Like `as_distribution`, but Bernoulli trials and bare probabilities are categories."""
    if (classes := classes_of(predictive, outcomes)) is not None:
        return Categorical(predictive, classes, ordered=len(classes) == 2)
    return as_distribution(predictive).as_categories()


def _from_prediction(prediction: Foreign) -> Distribution:
    mean, variance, df = prediction_moments(prediction)
    if df is not None:
        return Frozen(stats.t, (df, mean, np.sqrt(variance).reshape(np.shape(mean))), {})
    return Normal(mean, variance)


class Frozen(Distribution):
    """A univariate SciPy family with array parameters; columns are independent series."""

    def __init__(self, family: Foreign, args: Sequence[Data], kwds: dict[str, Data]) -> None:
        named = {**{f"parameter {at}": value for at, value in enumerate(args, 1)}, **kwds}
        parameters, self.index, self.columns = read_parameters(**named or {"loc": 0})
        try:
            arrays = np.broadcast_arrays(*parameters[: len(named)], 0)
        except ValueError:
            shapes = [np.shape(value) for value in parameters]
            raise DataError(f"The parameters' shapes do not fit: {shapes}.") from None
        if arrays[0].ndim > 2:
            raise DataError("SciPy parameters must be (rows,) or (rows, series).")
        self.shape = (*arrays[0].shape, 1, 1)[:2]
        columns = [array.reshape(self.shape) for array in arrays[:-1]]
        self.family, self.args = family, columns[: len(args)]
        self.kwds = dict(zip(kwds, columns[len(args) :], strict=True))
        self.nseries = self.shape[1]
        self.discrete = getattr(family, "discrete", hasattr(family, "pmf"))
        # SciPy rounds a discrete family's draws after shifting them, so the shift is kept apart.
        self.shift = np.zeros(self.shape)
        if self.discrete and len(self.args) > family.numargs:
            self.shift = self.args.pop()
        elif self.discrete:
            self.shift = self.kwds.pop("loc", self.shift)

    def __len__(self) -> int:
        return self.shape[0]

    def __getitem__(self, rows: RowKey) -> Self:
        rows = [rows] if isinstance(rows, int | np.integer) else rows
        part = self._select(rows)
        part.index, part.columns = None if self.index is None else self.index[rows], self.columns
        return part

    def stacked(self, rows: Array, series: Array) -> Self:
        """The forecasts of these pairs of a row and a series, as one series."""
        return self._select((rows[:, None], series[:, None]))

    def as_categories(self) -> Distribution:
        """One series of Bernoulli trials is an event."""
        if self.kind_name() != "bernoulli" or self.nseries > 1 or self.shift.any():
            return self
        (p,) = (*self.args, *self.kwds.values())
        return Categorical(p[:, 0] if self.index is None else pd.Series(p[:, 0], self.index))

    def kind_name(self) -> str:
        """The family's name."""
        return getattr(self.family, "name", type(self).__name__)

    def states_independence(self) -> bool:
        """Whether there are several series."""
        return self.nseries > 1

    def absent(self) -> Array:
        """Where a parameter is missing."""
        if isinstance(self.family, RandomVariableFamily):
            return self._undefined()
        return np.isnan([self.shift, *self.args, *self.kwds.values()]).sum(axis=0) > 0

    def check_parameters(self, index: pd.Index) -> None:
        """Refuse parameters outside the family's range, for which SciPy gives only NaN."""
        if (invalid := (self._undefined() & ~self.absent()).any(axis=1)).any():
            raise DataError(
                f"The parameters at {shown_rows(invalid, index)} are outside the range of "
                f"{self.kind_name()}. Correct them, or replace them by NaN and pass missing='drop'."
            )

    def whole_numbers(self) -> bool:
        """Whether the family is discrete, and its values and their shifts are whole."""
        values = np.append(getattr(self.family, "xk", 0), self.shift)
        return self.discrete and not (values % 1 > 0).any()

    def marginal_cdf(self, x: Array, series: int) -> Array:
        """The probability that one series is at most `x`."""
        own = self._select((slice(None), [series]))
        points = own._points(x[:, None])[0] if own.discrete else x[:, None]
        return np.exp(own._call("logcdf", points))[:, 0]

    def marginal_crps(self, y: Array) -> Array:
        """The CRPS of each row and series, for discrete families, the normal and the t."""
        if hasattr(self.family, "xk"):
            return crps.atoms(y - self.shift, self.family.xk, self.family.pk)
        if self.discrete:
            unshifted = self._select(slice(None))
            unshifted.shift = 0 * self.shift
            return Distribution.marginal_crps(unshifted, y - self.shift)
        if self.kind_name() in ("norm", "Normal"):
            return crps.normal(y, self.means(), np.sqrt(self.variances()))
        if self.kind_name() == "t":
            given = dict(zip(("df", "loc", "scale"), self.args, strict=False)) | self.kwds
            if not (given["df"] <= 1).any():
                return crps.student(y, **{"loc": np.zeros(1), "scale": np.ones(1), **given})
        return super().marginal_crps(y)

    def impossible(self, y: Array) -> Array:
        """Where the outcome is outside the support."""
        lowest, highest = self._call("support")
        if not self.discrete:
            return (y < lowest) | (y > highest)
        point, nearest = self._points(y)
        return (point != nearest) | (point < lowest) | (point > highest)

    def reorder(self, order: Sequence[int]) -> Self:
        """The distribution of ``y[:, order]``."""
        return self._select((slice(None), list(order)))

    def sample(self, size: int, rng: np.random.Generator) -> Array:
        """Independent draws, (rows, size, series)."""
        args = [array[:, None] for array in self.args]
        kwds = {name: array[:, None] for name, array in self.kwds.items()}
        if self.kind_name() == "t":  # NumPy draws NaN for an infinite df.
            args = [np.minimum(array, 1e300) for array in args]
            kwds = {name: np.minimum(array, 1e300) for name, array in kwds.items()}
        shape = (len(self), size, self.nseries)
        return self.family.rvs(*args, **kwds, size=shape, random_state=rng) + self.shift[:, None]

    def logpdf(self, y: Array) -> Array:
        """The log density or log probability of each row's outcome."""
        return self._log_densities(y).sum(axis=1)

    def leading_logpdf(self, y: Array) -> Array:
        """In column j, the log density of the series before j."""
        logs = self._log_densities(y)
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
        point, _ = self._points(y)
        before = np.nextafter(point, -np.inf) if hasattr(self.family, "xk") else np.ceil(point) - 1
        step = self._call("logpmf", point)
        below = np.logaddexp(self._call("logcdf", before), step + np.log(v))
        return z_from_logs(below, np.logaddexp(self._call("logsf", point), step + np.log1p(-v)))

    def inverse_marginal(self, z: Array) -> Array:
        """The outcomes whose residuals are `z`, (rows, size, series)."""
        return np.moveaxis(self._call("ppf", ndtr(np.moveaxis(z, 1, 0))) + self.shift, 0, 1)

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
        return self._call("mean") + self.shift

    def variances(self) -> Array:
        """The variances, (rows, series)."""
        return np.broadcast_to(self._call("var"), self.shape)

    def covariances(self) -> Array:
        """Diagonal covariances."""
        result = np.zeros((*self.shape, self.nseries))
        np.einsum("tii->ti", result)[:] = self.variances()
        return result

    def quantile(self, probability: float, weights: Array) -> Array:
        """The `probability` quantile of a multiple of one series."""
        if (np.count_nonzero(weights, axis=1) > 1).any():
            return super().quantile(probability, weights)
        level = np.reshape(probability, (-1, 1))
        lower = self._call("ppf", level) if (weights > 0).any() else 0
        upper = self._call("isf", level) if (weights < 0).any() else 0
        edge = np.where(weights < 0, upper, lower) + self.shift
        return (weights * np.where(weights == 0, 0, edge)).sum(axis=1)

    def tail_mean(self, probability: float, weights: Array) -> Array:
        """The average of the quantiles below `probability`; minus infinity if there is none.

        Gauss-Legendre quadrature in the log of the level covers all but the far end, which is
        continued as the generalised Pareto tail through three quantiles there.
        """
        if self.discrete:
            return super().tail_mean(probability, weights)
        nodes, mass = roots_legendre(32)
        half = -np.log(TAIL_DEPTH) / 2
        shares = np.exp(-half * (nodes + 1))
        body = half * (mass * shares) @ [self.quantile(probability * s, weights) for s in shares]
        end, near, nearer = (
            self.quantile(probability * TAIL_DEPTH * np.exp(step), weights) for step in range(3)
        )
        with np.errstate(divide="ignore", invalid="ignore"):
            index = np.nan_to_num(np.log((near - end) / (nearer - near)), posinf=0, neginf=0)
            excess = np.where(index < NO_MEAN, (near - end) / exprel(-index) / (1 - index), np.inf)
        return body + TAIL_DEPTH * (end - excess)

    def _undefined(self) -> Array:
        return np.broadcast_to(np.isnan(self._call("support")[0]), self.shape)

    def _points(self, y: Array) -> tuple[Array, Array]:
        """A discrete outcome before its shift, free of rounding; and the nearest that can be."""
        point = y - self.shift
        if hasattr(self.family, "xk"):
            values = self.family.xk[self.family.pk > 0].astype(float)
            nearest = values[np.searchsorted((values[1:] + values[:-1]) / 2, point)]
        else:
            nearest = np.round(point)
        with np.errstate(invalid="ignore"):
            rounded = np.abs(point - nearest) < 1e-12 * np.abs(y)
        return np.where(rounded, nearest, point), nearest

    def _log_densities(self, y: Array) -> Array:
        if self.discrete:
            return self._call("logpmf", self._points(y)[0])
        return self._call("logpdf", y)

    def _select(self, key: RowKey | tuple[RowKey, RowKey]) -> Self:
        part = copy.copy(self)
        part.args = [array[key] for array in self.args]
        part.kwds = {name: array[key] for name, array in self.kwds.items()}
        part.shift, part.index, part.columns = self.shift[key], None, None
        part.shape, part.nseries = part.shift.shape, part.shift.shape[1]
        return part

    def _call(self, method: str, *points: Numbers) -> Array:
        with np.errstate(divide="ignore"):
            return np.asarray(getattr(self.family, method)(*points, *self.args, **self.kwds))
