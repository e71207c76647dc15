"""Reading ARIMA, SARIMAX, VARMAX, UnobservedComponents and DynamicFactor results."""

import copy
from dataclasses import replace
from functools import reduce
from typing import TYPE_CHECKING, Any

import numpy as np

from dfdiag import inputs
from dfdiag.arrays import Array
from dfdiag.exceptions import ModelError
from dfdiag.inputs import Dataset
from dfdiag.inputs.labels import counted
from dfdiag.inputs.reading import KEEP_MISSING
from dfdiag.models.adapters.base import (
    Adapter,
    Source,
    Spec,
    named,
    optimiser_converged,
    refuse,
    regressors,
)
from dfdiag.models.adapters.differenced import DifferencedAdapter, differences
from dfdiag.models.adapters.gaps import Gaps
from dfdiag.models.adapters.state_space import StateSpaceAdapter, run_filter
from dfdiag.models.quiet import library_call

if TYPE_CHECKING:
    from statsmodels.tsa.statespace.mlemodel import MLEModel, MLEResults

_VARIANCES = ("sigma2", "var.")


def read_arima(fitted: "MLEResults") -> Source:
    """An ARIMA, whose `exog` holds its trend as well."""
    if getattr(fitted, "fit_details", None) is not None and not hasattr(fitted, "mlefit"):
        raise refuse("an ARIMA fitted by another method than the default, 'statespace'")
    library = fitted.model
    spec = _spec(fitted, _orders(library), trend_offset=library._spec_arima.trend_offset)
    return _source(fitted, spec, library.data.orig_endog, library._input_exog)


def read_sarimax(fitted: "MLEResults") -> Source:
    """A SARIMAX, on its data before any ``simple_differencing``."""
    library = fitted.model
    steps = [1] * library.orig_k_diff + [library.seasonal_periods] * library.orig_k_seasonal_diff
    if not (library.simple_differencing and steps):
        spec = _spec(fitted, _orders(library))
        return _source(fitted, spec, library.data.orig_endog, library.data.orig_exog)
    if np.isnan(library.endog).any():
        raise ModelError(
            "from_results cannot take simple_differencing=True together with missing values, as "
            "the levels after a gap have no forecast. Refit with simple_differencing=False."
        )
    (p, _, q), (seasonal_p, _, seasonal_q, period) = library.order, library.seasonal_order
    spec = _spec(
        fitted,
        _orders(library),
        order=(p, 0, q),
        seasonal_order=(seasonal_p, 0, seasonal_q, period),
    )
    polynomial = reduce(np.convolve, [np.r_[1, np.zeros(step - 1), -1] for step in steps])
    return _source(fitted, spec, library.orig_endog, library.orig_exog, polynomial)


def read_varmax(fitted: "MLEResults") -> Source:
    """A VARMAX."""
    data = fitted.model.data
    return _source(fitted, _spec(fitted, _orders(fitted.model)), data.orig_endog, data.orig_exog)


def read_components(fitted: "MLEResults") -> Source:
    """An UnobservedComponents model, whose cycle keeps the bounds that its dates gave it."""
    library = fitted.model
    with np.errstate(divide="ignore"):
        periods = tuple(2 * np.pi / np.array(library.cycle_frequency_bound)[::-1])
    detail = f", {library.trend_specification}" if library.trend_specification else ""
    spec = _spec(fitted, detail, cycle_period_bounds=periods)
    return _source(fitted, spec, library.data.orig_endog, library.data.orig_exog)


def read_factors(fitted: "MLEResults") -> Source:
    """A DynamicFactor model."""
    library = fitted.model
    spec = _spec(
        fitted, f", {counted(library.k_factors, 'factor')} of order {library.factor_order}"
    )
    return _source(fitted, spec, library.data.orig_endog, library.data.orig_exog)


def _orders(library: "MLEModel") -> str:
    seasonal = getattr(library, "seasonal_order", (0,))
    return "".join(str(tuple(order)) for order in [library.order, *[seasonal] * bool(seasonal[-1])])


