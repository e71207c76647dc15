"""Normal and Student's t predictive distributions."""

import copy
from abc import abstractmethod
from collections.abc import Sequence
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy import special

from dfdiag.arrays import Array, Data, Numbers, RowKey
from dfdiag.distributions import crps
from dfdiag.distributions.base import Distribution
from dfdiag.distributions.matrices import cholesky, forward_solve
from dfdiag.distributions.orthant import orthant_z
from dfdiag.distributions.scores import gamma_z, ratio_z, student_z
from dfdiag.exceptions import DataError
from dfdiag.inputs.labels import shown_rows
from dfdiag.inputs.memory import check_memory
from dfdiag.inputs.parameters import read_moments

MANY_DRAWS = 30_000  # Fewer do not repay a kernel's compilation.
_NORMAL_DF = 2e9  # With more degrees of freedom, rounding outweighs the distance to the normal.


def spherical_draws(shape: tuple[int, ...], df: Numbers | None, rng: np.random.Generator) -> Array:
    """Uncorrelated unit-variance vectors along the last axis: normal if `df` is None, else t."""
    scales = np.ones((*shape[:-1], 1))
    if df is not None:
        # A stream of its own for the scales keeps the first rows the same when rows are added.
        squares = np.random.default_rng(rng.integers(2**63)).chisquare(df, scales.shape)
        scales = np.sqrt((df - 2) / squares)
    if scales.size * shape[-1] < MANY_DRAWS or not isinstance(rng, np.random.Generator):
        return rng.standard_normal(shape) * scales
    from dfdiag.distributions.normal_kernel import fill_normal

    draws = np.empty(shape)
    fill_normal(rng, scales.ravel(), draws.reshape(-1, shape[-1]))
    return draws


def _student_quantile(z: Array, df: Array) -> Array:
    return np.copysign(special.stdtrit(df, special.ndtr(-np.minimum(np.abs(z), 30))), z)


