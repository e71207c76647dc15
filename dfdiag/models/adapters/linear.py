"""statsmodels' VAR, AutoReg, ARDL and OLS: Gaussian autoregressions fitted by least squares."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from dfdiag.arrays import Array
from dfdiag.exceptions import ModelError
from dfdiag.inputs.checks import check_rows
from dfdiag.inputs.new_rows import NewRows
from dfdiag.models.adapters.base import Source, named, refuse, regressors
from dfdiag.models.adapters.regression import (
    check_unpenalised,
    collinearity,
    dropped_rows,
    held_coefficients,
    new_rows_of,
)
from dfdiag.models.base import Estimate
from dfdiag.models.mean import LinearMean
from dfdiag.models.var.model import VARModel

if TYPE_CHECKING:
    from statsmodels.base.model import Results

_POWERS = {"n": (), "c": (0,), "t": (1,), "ct": (0, 1), "ctt": (0, 1, 2)}


@dataclass(frozen=True, eq=False)
class _SeasonalMean(LinearMean):
    """A mean with powers of time and seasonal dummies, which go by the row's position."""

    powers: tuple[int, ...] = ()
    period: int = 0
    # Pairs of a column of `exog` and its lag, if the columns do not enter as they are.
    distributed: tuple[tuple[int, int], ...] | None = None

    @property
    def regressors(self) -> tuple[tuple[int, int], ...]:
        plain = tuple((column, 0) for column in range(len(self.dataset.exog_names)))
        return plain if self.distributed is None else self.distributed

    @property
    def seasons(self) -> range:
        return range(0 in self.powers, self.period)

    @property
    def terms(self) -> list[str]:
        trends = [("const", "trend", "trend_squared")[power] for power in self.powers]
        names = self.dataset.exog_names
        given = [f"L{lag}.{names[at]}" if lag else names[at] for at, lag in self.regressors]
        seasons = [f"season{season + 1}" for season in self.seasons]
        return [*trends, *seasons, *given, *super().terms[len(names) :]]

    @property
    def nfixed(self) -> int:
        return len(self.powers) + len(self.seasons) + len(self.regressors)

    def _fixed_terms(self, start: int, stop: int) -> Array:
        rows = np.arange(start, stop)[:, None]
        blocks = [(rows + 1.0) ** self.powers, rows % max(self.period, 1) == self.seasons]
        if self.dataset.exog is not None:
            columns, lags = np.array(self.regressors, dtype=int).reshape(-1, 2).T
            blocks.append(self.dataset.exog[np.maximum(rows - lags, 0), columns])
        return np.hstack(blocks)


class LeastSquaresAdapter(VARModel):
    """A `VARModel` with statsmodels' further deterministic terms and its ``hold_back``."""

    mean: _SeasonalMean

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
        distributed: tuple[tuple[int, int], ...] | None = None,
        further: NewRows = NewRows(),  # noqa: B008
    ) -> None:
        super().__init__(endog, exog, lags=lags, trend="n")
        self.mean = _SeasonalMean(self.dataset, self.lags, "n", _POWERS[trend], period, distributed)
        self.label, self.burn = label, max(self.burn, hold_back)
        self._further = further

    def new_rows(self, data: Any, exog: Any, horizon: int = 0) -> tuple[Any, Any]:
        """Further rows, with the columns that the library built from a formula."""
        return self._further.read(self.dataset, data, exog, horizon)

    def estimate(self, start: Array | None, fixed: Mapping[int, float], method: str) -> Estimate:
        """Least squares; if just the coefficients are held, the variance of their errors."""
        count = self.mean.shape[1]
        if self.nseries > 1 or sorted(fixed) != list(range(count)):
            return super().estimate(start, fixed, method)
        coef, rows = np.array([fixed[at] for at in range(count)]), slice(self.burn, self.nobs_fit)
        errors = self.endog[rows, 0] - self.mean.design()[rows] @ coef
        return Estimate(np.append(coef, np.mean(errors**2)))

    def free_regressors(self) -> tuple[Array, Sequence[str]]:
        """The window's columns whose coefficients are estimated, and their names."""
        return self.mean.design()[self.burn : self.nobs_fit], self.mean.terms

    def title(self) -> str:
        """statsmodels' name for the model."""
        return f"statsmodels {self.label}"

    def is_its_spec(self) -> bool:
        """No: `VARModel`'s options are not statsmodels'."""
        return False

    def settings(self) -> Any:
        """Nothing: this is not one of the built-in models."""


def read_var(fitted: "Results") -> Source:
    """A VAR, with the covariance that its likelihood uses, ``sigma_u_mle``."""
    data = fitted.model.data
    exog = regressors(data.orig_endog, named(data.orig_exog))
    options = {"lags": int(fitted.k_ar), "trend": fitted.trend}
    model = LeastSquaresAdapter(data.orig_endog, exog, label=f"VAR({fitted.k_ar})", **options)
    return _source(model, fitted, np.asarray(fitted.params).T)