def _spec(fitted: "MLEResults", detail: str, **changes: Any) -> Spec:
    library = fitted.model
    # The model is shared by all its results, and may have been changed since these.
    keywords = (getattr(fitted, "_init_kwds", None) or library._get_init_kwds()) | changes
    for key in ("dates", "freq", "missing", "initialization", "conserve_memory", "filter_method"):
        keywords.pop(key, None)
    if "trend_offset" not in keywords and hasattr(library, "_trend_data"):
        keywords["trend_offset"] = library.trend_offset
    if hasattr(library, "use_exact_diffuse") and type(library).__name__ != "ARIMA":
        keywords["use_exact_diffuse"] = library.use_exact_diffuse
    options = {"class": type(library), "keywords": copy.deepcopy(keywords)}
    names, params = tuple(library.param_names), np.array(fitted.params, dtype=float)
    scale = 1.0
    if keywords.get("concentrate_scale"):
        # Concentrated out, the scale would be estimated from the held-out rows too.
        options["keywords"]["concentrate_scale"], scale = False, float(_in_full(fitted).scale)
        options["diffuse_variance"] = scale * library.ssm.initial_variance
        names = tuple(name.replace("snr.", "var.") for name in names)
        names, params = (*names, "sigma2"), np.append(params, 1.0)
        params[[name.startswith(_VARIANCES) for name in names]] *= scale
    options["library_burn"] = int(fitted.loglikelihood_burn)
    options["timing"] = int(fitted.filter_results.filter_timing)
    start = fitted.filter_results.initialization
    if start.initialization_type is not None:
        options["initialization"] = _plain_initialization(start, scale)
    return Spec(
        f"statsmodels {type(library).__name__}{detail}",
        names,
        params,
        [(0 if name.startswith(_VARIANCES) else None, None) for name in names],
        options=options,
        held=tuple(
            (names[at], params[at]) for at in map(library.param_names.index, fitted.fixed_params)
        ),
    )


def _in_full(fitted: "MLEResults") -> Any:
    """The results with every row kept: under ``low_memory`` a concentrated scale ignores burn."""
    if not fitted.filter_results.memory_no_likelihood:
        return fitted
    with library_call():
        return fitted.model.filter(np.asarray(fitted.params), cov_type="none", conserve_memory=0)


def _plain_initialization(start: Any, scale: float) -> dict[str, Any]:
    """The arguments of an initialization that covers every state, as `extend` sets one."""
    keywords = {
        "initialization_type": start.initialization_type,
        "approximate_diffuse_variance": scale * start.approximate_diffuse_variance,
    }
    if start.initialization_type == "known":
        keywords |= {"constant": start.constant.copy()}
        keywords |= {"stationary_cov": scale * start.stationary_cov}
    return keywords


def _source(
    fitted: "MLEResults", spec: Spec, endog: Any, exog: Any, polynomial: Array | None = None
) -> Source:
    whole = inputs.read_data(endog, regressors(endog, named(exog)), missing=KEEP_MISSING)
    filtered = whole if polynomial is None else differences(whole, polynomial)
    first_row = (filtered.index[0], filtered.endog[0])
    spec = replace(spec, options={**spec.options, "first_row": first_row}, burn=1)
    probe = StateSpaceAdapter.from_checked(filtered, len(filtered), {"spec": spec})
    skipped, skipped_loglike = _diffuse_rows(probe, spec.params)
    adapter: type[Adapter] = StateSpaceAdapter if polynomial is None else DifferencedAdapter
    options = {**spec.options, "polynomial": polynomial}
    spec = replace(spec, options=options, burn=len(whole) - len(filtered) + skipped)
    source = Source(
        adapter.from_checked(whole, len(whole), {"spec": spec}),
        spec.params,
        float(_in_full(fitted).llf) - skipped_loglike,
        converged=optimiser_converged(fitted),
        without_gaps=_without_gaps if polynomial is None else None,
    )
    if hasattr(fitted, "mlefit"):
        return source
    return source.given_except(["sigma2"] if "diffuse_variance" in options else [])


def _diffuse_rows(model: StateSpaceAdapter, params: Array) -> tuple[int, float]:
    """How many first rows have no proper forecast, and their part of the library's likelihood.

    The library's count is too small if values are missing among them, and is zero if the
    user chose a diffuse start.
    """
    library = model.build(model.endog, model.exog)
    filtered, burn = run_filter(library, params), library.loglikelihood_burn
    loglike, variances = np.array(filtered.llf_obs), np.trace(filtered.forecasts_error_cov)
    skipped, cov = max(burn, int(filtered.nobs_diffuse)), filtered.initial_state_cov
    vague = np.diag(cov) == model.options.get("diffuse_variance", library.ssm.initial_variance)
    if vague.any() and (burn == 0 or np.isnan(model.endog).any()):
        library.ssm.initialize_known(filtered.initial_state, cov * np.outer(1 + vague, 1 + vague))
        widened = np.trace(run_filter(library, params).forecasts_error_cov) > 2 * variances
        skipped = max(skipped, 1 + int(np.flatnonzero(widened).max(initial=-1)))
    return skipped, float(loglike[burn:skipped].sum())


def _without_gaps(model: Any, whole: Dataset, nobs_fit: int) -> Adapter:
    """The model on the complete rows of `whole`; its filter still runs through the others."""
    gaps = Gaps(whole, nobs_fit)
    complete = gaps.complete
    note = (
        f"The filter runs through {counted(int((~complete).sum()), 'row')} with missing values, "
        "which the tests leave out."
    )
    spec = replace(
        model.spec, options={**model.options, "gaps": gaps}, burn=int(complete[: model.burn].sum())
    )
    dataset = replace(whole.take(complete), notes=(*whole.notes, note))
    return type(model).from_checked(dataset, int(complete[:nobs_fit].sum()), {"spec": spec})