class Elliptical(Distribution):
    """What the normal and the t share: every linear combination is of the same family."""

    linear = True
    costly_orthants = True
    elliptical = True
    df: Any = None
    # Variances by row and series, which a wide panel could not afford as matrices.
    _diagonal: Array | None = None

    def __init__(self, mean: Data, cov: Data, df: Data | None = None) -> None:
        (means, covs, dfs), self.index, self.columns = read_moments(mean, cov, df)
        self._set(means, covs)
        if df is not None:
            self.df = float(dfs[0]) if len(dfs) == 1 else dfs.astype(float)

    @classmethod
    def unchecked(cls, mean: Array, cov: Array, df: float | None = None) -> Self:
        """From arrays that dfdiag made itself: (rows, series) and (rows or 1, series, series)."""
        forecasts = cls.__new__(cls)
        forecasts._set(mean, cov)
        forecasts.df = df
        return forecasts

    @cached_property
    def cov(self) -> Array:
        """The covariances, (rows or 1, series, series)."""
        variances = self._spread
        remedy = 'Test the series as a panel, with kind="marginal".'
        check_memory("The series' joint distribution", 32 * variances.size * self.nseries, remedy)
        return variances[:, :, None] * np.eye(self.nseries)

    @abstractmethod
    def unit_z(self, standardised: Array) -> Array:
        """The normal score of a unit-variance margin, (rows,) or (rows, series)."""

    @abstractmethod
    def _unit_quantile(self, probability: float) -> Numbers:
        """The quantile of a unit-variance margin."""

    @abstractmethod
    def _unit_tail_mean(self, probability: float) -> Numbers:
        """The mean of a unit-variance margin below that quantile."""

    def __len__(self) -> int:
        return len(self.mean)

    def __getitem__(self, rows: RowKey) -> Self:
        rows = [rows] if isinstance(rows, int | np.integer) else rows
        spread = self._spread
        part = self._with(self.mean[rows], spread if len(spread) == 1 else spread[rows])
        part.df = self.df[rows] if np.ndim(self.df) else self.df
        part.index, part.columns = None if self.index is None else self.index[rows], self.columns
        return part

    @classmethod
    def concatenate(cls, parts: Sequence[Self]) -> Self:
        """The rows of `parts`, one after another."""
        covs = [np.broadcast_to(part.cov, (len(part), *part.cov.shape[1:])) for part in parts]
        whole = parts[0]._with(np.vstack([part.mean for part in parts]), np.vstack(covs))
        whole.index = None
        if whole.df is not None:
            whole.df = np.concatenate([np.broadcast_to(part.df, len(part)) for part in parts])
        return whole

    def reorder(self, order: Sequence[int]) -> Self:
        """The distribution of ``y[:, order]``."""
        at = list(order)
        return self._with(self.mean[:, at], self.cov[:, at][:, :, at])

    def stacked(self, rows: Array, series: Array) -> Self:
        """The margins of these pairs of a row and a series, as one series."""
        variances = self.variances()[rows, series]
        part = self._with(self.mean[rows, series][:, None], variances[:, None, None])
        part.df, part.index = self.df[rows] if np.ndim(self.df) else self.df, None
        return part

    def degrees_of_freedom(self) -> Array | float | None:
        """Those of the t, in all or by row; None for the normal."""
        return self.df

    def check_parameters(self, index: pd.Index) -> None:
        """Refuse a variance that is not positive."""
        if (flat := (self.variances() <= 0).any(axis=1)).any():
            raise DataError(
                f"The forecast's variance is not positive at {shown_rows(flat, index)}. "
                "Correct it, or replace it by NaN and pass missing='drop'."
            )

    def weighted_sum(self, weights: Array) -> Self:
        """The distribution of ``w'y``, which is of the same family."""
        mean = (self.mean * weights).sum(axis=1, keepdims=True)
        return self._with(mean, weights[:, None] @ self.cov @ weights[:, :, None])

    def sample(self, size: int, rng: np.random.Generator) -> Array:
        """Independent draws, (rows, size, series)."""
        df = self.df[:, None, None] if np.ndim(self.df) else self.df
        draws = spherical_draws((len(self), size, self.nseries), df, rng)
        if self._diagonal is not None:
            draws *= np.sqrt(self._diagonal)[:, None]
            draws += self.mean[:, None]
            return draws
        step = 1 + 2**14 // max(draws[:1].size, 1)  # In place, and within the cache.
        for rows in (slice(at, at + step) for at in range(0, len(draws), step)):
            factor = self._factor if len(self._factor) == 1 else self._factor[rows]
            np.add(draws[rows] @ factor.transpose(0, 2, 1), self.mean[rows, None], out=draws[rows])
        return draws

    def means(self) -> Array:
        """The means, (rows, series)."""
        return self.mean

    def variances(self) -> Array:
        """The variances, (rows, series)."""
        if self._diagonal is None:
            return super().variances()
        return np.broadcast_to(self._diagonal, self.mean.shape)

    def covariances(self) -> Array:
        """The covariances, (rows or 1, series, series)."""
        return self.cov

    def leading_logpdf(self, y: Array) -> Array:
        """In column j, the log density of the series before j."""
        logs = np.zeros(self.mean.shape)
        for j in range(1, self.nseries):
            logs[:, j] = self._with(self.mean[:, :j], self.cov[:, :j, :j]).logpdf(y[:, :j])
        return logs

    def rosenblatt(self, y: Array, v: Array | None = None) -> Array:
        """The quantile residual of each series given those before it."""
        return self.spherical_residuals(self._whitened(y))

    def marginal(self, y: Array, v: Array | None = None) -> Array:
        """The quantile residual of each series under its own margin."""
        return self.unit_z(self._errors(y) / np.sqrt(self.variances()))

    def inverse_marginal(self, z: Array) -> Array:
        """The outcomes whose `marginal` residuals are `z`, (rows, size, series)."""
        if self.df is not None:
            df = np.reshape(self.df, (-1, 1, 1))
            z = _student_quantile(z, df) * np.sqrt(1 - 2 / df)
        return self.mean[:, None] + np.sqrt(self.variances())[:, None] * z

    def inverse_rosenblatt(self, z: Array) -> Array:
        """The outcomes whose `rosenblatt` residuals are `z`, (rows, size, series)."""
        white = z.copy()
        if self.df is not None:
            df = np.reshape(self.df, (-1, 1))
            spread = df - 2
            for j in range(self.nseries):
                white[..., j] = _student_quantile(z[..., j], df + j) * np.sqrt(spread / (df + j))
                spread = spread + white[..., j] ** 2
        return self.mean[:, None] + white @ self._factor.transpose(0, 2, 1)

    def linear_scan(self, y: Array, weights: Array, v: Array | None = None) -> Array:
        """The quantile residual of ``w'y``."""
        return self.unit_z(np.einsum("ti,ti->t", weights, self._errors(y)) / self._sd(weights))

    def orthant_scan(self, y: Array, centre: Array, axes: Array, v: Array | None = None) -> Array:
        """The quantile residual of ``max(axes @ (y - centre))``."""
        if axes.ndim == 2:
            outcome, mean = axes * (y - centre), axes * (self.mean - centre)
            cov = axes[:, :, None] * self.cov * axes[:, None, :]
        else:
            outcome = np.einsum("tij,tj->ti", axes, y - centre)
            mean = np.einsum("tij,tj->ti", axes, self.mean - centre)
            cov = axes @ self.cov @ axes.transpose(0, 2, 1)
        sd = np.sqrt(np.einsum("tii->ti", cov))
        # NumPy reduces a short last axis slowly.
        upper = (np.asfortranarray(outcome).max(axis=1, keepdims=True) - mean) / sd
        if self.nseries == 1:
            return self.unit_z(upper[:, 0])
        if self.df is not None:
            upper *= np.sqrt(self._df_column() / (self._df_column() - 2))
        return orthant_z(upper, cov / (sd[:, :, None] * sd[:, None, :]), self.df)

    def quantile(self, probability: float, weights: Array) -> Array:
        """The `probability` quantile of ``w'y``."""
        centre = np.einsum("ti,ti->t", weights, self.mean)
        return centre + self._unit_quantile(probability) * self._sd(weights)

    def tail_mean(self, probability: float, weights: Array) -> Array:
        """The mean of ``w'y`` below its `probability` quantile."""
        centre = np.einsum("ti,ti->t", weights, self.mean)
        return centre + self._unit_tail_mean(probability) * self._sd(weights)

    @cached_property
    def _factor(self) -> Array:
        return cholesky(self.cov)

    def _with(self, mean: Array, cov: Array) -> Self:
        other = copy.copy(self)
        if cov is not self._spread:
            other.__dict__.pop("_factor", None)
            other.__dict__.pop("cov", None)
            other.columns = None
        other._set(mean, cov)
        return other

    def _set(self, mean: Array, spread: Array) -> None:
        self.mean, self.nseries = mean, mean.shape[1]
        self._diagonal = spread if spread.ndim == 2 else None
        if spread.ndim == 3:
            self.cov = spread

    @property
    def _spread(self) -> Array:
        return self.cov if self._diagonal is None else self._diagonal

    def _errors(self, y: Array) -> Array:
        return np.reshape(np.asarray(y, dtype=float), (-1, self.nseries)) - self.mean

    def _whitened(self, y: Array) -> Array:
        return forward_solve(self._factor, self._errors(y))

    def _distance(self, y: Array) -> Array:
        white = self._whitened(y)
        return np.einsum("ti,ti->t", white, white)

    def _half_log_det(self) -> Array:
        return np.log(np.einsum("tii->ti", self._factor)).sum(axis=1)

    def _sd(self, weights: Array) -> Array:
        if self._diagonal is not None:
            return np.sqrt(np.where(weights == 0, 0, weights**2 * self._diagonal).sum(axis=1))
        if len(self.cov) == 1:
            return np.sqrt(np.einsum("ti,ti->t", weights @ self.cov[0], weights))
        return np.sqrt(np.einsum("ti,tij,tj->t", weights, self.cov, weights))

    def _df_column(self) -> Any:
        return self.df[:, None] if np.ndim(self.df) else self.df


