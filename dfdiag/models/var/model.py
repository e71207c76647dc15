"""The vector autoregression with a constant covariance."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from dfdiag import inputs
from dfdiag.arrays import Array, Data
from dfdiag.distributions import Distribution
from dfdiag.distributions.elliptical import spherical_draws
from dfdiag.exceptions import DataError, NoClosedForm, OptionError
from dfdiag.inputs import Dataset
from dfdiag.inputs.options import read_lags
from dfdiag.inputs.seasonal import Seasonal
from dfdiag.models.base import Estimate
from dfdiag.models.built_in import BuiltInModel, Spec
from dfdiag.models.errors import CopulaName, Dist, error_distribution, read_errors
from dfdiag.models.estimation.bias import corrected_coefficients, root_cautions
from dfdiag.models.innovations.joint import from_copula, linear_correlations
from dfdiag.models.innovations.student import NU, NU_BOUNDS
from dfdiag.models.mean import TREND_TERMS, LinearMean
from dfdiag.models.parts import Parameter, Part
from dfdiag.models.var import expected, two_step
from dfdiag.models.var.estimation import least_squares, student_regression
from dfdiag.models.var.likelihood import Derivatives
from dfdiag.models.var.parameters import Values

MAX_SERIES = 100
# With more parameters, standard errors come without the whole covariance matrix.
MAX_DENSE = 1500


@dataclass(frozen=True, kw_only=True)
class VARSpec(Spec):
    """The settings of a `VARModel`."""

    lags: tuple[int, ...]
    trend: str
    dist: Dist
    copula: CopulaName
    df: float | None


class VARModel(BuiltInModel):
    r"""A vector autoregression with constant covariance.

    .. math:: y_t = c + d t + G x_t + \sum_l A_l y_{t-l} + e_t, \qquad \mathrm{Var}(e_t) = \Sigma

    The likelihood conditions on the first ``max(lags)`` rows, and :math:`\Sigma` is its
    maximiser, with no degrees-of-freedom correction (Lütkepohl 2005, section 3.4).

    With a copula, each equation is fitted by its own likelihood and then the copula (Joe 2005).
    ``cov.x.y`` is then the copula's correlation times the two standard deviations.

    Parameters
    ----------
    endog : array_like
        1 to 100 series, oldest row first.
    exog : array_like, optional
        Strictly exogenous regressors.
    lags : int or list of int
        The order, or the lags to include.
    trend : {"c", "n", "ct"}
        A constant, nothing, or a constant and a linear trend.
    dist : {"normal", "t", "skewt", "ged", "jsu", "empirical"} or Innovation
        The errors' distribution. Without `copula` the first two are joint, the t with one ``nu``.
    copula : {"gaussian", "t"}, optional
        Gives each series its own `dist`, joined by this copula. For a `dist` that is not joint
        the default is "t".
    df : float, optional
        Holds the ``nu`` of "t" or "skewt" at this value.
    seasonal : optional
        Seasonal terms in the mean, from the dates or a period.
    missing : {"raise", "drop"}

    Examples
    --------
    >>> import dfdiag
    >>> results = dfdiag.VARModel(dfdiag.datasets.macro(), lags=2).fit()
    >>> list(results.params.index[:3])
    ['const.gdp', 'L1.gdp.gdp', 'L1.consumption.gdp']
    """

    has_trend = True

    def __init__(
        self,
        endog: Data,
        exog: Data | None = None,
        *,
        lags: int | Iterable[int] = 1,
        trend: Literal["c", "n", "ct"] = "c",
        dist: Dist = "normal",
        copula: CopulaName = None,
        df: float | None = None,
        seasonal: Seasonal = None,
        missing: str = "raise",
    ) -> None:
        spec = VARSpec(
            lags=read_lags("lags", lags),
            trend=inputs.check_choice("trend", trend, TREND_TERMS),
            dist=dist,
            copula=copula,
            df=read_errors(dist, copula, df, 1).df,
            seasonal=seasonal,
            missing=missing,
        )
        super().__init__(spec, endog, exog)

    def set_up(self) -> None:
        """Build the mean and the errors."""
        spec = self.spec
        self.lags, self.trend, self.dist, self.df = spec.lags, spec.trend, spec.dist, spec.df
        self.copula = spec.copula
        self.errors = read_errors(spec.dist, spec.copula, spec.df, self.nseries)
        self.mean = LinearMean(self.regressors, spec.lags, spec.trend)
        self.burn = self.mean.order
        if "copula" in self.errors.parts() or self.errors.innovation.plug_in:
            self.methods = ("two-step",)

    def parts(self) -> Mapping[str, Part]:
        """The innovation, and the copula if there is one."""
        return self.errors.parts()

    @property
    def param_names(self) -> list[str]:
        """Each equation's coefficients, ``cov.x.y``, each series' shape, then the joint ``nu``."""
        pairs = [f"cov.{x}.{y}" for at, x in enumerate(self.names) for y in self.names[at:]]
        return self.mean.param_names() + pairs + self._shape_names() + self.errors.joint_names

    @property
    def bounds(self) -> list[tuple[float | None, float | None]]:
        """Only shapes are bounded. A given ``nu`` may lie beyond the range that is searched."""
        shapes = self._shapes()
        pairs: list[tuple[float | None, float | None]] = [(None, None)] * (
            self._size() - len(shapes)
        )
        return pairs + [(2 + 1e-8, None) if p is NU else (p.low, p.high) for p in shapes]

    @property
    def start_params(self) -> Array:
        """Least squares."""
        errors = self.errors
        own = [p.start for p in errors.innovation.parameters[: errors.nshape]]
        joint = np.full(len(errors.joint_names), self.df or NU.start)
        shapes = np.tile(own, (self.nseries, 1))
        return Values(*least_squares(*self._regression()), shapes, joint).vector()

    def predictive(self, params: Array) -> Distribution:
        """The one-step distribution of every row."""
        return self.predictive_from(np.asarray(params, dtype=float), 0)

    def predictive_from(self, params: Array, first: int) -> Distribution:
        """The one-step distributions of the rows from `first` on."""
        values = self._unpack(params)
        return self._around(self.mean.design()[first:] @ values.coef.T, values)

    def last_step(
        self, params: Array, origins: Array, nobs: int, npaths: int, rng: np.random.Generator
    ) -> tuple[Array, Distribution]:
        """`paths_from`, and the distribution of the row after each path."""
        values = self._unpack(params)
        errors = self._shocks(values, (len(origins), npaths, nobs + 1, self.nseries), rng)
        paths, means = self.mean.before_last(values.coef, errors, origins)
        return paths, self._around(means, values)

    def _around(self, means: Array, values: Values) -> Distribution:
        if self.errors.elliptical:
            return error_distribution(means, values.cov[None], values.nu)
        return self.errors.distribution(
            means, values.sd[None], values.corr[None], values.shapes, values.nu
        )

    def predictive_ahead(
        self, params: Array, origins: Array, horizon: int, cumulative: bool
    ) -> Distribution:
        """Normal errors give normal forecasts at every horizon."""
        values = self._unpack(params)
        if not self.errors.elliptical or values.nu is not None:
            raise NoClosedForm("only sums of normal errors have a formula")
        means, cov = self.mean.moments_ahead(values.coef, values.cov, origins, horizon, cumulative)
        return error_distribution(means, cov[None], None)

    def simulate(self, params: Array, nobs: int, rng: np.random.Generator, start: int) -> Array:
        """New rows that continue ``endog[:start]``."""
        return self.simulate_paths(params, nobs, 1, rng, start)[0]

    def simulate_paths(
        self, params: Array, nobs: int, npaths: int, rng: np.random.Generator, start: int
    ) -> Array:
        """Independent continuations of ``endog[:start]``."""
        return self.paths_from(params, np.array([start]), nobs, npaths, rng)[0]

    def paths_from(
        self, params: Array, origins: Array, nobs: int, npaths: int, rng: np.random.Generator
    ) -> Array:
        """Independent continuations from each of `origins`."""
        values, size = self._unpack(params), (len(origins), npaths, nobs, self.nseries)
        return self.mean.propagate_from(values.coef, self._shocks(values, size, rng), origins)

    def _shocks(self, values: Values, size: tuple[int, ...], rng: np.random.Generator) -> Array:
        shocks = spherical_draws(size, values.nu, rng).reshape(-1, self.nseries)
        if self.errors.elliptical:
            errors = shocks @ np.linalg.cholesky(values.cov).T
        else:
            x = shocks @ np.linalg.cholesky(values.corr).T
            errors = values.sd * from_copula(self.errors.innovation, x, values.shapes, values.nu)
        return errors.reshape(size)

    def estimate(self, start: Array | None, fixed: Mapping[int, float], method: str) -> Estimate:
        """Least squares, reweighted under t errors; margins and then the copula for the others."""
        design, y = self._regression()
        params = np.full(self._size(), np.nan)
        params[list(fixed)] = list(fixed.values())
        held = self._unpack(params)
        if not self.errors.elliptical:
            first = None if start is None else self._unpack(start)
            values, converged = two_step.estimate_in_steps(
                self.errors.innovation, design, y, held, first
            )
            return Estimate(values.vector(), converged)
        free_nu = bool(np.isnan(held.joint).all())
        if len(fixed) > (not free_nu):
            return super().estimate(start, fixed, method)
        coef, cov = least_squares(design, y)
        if held.nu is None:
            return Estimate(held._replace(coef=coef, cov=cov).vector())
        nu = NU.start if start is None else float(np.clip(start[-1], *NU_BOUNDS))
        nu = nu if free_nu else held.nu
        coef, cov, nu, converged = student_regression(design, y, coef, cov, nu, free_nu)
        return Estimate(Values(coef, cov, held.shapes, np.array([nu])).vector(), converged)

    def null_params(self, params: Array, free: Array) -> Array:
        """The estimates with the lags corrected for their bias."""
        values = self._unpack(params)
        coef = corrected_coefficients(self.mean, values.coef, self._unpack(free).coef, self.burn)
        return values._replace(coef=coef).vector()

    def score_obs(self, params: ArrayLike) -> Array:
        """The derivatives of each row's log density; analytic for joint normal and t errors."""
        if not self.errors.elliptical:
            return super().score_obs(params)
        return self._derivatives(params).scores()

    def hessian(self, params: ArrayLike) -> Array:
        """The second derivatives of the log-likelihood."""
        if not self.errors.elliptical:
            return super().hessian(params)
        return self._derivatives(params).hessian()

    def covariance(self, params: Array, free: Array, method: str, cov_type: str) -> Array:
        """The covariance of the estimates."""
        self._check_dense()
        if self.errors.elliptical:
            return super().covariance(params, free, method, cov_type)
        effects = np.zeros((self.nobs_fit - self.burn, len(params)))
        for positions, block in self._influences(params, free, cov_type):
            effects[:, positions] = block
        return effects.T @ effects

    def variances(self, params: Array, free: Array, method: str, cov_type: str) -> Array:
        """The diagonal of `covariance`; for a large joint t, from the expected information."""
        if not self.errors.elliptical:
            variances = np.zeros(len(params))
            for positions, block in self._influences(params, free, cov_type):
                variances[positions] = np.square(block).sum(axis=0)
            return variances
        formulas = {"hessian": expected.expected_variances, "robust": expected.sandwich_variances}
        moving = self._moving(params, free)
        regular = moving.coef.all() and moving.cov.all() and cov_type in formulas
        if len(params) <= MAX_DENSE or not regular:
            raise NoClosedForm("these variances need the whole covariance")
        return formulas[cov_type](*self._regression(), self._unpack(params), all(moving.joint))

    def multistep_moments(
        self, params: Array, horizon: int, weights: Array, first: int
    ) -> tuple[Array, Array]:
        """A portfolio's means made 1 to `horizon` rows ahead, and its one-step variance."""
        values = self._unpack(params)
        means = self.mean.multistep(values.coef, horizon, weights, first)
        return means, np.where(np.isnan(means), np.nan, weights @ self._error_cov(values) @ weights)

    def forecast_moments(self, params: Array, horizon: int, start: int) -> tuple[Array, Array]:
        """The exact means and covariances of the next rows."""
        values = self._unpack(params)
        cov = self._error_cov(values)
        return self.mean.forecast(values.coef, np.broadcast_to(cov, (horizon, *cov.shape)), start)

    def check_data(self, dataset: Dataset) -> None:
        """Refuse more series than the model or the machine can take."""
        nobs, nseries = dataset.endog.shape
        needed = 8 * nobs * nseries * (3 * len(self.spec.lags) + 10)
        inputs.check_size("VARModel", nseries, MAX_SERIES, needed)

    def check_window(self, nfree: int) -> None:
        """Require a full-rank design, and enough rows for a covariance matrix."""
        needed = self.mean.shape[1] + self.nseries + self.errors.nshape + 1
        if self.nobs_fit - self.burn < needed:
            raise DataError(
                f"Too few rows: this VAR needs {needed + self.burn} to estimate, and has "
                f"{self.nobs_fit}. Use fewer lags or series, or a shorter hold-out."
            )
        super().check_window(nfree)
        inputs.check_regressors(self.regressors, self.trend, self.nobs_fit)
        innovation = self.errors.innovation
        innovation.check_shape(np.array([p.start for p in innovation.parameters]))

    def check_params(self, params: Array) -> None:
        """Require a positive definite covariance and shapes that define an innovation."""
        super().check_params(params)
        values = self._unpack(params)
        try:
            np.linalg.cholesky(values.cov)
        except np.linalg.LinAlgError:
            raise OptionError("The cov.x.y parameters are not positive definite.") from None
        for shape in () if self.errors.elliptical else values.shapes:
            self.errors.innovation.check_shape(shape)

    def held_params(self) -> dict[str, float]:
        """``nu``, if `df` was given."""
        return self.errors.held(self.names)

    def on_bound(self, params: Array) -> list[str]:
        """The shapes on a bound, such as a ``nu`` whose errors look normal."""
        names, folded = self._shape_names() + self.errors.joint_names, self.folded_params()
        values = params[len(params) - len(names) :]
        return [
            name
            for name, p, value in zip(names, self._shapes(), values, strict=True)
            if min(value - p.low, p.high - value) <= 1e-9 * abs(value) and name not in folded
        ]

    def folded_params(self) -> Sequence[str]:
        """The quantiles and tails of empirical innovations."""
        return self._shape_names() if self.errors.innovation.plug_in else ()

    def cautions(self, params: Array) -> list[str]:
        """A warning near a unit root."""
        return root_cautions(self.mean, self._unpack(params).coef, self.nobs_fit - self.burn)

    def title(self) -> str:
        """Such as ``VAR(2), normal errors``."""
        order = self.burn if len(self.lags) == self.burn else list(self.lags)
        return f"{'VAR' if self.nseries > 1 else 'AR'}({order}), {self.errors.title()}"

    def _shape_names(self) -> list[str]:
        return [name for series in self.names for name in self.errors.shape_names(series)]

    def _shapes(self) -> list[Parameter]:
        """The parameters that end the vector: each series' own, then the joint ``nu``."""
        own = list(self.errors.innovation.parameters[: self.errors.nshape])
        return own * self.nseries + [NU] * len(self.errors.joint_names)

    def _size(self) -> int:
        per_series = self.mean.shape[1] + self.errors.nshape
        pairs = self.nseries * (self.nseries + 1) // 2
        return self.nseries * per_series + pairs + len(self.errors.joint_names)

    def _unpack(self, params: ArrayLike) -> Values:
        return Values.of(np.asarray(params), *self.mean.shape, self.errors.nshape)

    def _regression(self) -> tuple[Array, Array]:
        rows = slice(self.burn, self.nobs_fit)
        return self.mean.design()[rows], self.endog[rows]

    def _error_cov(self, values: Values) -> Array:
        if self.errors.elliptical:
            return values.cov
        corr = linear_correlations(self.errors.innovation, values.shapes, values.corr, values.nu)
        return corr * np.outer(values.sd, values.sd)

    def _moving(self, params: Array, free: Array) -> Values:
        """Marks the parameters that were estimated and are not on a bound."""
        return self._unpack(free & ~np.isin(self.param_names, self.on_bound(params)))

    def _influences(
        self, params: Array, free: Array, cov_type: str
    ) -> Iterator[tuple[Array, Array]]:
        values, moving = self._unpack(params), self._moving(params, free)
        innovation = self.errors.innovation
        return two_step.influences(innovation, *self._regression(), values, moving, cov_type)

    def _derivatives(self, params: ArrayLike) -> Derivatives:
        self._check_dense()
        values = self._unpack(np.asarray(params, dtype=float))
        return Derivatives(*self._regression(), values.coef, values.cov, values.nu)

    def _check_dense(self) -> None:
        size = self._size()
        inputs.check_memory(
            f"The covariance matrix of {size:,} parameters",
            8 * size * (3 * self.nobs_fit + 5 * size),
            'bse and summary() do without it under cov_type="hessian" or "robust". For joint '
            "tests, use fewer series or lags.",
        )
