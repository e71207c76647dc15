"""The dynamic conditional correlation model."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal, Self, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from dfdiag import inputs
from dfdiag.arrays import Array, Data
from dfdiag.distributions import Distribution
from dfdiag.exceptions import DataError, OptionError
from dfdiag.inputs import Dataset
from dfdiag.inputs.lazy_index import changed
from dfdiag.inputs.options import read_lags
from dfdiag.inputs.seasonal import Seasonal
from dfdiag.models.built_in import BuiltInModel, Spec
from dfdiag.models.dcc.charted import in_chart
from dfdiag.models.dcc.correlation import dynamics_on_bound
from dfdiag.models.dcc.covariance import covariance
from dfdiag.models.dcc.estimation import ESTIMATORS, Fitted
from dfdiag.models.dcc.joint import row_scores
from dfdiag.models.dcc.parameters import Bounds, Layout, Parameters, layout_of
from dfdiag.models.dcc.paths import Paths
from dfdiag.models.dcc.problem import Problem, Window, margins_on_bound
from dfdiag.models.dependence import CORRELATIONS
from dfdiag.models.dependence.targets import Targets
from dfdiag.models.errors import CopulaName, Dist, read_errors
from dfdiag.models.estimation.bias import corrected_coefficients, root_cautions
from dfdiag.models.estimation.optimize import Estimate
from dfdiag.models.mean import LinearMean
from dfdiag.models.parts import Part
from dfdiag.models.var.estimation import least_squares
from dfdiag.models.volatility import VOLATILITIES, Volatility

MAX_SERIES = 100

VolName: TypeAlias = Literal[
    "garch", "gjr", "arch", "egarch", "aparch", "tarch", "ngarch", "component", "ewma", "constant"
]


@dataclass(frozen=True, kw_only=True)
class DCCSpec(Spec):
    """The keywords of `DCCModel`."""

    lags: tuple[int, ...]
    trend: str
    vol: VolName | Volatility | type[Volatility]
    correlation: str
    dist: Dist
    copula: CopulaName
    df: float | None
    variance_targeting: bool
    variance_terms: Seasonal = None


class DCCModel(BuiltInModel):
    r"""GARCH-type variances and dynamic conditional correlations around a VAR mean.

    Each series' error :math:`e_{it}` has a variance :math:`h_{it}` that follows `vol`. With
    :math:`z_{it} = e_{it} / \sqrt{h_{it}}` and :math:`n_t = \min(z_t, 0)`,

    .. math::

        Q_t = (1 - a - b) \bar Q - g \bar N + a z_{t-1} z_{t-1}' + g n_{t-1} n_{t-1}' + b Q_{t-1}

    and the correlation matrix is :math:`Q_t` scaled to a unit diagonal (Engle 2002; Cappiello,
    Engle and Sheppard 2006). The targets :math:`\bar Q` and :math:`\bar N` are the means of
    :math:`z_t z_t'` and :math:`n_t n_t'` in the estimation window. Under a `copula`, its normal or
    t variables take the place of z. One series gives a GARCH model.

    `fit` takes ``method="two-step"`` (each margin, then the dependence), ``"joint"`` or, for the
    joint t, ``"moments"`` (``nu`` from the kurtosis).

    Parameters
    ----------
    endog : array_like
        1 to 100 series of returns, in any units, oldest row first.
    exog : array_like, optional
        Strictly exogenous regressors of the mean.
    lags : int or list of int
        The order of the mean, or the lags to include.
    trend : {"c", "n", "ct"}
        A constant, nothing, or a constant and a linear trend.
    vol : str or Volatility
        "garch", "gjr", "arch", "egarch", "aparch", "tarch", "ngarch", "component", "ewma",
        "constant", or a process of your own.
    correlation : {"dcc", "adcc", "constant"}
        "dcc" has no :math:`g`; "constant" has no dynamics.
    dist : str or Innovation
        "normal", "t", "skewt", "ged", "jsu", "empirical", or an innovation of your own.
    copula : {"gaussian", "t"}, optional
        Gives each series its own `dist`, joined by this copula. Without it "normal" and "t" are
        joint, the t with one ``nu``, and any other `dist` has a t copula.
    df : float, optional
        Holds the innovations' ``nu`` at this value.
    variance_targeting : bool
        Whether each ``omega`` is set so that the long-run variance is the sample's.
    variance_exog : array_like, optional
        Regressors :math:`x_t`, known before their row, that multiply each variance by
        :math:`\exp(x_t' \delta_i)`.
    variance_terms : optional
        More such regressors, built as for `seasonal`: ``"hour"``, ``["weekday", "trend"]``.
    seasonal : bool, number, str or tuple, optional
        Seasonal terms in the mean, from the dates or a period.
    missing : {"raise", "drop"}

    Examples
    --------
    >>> import dfdiag
    >>> returns = dfdiag.datasets.equity_returns()
    >>> results = dfdiag.DCCModel(returns, vol="gjr", dist="t").fit(holdout=1000)
    >>> results.params[["dcc.a", "dcc.b"]].round(2).tolist()
    [0.04, 0.95]
    """

    has_trend = True
    cov_types = ("robust", "hessian", "opg")
    _held: tuple[Array, Paths] | None = None

    def __init__(
        self,
        endog: Data,
        exog: Data | None = None,
        *,
        lags: int | Iterable[int] = 0,
        trend: Literal["c", "n", "ct"] = "c",
        vol: VolName | Volatility | type[Volatility] = "garch",
        correlation: Literal["dcc", "adcc", "constant"] = "dcc",
        dist: Dist = "normal",
        copula: CopulaName = None,
        df: float | None = None,
        variance_targeting: bool = False,
        variance_exog: Data | None = None,
        variance_terms: Seasonal = None,
        seasonal: Seasonal = None,
        missing: Literal["raise", "drop"] = "raise",
    ) -> None:
        process = VOLATILITIES.read(vol)
        CORRELATIONS.read(correlation)
        if not isinstance(variance_targeting, bool | np.bool_):
            raise OptionError(f"variance_targeting is True or False, not {variance_targeting!r}.")
        if variance_targeting and not (process.affine and "omega" in process.names):
            raise OptionError(
                f"vol={process.name!r} has no long-run variance omega / (1 - persistence), so it "
                'cannot be targeted. Leave variance_targeting out, or use vol="gjr" or "ngarch".'
            )
        spec = DCCSpec(
            lags=read_lags("lags", lags),
            trend=trend,
            vol=vol,
            correlation=correlation,
            dist=dist,
            copula=copula,
            df=read_errors(dist, copula, df, 1).df,
            variance_targeting=bool(variance_targeting),
            variance_terms=variance_terms,
            seasonal=seasonal,
            missing=missing,
        )
        super().__init__(spec, endog, exog, variance_exog=variance_exog)

    def set_up(self) -> None:
        """Derive the parts and the order of the parameters."""
        spec, side = self.spec, self.side("variance_exog", "variance_terms")
        self.lags, self.trend, self.variance_targeting = (
            spec.lags,
            spec.trend,
            spec.variance_targeting,
        )
        self.vol, self.correlation, self.dist = spec.vol, spec.correlation, spec.dist
        self.copula, self.df = spec.copula, spec.df
        self.mean = LinearMean(self.regressors, spec.lags, spec.trend)
        self.burn = self.mean.order
        self._variance_exog = None if side is None else side.values
        self._variance_names: tuple[str, ...] = () if side is None else side.names
        self._layout = self._layout_with(spec.copula)
        errors = self._layout.errors
        self.methods = ("two-step",) if errors.innovation.plug_in else ("two-step", "joint")
        if errors.joint_names == ["nu"]:
            self.methods += ("moments",)

    @cached_property
    def param_names(self) -> list[str]:
        """Each series' mean, variance and shape; the dynamics, the joint ``nu``, the targets."""
        return self._layout.names(self.mean.terms, self._variance_names, self.names)

    @property
    def bounds(self) -> Bounds:
        """Each parameter's own range. `check_params` also limits the persistences."""
        return self._layout.bounds()

    @property
    def start_params(self) -> Array:
        """The two-step estimates, from which the joint estimator starts."""
        held = {self.param_names.index(name): value for name, value in self.held_params().items()}
        return self.estimate(None, held, "two-step").params

    def predictive(self, params: Array) -> Distribution:
        """The one-step distribution of every row."""
        return self.predictive_from(params, 0)

    def predictive_from(self, params: Array, first: int) -> Distribution:
        """The one-step distributions of the rows from `first` on."""
        return self._paths(params).predictive(first)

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
        """`simulate_paths` from each of the rising `origins`, filtering once."""
        return self._paths(params).simulate(origins, nobs, npaths, rng)

    def last_step(
        self, params: Array, origins: Array, nobs: int, npaths: int, rng: np.random.Generator
    ) -> tuple[Array, Distribution]:
        """`paths_from`, and the distribution of the row after each path."""
        return self._paths(params).last_step(origins, nobs, npaths, rng)

    def multistep_moments(
        self, params: Array, horizon: int, weights: Array, first: int
    ) -> tuple[Array, Array]:
        """A portfolio's means and expected one-step variances, made 1 to `horizon` rows ahead."""
        paths = self._paths(params)
        means = self.mean.multistep(paths.coef, horizon, weights, first)
        return means, paths.portfolio_variances(horizon, weights, first)

    def forecast_moments(self, params: Array, horizon: int, start: int) -> tuple[Array, Array]:
        """Means and covariances of the next rows; correlations after the first are approximate."""
        paths = self._paths(params)
        return self.mean.forecast(paths.coef, paths.expected_covariances(horizon, start), start)

    def estimate(self, start: Array | None, fixed: Mapping[int, float], method: str) -> Estimate:
        """Fisher scoring with analytic gradients, from several starts where there is doubt."""
        layout, held = self._layout, np.full(self._layout.size, np.nan)
        held[list(fixed)] = list(fixed.values())
        if method == "joint" and self.nseries == 1:
            # One series' whole likelihood is that of a margin with its own shape.
            layout, method = self._layout_with("t"), "two-step"

        def estimator(own: Layout, first: Parameters | None) -> Fitted:
            problem = Problem(own, self._window(), given, self.variance_targeting)
            return ESTIMATORS[method](problem, first)

        given = layout.unpack(held)
        first = None if start is None else layout.unpack(np.asarray(start, dtype=float))
        values, converged = in_chart(estimator, layout, given, first)
        return Estimate(np.where(np.isnan(held), layout.pack(values), held), converged)

    def null_params(self, params: Array, free: Array) -> Array:
        """The estimates, less the bias of the lag coefficients."""
        values, at = self._unpack(params), self._layout.mean
        estimated = self._unpack(np.where(free, np.nan, params)).margins[:, at]
        coef = corrected_coefficients(
            self.mean, values.margins[:, at], np.isnan(estimated), self.burn
        )
        values.margins[:, at] = coef
        return np.append(values.margins, params[values.margins.size :])

    def covariance(self, params: Array, free: Array, method: str, cov_type: str) -> Array:
        """The covariance of the estimates; "robust" allows for every earlier step and target."""
        needed = 8 * len(params) * (2 * len(params) + 3 * self.nobs_fit)
        needed += 8 * 8 * self.nseries**2 * self.nobs_fit
        inputs.check_size("DCCModel's standard errors", self.nseries, MAX_SERIES, needed)
        held = self._unpack(np.where(free, np.nan, params))
        problem = Problem(self._layout, self._window(), held, self.variance_targeting)
        values = self._unpack(params)
        return covariance(problem, values, method == "joint", method == "moments", cov_type)

    def score_obs(self, params: ArrayLike) -> Array:
        """The analytic derivatives of each row's log density, the targets taken as given."""
        return row_scores(self._layout, self._window(), self._unpack(params))

    def check_data(self, dataset: Dataset) -> None:
        """Refuse more series than the model or the machine can take, and warn of prices."""
        nobs, nseries = dataset.endog.shape
        needed = 8 * nobs * nseries * (nseries * (2 + len(self.spec.lags)) + 20)
        inputs.check_size("DCCModel", nseries, MAX_SERIES, needed)
        if not self.spec.lags:  # With lags, a persistent series such as a rate is no mistake.
            inputs.warn_if_prices(dataset)

    def check_window(self, nfree: int) -> None:
        """Require full-rank designs, and enough rows for each margin and the correlations."""
        layout = self._layout
        needed = max(layout.width, layout.mean.stop + 4) + self.nseries + 4
        if self.nobs_fit - self.burn < needed:
            raise DataError(
                f"Too few rows: this model needs at least {needed + self.burn} to estimate, and "
                f"has {self.nobs_fit}. Use more rows, a shorter hold-out, or fewer lags or series."
            )
        super().check_window(nfree)
        inputs.check_regressors(self.regressors, self.trend, self.nobs_fit)
        if self._variance_exog is not None:
            self.check_side("variance_exog", "variance_terms")
        if layout.errors.nshape:
            layout.errors.innovation.check_shape(
                np.array([p.start for p in layout.shape_parameters])
            )
        if self.mean.terms not in ([], ["const"]):
            y, design, _ = self._window()
            least_squares(design, y)  # It raises if the mean determines a series.

    def check_params(self, params: Array) -> None:
        """Require positive variances, positive definite targets and persistences below one."""
        super().check_params(params)
        layout, values = self._layout, self._unpack(params)
        for name, margin in zip(self.names, values.margins, strict=True):
            if fault := layout.constraints.fault(margin[layout.volatility]):
                raise OptionError(f"For {name!r}, {fault}.")
            if not layout.errors.elliptical:
                layout.errors.innovation.check_shape(margin[layout.shape])
        values.recursion.check()

    def held_params(self) -> dict[str, float]:
        """The innovations' ``nu``, if `df` was given."""
        return replace(self._layout.errors, df=self.df).held(self.names)

    def on_bound(self, params: Array) -> list[str]:
        """Those on a bound. ``beta`` and ``dcc.b`` also stand for a persistence on its bound."""
        layout, values = self._layout, self._unpack(params)
        margins = margins_on_bound(layout, self._window(), values.margins)
        inside = Targets(*(np.zeros(target.shape, bool) for target in values.targets))
        marks = layout.flatten(margins, dynamics_on_bound(values), inside)
        return np.array(self.param_names)[marks].tolist()

    def folded_params(self) -> Sequence[str]:
        """An empirical shape and the targets, but not a few series' constant correlations."""
        errors, targets = self._layout.errors, self.param_names[self._layout.first_target :]
        shapes = [name for y in self.names for name in errors.shape_names(y)]
        few = self.nseries <= 4 and not self._layout.dependence.parameters
        return [*(shapes if errors.innovation.plug_in else ()), *(() if few else targets)]

    def title(self) -> str:
        """Such as ``GJR-DCC, t errors``."""
        parts = [self._layout.process.name.upper()]
        if self.nseries > 1:
            parts.append(self._layout.dependence.label)
        if self.lags:
            order = self.burn if len(self.lags) == self.burn else list(self.lags)
            parts.insert(0, f"{'VAR' if self.nseries > 1 else 'AR'}({order})")
        return f"{'-'.join(parts)}, {self._layout.errors.title()}"

    def parts(self) -> Mapping[str, Part]:
        """The parts in use, by the keyword that chooses each."""
        dependence = {"correlation": self._layout.dependence} if self.nseries > 1 else {}
        return {"vol": self._layout.process, **self._layout.errors.parts(), **dependence}

    def cautions(self, params: Array) -> list[str]:
        """A warning of a mean that may have a unit root."""
        coef = self._unpack(params).margins[:, self._layout.mean]
        return root_cautions(self.mean, coef, self.nobs_fit - self.burn)

    def least_variances(self, params: Array) -> Array:
        """The one-step variances."""
        return self.predictive(params).variances()

    def held_at(self, params: Array) -> Self:
        """A copy that keeps the recursions of these parameters."""
        return changed(self, _held=(params, self._paths(params)))

    def _layout_with(self, copula: CopulaName) -> Layout:
        sizes = *self.mean.shape, len(self._variance_names)
        return layout_of(*sizes, self.vol, self.correlation, self.dist, copula)

    def _unpack(self, params: ArrayLike) -> Parameters:
        return self._layout.unpack(np.asarray(params, dtype=float))

    def _window(self) -> Window:
        rows, x = slice(self.burn, self.nobs_fit), self._variance_exog
        return Window(self.endog[rows], self.mean.design()[rows], None if x is None else x[rows])

    def _paths(self, params: Array) -> Paths:
        if self._held is not None and self._held[0] is params:
            return self._held[1]
        values = self._unpack(params)
        return Paths(self._layout, values, self.mean, self._variance_exog, self.nobs_fit)
