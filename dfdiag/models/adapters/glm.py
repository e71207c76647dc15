"""statsmodels' generalised linear models, and the discrete models that are such models."""

import copy
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import stats

from dfdiag import inputs
from dfdiag.arrays import Array
from dfdiag.distributions import Distribution, Normal
from dfdiag.distributions.frozen import Frozen
from dfdiag.exceptions import DataError, ModelError
from dfdiag.inputs import Dataset
from dfdiag.inputs.labels import column_name, row_name
from dfdiag.inputs.new_rows import TRIALS
from dfdiag.models.adapters.base import (
    Adapter,
    Source,
    Spec,
    named,
    optimiser_converged,
    refuse,
    regressors,
)
from dfdiag.models.adapters.regression import (
    check_unpenalised,
    dropped_rows,
    held_coefficients,
    new_rows_of,
)
from dfdiag.models.base import Estimate
from dfdiag.models.quiet import library_call

if TYPE_CHECKING:
    from statsmodels.base.model import Model, Results

# From the mean and the dispersion: the scale, the negative binomial's alpha, or the trials.
_FAMILIES: dict[str, Callable[[Array, Any], Distribution]] = {
    "Gaussian": lambda mean, scale: Normal(mean[:, None], scale),
    "Gamma": lambda mean, scale: Frozen(stats.gamma, (1 / scale,), {"scale": mean * scale}),
    "Poisson": lambda mean, _: Frozen(stats.poisson, (mean,), {}),
    "NegativeBinomial": lambda mean, a: Frozen(stats.nbinom, (1 / a, 1 / (1 + a * mean)), {}),
    "Binomial": lambda share, trials: Frozen(stats.binom, (trials, share), {}),
}
_WITH_SCALE = ("Gaussian", "Gamma")


class GLMAdapter(Adapter):
    """A GLM. Its offset, exposure and trials, if any, are the last columns of `exog`."""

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
        free = ~np.isin(np.arange(count), list(fixed))
        coef = np.array([fixed.get(at, 0.0) for at in range(count)])
        if not free.any():
            return super(Adapter, self).estimate(start, fixed, method)
        outcomes = self.endog[: self.nobs_fit, 0]
        if TRIALS in self.options["extras"]:
            outcomes = np.column_stack([outcomes, self._trials(0, self.nobs_fit) - outcomes])
        with library_call():
            # A binomial family keeps the trials of its model.
            family = copy.copy(self.options["family"])
            library = GLM(outcomes, design[:, free], family, offset + design @ coef)
            origin = None if start is None else start[:count][free]
            fitted = library.fit(origin, scale=self.options["scale_rule"])
            scale = np.mean(fitted.resid_response**2) if self.options["ml_scale"] else fitted.scale
        coef[free] = fitted.params
        params = np.append(coef, fixed.get(count, scale))
        return Estimate(params[: len(self.param_names)], fitted.converged)

    def check_data(self, dataset: Dataset) -> None:
        """Counts must be counts, and successes at most their trials."""
        name = type(self.options["family"]).__name__
        if name not in _WITH_SCALE:
            inputs.check_counts(dataset)
        if name == "Binomial":
            paired = dataset.exog is not None and TRIALS in self.options["extras"]
            excess = dataset.endog[:, 0] > (np.asarray(dataset.exog)[:, -1] if paired else 1)
            if excess.any():
                raise DataError(
                    f"Column {dataset.names[0]!r} has more successes than trials at "
                    f"{row_name(dataset.index, int(excess.argmax()))}. Correct that row."
                )

    def free_regressors(self) -> tuple[Array, Sequence[str]]:
        """Under statsmodels' names, and without the offset, the exposure and the trials."""
        design, held = self._design(0, self.nobs_fit)[0], self.held_params()
        free = [at for at in range(design.shape[1]) if self.param_names[at] not in held]
        return design[:, free], [self.param_names[at] for at in free]

    def _design(self, start: int, stop: int) -> tuple[Array, Array]:
        exog, extras = self.exog_rows(start, stop), self.options["extras"]
        count = exog.shape[1] - len(extras)
        columns = dict(zip(extras, exog[:, count:].T, strict=True))
        offset = columns.get("offset", np.zeros(len(exog))) + np.log(columns.get("exposure", 1.0))
        return exog[:, :count], offset

    def _trials(self, start: int, stop: int) -> Any:
        paired = TRIALS in self.options["extras"]
        return self.exog_rows(start, stop)[:, -1].round().astype(int) if paired else 1

    def _rows(self, params: Array, start: int, stop: int) -> Distribution:
        design, offset = self._design(start, stop)
        family = self.options["family"]
        name = type(family).__name__
        mean = family.link.inverse(design @ params[: design.shape[1]] + offset)
        valid = (mean >= 0) & (mean <= 1) if name == "Binomial" else mean > 0
        if name != "Gaussian" and not valid.all():
            row = row_name(self.dataset.index, start + int(valid.argmin()))
            raise ModelError(
                f"The GLM's mean is outside its range at {row}; a log or logit link keeps it in."
            )
        dispersion = getattr(family, "alpha", self._trials(start, stop))
        return _FAMILIES[name](mean, params[-1] if name in _WITH_SCALE else dispersion)


