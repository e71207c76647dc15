"""statsmodels' generalised linear models."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from scipy import stats

from dfdiag import inputs
from dfdiag.arrays import Array
from dfdiag.distributions import Distribution, Normal
from dfdiag.distributions.frozen import Frozen
from dfdiag.models.adapters.base import (
    Adapter,
    Source,
    Spec,
    library_call,
    named,
    refuse,
    regressors,
)
from dfdiag.models.adapters.regression import check_unrestricted, dropped_rows, exog_builder
from dfdiag.models.base import DensityModel, Estimate

# From the mean and the dispersion: the scale, or the negative binomial's fixed alpha.
_FAMILIES: dict[str, Callable[[Array, float], Distribution]] = {
    "Gaussian": lambda mean, scale: Normal(mean[:, None], scale),
    "Gamma": lambda mean, scale: Frozen(stats.gamma, (1 / scale,), {"scale": mean * scale}),
    "Poisson": lambda mean, _: Frozen(stats.poisson, (mean,), {}),
    "NegativeBinomial": lambda mean, a: Frozen(stats.nbinom, (1 / a, 1 / (1 + a * mean)), {}),
}
_WITH_SCALE = ("Gaussian", "Gamma")


class GLMAdapter(Adapter):
    """A GLM. Its offset and exposure, if any, are the last columns of `exog`."""

    def predictive(self, params: Array) -> Distribution:
        """The distribution of every row."""
        return self._rows(params, 0, len(self.endog))

    def simulate_paths(
        self, params: Array, nobs: int, npaths: int, rng: np.random.Generator, start: int
    ) -> Array:
        """Independent rows, given their regressors."""
        return self._rows(params, start, start + nobs).sample(npaths, rng).transpose(1, 0, 2)

    def estimate(self, start: Array | None, fixed: Mapping[int, float], method: str) -> Estimate:
        """statsmodels' reweighted least squares, which needs no second start."""
        from statsmodels.genmod.generalized_linear_model import GLM

        design, offset = self._design(0, self.nobs_fit)
        count = design.shape[1]
        if any(position < count for position in fixed):
            return DensityModel.estimate(self, start, fixed, method)
        with library_call():
            library = GLM(self.endog[: self.nobs_fit, 0], design, self.options["family"], offset)
            origin = None if start is None else start[:count]
            fitted = library.fit(origin, scale=self.options["scale_rule"])
            scale = np.mean(fitted.resid_response**2) if self.options["ml_scale"] else fitted.scale
        params = np.append(fitted.params, fixed.get(count, scale))
        return Estimate(params[: len(self.param_names)], fitted.converged)

    def _design(self, start: int, stop: int) -> tuple[Array, Array]:
        exog, extras = self.exog_rows(start, stop), self.options["extras"]
        count = exog.shape[1] - len(extras)
        offset = np.zeros(len(exog))
        for name, column in zip(extras, exog[:, count:].T, strict=True):
            offset += np.log(column) if name == "exposure" else column
        return exog[:, :count], offset

    def _rows(self, params: Array, start: int, stop: int) -> Distribution:
        design, offset = self._design(start, stop)
        family = self.options["family"]
        name = type(family).__name__
        mean = family.link.inverse(design @ params[: design.shape[1]] + offset)
        if name != "Gaussian" and not (mean > 0).all():
            row = self.dataset.index[start + int(np.argmin(mean > 0))]
            raise ValueError(f"The GLM's mean is not positive at {row}; a log link keeps it so.")
        dispersion = params[-1] if name in _WITH_SCALE else getattr(family, "alpha", 0.0)
        return _FAMILIES[name](mean, dispersion)


def read_glm(fitted: Any) -> Source:
    """A GLM, with the scale that its likelihood uses."""
    check_unrestricted(fitted)
    library, data = fitted.model, fitted.model.data
    family, name = library.family, type(library.family).__name__
    if name not in _FAMILIES:
        raise refuse(f"a GLM of the {name} family, only {', '.join(_FAMILIES)}")
    if (library.freq_weights != 1).any() or (library.var_weights != 1).any():
        raise refuse("a GLM with weights")
    if name not in _WITH_SCALE and fitted.scale != 1:
        raise refuse("a quasi-likelihood fit, which has no predictive distribution")
    extras: dict[str, Any] = {key: getattr(library, key, None) for key in ("offset", "exposure")}
    extras = {key: value for key, value in extras.items() if value is not None}
    if "exposure" in extras:
        extras["exposure"] = np.exp(extras["exposure"])
    names, params = tuple(library.exog_names), np.asarray(fitted.params)
    bounds: list[tuple[float | None, None]] = [(None, None)] * len(names)
    # With the identity link, the Gaussian log-likelihood is not at `fitted.scale`.
    ml_scale = name == "Gaussian" and getattr(family.link, "power", None) == 1
    held = {}
    if name in _WITH_SCALE:
        scale = np.mean(np.asarray(fitted.resid_response) ** 2) if ml_scale else fitted.scale
        names, params, bounds = (*names, "scale"), np.append(params, scale), [*bounds, (0, None)]
        if isinstance(library.scaletype, float) and not ml_scale:
            held["scale"] = scale
    options = {
        "family": family,
        "extras": list(extras),
        "scale_rule": library.scaletype,
        "ml_scale": ml_scale,
    }
    blocks = [(value, [key]) for key, value in extras.items()]
    model = GLMAdapter(
        data.orig_endog,
        regressors(data.orig_endog, named(data.orig_exog), *blocks),
        spec=Spec(f"statsmodels GLM, {name}", names, params, bounds, options=options),
    )
    if name not in _WITH_SCALE:
        inputs.check_counts(model.dataset)
    return Source(
        model,
        params,
        float(fitted.llf),
        converged=getattr(fitted, "converged", True),
        fixed=held,
        notes=dropped_rows(library),
        build_exog=exog_builder(fitted, list(extras)),
    )
