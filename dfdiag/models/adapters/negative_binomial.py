"""statsmodels' negative binomial regressions, whose dispersion is estimated."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
from scipy import stats

from dfdiag.arrays import Array
from dfdiag.distributions import Distribution
from dfdiag.distributions.frozen import Frozen
from dfdiag.models.adapters.base import Source
from dfdiag.models.adapters.glm import GLMAdapter, regression_source, regression_spec
from dfdiag.models.adapters.regression import check_unpenalised
from dfdiag.models.base import Estimate
from dfdiag.models.estimation.newton import Region, Slopes, climb
from dfdiag.models.quiet import library_call

if TYPE_CHECKING:
    from statsmodels.base.model import Results

# Below this the counts are Poisson, and the library's derivatives are rounding noise.
_LEAST_ALPHA = 1e-5
_POWERS = {"nb1": 1, "nb2": 2}


class NegativeBinomialAdapter(GLMAdapter):
    """Counts with a log link and the variance ``mean + alpha * mean**power``."""

    def estimate(self, start: Array | None, fixed: Mapping[int, float], method: str) -> Estimate:
        """Newton's method on the library's likelihood, whose own optimisers fail near alpha=0."""
        from statsmodels.discrete.discrete_model import NegativeBinomialP

        design, offset = self._design(0, self.nobs_fit)
        low = np.append(np.full(design.shape[1], -np.inf), _LEAST_ALPHA)
        high = np.full(len(low), np.inf)
        low[list(fixed)] = high[list(fixed)] = list(fixed.values())
        with library_call():
            outcomes = self.endog[: self.nobs_fit, 0]
            library = NegativeBinomialP(outcomes, design, self.options["power"], offset)

            def objective(params: Array) -> tuple[float, Callable[[], Slopes]]:
                def slopes() -> Slopes:
                    scores = library.score_obs(params)
                    return scores.sum(axis=0), (-library.hessian(params), scores.T @ scores)

                return float(library.loglike(params)), slopes

            origin = np.array(self.start_params if start is None else start, dtype=float)
            found = climb(objective, origin, Region(low, high), noise=1e-7)
        return Estimate(found.x, found.converged)

    def on_bound(self, params: Array) -> list[str]:
        """``alpha``, if the counts are no more dispersed than Poisson."""
        return ["alpha"] if params[-1] <= _LEAST_ALPHA else []

    def _rows(self, params: Array, start: int, stop: int) -> Distribution:
        design, offset = self._design(start, stop)
        mean = np.exp(design @ params[:-1] + offset)
        size = mean ** (2 - self.options["power"]) / params[-1]
        return Frozen(stats.nbinom, (size, size / (size + mean)), {})


def read_negative_binomial(fitted: "Results") -> Source:
    """A NegativeBinomial or NegativeBinomialP; the geometric is a GLM with alpha 1."""
    from statsmodels.genmod.families import NegativeBinomial

    check_unpenalised(fitted)
    library = fitted.model
    form = getattr(library, "loglike_method", None)
    options = {"family": NegativeBinomial(alpha=1.0), "scale_rule": None, "ml_scale": False}
    title = f"statsmodels {type(library).__name__}"
    if form == "geometric":
        spec = regression_spec(fitted, f"{title}, geometric", options)
        return regression_source(GLMAdapter, fitted, spec)
    power = library.parameterization if form is None else _POWERS[form]
    spec = regression_spec(fitted, f"{title}, NB{power:g}", {**options, "power": power})
    names = (*spec.param_names[: library.exog.shape[1]], "alpha")
    spec = replace(spec, param_names=names, bounds=[*spec.bounds[:-1], (0, None)])
    return regression_source(NegativeBinomialAdapter, fitted, spec)