class Normal(Elliptical):
    r"""Normal forecasts, :math:`y_t \sim N(\mu_t, H_t)`.

    Parameters
    ----------
    mean : array_like
        (rows, series); (rows,) for one series; or one value or vector for all rows.
    cov : array_like
        (rows, series, series), or one matrix for all rows. For one series, the *variance*.
        (rows, series) holds the variances of uncorrelated series, unless it is square.

    Examples
    --------
    >>> import numpy as np
    >>> from dfdiag import Normal
    >>> Normal([0.0, 1.0], [4.0, 1.0]).rosenblatt(np.array([[1.0], [3.0]])).ravel()
    array([0.5, 2. ])
    """

    gaussian = True

    def __init__(self, mean: Data, cov: Data) -> None:
        super().__init__(mean, cov)

    def marginal_crps(self, y: Array) -> Array:
        """The CRPS of each row and series."""
        return crps.normal(y, self.mean, np.sqrt(self.variances()))

    def states_independence(self) -> bool:
        """Whether there are several series, all uncorrelated."""
        return self.nseries > 1 and bool(np.count_nonzero(self.cov) == len(self.cov) * self.nseries)

    def logpdf(self, y: Array) -> Array:
        """The log density of each row's outcome."""
        return -0.5 * (self.nseries * np.log(2 * np.pi) + self._distance(y)) - self._half_log_det()

    def spherical_residuals(self, white: Array) -> Array:
        """Whitened normal errors are their own quantile residuals."""
        return white

    def contour_scan(self, y: Array, v: Array | None = None) -> Array:
        """The normal score of the chi-square probability outside the outcome's ellipsoid."""
        return -gamma_z(self._distance(y) / 2, self.nseries / 2)

    def unit_z(self, standardised: Array) -> Array:
        return standardised

    def _unit_quantile(self, probability: float) -> Numbers:
        return special.ndtri(probability)

    def _unit_tail_mean(self, probability: float) -> Numbers:
        return -np.exp(-0.5 * special.ndtri(probability) ** 2) / np.sqrt(2 * np.pi) / probability


