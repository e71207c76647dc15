"""The remedy for a finding, given the model in hand."""

import warnings
from collections.abc import Callable, Mapping
from typing import Any

from dfdiag.arrays import Array
from dfdiag.diagnostics.remedy import IN_WORDS, Remedy, Symptom, in_words
from dfdiag.models.core import ModelCore
from dfdiag.models.estimation.plan import Plan, make_plan
from dfdiag.models.improvement.changes import (
    call_text,
    changed_model,
    fit_options,
    settings_of,
    spelt,
)
from dfdiag.models.improvement.neighbours import answers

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


def remedy_for(
    model: ModelCore, plan: Plan, residuals: Callable[[], Array], symptom: Symptom
) -> Remedy:
    """The first answer that is new to this model and that it can take; otherwise words."""
    if not model.is_its_spec():
        return in_words(symptom, model.advice(), moving=plan.scheme == "rolling")
    for changes in answers(model, plan, symptom, residuals):
        if _is_a_step_forward(model, plan, changes):
            text = f"results.respecify({call_text(changes)})"
            if symptom.cause == "outlier":
                text = f"checking that row for an error in the data; if it is real, {text}"
            return Remedy(text, changes)
    if not plan.estimated and symptom.cause in IN_WORDS:
        return Remedy("estimating the parameters on these data, with results.respecify()")
    return in_words(symptom, BEYOND_THE_OPTIONS)


def _is_a_step_forward(model: ModelCore, plan: Plan, changes: Mapping[str, Any]) -> bool:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # The user has seen those about the data.
            changed = changed_model(model, changes)
            options = fit_options(model, changed, plan, changes)
            new_plan = make_plan(changed, **options)
            window = changed.on_data(changed.dataset, new_plan.nobs_fit)
            window.check_window(len(window.param_names) - len(new_plan.fixed))
    except ValueError:
        return False
    before, after = settings_of(model, plan), settings_of(changed, new_plan)
    moved = {
        (k, spelt(v)) for k, v in after.items() if k not in before or spelt(v) != spelt(before[k])
    }
    return bool(moved) and moved.isdisjoint(map(tuple, plan.departed))
