"""Which fitted models can be diagnosed, and the one call that does it."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from statsmodels.tools.sm_exceptions import ConvergenceWarning

from dfdiag import inputs
from dfdiag.arrays import Data
from dfdiag.exceptions import DataError, DataWarning, ModelError, OptionError, warn
from dfdiag.inputs.reading import KEEP_MISSING
from dfdiag.models.adapters import (
    arch_models,
    ets,
    glm,
    linear,
    markov,
    negative_binomial,
    state_space_readers,
    vecm,
)
from dfdiag.models.adapters.base import Adapter, Source, refuse
from dfdiag.models.adapters.regression import collinearity
from dfdiag.models.base import DensityModel
from dfdiag.models.estimation.plan import make_plan
from dfdiag.models.estimation.schemes import given_window, report_windows
from dfdiag.models.results.density import DensityResults

_STATE_SPACE: dict[str, Callable[[Any], Source]] = {
    "ARIMA": state_space_readers.read_arima,
    "SARIMAX": state_space_readers.read_sarimax,
    "VARMAX": state_space_readers.read_varmax,
    "UnobservedComponents": state_space_readers.read_components,
    "DynamicFactor": state_space_readers.read_factors,
}
# By library and exact class: a subclass, such as WLS or UECM, is another model.
_READERS: dict[str, dict[str, Callable[[Any], Source]]] = {
    "statsmodels": {
        **_STATE_SPACE,
        "ETSModel": ets.read_ets,
        "AutoReg": linear.read_autoreg,
        "ARDL": linear.read_ardl,
        "VAR": linear.read_var,
        "VECM": vecm.read_vecm,
        "OLS": linear.read_ols,
        "GLM": glm.read_glm,
        **dict.fromkeys(("Poisson", "Logit", "Probit"), glm.read_discrete),
        **dict.fromkeys(
            ("NegativeBinomial", "NegativeBinomialP"), negative_binomial.read_negative_binomial
        ),
        **dict.fromkeys(("MarkovRegression", "MarkovAutoregression"), markov.read_markov),
    },
    "arch": dict.fromkeys(arch_models.MEAN_MODELS, arch_models.read_arch),
}
_NEAREST = {"ExponentialSmoothing": "ETSModel", "UECM": "ARDL", "DynamicFactorMQ": "DynamicFactor"}


def from_results(
    fitted: object, holdout: Data | None = None, exog: Data | None = None
) -> DensityResults:
    r"""Diagnose a model that was fitted with statsmodels or arch.

    The parameters are kept as fitted. The bootstrap simulates from them and refits each sample
    by the same estimator. Before anything else, :math:`\sum_t \log f_t(y_t)` is checked against
    the library's own log-likelihood. A fit that stopped well below its maximum is reported as not
    converged; such a MarkovAutoregression is refused, with starting values that reach it.

    Parameters
    ----------
    fitted : results
        Of one of arch's univariate models, or of statsmodels' ARIMA, SARIMAX, VARMAX,
        UnobservedComponents, DynamicFactor, ETSModel, AutoReg, ARDL, VAR, VECM, OLS, GLM,
        Poisson, NegativeBinomial, Logit, Probit, MarkovRegression or MarkovAutoregression.
    holdout : array_like, optional
        Later rows that the fit did not see, on which the forecasts are evaluated. Rows after
        arch's ``last_obs`` are held out too. With neither, the diagnostics are in sample.
    exog : array_like, optional
        The regressors of those later rows.

    Returns
    -------
    DensityResults
        With `diagnostics`, `pit`, `value_at_risk` and the rest, in the data's own units.

    Examples
    --------
    >>> import numpy as np
    >>> from statsmodels.tsa.ar_model import AutoReg
    >>> import dfdiag
    >>> y = np.random.default_rng(0).normal(size=300)
    >>> fitted = AutoReg(y[:200], lags=1).fit()
    >>> results = dfdiag.from_results(fitted, holdout=y[200:])
    >>> len(results.predictive), bool(np.isclose(results.llf, fitted.llf))
    (100, True)
    """
    if holdout is None and exog is not None:
        raise OptionError("exog= is for the held-out rows; pass their outcomes as holdout=.")
    if np.isscalar(holdout):
        raise OptionError(
            f"holdout must be the new rows themselves, not {holdout!r}: a fitted model has "
            "already seen its own data. Fit it on the earlier rows, and pass the later ones."
        )
    source = _with_collinearity_noted(_read(fitted))
    model = _with_later_rows(source, holdout, exog)
    if source.estimated and not source.fixed:
        DensityModel.check_window(model, len(source.params) - len(model.held_params()))
        if isinstance(model, Adapter):
            spec = replace(model.spec, loglike=source.loglike)
            model = type(model).from_checked(model.dataset, model.nobs_fit, {"spec": spec})
    _check_likelihood(model.loglike(source.params), source)
    shortfalls = []
    if isinstance(model, Adapter):
        model.check_estimates(source.params)
        shortfalls = model.cautions(source.params)
    held_out = len(model.endog) - model.nobs_fit
    plan = make_plan(model, held_out, fixed=source.fixed, estimated=source.estimated)
    windows = [replace(given_window(model, plan, source.params), converged=source.converged)]
    report_windows(model, windows)
    for sentence in shortfalls:
        warn(sentence, ConvergenceWarning)
        windows = [replace(windows[0], converged=False)]
    return model.results_class(model, plan, windows).wrapped()


def _with_collinearity_noted(source: Source) -> Source:
    """These libraries fit collinear regressors by a pseudo-inverse, or stop on a ridge."""
    model: Any = source.model
    if not source.estimated or source.fixed:
        return source
    fault = collinearity(*model.free_regressors())
    if not fault:
        return source
    note = (
        f"{fault} Their coefficients are arbitrary, and AIC and BIC count too many. "
        "Refit without it."
    )
    warn(note, DataWarning)
    return replace(source, notes=(*source.notes, note))


def _with_later_rows(source: Source, holdout: Any, exog: Any) -> DensityModel:
    model, dataset = source.model, source.model.dataset
    nobs_fit = len(dataset) - source.held_out
    if holdout is not None:
        missing = "raise" if source.without_gaps is None else KEEP_MISSING
        dataset = inputs.append_rows(dataset, *model.new_rows(holdout, exog), missing)
        model.check_data(dataset)
    dataset = replace(dataset, notes=dataset.notes + source.notes)
    if source.without_gaps is None or not np.isnan(dataset.endog).any():
        return model.on_data(dataset, nobs_fit)
    model = source.without_gaps(model, dataset, nobs_fit)
    if holdout is not None and model.nobs_fit == len(model.endog):
        raise DataError("No row of holdout has a value of every series. Pass other rows.")
    return model


def _read(fitted: Any) -> Source:
    model_class = type(getattr(fitted, "model", None))
    name = model_class.__name__
    reader = _READERS.get(model_class.__module__.partition(".")[0], {}).get(name)
    if reader is None or not (hasattr(fitted, "params") or hasattr(fitted, "alpha")):
        if name in _NEAREST:
            raise refuse(f"a fit of {name}; refit it as statsmodels' {_NEAREST[name]} if you can")
        raise refuse(
            f"a {type(fitted).__name__}: it needs what fit() returns for statsmodels' "
            f"{', '.join(_READERS['statsmodels'])}, or for an arch model"
        )
    endog = getattr(fitted.model, "endog", [0.0])
    if endog is None:
        raise refuse("results whose data were removed")
    if name not in _STATE_SPACE and np.isnan(endog).any():
        raise refuse(f"a {name} with missing values; fit it with missing='drop'")
    if not np.isfinite(np.asarray(getattr(fitted, "params", 0.0), dtype=float)).all():
        raise ModelError(
            "The fit failed: some of its parameters are not finite. Fit it again, with other "
            "start_params or a smaller model."
        )
    try:
        return reader(fitted)
    except DataError as error:
        hint = " AutoReg, ARDL, VAR, ARIMA and dfdiag.VARModel model lags." * (
            "lags=" in str(error)
        )
        raise DataError(f"In the data of the fitted model: {error}{hint}") from None


def _check_likelihood(ours: float, source: Source) -> None:
    if np.isclose(ours, source.loglike, rtol=1e-7, atol=1e-3):
        return
    if any("newest first" in note for note in source.model.dataset.notes):
        raise DataError("The model was fitted with the newest row first. Sort the data and refit.")
    raise refuse(
        f"this {source.model.title()}: rebuilt from its settings, its log-likelihood is "
        f"{ours:.3f} and not {source.loglike:.3f}, so it uses an option that is not supported"
    )
