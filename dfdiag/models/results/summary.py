"""A fitted model in words and tables."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from dfdiag.arrays import Array
from dfdiag.inputs.dataset import SIDE_ROLES
from dfdiag.models.core import ModelCore
from dfdiag.models.estimation.idle import first_estimand
from dfdiag.models.estimation.plan import Plan
from dfdiag.models.estimation.schemes import Window, describe_failures, describe_idle
from dfdiag.report.record import Record, Table
from dfdiag.report.reported import RecordSummary
from dfdiag.report.text import format_pvalue, list_names, span_of_rows

MOST_ROWS = 500


def evaluation_facts(model: ModelCore, plan: Plan) -> dict[str, str]:
    """The model, the evaluated rows and the scheme."""
    in_sample = plan.first < plan.nobs_fit
    where = "in sample" if in_sample else "held out"
    if in_sample and plan.nobs_fit < len(model.endog):
        where = f"in sample but for the last {len(model.endog) - plan.nobs_fit}"
    if not plan.estimated:
        scheme, where = "parameters given, nothing estimated", "one step ahead"
    elif plan.scheme == "fixed":
        scheme = f"fixed, estimated once on {plan.nobs_fit - model.burn} rows"
    else:
        every = "row" if plan.refit_every == 1 else f"{plan.refit_every} rows"
        rows = plan.nobs_fit - plan.start
        scheme = f"{plan.scheme}, first window {rows} rows, re-estimated every {every}"
    return {
        "Model": model.title(),
        "Series": list_names(model.names),
        "Sample": f"{span_of_rows(model.dataset.index[plan.first :])}, {where}",
        "Scheme": scheme,
    }


def cautions(model: ModelCore, plan: Plan, windows: Sequence[Window]) -> list[str]:
    """What was done to the data, what is assumed of the regressors, and what failed."""
    notes = [*model.dataset.notes, *describe_failures(model, windows)]
    if plan.scheme != "fixed":
        notes += describe_idle(model, windows)
    notes += windows[0].model(model, len(model.endog)).cautions(windows[0].params)
    if model.exog is not None or model.dataset.side.keys() & SIDE_ROLES:
        notes.append("The bootstrap holds the regressors fixed: they must be strictly exogenous.")
    return notes


def summarize(results: Any, alpha: float) -> RecordSummary:
    """The estimates as a statsmodels summary."""
    model, plan = results.model, results.plan
    evaluation = evaluation_facts(model, plan)
    facts = {
        "Series": evaluation["Series"],
        "Estimation": span_of_rows(model.dataset.index[plan.start + model.burn : plan.nobs_fit]),
        "Evaluation": evaluation["Sample"],
        "Scheme": evaluation["Scheme"],
        "Method": plan.method if plan.estimated else "none",
        "Log-likelihood": f"{results.llf:.3f}",
        "Converged": "yes" if results.converged else "NO",
        "AIC": f"{results.aic:.3f}",
        "Covariance": plan.cov_type if plan.estimated else "none",
        "BIC": f"{results.bic:.3f}",
    }
    if model.formula_design is not None:
        facts = {"Formula": model.formula_design.text, **facts}
    folded = list(model.folded_params())
    table = _estimates(results, alpha)
    notes = cautions(model, plan, results.windows)
    if (table["note"] == "on bound").any():
        notes.append(
            "A parameter on its bound has no standard error; the others' treat it as known."
        )
    if np.isnan(results.llf):
        facts = {k: v for k, v in facts.items() if k not in ("Log-likelihood", "AIC", "BIC")}
        notes.append(
            "The forecasts have no density, so there is no likelihood, and standard errors need "
            "the model's own covariance(). The diagnostics need neither."
        )
    if folded:
        notes.append(f"Not shown, but in params: {list_names(folded, 3)}.")
    if len(results.windows) > 1:
        notes.append("These are the first window's estimates; params_path has every window's.")
    table = table[~table[""].isin(folded)]
    if len(table) > MOST_ROWS:
        shown = _about_one_series(table[""], model.names)
        shown &= shown.cumsum() <= MOST_ROWS
        notes.append(
            f"Of {len(table):,} parameters, {shown.sum()} that concern one series each are shown; "
            "params and bse have them all."
        )
        table = table[shown]
    table = table if table["note"].any() else table.drop(columns="note")
    further = results._first.summary_tables(results.params)
    return estimates_summary(model.title(), facts, [table, *further], notes)


def estimates_summary(
    title: str, facts: Mapping[str, str], frames: Iterable[pd.DataFrame], notes: Sequence[str]
) -> RecordSummary:
    """The summary from the four parts that results without their data store."""
    tables = [Table("", frame) for frame in frames]
    return RecordSummary(Record(title=title, facts=facts, tables=tables, notes=notes))


def _about_one_series(parameters: Sequence[str], names: Sequence[str]) -> Array:
    """False for such as ``L1.x.y`` and ``cov.x.y``, which link two series."""
    links = {f".{x}.{y}" for x in names for y in names if x != y}
    return np.array(
        [
            not any(name[at:] in links for at, letter in enumerate(name) if letter == ".")
            for name in parameters
        ]
    )


def _estimates(results: Any, alpha: float) -> pd.DataFrame:
    model, plan = results.model, results.plan
    names = list(model.param_names)
    first = first_estimand(model, plan)
    bound = first.model.on_bound(first.narrowed(results.params))
    flags = dict.fromkeys(bound, "on bound") | {names[at]: "held at zero" for at in first.idle}
    flags.update(dict.fromkeys(plan.fixed, "fixed"))
    low, high = np.asarray(results.conf_int(alpha)).T
    return pd.DataFrame(
        {
            "": names,
            "coef": results.params,
            "std err": results.bse,
            "z": ["-" if np.isnan(z) else f"{z:.2f}" for z in results.tvalues],
            "P>|z|": [format_pvalue(p) for p in results.pvalues],
            f"[{alpha / 2:g}": low,
            f"{1 - alpha / 2:g}]": high,
            "note": [flags.get(name, "") if plan.estimated else "" for name in names],
        }
    )