def read_autoreg(fitted: "Results") -> Source:
    """An AutoReg."""
    library = fitted.model
    label = f"AutoReg({max(library.ar_lags or (), default=0)})"
    return _read_lagged(fitted, label, [named(library.data.orig_exog)], None)


def read_ardl(fitted: "Results") -> Source:
    """An ARDL. Its ``fixed`` regressors are the last columns of `exog`."""
    library, exog = fitted.model, fitted.model.data.orig_exog
    width = 0 if library.exog is None else library.exog.shape[1]
    keys = list(getattr(exog, "columns", range(width)))
    pairs = [
        (keys.index(key) if key in keys else 0, int(lag))
        for key, lags in library.dl_lags.items()
        for lag in lags
    ]
    pairs += [(width + at, 0) for at in range(library._fixed.shape[1])]
    blocks = [named(exog), named(library.data.orig_fixed)]
    return _read_lagged(fitted, f"ARDL{tuple(library.ardl_order)}", blocks, pairs)


def read_ols(fitted: "Results") -> Source:
    """An OLS regression, with the variance that its likelihood uses, ``ssr / nobs``."""
    check_unpenalised(fitted)
    library, data = fitted.model, fitted.model.data
    if np.ndim(fitted.params) > 1 or held_coefficients(fitted):
        raise refuse("a regression with several outcomes or with constraints")
    if library.rank < len(fitted.params):
        fault = collinearity(library.exog, library.exog_names)
        raise ModelError(
            f"{fault} Refit without it."
            if fault
            else "The regressors differ so much in size that the fit lost one. Rescale them."
        )
    exog = regressors(data.orig_endog, named(data.orig_exog))
    model = LeastSquaresAdapter(data.orig_endog, exog, label="OLS", further=new_rows_of(library))
    source = _source(model, fitted, fitted.params)
    return replace(source, notes=source.notes + dropped_rows(library))


def _read_lagged(
    fitted: "Results", label: str, blocks: list[Any], pairs: list[tuple[int, int]] | None
) -> Source:
    """The columns of a ``deterministic=`` process become the first regressors."""
    library, lags = fitted.model, list(fitted.model.ar_lags or ())
    endog, custom = library.data.orig_endog, library.deterministic
    terms = None if custom is None else custom.in_sample()
    shift = 0 if terms is None else terms.shape[1]
    distributed = None
    if pairs is not None:
        distributed = (*((at, 0) for at in range(shift)), *((shift + at, k) for at, k in pairs))
    model = LeastSquaresAdapter(
        endog,
        regressors(endog, named(terms), *blocks),
        label=label,
        lags=lags,
        trend=library.trend if custom is None else "n",
        period=library.period if library.seasonal and custom is None else 0,
        hold_back=library._hold_back,
        distributed=distributed,
    )
    # statsmodels puts the lags between the deterministic terms and the regressors.
    params = np.asarray(fitted.params)
    stop = len(params) - (len(model.mean.regressors) - shift)
    before, own, after = np.split(params, [stop - len(lags), stop])
    source = _source(model, fitted, np.concatenate([before, after, own]))
    rows = len(fitted.resid)
    if fitted.nobs == rows:
        return source
    # An ARDL counts rows that only its regressors' lags use.
    loglike = rows * (fitted.llf / fitted.nobs - np.log(fitted.nobs / rows) / 2)
    note = f"statsmodels' log-likelihood counts {fitted.nobs} rows, but only {rows} are fitted."
    return replace(source, loglike=loglike, notes=(*source.notes, note))


def _source(model: LeastSquaresAdapter, fitted: "Results", coef: Any) -> Source:
    """Coefficients that are not the least-squares ones came from other data, by ``apply``."""
    errors = np.reshape(np.asarray(fitted.resid), (-1, model.nseries))
    cov = (errors.T @ errors / len(errors))[np.triu_indices(model.nseries)]
    params = np.concatenate([np.ravel(coef), cov])
    design = model.mean.design()[model.burn :]
    sizes = np.outer(np.linalg.norm(design, axis=0), np.linalg.norm(errors, axis=0))
    own = model.endog[model.burn :] - design @ np.reshape(coef, (model.nseries, -1)).T
    if model.nseries == 1 and (np.abs(design.T @ own) > 1e-6 * sizes).any():
        return Source(model, params, float(fitted.llf)).given_except(model.param_names[-1:])
    check_rows(model.label, model.burn + design.shape[1] + model.nseries + 1, model.nobs_fit)
    return Source(model, params, float(fitted.llf))