def read_glm(fitted: "Results") -> Source:
    """A GLM, with the scale that its likelihood uses."""
    check_unpenalised(fitted)
    library = fitted.model
    family, name = copy.deepcopy(library.family), type(library.family).__name__
    if name not in _FAMILIES:
        raise refuse(f"a GLM of the {name} family, only {', '.join(_FAMILIES)}")
    is_share = name == "Binomial" and np.all(family.n == 1) and (library.endog % 1).any()
    if is_share or (library.freq_weights != 1).any() or (library.var_weights != 1).any():
        instead = " (give a binomial outcome as successes and failures)" * (name == "Binomial")
        raise refuse(f"a GLM {'of shares' if is_share else 'with weights'}{instead}")
    if name not in _WITH_SCALE and fitted.scale != 1:
        raise refuse("a quasi-likelihood fit, which has no predictive distribution")
    # With the identity link, the Gaussian log-likelihood is not at `fitted.scale`.
    ml_scale = name == "Gaussian" and getattr(family.link, "power", None) == 1
    rule = _scale_rule(fitted) if name in _WITH_SCALE else None
    options = {"family": family, "scale_rule": rule, "ml_scale": ml_scale}
    spec = regression_spec(fitted, f"statsmodels GLM, {name}", options)
    if name in _WITH_SCALE:
        scale = np.mean(np.asarray(fitted.resid_response) ** 2) if ml_scale else fitted.scale
        given = isinstance(rule, float) and not ml_scale
        spec = replace(
            spec,
            param_names=(*spec.param_names, "scale"),
            params=np.append(spec.params, scale),
            bounds=[*spec.bounds, (0, None)],
            held=(*spec.held, *[("scale", scale)] * given),
        )
    return regression_source(GLMAdapter, fitted, spec)


def read_discrete(fitted: "Results") -> Source:
    """A Poisson, Logit or Probit model, whose maximum is that of the matching GLM."""
    from statsmodels.genmod import families

    check_unpenalised(fitted)
    name = type(fitted.model).__name__
    link = getattr(families.links, name, None)
    family = families.Poisson() if link is None else families.Binomial(link())
    options = {"family": family, "scale_rule": None, "ml_scale": False}
    return regression_source(
        GLMAdapter, fitted, regression_spec(fitted, f"statsmodels {name}", options)
    )


def regression_spec(fitted: "Results", title: str, options: dict[str, Any]) -> Spec:
    """The spec of a regression whose parameters are the library's, all unbounded."""
    library, params = fitted.model, np.array(fitted.params, dtype=float)
    labels = getattr(library.data.orig_endog, "columns", ("y1", "y2"))
    extras = list(_extras(library))
    return Spec(
        title,
        tuple(library.exog_names)[: len(params)],
        params,
        [(None, None)] * len(params),
        options={**options, "extras": extras},
        held=tuple(held_coefficients(fitted).items()),
        new_rows=new_rows_of(library, column_name(labels[1]) if TRIALS in extras else None),
    )


def regression_source(adapter: type[GLMAdapter], fitted: "Results", spec: Spec) -> Source:
    """The adapted model on the library's data."""
    library, endog = fitted.model, fitted.model.data.orig_endog
    extras = _extras(library)
    if TRIALS in extras:
        endog = getattr(endog, "iloc", endog)[:, 0]
    blocks = [(value, [key]) for key, value in extras.items()]
    model = adapter(endog, regressors(endog, named(library.data.orig_exog), *blocks), spec=spec)
    # fit_constrained reports on a last pass that takes no step.
    searched = getattr(fitted, "results_constrained", fitted)
    converged = getattr(searched, "converged", True) and optimiser_converged(searched)
    return Source(
        model, spec.params, float(fitted.llf), converged=converged, notes=dropped_rows(library)
    )


def _scale_rule(fitted: "Results") -> str | float:
    """The ``scale=`` that gives these results' scale; the model keeps only its last fit's."""
    for rule, total in (("X2", fitted.pearson_chi2), ("dev", fitted.deviance)):
        if np.isclose(total / fitted.df_resid, fitted.scale, rtol=1e-7, atol=0):
            return rule
    return float(fitted.scale)


def _extras(library: "Model") -> dict[str, Array]:
    extras = {key: getattr(library, key, None) for key in ("offset", "exposure")}
    found = {key: np.asarray(value) for key, value in extras.items() if value is not None}
    if "exposure" in found:
        found["exposure"] = np.exp(found["exposure"])
    if np.shape(library.data.orig_endog)[1:] == (2,):
        found[TRIALS] = np.asarray(library.data.orig_endog, dtype=float).sum(axis=1)
    return found
