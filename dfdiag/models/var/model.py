"""The vector autoregression with normal or Student's t errors."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from dfdiag import inputs
from dfdiag.arrays import Array
from dfdiag.distributions import Distribution
from dfdiag.distributions.elliptical import spherical_draws
from dfdiag.exceptions import DataError, OptionError
from dfdiag.inputs import Dataset
from dfdiag.models.base import DensityModel, Estimate
from dfdiag.models.errors import NU_BOUNDS, error_distribution, read_df
from dfdiag.models.mean import LinearMean, read_lags
from dfdiag.models.var.estimation import least_squares, student_regression
from dfdiag.models.var.likelihood import Derivatives

MAX_SERIES = 100


class VARModel(DensityModel):
    r"""A vector autoregression with constant covariance.

    .. math:: y_t = c + d t + G x_t + \sum_l A_l y_{t-l} + e_t, \qquad \mathrm{Var}(e_t) = \Sigma

    The likelihood conditions on the first ``max(lags)`` rows, and :math:`\Sigma` is its
    maximiser, with no degrees-of-freedom correction (Lütkepohl 2005, section 3.4).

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
    dist : {"normal", "t"}
        The errors' distribution; the t is elliptical, with one parameter ``nu``.
    df : float, optional
        Holds ``nu`` at this value.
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
        endog: Any,
        exog: Any = None,
        *,
        lags: Any = 1,
        trend: str = "c",
        dist: str = "normal",
        df: float | None = None,
        missing: str = "raise",
    ) -> None:
        self.lags = read_lags("lags", lags)
        self.trend = inputs.check_choice("trend", trend, ("n", "c", "ct"))
        self.dist, self.df = dist, read_df(dist, df)
        super().__init__(endog, exog, missing=missing)
        self.mean = LinearMean(self.dataset, self.lags, trend)
        self.burn = self.mean.order

    @property
    def param_names(self) -> list[str]:
        """Each equation's coefficients, then ``cov.x.y``, then ``nu``."""
        pairs = [f"cov.{x}.{y}" for at, x in enumerate(self.names) for y in self.names[at:]]
        return self.mean.param_names() + pairs + ["nu"] * (self.dist == "t")

    @property
    def bounds(self) -> list[tuple[float | None, float | None]]:
        """Only ``nu`` is bounded."""
        return [(2 + 1e-8, None) if name == "nu" else (None, None) for name in self.param_names]

    @property
    def start_params(self) -> Array:
        """Least squares."""
        return self._pack(*least_squares(*self._regression()), self.df or 8.0)

    def predictive(self, params: Array) -> Distribution:
        """The one-step distribution of every row."""
        return self.predictive_from(np.asarray(params, dtype=float), 0)

    def predictive_from(self, params: Array, first: int) -> Distribution:
        """The one-step distributions of the rows from `first` on."""
        coef, cov, nu = self._unpack(params)
        return error_distribution(self.mean.design()[first:] @ coef.T, cov[None], nu)

    def simulate(self, params: Array, nobs: int, rng: np.random.Generator, start: int) -> Array:
        """New rows that continue ``endog[:start]``."""
        return self.simulate_paths(params, nobs, 1, rng, start)[0]

    def simulate_paths(
        self, params: Array, nobs: int, npaths: int, rng: np.random.Generator, start: int
    ) -> Array:
        """Independent continuations of ``endog[:start]``."""
        coef, cov, nu = self._unpack(np.asarray(params, dtype=float))
        shocks = spherical_draws((npaths, nobs, self.nseries), nu, rng)
        return self.mean.propagate(coef, shocks @ np.linalg.cholesky(cov).T, start)

    def estimate(self, start: Array | None, fixed: Mapping[int, float], method: str) -> Estimate:
        """Least squares, reweighted under t errors; numerical if a coefficient is fixed."""
        nu_at = np.prod(self.mean.shape) + self.nseries * (self.nseries + 1) // 2
        held_nu = fixed.get(int(nu_at))
        if len(fixed) > (held_nu is not None):
            return super().estimate(start, fixed, method)
        design, y = self._regression()
        coef, cov = least_squares(design, y)
        if self.dist == "normal":
            return Estimate(self._pack(coef, cov, None))
        nu = held_nu or (8.0 if start is None else float(np.clip(start[-1], *NU_BOUNDS)))
        coef, cov, nu, converged = student_regression(design, y, coef, cov, nu, held_nu is None)
        return Estimate(self._pack(coef, cov, nu), converged)

    def score_obs(self, params: Any) -> Array:
        """The analytic derivatives of each row's log density."""
        return self._derivatives(params).scores()

    def hessian(self, params: Any) -> Array:
        """The analytic second derivatives of the log-likelihood."""
        return self._derivatives(params).hessian()

    def multistep_moments(
        self, params: Array, horizon: int, weights: Array, first: int
    ) -> tuple[Array, Array]:
        """A portfolio's means made 1 to `horizon` rows ahead, and its one-step variance."""
        coef, cov, _ = self._unpack(params)
        means = self.mean.multistep(coef, horizon, weights, first)
        return means, np.where(np.isnan(means), np.nan, weights @ cov @ weights)

    def forecast_moments(self, params: Array, horizon: int, start: int) -> tuple[Array, Array]:
        """The exact means and covariances of the next rows."""
        coef, cov, _ = self._unpack(params)
        return self.mean.forecast(coef, np.broadcast_to(cov, (horizon, *cov.shape)), start)

    def check_data(self, dataset: Dataset) -> None:
        """Refuse more series than the model or the machine can take."""
        nobs, nseries = dataset.endog.shape
        needed = 8 * nobs * nseries * (3 * len(self.lags) + 10)
        inputs.check_size("VARModel", nseries, MAX_SERIES, needed)

    def check_window(self, nfree: int) -> None:
        """Require a full-rank design, and enough rows for a covariance matrix."""
        needed = self.mean.shape[1] + self.nseries + 1
        if self.nobs_fit - self.burn < needed:
            raise DataError(
                f"Too few rows: this VAR needs {needed + self.burn} to estimate, and has "
                f"{self.nobs_fit}. Use fewer lags or series, or a shorter hold-out."
            )
        super().check_window(nfree)
        inputs.check_regressors(self.dataset, self.trend, self.nobs_fit)

    def check_params(self, params: Array) -> None:
        """Require a positive definite covariance and ``nu > 2``."""
        super().check_params(params)
        try:
            np.linalg.cholesky(self._unpack(params)[1])
        except np.linalg.LinAlgError:
            raise OptionError("The cov.x.y parameters are not positive definite.") from None

    def held_params(self) -> dict[str, float]:
        """``nu``, if `df` was given."""
        return {} if self.df is None else {"nu": self.df}

    def on_bound(self, params: Array) -> list[str]:
        """``nu``, if the errors look normal or seem to have no variance."""
        return ["nu"] if self.dist == "t" and not NU_BOUNDS[0] < params[-1] < NU_BOUNDS[1] else []

    def title(self) -> str:
        """Such as ``VAR(2), normal errors``."""
        full = len(self.lags) == self.burn
        order = self.burn if full else list(self.lags)
        return f"{'VAR' if self.nseries > 1 else 'AR'}({order}), {self.dist} errors"

    def advice(self) -> Mapping[str, str]:
        """What to try for each cause."""
        moving = 'DCCModel with vol="garch"'
        return {
            "location": 'trend="c"' if self.trend == "n" else 'a regressor, or scheme="rolling"',
            "scale": f'scheme="rolling", or {moving}',
            "mean-dynamics": f"lags={self.burn + 1} or more, or a nonlinear mean",
            "volatility-dynamics": moving,
            "dependence": 'DCCModel with correlation="dcc", or scheme="rolling"',
            **({"tails": 'dist="t"'} if self.dist == "normal" else {}),
            **({"tails": "leaving df= out, so that nu is estimated"} if self.df else {}),
        }

    def settings(self) -> dict[str, Any]:
        """The constructor's keywords."""
        chosen = {"lags": list(self.lags), "trend": self.trend, "dist": self.dist, "df": self.df}
        return {**chosen, "missing": self.missing}

    def _regression(self) -> tuple[Array, Array]:
        rows = slice(self.burn, self.nobs_fit)
        return self.mean.design()[rows], self.endog[rows]

    def _derivatives(self, params: Any) -> Derivatives:
        values = np.asarray(params, dtype=float)
        needed = 8 * len(values) * (3 * self.nobs_fit + 5 * len(values))
        inputs.check_size("VARModel's standard errors", self.nseries, MAX_SERIES, needed)
        design, y = self._regression()
        return Derivatives(design, y, *self._unpack(values))

    def _pack(self, coef: Array, cov: Array, nu: float | None) -> Array:
        upper = cov[~np.tri(self.nseries, k=-1, dtype=bool)]
        return np.concatenate([coef.ravel(), upper, [nu] * (self.dist == "t")])

    def _unpack(self, params: Array) -> tuple[Array, Array, float | None]:
        nseries, nterms = self.mean.shape
        upper = ~np.tri(nseries, k=-1, dtype=bool)
        cov = np.empty((nseries, nseries))
        cov[upper] = cov.T[upper] = params[nseries * nterms :][: nseries * (nseries + 1) // 2]
        nu = float(params[-1]) if self.dist == "t" else None
        return params[: nseries * nterms].reshape(nseries, nterms), cov, nu
