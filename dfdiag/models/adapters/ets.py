"""statsmodels' exponential smoothing with a likelihood, ETSModel."""

import copy
from collections.abc import Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from dfdiag.arrays import Array
from dfdiag.distributions import Distribution, Normal
from dfdiag.exceptions import NotApplicable
from dfdiag.models.adapters.base import Adapter, Source, Spec, optimiser_converged
from dfdiag.models.base import Estimate
from dfdiag.models.quiet import library_call

if TYPE_CHECKING:
    from statsmodels.tsa.exponential_smoothing.ets import ETSResults

_KEYWORDS = ("error", "trend", "damped_trend", "seasonal", "initialization_method")
# statsmodels keeps alpha, beta / alpha and gamma / (1 - alpha) this far inside (0, 1).
_MARGIN = 1e-4


class ETSAdapter(Adapter):
    """An ETS model. The last parameter, ``sigma2``, is the variance that the library profiles."""

    def predictive(self, params: Array) -> Distribution:
        """Normal forecasts, whose spread grows with the mean if the errors multiply."""
        means = self._smooth(params, self.endog[:, 0], np.empty((0, 0)))[0]
        spread = means**2 if self._multiplies[0] else np.ones(1)
        return Normal(means[:, None], params[-1] * spread[:, None, None])

    def simulate_paths(
        self, params: Array, nobs: int, npaths: int, rng: np.random.Generator, start: int
    ) -> Array:
        """Paths from the states after ``endog[:start]``."""
        errors = np.sqrt(params[-1]) * rng.standard_normal((npaths, nobs))
        return self._smooth(params, self.endog[:start, 0], errors)[1][:, :, None]

    def multistep_moments(
        self, params: Array, horizon: int, weights: Array, first: int
    ) -> tuple[Array, Array]:
        """Means made 1 to `horizon` rows ahead, and the one-step variance, if all is additive."""
        responses = self._responses(params, horizon)
        means = np.full((horizon, len(self.endog)), np.nan)
        means[0] = self._smooth(params, self.endog[:, 0], np.empty((0, 0)))[0]
        errors = self.endog[:, 0] - means[0]
        for step in range(1, horizon):
            means[step, step:] = means[step - 1, step:] - responses[step] * errors[:-step]
        variances = np.where(np.isnan(means), np.nan, weights[0] ** 2 * params[-1])
        return weights[0] * means[:, first:], variances[:, first:]

    def forecast_moments(self, params: Array, horizon: int, start: int) -> tuple[Array, Array]:
        """The exact means and variances of the next rows, if all is additive."""
        if self._multiplies.any():
            return super().forecast_moments(params, horizon, start)
        means = self._smooth(params, self.endog[:start, 0], np.zeros((1, horizon)))[1]
        variances = params[-1] * np.cumsum(self._responses(params, horizon) ** 2)
        return means.T, variances[:, None, None]

    def predictive_ahead(
        self, params: Array, origins: Array, horizon: int, cumulative: bool
    ) -> Distribution:
        """The exact normal forecasts of a later row, or of a sum of rows, if all is additive."""
        if self._multiplies.any():
            return super().predictive_ahead(params, origins, horizon, cumulative)
        steps, responses = np.arange(horizon), self._responses(params, horizon)
        means = self.multistep_moments(params, horizon, np.ones(1), 0)[0]
        means = means[steps, origins[:, None] + steps]
        if cumulative:
            means, responses = means.cumsum(axis=1), responses.cumsum()
        return Normal(means[:, -1:], np.full((1, 1, 1), params[-1] * responses @ responses))

    def library_fit(self, start: Array | None, fixed: Mapping[int, float]) -> Estimate:
        """Maximum likelihood within the user's bounds."""
        last = len(self.param_names) - 1
        library = self._build()
        library.bounds.update(
            {self.param_names[at]: [v, v] for at, v in fixed.items() if at < last}
        )
        params, converged = np.array([fixed.get(at, np.nan) for at in range(last)]), True
        if np.isnan(params).any():
            fitted = library.fit(None if start is None else start[:last], disp=False)
            params, converged = np.asarray(fitted.params), optimiser_converged(fitted)
        outcomes = self.endog[: self.nobs_fit, 0]
        means = self._smooth(np.append(params, 1.0), outcomes, np.empty((0, 0)))[0]
        errors = (outcomes - means) / (means if self._multiplies[0] else 1)
        return Estimate(np.append(params, fixed.get(last, np.mean(errors**2))), converged)

    def admits(self, params: Array) -> bool:
        """Whether the trend's and the season's weights are within what the level's leaves."""
        alpha, beta, gamma = self._window._internal_params(np.asarray(params[:-1]))[:3]
        limits = {"smoothing_trend": alpha - beta, "smoothing_seasonal": 1 - alpha - gamma}
        own = self.options["keywords"]["bounds"]
        return all(v >= 0 for k, v in limits.items() if k in self.param_names and k not in own)

    def on_bound(self, params: Array) -> list[str]:
        """Also the smoothing weights at the limits that depend on ``smoothing_level``."""
        alpha, beta, gamma = self._window._internal_params(np.asarray(params[:-1]))[:3]
        with np.errstate(all="ignore"):
            shares = {"level": alpha, "trend": beta / alpha, "seasonal": gamma / (1 - alpha)}
        found = {f"smoothing_{k}" for k, v in shares.items() if min(v, 1 - v) < 1.01 * _MARGIN}
        found.update(super().on_bound(params))
        return [name for name in self.param_names if name in found]

    @cached_property
    def _multiplies(self) -> Array:
        keywords = self.options["keywords"]
        return np.array([keywords[part] == "mul" for part in ("error", "trend", "seasonal")])

    @cached_property
    def _window(self) -> Any:
        """The library's model of the estimation window, which holds any heuristic first states."""
        with library_call():
            return self._build()

    def _build(self) -> Any:
        keywords = copy.deepcopy(self.options["keywords"])
        return self.options["class"](self.endog[: self.nobs_fit, 0], **keywords)

    def _smooth(self, params: Array, observed: Array, errors: Array) -> tuple[Array, Array]:
        from dfdiag.models.adapters.ets_kernel import smooth

        full = self._window._internal_params(np.asarray(params[:-1], dtype=float))
        return smooth(full, self._multiplies, np.array(observed), errors)

    def _responses(self, params: Array, horizon: int) -> Array:
        """The effect of an error 0 to ``horizon - 1`` rows later."""
        if self._multiplies.any():
            raise NotApplicable("no closed-form multi-step moments for a multiplicative ETS model")
        errors = np.zeros((2, horizon))
        errors[1, 0] = size = np.sqrt(params[-1])
        calm, shocked = self._smooth(params, np.empty(0), errors)[1]
        return (shocked - calm) / size