class StudentT(Elliptical):
    r"""Elliptical Student's t forecasts, given by their *covariance*, not their scale matrix.

    With :math:`e = \mathrm{chol}(H)^{-1}(y - \mu)` and :math:`q_j = \sum_{i<j} e_i^2`, the
    Rosenblatt PIT is :math:`u_j = T_{d_j}(e_j \sqrt{d_j / (\nu - 2 + q_j)})`,
    :math:`d_j = \nu + j - 1`. Ishida (2005, equation 24) prints this scale inverted.

    Parameters
    ----------
    mean, cov : array_like
        As for `Normal`.
    df : float or array_like
        The degrees of freedom, above 2; one value, or one a row. Infinity gives the normal.

    Examples
    --------
    >>> import numpy as np
    >>> from dfdiag import StudentT
    >>> StudentT(0.0, 1.0, df=5).quantile(0.01, np.ones((1, 1))).round(3)
    array([-2.606])
    """

    def __init__(self, mean: Data, cov: Data, df: Data) -> None:
        super().__init__(mean, cov, df)
        if df is None or not np.all(self.df > 2):
            raise DataError(
                "StudentT is given by its covariance, so df must be above 2. "
                "For other values use scipy.stats.t."
            )
        self.df = np.minimum(self.df, _NORMAL_DF)

    def marginal_crps(self, y: Array) -> Array:
        """The CRPS of each row and series."""
        df = np.reshape(self.df, (-1, 1))
        return crps.student(y, df, self.mean, np.sqrt(self.variances() * (df - 2) / df))

    def logpdf(self, y: Array) -> Array:
        """The log density of each row's outcome."""
        df, half = self.df, self.nseries / 2
        constant = special.gammaln(half) - special.betaln(df / 2, half)
        constant = constant - half * np.log(np.pi * (df - 2)) - self._half_log_det()
        return constant - (df / 2 + half) * np.log1p(self._distance(y) / (df - 2))

    def spherical_residuals(self, white: Array) -> Array:
        """The quantile residual of each whitened error given those before it."""
        z, spread = np.empty(white.shape), self.df - 2
        for j, column in enumerate(white.T):
            z[:, j] = student_z(column * np.sqrt((self.df + j) / spread), self.df + j)
            spread = spread + column**2
        return z

    def contour_scan(self, y: Array, v: Array | None = None) -> Array:
        """The normal score of the F probability outside the outcome's ellipsoid."""
        return -ratio_z(self._distance(y) / (self.df - 2), self.nseries / 2, self.df / 2)

    def unit_z(self, standardised: Array) -> Array:
        df = self.df if standardised.ndim == 1 else self._df_column()
        return student_z(standardised * np.sqrt(df / (df - 2)), df)

    def _unit_quantile(self, probability: float) -> Numbers:
        return special.stdtrit(self.df, probability) * np.sqrt(1 - 2 / self.df)

    def _unit_tail_mean(self, probability: float) -> Numbers:
        df, edge = self.df, special.stdtrit(self.df, probability)
        density = (1 + edge**2 / df) ** (-(df + 1) / 2) / (np.sqrt(df) * special.beta(0.5, df / 2))
        return -density * (df + edge**2) / (df - 1) / probability * np.sqrt(1 - 2 / df)
