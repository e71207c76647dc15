"""The remedy for a finding: a change that has been tried in the estimation window."""

from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any

import numpy as np

from dfdiag.arrays import Array
from dfdiag.diagnostics.remedy import ASYMMETRY, IN_WORDS, Remedy, Symptom, in_words
from dfdiag.models.core import ModelCore
from dfdiag.models.estimation.idle import check_first_window
from dfdiag.models.estimation.plan import Plan, make_plan
from dfdiag.models.improvement.changes import (
    Changes,
    call_text,
    changed_model,
    fit_options,
    settings_of,
    spelt,
)
from dfdiag.models.improvement.judge import Judge, beyond_bic, quietly
from dfdiag.models.improvement.neighbours import answers

# In log score. Less than this is no gain.
LEAST_GAIN = 1.0
# What is left to suggest once the model's own options are used up.
BEYOND_THE_OPTIONS = {
    "location": "a regressor for what moved the level (exog=), or fewer old rows",
    "scale": "a regressor for what moved the spread, or fewer old rows",
    "skew": "a transformation of the series, or a distribution of your own",
    "tails": "a transformation of the series, or a distribution of your own",
    "mean-dynamics": "a nonlinear mean, in a model of your own",
    "volatility-dynamics": "a regressor in the variance, or a process of your own",
    "dependence": "a dependence of your own, or modelling fewer series together",
    "outlier": "checking that row for an error in the data; if it is real, a dummy for it",
    "seasonality": "regressors for the calendar, such as holidays, in the mean or the variance",
    "zeros": "a regressor for the rows that are zero by design, or leaving them out",
}


class Adviser:
    """A fitted model's remedies. It fits nothing until one is asked for, and nothing twice."""

    def __init__(
        self, model: ModelCore, plan: Plan, residuals: Callable[[], Array], horizon: int = 1
    ) -> None:
        self.model, self.plan, self.residuals, self.horizon = model, plan, residuals, horizon

    def __call__(self, symptom: Symptom) -> Remedy:
        """The first answer that is new to the model and gains in its window; or the fallback."""
        model, plan = self.model, self.plan
        if not model.is_its_spec():
            words = in_words(symptom, model.advice(), moving=plan.scheme == "rolling")
            return Remedy(f"{words}; or {self._recalibrate}")
        for changes in answers(model, plan, symptom, self.residuals):
            if _is_a_step_forward(model, plan, changes):
                gain, where = self._gain(changes)
                if gain >= LEAST_GAIN:
                    text = f"results.respecify({call_text(changes)})"
                    if symptom.cause == "outlier":
                        text = f"checking that row for an error in the data; if it is real, {text}"
                    return Remedy(text, changes, gain, where)
        # No parameters give a continuous outcome its zeros.
        beyond = symptom.cause == "zeros" and "family" not in model.keywords()
        if not plan.estimated and symptom.cause in IN_WORDS and not beyond:
            return Remedy("estimating the parameters on these data, with results.respecify()")
        words = in_words(symptom, BEYOND_THE_OPTIONS)
        # A doubtful row wants checking first, and no correction gives one tail more dependence.
        if symptom.cause == "outlier" or symptom.aspect == ASYMMETRY:
            return Remedy(f"{words}; or {self._recalibrate}")
        return Remedy(f"{self._recalibrate}, which learns from the errors as they come; or {words}")

    @property
    def _recalibrate(self) -> str:
        return f"results.recalibrate({f'horizon={self.horizon}' * (self.horizon > 1)})"

    @cached_property
    def _judge(self) -> Judge:
        return Judge(self.model, self.plan)

    def _gain(self, changes: Changes) -> tuple[float, str]:
        """The rise in log score, NaN if it cannot be had, and where it was measured."""
        judge = self._judge
        try:
            with quietly():
                changed = changed_model(judge.start, changes)
        except ValueError:  # Such as a season that the window is too short for.
            return np.nan, ""
        if "scheme" in changes or beyond_bic(judge.start, changed):
            before, after = judge.forecasts({}), judge.forecasts(changes)
            if isinstance(before, str) or isinstance(after, str):
                return np.nan, ""
            return float(np.sum(after - before)), "on the estimation window's last quarter"
        old, new = judge.fit({}, must_converge=False), judge.fit(changes)
        if isinstance(old, str) or isinstance(new, str):
            return np.nan, ""
        return new.bic_gain(old) / 2, "in the estimation window, net of BIC's penalty"


def _is_a_step_forward(model: ModelCore, plan: Plan, changes: Mapping[str, Any]) -> bool:
    try:
        with quietly():
            changed = changed_model(model, changes)
            options = fit_options(model, changed, plan, changes)
            new_plan = make_plan(changed, **options)
            check_first_window(changed.on_data(changed.dataset, new_plan.nobs_fit), new_plan)
    except ValueError:
        return False
    before, after = settings_of(model, plan), settings_of(changed, new_plan)
    moved = {
        (k, spelt(v)) for k, v in after.items() if k not in before or spelt(v) != spelt(before[k])
    }
    return bool(moved) and moved.isdisjoint(map(tuple, plan.departed))
