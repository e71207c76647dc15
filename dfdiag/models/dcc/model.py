"""The dynamic conditional correlation model."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from dfdiag import inputs
from dfdiag.arrays import Array
from dfdiag.distributions import Distribution
from dfdiag.distributions.elliptical import spherical_draws
from dfdiag.exceptions import DataError, OptionError
from dfdiag.inputs import Dataset
from dfdiag.models.base import DensityModel, Estimate
from dfdiag.models.dcc import parameters, paths
from dfdiag.models.dcc.parameters import Parameters
from dfdiag.models.errors import error_distribution, read_df
from dfdiag.models.mean import LinearMean, read_lags
from dfdiag.models.var.estimation import least_squares

if TYPE_CHECKING:
    from dfdiag.models.dcc.problem import Problem

MAX_SERIES = 100


class DCCModel(DensityModel):
    r"""GARCH variances and dynamic conditional correlations around a VAR mean.

    With errors :math:`e_t`, :math:`z_{it} = e_{it} / \sqrt{h_{it}}` and
    :math:`n_t = \min(z_t, 0)`,

    .. math::

        h_{it} &= \omega_i + (\alpha_i + \gamma_i 1[e_{i,t-1} < 0]) e_{i,t-1}^2
                  + \beta_i h_{i,t-1} \\
        Q_t &= (1 - a - b) \bar Q - g \bar N + a z_{t-1} z_{t-1}' + g n_{t-1} n_{t-1}' + b Q_{t-1}

    and the correlation matrix is :math:`Q_t` scaled to a unit diagonal (Engle 2002; Cappiello,
    Engle and Sheppard 2006). The targets :math:`\bar Q` and :math:`\bar N` are the means of
    :math:`z_t z_t'` and :math:`n_t n_t'` in the estimation window. One series gives a GARCH model.

    `fit` takes ``method="two-step"`` (Gaussian quasi-likelihood for each margin, then the
    correlations and ``nu``) or ``"joint"``.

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
    vol : {"garch", "gjr", "arch"}
        "garch" has no :math:`\gamma`; "arch" has neither :math:`\gamma` nor :math:`\beta`.
    correlation : {"dcc", "adcc", "constant"}
        "dcc" has no :math:`g`; "constant" has no dynamics.
    dist : {"normal", "t"}
        The errors' distribution; the t is elliptical, with one parameter ``nu``.
    df : float, optional
        Holds ``nu`` at this value.
    variance_targeting : bool
        Whether each :math:`\omega` is set so that the long-run variance is the sample's.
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
    methods = ("two-step", "joint")
    cov_types = ("robust", "hessian", "opg")

    def __init__(
        self,
        endog: Any,
        exog: Any = None,
        *,
        lags: Any = 0,
        trend: str = "c",
        vol: str = "garch",
        correlation: str = "dcc",
        dist: str = "normal",
        df: float | None = None,
        variance_targeting: bool = False,
        missing: str = "raise",
    ) -> None:
        self.lags, self.trend = read_lags("lags", lags), trend
        self.vol = inputs.check_choice("vol", vol, parameters.HAS_VARIANCE_TERM)
        self.correlation = inputs.check_choice(
            "correlation", correlation, parameters.HAS_DYNAMICS_TERM
        )
        self.dist, self.df = dist, read_df(dist, df)
        if not isinstance(variance_targeting, bool | np.bool_):
            raise OptionError(f"variance_targeting is True or False, not {variance_targeting!r}.")
        self.variance_targeting = bool(variance_targeting)
        super().__init__(endog, exog, missing=missing)
        self.mean = LinearMean(self.dataset, self.lags, trend)
        self.burn = self.mean.order
        self._layout = parameters.layout_of(*self.mean.shape, vol, correlation, dist)

    @property
    def param_names(self) -> list[str]:
        """Each series' mean and variance, the dynamics, ``nu``, then the targets."""
        return self._layout.names(self.mean.terms, self.names)

    @property
    def bounds(self) -> list[tuple[float | None, float | None]]:
        """Each parameter's own range. `check_params` also limits the persistences."""
        return self._layout.bounds()

    @property
    def start_params(self) -> Array:
        """The two-step estimates, from which the joint estimator starts."""
        names = self.param_names
        held = {names.index(name): value for name, value in self.held_params().items()}
        return self.estimate(None, held, "two-step").params

    def predictive(self, params: Array) -> Distribution:
        """The one-step distribution of every row."""
        return self.predictive_from(params, 0)

    def predictive_from(self, params: Array, first: int) -> Distribution:
        """The one-step distributions of the rows from `first` on."""
        values = self._unpack(params)
        means, states = self._filter(values, first, len(self.endog))
        return error_distribution(means[first:], states.covariances(), values.nu)

    def simulate(self, params: Array, nobs: int, rng: np.random.Generator, start: int) -> Array:
        """New rows that continue ``endog[:start]``."""
        return self.simulate_paths(params, nobs, 1, rng, start)[0]

    def simulate_paths(
        self, params: Array, nobs: int, npaths: int, rng: np.random.Generator, start: int
    ) -> Array:
        """Independent continuations of ``endog[:start]``."""
        values = self._unpack(params)
        state = self._filter(values, start, start + 1)[1]
        shocks = spherical_draws((npaths, nobs, self.nseries), values.nu, rng)
        return self.mean.propagate(values.coef, paths.simulate_errors(values, state, shocks), start)

    def estimate(self, start: Array | None, fixed: Mapping[int, float], method: str) -> Estimate:
        """Fisher scoring with analytic gradients, from several starts where there is doubt."""
        from dfdiag.models.dcc.estimation import estimate

        held = np.full(self._layout.size, np.nan)
        held[list(fixed)] = list(fixed.values())
        first = None if start is None else self._unpack(start)
        values, converged = estimate(self._problem(held), first, method == "joint")
        return Estimate(np.where(np.isnan(held), self._layout.pack(values), held), converged)

    def covariance(self, params: Array, free: Array, method: str, cov_type: str) -> Array:
        """The covariance of the estimates; "robust" allows for every earlier step and target."""
        from dfdiag.models.dcc.covariance import covariance

        needed = 8 * len(params) * (2 * len(params) + 3 * self.nobs_fit)
        needed += 8 * 8 * self.nseries**2 * self.nobs_fit
        inputs.check_size("DCCModel's standard errors", self.nseries, MAX_SERIES, needed)
        problem = self._problem(np.where(free, np.nan, params))
        return covariance(problem, self._layout, self._unpack(params), method == "joint", cov_type)

    def score_obs(self, params: Any) -> Array:
        """The analytic derivatives of each row's log density, the targets taken as given."""
        from dfdiag.models.dcc.joint import row_scores

        return row_scores(*self._window(), self._unpack(params), self._layout)

    def multistep_moments(
        self, params: Array, horizon: int, weights: Array, first: int
    ) -> tuple[Array, Array]:
        """A portfolio's means and expected one-step variances, made 1 to `horizon` rows ahead."""
        values, nobs = self._unpack(params), len(self.endog)
        origin = max(first - horizon + 1, self.burn)
        states = self._filter(values, origin, nobs)[1]
        variances = np.full((horizon, nobs), np.nan)
        for ahead, expected in enumerate(paths.expected_states(values, states, horizon)):
            reached = variances[ahead, origin + ahead :]
            reached[:] = expected.portfolio_variances(weights)[: len(reached)]
        return self.mean.multistep(values.coef, horizon, weights, first), variances[:, first:]

    def forecast_moments(self, params: Array, horizon: int, start: int) -> tuple[Array, Array]:
        """Means and covariances of the next rows; correlations after the first are approximate."""
        values = self._unpack(params)
        state = self._filter(values, start, start + 1)[1]
        expected = [each.covariances() for each in paths.expected_states(values, state, horizon)]
        return self.mean.forecast(values.coef, np.concatenate(expected), start)

    def check_data(self, dataset: Dataset) -> None:
        """Refuse more series than the model or the machine can take, and warn of prices."""
        nobs, nseries = dataset.endog.shape
        needed = 8 * nobs * nseries * (nseries * (2 + len(self.lags)) + 20)
        inputs.check_size("DCCModel", nseries, MAX_SERIES, needed)
        inputs.warn_if_prices(dataset)

    def check_window(self, nfree: int) -> None:
        """Require a full-rank design, and enough rows for each margin and the correlations."""
        needed = self._layout.width + self.nseries + 4
        if self.nobs_fit - self.burn < needed:
            raise DataError(
                f"Too few rows: this model needs at least {needed + self.burn} to estimate, and "
                f"has {self.nobs_fit}. Use more rows, a shorter hold-out, or fewer lags or series."
            )
        super().check_window(nfree)
        inputs.check_regressors(self.dataset, self.trend, self.nobs_fit)
        if self.mean.terms not in ([], ["const"]):
            least_squares(*self._window()[::-1])  # It raises if the mean determines a series.

    def check_params(self, params: Array) -> None:
        """Require positive variances, positive definite targets and persistences below one."""
        super().check_params(params)
        values = self._unpack(params)
        parameters.check_variances(values, self.names)
        parameters.check_correlations(values)

    def held_params(self) -> dict[str, float]:
        """``nu``, if `df` was given."""
        return {} if self.df is None else {"nu": self.df}

    def on_bound(self, params: Array) -> list[str]:
        """Those on a bound. ``beta`` and ``dcc.b`` also stand for a persistence on its bound."""
        values, (y, design) = self._unpack(params), self._window()
        variances = np.mean((y - design @ values.coef.T) ** 2, axis=0)
        return np.array(self.param_names)[self._layout.on_bound(values, variances)].tolist()

    def folded_params(self) -> Sequence[str]:
        """The targets, but not the constant correlations of a few series."""
        if self.correlation == "constant" and self.nseries <= 4:
            return ()
        return self.param_names[self._layout.first_target :]

    def title(self) -> str:
        """Such as ``GJR-DCC, t errors``."""
        parts = [self.vol.upper()]
        if self.nseries > 1:
            parts.append({"dcc": "DCC", "adcc": "aDCC", "constant": "CCC"}[self.correlation])
        if self.lags:
            order = self.burn if len(self.lags) == self.burn else list(self.lags)
            parts.insert(0, f"{'VAR' if self.nseries > 1 else 'AR'}({order})")
        return f"{'-'.join(parts)}, {self.dist} errors"

    def advice(self) -> Mapping[str, str]:
        """What to try for each cause."""
        rolling = 'scheme="rolling"'
        larger_vol = {"arch": 'vol="garch"', "garch": 'vol="gjr"'}
        larger_correlation = {"constant": 'correlation="dcc"', "dcc": 'correlation="adcc"'}
        return {
            "location": 'trend="c"' if self.trend == "n" else f"a regressor, or {rolling}",
            "scale": rolling,
            "mean-dynamics": f"lags={self.burn + 1} or more",
            "volatility-dynamics": larger_vol.get(self.vol, rolling),
            "dependence": larger_correlation.get(self.correlation, rolling),
            **({"tails": 'dist="t"'} if self.dist == "normal" else {}),
            **({"tails": "leaving df= out, so that nu is estimated"} if self.df else {}),
        }

    def settings(self) -> dict[str, Any]:
        """The constructor's keywords."""
        plain = ("trend", "vol", "correlation", "dist", "df", "variance_targeting", "missing")
        return {"lags": list(self.lags), **{name: getattr(self, name) for name in plain}}

    def _unpack(self, params: Any) -> Parameters:
        return self._layout.unpack(np.asarray(params, dtype=float))

    def _window(self) -> tuple[Array, Array]:
        rows = slice(self.burn, self.nobs_fit)
        return self.endog[rows], self.mean.design()[rows]

    def _problem(self, held: Array) -> "Problem":
        from dfdiag.models.dcc.problem import Problem

        return Problem(*self._window(), self._layout.unpack(held), self.variance_targeting)

    def _filter(self, values: Parameters, first: int, stop: int) -> tuple[Array, paths.States]:
        """Every row's mean, and the states of rows ``first:stop``; `stop` may be one past the end.

        Rows before `burn` get the start-up state.
        """
        means = np.dot(self.mean.design(), values.coef.T)
        errors = self.endog - means
        state = paths.starting_state(values, errors[self.burn : self.nobs_fit])
        count = max(stop - max(first, self.burn), 1)
        states = paths.filter_states(values, state, errors[self.burn : max(stop - 1, 0)], count)
        if first < self.burn:
            rows = np.maximum(np.arange(first, stop) - self.burn, 0)
            states = paths.States(states.h[rows], states.q[rows])
        return means, states