def read_ets(fitted: "ETSResults") -> Source:
    """An ETSModel. Given parameters are held, but their variance comes from these rows."""
    library = fitted.model
    names = (*library.param_names, "sigma2")
    params = np.append(np.asarray(fitted.params, dtype=float), fitted.scale)
    keywords = {key: getattr(library, key) for key in _KEYWORDS}
    if library.has_seasonal:
        keywords["seasonal_periods"] = library.seasonal_periods
    if library.initialization_method == "known":
        keywords |= {k: getattr(library, k) for k in ("initial_level", "initial_trend")}
        keywords["initial_seasonal"] = library.initial_seasonal
    with library_call():
        plain = type(library)(np.asarray(library.endog), **keywords)
    limits = dict(zip(plain._internal_param_names, plain._setup_bounds(), strict=True))
    keywords["bounds"] = _own_bounds(fitted, limits)
    limits |= keywords["bounds"]
    bounds, held = [], []
    for name, value in zip(names[:-1], params, strict=False):
        low, high = limits[name]
        if low == high == value:
            held.append((name, value))
        if name.startswith("smoothing") and name not in keywords["bounds"]:
            low, high = 0.0, 1.0
        bounds.append((min(low, value), max(high, value)))
    options = {"class": type(library), "keywords": keywords}
    title = f"statsmodels ETS({library.short_name})"
    spec = Spec(title, names, params, [*bounds, (0, None)], options=options, held=tuple(held))
    source = Source(
        ETSAdapter(library.data.orig_endog, spec=spec),
        params,
        float(fitted.llf),
        converged=optimiser_converged(fitted),
    )
    return source if hasattr(fitted, "mlefit") else source.given_except(["sigma2"])


def _own_bounds(
    fitted: "ETSResults", defaults: Mapping[str, tuple[float, float]]
) -> dict[str, list[float]]:
    """The bounds of this fit that are not the `defaults`; equal ones hold a parameter.

    The model's own bounds are those of its last constrained fit. The optimiser's record lists
    just the free parameters, in order, and two of them as shares unless they were given bounds.
    """
    library = fitted.model
    if not hasattr(fitted, "mlefit"):
        return {}
    values = dict(zip(defaults, library._internal_params(np.asarray(fitted.params)), strict=True))
    level = values["smoothing_level"]
    wholes = {"smoothing_trend": level, "smoothing_seasonal": 1 - level}
    searched = (fitted.mle_settings or {}).get("bounds", ())
    free, bounds = list(zip(fitted.mlefit.params, searched, strict=False)), {}
    for name in filter(library.param_names.__contains__, defaults):
        value, (found, limits) = values[name], free[0] if free else (np.nan, ())
        as_share = name in wholes and value == found * wholes[name]
        if name in fitted.fixed_params or not (as_share or value == found):
            limits = (value, value)
        else:
            del free[0]
        if tuple(limits) != defaults[name] or (name in wholes and not as_share):
            bounds[name] = [float(limit) for limit in limits]
    return bounds
