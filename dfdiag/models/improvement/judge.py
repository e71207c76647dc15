"""What a change gains in the estimation window. The search and the remedies both ask here."""

import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from dfdiag.arrays import Array
from dfdiag.diagnostics.bootstrap.parallel import single_threaded
from dfdiag.exceptions import EstimationError
from dfdiag.inputs.dataset import BUILT_ROLES
from dfdiag.inputs.seasonal import TREND
from dfdiag.models.core import ModelCore
from dfdiag.models.estimation.idle import first_estimand
from dfdiag.models.estimation.optimize import FAILURES
from dfdiag.models.estimation.plan import Plan
from dfdiag.models.improvement.changes import (
    SCHEME_OPTIONS,
    Changes,
    call_text,
    changed_model,
    fit_changed,
    fit_options,
    spelt,
)

LAST_SHARE = 0.25
FEWEST_LAST_ROWS = 30
# Of a moving window, which is enough to show its worth.
MOST_REFITS = 20
# A model with more parameters lends its estimates to its neighbours as a start, to save time.
MANY_PARAMS = 100

Found = TypeVar("Found")


@dataclass(frozen=True)
class Fit:
    """Each row's log score in the window, how many parameters were estimated, and all of them."""

    scores: Array
    nparams: int
    params: Mapping[str, float]
    parts: Mapping[str, str]

    def bic_gain(self, old: "Fit") -> float:
        """The fall in BIC on the rows that both models forecast: more lags leave fewer."""
        rows = min(len(old.scores), len(self.scores))
        gain = 2 * (self.scores[-rows:].sum() - old.scores[-rows:].sum())
        return float(gain - (self.nparams - old.nparams) * np.log(rows))


class Judge:
    """Fits changes of a model to its first window, each once. The hold-out is out of its reach.

    A fit that fails gives the reason in place of a result.
    """

    def __init__(self, model: ModelCore, plan: Plan) -> None:
        self.start = first_estimand(model, plan).model
        rows = len(self.start.endog)
        self.plan = replace(plan, nobs_fit=rows, window=None, estimated=True)
        self.last = int(LAST_SHARE * rows)
        self._fits: dict[str, Fit | str] = {}
        self._forecasts: dict[str, Array | str] = {}

    def fit(
        self, changes: Changes, near: Fit | None = None, must_converge: bool = True
    ) -> Fit | str:
        """The changed model on the whole window; `near` is the fit of a model much like it."""

        def work() -> Fit:
            model, options = changed_model(self.start, changes), {**changes, "scheme": "fixed"}
            parts = {option: part.name for option, part in model.parts().items()}
            if near is not None and near.nparams > MANY_PARAMS and near.parts == parts:
                options["start_params"] = [near.params.get(n, 0.0) for n in model.param_names]
            results = model.fit(**fit_options(self.start, model, self.plan, options))
            if must_converge and not results.converged:
                raise EstimationError("the optimiser did not converge")
            scores = results.model.loglikeobs(np.asarray(results.params))
            if must_converge and not np.isfinite(scores).all():
                raise EstimationError("the likelihood is not finite")
            return Fit(scores, results.df_model, results.params.to_dict(), parts)

        return self._once(self._fits, changes, work)

    def forecasts(self, changes: Changes) -> Array | str:
        """The log scores of the window's last rows, forecast from its first."""
        if self.last < FEWEST_LAST_ROWS:
            return f"skipped: the window has fewer than {int(FEWEST_LAST_ROWS / LAST_SHARE)} rows"
        options = {**changes, "holdout": self.last}
        if changes.get("scheme", self.plan.scheme) != "fixed":
            every = changes.get("refit_every", self.plan.refit_every)
            options["refit_every"] = max(every, self.last // MOST_REFITS)

        def work() -> Array:
            results = fit_changed(self.start, self.plan, options)
            if not results.converged:
                raise EstimationError("the optimiser did not converge")
            return results.predictive.logpdf(self.start.endog[-self.last :])

        return self._once(self._forecasts, options, work)

    def _once(
        self, known: dict[str, Found | str], changes: Changes, work: Callable[[], Found]
    ) -> Found | str:
        with quietly():
            options = {k: changes[k] for k in (*SCHEME_OPTIONS, "method") if k in changes}
            key = identity(changed_model(self.start, changes)) + call_text(options)
            if key not in known:
                try:
                    with single_threaded():
                        known[key] = work()
                except FAILURES as error:
                    known[key] = f"failed: {error}"
        return known[key]


def beyond_bic(old: ModelCore, new: ModelCore) -> bool:
    """Whether only forecasts can judge the change.

    BIC cannot count a nonparametric part's freedom, and does not see that a trend is extrapolated.
    """
    before, after = old.parts(), new.parts()
    swapped = [(part, after[o]) for o, part in before.items() if o in after]
    if any(a.name != b.name and (a.nonparametric or b.nonparametric) for a, b in swapped):
        return True
    return bool(_trends(new) - _trends(old))


def identity(model: ModelCore) -> str:
    """The same for two models of the same data if they are the same model."""
    return spelt([type(model), *model.keywords().values()])


@contextmanager
def quietly() -> Iterator[None]:
    """The user has seen the warnings about the data, and did not ask for these candidates."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        yield


def _trends(model: ModelCore) -> set[str]:
    side = model.dataset.side
    return {role for role in BUILT_ROLES if role in side and TREND in side[role].names}
