"""Which fitted models can be diagnosed, and the one call that does it."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from dfdiag import inputs
from dfdiag.exceptions import DataError, OptionError
from dfdiag.models.adapters import arch_models, glm, linear, markov, state_space
from dfdiag.models.adapters.base import Source, refuse
from dfdiag.models.estimation.plan import make_plan
from dfdiag.models.estimation.schemes import given_window, report_windows
from dfdiag.models.results import DensityResultsWrapper

# By exact class: a subclass, such as MarkovAutoregression or ARDL, is another model.
_READERS: dict[tuple[str, str], Callable[[Any], Source]] = {
    ("statsmodels", "ARIMA"): state_space.read_arima,
    ("statsmodels", "SARIMAX"): state_space.read_sarimax,
    ("statsmodels", "VARMAX"): state_space.read_varmax,
    ("statsmodels", "AutoReg"): linear.read_autoreg,
    ("statsmodels", "VAR"): linear.read_var,
    ("statsmodels", "OLS"): linear.read_ols,
    ("statsmodels", "GLM"): glm.read_glm,
    ("statsmodels", "MarkovRegression"): markov.read_markov,
    **{("arch", name): arch_models.read_arch for name in arch_models.MEAN_MODELS},
}


def from_results(fitted: Any, holdout: Any = None, exog: Any = None) -> DensityResultsWrapper:
    r"""Diagnose a model that was fitted with statsmodels or arch.

    The parameters are kept as fitted. The bootstrap simulates from them and refits each sample
    by the same estimator. Before anything else, :math:`\sum_t \log f_t(y_t)` is checked against
    the library's own log-likelihood.

    Parameters
    ----------
    fitted : results
        Of statsmodels' ARIMA, SARIMAX, VARMAX, AutoReg, VAR, OLS, GLM (Gaussian, Poisson,
        negative binomial, gamma) or MarkovRegression, or of one of arch's univariate models.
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
    source = _read(fitted)
    dataset = source.model.dataset
    nobs_fit = len(dataset) - source.held_out
    if holdout is not None:
        dataset = inputs.append_rows(dataset, holdout, source.build_exog(holdout, exog))
    model = source.model.on_data(replace(dataset, notes=dataset.notes + source.notes), nobs_fit)
    _check_likelihood(model.loglike(source.params), source)
    plan = make_plan(model, len(dataset) - nobs_fit, fixed=source.fixed, estimated=source.estimated)
    windows = [replace(given_window(model, plan, source.params), converged=source.converged)]
    report_windows(model, windows)
    return model.results_class(model, plan, windows).wrapped()


def _read(fitted: Any) -> Source:
    model_class = type(getattr(fitted, "model", None))
    reader = _READERS.get((model_class.__module__.partition(".")[0], model_class.__name__))
    if reader is None or not hasattr(fitted, "params"):
        known = ", ".join(name for library, name in _READERS if library == "statsmodels")
        raise refuse(
            f"a {type(fitted).__name__}: it needs what fit() returns for statsmodels' {known}, "
            "or for an arch model"
        )
    endog = getattr(fitted.model, "endog", [0.0])
    if endog is None:
        raise refuse("results whose data were removed")
    if np.isnan(endog).any():
        raise refuse("a model that was fitted through missing values; drop them and refit")
    try:
        return reader(fitted)
    except DataError as error:
        hint = " AutoReg, VAR, ARIMA and dfdiag.VARModel model lags." * ("lags=" in str(error))
        raise DataError(f"In the data of the fitted model: {error}{hint}") from None


def _check_likelihood(ours: float, source: Source) -> None:
    if np.isclose(ours, source.loglike, rtol=1e-7, atol=1e-3):
        return
    if any("newest first" in note for note in source.model.dataset.notes):
        raise DataError("The model was fitted with the newest row first. Sort the data and refit.")
    raise refuse(
        f"this {source.model.title()}: rebuilt from its settings, its log-likelihood is "
        f"{ours:.3f} and not {source.loglike:.3f}, so it uses an option that is not supported, "
        "such as an initialisation of its own"
    )
