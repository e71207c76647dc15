"""statsmodels' VAR, AutoReg and OLS: all Gaussian autoregressions fitted by least squares."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from dfdiag.arrays import Array
from dfdiag.models.adapters.base import Source, named, refuse, regressors
from dfdiag.models.adapters.regression import check_unrestricted, dropped_rows, exog_builder
from dfdiag.models.mean import LinearMean
from dfdiag.models.var.model import VARModel

_POWERS = {"n": (), "c": (0,), "t": (1,), "ct": (0, 1), "ctt": (0, 1, 2)}


@dataclass(frozen=True, eq=False)
class _SeasonalMean(LinearMean):
    """A mean with powers of time and seasonal dummies, which go by the row's position."""

    powers: tuple[int, ...] = ()
    period: int = 0

    @property
    def seasons(self) -> range:
        return range(0 in self.powers, self.period)

    @property
    def terms(self) -> list[str]:
        trends = [("const", "trend", "trend_squared")[power] for power in self.powers]
        return [*trends, *(f"season{season + 1}" for season in self.seasons), *super().terms]

    @property
    def nfixed(self) -> int:
        return len(self.powers) + len(self.seasons) + super().nfixed

    def _fixed_terms(self, start: int, stop: int) -> Array:
        rows = np.arange(start, stop)[:, None]
        blocks = [(rows + 1.0) ** self.powers, rows % max(self.period, 1) == self.seasons]
        if self.dataset.exog is not None:
            blocks.append(self.dataset.exog[start:stop])
        return np.hstack(blocks)


class LeastSquaresAdapter(VARModel):
    """A `VARModel` with statsmodels' further deterministic terms and its ``hold_back``."""

    def __init__(
        self,
        endog: Any,
        exog: Any = None,
        *,
        label: str,
        lags: Any = 0,
        trend: str = "n",
        period: int = 0,
        hold_back: int = 0,
    ) -> None:
        super().__init__(endog, exog, lags=lags, trend="n")
        self.mean = _SeasonalMean(self.dataset, self.lags, "n", _POWERS[trend], period)
        self.label, self.burn = label, max(self.burn, hold_back)

    def title(self) -> str:
        """statsmodels' name for the model."""
        return f"statsmodels {self.label}"

    def is_its_spec(self) -> bool:
        """No: `VARModel`'s options are not statsmodels'."""
        return False

    def settings(self) -> Any:
        """Nothing: this is not one of the built-in models."""


def read_var(fitted: Any) -> Source:
    """A VAR, with the covariance that its likelihood uses, ``sigma_u_mle``."""
    data = fitted.model.data
    exog = regressors(data.orig_endog, named(data.orig_exog))
    options = {"lags": int(fitted.k_ar), "trend": fitted.trend}
    model = LeastSquaresAdapter(data.orig_endog, exog, label=f"VAR({fitted.k_ar})", **options)
    return _source(model, fitted, np.asarray(fitted.params).T)


def read_autoreg(fitted: Any) -> Source:
    """An AutoReg. The columns of a ``deterministic=`` process become regressors."""
    library, lags = fitted.model, list(fitted.model.ar_lags or ())
    data, custom = library.data, library.deterministic
    terms = None if custom is None else custom.in_sample()
    model = LeastSquaresAdapter(
        data.orig_endog,
        regressors(data.orig_endog, named(terms), named(data.orig_exog)),
        label=f"AutoReg({max(lags, default=0)})",
        lags=lags,
        trend=library.trend if custom is None else "n",
        period=library.period if library.seasonal and custom is None else 0,
        hold_back=library.hold_back or 0,
    )
    # statsmodels puts the lags between the deterministic terms and the regressors.
    params = np.asarray(fitted.params)
    stop = len(params) - (0 if library.exog is None else library.exog.shape[1])
    before, own, after = np.split(params, [stop - len(lags), stop])
    return _source(model, fitted, np.concatenate([before, after, own]))


def read_ols(fitted: Any) -> Source:
    """An OLS regression, with the variance that its likelihood uses, ``ssr / nobs``."""
    check_unrestricted(fitted)
    data = fitted.model.data
    if np.ndim(fitted.params) > 1 or fitted.model.rank < len(fitted.params):
        raise refuse("a regression with several outcomes or with collinear regressors")
    exog = regressors(data.orig_endog, named(data.orig_exog))
    source = _source(LeastSquaresAdapter(data.orig_endog, exog, label="OLS"), fitted, fitted.params)
    return replace(source, notes=dropped_rows(fitted.model), build_exog=exog_builder(fitted, []))


def _source(model: LeastSquaresAdapter, fitted: Any, coef: Any) -> Source:
    errors = np.reshape(np.asarray(fitted.resid), (-1, model.nseries))
    cov = (errors.T @ errors / len(errors))[np.triu_indices(model.nseries)]
    return Source(model, np.concatenate([np.ravel(coef), cov]), float(fitted.llf))
